"""How kernels are compiled, cached and called: every use of Numba's private interfaces."""
