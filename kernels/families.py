"""The data of each model family, and the two functions that each offers.

A family holds one table of data for each stratum of each replicate data set, views of
the current stratum's parameters and their gradient, and scratch arrays. `…_unseen` gives
ln ρ. After it, `…_seen` gives Σ ln Pr(history), and adds the gradient of that plus f0 ln ρ.
"""

from typing import NamedTuple

from .first_captures import first_capture_gradient, log_never_caught
from .forward import Rows, Stacks, emission_gradient, fill_emissions, forward_backward
from .jit import Floats, Ints, inlined
from .likelihood import Parameters, Statistics, Workspace, log_histories
from .mixtures import Classes, log_mixture_histories, log_mixture_unseen


class KnownStates(NamedTuple):
    statistics: Statistics  # z, n and v, each with a first axis for the table
    reach: int
    parameters: Parameters
    gradient: Parameters
    work: Workspace


class UncertainStates(NamedTuple):
    rows: Rows
    table_start: Ints
    parameters: tuple[Floats, ...]  # p, c, psi, alpha, delta, misread
    gradient: tuple[Floats, ...]
    work: tuple[Floats, ...]  # unseen, its scale and gradient; zeros like z; emit and its gradient
    stacks: Stacks


class Frequencies(NamedTuple):
    f: Floats  # (tables, T)
    parameters: Classes
    gradient: Classes
    joint: Floats


# One is given and two are None. Numba drops their branches, so a fit compiles its own family alone.
Family = tuple[KnownStates | None, UncertainStates | None, Frequencies | None]


@inlined
def chain_unseen(family: KnownStates | UncertainStates) -> float:
    parameters, work = family.parameters, family.work
    return log_never_caught(parameters[0], parameters[2], parameters[3], work[0], work[1])


@inlined
def frequency_unseen(family: Frequencies) -> float:
    return log_mixture_unseen(family.parameters, family.f.shape[1])


@inlined
def known_seen(
    family: KnownStates, table: int, missed: float, value: bool, gradient: bool
) -> float:
    z, n, v = family.statistics
    return log_histories(
        (z[table], n[table], v[table]),
        family.reach,
        missed,
        family.parameters,
        family.gradient,
        family.work,
        value,
        gradient,
    )


@inlined
def uncertain_seen(family: UncertainStates, table: int, missed: float, gradient: bool) -> float:
    p, c, psi, alpha, delta, misread = family.parameters
    d_p, d_c, d_psi, d_alpha, d_delta, d_misread = family.gradient
    unseen, scale, d_unseen, nobody, emit, d_emit = family.work
    begin, end = family.table_start[table], family.table_start[table + 1]
    if begin == end and missed == 0.0:
        return 0.0
    fill_emissions(p, c, delta, misread, emit)
    total = forward_backward(
        family.rows,
        begin,
        end,
        (emit, psi, alpha),
        (d_emit, d_psi, d_alpha),
        family.stacks,
        gradient,
    )
    if gradient:
        emission_gradient((p, c, delta, misread), d_emit, (d_p, d_c, d_delta, d_misread))
        first_capture_gradient(nobody, missed, p, psi, unseen, scale, d_unseen, d_p, d_psi, d_alpha)
    return total


@inlined
def frequency_seen(family: Frequencies, table: int, missed: float, log_rho: float) -> float:
    return log_mixture_histories(
        family.f[table], missed, log_rho, family.parameters, family.gradient, family.joint
    )
