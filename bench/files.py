"""Benchmarks of reading: large files, and files past the limits."""

import gzip
import json
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import fastms

from .cases import Bench, Row, agree
from .peers import MissingPeerError
from .workloads import many_rows, race

_COUNT = """
import json, re, sys, fastms
try:
    outcome = fastms.count(sys.argv[1]).n_caught
except fastms.InputError as error:
    outcome = str(error)
kilobytes = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(json.dumps([outcome, int(kilobytes) / 1024]))
"""


def in_a_process(path: Path) -> tuple[object, float, float]:
    """What `count` gave, the seconds of the whole process, and its peak megabytes."""
    if sys.platform != "linux":
        raise MissingPeerError("Maximum memory is measured only on Linux.")
    began = time.perf_counter()
    outcome, megabytes = json.loads(subprocess.check_output([sys.executable, "-c", _COUNT, path]))
    return outcome, time.perf_counter() - began, megabytes


def polars_or_skip() -> Any:
    try:
        import polars
    except ImportError:
        raise MissingPeerError("polars is not installed: pip install polars") from None
    return polars


def large_files(bench: Bench) -> Iterator[Row]:
    polars, n_rows = polars_or_skip(), bench.size(1e7)
    lines = np.column_stack(
        [many_rows(n_rows, 6, 3) + ord("0"), np.full(n_rows, 10, np.uint8)]
    ).tobytes()
    small, large = bench.folder / "small.csv", bench.folder / "large.csv"
    small.write_bytes(b"ch\n" + lines)
    with large.open("wb") as file:
        file.writelines([b"ch\n", *[lines] * 10])
    load = partial(polars.read_csv, small, schema={"ch": polars.String})
    agree(fastms.count(small).n_caught, len(load()), 0)
    ours, theirs, tenfold = race(partial(fastms.count, small), load, partial(fastms.count, large))
    yield Row("file to counts, 1e7 rows", ours, "`polars.read_csv`", theirs, slower=1)
    yield Row("the same, 1e8 rows", tenfold, "1e7 rows", ours, slower=11)
    peaks = [in_a_process(path)[2] for path in (large, small)]
    yield Row("its peak memory", peaks[0], "1e7 rows", peaks[1], slower=1.1, unit="MB")
    large.unlink()


def refusals(bench: Bench) -> Iterator[Row]:
    ids = "".join(f"{i % 900},{i % 6},tag{i}\n" for i in range(10_000))
    files = {
        "a 100 MB line": b"01" * (10**8 // 2 // min(bench.shrink, 20)),
        "10,000 states": f"id,occasion,state\n{ids}".encode(),
        "1 GB of gzip without line ends": gzip.compress(b"0" * 10**7) * 100,
    }
    for name, content in files.items():
        (bench.folder / "refused").write_bytes(content)
        message, seconds, megabytes = in_a_process(bench.folder / "refused")
        assert "limit" in str(message)
        yield Row(f"refusing {name}, whole process", seconds, "the allowance", 2, slower=1)
        yield Row("its peak memory", megabytes, "the allowance", 500, slower=1, unit="MB")
    np.save(bench.folder / "states.npy", many_rows(1000, 12, 71))
    command = [sys.executable, "-m", "fastms", "fit", bench.folder / "states.npy"]
    refuse = partial(subprocess.run, command, capture_output=True)
    assert b"5,111 parameters" in refuse().stderr
    work = "refusing to fit 71 states, whole process"
    yield Row(work, *race(refuse, rounds=1), "the allowance", 2, slower=1)
