"""From θ to the log-likelihood of any family, and the gradient back."""
