"""Confidence intervals: by the profile likelihood, by Wald and by the bootstrap."""
