"""`study`: how well models would do in a given scenario."""

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING

from .._analyses.bias_and_coverage import GridPoint, Summaries, Summary, summarised
from .._errors import ModelError, import_extra, listing, quote
from .._files import FilePath, Json, csv_text, write_atomically
from .._frozen import Floats
from .._inference.settings import Settings, checked_replicates, checked_seed
from .._model.description import Model
from .._model.parameters.declarations import ARRAYS
from .._model.specification import parse_model
from .._progress import progress_bar
from .._rendering.blocks import Block
from .._rendering.output import plain_data
from .._rendering.pages import study_pages
from .._rendering.plots import summary_plots
from .._simulation.replicates import THE_ANSWER, plan_chunks, run_chunk
from .._simulation.scenario import Scenario, as_scenario, size_of, truth_of
from .._simulation.true_model import true_model
from .._threads import map_in_order, map_likelihoods
from .comparison import model_list
from .view import Displayed, Shown, unwrapped, view

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

GRID_SETTINGS = ("N", "occasions", *ARRAYS, "beta")
IN_FLIGHT = 1000  # chunks handed to an executor at a time


class Study(Displayed[Summaries]):
    """Iterates over summaries: one for each point of the grid, model and quantity."""

    settings = Shown[tuple[Mapping[str, object], ...]]("The grid's points; one empty without one.")
    models = Shown[tuple[str, ...]]("The models' labels.")
    errors = Shown[Mapping[str, str]]("For each model with failures, why its first one failed.")

    def __iter__(self) -> Iterator[Summary]:
        """The summaries."""
        return iter(self._inner)

    def summary(self, model: object = None, quantity: str = "N", setting: int = 0) -> Summary:
        """One row. `setting` is a position in `settings`; the default model is the first."""
        return self._inner.summary(model, quantity, setting)

    def estimates(self, model: object = None, quantity: str = "N", setting: int = 0) -> Floats:
        """Every replicate's estimate: nan where the fit failed, inf where N is unbounded."""
        return self._inner.estimates(model, quantity, setting)

    def to_dict(self) -> Json:
        """Plain data for strict JSON."""
        return plain_data.of_study(self._inner)

    def to_frame(self) -> "DataFrame":
        """A pandas frame with a row for each summary."""
        return import_extra("pandas", "formula").DataFrame(plain_data.study_rows(self._inner))

    def to_csv(self, path: FilePath) -> None:
        """Write a row for each summary."""
        rows = plain_data.study_rows(self._inner)
        write_atomically(path, csv_text(list(rows[0]), (row.values() for row in rows)))

    def plot(self, quantity: str = "N", ax: "Axes | None" = None) -> "Axes":
        """Box plots of the estimates, by model and setting."""
        return summary_plots.boxes(self._inner, quantity, ax)

    def _blocks(self) -> Iterator[Block]:
        return study_pages.study_blocks(self._inner)


def _grid_points(scenario: Scenario, grid: object) -> list[tuple[dict[str, object], Scenario]]:
    if not isinstance(grid, Mapping):
        raise ModelError('`grid` maps settings to lists, such as {"occasions": [4, 6, 8]}.')
    axes = {}
    for name, values in grid.items():
        if name not in GRID_SETTINGS:
            raise ModelError(f"A grid runs over {listing(GRID_SETTINGS, 40)}, not {quote(name)}.")
        axes[name] = list(values) if isinstance(values, Iterable) else [values]
        if not axes[name]:
            raise ModelError(f"The grid has no values for {name}.")
    points = [
        replace(scenario, **dict(zip(axes, values, strict=True)))
        for values in product(*axes.values())
    ]
    return [({name: getattr(point, name) for name in axes}, point) for point in points]


def study(
    scenario: object,
    models: Iterable[str | Model] | None = None,
    replicates: int = 1000,
    seed: int | None = 1,
    executor: Executor | None = None,
    *,
    grid: Mapping[str, Iterable[object]] | None = None,
    interval: str | None = None,
    level: float = 0.95,
    starts: int | None = None,
    progress: bool = True,
    threads: int | None = None,
) -> Study:
    """Simulate data sets, fit each model to them, and summarise the estimates.

    Parameters
    ----------
    scenario : a `Scenario`, a dict of its arguments, a TOML file, a `Fit`, or one of the paper's:
        "two-low", "two-high", "three-low" and "three-high"
    models : names or `Model`s; by default the true model
        A name may end in "-stateless", and then in "-conditional".
        "estimate" scores the one answer.
    executor : any `concurrent.futures.Executor`; the results equal the serial ones
    grid : settings to vary, such as {"N": [100, 200], "occasions": [4, 6]}
    interval : as for `fit`. "none" gives point estimates alone, without flags, many times faster.
    progress : show a bar, if standard error is a terminal
    """
    base, in_file = as_scenario(unwrapped(scenario))
    replicates = checked_replicates("replicates", replicates, 1)
    chosen = {}
    listed = in_file.get("models", [true_model(truth_of(base))]) if models is None else models
    for model in model_list(listed):
        parsed, conditional = (THE_ANSWER, None) if model == "estimate" else parse_model(model)
        settings = Settings(conditional, interval, level, starts, seed=0, threads=1)
        chosen[str(model)] = parsed, settings
    points = _grid_points(base, in_file.get("grid", {}) if grid is None else grid)
    chunks = plan_chunks([x for _, x in points], chosen, replicates, checked_seed(seed))
    if executor is not None:
        results = map_in_order(executor, run_chunk, chunks, IN_FLIGHT)
    else:  # fits with intervals spend their time in Python, where threads cannot help
        results = map_likelihoods(run_chunk, chunks, threads if interval == "none" else 1)
    by_point = [GridPoint(setting, size_of(point), []) for setting, point in points]
    with progress_bar("Simulating", progress) as advance:
        for done, (result, chunk) in enumerate(zip(results, chunks, strict=True)):
            by_point[chunk.stream[1]].chunks.append(result)
            advance((done + 1) / len(chunks))
    return view(Study, summarised(by_point))
