"""Which family serves a model on its data, and that family's tables."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastms.kernels.families import quadrature

from .._data.columns import columns_of
from .._data.counting import counted
from .._data.data import Data
from .._data.records import NOT_SOUGHT
from .._errors import ModelError, listing, quote
from .._frozen import Ints
from .._limits import check_shape
from .._model.description import STEADY, Description, Mixture
from .._model.interactions import Overlaps
from .._model.matching import Match
from .._model.strata import ONE_STRATUM, Strata, in_cohorts, stratify
from .._model.survey import Survey
from .families.additive import Additive
from .families.family import Family
from .families.frequencies import Frequencies
from .families.heterogeneous import Differing, cannot_underflow
from .families.known_states import KnownStates
from .families.lists import Lists, tables_of
from .families.released import ReleasedDiffering, ReleasedHistories, Releases
from .families.uncertain_states import UncertainStates

FEW_STRATA = 8  # up to here, covariates still count better than they run forward
LARGEST_COUNTS = 5 * 10**7  # entries of n over all strata
OF_EVERYONE = KnownStates, UncertainStates, Differing
OF_THE_MARKED = Releases, ReleasedHistories, ReleasedDiffering


@dataclass(frozen=True, eq=False)
class Sample:
    survey: Survey
    family: Family


def sample_for(
    matched: Match,
    conditional: bool,
    threads: int | None,
    shared: dict[object, Any] | None = None,
    digits: float = quadrature.DIGITS,
) -> Sample:
    """Choose the family. Models of the same data may keep theirs in `shared`.

    Individual differences are integrated to so many `digits`.
    """
    model, data = matched.model, matched.data
    if model.mixture:
        return _for_a_mixture(model.mixture, counted(data, threads))
    if matched.drops_states:
        data = data.without_states()
    if model.misread and len(data.states) == 1:
        raise ModelError("With one state there is nothing to misread.")
    shared = {} if shared is None else shared
    columns = tuple(x for x in model.columns if x not in columns_of(model.by))
    split = model.by, columns, conditional, model.survival_only, matched.is_by_period
    if split not in shared:
        shared[split] = _strata(model, data, conditional)
    strata, stratum = shared[split]
    if model.has_group_effects and (strata.has_individual_covariates or len(strata) < 3):
        raise ModelError("A random term needs three groups or more, and no individual covariates.")
    survey = _survey(model, data, strata)
    if model.survival_only:
        if (cohorts := (split, model.has_cohorts, matched.drops_states)) not in shared:
            shared[cohorts] = _given_first_captures(model, data, survey, stratum)
        given, stratum = shared[cohorts]
        survey = replace(
            survey, survival_only=True, first_unknown=given.first_unknown, strata=given.strata
        )
    if model.sets_of_lists:
        tables = tables_of(data, stratum)
        overlaps = Overlaps.of(model.sets_of_lists, data.occasion_labels, tables.sum(axis=0))
        return Sample(replace(survey, overlaps=overlaps), Lists(tables, overlaps.terms))
    states = matched.drops_states, model.hidden, model.hides_more
    if (kind := (split, model.has_cohorts, *states, model.has_classes)) not in shared:
        family = _family(model, data, survey, stratum, threads)
        shared[kind] = replace(family, digits=digits) if isinstance(family, Differing) else family
    return Sample(survey, shared[kind])


def _for_a_mixture(law: Mixture, counts: Data) -> Sample:
    classes = tuple(str(k + 1) for k in range(law.binomials))
    if law.beta:
        classes += ("beta",)
    f = np.array(counts.require_f()[None], np.float64)
    if not law.is_additive:
        sampled = f[:, : counts.n_sampled].copy()
        return Sample(Survey(counts.n_sampled, classes), Frequencies(sampled))
    if counts.is_frequencies:
        by_time = np.full(f.shape, counts.n_captures / counts.n_occasions)
    else:
        by_time = np.array([counts.caught_by_occasion], np.float64)
    survey = Survey(counts.n_occasions, classes, counts.unsampled)
    return Sample(survey, Additive(f, by_time, law.normal, law.timed))


def _strata(model: Description, data: Data, conditional: bool) -> tuple[Strata, Ints | None]:
    """Return the strata, and each row's stratum, if there are several."""
    used = [name for name in model.columns if name in data.columns]
    by = list(dict.fromkeys(filter(None, [model.by, data.schedule.sessions])))
    if not (by or used):
        return ONE_STRATUM, None
    strata, stratum = stratify(data.require_records(), by, used)
    if strata.has_individual_covariates and not conditional:
        varying = [name for name in used if name not in columns_of(model.by)]
        raise ModelError(
            "The full likelihood needs every individual's covariates, and "
            f"{listing(map(quote, varying))} is unknown for those never caught. Use the "
            "`conditional` likelihood; or, if it names groups, give it as `by`."
        )
    return strata, stratum


