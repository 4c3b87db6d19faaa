"""Which parameters a model has, and from which formulas: its `Design`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..._errors import ModelError, listing, quote
from ..._frozen import FrozenMap
from ..._limits import MOST_PARAMETERS
from ..description import AR1, DEFAULT, EQUILIBRIUM, STEADY, Description, Mixture
from ..formulas.model_matrix import STATE, Variable, terms_of
from ..parameters import declarations as declared
from ..parameters.constraints import (
    Pin,
    forbidden_moves,
    no_entry_unseen,
    no_moves_within,
    no_staying,
    parse_pin,
)
from ..parameters.declarations import (
    ALPHA,
    CLASS_P,
    DELTA,
    MISREAD,
    MOVEMENT,
    PHI,
    PSI,
    SIGMA,
    SPREAD,
    P,
    Parameter,
)
from ..structures.movement import has_equilibrium
from ..survey import Survey
from .design_matrix import Design
from .predictors import Predictor, build_predictor, constant_predictor, interaction_predictor
from .terms import Terms, variables_for

Needed = tuple[Parameter, ...]  # those that the family reads, whether or not the model has them


def _needs_alpha(model: Description, survey: Survey) -> bool:
    """Given each first capture, it serves only those that leave the state in doubt."""
    return not model.survival_only or bool(survey.first_unknown or model.hidden or model.misread)


def _formulas(model: Description, survey: Survey) -> dict[Parameter, str]:
    """Return the formulas of the parameters that the model estimates."""
    several, is_ar1 = len(survey.states) > 1, model.movement == AR1
    capture = model.capture(several)
    formulas = model.formulas | {P: capture}
    if not several and "state" in terms_of(capture) and not model.survival_only:
        raise ModelError(
            f"{model} lets capture depend on the state, but there is only one. For heterogeneity "
            "without states, use the mixture models: Mh(2), Mh(ln), Mh(be) or Mh(b-be)."
        )
    if not several and (model.dwell or model.movement):
        raise ModelError(f"{model} is a model of movement between states, but there is only one.")
    if is_ar1:
        survey.require_values()
    if survey.binned and model.delta == DEFAULT.delta:  # too many states for one each
        formulas[DELTA] = "~ 1"
    formulas |= dict.fromkeys((declared.MEAN_DWELL, declared.SIZE), "~ state")
    has = {
        PSI: not is_ar1,
        ALPHA: not is_ar1 and model.alpha != EQUILIBRIUM and _needs_alpha(model, survey),
        DELTA: survey.has_unknown,
        MISREAD: model.misread,
        declared.MEAN_DWELL: bool(model.dwell),
        declared.SIZE: model.dwell == "negative-binomial",
        **dict.fromkeys(declared.OF_AN_AR1, is_ar1),
        SIGMA: bool(model.heterogeneity),
        declared.UPPER_CLASS: model.heterogeneity == "two-class",
        PHI: model.is_open,
        declared.ENTRY: model.has_arrivals and model.entry != STEADY,
        declared.TRANSIENTS: bool(model.transients),
        declared.LEAVE: bool(model.away),
        declared.STAY_AWAY: model.away == "markov",
    }
    variants = {PHI: declared.PHI_BY_AGE} if model.has_ages else {}
    if MOVEMENT in formulas:
        variants[PSI], formulas[PSI] = MOVEMENT, formulas[MOVEMENT]
    if model.has_arrivals and set(terms_of(formulas[ALPHA] or "")) - set(model.columns):
        variants[ALPHA] = declared.ALPHA_BY_PERIOD
    if model.survival_only:
        variants |= {x: declared.OF_THE_MARKED[variants.get(x, x)] for x in (P, PSI, PHI)}
    present = [x for x in declared.PARAMETERS if has.get(x, True)]
    present += [declared.GROUP_SIGMA] * model.has_group_effects
    return {variants.get(x, x): formulas.get(x) or "~ 1" for x in present}


def _require_equilibrium(design: Design, model: Description) -> None:
    psi = design.natural(np.random.default_rng(0).uniform(-0.1, 0.1, design.size))["psi"]
    psi = psi if model.moves_within else psi[:, design.survey.between]
    if not all(has_equilibrium(stratum[None]) for stratum in psi[:100]):
        why = (
            "movement changes with time" if np.ptp(psi, axis=1).any() else "some states are cut off"
        )
        raise ModelError(f"`alpha` cannot be the equilibrium: {why}, so there is no single one.")


@dataclass(frozen=True)
class _Recipe:
    """What one predictor depends on. The models of a set differ in a formula or two, and share
    the rest."""

    parameter: Parameter
    formula: str
    survey: Survey
    pins: tuple[Pin, ...]
    coefficients: Mapping[str, float]
    terms: Terms

    def built(self) -> Predictor:
        variables = variables_for(self.parameter, self.terms, self.survey)
        return build_predictor(
            self.parameter, self.formula, variables, self.survey, self.pins, self.coefficients
        )


_remembered_predictor = lru_cache(maxsize=256)(_Recipe.built)


def _is_small(survey: Survey) -> bool:
    """Say whether its designs take little enough memory to be kept."""
    return len(survey.strata) * survey.n_occasions * len(survey.states) ** 2 <= 5000


def _chain_design(model: Description, whole: Survey, needed: Needed) -> Design:
    survey = whole.by_covariates
    formulas = _formulas(model, survey)
    pins: dict[Parameter, list[Pin]] = {parameter: [] for parameter in formulas}
    coefficients = {}
    fixed = dict(model.fixed or {})
    dependence = [interaction_predictor(survey.overlaps, fixed)] if survey.overlaps else []
    for key, value in fixed.items():
        pin = parse_pin(key, value, formulas, survey)
        if pin:
            pins[pin[0]].append(pin[1])
        else:
            coefficients[declared.BEHAVIOUR if key == "beta" else key] = value

    for x in [x for x in pins if x.name == PSI.name]:  # the user's pins override only `moves`
        pins[x] = forbidden_moves(model.moves, survey) + pins[x]
        pins[x] += [] if model.moves_within else no_moves_within(survey)
        pins[x] += no_staying(model.moves, survey) if model.dwell else []
    if {"time", "period"} & set(terms_of(formulas.get(declared.ENTRY, ""))):
        pins[declared.ENTRY][:0] = no_entry_unseen(survey)
    build = _remembered_predictor if _is_small(survey) else _Recipe.built
    seen = replace(survey, beta_law=False, steady_transients=False)  # by a formula
    shared = FrozenMap(coefficients), Terms.of(model)
    predictors = {
        x.name: build(_Recipe(x, formula, seen, tuple(pins[x]), *shared))
        for x, formula in formulas.items()
    }
    names = [name for predictor in predictors.values() for name in predictor.names]
    known = {name for x in predictors.values() if x.source for name in x.source.names}
    if strays := [name for name in coefficients if name not in known]:
        raise ModelError(
            f"`fixed` names {listing(map(quote, strays))}, which this model does not have. "
            'It takes probabilities such as "p[t=1]" or "psi[A->B]", and the coefficients '
            f"{listing(names)}."
        )
    if len(names) > MOST_PARAMETERS:
        raise ModelError(
            f"The model has {len(names):,} parameters; the limit is {MOST_PARAMETERS:,}. "
            'Simplify its formulas, or its movement, as with `movement` "~ 1".'
        )
    for x in needed:
        if x.neutral and x.name not in predictors:
            value = 0.0 if x is DELTA and model.hidden else x.neutral(len(survey.states))
            predictors[x.name] = constant_predictor(x, [value], survey)
    if not _needs_alpha(model, survey) and model.movement != AR1:
        predictors["alpha"] = constant_predictor(ALPHA, [1 / len(survey.states)], survey)
    if model.has_group_effects:
        dependence.append(predictors[declared.GROUP_SIGMA.name])
    ordered = [predictors[x.name] for x in declared.PARAMETERS if x.name in predictors]
    design = Design(ordered + dependence, whole)
    if model.entry == STEADY and (model.has_ages or design.positions["phi"].shape[STATE] > 1):
        raise ModelError(
            f'`entry` can be "{STEADY}" only if survival is alike in all states and ages.'
        )
    if model.alpha == EQUILIBRIUM and model.movement != AR1 and "alpha" not in predictors:
        _require_equilibrium(design, model)
    return design


_remembered_chain_design = lru_cache(maxsize=256)(_chain_design)


@lru_cache(maxsize=32)
def _mixture_design(mixture: Mixture, survey: Survey) -> Design:
    states = survey.states
    variables = {"state": Variable(STATE, np.arange(len(states)), states, built_in=True)}
    if mixture.is_additive:
        variables["time"] = variables_for(P, Terms.of(DEFAULT), survey)["time"]
        terms = ["time"] if mixture.timed else []
        if len(states) > 1:
            terms.append("state")
        fixed = [] if mixture.normal else [Pin((None,) * 4 + ([0],), 0.0, False)]
        predictors = [
            build_predictor(P, f"~ {' + '.join(terms) or 1}", variables, survey),
            build_predictor(ALPHA, "~ 1", {}, survey),
            build_predictor(SIGMA, "~ 1", {}, survey, fixed),
        ]
        return Design(predictors, survey)
    binomial = Pin((None, None, None, list(range(mixture.binomials)), [0]), 0.0, False)
    predictors = [
        build_predictor(CLASS_P, "~ state" if len(states) > 1 else "~ 1", variables, survey),
        build_predictor(SPREAD, "~ 1", {}, survey, [binomial] if mixture.binomials else []),
        build_predictor(ALPHA, "~ 1", {}, survey),
    ]
    return Design(predictors, survey)


def design_for(model: Description, survey: Survey, needed: Needed) -> Design:
    if model.mixture:
        return _mixture_design(model.mixture, survey)
    build = _remembered_chain_design if _is_small(survey) else _chain_design
    return build(model, survey, needed)
