"""L-BFGS, for many starting values side by side."""
