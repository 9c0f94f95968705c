"""The two compilers, and their cache."""
