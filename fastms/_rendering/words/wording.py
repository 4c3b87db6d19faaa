"""The sentences for what inference found: warnings and notes."""

import math
from collections.abc import Iterator

import numpy as np

from ..._analyses.ranking import (
    Compared,
    Ranking,
    averaged,
    basis_of,
    can_be_averaged,
    runs_away,
)
from ..._errors import listing, quote, setting
from ..._inference.derived import derive
from ..._inference.diagnosis import diagnosis as flags
from ..._inference.diagnosis.diagnosis import Diagnosis, Size, Subjects
from ..._inference.goodness.pearson import SMALL, PearsonTest
from ..._inference.solution import Solution
from ..._model.description import Mixture
from ..._model.structures.movement import has_equilibrium, psi_varies, step_sd
from . import list_wording

AS_GOOD = 2.0  # models within this ΔAIC fit equally well
WIDE_DISAGREEMENT = 1.25  # the ratio of their largest N to their smallest

ALLOWS = {  # what each classical estimator lets capture differ by
    "chapman": "time",
    "schnabel": "time",
    "chao": "individuals",
    "jackknife": "individuals",
    "coverage": "time, individuals",
}
_WARNINGS = {
    flags.NOT_CONVERGED: "The search stopped short of a maximum. "
    "Try more `starts`, or a simpler model.",
    flags.NOT_IDENTIFIABLE: "These data cannot determine {} under this model: other values fit "
    "equally well. Use a simpler model, or more occasions.",
    flags.N_UNBOUNDED: "{} has no finite estimate: the likelihood keeps rising as it grows. Report "
    "only the lower limit. More recaptures, or a simpler model, may bound it.",
    flags.MANY_MAXIMA: "The search kept finding other peaks, so there may well be a higher "
    "one than this, with other estimates. The model is too free for these data. With many "
    'states, give them all one chance of moving: `movement` "~ 1".',
    flags.SEVERAL_MAXIMA: "The log-likelihood has another peak nearly as high, with {}. The data "
    "do not choose between them: report both, or rule one out with `fixed` or `moves`.",
    flags.N_AT_BOUNDARY: "{} equals the number caught: most likely nobody was missed. It has no "
    "standard error there, so report the profile interval.",
    flags.PARAMETER_AT_BOUNDARY: "Estimated at an end of its range, and so without a standard "
    "error: {}. The other standard errors treat this as known. If it must be so, use `fixed` "
    "or `moves`.",
}


def _name(subject: Size | str) -> str:
    if isinstance(subject, str):
        return subject
    return "N" if subject.label is None else f"N for group {subject.label}"


def _rival(best: Diagnosis, rival: Diagnosis) -> str:
    design, size = best.analysis.design, rival.total
    table, other = design.table(best.maximum.theta), design.table(rival.maximum.theta)
    parts = ["N unbounded" if size.unbounded else f"N = {size.caught + size.missed:,.1f}"]
    if design.reported:
        name, at = max(design.reported.items(), key=lambda x: abs(table[x[1]] - other[x[1]]))
        parts.append(f"{name} = {design.value_of(name, other[at]):.2f}")
    account = " and ".join(parts[1:] if size.absent else parts) or "other values"
    return f"{account} ({max(best.maximum.value - rival.maximum.value, 0):.2f} lower)"


def _subjects(best: Diagnosis, subjects: Subjects) -> str:
    if rivals := [x for x in subjects if isinstance(x, Diagnosis)]:
        return "; and one with ".join(_rival(best, rival) for rival in rivals[:3])
    return listing((_name(x) for x in subjects if not isinstance(x, Diagnosis)), 16)


def fit_warnings(fit: Solution) -> dict[str, str]:
    of_lists = list_wording.warnings(fit.diagnosis)
    return {
        flag: of_lists.get(flag) or _WARNINGS[flag].format(_subjects(fit.diagnosis, subjects))
        for flag, subjects in fit.diagnosis.findings().items()
    }


