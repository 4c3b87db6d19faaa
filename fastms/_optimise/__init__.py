"""Finding the maximum: starting values, multistart and the curvature there."""
