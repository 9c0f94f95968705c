"""Structural features, the search over them, ranking and averaging."""
