"""A study run forward, with its scenarios: smoothly, or in many stochastic runs."""
