"""The parametric bootstrap."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._errors import ModelError, quote
from ..._frozen import Floats, FrozenMap, read_only
from ..diagnosis.diagnosis import Diagnosis
from ..standard_errors import Estimate
from .refits import Refits, parameter_values, parametric_refits, present_values


@dataclass(frozen=True, eq=False)
class Draws:
    """Each array has one entry for each refit that succeeded."""

    diagnosis: Diagnosis  # of the fit that was simulated from
    by_name: Mapping[str, Floats]  # each N, parameter and number present
    fitted: Mapping[str, float]  # the fit's own values of all but the N
    n_failed: int

    @property
    def N(self) -> Floats:
        return self.by_name["N"]

    @property
    def groups(self) -> Mapping[str, Floats]:
        sizes = self.diagnosis.groups
        return FrozenMap({str(size.label): read_only(self.by_name[size.key]) for size in sizes})

    @property
    def parameters(self) -> Mapping[str, Floats]:
        return FrozenMap({name: read_only(self.by_name[name]) for name in self.fitted})

    @property
    def n_unbounded(self) -> int:
        return int(np.isinf(self.N).sum())

    def interval(self, name: str, level: float) -> Estimate:
        if name not in self.by_name:
            raise ModelError(f"There is no estimate called {quote(name)}.")
        if name in self.fitted:
            estimate, least = self.fitted[name], -math.inf
        else:
            size = next(size for size in self.diagnosis.sizes if size.key == name)
            if size.absent:
                return Estimate(math.nan, math.nan, math.nan, math.nan, "none")
            estimate, least = size.caught + size.missed, size.caught
        draws = self.by_name[name]
        if len(draws) < 2:
            return Estimate(estimate, math.nan, math.nan, math.nan, "bootstrap")
        limits = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], method="inverted_cdf")
        lower, upper = np.maximum(limits, least).tolist()
        se = float(draws.std(ddof=1)) if np.isfinite(draws).all() else math.inf
        return Estimate(estimate, se, lower, upper, "bootstrap")


def bootstrap(
    diagnosis: Diagnosis, replicates: int, seed: int | None, threads: int | None
) -> Draws:
    analysis, maximum, all_sizes = diagnosis.analysis, diagnosis.maximum, diagnosis.sizes

    def values_at(thetas: Floats, sizes: Floats) -> dict[str, Floats]:
        return parameter_values(analysis, thetas) | present_values(analysis, thetas, sizes)

    def summarise(refits: Refits) -> dict[str, Floats]:
        values = {size.key: refits.sizes[:, size.strata].sum(axis=1) for size in all_sizes}
        values |= values_at(refits.thetas, refits.sizes)
        return {name: column[~refits.failed] for name, column in values.items()}

    chunks = list(parametric_refits(diagnosis, replicates, seed, threads, summarise))
    by_name = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
    own = values_at(maximum.theta[None], analysis.objective.caught + maximum.missed)
    fitted = {name: float(value[0]) for name, value in own.items()}
    return Draws(diagnosis, by_name, fitted, n_failed=replicates - len(by_name["N"]))
