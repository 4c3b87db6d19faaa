"""Plots of data, fits and studies."""
