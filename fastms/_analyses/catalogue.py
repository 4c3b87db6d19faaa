"""The models that `compare` tries by default, and that a fit is checked against."""

from typing import Any

from .._data.data import Data
from .._errors import ModelError, setting
from .._likelihood.families.lists import tables_of
from .._likelihood.families.uncertain_states import MOST_UNSCALED
from .._model.description import AR1, Description
from .._model.formulas.model_matrix import terms_of, with_term
from .._model.matching import anyone_moves, not_lists, require_closed_dates, unsuitable
from .._model.specification import NAMED, STATELESS, named
from .lists.model_space import Space, search

MIXTURES = ("Mh(2)", "Mh(3)", "Mh(be)", "Mh(b-be)", "Mth(2)", "Mh(ln)", "Mth(ln)")
WITHOUT_STATES = ("M0", "Mt", "Mb", *MIXTURES)
MOST_STATES_DIFFERING = 8  # with more, a model of individual differences is slow
RECAPTURES_PER_STATE = 10
SEARCHED = 3  # the models with interactions, by BIC
ON_BINS = ("1", "value", "time", "time + value", "behaviour", "behaviour + value")


def stateless_models() -> list[Description]:
    return [named(name + STATELESS) for name in WITHOUT_STATES]


def can_tell_states_from_differences(data: Data) -> bool:
    """With fewer recaptures the likelihood of both is all plateaus, and slow to climb."""
    n_recaptures = data.n_captures - data.n_caught
    return data.n_sampled > 2 and n_recaptures >= RECAPTURES_PER_STATE * len(data.states)


def _can_differ_cheaply(data: Data) -> bool:
    is_small = len(data.states) <= MOST_STATES_DIFFERING and data.n_occasions <= MOST_UNSCALED
    return (
        data.has_rows and is_small and not data.unknown and can_tell_states_from_differences(data)
    )


def _differing(model: Description) -> Description:
    name = model.name and f"{model} sigma"
    return model.changed(heterogeneity="logit-normal", name=name)


def _with_states(data: Data, is_given_movement: bool) -> list[Description]:
    if data.schedule.binned:
        return [Description(p=f"~ {terms}", movement=AR1) for terms in ON_BINS]
    models = [named(name) for name in NAMED]
    if _can_differ_cheaply(data):
        models += [_differing(named(name)) for name in ("Mh", "Mth", "Mbh")]
    if is_given_movement or anyone_moves(data):
        return [*models, Description(p="~ state", movement="~ 1", name="Mh movement(~1)")]
    # Or else N could rest on moves that were never seen.
    return [model.changed(moves="none", name=f"{model} moves=none") for model in models]


def interacting(data: Data) -> list[Description]:
    """Return the leaders of a search among models of lists: by BIC, and the best by AIC."""
    if not_lists(data) or data.records is None:
        return []
    searched = search(Space.of(data.n_occasions), tables_of(data)[0], 1)
    chosen = [*searched.ranking()[:SEARCHED], *searched.ranking("aic")[:1]]
    sets = searched.space.interactions(searched.models[chosen], data.occasion_labels)
    return [Description(interactions=x) for x in dict.fromkeys(sets) if x]


def usual_models(
    data: Data, without_states: bool, by: str | None, is_given_movement: bool = False
) -> list[Description]:
    """Return those that the data can serve, not yet grouped `by`."""
    states_are_the_groups = by is not None and by == data.reading.get("state")
    if len(data.states) > 1 and not states_are_the_groups:
        models = _with_states(data, is_given_movement)
        if without_states or not data.schedule.ordered:
            models += stateless_models()
    else:
        names = ("M0", *MIXTURES) if data.is_frequencies else WITHOUT_STATES
        models = [named(name) for name in names]
    if not data.schedule.ordered:
        models += interacting(data)
    if by is not None:
        models = [model for model in models if model.has_chain]
    return [model for model in models if not unsuitable(model.grouped(by), data)] or models[:1]


def usual_open_models(model: Description, data: Data) -> list[Description]:
    """Return the same, with capture, survival or entry by period, or with individual
    differences."""
    has_states = len(data.states) > 1 and not model.stateless
    by_period = f"{model.p or ('~ state' if has_states else '~ 1')} + period"
    changes = [
        {"entry": "~ time"},
        {"phi": "~ time"},
        {"phi": "~ time", "entry": "~ time"},
        {"p": by_period},
    ]
    if _can_differ_cheaply(data) and not model.hidden:
        changes.insert(0, {"heterogeneity": "logit-normal"})
    return [model.changed(name=None, fixed=None, **change) for change in changes]


def usual_survival_models(model: Description, data: Data) -> list[Description]:
    """Return the same, with survival or capture by time, or with transients."""
    has_states = len(data.states) > 1 and not model.stateless
    p, phi = model.p or ("~ state" if has_states else "~ 1"), model.phi or "~ 1"
    if not has_states:
        p, phi = ("~ 1" if terms_of(x) == ["state"] else x for x in (p, phi))
    survivals = [phi, with_term(phi, "time"), *([with_term(phi, "first")] if data.records else [])]
    clock = "period" if data.periods else "time"
    return [
        model.changed(name=None, phi=x, p=y) for x in survivals for y in (p, with_term(p, clock))
    ]


def _suits(model: Description, changes: dict[str, Any]) -> bool:
    """Say whether one of the usual models is still worth trying, with these changes."""
    if "interactions" in changes:  # they take the place of differences and behaviour
        return not model.mixture and model.interactions is None and model.name in ("M0", "Mt")
    if model.interactions is not None:
        return changes.keys() <= {"by", "fixed"}
    if model.mixture:  # the logit-normal alone has an open form that is quick
        return changes.keys() <= ({"by", "phi", "entry"} if model.mixture.normal else {"by"})
    if model.heterogeneity and changes.keys() & {"heterogeneity", "misread", "dwell", "away"}:
        return False
    about_moves = changes.keys() & {"psi", "moves", "movement", "dwell"}
    return not (about_moves and (model.movement or model.moves != "all"))


def with_changes(model: Description, changes: dict[str, Any], is_named: bool = True) -> Description:
    """Change a model, and add the changes to its name."""
    if not changes:
        return model
    if model.p and "p" in changes:
        raise ModelError("A named model and --p both say how capture varies. Give one of them.")
    # `moves_within` is refused without the rest of an open model.
    alone = Description(**{k: x for k, x in changes.items() if k != "moves_within"})
    label = f"{model} {alone}".removesuffix(" default")
    if changes.get("moves_within") is False:
        label += " moves_within=False"
    return model.changed(**changes, name=label if is_named else None)


def to_compare(
    data: Data, changes: dict[str, Any], by: str | None, without_states: bool
) -> list[Description]:
    """Return the models that `compare` tries unasked. `changes` are to apply to every one."""
    if "survival_only" in changes:
        return usual_survival_models(Description(**changes), data)
    if "hidden" in changes:
        return [with_changes(named(name), changes) for name in NAMED]
    if not changes.keys() & {"phi", "entry", "away", "transients"}:
        require_closed_dates(data, setting("models", ["M0", "Mt", "Mb"]), by)
    about_moves = bool(changes.keys() & {"psi", "moves", "movement", "dwell"})
    usual = usual_models(data, without_states, by, about_moves)
    return [with_changes(model, changes) for model in usual if _suits(model, changes)]
