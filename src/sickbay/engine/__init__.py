"""Compiled solvers. Arrays in, arrays out."""
