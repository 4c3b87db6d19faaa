"""The closed-form estimators that came before likelihoods. They ignore states."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chndtr, comb, gammaincinv

from .._data.counting import counted
from .._data.data import Data
from .._data.records import Records
from .._data.schedule import REMOVALS
from .._errors import ModelError
from .._frozen import Floats
from .._inference.standard_errors import Estimate, log_scale_limits, normal_quantile
from .._model.description import DEFAULT
from .._model.matching import splits_by_period

HIGHEST_ORDER, CRITICAL = 5, 3.84  # of Burnham and Overton's jackknife


def _lognormal(size: float, variance: float, caught: float, level: float) -> Estimate:
    se, limits = math.sqrt(max(variance, 0.0)), (math.nan, math.nan)
    if size > caught:
        limits = log_scale_limits(size - caught, se, normal_quantile(level), "lognormal")
    return Estimate(float(size), se, caught + limits[0], caught + limits[1], "lognormal")


def chapman(first: float, second: float, both: float, lost: float, level: float) -> Estimate:
    """Return Chapman's estimate, with Seber's variance. `first` were released; those `lost` then
    are added."""
    product = (first + 1) * (second + 1) / (both + 1)
    se = math.sqrt(product * (first - both) * (second - both) / ((both + 1) * (both + 2)))
    size, reach = product - 1 + lost, normal_quantile(level) * se
    return Estimate(
        size, se, max(size - reach, first + second - both + lost), size + reach, "normal"
    )


def schnabel(caught: Floats, recaptured: Floats, at_large: Floats, level: float) -> Estimate:
    """The interval is the exact one for a Poisson number of recaptures."""
    exposure, total = float(caught @ at_large), float(recaptured.sum())
    most = float(gammaincinv(total + 1, (1 + level) / 2))
    upper = exposure / float(gammaincinv(total, (1 - level) / 2)) if total else math.inf
    size = exposure / (total + 1)
    return Estimate(size, size / math.sqrt(total + 1), exposure / most, upper, "poisson")


def chao(f: Floats, level: float) -> Estimate:
    caught, (once, twice), a = float(f.sum()), f[:2].tolist(), 1 - 1 / len(f)
    if twice:
        r = once / twice
        variance = twice * (a * r**2 / 2 + a**2 * r**3 + a**2 * r**4 / 4)
        return _lognormal(caught + a * once * r / 2, variance, caught, level)
    missed = a * once * max(once - 1, 0) / 2
    variance = missed + a**2 * once * ((2 * once - 1) ** 2 - once**3 / (caught + missed)) / 4
    return _lognormal(caught + missed, variance, caught, level)


def _jackknife_weights(order: int, n_occasions: int) -> Floats:
    """Return the weight of each f_j in the estimator of that order."""
    left_out, j = np.arange(order + 1)[:, None], np.arange(1, n_occasions + 1)
    still_seen = 1 - comb(left_out, j) / comb(n_occasions, j)
    signed = (-1) ** left_out * comb(order, left_out) * (n_occasions - left_out * 1.0) ** order
    # Beyond the order the weight is 1, which rounding would spoil.
    return np.where(
        j > order, 1.0, (signed * (still_seen - 1)).sum(axis=0) / math.factorial(order) + 1
    )


def jackknife(f: Floats, level: float) -> Estimate:
    """Return the jackknife as program CAPTURE has it: the first order that the next does not
    improve, interpolated with the one before by their test statistics. The variance allows for that
    choice."""
    caught, orders = float(f.sum()), range(1, min(HIGHEST_ORDER, len(f)) + 1)
    weights = np.array([_jackknife_weights(order, len(f)) for order in orders])
    sizes, changes = weights @ f, np.diff(weights, axis=0)
    noise = (changes**2 @ f - (changes @ f) ** 2 / caught) * caught / max(caught - 1, 1)
    tests = np.append((changes @ f) ** 2 / np.where(noise > 1e-9, noise, np.inf), 0.0)
    k = int((tests < CRITICAL).argmax())
    # Order 0 is the number caught.
    size = sizes[k - 1] if k else caught
    test = tests[k - 1] if k else sizes[0] * f[0] / (sizes[0] - f[0])
    share = (test - CRITICAL) / (test - tests[k]) if test > CRITICAL else 1.0
    stops = chndtr(CRITICAL, 1, np.clip(tests[:-1] - 1, 0, 1e4))
    chosen = np.append(stops, 1) * np.append(1, np.cumprod(1 - stops))
    variance = chosen @ (weights**2 @ f - sizes + (sizes - chosen @ sizes) ** 2)
    return _lognormal(share * sizes[k] + (1 - share) * size, variance, caught, level)


def coverage(f: Floats, by_occasion: Floats, rows: Records | None, level: float) -> Estimate:
    """Return Chao, Lee and Jeng's first estimator. Its variance is the delta method's, over the
    histories `rows`. Without them, each capture is spread over the occasions as all captures
    are."""
    j = np.arange(1, len(f) + 1)

    def size(counts: NDArray[np.inexact]) -> complex:
        f, caught = np.split(counts, 2)
        covered = 1 - f[0] / (j @ f)
        pairs = caught.sum() ** 2 - caught @ caught
        spread = f.sum() / covered * ((j * (j - 1)) @ f) / pairs - 1
        return complex((f.sum() + f[0] * (spread if spread.real > 0 else 0)) / covered)

    if f[0] == f.sum():
        return Estimate(math.inf, math.inf, math.nan, math.nan, "lognormal")
    counts = np.append(f, by_occasion)
    estimate = size(counts).real
    steps = 1e-20j * np.eye(len(counts))
    d_f, d_caught = np.split(np.array([size(counts + x).imag * 1e20 for x in steps]), 2)
    slopes, individuals = d_f + j * np.average(d_caught, weights=by_occasion), f
    if rows is not None:
        seen = np.delete(rows.codes > 0, [t - 1 for t in rows.unsampled], axis=1)
        slopes, individuals = d_f[seen.sum(axis=1) - 1] + seen @ d_caught, np.abs(rows.freq) * 1.0
    variance = slopes**2 @ individuals - (slopes @ individuals) ** 2 / estimate
    return _lognormal(estimate, variance, float(f.sum()), level)


def _estimates(counts: Data, rows: Records | None, level: float) -> dict[str, Estimate]:
    """Return those that the counts allow, which must have one state."""
    found = {}
    sampled = [t for t in range(counts.n_occasions) if t + 1 not in counts.unsampled]
    if statistics := counts.statistics:
        caught = counts.caught_by_occasion.astype(np.float64)
        new = statistics.z[:, 0].astype(np.float64)
        recaptured = caught - new
        lost = np.append(caught[:-1] - statistics.released[:, 0], 0)
        at_large = np.cumsum(new - lost) - (new - lost)
        if len(sampled) == 2:
            first, last = sampled
            found["chapman"] = chapman(
                at_large.item(last),
                caught.item(last),
                recaptured.item(last),
                lost.item(first),
                level,
            )
        found["schnabel"] = schnabel(caught, recaptured, at_large, level)
    if counts.f is not None:
        f = counts.f[: len(sampled)].astype(np.float64)
        found["chao"] = chao(f, level)
        found["jackknife"] = jackknife(f, level)
        if statistics:
            found["coverage"] = coverage(f, caught[sampled], rows, level)
    return found


@dataclass(frozen=True, eq=False)
class ClassicalEstimates:
    counts: Data
    level: float
    by_method: dict[str, Estimate]


def classical_estimates(data: Data, level: float) -> ClassicalEstimates:
    counts = counted(data)
    if counts.schedule.holds == REMOVALS:
        raise ModelError("These estimators need recaptures. For removals, fit M0.")
    if counts.schedule.sessions or splits_by_period(DEFAULT, counts.periods):
        raise ModelError(
            "These estimators are for one closed population. Pick one period or session, "
            "with `where`."
        )
    rows = data.records if data.has_rows else None
    return ClassicalEstimates(counts, level, _estimates(counts.without_states(), rows, level))
