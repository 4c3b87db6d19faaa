"""The commands that simulate: simulate and study."""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from typing import Any

import click

from .._api import study as studies
from .._api.view import inner_of
from .._data.describing import in_brief
from .._data.writing import as_csv, as_inp
from .._errors import InputError, whole_number
from .._files import write_atomically
from .._inference.settings import checked_seed
from .._model.description import EQUILIBRIUM, Model
from .._model.parameters.declarations import PARAMETERS
from .._rendering.pages import study_pages
from .._simulation import populations
from .._simulation.scenario import AS_READ, as_scenario
from . import common_flags
from .common_flags import (
    Flags,
    assignments,
    check_output,
    emit,
    flag,
    numbers,
    say,
    show,
    show_json,
)
from .model_flags import split_models

_scenario_options = common_flags.options(
    click.argument("scenario", required=False),
    flag("--N N", "SIZE", "The population's size."),
    flag("--occasions -T", "T", "How many occasions."),
    *(
        flag(f"--{x.name.replace('_', '-')}", "VALUES", f"For {x.meaning}: {x.example}.")
        for x in PARAMETERS
    ),
    flag("--interactions", "LIST", "Odds ratios between lists, such as 1:2=2,2:3=0.5."),
    flag("--beta", "X", "logit c - logit p."),
    click.option("--hidden", is_flag=True, help="Record no states."),
    flag("--states", "A,B", "The states' labels."),
    flag("--unsampled", "LIST", "Occasions with no sampling."),
    flag("--periods", "LIST", "The number of occasions in each period."),
    flag("--intervals", "LIST", "The lengths of the gaps between periods."),
)


def _value(name: str, text: Any) -> Any:
    if name in ("hidden", *AS_READ) or text == EQUILIBRIUM:
        return text
    if "=" in text and name in ("N", "interactions"):
        pairs = assignments(f"--{name}", text.split(","))
        return {label: numbers(f"--{name}", x) for label, x in pairs.items()}
    return numbers(f"--{name}", text)


def _changes(flags: Flags) -> dict[str, Any]:
    return {k: _value(k, x) for k, x in flags.items() if x is not None and x is not False}


@click.command(cls=common_flags.StrictCommand)
@_scenario_options
@click.option("--seed", type=int, help="The same seed gives the same data.")
@flag("--output -o", "FILE", "CSV, or MARK if it ends in .inp; by default printed.")
def simulate(scenario: str | None, seed: int | None, output: str | None, **flags: Any) -> None:
    """Simulate capture histories.

    SCENARIO is a TOML file, or one of the paper's: two-low, two-high, three-low
    or three-high. Flags override it. For groups, give --N male=60,female=40.

    \b
    Examples:
      fastms simulate two-low --seed 1 -o ponds.csv
      fastms simulate --N 500 --occasions 6 --p 0.15,0.4 \\
          --psi 0.7,0.3/0.2,0.8 --alpha 0.4,0.6 | fastms fit -
    """
    check_output(output, [scenario])
    if (output or "").lower().endswith((".xlsx", ".xls", ".parquet", ".npy", ".gz", ".json")):
        raise InputError("simulate writes CSV, or MARK if the name ends in .inp.")
    chosen = as_scenario(scenario or {}, **_changes(flags))[0]
    data = populations.simulate(chosen, checked_seed(seed))
    say(f"Simulated {in_brief(data)}.")
    if chosen.periods or chosen.intervals:
        say("Note: the file keeps no periods or intervals. Give them again when you read it.")
    if output is None or output == "-":
        if hasattr(sys.stdout, "reconfigure"):  # these are data, whatever the console can show
            sys.stdout.reconfigure(encoding="utf-8")
        emit(as_csv(data.require_records()), end_line=False)
    else:
        as_text = as_inp if output.lower().endswith(".inp") else as_csv
        write_atomically(output, as_text(data.require_records()))


@click.command(cls=common_flags.StrictCommand)
@_scenario_options
@flag("--models", "LIST", "Such as Mh,M0-stateless,estimate; by default the true one.")
@click.option("--replicates", type=int, default=1000, help="By default 1000.")
@flag("--grid", "NAME=LIST", "Vary N, occasions or p; repeatable. Split a p's states by /.", True)
@common_flags.search_options
@click.option("--seed", type=int, default=1, help="By default 1.")
@click.option("--workers", type=int, default=1, help="Processes to run on; by default 1.")
@flag("--output -o", "OUT.csv", "Write every summary as CSV.")
@common_flags.json_option
def study(
    scenario: str | None,
    models: str | None,
    grid: tuple[str, ...],
    workers: int,
    output: str | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Simulate many data sets, fit models, and report bias and coverage.

    SCENARIO is as for simulate. --interval none gives point estimates alone, many
    times faster.

    \b
    Examples:
      fastms study two-low --models Mh,M0-stateless,Mh2
      fastms study plan.toml --grid occasions=4,6,8 --grid p=0.1/0.3,0.2/0.4
    """
    check_output(output, [scenario])
    settings = {k: flags.pop(k) for k in ("replicates", "interval", "level", "starts", "seed")}
    chosen, extras = as_scenario(scenario or {}, **_changes(flags))
    if models is not None:
        extras["models"] = [Model(p=x) if x.startswith("~") else x for x in split_models(models)]
    if grid:
        axes = assignments("--grid", grid)
        extras["grid"] = {
            k: [numbers("--grid", x.replace("/", ",")) for x in v.split(",")]
            for k, v in axes.items()
        }
    with ExitStack() as stack:
        if whole_number("workers", workers, 1) > 1:
            pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
            settings["executor"] = stack.enter_context(pool)
        result = studies.study(chosen, **extras, **settings)
    if output is not None:
        result.to_csv(output)
        say(f"Wrote {output}.")
    if as_json:
        show_json(result.to_dict())
    else:
        show(study_pages.study_blocks(inner_of(result)))
