"""Markov chain Monte Carlo (MCMC): draws from a posterior, and whether they can be trusted."""
