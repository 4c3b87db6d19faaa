"""Reading and counting for one model: which family serves it, and that family's tables."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._counting.from_anything import count, count_files, is_path, read_columns, rereadable
from .._data.counts import Counts
from .._data.histories import Histories
from .._data.periods import PERIOD, by_period, some_histories
from .._errors import InputError, ModelError, listing, quote
from .._frozen import Ints
from .._limits import check_shape
from .._model.formulas import terms_of
from .._model.specification import DEFAULT, Mixture, Model
from .._model.strata import ONE_STRATUM, Strata, stratify
from .._model.suitability import unsuitable
from .._model.survey import Survey
from .._progress import Advance, no_progress
from .._reading.meaning.records import ready_for
from .._reading.options import parse_options
from .additive import Additive
from .differing import Differing
from .family import Family
from .frequencies import Frequencies
from .known_states import KnownStates
from .uncertain_states import MOST_UNSCALED, UncertainStates

FEW_STRATA = 8  # up to here, covariates still count better than they run forward
FEW_CAUGHT, SMALL_FILE = 20_000, 2**15  # histories this few cost little to keep
LARGEST_COUNTS = 5 * 10**7  # entries of n over all strata


@dataclass(frozen=True, eq=False)
class Sample:
    """The data as one model sees them."""

    model: Model | Mixture
    read: Histories | Counts
    data: Histories | Counts  # the same, unless it is split by period
    drops_states: bool
    survey: Survey
    family: Family


def needs_histories(model: Model | Mixture) -> bool:
    """Counts are not enough for it."""
    if isinstance(model, Mixture):
        return False
    return bool(model.by is not None or model._needs_forward or model._columns)


def splits_by_period(model: Model | Mixture, periods: tuple[int, ...] | None) -> bool:
    """A closed model takes each period for a population of its own."""
    is_open = isinstance(model, Model) and model._is_open
    return not is_open and len(periods or ()) > 1 and max(periods or [1]) > 1


def load(
    data: Any,
    models: Sequence[Model | Mixture],
    threads: int | None = None,
    progress: Advance = no_progress,
    /,
    **options: Any,
) -> Histories | Counts:
    """Any kind of data as `Counts`, or as `Histories` where the models need those."""
    in_periods = options.get("period") is not None or options.get("periods") is not None
    histories = in_periods or any(map(needs_histories, models))
    # Classes need the histories for losses on capture, and for the check of closure.
    perhaps = any(isinstance(x, Mixture) and not x.beta for x in models)
    if isinstance(data, Histories | Counts) and all(x is None for x in options.values()):
        keeps = histories or data.periods or data._schedule.sessions or perhaps
        keeps = keeps or (isinstance(data, Histories) and len(data.freq) <= FEW_CAUGHT)
        return data if keeps else count(data, threads=threads)
    if not histories and is_path(data) and rereadable(data) and os.path.getsize(data) < SMALL_FILE:
        with suppress(InputError):  # saved counts; or an error, which counting will meet too
            return read_columns(data, options, threads, ())
    if isinstance(data, Histories | Counts) or not histories:
        if is_path(data) and isinstance(options.get("freq"), str | None):
            counts = count_files([data], parse_options(options), threads, progress)
        else:
            counts = count(data, threads=threads, **options)
        if not (perhaps and (counts.n_lost or counts.n_caught <= FEW_CAUGHT) and rereadable(data)):
            return counts
        with suppress(InputError):  # saved counts, or several files
            return read_columns(data, options, threads, ())
        return counts
    chains = [model for model in models if isinstance(model, Model)]
    keep = [
        name
        for model in chains
        for name in (*model._columns, model.by)
        if name and (name != PERIOD or not in_periods)
    ]
    data = data.compute() if hasattr(data, "__dask_graph__") else data
    return read_columns(data, options, threads, keep)


def count_for(
    model: Model | Mixture, data: Histories | Counts, conditional: bool, threads: int | None
) -> Sample:
    beyond_counts = data.n_lost or splits_by_period(model, data.periods)
    if (
        isinstance(model, Mixture)
        and not model.beta
        and isinstance(data, Histories)
        and beyond_counts
    ):
        model = model.as_model()
    if isinstance(model, Model) and data._schedule.binned:
        model = model._for_bins()
    if isinstance(model, Model) and isinstance(data, Histories) and (model.by or model._columns):
        data = Histories._of(
            ready_for(data._records, [*filter(None, [model.by]), *model._columns], model.by)
        )
    if why := unsuitable(model, data):
        raise ModelError(why)
    read = data
    if isinstance(model, Model) and splits_by_period(model, data.periods):
        data = _split_by_period(model, data)
    has_states = len(data.states) > 1 or data.unknown is not None
    if data._frequencies_alone and isinstance(model, Model):
        if replace(model, p=None, name=None, stateless=False) != DEFAULT or terms_of(model.p or ""):
            raise ModelError(
                f"Capture frequencies are enough only for M0 and the mixtures, not for {model}."
            )
        model = Mixture("M0", 1)
    if isinstance(model, Mixture):
        return Sample(
            model, read, data, has_states, *_frequencies(model, count(data, threads=threads))
        )
    drops_states = has_states and bool(model.stateless or model.hidden)
    seen = data.without_states() if drops_states else data
    return Sample(model, read, data, drops_states, *_captures(model, seen, conditional, threads))


def _split_by_period(model: Model, data: Histories | Counts) -> Histories:
    if isinstance(data, Histories):
        return Histories._of(by_period(data._records))
    if not data._uncertain and needs_histories(replace(model, p=None, psi="~ 1", alpha="~ 1")):
        raise ModelError(f"The model {model} needs the histories themselves, not their counts.")
    records = data._uncertain or some_histories(data)
    return Histories._of(by_period(replace(records, schedule=data._schedule)))


def _frequencies(model: Mixture, counts: Counts) -> tuple[Survey, Family]:
    if counts.n_lost:
        raise ModelError(
            f"{model} works from capture frequencies, which cannot allow for losses on "
            "capture. Give the histories, with Mh(2), Mh(ln) or the like."
        )
    n_sampled = counts.n_occasions - len(counts.unsampled)
    classes = tuple(str(k + 1) for k in range(model.binomials)) + ("beta",) * model.beta
    if model.is_additive:
        f = np.array(counts.f[None], np.float64)
        even = np.full(counts.n_occasions, counts.n_captures / counts.n_occasions)
        by_time = np.array(
            [even if counts._frequencies_alone else counts.caught_by_occasion], float
        )
        survey = Survey(counts.n_occasions, classes, counts.unsampled)
        return survey, Additive(f, by_time, model.normal, model.timed)
    return Survey(n_sampled, classes), Frequencies(np.array(counts.f[None, :n_sampled], np.float64))


def _strata(
    model: Model, data: Histories | Counts, conditional: bool
) -> tuple[Strata, Ints | None]:
    used = [name for name in model._columns if name in getattr(data, "_column_names", ())]
    by = list(dict.fromkeys(filter(None, [model.by, data._schedule.sessions])))
    if not (by or used):
        return ONE_STRATUM, None
    if not isinstance(data, Histories):
        raise ModelError("Counts keep no groups. Give the histories themselves.")
    strata, stratum = stratify(data._records, by, used)
    if strata.has_individual_covariates and not conditional:
        varying = [name for name in used if name not in by]
        raise ModelError(
            "The full likelihood needs every individual's covariates, and "
            f"{listing(map(quote, varying))} is unknown for those never caught. Use the "
            "`conditional` likelihood; or, if it names groups, give it as `by`."
        )
    return strata, stratum


def _differ_in_known_states(model: Model, data: Histories | Counts) -> bool:
    """Whether, but for individual differences, z, n and v would be enough."""
    hides_more = data.unknown or replace(model, heterogeneity=None)._needs_forward
    return bool(model.heterogeneity) and not hides_more and data.n_occasions <= MOST_UNSCALED


def _captures(
    model: Model, data: Histories | Counts, conditional: bool, threads: int | None
) -> tuple[Survey, Family]:
    records = data._records if isinstance(data, Histories) else data._uncertain
    if records is None and (model._needs_forward or model.by is not None):
        raise ModelError(f"The model {model} needs the histories themselves, not their counts.")
    if model.misread and len(data.states) == 1:
        raise ModelError("With one state there is nothing to misread.")
    strata, stratum = _strata(model, data, conditional)
    states = tuple(str(k + 1) for k in range(model.hidden)) if model.hidden else data.states
    check_shape(data.n_occasions, len(states))
    room = max(LARGEST_COUNTS / (data.n_occasions * len(states)) ** 2, 1)
    many_strata = len(strata) > (FEW_STRATA if strata.has_individual_covariates else room)
    columns = tuple(getattr(data, "_column_names", ()))
    survey = Survey(data.n_occasions, states, data.unsampled, strata, columns, bool(data.unknown))
    survey = replace(survey, binned=data._schedule.binned and len(states) > 2)
    if model._is_open:
        survey = replace(
            survey.opened(data.periods, data.intervals), moves_within=model.moves_within
        )
    if records is not None and (data.unknown or model._needs_forward or many_strata):
        codes = (records.codes > 0) * np.uint8(len(states) + 1) if model.hidden else records.codes
        table = np.zeros(len(codes), dtype=np.int64) if stratum is None else stratum
        family = Differing if _differ_in_known_states(model, data) else UncertainStates
        return survey, family.of(codes, records.freq, table, len(strata), len(states))
    if records is None or stratum is None:
        return survey, KnownStates.of([count(data, threads=threads)])
    return survey, KnownStates.by_table(records.codes, records.freq, stratum, len(states))
