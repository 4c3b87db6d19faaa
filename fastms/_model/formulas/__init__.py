"""Formulas, with R's meaning."""
