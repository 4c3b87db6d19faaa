"""Analyses of many fits: `estimate`, the check, `compare` and `fit_each`."""
