"""The size of a population, from multi-state capture-recapture histories."""

from ._api.backend.likelihood import Likelihood
from ._api.classical import classical
from ._api.comparison import compare, models
from ._api.data import Counts, Histories, count, read
from ._api.each import Answers, Fits, estimate_each, fit_each
from ._api.estimate import Answer, estimate
from ._api.estimates import Estimates
from ._api.fit import fit
from ._api.interactions import InteractionSearch, search_interactions
from ._api.loglik import loglik, recursions
from ._api.results import Comparison, Fit
from ._api.simulate import example, simulate
from ._api.study import Study, study
from ._api.survival_tests import survival_tests
from ._errors import InputError, ModelError
from ._inference.standard_errors import Estimate
from ._model.description import Model
from ._simulation.scenario import Scenario
from ._version import __version__

__all__ = [
    "Answer",
    "Answers",
    "Comparison",
    "Counts",
    "Estimate",
    "Estimates",
    "Fit",
    "Fits",
    "Histories",
    "InputError",
    "InteractionSearch",
    "Likelihood",
    "Model",
    "ModelError",
    "Scenario",
    "Study",
    "__version__",
    "classical",
    "compare",
    "count",
    "estimate",
    "estimate_each",
    "example",
    "fit",
    "fit_each",
    "loglik",
    "models",
    "read",
    "recursions",
    "search_interactions",
    "simulate",
    "study",
    "survival_tests",
]
