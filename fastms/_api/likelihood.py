"""The log-likelihood as a back end for other tools."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._counting.loading import Needs, load
from .._errors import ModelError, as_numbers, quote
from .._frozen import Floats
from .._likelihood.analysis import Analysis
from .._likelihood.family import Family
from .._likelihood.known_states import KnownStates
from .._likelihood.objective import FREE, Hold, Objective
from .._likelihood.uncertain_states import UncertainStates
from .._model.design_matrix import Design
from .._model.matching import needs_of
from .._model.predictors import constant_predictor
from .._model.sparse import Matrix, inverse_by_blocks
from .._model.specification import Model, parse_model
from .._model.survey import Survey
from .._model.true_values import checked_parameters, declared, is_open
from .view import Shown, View, unwrapped


@dataclass(frozen=True, eq=False)
class _Function:
    objective: Objective
    names: tuple[str, ...]
    start: Floats
    n_caught: int
    rescale: Matrix | None  # from the coefficients to θ, where covariates make them differ


class Likelihood(View[_Function]):
    """A model's log-likelihood on an unconstrained vector of logit-scale coefficients.

    Under the full likelihood N is profiled out, unless a call gives it. Instances can be
    pickled, and called from several threads at once.
    """

    names = Shown[tuple[str, ...]]("The coefficients, in order.")
    start = Shown[Floats]("Starting values from the counts.")
    n_caught = Shown[int]("The number of individuals caught.")

    def __init__(
        self,
        data: object,
        model: str | Model | None = None,
        conditional: bool = False,
        **options: Any,
    ) -> None:
        chosen, conditional = parse_model(model, conditional)
        chosen = chosen.grouped(options.pop("by", None))
        threads = options.pop("threads", None)
        loaded = load(unwrapped(data), needs_of([chosen]), threads, **options)
        analysis = Analysis.of(chosen, loaded, conditional, None)
        design = analysis.design
        is_rescaled = (design.basis.diagonal() != 1).any() or design.basis.sum() != design.size
        function = _Function(
            Objective(design, analysis.objective.family, conditional, lone=True),
            tuple(design.names),
            design.coefficients(analysis.guess.theta),
            analysis.data.n_caught,
            inverse_by_blocks(design.basis) if is_rescaled else None,
        )
        self._hold(function)

    def _theta(self, coefficients: ArrayLike) -> Floats:
        theta = as_numbers("theta", coefficients)
        if theta.shape != self._inner.start.shape:
            raise ModelError(
                f"theta must have the shape {self._inner.start.shape}, not {theta.shape}."
            )
        return theta if self._inner.rescale is None else self._inner.rescale @ theta

    def _evaluate(
        self, theta: Floats, N: ArrayLike | None, with_gradient: bool
    ) -> tuple[float, Floats]:
        hold = FREE
        if N is not None:
            N = as_numbers("N", N)
            if self._inner.objective.conditional or N.size != self._inner.objective.n_strata:
                raise ModelError(
                    "`N` takes one size for each group, under the full likelihood only."
                )
            missed = N.ravel() - self._inner.objective.caught[0]
            if not (missed >= 0).all():
                return -math.inf, np.zeros(self._inner.start.shape)
            hold = Hold.of_each(missed[self._inner.objective.populations.first_stratum])
        value, gradient, _ = self._inner.objective.evaluate(theta, hold, with_gradient)
        if value == -math.inf and np.isnan(theta).any():
            raise ModelError("theta holds NaN.")
        return value, gradient

    def __call__(self, theta: ArrayLike, N: ArrayLike | None = None) -> float:
        """The log-likelihood; −inf if N < n."""
        return self._evaluate(self._theta(theta), N, False)[0]

    def value_and_grad(self, theta: ArrayLike, N: ArrayLike | None = None) -> tuple[float, Floats]:
        """The log-likelihood and its gradient in `theta`."""
        value, gradient = self._evaluate(self._theta(theta), N, True)
        rescale = self._inner.rescale
        return value, gradient if rescale is None else gradient @ rescale

    def size(self, theta: ArrayLike) -> float:
        """The estimate of N at `theta`."""
        return float(self.n_caught + self._inner.objective.evaluate(self._theta(theta))[2].sum())

    def probabilities(self, theta: ArrayLike) -> dict[str, Floats]:
        """Each parameter's array at `theta`. Groups or covariates add a first axis."""
        natural = self._inner.objective.design.natural(self._theta(theta))
        return {name: values if len(values) > 1 else values[0] for name, values in natural.items()}

    def __repr__(self) -> str:
        return f"<Likelihood of {len(self.names)} coefficients, {self.n_caught:,} individuals>"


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
) -> float:
    """The log-likelihood on the natural scale: the full one at `N`, or the conditional one.

    Parameters broadcast as in `simulate`, and c defaults to p. Data with unknown states
    need `delta`. Impossible data give −inf.
    """
    given = locals()
    uncertain = delta is not None or misread is not None
    has_ages = phi is not None and np.ndim(phi) == 3
    hides = has_ages or mean_dwell is not None or sigma is not None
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
