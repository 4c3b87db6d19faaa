from kernels.runtime import cache as cache
from kernels.runtime import elementary as elementary
from kernels.runtime import jit as jit
from kernels.runtime import lanes as lanes
from kernels.runtime import pointers as pointers
