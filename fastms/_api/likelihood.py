"""The log-likelihood as a back end for other tools."""

import math
from typing import Any

import numpy as np

from .._counting.from_anything import count
from .._data.histories import Histories
from .._errors import ModelError, as_numbers, quote
from .._frozen import Floats, Immutable
from .._likelihood.analysis import Analysis
from .._likelihood.family import Family
from .._likelihood.known_states import KnownStates
from .._likelihood.objective import FREE, Hold, Objective
from .._likelihood.sample import count_for, load
from .._likelihood.uncertain_states import UncertainStates
from .._model.design_matrix import Design
from .._model.predictors import constant_predictor
from .._model.sparse import Matrix, inverse_by_blocks
from .._model.specification import Model, grouped, parse_model
from .._model.survey import Survey
from .._model.true_values import checked_parameters, declared, is_open


class Likelihood(Immutable):
    """A model's log-likelihood on an unconstrained vector of logit-scale coefficients.

    Under the full likelihood N is profiled out, unless a call gives it. Instances can be
    pickled, and called from several threads at once.

    Attributes
    ----------
    names : the coefficients, in order
    start : starting values from the counts
    n_caught : n
    """

    names: tuple[str, ...]
    start: Floats
    n_caught: int
    _objective: Objective
    _shape: tuple[int]
    _rescale: Matrix  # from the coefficients to θ, where covariates make them differ

    def __init__(
        self, data: Any, model: Any = None, conditional: bool = False, **options: Any
    ) -> None:
        chosen, conditional = parse_model(model, conditional)
        chosen = grouped(chosen, options.pop("by", None))
        data = load(data, [chosen], options.pop("threads", None), **options)
        analysis = Analysis(count_for(chosen, data, conditional, None), conditional, None)
        design, start = analysis.design, analysis.guess.theta
        rescaled = (design.basis.diagonal() != 1).any() or design.basis.sum() != design.size
        self._set(names=tuple(design.names), start=design.coefficients(start), _shape=start.shape)
        objective = Objective(design, analysis.objective.family, conditional, lone=True)
        self._set(n_caught=analysis.data.n_caught, _objective=objective)
        self._set(_rescale=inverse_by_blocks(design.basis) if rescaled else None)

    def _theta(self, coefficients: Any) -> Any:
        theta = as_numbers("theta", coefficients)
        if theta.shape != self._shape:
            raise ModelError(f"theta must have the shape {self._shape}, not {theta.shape}.")
        return theta if self._rescale is None else self._rescale @ theta

    def _evaluate(self, theta: Floats, N: Any, with_gradient: bool) -> tuple[float, Floats]:
        hold = FREE
        if N is not None:
            N = as_numbers("N", N)
            if self._objective.conditional or N.size != self._objective.n_strata:
                raise ModelError(
                    "`N` takes one size for each group, under the full likelihood only."
                )
            missed = N.ravel() - self._objective.caught[0]
            if not (missed >= 0).all():
                return -math.inf, np.zeros(self._shape)
            hold = Hold.of_each(missed[self._objective.populations.first_stratum])
        value, gradient, _ = self._objective.evaluate(theta, hold, with_gradient)
        if value == -math.inf and np.isnan(theta).any():
            raise ModelError("theta holds NaN.")
        return value, gradient

    def __call__(self, theta: Any, N: Any = None) -> float:
        """The log-likelihood; −inf if N < n."""
        return self._evaluate(self._theta(theta), N, False)[0]

    def value_and_grad(self, theta: Any, N: Any = None) -> tuple[float, Floats]:
        """The log-likelihood and its gradient in `theta`."""
        result = self._evaluate(self._theta(theta), N, True)
        return result if self._rescale is None else (result[0], result[1] @ self._rescale)

    def size(self, theta: Any) -> float:
        """The estimate of N at `theta`."""
        return float(self.n_caught + self._objective.evaluate(self._theta(theta))[2].sum())

    def probabilities(self, theta: Any) -> dict[str, Floats]:
        """Each parameter's array at `theta`. Groups or covariates add a first axis."""
        natural = self._objective.design.natural(self._theta(theta))
        return {name: values if len(values) > 1 else values[0] for name, values in natural.items()}

    def __repr__(self) -> str:
        return f"<Likelihood of {len(self.names)} coefficients, {self.n_caught:,} individuals>"


def loglik(
    data: Any,
    N: float | None = None,
    *,
    p: Any,
    c: Any = None,
    psi: Any = None,
    alpha: Any = None,
    delta: Any = None,
    misread: Any = None,
    phi: Any = None,
    entry: Any = None,
    leave: Any = None,
    stay_away: Any = None,
    mean_dwell: Any = None,
    size: Any = None,
    mean: float | None = None,
    sd: float | None = None,
    correlation: float | None = None,
    sigma: float | None = None,
) -> float:
    """The log-likelihood on the natural scale: the full one at `N`, or the conditional one.

    Parameters broadcast as in `simulate`, and c defaults to p. Data with unknown states
    need `delta`. Impossible data give −inf.
    """
    given = locals()
    uncertain = delta is not None or misread is not None
    hides = np.ndim(phi) == 3 or mean_dwell is not None or sigma is not None
    data = load(data, [Model(misread=uncertain or hides)])
    if data._schedule.sessions:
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
    records = data._records if isinstance(data, Histories) else data._uncertain
    if records is not None:
        family = UncertainStates.of(
            records.codes, records.freq, 0 * records.freq, 1, len(data.states)
        )
    elif uncertain or not design.chain(np.zeros(0)).is_counted:
        raise ModelError("These parameters need the histories themselves, not their counts.")
    else:
        family = KnownStates.of([count(data)])
    hold = FREE if N is None else Hold(0, N - data.n_caught)
    return Objective(design, family, N is None, lone=True).evaluate(np.zeros(0), hold, False)[0]
