"""Confidence intervals: Wald, profile likelihood, the bootstrap and simulated outbreaks."""
