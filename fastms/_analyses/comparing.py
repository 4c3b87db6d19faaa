"""Several models on one data set."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from .._data.combining import are_equal
from .._data.counting import captures_counted
from .._data.data import Data
from .._errors import ModelError
from .._inference.fitting import with_settings
from .._inference.settings import Settings
from .._inference.solution import Solution
from .._model.description import Description
from .many_models import fit_models
from .ranking import Compared, comparable_sets, ranked


def _overdispersed(fits: list[Solution], c_hat: float | str) -> list[Solution]:
    """One ĉ serves them all. "gof" takes it from the most general model that can be tested."""
    if c_hat == "gof":
        by_size = sorted(fits, key=lambda fit: -fit.n_params)
        c_hat = next((fit for fit in by_size if fit.goodness.test), by_size[0]).goodness.c_hat
    return [with_settings(fit, replace(fit.settings, c_hat=c_hat)) for fit in fits]


def compare(
    data: Data,
    models: Iterable[tuple[Description, bool | None]],
    by: str | None,
    settings: Settings,
    criterion: str,
) -> Compared:
    """Each model comes with whether its likelihood is conditional."""
    chosen = [
        (model, replace(settings, conditional=is_conditional, c_hat=None))
        for model, is_conditional in models
    ]
    found = fit_models(data, chosen, by)
    fits, failures = found.fits, found.failures
    if not fits:
        raise ModelError("No model could be fitted. " + " ".join(dict.fromkeys(failures.values())))
    if settings.c_hat is not None:
        fits = [x for alike in comparable_sets(fits) for x in _overdispersed(alike, settings.c_hat)]
    return ranked(fits, failures, criterion)


def of_fits(fits: Sequence[Solution], criterion: str) -> Compared:
    first, *others = (captures_counted(fit.analysis.read).without_states() for fit in fits)
    for fit, data in zip(fits[1:], others, strict=True):
        if not are_equal(first, data):
            raise ModelError(f"AIC ranks fits to the same data, and {fit.model} is of other data.")
    if len({(fit.settings.c_hat, fit.level) for fit in fits}) > 1:
        raise ModelError("To be compared, fits need the same `c_hat` and `level`.")
    return ranked(list(dict.fromkeys(fits)), {}, criterion)
