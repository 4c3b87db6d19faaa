"""`loglik` and `recursions`: the paper's quantities, at parameters on their natural scale."""

import numpy as np
from numpy.typing import ArrayLike

from .._data.needs import Needs
from .._errors import ModelError, quote, whole_number
from .._likelihood.families.family import Family
from .._likelihood.families.known_states import KnownStates
from .._likelihood.families.uncertain_states import UncertainStates
from .._likelihood.objective import FREE, Hold, Objective
from .._likelihood.paper import Recursions, run_recursions
from .._model.design.design_matrix import Design
from .._model.design.predictors import constant_predictor
from .._model.parameters.true_values import checked_parameters, declared, is_open, numbered_states
from .._model.survey import Survey
from .._reading.loading import load
from .view import unwrapped


def loglik(
    data: object,
    N: float | None = None,
    *,
    p: ArrayLike,
    c: ArrayLike | None = None,
    psi: ArrayLike | None = None,
    alpha: ArrayLike | None = None,
    delta: ArrayLike | None = None,
    misread: ArrayLike | None = None,
    phi: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    leave: ArrayLike | None = None,
    stay_away: ArrayLike | None = None,
    mean_dwell: ArrayLike | None = None,
    size: ArrayLike | None = None,
    mean: float | None = None,
    sd: float | None = None,
    correlation: float | None = None,
    sigma: float | None = None,
    upper_class: float | None = None,
    transients: float | None = None,
) -> float:
    """The log-likelihood on the natural scale: the full one at `N`, or the conditional one.

    Parameters broadcast as in `simulate`, and c defaults to p. Data with unknown states
    need `delta`. Impossible data give −inf.
    """
    given = locals()
    uncertain = delta is not None or misread is not None
    has_ages = phi is not None and np.ndim(phi) == 3
    hides = has_ages or mean_dwell is not None or (sigma, transients) != (None, None)
    data = load(unwrapped(data), Needs(histories=uncertain or hides))
    if data.schedule.sessions:
        raise ModelError("These groups had different occasions. Use `Likelihood`, with `by`.")
    if data.unknown and delta is None:
        raise ModelError("Some states are unknown, so give `delta`, the chance of recording one.")
    if N is not None and not data.n_caught <= N < 1e300:
        raise ModelError(
            f"N must be finite and at least the {data.n_caught:,} caught, not {quote(N)}."
        )
    survey = Survey(data.n_occasions, data.states, data.unsampled)
    survey = survey.opened(data.periods, data.intervals) if is_open(given) else survey
    natural = checked_parameters(survey, given)
    constants = [
        constant_predictor(x, [natural[k] for k in x.arrays], survey)
        for x in declared(survey, given)
    ]
    design = Design(constants, survey)
    family: Family
    if records := data.records:
        family = UncertainStates.of(
            records.codes, records.freq, 0 * records.freq, 1, len(data.states)
        )
    elif uncertain or not design.chain(np.zeros(0)).is_counted:
        raise ModelError("These parameters need the histories themselves, not their counts.")
    else:
        family = KnownStates.of(data.require_statistics())
    hold = FREE if N is None else Hold(0, N - data.n_caught)
    return Objective(design, family, N is None, lone=True).evaluate(np.zeros(0), hold, False)[0]


def recursions(
    *,
    occasions: int,
    p: ArrayLike,
    c: ArrayLike | None = None,
    psi: ArrayLike | None = None,
    alpha: ArrayLike | None = None,
) -> Recursions:
    """Q^P, Q^C, ζ, O, χ and ρ for the given parameters, which broadcast as in `simulate`.

    The expected counts of a population of size N are z = N·zeta, n = releases·o and
    v = releases·chi.
    """
    n_occasions = whole_number("occasions", occasions, 2)
    given = {"p": p, "c": c, "psi": psi, "alpha": alpha}
    survey = Survey(n_occasions, numbered_states(n_occasions, given))
    return run_recursions(checked_parameters(survey, given))
