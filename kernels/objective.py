"""The log-likelihood of any family as a function of θ, and its finite-difference Hessian."""

import math
from typing import NamedTuple

import numpy as np

from .families import Family, log_seen, log_unseen
from .jit import Floats, Ints, kernel
from .link import Link, fill_probabilities, link_gradient
from .population import best_missed, expected_missed, population_term, share_missed

DIFFERENCE = 2.0**-15  # balances truncation against rounding, each near 1e-10


class Problem(NamedTuple):
    """A model, its data and one thread's scratch. A stratum is animals with equal parameters."""

    family: Family
    link: Link
    index: Ints  # (strata, parameters): where in `table` each natural parameter is
    caught: Floats  # (replicates, strata)
    conditional: bool
    held: Floats  # (strata + 1,) f0 of each stratum, then of all; NaN where N is profiled out
    table: Floats  # (2, probabilities): the values and their gradient
    natural: Floats  # (2, parameters): the same for one stratum; `family` holds views of it
    missed: Floats  # (2, strata), output: f0 and ln ρ


@kernel
def evaluate(
    problem: Problem,
    replicate: int,
    theta: Floats,
    gradient: Floats,
    with_value: bool,
    with_gradient: bool,
) -> float:
    """The log-likelihood of one replicate; −inf where θ makes the data impossible.

    Under both likelihoods the gradient is that of Σ ln Pr(history) + f0 ln ρ with f0 held:
    the best f0 (or the held one) for the full, and Horvitz–Thompson's for the conditional.
    """
    table, d_table = problem.table[0], problem.table[1]
    natural, d_natural = problem.natural[0], problem.natural[1]
    missed, log_rho = problem.missed[0], problem.missed[1]
    caught, index, held = problem.caught[replicate], problem.index, problem.held
    n_strata = len(caught)
    fill_probabilities(problem.link, theta, table)
    for i in range(len(table)):
        d_table[i] = 0.0

    value = 0.0
    total_held = not math.isnan(held[n_strata])
    # Holding the total ties the strata together: a first pass finds every ρ to split it by.
    for final_pass in range(0 if total_held else 1, 2):
        for g in range(n_strata):
            for i in range(len(natural)):
                natural[i] = table[np.uint64(index[g, i])]
                d_natural[i] = 0.0
            log_rho[g] = log_unseen(problem.family)
            if not final_pass:
                continue
            if problem.conditional:
                missed[g] = expected_missed(caught[g], log_rho[g])
            elif not total_held:
                missed[g] = best_missed(caught[g], log_rho[g]) if math.isnan(held[g]) else held[g]
            value += population_term(caught[g], missed[g], log_rho[g], problem.conditional)
            value += log_seen(
                problem.family,
                replicate * n_strata + g,
                missed[g],
                log_rho[g],
                with_value,
                with_gradient,
            )
            for i in range(len(natural) if with_gradient else 0):
                d_table[np.uint64(index[g, i])] += d_natural[i]
        if not final_pass:
            share_missed(caught, log_rho, held[n_strata], missed)

    if not math.isfinite(value):
        for i in range(len(gradient)):
            gradient[i] = 0.0
        return -math.inf
    if with_gradient:
        link_gradient(problem.link, table, d_table, gradient)
    return value


@kernel
def differentiate(
    problem: Problem, theta: Floats, first: int, hessian: Floats, d_missed: Floats, work: Floats
) -> None:
    """Central differences of the gradient and of f0, in θ[first], θ[first + 1], ….

    Fills every row of `hessian` (rows, k) and `d_missed` (rows, strata). `work` is (2, k).
    """
    moved, gradient = work[0], work[1]
    for i in range(len(theta)):
        moved[i] = theta[i]
    for row in range(len(hessian)):
        for side in range(2):
            sign = 1.0 - 2.0 * side
            moved[first + row] = theta[first + row] + sign * DIFFERENCE
            evaluate(problem, np.int64(0), moved, gradient, np.bool_(False), np.bool_(True))
            weight = sign / (2.0 * DIFFERENCE)
            for i in range(len(theta)):
                hessian[row, i] = (hessian[row, i] if side else 0.0) + weight * gradient[i]
            for g in range(d_missed.shape[1]):
                change = weight * problem.missed[0, g]
                d_missed[row, g] = (d_missed[row, g] if side else 0.0) + change
        moved[first + row] = theta[first + row]