def survival_unit(fit: Solution) -> str:
    data = fit.analysis.read
    return data.schedule.unit or ("unit of time" if set(data.intervals) != {1} else "period")


def _unit_notes(fit: Solution) -> Iterator[str]:
    """Yield what phi and psi are rates of, where that is not plain."""
    data, model = fit.analysis.read, fit.analysis.model
    if "phi" in fit.arrays and set(data.intervals) != {1}:
        over_gaps = fit.arrays["phi"].mean(axis=1) ** np.array(data.intervals)
        shown = ("unknown" if math.isnan(x) else f"{x:.3f}" for x in over_gaps)
        yield (
            f"phi is survival per {survival_unit(fit)}. From each period to the next, survival is "
            f"{listing(shown)}."
        )
    moves = len(fit.states) > 1 and model.moves != "none" and not model.is_latent
    if (unit := fit.analysis.design.survey.movement_unit) is not None:
        length = survival_unit(fit) if unit == 1 else f"{unit:.3g} of a {survival_unit(fit)}"
        yield f"Movement is per {length}, and so follows the length of each gap."
    elif moves and "phi" in fit.arrays and set(data.intervals) != {1}:
        yield "psi is the chance of moving per gap, whatever its length. Only phi is scaled."
    is_robust = fit.analysis.model.is_open and max(data.periods or [1]) > 1 and len(fit.states) > 1
    if is_robust and model.moves_within and not fit.analysis.model.is_latent:
        if np.ptp(fit.psi, axis=0).max() > 0 or model.moves == "none":
            return
        yield (
            "psi is the chance of moving from one occasion to the next, the same inside a period "
            'as between two. To separate them give `psi` "~ between", or turn off `moves_within`.'
        )


def _survival_notes(fit: Solution) -> Iterator[str]:
    design, model = fit.analysis.design, fit.analysis.model
    for name in {"since", "first"} & set(model.terms) & set(design.survey.columns):
        yield f"`{name}` counts from marking, and is not the data's column. To use that, rename it."
    undetermined, last = design.names_of(fit.diagnosis.on_ridge), len(design.survey.intervals)
    if undetermined == [f"p[t={fit.n_occasions}]", f"phi[t={last}]"]:
        gap = design.survey.intervals[-1]
        (x,) = derive(fit.diagnosis, lambda x: x.phi[-1, 0] ** gap * x.p[-1, 0], fit.z, "identity")
        both = "" if math.isnan(x.estimate) else f" The chance of both is {x.estimate:.3f}."
        error = "" if math.isnan(x.se) else f" Its standard error is {x.se:.3f}."
        yield f"The last survival and the last capture cannot be told apart.{both}{error}"


def _simpler(law: Mixture | None, n_plain: int, has_beta: bool) -> str:
    """Return what latent classes have collapsed to."""
    if law is None:
        return "one class" if n_plain == 1 else f"{n_plain} classes"
    if has_beta:
        return "Mh(be)"
    if n_plain > 1:
        return f"Mh({n_plain})"
    return "Mt" if law.timed else "M0"


