"""The commands that read data: estimate, fit, compare, search, classical and count."""

import os
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

import click

from .._analyses.catalogue import to_compare
from .._analyses.check import check as check_fit
from .._analyses.each import Each
from .._analyses.ranking import checked_criterion
from .._api.classical import classical as classical_estimates
from .._api.comparison import compare as compare_models
from .._api.each import estimate_each, fit_each
from .._api.estimate import estimate as estimate_size
from .._api.fit import fit as fit_model
from .._api.interactions import search_interactions
from .._api.view import inner_of
from .._data.columns import columns_of
from .._data.counting import with_histories
from .._data.data import Data
from .._data.describing import notes_on
from .._data.groups import ready_for
from .._data.needs import Needs
from .._data.options import parse_options
from .._errors import ModelError, import_extra
from .._files import Json, json_text, shell_line, write_atomically
from .._inference.goodness.pearson import PearsonTest, pearson_test
from .._inference.settings import Settings, checked_level
from .._inference.solution import Solution
from .._model.description import Description
from .._model.matching import needs_of, needs_of_candidates
from .._model.specification import parse_model
from .._progress import progress_bar
from .._reading.counting import saved
from .._reading.counting.from_anything import count_files
from .._reading.loading import example as simulated_example
from .._reading.loading import load
from .._reading.questions import answered
from .._rendering.output import plain_data
from .._rendering.pages import (
    answer_pages,
    answer_report,
    each_pages,
    fit_pages,
    list_pages,
    ranking_pages,
)
from .._rendering.pages import report as reports
from .._rendering.words import advice
from . import common_flags, model_flags
from .common_flags import (
    NO_ESTIMATE,
    Flags,
    check_output,
    emit,
    flag,
    reading,
    say,
    say_note,
    show,
    show_json,
)
from .model_flags import changed_model, model_changes, split_models

