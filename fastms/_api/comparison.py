"""`compare`: several models on one data set, ranked by AIC, and their average."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from .._analyses import comparing
from .._analyses.catalogue import stateless_models, to_compare
from .._analyses.ranking import checked_criterion
from .._data.counting import with_histories
from .._errors import ModelError
from .._inference.settings import Settings
from .._model.description import DEFAULT, Model
from .._model.matching import needs_of
from .._model.sets import combinations
from .._model.specification import parse_model
from .._reading.loading import load
from .results import Comparison, Fit
from .view import inner_of, unwrapped, view


def models(**arguments: Any) -> list[Model]:
    """Every combination of some arguments of `Model`. A list gives the alternatives for one.

    A list of columns for `by`, or of pairs for `moves` or `interactions`, is one value.
    """
    return [Model(**chosen) for chosen in combinations(arguments)]


def model_list(models: object) -> list[object]:
    if isinstance(models, str):
        return [name.strip() for name in models.split(",")]
    listed = list(models) if isinstance(models, Iterable) else [models]
    if not listed:
        raise ModelError("The list of models is empty.")
    return listed


def _of_fits(
    fits: Sequence[object], models: object, criterion: str, options: dict[str, object]
) -> Comparison:
    made = [inner_of(x) for x in fits if isinstance(x, Fit)]
    if len(made) < len(fits) or models is not None or options:
        raise ModelError("Give either a list of fits alone, or data and the models to fit to them.")
    return view(Comparison, comparing.of_fits(made, criterion))


def compare(
    data: object,
    models: Iterable[str | Model] | None = None,
    conditional: bool | None = None,
    interval: str | None = None,
    level: float = 0.95,
    starts: int | None = None,
    seed: int | None = 0,
    *,
    criterion: str = "aic",
    without_states: bool = False,
    threads: int | None = None,
    c_hat: float | str | None = None,
    **options: object,
) -> Comparison:
    """Fit several models, rank them, and average over them. See docs/comparing.md.

    By default the models are the eight from M0 to Mtbh, and Mh with one rate of movement or
    with none, and Mh, Mth and Mbh with individual differences; with one state, M0, Mt, Mb and the
    mixtures. `data` may instead be a list of fits to the same data.
    `without_states` adds those to
    multi-state data, in a block of their own. A model that fails is listed in `failures`.
    `criterion` is "aic" or "aicc". With `c_hat` those are QAIC and QAICc,
    and "gof" takes it from the most general model.
    The other arguments are as for `fit`.
    """
    criterion = checked_criterion(criterion)
    if isinstance(data, list | tuple) and any(isinstance(x, Fit) for x in data):
        return _of_fits(data, models, criterion, options)
    settings = Settings(conditional, interval, level, starts, seed, threads, c_hat)
    listed = [] if models is None else model_list(models)
    chosen = [parse_model(model, conditional) for model in listed]
    grouping = DEFAULT.grouped(options.pop("by", None))
    needs = needs_of([*(model for model, _ in chosen), grouping])
    if models is None:  # the usual ones may include mixtures
        needs = replace(needs, histories_if_cheap=True)
    loaded = load(unwrapped(data), needs, threads, **options)
    added = []
    if models is None:
        loaded = with_histories(loaded, threads)
        added = to_compare(loaded, {}, grouping.by, without_states)
    elif without_states and len(loaded.states) > 1:
        added = stateless_models()
    chosen += [(model, conditional) for model in added]
    return view(Comparison, comparing.compare(loaded, chosen, grouping.by, settings, criterion))
