"""How an open model fails, by the directional tests, and the model that would allow for it.

A test counts against a model only if that model implies the test's hypothesis. Capture that differs
by state, for one, looks like a trap response to a test that ignores states.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from .._data.data import Data
from .._errors import ModelError
from .._inference.goodness.directional import DirectionalTest, directional_tests
from .._inference.solution import Solution
from .._model.description import STEADY, Description
from .._model.formulas.model_matrix import MARKED, STATE, with_term
from .._model.strata import stratify
from .estimate.candidates import NORMAL

TRANSIENTS, TRAP_RESPONSE, MEMORY = "transients", "trap-response", "memory"
DIRECTIONAL_LEVEL = 0.01  # of each: three are asked, beside the check's other questions
MOST_STRATA = 24


@dataclass(frozen=True)
class Failure:
    test: str
    found: DirectionalTest
    remedy: Description | None  # the same model, with what it lacks


def tests_for(fit: Solution, data: Data) -> Mapping[str, DirectionalTest]:
    """Return the directional tests, summed over the model's strata, within each of which it takes
    all to be alike."""
    analysis = fit.analysis
    data = analysis.data if analysis.data.has_rows else data
    strata = analysis.design.survey.by_covariates.strata
    if len(strata) > MOST_STRATA:
        raise ModelError("The tests take individuals to be alike, and here covariates differ.")
    stratum = None
    if len(strata) > 1:
        stratum = stratify(data.require_records(), [], list(strata.cells))[1]
    return directional_tests(
        data.without_states() if analysis.matched.drops_states else data, stratum
    )


def failures_of(fit: Solution, tests: Mapping[str, DirectionalTest]) -> dict[str, Failure]:
    model, design = fit.analysis.model, fit.analysis.design
    if model.has_classes or model.hides_more:  # any of the tests may then fail
        return {}
    has_states = len(fit.states) > 1
    differs_by_state = any(design.positions[name].shape[STATE] > 1 for name in ("p", "phi"))
    is_by_mark = {name: design.positions[name].shape[MARKED] > 1 for name in design.positions}
    is_by_mark["p"] &= model.survival_only  # a response to the first capture is the same for all
    failures = {}

    name = "3G.SR" if has_states else "3.SR"
    if (
        not any(is_by_mark.values())
        and tests[name].p_value < DIRECTIONAL_LEVEL
        and tests[name].direction > 0
    ):
        term = "first" if model.survival_only else "I(age == 0)"
        changes = {"entry": "~ time"} if model.entry == STEADY else {}
        remedy: Description | None = model.changed(
            phi=with_term(model.phi, term), name=None, **changes
        )
        failures[TRANSIENTS] = Failure(name, tests[name], remedy)

    is_alike = not (differs_by_state or is_by_mark["p"] or model.away == "markov")
    if is_alike and tests["2.CT"].p_value < DIRECTIONAL_LEVEL:
        is_happy = tests["2.CT"].direction > 0
        remedy = model.changed(heterogeneity=NORMAL, name=None) if is_happy else None
        failures[TRAP_RESPONSE] = Failure("2.CT", tests["2.CT"], remedy)

    moves_once = not model.moves_within or max(design.survey.periods) == 1
    if moves_once and not any(is_by_mark.values()) and tests["WBWA"].p_value < DIRECTIONAL_LEVEL:
        failures[MEMORY] = Failure("WBWA", tests["WBWA"], None)
    return failures
