"""A fit's estimates as the rows of a table, each with what it is of."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .._model.labels import Place
from .occupancy import named_present
from .solution import Solution
from .standard_errors import Estimate


class Rows(NamedTuple):
    """Both by label. `places` may hold more."""

    estimates: Mapping[str, Estimate]
    places: Mapping[str, Place]


def of_sizes(total: Estimate, groups: Mapping[str, Estimate], present: Sequence[Estimate]) -> Rows:
    estimates, places = {"N": total}, {"N": Place("N")}
    for group, size in groups.items():
        estimates[f"N[{group}]"], places[f"N[{group}]"] = size, Place("N", group)
    estimates |= named_present(present)
    places |= named_present(Place("present", period=k) for k in range(len(present)))
    return Rows(estimates, places)


def of_fit(fit: Solution) -> Rows:
    """With individual covariates the parameters are too many to list, and the coefficients tell."""
    sizes = of_sizes(fit.N, {label: x.N for label, x in fit.groups.items()}, fit.present)
    sizes = Rows({}, {}) if fit.survival_only else sizes
    strata = fit.analysis.design.survey.by_covariates.strata
    coefficients = fit.coefficients if strata.has_individual_covariates else {}
    places = {**sizes.places, **fit.analysis.design.places, "beta": Place("beta")}
    places |= dict.fromkeys(coefficients, Place("coefficient"))
    return Rows({**sizes.estimates, **fit.parameters, **coefficients}, places)
