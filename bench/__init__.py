"""Benchmarks. `python -m bench` runs them all; `pytest bench` runs the kernels' alone."""
