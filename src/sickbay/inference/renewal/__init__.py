"""The stochastic renewal model, which explains a table of new cases."""
