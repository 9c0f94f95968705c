"""The study file: a model joined to data."""
