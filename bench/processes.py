"""Benchmarks of the command as a whole process."""

import compileall
import math
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from importlib import resources

import fastms

from .cases import Bench, Row
from .large import simulated
from .releases import RELEASE
from .workloads import race

FASTMS = [sys.executable, "-m", "fastms"]
EXAMPLE = str(resources.files("fastms") / "simulated_newts.csv")
COMMANDS = [f"{name} --example" for name in ("estimate", "fit", "compare", "classical")]
COMMANDS += ["simulate two-low", "study two-low --replicates 100"]
IMPORTS = "`import numba`"
run = partial(subprocess.run, check=True, capture_output=True)
start = partial(subprocess.Popen, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
imports = partial(run, [sys.executable, "-c", "import numba"])


def _with_empty_cache(bench: Bench) -> dict[str, str]:
    return os.environ | {"NUMBA_CACHE_DIR": str(bench.folder / f"cache{time.monotonic_ns()}")}


def _first_runs(python: str, n_processes: int, bench: Bench) -> float:
    """Return the seconds until all have ended. They share one empty cache."""
    command, began = [python, "-m", "fastms", "estimate", "--example"], time.perf_counter()
    environment = _with_empty_cache(bench)
    for process in [start(command, env=environment, cwd=bench.folder) for _ in range(n_processes)]:
        assert b"An estimated" in process.communicate()[0]
    return time.perf_counter() - began


def command_line(bench: Bench) -> Iterator[Row]:
    for module in (fastms, fastms.kernels):  # as an installer does
        compileall.compile_dir(module.__path__[0], quiet=1)
    commands = COMMANDS if bench.shrink == 1 else COMMANDS[:1]
    runners = [partial(run, [*FASTMS, *command.split()]) for command in commands]
    for command, runner in zip(commands, runners, strict=True):
        ours, theirs = race(runner, imports, rounds=3 if command is COMMANDS[0] else 1)
        yield Row(f"`fastms {command}`", ours, IMPORTS, theirs, slower=2.5)
    if bench.shrink == 1:
        one = _first_runs(sys.executable, 1, bench)
        earlier = _first_runs(bench.baseline, 1, bench) if bench.baseline else math.nan
        yield Row("`fastms estimate --example`, empty cache", one, RELEASE, earlier, faster=1.6)
        yield Row("eight of those at once", _first_runs(sys.executable, 8, bench), "one", one)


def interrupts(bench: Bench) -> Iterator[Row]:
    """Ctrl-C at several moments of the slowest fit that is allowed."""
    if bench.shrink > 1 or os.name != "posix":
        return
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    path, waits = bench.folder / "states.json", []
    fastms.count(simulated(bench, 10**5, 12, 70)).save(path)
    for delay in (3, 4):  # after the imports, even if they have no bytecode
        with start([*FASTMS, "fit", str(path)]) as process:
            time.sleep(delay)
            if process.poll() == 0:  # a quick machine has finished by now
                break
            began = time.perf_counter()
            process.send_signal(signal.SIGINT)
            process.communicate()
            waits.append(time.perf_counter() - began)
        assert process.returncode == 130
    yield Row("Ctrl-C, R = 70: the longest wait", max(waits), "the allowance", 1, slower=1)


def compiled_once(bench: Bench) -> Iterator[Row]:
    if bench.shrink > 1:
        return
    environment, began = _with_empty_cache(bench), time.perf_counter()
    run([*FASTMS, "compile"], env=environment)
    yield Row("`fastms compile`", time.perf_counter() - began)
    fit = run([*FASTMS, "fit", EXAMPLE, "--model", "JS"], env=environment)
    assert b"Compiling" not in fit.stderr
