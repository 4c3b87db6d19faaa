import gzip
import json
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas
import pytest

import fastms
from fastms._reading.counting import from_streams

from .. import naive
from ..helpers import ROOT, table, two_states

ROWS = 150_000
# Saved by format 1. It must open, unchanged, in every release.
FORMAT_1 = """{"format": 1, "kind": "counts", "n_caught": 6, "n_captures": 8, "n_occasions": 3,
"n_lost": 1, "n_dropped": 2, "states": ["A", "B"], "unknown": null, "unsampled": [2], "notes": [],
"f": [4, 2, 0], "z": [[2, 1], [0, 0], [3, 0]], "v": [[0, 0], [0, 0]], "n": [[0, 2, 0, 1, 2]]}"""


@pytest.fixture(scope="module")
def histories():
    """Strings whose later rows bring in a state that sorts first."""
    rng = np.random.default_rng(1)
    cells = rng.choice(list("00BC"), (ROWS, 5))
    cells[-500:, 2] = "A"
    return list(map("".join, cells))


@pytest.fixture
def scans(monkeypatch):
    """Whether the scanner took each chunk."""
    taken, scan = [], from_streams.Plan.scan

    def watched(plan, chunk):
        result = scan(plan, chunk)
        taken.append(result is not None)
        return result

    monkeypatch.setattr(from_streams.Plan, "scan", watched)
    monkeypatch.setattr(from_streams, "BLOCK", 300_000)
    return taken


@pytest.mark.parametrize(
    ("header", "line", "options"),
    [
        ("ch\n", "{h}\n", {}),
        ("ch\n", "{h}\r", {"unknown": "C"}),
        ('"freq";"ch";"site"\r\n', '{n};"{h}";"a;b"\r\n', {}),
        ("", "{h}.\t{n}\n", {}),
        ("/* two\ngroups */\n", "/* id */ {h} {n} 2  1.5 ;\n", {"groups": 2}),
    ],
)
@pytest.mark.parametrize(
    "pack", [str.encode, lambda x: gzip.compress(x.encode("utf-16"), 1)], ids=["plain", "packed"]
)
def test_the_scanner_equals_the_general_reader(
    write, scans, histories, header, line, options, pack
):
    path = write(
        pack(header + "".join(line.format(h=h, n=i % 7 - 1) for i, h in enumerate(histories)))
    )
    streamed, general = fastms.count(path, **options), fastms.count(fastms.read(path, **options))
    assert scans
    assert all(scans)
    assert streamed.to_dict() == general.to_dict()


