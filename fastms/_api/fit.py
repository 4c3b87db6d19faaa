"""`fit`: one model on one data set."""

from .._inference.fitting import prepare, solve
from .._inference.settings import Settings
from .._model.description import Model
from .._model.matching import needs_of
from .._model.specification import parse_model
from .._reading.loading import load
from .results import Fit
from .view import unwrapped, view


def fit(
    data: object,
    model: str | Model | None = None,
    conditional: bool | None = None,
    interval: str | None = None,
    level: float = 0.95,
    starts: int | None = None,
    seed: int | None = 0,
    *,
    threads: int | None = None,
    c_hat: float | str | None = None,
    **options: object,
) -> Fit:
    """Estimate the size of a population.

    Parameters
    ----------
    data : a path, strings, an integer array, a frame, `Histories` or `Counts`
        An array has a row for each individual: 0 is not caught, and 1 to R are the states.
    model : a name or a `Model`; by default "Mh", or "M0" with one state
        The default lets nobody move if nobody was seen to.
    conditional : condition on being caught, and estimate N by Horvitz–Thompson
        By default only past four groups. False gives MARK's likelihood, with an N for each of them.
    interval : "profile", "lognormal", "wald", "bootstrap" or "none"
        By default "profile", or "lognormal" under the conditional likelihood.
    level : of every interval
    starts : how many starting points to try; by default 4 to 200, as the likelihood needs
    seed : for the starts and the bootstrap
    threads : by default FASTMS_THREADS, or else every core
    c_hat : overdispersion, which multiplies every variance: a number, or "gof" for the fit's own
    **options : as for `read`

    Examples
    --------
    >>> round(fit(["110", "011", "100", "001", "010", "101"]).N.estimate, 1)
    6.7
    """
    chosen, conditional = parse_model(model, conditional)
    settings = Settings(conditional, interval, level, starts, seed, threads, c_hat)
    chosen = chosen.grouped(options.pop("by", None))
    loaded = load(unwrapped(data), needs_of([chosen]), threads, **options)
    return view(Fit, solve(prepare(loaded, chosen, settings), settings))
