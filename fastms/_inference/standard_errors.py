"""Estimates with their standard errors and Wald-type intervals."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtri

from fastms.kernels.paper import population

from .._files import Json
from .._frozen import Broadcast, Floats, Ints
from .._model.design.design_matrix import Design
from .._model.parameters.declarations import BEHAVIOUR, UNITS
from .._model.parameters.units import PROBABILITY
from .delta_method import delta_method
from .diagnosis.diagnosis import Diagnosis, Size

TOO_WIDE = 5.0  # an interval whose ends are further apart than this ratio is of no use


@dataclass(frozen=True)
class Estimate:
    """A value with its uncertainty. A number is inf where unbounded, and nan where undefined.

    Attributes
    ----------
    estimate, se : the value, and its standard error
    lower, upper : the limits of its interval
    method : how the interval was found
    """

    estimate: float
    se: float
    lower: float
    upper: float
    method: str

    def __float__(self) -> float:
        return self.estimate

    def to_dict(self) -> Json:
        """Return plain data for strict JSON, with None in place of inf and nan."""
        numbers = {k: finite(getattr(self, k)) for k in ("estimate", "se", "lower", "upper")}
        return numbers | {"method": self.method}


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def normal_quantile(level: float) -> float:
    return float(ndtri((1 + level) / 2))


def variance_given_theta(caught: Floats, missed: Floats, conditional: bool) -> Floats:
    """Return the variance of each N."""
    if conditional:
        return missed * (caught + missed) / caught
    information = np.empty(len(caught))
    population.fill_information(np.array(caught), np.array(missed), information)
    return 1 / np.where(missed > 0, information, math.inf)


def sampling_variance(diagnosis: Diagnosis, strata: Ints | slice = slice(None)) -> Floats:
    """Return each stratum's variance of N if θ were known."""
    objective, missed = diagnosis.analysis.objective, diagnosis.maximum.missed[strata]
    if objective.has_group_effects:
        return diagnosis.c_hat * diagnosis.group_effects[0, strata]
    caught = objective.caught[0, strata]
    return diagnosis.c_hat * variance_given_theta(caught, missed, objective.conditional)


def size_se(diagnosis: Diagnosis, size: Size) -> float:
    if not size.regular:
        return math.inf if size.unbounded else math.nan
    from_theta = diagnosis.variance(size.gradient)
    return math.sqrt(sampling_variance(diagnosis, size.strata).sum() + from_theta)


def is_too_wide(size: Estimate) -> bool:
    return math.isnan(size.estimate) or not size.upper <= TOO_WIDE * size.lower


def log_scale_limits(missed: float, se: float, z: float, method: str) -> tuple[float, float]:
    """Return limits for f0: the paper's "wald", or MARK's "lognormal"."""
    width = se / missed if method == "wald" else math.sqrt(math.log1p((se / missed) ** 2))
    factor = math.exp(z * width) if z * width < 700 else math.inf
    return missed / factor, missed * factor


def from_logits(logits: Floats, spread: Floats, mass: Broadcast, z: float) -> list[Floats]:
    """Return the standard errors and limits of probabilities, whose logits have that standard
    error."""
    se = mass * expit(logits) * expit(-logits) * spread
    return [se, mass * expit(logits - z * spread), mass * expit(logits + z * spread)]


def in_its_unit(design: Design, name: str, x: Estimate) -> Estimate:
    """Convert an estimate from the probability that stands for the parameter `name`."""
    step = 1e-6 * x.estimate * (1 - x.estimate)
    chances = np.array([x.estimate, x.lower, x.upper, x.estimate - step, x.estimate + step])
    value, lower, upper, before, after = design.value_of(name, chances).tolist()
    error = x.se * (after - before) / (2 * step) if step else x.se
    return Estimate(value, error, lower, upper, x.method)


def probability_estimates(diagnosis: Diagnosis, z: float) -> dict[str, Estimate]:
    """Return Wald intervals on the logit scale, by the delta method."""
    design, maximum = diagnosis.analysis.design, diagnosis.maximum
    table = design.table(maximum.theta)
    logits, variances = diagnosis.logits()
    rows: Ints = np.array([at for at in design.reported.values() if at < design.n_free], np.int64)
    logits, mass = logits[rows], design.mass[rows]
    spread = np.sqrt(variances[rows])
    spread[(diagnosis.on_boundary | diagnosis.on_ridge)[rows]] = math.nan
    estimate = np.where(diagnosis.on_boundary[rows], mass * (logits > 0), table[rows])
    numbers = np.column_stack([estimate, *from_logits(logits, spread, mass, z)]).tolist()
    free = (Estimate(x, se, lower, upper, "wald") for x, se, lower, upper in numbers)
    estimates = {
        name: next(free) if at < design.n_free else fixed(float(table[at]))
        for name, at in design.reported.items()
    }
    for name in [x for x in estimates if UNITS[design.quantity(x)] is not PROBABILITY]:
        estimates[name] = in_its_unit(design, name, estimates[name])
    if BEHAVIOUR in design.names:
        estimates["beta"] = coefficient_estimates(diagnosis, z)[BEHAVIOUR]
    return estimates


def fixed(value: float) -> Estimate:
    return Estimate(value, 0.0, value, value, "fixed")


def _coefficient_errors(diagnosis: Diagnosis) -> Floats:
    return delta_method(diagnosis, lambda _: diagnosis.analysis.design.basis, unit=None).se


def coefficient_covariance(diagnosis: Diagnosis) -> Floats:
    """Return the covariance in the covariates' own units; NaN for coefficients that the data do not
    determine."""
    basis = diagnosis.analysis.design.basis
    covariance: Floats = diagnosis.c_hat * (basis @ diagnosis.maximum.covariance @ basis.T)
    loose = np.isnan(_coefficient_errors(diagnosis))
    covariance[loose] = covariance[:, loose] = math.nan
    return covariance


def coefficient_estimates(diagnosis: Diagnosis, z: float) -> dict[str, Estimate]:
    design, maximum = diagnosis.analysis.design, diagnosis.maximum
    values = design.coefficients(maximum.theta).tolist()
    return {
        name: Estimate(value, se, value - z * se, value + z * se, "wald")
        for name, value, se in zip(
            design.names, values, _coefficient_errors(diagnosis).tolist(), strict=True
        )
    }
