"""Sets of models: every combination of some choices, and what tells their members apart."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from itertools import product
from typing import Any

from .._errors import ModelError, listing
from .._limits import MOST_MODELS
from .description import AR1, DEFAULT, EQUILIBRIUM, STEADY, Description, Model
from .formulas.model_matrix import effects_of

FORMULAS = ("phi", "p", "entry", "psi", "movement", "alpha", "delta")  # as papers order them


def _alternatives(name: str, given: Any) -> Sequence[Any]:
    """A list gives alternatives, unless it is itself a value: the columns of `by`, or the pairs of
    `moves` or `interactions`."""

    def is_of_labels(x: object) -> bool:
        return isinstance(x, list | tuple) and bool(x) and all(isinstance(y, str | int) for y in x)

    if not isinstance(given, list | tuple) or (name == "by" and is_of_labels(given)):
        return [given]
    if not given:
        raise ModelError(f"The list for `{name}` is empty.")
    are_pairs = name in ("moves", "interactions") and all(map(is_of_labels, given))
    return [given] if are_pairs else given


def combinations(arguments: Mapping[str, Any]) -> list[dict[str, Any]]:
    known = [x.name for x in fields(Model)]
    if strays := [name for name in arguments if name not in known]:
        raise ModelError(f"A model has no `{strays[0]}`. It takes {listing(known, 30)}.")
    choices = [_alternatives(name, given) for name, given in arguments.items()]
    if (number := math.prod(map(len, choices))) > MOST_MODELS:
        raise ModelError(f"That makes {number:,} models; the limit is {MOST_MODELS:,}.")
    if number > 1 and arguments.get("name"):
        raise ModelError("The models of a set are told apart by their formulas, so give no `name`.")
    return [dict(zip(arguments, chosen, strict=True)) for chosen in product(*choices)]


def formulas_of(model: Description, has_states: bool) -> dict[str, str]:
    """Return those that it has, given or by default."""
    formulas = {name: getattr(model, name) for name in FORMULAS}
    formulas["p"] = model.capture(has_states and not model.ignores_states)
    formulas["phi"] = model.phi or ("~ 1" if model.is_open else None)
    formulas["entry"] = model.entry or ("~ 1" if model.has_arrivals else None)
    usual = {"alpha": DEFAULT.alpha, "delta": DEFAULT.delta}
    return {name: x for name, x in formulas.items() if x not in (None, usual.get(name))}


def differences(models: Sequence[Description], has_states: bool) -> dict[str, list[str]]:
    """Return a column for each parameter's formula, and one for whatever else differs."""
    rows = [formulas_of(model, has_states) for model in models]
    names = [name for name in FORMULAS if any(name in row for row in rows)]
    columns = {name: [row.get(name, "") for row in rows] for name in names}
    words = [model.settings_in_words for model in models]
    shared = set(words[0]).intersection(*words)
    others = [" ".join(x for x in own if x not in shared) for own in words]
    return columns | ({"other": others} if any(others) else {})


def term_weights(
    models: Sequence[Description], has_states: bool, weights: Sequence[float]
) -> dict[str, dict[str, float]]:
    """Return, by parameter, the summed weight of the models that have each term."""
    summed: dict[str, dict[str, float]] = {}
    for model, weight in zip(models, weights, strict=True):
        for name, formula in formulas_of(model, has_states).items():
            for term in [formula] if formula in (AR1, EQUILIBRIUM, STEADY) else effects_of(formula):
                own = summed.setdefault(name, {})
                own[term] = own.get(term, 0.0) + weight
    return {name: summed[name] for name in FORMULAS if name in summed}
