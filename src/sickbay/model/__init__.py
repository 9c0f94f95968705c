"""What a model is: expressions, duration laws, flows and R0."""
