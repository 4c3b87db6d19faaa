"""The commands that read data: fit, compare, classical and count."""

import os
from dataclasses import fields, replace
from typing import Any

import click

from .._api import comparison
from .._api.classical import classical as classical_estimates
from .._api.fit import fit as fit_model
from .._api.report import Report
from .._api.results import Check
from .._counting.from_anything import count_files
from .._data.counts import Counts
from .._data.histories import Histories
from .._errors import ModelError, import_extra
from .._files import shell_line
from .._inference.settings import Settings
from .._likelihood.sample import load
from .._likelihood.usual_models import usual_models
from .._model.specification import NAMED, TWO_CLASSES, parse_model
from .._progress import progress_bar
from .._reading.meaning.records import ready_for
from .._reading.options import parse_options
from .._rendering import pages, ranking_pages
from .._rendering.report import Contents
from .._simulation.populations import example as simulated_example
from . import common_flags, model_flags
from .common_flags import NO_ESTIMATE, check_output, emit, flag, reading, say, show, show_json
from .model_flags import changed_model, model_changes, split_models, takes

_example_option = click.option(
    "--example", is_flag=True, help="Use the simulated example in place of FILE."
)
_analysis_options = common_flags.options(
    click.option("--conditional", is_flag=True, help="Use the conditional likelihood."),
    common_flags.search_options,
    flag("--c-hat", "X", "Overdispersion: a number, or gof."),
    click.option("--seed", type=int, default=0, help="For the starts and the bootstrap."),
    click.option(
        "--check/--no-check", default=True, help="Test closure, the fit and other models."
    ),
    common_flags.json_option,
    flag("--report", "OUT.html", "Also write a page: verdict, plots, evidence and methods."),
    _example_option,
    model_flags.flags,
    common_flags.threads_option,
    common_flags.reading_options,
)


def _load(
    file: str | None, example: bool, models: list[Any], threads: int | None, flags: dict[str, Any]
) -> Histories | Counts:
    chosen, options = [parse_model(model)[0] for model in models], reading(flags)
    if example == (file is not None):
        raise click.UsageError("Give a FILE, or --example for the simulated one.")
    data: Histories | Counts
    if file is None:
        say("Using the simulated example: newts in two sets of ponds, with a true N of 34.")
        data = simulated_example()
    else:
        with progress_bar("Counting") as advance:
            data = load(file, chosen, threads, advance, **options)
    if isinstance(data, Histories) and (by := getattr(chosen[0], "by", None)):
        data = Histories._of(ready_for(data._records, [by], by))
    for note in data.notes:
        say(f"Note: {note}")
    return data


def _check_report(path: str | None, file: str | None) -> None:
    if path is not None:
        check_output(path, [file])
        import_extra("matplotlib", "plot")


def _with_source(check: Check, file: str | None, flags: dict[str, Any]) -> Check:
    check._set(_source=shell_line(common_flags.as_typed(file or "--example", flags)))
    return check


def _write_report(path: str, file: str | None, contents: Contents) -> None:
    command = shell_line(["fastms", *click.get_current_context().obj])
    name = "the simulated example" if file is None else os.path.basename(file).strip("-")
    Report(replace(contents, command=command), name).save(path)
    say(f"Wrote {path}.")


def _settings(flags: dict[str, Any]) -> dict[str, Any]:
    return vars(Settings(**{x.name: flags.pop(x.name) for x in fields(Settings)}))


@click.command()
@click.argument("file", required=False)
@flag(
    "--model -m",
    "NAME",
    (
        "M0, Mt, Mb, Mh (the default; M0 with one state), Mtb, Mth, Mbh, Mtbh, Mh2, Mh3, Mth2, "
        "Mhln, Mthln, Mhbe, Mhbbe; or JS for an open population."
    ),
)
@flag("--p", "FORMULA", 'For capture, such as "~ state + trend".')
@click.option("--gof", is_flag=True, help="Add Pearson's test, with a bootstrap p-value.")
@_analysis_options
def fit(
    file: str | None,
    model: str | None,
    gof: bool,
    check: bool,
    as_json: bool,
    report: str | None,
    example: bool,
    **flags: Any,
) -> int:
    """Estimate N from FILE, or from standard input if FILE is -.

    \b
    Examples:
      fastms fit ponds.csv
      fastms fit ponds.xlsx --model Mth --report ponds.html
      fastms fit mice.inp --groups male,female --by group
      fastms fit toads.csv --id Tag --occasion Date --state Pond
      fastms fit mice.csv --p "~ behaviour + weight" --conditional --json
      fastms fit voles.csv --period year --model JS --p "~ period"
    """
    chosen, settings = changed_model(model, model_changes(flags)), _settings(flags)
    _check_report(report, file)
    data = _load(file, example, [chosen, *[TWO_CLASSES] * check], settings["threads"], flags)
    result = fit_model(data, chosen, **settings)
    if not as_json:  # before the check, which may take a while
        show(pages.verdict_blocks(result))
    test, checked = None, _with_source(result.check(), file, flags) if check else None
    if gof:
        try:
            test = result.gof(
                bootstrap=999 * result.usable, seed=settings["seed"], threads=settings["threads"]
            )
        except ModelError as error:
            say(f"Note: {error}")
    if as_json:
        say(pages.what_was_read(data).text)
        extras = {"gof": test and test.to_dict()} if gof else {}
        show_json(result.to_dict() | extras | ({"check": checked.to_dict()} if checked else {}))
    else:
        emit("")
        before, after = (x._blocks() if x else () for x in (checked, test))
        show([*before, *pages.detail_blocks(result), *after])
    if report is not None:
        _write_report(report, file, replace(result._contents(checked), gof=test))
    return 0 if result.usable else NO_ESTIMATE


