"""Stands in for the top-level `kernels/` folder, which the wheel installs here."""

from pathlib import Path
from typing import TYPE_CHECKING

__path__ = [str(Path(__file__).resolve().parent.parent / "kernels")]

if TYPE_CHECKING:
    from kernels import additive as additive
    from kernels import batches as batches
    from kernels import cache as cache
    from kernels import calling as calling
    from kernels import chain as chain
    from kernels import counting as counting
    from kernels import differing as differing
    from kernels import families as families
    from kernels import first_captures as first_captures
    from kernels import forward as forward
    from kernels import groups as groups
    from kernels import individuals as individuals
    from kernels import known_states as known_states
    from kernels import lanes as lanes
    from kernels import lbfgs as lbfgs
    from kernels import likelihood as likelihood
    from kernels import link as link
    from kernels import list_models as list_models
    from kernels import lists as lists
    from kernels import mixtures as mixtures
    from kernels import moves as moves
    from kernels import objective as objective
    from kernels import pointers as pointers
    from kernels import population as population
    from kernels import present as present
    from kernels import quadrature as quadrature
    from kernels import recaptures as recaptures
    from kernels import roots as roots
    from kernels import scanning as scanning
    from kernels import solver as solver
    from kernels import staggered as staggered
    from kernels import structures as structures
    from kernels import walks as walks