_example_option = click.option(
    "--example", is_flag=True, help="Use the simulated example in place of FILE."
)
_analysis_options = common_flags.options(
    click.option(
        "--conditional/--no-conditional",
        default=None,
        help="Use the conditional likelihood; by default only past four groups.",
    ),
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


GOF_REFITS = 999


def _load(
    file: str | None,
    example: bool,
    needs: Needs,
    by: str | None,
    threads: int | None,
    flags: Flags,
) -> Data:
    options = reading(flags)
    if example == (file is not None):
        raise click.UsageError("Give a FILE, or --example for the simulated one.")
    if file is None:
        say("Using the simulated example: newts in two sets of ponds, with a true N of 34.")
        data = simulated_example(**options)
    else:
        with progress_bar("Counting") as advance:
            data = load(file, needs, threads, advance, **options)
    if data.has_rows and by:  # now, so that its notes are printed with the rest
        data = Data.of_records(ready_for(data.require_records(), columns_of(by), by))
    return data


def _say_notes(data: Data) -> None:
    for note in notes_on(data):
        say_note(note)


def _show_json(data: Data, content: Json) -> None:
    say(fit_pages.what_was_read(data).text)
    show_json(content)


def _check_report(path: str | None, file: str | None) -> None:
    if path is not None:
        check_output(path, [file])
        import_extra("matplotlib", "plot")


def _source(file: str | None, flags: Flags) -> str:
    """Return the file and the flags that read it, for the commands that the check suggests."""
    return shell_line(common_flags.as_typed(file or "--example", flags))


def _write_report(path: str, file: str | None, make: Callable[[str, str], reports.Page]) -> None:
    """Write the report. `make` takes the data's name, and the command."""
    command = shell_line(["fastms", *click.get_current_context().obj])
    page = make(
        "the simulated example" if file is None else os.path.basename(file).strip("-"), command
    )
    sections = {title: list(common_flags.with_flags(x)) for title, x in page.sections.items()}
    write_atomically(path, replace(page, sections=sections).html)
    say(f"Wrote {path}.")


def _settings(flags: Flags) -> Settings:
    return Settings(**{x.name: flags.pop(x.name) for x in fields(Settings)})


def _goodness(fit: Solution) -> PearsonTest | None:
    replicates = GOF_REFITS if fit.usable else 0
    try:
        return pearson_test(fit.diagnosis, 0, replicates, fit.settings.seed, fit.settings.threads)
    except ModelError as error:
        say_note(error)
        return None


def _show_each(result: Each, as_json: bool) -> int:
    for note in each_pages.notes(result):
        say_note(note)
    if as_json:
        show_json(plain_data.of_each(result))
    else:
        show(each_pages.blocks(result, most=None))
    return 0 if result.usable else NO_ESTIMATE


@click.command(cls=common_flags.StrictCommand)
@click.argument("file", required=False)
@model_flags.by_option
@flag("--each", "COLUMN", "Give each site, species or the like an answer of its own.")
@flag("--moves", "MOVES", 'all, none, or pairs such as "A->B,B->A".')
@flag("--movement", "FORMULA", 'For all moves, such as "~ 1".')
@common_flags.level_option
@click.option("--seed", type=int, default=0, help="For the starts.")
@common_flags.json_option
@flag("--report", "OUT.html", "Also write a page: verdict, plots and methods.")
@_example_option
@common_flags.threads_option
@common_flags.reading_options
def estimate(
    file: str | None,
    by: str | None,
    each: str | None,
    moves: str | None,
    movement: str | None,
    level: float,
    seed: int,
    as_json: bool,
    report: str | None,
    example: bool,
    threads: int | None,
    **flags: Any,
) -> int:
    """Give one answer from FILE: the number present, with an interval to defend.

    It allows for differences between individuals, time, behaviour and turnover,
    as far as the data can show them; or for lists, for their dependence.

    \b
    Examples:
      fastms estimate ponds.csv --report ponds.html
      fastms estimate voles.csv --period year --by species
    """
    asked = Description(by=by, moves=moves or "all", movement=movement)
    checked_level(level)
    _check_report(report, file)
    given: Flags = {"by": by, "moves": asked.moves, "movement": movement}
    given |= {"level": level, "seed": seed, "threads": threads}
    if each is not None:
        if report or example or file is None:
            raise click.UsageError("--each takes a FILE, and no --report or --example.")
        return _show_each(inner_of(estimate_each(file, each, **given, **reading(flags))), as_json)
    data = _load(file, example, needs_of_candidates(asked, file), by, threads, flags)
    result = inner_of(estimate_size(data, **given))
    _say_notes(result.data)
    if as_json:
        _show_json(data, plain_data.of_answer(result))
    else:
        show(answer_pages.blocks(result))
    if report is not None:
        _write_report(report, file, partial(answer_report.page, result))
    return 0 if result.usable else NO_ESTIMATE


@click.command(cls=common_flags.StrictCommand)
@click.argument("file", required=False)
@flag(
    "--model",
    "NAME",
    (
        "M0, Mt, Mb, Mh (the default; M0 with one state), Mtb, Mth, Mbh, Mtbh, Mh2, Mh3, Mth2, "
        "Mhln, Mthln, Mhbe, Mhbbe; JS for an open population; or CJS for survival alone."
    ),
)
@model_flags.one_of_each
@click.option("--gof", is_flag=True, help="Add Pearson's test, with a bootstrap p-value.")
@flag("--each", "COLUMN", "Fit each site, species or the like by itself, without the check.")
@_analysis_options
def fit(
    file: str | None,
    model: str | None,
    gof: bool,
    each: str | None,
    check: bool,
    as_json: bool,
    report: str | None,
    example: bool,
    **flags: Any,
) -> int:
    """Fit one model to FILE, or to standard input if FILE is -.

    \b
    Examples:
      fastms fit ponds.csv
      fastms fit ponds.xlsx --model Mth --report ponds.html
      fastms fit mice.inp --groups male,female --by group
      fastms fit toads.csv --id Tag --occasion Date --state Pond
      fastms fit mice.csv --p "~ behaviour + weight" --conditional --json
      fastms fit voles.csv --period year --model JS --p "~ period"
      fastms fit ponds.csv --each site
    """
    asked, settings = changed_model(model, model_changes(flags)), _settings(flags)
    _check_report(report, file)
    chosen, conditional = parse_model(asked, settings.conditional)
    settings, needs = replace(settings, conditional=conditional), needs_of([chosen])
    if each is not None:
        if gof or report or example or file is None:
            raise click.UsageError("--each takes a FILE, and no --gof, --report or --example.")
        fits = fit_each(file, chosen, each, **vars(settings), **reading(flags))
        return _show_each(inner_of(fits), as_json)
    if check:  # it tries mixtures
        needs = replace(needs, histories_if_cheap=True)
    data = _load(file, example, needs, chosen.by, settings.threads, flags)
    _say_notes(data)
    result = inner_of(fit_model(data, chosen, **vars(settings)))
    if not as_json:  # before the check, which may take a while
        show(fit_pages.verdict_blocks(result))
    source = _source(file, flags)
    test = _goodness(result) if gof else None
    found = check_fit(result) if check else None
    if as_json:
        content = plain_data.of_fit(result)
        if gof:
            content["gof"] = test and plain_data.of_goodness(test)
        if found:
            content |= {"usable": found.usable, "check": plain_data.of_check(found, source)}
        _show_json(data, content)
    else:
        emit("")
        before = advice.check_blocks(found, source) if found else ()
        after = fit_pages.goodness_blocks(test) if test else ()
        show([*before, *fit_pages.detail_blocks(result), *after])
    if report is not None:
        contents = replace(reports.of_fit(result, found), gof=test, source=source)
        _write_report(report, file, partial(reports.page, contents))
    return 0 if (found or result).usable else NO_ESTIMATE


@click.command(cls=common_flags.StrictCommand)
@click.argument("file", required=False)
@flag("--models", "LIST", 'Names, or formulas for p: "M0,Mh,~ state + trend".')
@model_flags.alternatives
@click.option("--criterion", default="aic", metavar="NAME", help="aic (the default) or aicc.")
@click.option("--without-states", is_flag=True, help="Add the models that ignore the states.")
@_analysis_options
def compare(
    file: str | None,
    models: str | None,
    criterion: str,
    without_states: bool,
    check: bool,
    as_json: bool,
    report: str | None,
    example: bool,
    **flags: Any,
) -> int:
    """Rank models by AIC or AICc, and average over them.

    Repeat a flag such as --phi or --p to fit every combination. Otherwise the models
    are M0 to Mtbh, and Mh with simpler movement; with one state, M0, Mt, Mb and the
    mixtures. Other flags that shape a model apply to every one.

    \b
    Examples:
      fastms compare ponds.csv --report ponds.html
      fastms compare ponds.csv --models M0,Mh --without-states
      fastms compare birds.csv --survival-only --phi "~ 1" --phi "~ time"
      fastms compare mice.csv --by sex --models "M0,Mb,~ behaviour * sex"
    """
    each, settings = model_flags.each_combination(model_changes(flags)), _settings(flags)
    changes, names = each[0], [None] if models is None else split_models(models)
    checked_criterion(criterion)
    _check_report(report, file)
    chosen: list[Any] = [changed_model(name, x) for name in names for x in each]
    needs = needs_of(parse_model(model)[0] for model in chosen)
    needs = replace(needs, histories_if_cheap=True)
    data = _load(file, example, needs, changes.get("by"), settings.threads, flags)
    _say_notes(data)
    if models is None and len(each) == 1 and "p" not in changes:
        data = with_histories(data, settings.threads)
        chosen = [*to_compare(data, changes, changes.get("by"), False)]
    result = inner_of(
        compare_models(
            data, chosen, criterion=criterion, without_states=without_states, **vars(settings)
        )
    )
    if as_json:
        _show_json(data, plain_data.of_comparison(result))
    else:
        show(ranking_pages.verdict_blocks(result))
    source, first = _source(file, flags), result.rankings[0]
    is_shown = report is not None or not as_json
    found = check_fit(first.leader) if check and is_shown else None
    if not as_json:
        emit("")
        before = advice.check_blocks(found, source, says_objection=False) if found else ()
        show([*before, *ranking_pages.detail_blocks(result)])
    if report is not None:
        contents = replace(reports.of_comparison(result, found), source=source)
        _write_report(report, file, partial(reports.page, contents))
    return 0 if result.usable else NO_ESTIMATE


@click.command(cls=common_flags.StrictCommand)
@click.argument("file")
@click.option("--order", type=int, help="The most lists in one interaction.")
@click.option("--criterion", default="bic", metavar="NAME", help="bic (the default) or aic.")
@common_flags.level_option
@common_flags.json_option
@common_flags.threads_option
@common_flags.reading_options
def search(
    file: str,
    order: int | None,
    criterion: str,
    level: float,
    as_json: bool,
    threads: int | None,
    **flags: Any,
) -> None:
    """Rank the models of which lists in FILE depend on one another.

    \b
    Examples:
      fastms search registers.csv
      fastms search registers.csv --order 2 --criterion aic
    """
    data = _load(file, False, Needs(histories=True), None, threads, flags)
    _say_notes(data)
    result = inner_of(search_interactions(data, order, criterion, level=level, threads=threads))
    if as_json:
        _show_json(data, plain_data.of_search(result))
    else:
        show(list_pages.search_blocks(result))


@click.command(cls=common_flags.StrictCommand)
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
    data = _load(file, example, Needs(histories_if_cheap=True), None, threads, flags)
    _say_notes(data)
    result = inner_of(classical_estimates(data, level=level))
    if as_json:
        _show_json(data, plain_data.of_classical(result))
    else:
        show(fit_pages.classical_blocks(result))


@click.command(cls=common_flags.StrictCommand)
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
        source = files[0] if len(files) == 1 else "-" if "-" in files else files
        counts = answered(
            source, lambda x: count_files(files, parse_options(x), threads, advance), reading(flags)
        )
    _say_notes(counts)
    if output is not None and output != "-":
        write_atomically(output, json_text(saved.to_saved(counts)))
        say(f"Wrote {output}.")
    if as_json or output == "-":
        _show_json(counts, saved.to_saved(counts))
    else:
        show(fit_pages.count_blocks(counts))
