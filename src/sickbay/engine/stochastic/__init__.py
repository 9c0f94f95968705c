"""Runs of a model with whole people and chance: well mixed, and on contact networks."""
