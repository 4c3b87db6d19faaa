"""Setting a model against the data: what it needs, and whether they hold that."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._data.changing import is_changing, with_series
from .._data.columns import columns_of
from .._data.data import Data
from .._data.gaps import LONG_PAUSE, between_pauses
from .._data.groups import FOR_LIFE, on_their_own_dates, ready_for
from .._data.needs import Needs
from .._data.periods import PERIOD, by_period, some_histories
from .._data.records import NOT_SOUGHT, UNEVEN_DOTS, Records
from .._data.schedule import HISTORIES, REMOVALS
from .._errors import ModelError, quote, setting
from .._frozen import Bools
from .._limits import MOST_LISTS
from .description import AR1, DEFAULT, Description, Mixture
from .formulas.model_matrix import terms_of
from .parameters.declarations import GAPS, OCCASIONS, STEPS
from .specification import named

HALF_A_YEAR = 183  # days
_ONE_CLASS = replace(named("M0"), mixture=Mixture(1))


@dataclass(frozen=True, eq=False)
class Match:
    """A model resolved against the data, and the data as it sees them."""

    model: Description
    read: Data
    data: Data  # the same, unless it is split by period
    stays_unasked: bool = False  # no model was named and nobody was seen to move, so nobody does

    @property
    def is_by_period(self) -> bool:
        return self.read is not self.data

    @property
    def drops_states(self) -> bool:
        has_states = len(self.data.states) > 1 or self.data.unknown is not None
        return has_states and self.model.ignores_states


def needs_of(models: Iterable[Description]) -> Needs:
    models = list(models)
    groupings = {model.by for model in models}
    return Needs(
        by=groupings.pop() if len(groupings) == 1 else None,
        histories=any(model.needs_histories for model in models),
        columns=tuple(name for model in models for name in (*model.columns, *columns_of(model.by))),
        histories_if_cheap=any(model.mixture and model.has_chain for model in models),
        survival_only=any(model.survival_only for model in models),
    )


def needs_of_candidates(asked: Description, source: object) -> Needs:
    """`estimate` wants the histories if it can have them, and a pipe can be read only once."""
    needs = needs_of([asked])
    is_piped = isinstance(source, str) and source == "-"
    return replace(needs, histories=needs.histories or is_piped, histories_if_cheap=True)


def splits_by_period(model: Description, periods: tuple[int, ...] | None) -> bool:
    """A closed model takes each period for a population of its own."""
    return not model.is_open and periods is not None and len(periods) > 1 and max(periods) > 1


def has_several_populations(model: Description, data: Data) -> bool:
    return bool(data.schedule.sessions) or splits_by_period(model, data.periods)


def is_unnamed(model: Description) -> bool:
    """Say whether the user left the model to fastms. Groups are no choice of model."""
    return model == DEFAULT or (model.name is None and replace(model, by=None) == DEFAULT)


def anyone_moves(data: Data) -> bool:
    """Say whether anyone was caught in two states."""
    if (records := data.records) is None:
        pairs = data.statistics.n.sum(axis=(0, 1)) if data.statistics else np.zeros((1, 1))
        return bool(pairs.sum() > pairs.trace())
    known = records.codes * (records.codes <= len(data.states))
    return bool(((known > 0) & (known != known.max(axis=1, keepdims=True))).any())


def is_long(data: Data) -> bool:
    """Say whether some population's dates span too long for it to be taken for closed."""
    if data.periods or not data.schedule.ordered or not (gaps := data.days_between):
        return False
    if not data.schedule.sessions and max(gaps) >= LONG_PAUSE and len(between_pauses(gaps)) > 1:
        return True
    days = np.cumsum([0, *gaps])
    skipped = [occasions for _, occasions in data.schedule.skipped] or [()]
    return any(np.ptp(np.delete(days, [t - 1 for t in x])) > HALF_A_YEAR for x in skipped)


def require_closed_dates(data: Data, insisting: str, by: str | None = None) -> None:
    """Refuse dates that span too long. `insisting` is the setting by which a user takes the
    population for closed all the same."""
    if by is not None and data.has_rows:
        data = Data.of_records(on_their_own_dates(data.require_records(), by))
    if is_long(data):
        labels = data.occasion_labels
        raise ModelError(
            f"The occasions run from {labels[0]} to {labels[-1]}, which is too long to take the "
            "population for closed unasked. Use `fastms estimate`, which allows for arrivals and "
            "departures; or say which occasions belong together, with `period` or `periods`. If "
            f"nobody arrived or left, give {insisting}."
        )


