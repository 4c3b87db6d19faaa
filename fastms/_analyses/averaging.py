"""Averages over models, whose variance allows for the choice among them.

That variance is Σ w (se² + (x − mean)²): Burnham and Anderson's equation 6.12, as in RMark.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from .._data.cells import cell_text
from .._errors import ModelError, listing, quote
from .._frozen import Floats, FrozenMap
from .._inference import occupancy
from .._inference.derived import UNKNOWN, derive, on_a_scale
from .._inference.predictions import Estimated, modelled, predict, terms_known
from .._inference.solution import GroupSize, Solution
from .._inference.standard_errors import Estimate, log_scale_limits
from .._model.design.prediction_terms import broadcast
from .._model.formulas.model_matrix import STATE, STRATUM, TIME, terms_of
from .._model.parameters.declarations import UNITS
from .._model.parameters.units import PROBABILITY

MOST_CELLS = 400  # of a parameter that is averaged unasked
Rows = Sequence[Sequence[Estimate]]  # one for each fit


def _is_possible(cell: Mapping[str, Any], name: str) -> bool:
    """Nobody is older than the study, and the first gap is the one with none before it."""
    since = int(cell.get("since", 1 - int(cell.get("first", 1))))
    gaps = cell.get("time", math.inf) - (1 if name == "phi" else 2)
    return since <= max(gaps, 0) and int(cell.get("first", since == 0)) == (since == 0)


@dataclass(frozen=True, eq=False)
class Average:
    fits: Sequence[Solution]  # best first; there may be none
    weights: Floats

    def _moments(self, estimates: Sequence[Estimate]) -> tuple[float, float]:
        """A model that does not determine the value is left out, unless such models have most of
        the weight. An estimate on a boundary has no variance of its own."""
        values, errors = np.array([[x.estimate, x.se] for x in estimates]).T
        is_known = np.isfinite(values) & (self.weights > 1e-12)
        if (total := self.weights[is_known].sum()) < 0.5:
            return math.nan, math.nan
        values, weights = values[is_known], self.weights[is_known] / total
        mean = float(np.clip(weights @ values, values.min(), values.max()))
        variances = np.where(np.isnan(errors), 0.0, errors)[is_known] ** 2
        return mean, math.sqrt(weights @ (variances + (values - mean) ** 2))

    def _of(self, estimates: Sequence[Estimate], scale: str) -> Estimate:
        """Return the average of one from each fit, with an interval symmetric on the `scale`."""
        mean, se = self._moments(estimates)
        if math.isnan(mean):
            return UNKNOWN
        is_inside = 0 < mean < (1 if scale == "logit" else math.inf)
        return on_a_scale(mean, se or math.nan, self.fits[0].z, scale if is_inside else "identity")

    def _of_each(self, rows: Rows, scale: str) -> tuple[Estimate, ...]:
        return tuple(self._of(column, scale) for column in zip(*rows, strict=True))

    def _size(self, sizes: Sequence[Estimate], caught: float) -> Estimate:
        z = self.fits[0].z
        # A fit at N = n has no standard error, but it is not certain: its interval gives it one.
        sizes = [replace(x, se=(x.upper - caught) / z) if math.isnan(x.se) else x for x in sizes]
        mean, se = self._moments(sizes)
        if not se > 0:
            return Estimate(mean, math.nan, math.nan, math.nan, "lognormal")
        if mean - caught < 0.05 * se:  # the log-normal interval shrinks to nothing as f0 goes to 0
            return Estimate(mean, se, caught, mean + z * se, "normal")
        lower, upper = log_scale_limits(mean - caught, se, z, "lognormal")
        return Estimate(mean, se, caught + lower, caught + upper, "lognormal")

    @cached_property
    def main(self) -> Estimate:
        """Return N; or of survival alone, the mean survival."""
        if not self.fits:
            return replace(UNKNOWN, method="lognormal")
        if self.fits[0].survival_only:
            return self._of([fit.mean_survival for fit in self.fits], "logit")
        return self._size([fit.N for fit in self.fits], self.fits[0].n_caught)

    def _present(self, rows: Rows, label: str | None) -> tuple[Estimate, ...]:
        if not (averages := self._of_each(rows, "log")):
            return ()
        size = next(x for x in self.fits[0].diagnosis.sizes if x.label == label)
        least = occupancy.caught_by_period(self.fits[0].analysis, size).tolist()
        return tuple(
            replace(x, lower=max(x.lower, n)) for x, n in zip(averages, least, strict=True)
        )

    @cached_property
    def present(self) -> tuple[Estimate, ...]:
        return self._present([fit.present for fit in self.fits], None)

    @cached_property
    def growth(self) -> tuple[Estimate, ...]:
        return self._of_each([fit.growth for fit in self.fits], "log")

    @cached_property
    def groups(self) -> Mapping[str, GroupSize]:
        """Return none unless every model has the same ones."""
        if len({tuple(fit.groups) for fit in self.fits}) != 1 or self.fits[0].survival_only:
            return FrozenMap({})
        groups = {}
        for label, best in self.fits[0].groups.items():
            own = [fit.groups[label] for fit in self.fits]
            size = self._size([x.N for x in own], best.n_caught)
            present = self._present([x.present for x in own], label)
            groups[label] = GroupSize(**vars(size), n_caught=best.n_caught, present=present)
        return FrozenMap(groups)

    def _require_fits(self) -> None:
        if not self.fits:
            raise ModelError("No model is usable, so there is nothing to average.")

    def derive(self, function: Callable[..., object], scale: str) -> tuple[Estimate, ...]:
        self._require_fits()
        return self._of_each([derive(x.diagnosis, function, x.z, scale) for x in self.fits], scale)

    def predict(self, name: str, terms: Mapping[str, Any]) -> Estimated:
        """Each model is given the terms that it knows."""
        self._require_fits()
        given, known = broadcast(terms), [terms_known(fit, name) for fit in self.fits]
        anywhere, size = sorted(set[str]().union(*known)), max(map(len, given.values()), default=1)
        if anywhere and (strays := [term for term in given if term not in anywhere]):
            raise ModelError(
                f"{name} has no term {quote(strays[0])}. Its terms are: {listing(anywhere, 30)}."
            )
        rows = []
        for fit, own in zip(self.fits, known, strict=True):
            estimates = predict(fit, name, {k: x for k, x in given.items() if k in own}).estimates
            rows.append(estimates * (size // len(estimates)))
        averages = self._of_each(rows, "logit" if UNITS[name] is PROBABILITY else "identity")
        return Estimated(list(averages), given, not any(map(np.ndim, terms.values())))

    def _usual_terms(self, name: str) -> dict[str, Sequence[object]]:
        """Return, for all that it depends on in any model, every level or else the mean."""
        terms: dict[str, Sequence[object]] = {}
        for fit in self.fits:
            source, survey = modelled(fit)[name].source, fit.analysis.design.survey.by_covariates
            assert source is not None
            for term in terms_of(source.formula):
                if (x := source.variables[term]).axis == TIME:
                    first = 2 if survey.survival_only and name == "p" else 1
                    terms["time"] = range(first, len(x.values) + 1)
                elif x.axis == STATE:
                    terms |= {"state": survey.states} if len(survey.states) > 1 else {}
                elif x.levels or STRATUM not in x.axes or len(np.unique(x.values)) <= 2:
                    terms[term] = x.levels or list(map(cell_text, np.unique(x.values).tolist()))
                else:
                    terms[term] = [f"{x.mean(survey.strata.caught):.3g}"]
        return terms

    @cached_property
    def parameters(self) -> dict[str, Estimated]:
        """Return an open model's φ and p, at each combination of their terms, if those are few."""
        found = {}
        for name in ("phi", "p") if self.fits and self.fits[0].analysis.model.is_open else ():
            if math.prod(map(len, (terms := self._usual_terms(name)).values())) <= MOST_CELLS:
                cells = [dict(zip(terms, x, strict=True)) for x in product(*terms.values())]
                cells = [x for x in cells if _is_possible(x, name)]
                with suppress(ModelError):
                    found[name] = self.predict(name, {k: [x[k] for x in cells] for k in terms})
        return found