def test_the_scanner_equals_the_naive_twin(write, scans, histories):
    counts = fastms.count(write("\n".join(histories)))
    assert all(scans)
    expected = naive.counts([["0ABC".index(x) for x in h] for h in histories], 3)
    for ours, theirs in zip((counts.z, counts.n, counts.v, counts.f), expected, strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize(
    ("header", "line", "odd"),
    [
        ("ch,freq,note\n", "{},1,\n", '0B0B0, 2.0,"two\nlines"\n'),
        ("", "{} 1;\n", "/* 0BBB0 9;\n*/ 0B0B0\n 2;\n"),
    ],
)
def test_odd_lines_fall_back_to_the_general_reader(write, scans, histories, header, line, odd):
    lines = [line.format(h) for h in histories]
    lines[60_000:100_000] = [odd] * 40_000
    path = write(header + "".join(lines))
    assert fastms.count(path) == fastms.count(fastms.read(path))
    assert set(scans) == {True, False}


@pytest.mark.parametrize("bad", ["0B0B,1", "0B$B0,1", "0B0B0,x", "0B0B0", "0B.B0,1"])
def test_an_error_deep_in_a_file_names_its_line(write, scans, histories, bad):
    lines = ["ch,freq", "", *(f"{h},1" for h in histories)]
    lines[140_000] = bad
    with pytest.raises(fastms.InputError, match=r"Line 140001\b"):
        fastms.count(write("\r\n".join(lines)))
    assert any(scans)


def test_a_row_of_totals_is_not_a_history(write, scans, histories):
    counts = fastms.count(write("\n".join(["ch", *histories, "Total"])))
    assert counts.states == ("A", "B", "C")
    assert "1 row with totals" in counts.notes[0]


def test_parquet_is_streamed(tmp_path, scans, histories):
    frame = pandas.DataFrame({"mass": 1.5, "freq": np.arange(ROWS) % 5 - 1, "ch": histories})
    frame.to_parquet(tmp_path / "a", row_group_size=40_000)
    assert fastms.count(tmp_path / "a").to_dict() == fastms.count(frame).to_dict()
    assert len(scans) > 3
    assert all(scans)
    frame.loc[99_999, "ch"] = None
    frame[["ch"]].to_parquet(tmp_path / "a")
    with pytest.raises(fastms.InputError, match="Row 100000 has no history"):
        fastms.count(tmp_path / "a")


def test_a_line_without_end_is_refused_before_it_is_read(write):
    path = write(gzip.compress(b"0" * 10**8, 1))
    tracemalloc.start()
    for reader in (fastms.count, fastms.read):
        with pytest.raises(fastms.InputError, match="longer than the limit"):
            reader(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3e7


def test_arbitrary_bytes_stay_in_bounds(tmp_path):
    command = [sys.executable, "-W", "error::RuntimeWarning", "-m", "tests.fuzz", tmp_path, "1"]
    run = subprocess.run(
        command,
        cwd=ROOT,
        env=os.environ | {"NUMBA_BOUNDSCHECK": "1"},
        capture_output=True,
        timeout=300,
    )
    assert run.returncode == 0, run.stderr.decode()


@pytest.mark.parametrize(
    "make",
    [
        lambda: fastms.count(two_states(10**12)),
        lambda: fastms.count(two_states(delta=0.8, unsampled=[2])),
        lambda: fastms.Counts.from_frequencies([25, 22, 13, 5]),
    ],
)
def test_saved_counts_fit_alike(tmp_path, make):
    counts = make()
    counts.save(tmp_path / "counts.json")
    assert fastms.count(tmp_path / "counts.json").to_dict() == counts.to_dict()
    assert fastms.fit(tmp_path / "counts.json").N == fastms.fit(counts).N


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_format_1_opens(write, encoding):
    counts = fastms.count(write(FORMAT_1.encode(encoding)))
    assert counts.to_dict() == fastms.count(table("A.B 2; B.0 -1; 0.A 3; 0.0 2")).to_dict()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 3}, "Upgrade"),
        ({"n_lost": 0}, "n_lost"),
        ({"n_lost": 7}, "n_lost"),
        ({"n_dropped": -1}, "n_dropped"),
        ({"unknown": "U"}, "unknown"),
        ({"periods": [1, 1]}, "periods"),
        ({"n": [[0, 2, 0, 1, 1], [0, 2, 0, 1, 2]]}, "twice"),
        ({"kind": "fit"}, "does not hold counts"),
        ({"n": [[0, 9, 0, 1, 2]]}, "damaged"),
        ({"n": [[0, -1, 0, 1, 2]]}, "damaged"),
        ({"z": [[2, 1]] * 9000}, "limit"),
        ({"v": [[5, 0], [0, 0]]}, "release more"),
        ({"states": None}, "damaged"),
        ({"n_caught": 7}, "damaged"),
    ],
)
def test_damaged_counts_are_refused(write, change, message):
    with pytest.raises(fastms.InputError, match=message):
        fastms.count(write(json.dumps(json.loads(FORMAT_1) | change)))


def test_a_failed_write_leaves_the_old_file(write, monkeypatch):
    path = write("old")

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(fastms.InputError, match="No space"):
        fastms.count(["11"]).save(path)
    assert [x.read_text() for x in path.parent.iterdir()] == ["old"]
