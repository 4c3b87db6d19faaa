from kernels.solver import driver as driver
from kernels.solver import lbfgs as lbfgs
from kernels.solver import profile_limit as profile_limit
from kernels.solver import roots as roots
