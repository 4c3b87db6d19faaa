"""The design matrices, which link θ to a model's parameters."""