def _is_constant(model: Description) -> bool:
    """Say whether it is M0, under any name."""
    rest = replace(model, p=None, name=None, stateless=False)
    return rest == DEFAULT and not terms_of(model.p or "")


def _leaves_states_to_default(model: Description) -> bool:
    is_plain = (model.p, model.psi, model.movement, model.moves) == (None, None, None, "all")
    return is_plain and not (model.dwell or model.misread or model.ignores_states)


def _resolved(model: Description, data: Data) -> Description:
    """This alone chooses between a mixture's two forms."""
    if model.mixture:
        is_beyond_frequencies = data.n_lost or has_several_populations(model, data)
        if is_beyond_frequencies and data.has_rows and model.has_chain:
            return model.changed()
    elif data.is_frequencies and _is_constant(model):
        return replace(_ONE_CLASS, name=model.name or _ONE_CLASS.name)
    elif data.schedule.binned and _leaves_states_to_default(model):
        return model.changed(p="~ value", movement=AR1)  # they follow the value, not the bin
    return model


def _not_for_open(model: Description, data: Data) -> str | None:
    schedule = data.schedule
    if schedule.holds != HISTORIES or data.is_frequencies:
        return f"An open model needs to know when each individual was caught, and {model} is one."
    if not schedule.ordered:
        return f"The occasions have no order, which {model} needs for survival and entry."
    if schedule.sessions:
        return (
            f"Each {quote(schedule.sessions)} had its own occasions, but an open model needs one "
            "timeline. If they are sessions of one population, give that column as `period`; "
            "otherwise fit one at a time, with `where`."
        )
    if model.away and max(data.periods or [1]) == 1:
        return (
            "Being `away` can be told from being missed only with several occasions in a period. "
            "Give `period` or `periods`."
        )
    return None


def _not_for_mixture(model: Description, law: Mixture, data: Data) -> str | None:
    if law.timed and data.is_frequencies:
        return f"Capture frequencies do not say when each was caught, which {model} needs."
    if has_several_populations(model, data):
        return (
            f"{model} cannot give each {quote(data.schedule.sessions or PERIOD)} its own N. Give "
            "the histories, with Mh(2), Mh(ln) or the like, and any groups as `by`."
        )
    return None


def not_lists(data: Data) -> str | None:
    """Return why the data make no table of overlaps, if they do not."""
    if data.schedule.holds != HISTORIES or data.is_frequencies:
        return "Interactions need to know which lists each individual is on."
    if data.n_occasions > MOST_LISTS:
        return (
            f"There are {data.n_occasions} lists; with interactions the limit is {MOST_LISTS}. "
            "Merge the smallest."
        )
    if data.n_lost or has_several_populations(DEFAULT, data):
        return "Interactions are between lists of one population, without losses or periods."
    return None


def _not_for_closed(model: Description, data: Data) -> str | None:
    schedule, terms = data.schedule, terms_of(model.p or "")
    has_states = model.hidden or (len(data.states) > 1 and not model.stateless)
    if not schedule.ordered and has_states and model.moves != "none":
        return (
            f"The occasions have no order, which {model} needs for movement between states; give "
            '`moves` "none".'
        )
    if not schedule.ordered and ("behaviour" in terms or "trend" in terms):
        return f"The occasions have no order, which {model} needs for a behaviour or trend term."
    if schedule.sessions not in (None, model.by, *columns_of(model.by), PERIOD):
        return (
            f"Each {quote(schedule.sessions)} had its own occasions, so give `by` "
            f"{quote(schedule.sessions)}, with the histories and not their counts."
        )
    return None


