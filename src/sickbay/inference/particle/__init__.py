"""The likelihood of a stochastic outbreak by a particle filter, and the posterior that follows from it."""
