"""The log-likelihood for other tools."""
