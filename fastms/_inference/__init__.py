"""Inference from one fit: its diagnosis, intervals, tests and derived quantities."""
