"""Benchmarks of the command as a whole process."""

import compileall
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from importlib import resources
from statistics import median

import fastms

from .cases import Bench, Row
from .large import simulated
from .workloads import race

FASTMS = [sys.executable, "-m", "fastms"]
EXAMPLE = str(resources.files("fastms") / "simulated_newts.csv")
IMPORTS = "`import numba, scipy.optimize`"
run = partial(subprocess.run, check=True, capture_output=True)
start = partial(subprocess.Popen, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
imports = partial(run, [sys.executable, "-c", "import numba, scipy.optimize"])


def _with_empty_cache(bench: Bench) -> dict[str, str]:
    return os.environ | {"NUMBA_CACHE_DIR": str(bench.folder / f"cache{time.monotonic_ns()}")}


def _until_the_estimate(bench: Bench) -> float:
    began = time.perf_counter()
    with start([*FASTMS, "fit", EXAMPLE], env=_with_empty_cache(bench)) as process:
        assert any(b"interval" in line for line in process.stdout)
        seconds = time.perf_counter() - began
        process.kill()
        assert b"Compiling" in process.stderr.read()
    return seconds


def command_line(bench: Bench) -> Iterator[Row]:
    for module in (fastms, fastms.kernels):  # as an installer does
        compileall.compile_dir(module.__path__[0], quiet=1)
    fit = partial(run, [*FASTMS, "fit", EXAMPLE])
    warm, baseline = race(fit, imports, rounds=9 if bench.shrink == 1 else 1)
    yield Row("`fastms fit`, whole process, with the check", warm, IMPORTS, baseline, slower=2)
    if bench.shrink == 1:
        turns = [(_until_the_estimate(bench), *race(imports, rounds=1)) for _ in range(3)]
        first, baseline = map(median, zip(*turns, strict=True))
        work = "with an empty cache, until the estimate"
        yield Row(work, first, IMPORTS, baseline, slower=15, shown=False)


def interrupts(bench: Bench) -> Iterator[Row]:
    """Ctrl-C at several moments of the slowest fit that is allowed."""
    if bench.shrink > 1 or os.name != "posix":
        return
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    path, waits = bench.folder / "states.json", []
    fastms.count(simulated(bench, 10**5, 12, 70)).save(path)
    for delay in (4, 5, 6, 7, 9):  # after the imports, even if they have no bytecode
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
    began = time.perf_counter()
    assert (
        b"Compiling" not in run([*FASTMS, "fit", EXAMPLE, "--model", "JS"], env=environment).stderr
    )
    first = time.perf_counter() - began
    yield Row(
        "the first `JS` fit after it, whole process", first, IMPORTS, *race(imports), slower=3
    )
