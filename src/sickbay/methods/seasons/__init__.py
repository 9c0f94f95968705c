"""Decades of weekly surveillance: cut out each outbreak and fit it."""
