from kernels.paper import chain as chain
from kernels.paper import counting as counting
from kernels.paper import first_captures as first_captures
from kernels.paper import known_states as known_states
from kernels.paper import last_captures as last_captures
from kernels.paper import moves as moves
from kernels.paper import population as population
from kernels.paper import recaptures as recaptures