def _survey(model: Description, data: Data, strata: Strata) -> Survey:
    states = tuple(str(k + 1) for k in range(model.hidden)) if model.hidden else data.states
    check_shape(data.n_occasions, len(states))
    survey = Survey(
        data.n_occasions,
        states,
        data.unsampled,
        strata,
        data.columns,
        has_unknown=bool(data.unknown),
        steady_transients=bool(model.transients) and STEADY in (model.transients, model.entry),
        beta_law=model.heterogeneity == "beta",
        binned=data.schedule.binned and len(states) > 2,
    )
    if not model.is_open:
        return survey
    survey = replace(survey.opened(data.periods, data.intervals), moves_within=model.moves_within)
    if not (len(states) > 1 and len(set(data.intervals)) > 1 and model.moves_by_unit_of_time):
        return survey
    # Gaps that are far shorter than a unit say little about where an individual is after one.
    usual = float(np.median(data.intervals))
    return replace(survey, movement_unit=1.0 if usual >= 0.5 else usual)


def _given_first_captures(
    model: Description, data: Data, survey: Survey, stratum: Ints | None
) -> tuple[Survey, Ints | None]:
    survey = replace(survey, survival_only=True)
    if not (data.unknown or model.has_cohorts or NOT_SOUGHT in data.columns):
        return survey, stratum
    records = data.require_records()
    first = (records.codes > 0).argmax(axis=1)
    if data.unknown:
        is_unknown = records.codes[np.arange(len(first)), first] > len(data.states)
        survey = replace(survey, first_unknown=bool(is_unknown.any()))
    if not (model.has_cohorts or NOT_SOUGHT in data.columns):
        return survey, stratum
    marked = survey.period[first] if model.has_cohorts else None
    strata, stratum = in_cohorts(
        survey.strata, 0 * first if stratum is None else stratum, records, marked
    )
    return replace(survey, strata=strata), stratum


def strata_of_rows(matched: Match, data: Data) -> Ints | None:
    """Return each row's stratum. `data` are the match's, with their histories."""
    strata, stratum = _strata(matched.model, data, True)
    if not matched.model.survival_only:
        return stratum
    survey = _survey(matched.model, data, strata)
    return _given_first_captures(matched.model, data, survey, stratum)[1]


def _has_too_many_strata_to_count(survey: Survey) -> bool:
    seen = survey.by_covariates.strata
    if seen.has_individual_covariates and len(seen) > FEW_STRATA:
        return True
    if survey.strata.has_individual_covariates and not survey.survival_only:
        return False
    entries_of_each = (survey.n_occasions * len(survey.states)) ** 2
    return len(survey.strata) > max(LARGEST_COUNTS / entries_of_each, 1)


def _family(
    model: Description, data: Data, survey: Survey, stratum: Ints | None, threads: int | None
) -> Family:
    n_states = len(survey.states)
    counts, histories, differing = OF_THE_MARKED if model.survival_only else OF_EVERYONE
    is_hidden = model.hides_more or model.has_classes
    if not (data.unknown or is_hidden or _has_too_many_strata_to_count(survey)):
        if stratum is None:
            return counts.of(counted(data, threads).require_statistics())
        records = data.require_records()
        return counts.by_table(records.codes, records.freq, stratum, n_states)
    records = data.require_records()
    codes = records.codes
    if model.hidden:  # every capture is of an unknown state
        codes = (codes > 0) * np.uint8(n_states + 1)
    table = np.zeros(len(codes), dtype=np.int64) if stratum is None else stratum
    family = differing if model.has_classes and cannot_underflow(codes) else histories
    return family.of(codes, records.freq, table, len(survey.strata), n_states)
