"""Objective, optimiser, bootstrap, profiles, posterior and comparison."""
