"""A fit's estimates as the rows of a table, each with what it is of."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._frozen import Bools, Floats
from .._model.design.design_matrix import Design
from .._model.design.labels import Place
from .._model.parameters.declarations import UNITS
from .._model.parameters.units import PROBABILITY
from .intervals.parameter_profile import misleads_wald
from .occupancy import named_present
from .solution import Solution
from .standard_errors import Estimate, fixed, from_logits


class TidyEstimates(NamedTuple):
    """Both by label. `places` may hold more."""

    estimates: Mapping[str, Estimate]
    places: Mapping[str, Place]


def of_sizes(
    total: Estimate, groups: Mapping[str, Estimate], present: Sequence[Estimate]
) -> TidyEstimates:
    estimates, places = {"N": total}, {"N": Place("N")}
    for group, size in groups.items():
        estimates[f"N[{group}]"], places[f"N[{group}]"] = size, Place("N", group)
    estimates |= named_present(present)
    places |= named_present(Place("present", period=k) for k in range(len(present)))
    return TidyEstimates(estimates, places)


def _places_of_parameters(design: Design) -> dict[str, Place]:
    return {**design.places, "beta": Place("beta")}


def of_fit(fit: Solution) -> TidyEstimates:
    """With individual covariates the parameters are too many to list, and the coefficients tell."""
    sizes = of_sizes(fit.N, {label: x.N for label, x in fit.groups.items()}, fit.present)
    sizes = TidyEstimates({}, {}) if fit.survival_only else sizes
    strata = fit.analysis.design.survey.by_covariates.strata
    coefficients = fit.coefficients if strata.has_individual_covariates else {}
    places = {**sizes.places, **_places_of_parameters(fit.analysis.design)}
    places |= dict.fromkeys(coefficients, Place("coefficient"))
    return TidyEstimates({**sizes.estimates, **fit.parameters, **coefficients}, places)


@dataclass(frozen=True, eq=False, slots=True)
class _Packed(Mapping[str, Estimate]):
    """One fit's estimates, with those by Wald's method left as numbers until they are asked for."""

    N: Estimate
    labels: Mapping[str, int | Estimate | None]  # a row of `numbers`; what is fixed; or None, for N
    numbers: Floats

    def __getitem__(self, label: str) -> Estimate:
        if isinstance(at := self.labels[label], int):
            estimate, se, lower, upper = self.numbers[at].tolist()
            return Estimate(estimate, se, lower, upper, "wald")
        return self.N if at is None else at

    def __iter__(self) -> Iterator[str]:
        return iter(self.labels)

    def __len__(self) -> int:
        return len(self.labels)


def _by_wald(
    design: Design, rows: list[int], thetas: Floats, covariances: Floats, z: float
) -> tuple[Floats, Bools]:
    """Return, for each θ: the numbers of those probabilities, then of any β; and whether they will
    do."""
    tables, numbers, misleads = design.table(thetas), [], np.zeros(len(thetas), bool)

    def variance(slopes: Floats) -> Floats:
        variances: Floats = np.einsum("si,sij,sj->s", slopes, covariances, slopes)
        return np.maximum(variances, 0.0)

    for row in rows:
        logits, slopes = design.chosen_logits(thetas, np.full(len(thetas), row))
        variances = variance(slopes)
        misleads |= misleads_wald(logits, variances)
        rest = from_logits(logits, np.sqrt(variances), design.mass[row], z)
        numbers.append([tables[:, row], *rest])
    if design.beta_weights.size:
        beta = thetas @ design.beta_weights
        se = np.sqrt(variance(np.broadcast_to(design.beta_weights, thetas.shape)))
        numbers.append([beta, se, beta - z * se, beta + z * se])
    return np.reshape(numbers, (-1, 4, len(thetas))).transpose(2, 0, 1), ~misleads


def of_plain_fits(fits: Sequence[Solution]) -> dict[int, TidyEstimates]:
    """Return what `of_fit` gives, by position, for those that need nothing but Wald's intervals.
    They have one design and one population each, and are worked out all at once."""
    example, design = fits[0], fits[0].analysis.design
    has_other_units = any(UNITS[k] is not PROBABILITY for k in design.index)
    asks_for_more = example.survival_only and example.settings.interval in ("profile", "bootstrap")
    if example.analysis.model.has_arrivals or has_other_units or asks_for_more:
        return {}
    if not (plain := {i: x.diagnosis for i, x in enumerate(fits) if not x.diagnosis.loose.size}):
        return {}

    labels: dict[str, int | Estimate | None] = {} if example.survival_only else {"N": None}
    rows: list[int] = []
    for label, at in design.reported.items():
        if at < design.n_free:
            labels[label] = len(rows)
            rows.append(at)
        else:
            labels[label] = fixed(float(design.unfilled[at]))
    if design.beta_weights.size:
        labels["beta"] = len(rows)
    places = {"N": Place("N"), **_places_of_parameters(design)}

    thetas = np.array([x.maximum.theta for x in plain.values()])
    covariances = np.array([x.c_hat * x.maximum.covariance for x in plain.values()])
    numbers, will_do = _by_wald(design, rows, thetas, covariances, example.z)
    return {
        i: TidyEstimates(_Packed(fits[i].N, labels, own), places)
        for i, own, is_enough in zip(plain, numbers, will_do, strict=True)
        if is_enough
    }
