from kernels.objective import batches as batches
from kernels.objective import calling as calling
from kernels.objective import evaluation as evaluation
from kernels.objective import groups as groups
from kernels.objective import link as link
from kernels.objective import present as present
from kernels.objective import soft_bounds as soft_bounds
from kernels.objective import structures as structures