def fit_notes(fit: Solution) -> Iterator[str]:
    diagnosis, intervals, analysis = fit.diagnosis, fit.intervals, fit.analysis
    model, groups, method = analysis.model, analysis.strata.groups, fit.settings.method
    for name in analysis.design.aliased:
        yield f"Left out {name}, which the other terms already determine."
    yield from _unit_notes(fit)
    if fit.survival_only:
        yield from _survival_notes(fit)
    if overlaps := analysis.design.survey.overlaps:
        yield from list_wording.notes(overlaps)
    if refits := intervals.draws:
        unbounded = "" if fit.survival_only else f" and {refits.n_unbounded} had no finite N"
        n_refits = len(refits.N) + refits.n_failed
        yield f"Of {n_refits:,} bootstrap refits, {refits.n_failed} failed{unbounded}."
    for size, estimate in zip(diagnosis.sizes, intervals.sizes, strict=True):
        if estimate.method == "profile" != method:
            yield (
                f"The {method} interval is undefined for {_name(size)} here, so its interval is "
                "from the profile of the full likelihood."
            )
    if analysis.matched.is_by_period:
        yield (
            "Each period was taken for a closed population of its own. The N of all together is "
            "their sum, in which an individual counts once for each period that it was there."
        )
    if method == "profile" and intervals.sizes[0].method == "wald":
        yield "At this size rounding hides the profile of N, so the interval is Wald's."
    if fit.c_hat > 1:
        yield f"Every variance, and the profile's cut-off, is multiplied by c-hat, {fit.c_hat:.3g}."
    if not fit.profiles_are_quick:
        yield (
            f"Profile intervals for the {len(fit.near_boundary):,} parameters on or near a "
            "boundary would take long, and were left out, so those have Wald's."
        )
    if analysis.matched.stays_unasked:
        yield (
            "Nobody was seen to change state, so this fit lets nobody move. If they can, name a "
            f"model, such as {setting('model', 'Mh')}."
        )
    moving = model.moves != "none" and len(fit.states) > 1
    if moving and not analysis.model.is_latent and analysis.objective.family.moves_seen() is False:
        yield (
            "Nobody was seen to change state, yet this model lets them, and "
            f"{'survival' if fit.survival_only else 'N'} may rest on moves "
            'that were never seen. If the states are separate places, give `moves` "none".'
        )
    if analysis.matched.drops_states:
        yield f"{fit.model} ignores the states in the data."
    if unused := [x for x in model.occasion_covariates or () if x not in model.terms]:
        yield f"No formula uses {listing(map(quote, unused))}."
    if len({label.casefold() for label in groups}) < len(groups):
        yield f"Some groups differ only in case, and were kept apart: {listing(groups)}."
    if collapse := diagnosis.collapse():
        simpler = _simpler(model.mixture, *collapse)
        yield (
            f"The mixture collapses to {simpler}: the data show no more heterogeneity than "
            "that. Use that model."
        )
    if refuges := diagnosis.refuges():
        yield (
            f"Nobody can be caught in state {listing(refuges)} under this fit, so it acts as a "
            "hiding place, and N rests on that. If there is no such place, leave it out of "
            "`states`."
        )
    if model.has_ages and "age" in analysis.design.survey.columns:
        yield (
            "In phi, `age` is the number of periods since arrival, not the data's column. To use "
            "that column, rename it."
        )
    if model.away and np.nanmin(fit.arrays["phi"]) > 1 - 1e-6:
        yield (
            "Survival is 1 under this fit, so being away stands in for death, and the numbers "
            'present include the dead. Try `away` "random", or give `phi` a `fixed` value.'
        )
    if "correlation" in fit.natural:
        width = np.diff(np.sort(analysis.design.survey.values)).max()
        if width > (step := step_sd(fit.arrays["sd"], fit.arrays["correlation"])):
            yield (
                f"The bins ({width:.3g} wide) are wider than one step's standard deviation "
                f"({step:.3g}), so they describe the changes coarsely. Try more `bins`."
            )
    if model.has_group_effects:
        yield (
            "p is that of the median group; group_sigma is the standard deviation of the groups' "
            "logit p. Each group's N is its posterior mean."
        )
    if model.dwell:
        yield "With dwell times, psi is where an individual goes when its stay ends."
    if model.heterogeneity == "beta":
        yield "p is the mean of a Beta(a, b) law, and sigma squared is 1/a + 1/b."
    elif model.heterogeneity == "two-class":
        yield "The two classes have logit p plus and minus sigma."
    elif "sigma" in fit.parameters:
        yield "p is that of the median individual; sigma is the standard deviation of logit p."
    settles = len(fit.states) > 1 and not (analysis.model.is_latent or analysis.model.is_open)
    if settles and not has_equilibrium(fit.natural["psi"]):
        why = "no state can be reached from all the others"
        if psi_varies(fit.natural["psi"]):
            why = "movement differs between occasions or individuals"
        yield f"There is no unique equilibrium distribution: {why}."


