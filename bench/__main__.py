"""Run the benchmarks. Each table of docs/performance.md is rewritten if all its cases ran."""

import argparse
import math
import os
import platform
import re
import tempfile
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from scripts.docs_table import DOCS, markdown, replace_section

from . import (
    backend,
    cases,
    files,
    large,
    lists,
    models,
    processes,
    releases,
    scaling,
    strata,
    survival,
    tables,
)
from .cases import Bench, Row
from .peers import MissingPeerError

TOPICS = {  # each is a table in the manual, but the last
    "peers": (cases.tmb, cases.vgam, cases.study),
    "likelihood": (cases.likelihood, cases.hmmlearn),
    "studies": (releases.real_studies, large.large_models),
    "models": (models.open_populations, models.structured, cases.size_independence),
    "survival": (survival.survival, survival.model_set),
    "lists": (lists.lists,),
    "estimate": (releases.real_answers, models.one_answer),
    "strata": (strata.strata,),
    "backend": (backend.many_data_sets, backend.sampling),
    "reading": (cases.counting, files.large_files, tables.captures, tables.wide),
    "limits": (large.growth, large.limits),
    "command": (
        processes.command_line,
        processes.compiled_once,
        processes.interrupts,
    ),
    None: (files.refusals,),
}
CASES = {case.__name__: case for topic in TOPICS.values() for case in topic}


def amount(value: float, unit: str) -> str:
    if unit != "s":
        return f"{value:.0f} {unit}"
    scale, name = next(x for x in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (0, "")) if value >= x[0])
    return f"{value / scale:.3g} {name}" if scale else "under 1 µs"


def cells(row: Row) -> list[str]:
    if math.isnan(row.theirs):
        return [row.work, amount(row.ours, row.unit), "", "", ""]
    speedup = row.theirs / row.ours
    ratio = f"{1 / speedup:.2f}× the cost"
    if speedup > 1 and row.slower is None:
        ratio = f"{speedup:,.0f}× faster" if speedup >= 20 else f"{speedup:.1f}× faster"
    target = ""
    if row.slower:
        target = f"≤ {row.slower:g}×: {'met' if 1 / speedup <= row.slower else '**missed**'}"
    elif row.faster and row.faster > 1:
        target = f"≥ {row.faster:,g}×: {'met' if speedup >= row.faster else '**missed**'}"
    return [
        row.work,
        amount(row.ours, row.unit),
        f"{row.other}: {amount(row.theirs, row.unit)}",
        ratio,
        target,
    ]


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "scipy"))
    return (
        f"Measured on {os.cpu_count()} cores of an {model[1] if model else platform.machine()}, "
        f"{platform.system()}, Python {platform.python_version()}, {packages}."
    )


def for_the_manual(rows: list[Row]) -> str:
    """Without targets, or anything that was set beside one only as a target."""
    is_target = (releases.RELEASE, "the allowance")
    rows = [replace(x, theirs=math.nan) if x.other in is_target else x for x in rows if x.shown]
    width = 2 if all(math.isnan(row.theirs) for row in rows) else 4
    return markdown(["work", "fastms", "beside", "ratio"][:width], [cells(x)[:width] for x in rows])


def run(name: str, bench: Bench) -> list[Row]:
    rows = []
    try:
        for row in CASES[name](bench):
            rows.append(row)
            print(f"ran: {row.work}" if bench.shrink > 1 else " | ".join(cells(row)), flush=True)
    except MissingPeerError as error:
        print(f"Skipped {name}. {error}")
    return rows


def write_tables(found: dict[str, list[Row]]) -> None:
    for topic, its_cases in TOPICS.items():
        if topic and all(found.get(case.__name__) for case in its_cases):
            rows = [row for case in its_cases for row in found[case.__name__]]
            replace_section("performance.md", topic, for_the_manual(rows))
            replace_section("performance.md", "hardware", hardware())


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"only these, of: {', '.join(CASES)}")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that all runs")
    parser.add_argument("--baseline", metavar="PYTHON", help="one with an earlier release in it")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(
            Path(folder),
            shrink=100 if arguments.quick else 1,
            baseline=arguments.baseline and os.path.abspath(arguments.baseline),
        )
        found = {}
        for name in arguments.cases or CASES:
            found[name] = run(name, bench)
            if not arguments.quick:
                write_tables(found)
        if not arguments.cases:
            scaling.plot(bench, (bench.folder if arguments.quick else DOCS) / "scaling.png")


main()
