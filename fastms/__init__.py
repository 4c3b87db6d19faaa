"""The size of a closed population, from multi-state capture-recapture histories."""

from ._data.counts import Counts
from ._data.histories import Histories, read
from ._data.sources import count
from ._errors import InputError, ModelError
from ._inference.comparison import Comparison, compare
from ._inference.estimates import Estimate
from ._inference.fit import Fit
from ._inference.fitting import fit
from ._models.likelihood import Likelihood, loglik
from ._models.model import Model
from ._models.natural import recursions
from ._studies.scenario import Scenario
from ._studies.simulation import example, simulate
from ._studies.study import study
from ._studies.summaries import Study
from ._version import __version__

__all__ = [
    "Comparison",
    "Counts",
    "Estimate",
    "Fit",
    "Histories",
    "InputError",
    "Likelihood",
    "Model",
    "ModelError",
    "Scenario",
    "Study",
    "__version__",
    "compare",
    "count",
    "example",
    "fit",
    "loglik",
    "read",
    "recursions",
    "simulate",
    "study",
]