def pearson_warning(test: PearsonTest) -> str | None:
    if test.df <= 0:
        return (
            "The model has as many parameters as there are free cells, so there is nothing to test."
        )
    if test.reliable:
        return None
    expected = test.grid.expected[test.grid.counted]
    if expected.min() >= SMALL:
        return "The pooled cells' degrees of freedom are not known. Use the `bootstrap` p-value."
    return (
        f"{(expected < SMALL).sum()} of {len(expected)} cells expect fewer than {SMALL:g}, so the "
        "chi-squared p-value cannot be trusted. Use the `bootstrap` p-value, or `pool` small cells."
    )


def likelihood_of(fit: Solution) -> str:
    if fit.survival_only:
        return "likelihood given first captures"
    return "conditional likelihood" if fit.conditional else "full likelihood"


def _title(fit: Solution) -> str:
    basis = basis_of(fit)
    parts = [likelihood_of(fit).capitalize()]
    if basis.drops_states:
        parts.append("states ignored")
    if basis.by:
        parts.append(f"by {basis.by}")
    if basis.is_by_period:
        parts.append("periods apart")
    return ", ".join(parts)


def ranking_titles(compared: Compared) -> list[str]:
    fits = [ranking.fits[0] for ranking in compared.rankings]
    titles = list(map(_title, fits))
    if len(set(titles)) < len(titles):  # a covariate left some individuals out
        return [f"{_title(fit)}, {fit.n_caught:,} caught" for fit in fits]
    return titles


def _left_out(ranking: Ranking) -> Iterator[str]:
    estimate = "estimate" if ranking.fits[0].survival_only else "N"
    reasons = {
        f"for want of a finite, converged {estimate}": [
            x for x in ranking.rows if not x.fit.usable
        ],
        "since the data leave their N all but undetermined": [
            x for x in ranking.rows if x.fit.usable and runs_away(x.fit)
        ],
    }
    parts = [
        f"{why}: {listing(x.fit.model for x in rows)}, "
        f"with {sum(x.weight for x in rows):.0%} of the weight"
        for why, rows in reasons.items()
        if rows
    ]
    if parts:
        yield f"Left out of the average, {'; and '.join(parts)}."


def ranking_warnings(ranking: Ranking) -> Iterator[str]:
    rows, leader = ranking.rows, ranking.fits[0]
    if leader.flags:
        yield f"The best model, {leader.model}, is flagged. " + " ".join(
            fit_warnings(leader).values()
        )
    yield from _left_out(ranking)
    usable, weights, alike = ranking.averages.fits, ranking.averages.weights, averaged(ranking.fits)
    if others := [fit.model for fit in ranking.fits if can_be_averaged(fit) and fit not in alike]:
        kept, left = ("open", "closed") if usable[0].analysis.model.is_open else ("closed", "open")
        yield (
            f"The average is of the {kept} models alone. An open model's N is everyone who "
            f"was ever there, so it cannot be averaged with a closed one's. Left out as "
            f"{left}: {listing(others)}."
        )
    if usable:
        flagged = [(x, w) for x, w in zip(usable, weights, strict=True) if x.flags]
        share = sum(weight for _, weight in flagged)
        if share > 0.2 and [fit for fit, _ in flagged] != [leader]:
            yield (
                f"Flagged fits carry {share:.0%} of the average: "
                f"{listing(x.model for x, _ in flagged)}."
            )
    close = [x.fit for x in rows if x.delta_aic <= AS_GOOD and not math.isnan(x.fit.N.estimate)]
    close.sort(key=lambda fit: fit.N.estimate)
    if close and close[-1].N.estimate > WIDE_DISAGREEMENT * close[0].N.estimate:
        yield (
            f"{close[0].model} and {close[-1].model} fit about equally well but disagree widely "
            f"on N ({close[0].N.estimate:,.0f} against {close[-1].N.estimate:,.0f}). The data "
            "cannot settle this, so no single interval shows the whole uncertainty."
        )