@click.command()
@click.argument("file", required=False)
@flag("--models", "LIST", 'Names, or formulas for p: "M0,Mh,~ state + trend".')
@click.option("--without-states", is_flag=True, help="Add the models that ignore the states.")
@_analysis_options
def compare(
    file: str | None,
    models: str | None,
    without_states: bool,
    check: bool,
    as_json: bool,
    report: str | None,
    example: bool,
    **flags: Any,
) -> int:
    """Rank models by AIC, and average N over them.

    By default the models are M0 to Mtbh, and Mh with simpler movement; with one
    state, M0, Mt, Mb and the mixtures. Flags that shape a model apply to every one.

    \b
    Examples:
      fastms compare ponds.csv --report ponds.html
      fastms compare ponds.csv --models M0,Mh --without-states
      fastms compare mice.csv --by sex --models "M0,Mb,~ behaviour * sex"
    """
    changes, settings = model_changes(flags), _settings(flags)
    _check_report(report, file)
    chosen = [
        changed_model(name, changes)
        for name in (["Mh"] if models is None else split_models(models))
    ]
    data = _load(file, example, [*chosen, TWO_CLASSES], settings["threads"], flags)
    if models is None:
        usual = NAMED if "hidden" in changes else usual_models(data, False, changes.get("by"))
        chosen = [changed_model(x, changes) for x in usual if takes(parse_model(x)[0], changes)]
    result = comparison.compare(data, chosen, without_states=without_states, **settings)
    if as_json:
        say(pages.what_was_read(data).text)
        show_json(result.to_dict())
    else:
        show(ranking_pages.verdict_blocks(result.blocks))
    is_shown = report is not None or not as_json
    checked = _with_source(result._check(), file, flags) if check and is_shown else None
    if not as_json:
        emit("")
        details = ranking_pages.detail_blocks(result.blocks, result.failures)
        show([*(checked._blocks() if checked else ()), *details])
    if report is not None:
        _write_report(report, file, result._contents(checked))
    return 0 if result.usable else NO_ESTIMATE


@click.command()
@click.argument("file", required=False)
@common_flags.level_option
@common_flags.json_option
@_example_option
@common_flags.threads_option
@common_flags.reading_options
def classical(
    file: str | None, level: float, as_json: bool, example: bool, threads: int | None, **flags: Any
) -> None:
    """Chapman, Schnabel, Chao, the jackknife and sample coverage.

    \b
    Example:
      fastms classical rabbits.csv
    """
    data = _load(file, example, [TWO_CLASSES], threads, flags)
    result = classical_estimates(data, level=level)
    if as_json:
        say(pages.what_was_read(data).text)
        show_json(result.to_dict())
    else:
        show(result._blocks())


@click.command()
@click.argument("files", nargs=-1, required=True)
@flag("--output -o", "COUNTS.json", "Save the counts, for fit and compare.")
@common_flags.json_option
@flag("--by", "COLUMN", "The column of groups, which is then no state.")
@common_flags.threads_option
@common_flags.reading_options
def count(
    files: tuple[str, ...], output: str | None, as_json: bool, threads: int | None, **flags: Any
) -> None:
    """Say what FILES hold, and add up their counts.

    \b
    Examples:
      fastms count ponds.csv
      fastms count north.csv.gz south.parquet -o counts.json
    """
    check_output(output, files)
    if len(set(files)) < len(files):
        say("Note: a file is named twice, so its individuals are counted twice.")
    with progress_bar("Counting") as advance:
        counts = count_files(list(files), parse_options(reading(flags)), threads, advance)
    for note in counts.notes:
        say(f"Note: {note}")
    if output not in (None, "-"):
        counts.save(output or "")
        say(f"Wrote {output}.")
    if as_json or output == "-":
        say(pages.what_was_read(counts).text)
        show_json(counts.to_dict())
    else:
        show(pages.count_blocks(counts))
