"""The model under which a scenario's data arise."""

import numpy as np

from .._model.description import AR1, EQUILIBRIUM, Description
from .._model.formulas.model_matrix import with_term
from .._model.specification import named
from .scenario import Truth


def _by_capture(truth: Truth) -> Description:
    """Return the named model with its effects on capture."""
    natural = truth.natural
    p = np.delete(natural["p"], [t - 1 for t in truth.scenario.unsampled], axis=0)
    effects = {"t": np.ptp(p, axis=0), "b": natural["c"] - natural["p"], "h": np.ptp(p, axis=1)}
    letters = "".join(letter for letter, size in effects.items() if size.any())
    return named(f"M{letters or 0}")


def _structured(model: Description, truth: Truth) -> Description:
    natural = truth.natural
    changes: dict[str, str] = {}
    if "correlation" in natural:
        changes |= {"movement": AR1, "p": (model.p or "").replace("state", "value")}
    elif "alpha" not in natural:
        changes["alpha"] = EQUILIBRIUM
    if "mean_dwell" in natural:
        changes["dwell"] = "negative-binomial" if "size" in natural else "poisson"
    if "sigma" in natural:
        changes["heterogeneity"] = "two-class" if "upper_class" in natural else "logit-normal"
    return model.changed(**changes, name=None) if changes else model


def _opened(model: Description, truth: Truth) -> Description:
    scenario, natural, survey = truth.scenario, truth.natural, truth.survey
    phi = natural["phi"].reshape(-1, *natural["phi"].shape[-2:])
    terms = [x for axis, x in enumerate(["C(age)", "time", "state"]) if np.ptp(phi, axis).any()]
    by_period = natural["p"][survey.period_starts][survey.period]
    if scenario.periods and np.array_equal(natural["p"], by_period):
        model = model.changed(p=(model.p or "").replace("time", "period"))
    return model.changed(
        name=None,
        transients="transients" in natural,
        phi=f"~ {' + '.join(terms) or 1}",
        entry="~ time" if np.ptp(natural["entry"][1:]) > 1e-12 else "~ 1",
        alpha="~ time" if np.ndim(np.asarray(scenario.alpha)) > 1 else model.alpha,
        away="markov" if "stay_away" in natural else "random" if "leave" in natural else None,
    )


def true_model(truth: Truth) -> Description:
    if truth.groups:
        first, *others = truth.groups.values()
        model = true_model(first).changed(name=None)
        differs = any((x.natural["p"] != first.natural["p"]).any() for x in others)
        return model.changed(p=with_term(model.capture(False), "group")) if differs else model
    if truth.scenario.interactions:
        return Description(interactions=",".join(truth.scenario.interactions))
    scenario, natural, n_states = truth.scenario, truth.natural, len(truth.labels)
    psi = natural.get("psi", np.zeros((1, 1, 1)))
    nobody_moves = np.allclose(psi, np.eye(n_states))
    plain = _by_capture(truth)
    is_normal = "sigma" in natural and not natural.keys() & {"phi", "upper_class"}
    if is_normal and n_states == 1 and plain.name in ("M0", "Mt"):
        return named("Mh(ln)" if plain.name == "M0" else "Mth(ln)")
    model = _structured(plain, truth)
    if "phi" in natural:
        model = _opened(model, truth)
    if scenario.hidden and n_states > 1:
        if nobody_moves and model.name == "Mth":
            return named(f"Mth({n_states})")
        if nobody_moves and model.name == "Mh":
            return named(f"Mh({n_states})" if n_states <= 3 else "Mh(be)")
        model = model.changed(hidden=n_states, moves="none" if nobody_moves else "all", name=None)
    if scenario.misread is not None and not scenario.hidden:
        model = model.changed(misread=True, name=None)
    if np.ptp(psi, axis=0).any():
        model = model.changed(psi="~ time", name=None)
    elif len(set(truth.survey.intervals)) > 1 and n_states > 1 and not model.movement:
        model = model.changed(psi="~ 1")  # a scenario's ψ is per gap
    return model