def unsuitable(model: Description, data: Data) -> str | None:
    """Return why the model does not apply to this kind of study, if it does not."""
    model = _resolved(model, data)
    if NOT_SOUGHT in data.columns and not model.survival_only:
        return f"Some individuals have a '.' where others do not. {UNEVEN_DOTS}"
    differ, terms = model.is_latent or model.heterogeneity, terms_of(model.p or "")
    if data.is_catches and differ:
        return f"A table of catches does not say how often each was caught, which {model} needs."
    if data.schedule.holds == REMOVALS and (differ or "time" in terms or "behaviour" in terms):
        return (
            f"Removals have no recaptures, so they cannot determine {model}. M0 is the removal "
            "model."
        )
    if model.interactions is not None:
        return not_lists(data)
    if model.mixture:
        return _not_for_mixture(model, model.mixture, data)
    return _not_for_open(model, data) if model.is_open else _not_for_closed(model, data)


def _lacking(model: Description, data: Data) -> str | None:
    """Return what a suitable model needs that has been summarised away."""
    if model.mixture and data.n_lost:
        return (
            f"{model} works from capture frequencies, which cannot allow for losses on "
            "capture. Give the histories, with Mh(2), Mh(ln) or the like."
        )
    if model.mixture:
        return None
    if data.is_frequencies:
        return f"Capture frequencies are enough only for M0 and the mixtures, not for {model}."
    has_rows = data.has_rows or splits_by_period(model, data.periods)
    # Distinct histories are kept for their unknown states, and without states they are counted.
    becomes_counts = not has_rows and model.ignores_states
    if (data.statistics or becomes_counts) and (model.is_beyond_statistics or model.by is not None):
        return f"The model {model} needs the histories themselves, not their counts."
    if model.has_cohorts and data.records is None:
        return "Counts do not say when each individual was marked. Give the histories themselves."
    if (model.by is not None or data.schedule.sessions) and not has_rows:
        return "Counts keep no groups. Give the histories themselves."
    return None


def _where_read(model: Description, records: Records, name: str) -> Bools:
    """Return (rows, T): the occasions on which the likelihood reads an individual's covariate."""
    seen, periods = records.codes > 0, records.schedule.periods
    t, first, last = np.arange(seen.shape[1]), np.array([[-1]]), np.array([[seen.shape[1] - 1]])
    if model.survival_only:  # from its first capture until any loss
        first = seen.argmax(axis=1)[:, None]
        last = last - (seen[:, ::-1].argmax(axis=1) * (records.freq < 0))[:, None]
    on_steps = (first <= t) & (t < last)
    by_axis = {
        OCCASIONS: (first < t) & (t <= last) & ~np.isin(t + 1, records.unsampled),
        STEPS: on_steps,
        GAPS: on_steps & np.isin(t + 1, np.cumsum(periods) if periods else t + 1),
    }
    is_read = np.zeros(seen.shape, bool)
    for parameter, formula in model.formulas.items():
        if name in terms_of(formula or ""):
            if not parameter.axes or splits_by_period(model, periods):
                raise ModelError(f"{quote(name)} changes, so {parameter.name} cannot take it here.")
            is_read |= by_axis[parameter.axes[0]]
    return is_read


def _ready(model: Description, records: Records) -> Records:
    grouping = columns_of(model.by)
    for name in model.columns:
        is_a_slip = name in records.varying and FOR_LIFE.search(name)
        if is_changing(records, name) and not (name in grouping or is_a_slip):
            records = with_series(records, name, _where_read(model, records, name))
    records = ready_for(records, [*grouping, *model.columns], model.by, model.survival_only)
    return on_their_own_dates(records, model.by) if model.by else records


def match(model: Description, data: Data) -> Match:
    """Set the model against the data, or raise a ModelError that says why the data cannot serve the
    model."""
    was_unnamed, model = is_unnamed(model), _resolved(model, data)
    if data.has_rows and (model.by or model.columns):
        data = Data.of_records(_ready(model, data.require_records()))
    seen, has_states = data, len(data.states) > 1
    if splits_by_period(model, data.periods):
        seen = Data.of_records(by_period(data.records or some_histories(data)))
    if was_unnamed:
        require_closed_dates(data, setting("model", "Mh" if has_states else "M0"))
    if stays := was_unnamed and has_states and is_unnamed(model) and not anyone_moves(seen):
        model = model.changed(moves="none")
    if why := unsuitable(model, data) or _lacking(model, data):
        raise ModelError(why)
    return Match(model, data, seen, stays)
