"""Which models the data cannot serve, and why."""

from .._data.captures import Captures
from .._data.histories import Histories
from .._errors import quote
from .._reading.meaning.schedule import CATCHES, HISTORIES, REMOVALS
from .formulas import terms_of
from .specification import Mixture, Model


def unsuitable(model: Model | Mixture, data: Captures) -> str | None:
    schedule = data._schedule
    latent = isinstance(model, Mixture) or model.hidden or model.heterogeneity
    terms = set() if isinstance(model, Mixture) else set(terms_of(model.p or ""))
    if schedule.holds == CATCHES and latent:
        return f"A table of catches does not say how often each was caught, which {model} needs."
    if schedule.holds == REMOVALS and (latent or terms & {"time", "behaviour"}):
        return (
            f"Removals have no recaptures, so they cannot determine {model}. M0 is the removal "
            "model."
        )
    if isinstance(model, Mixture):
        if model.timed and data._frequencies_alone:
            return f"Capture frequencies do not say when each was caught, which {model} needs."
        split = len(schedule.periods or ()) > 1 and max(schedule.periods or [1]) > 1
        if schedule.sessions or (split and (model.beta or not isinstance(data, Histories))):
            return (
                f"{model} cannot give each {quote(schedule.sessions or 'period')} its own N. Give "
                "the histories, with Mh(2), Mh(ln) or the like, and any groups as `by`."
            )
        return None
    if model._is_open:
        return _not_for_open(model, data)
    moves = model.moves != "none" and (
        model.hidden or (len(data.states) > 1 and not model.stateless)
    )
    if not schedule.ordered and (moves or terms & {"behaviour", "trend"}):
        need = (
            'movement between states; give `moves` "none"' if moves else "a behaviour or trend term"
        )
        return f"The occasions have no order, which {model} needs for {need}."
    if schedule.sessions and model.by != schedule.sessions and schedule.sessions != "period":
        return (
            f"Each {quote(schedule.sessions)} had its own occasions, so give `by` "
            f"{quote(schedule.sessions)}, with the histories and not their counts."
        )
    return None


def _not_for_open(model: Model, data: Captures) -> str | None:
    schedule = data._schedule
    if schedule.holds != HISTORIES or data._frequencies_alone:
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
