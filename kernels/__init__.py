"""Compiled kernels: arrays and scalars in, preallocated arrays filled.

Kernels do not check bounds. Only `fastms.kernels.likelihood` is public.
"""
