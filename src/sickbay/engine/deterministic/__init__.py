"""The solver of ordinary and delay equations, and of models in discrete time."""
