"""Stochastic runs of a model with whole people: well mixed, and on contact networks."""
