"""Mangled and arbitrary bytes through both readers; a test adds bounds checks."""

import sys
from pathlib import Path
from unittest import mock

import numpy as np

import fastms
from fastms._reading import sources
from fastms._reading.containers import decoding
from fastms._reading.counting import from_streams
from fastms.kernels import scanning

LINES = {
    "ch\n": "{h}\n",
    "id,ch,freq\r\n": 'x{i},"{h}",{n}\r\n',
    "ch freq note\n": " {h}\t{n}  a\n",
    "/* fish */\n": "/* {i} */ {h} {n};\n",
    "id,occasion,state\n": "{i},{n},A\n",
    "H: S:\n": "{h} {n}\n",
    "t1;t2;t3\n": "{n};0;1\n",
}
SPICE = b"01AB.,;\"'\r\n\t /*#-+?9\x00\xff\xc3"


def outcome(reader, path):
    try:
        counts = fastms.count(reader(path))
    except fastms.InputError:
        return None
    return counts, counts.n_lost, counts._inner.n_dropped


def mangled_files(rng, path, cases):
    decoding.HEAD, from_streams.BLOCK, from_streams.LEAST_STREAMED = 4096, 1024, 0
    for case in range(cases):
        header, line = list(LINES.items())[case % len(LINES)]
        rows = (
            line.format(i=i, h="".join(rng.choice(list("00AB"), 4)), n=rng.integers(1, 4))
            for i in range(1100)
        )
        content = bytearray((header + "".join(rows)).encode())
        for _ in range(rng.integers(4)):
            at = rng.integers(4096, len(content)) if case % 3 else rng.integers(60)
            content[at : at + rng.integers(3)] = bytes(
                rng.choice(list(SPICE), rng.integers(3)).tolist()
            )
        path.write_bytes(content[: len(content) - rng.integers(3)])
        expected = outcome(fastms.read, path)
        with mock.patch.object(sources, "SMALL_TEXT", 0):
            assert outcome(fastms.count, path) == expected, case


def arbitrary_files(rng, path, cases):
    starts = [
        b"",
        b"",
        b"",
        b"ch\n",
        b"H:",
        b"id,occasion\n",
        b"{",
        b"PAR1",
        b"\x93NUMPY",
        b"\x1f\x8b",
        b"\xff\xfe",
    ]
    for case in range(cases):
        body = (
            rng.bytes(rng.integers(60))
            if case % 4 == 0
            else bytes(rng.choice(list(SPICE[:-3]), rng.integers(40)).tolist())
        )
        path.write_bytes(starts[case % len(starts)] + body)
        assert outcome(fastms.count, path) == outcome(fastms.read, path), case


def arbitrary_scans(rng, cases):
    lookup = np.full(256, scanning.FORBIDDEN, np.uint8)
    lookup[list(b"01.A")] = 0, 1, scanning.DOT, scanning.NEW
    pieces = [
        b"01",
        b"10",
        b",",
        b" ",
        b"1",
        b"\n",
        b"\r",
        b";",
        b"/*",
        b"*/",
        b'"',
        b"-",
        b"/",
        b".",
    ]
    for _ in range(cases):
        text = b"".join(pieces[i] for i in rng.integers(len(pieces), size=rng.integers(9))) + b"\n"
        roles = np.array([[1], [1, 2], [2, 1], [0, 1], [1, 2, 2, 3]][rng.integers(5)])
        dialect = [(44, False), (32, False), (32, True)][rng.integers(3)]
        codes = np.empty((rng.integers(8), 2), np.uint8)
        arguments = (
            dialect,
            roles,
            lookup,
            np.zeros(2, np.uint8),
            codes,
            np.empty(len(codes), np.int64),
        )
        assert scanning.scan_lines(np.frombuffer(text, np.uint8), *arguments)[1] <= len(codes)


if __name__ == "__main__":
    folder, scale = Path(sys.argv[1]), int(sys.argv[2])
    generator = np.random.default_rng(scale)
    mangled_files(generator, folder / "fuzz", 300 * scale)
    arbitrary_files(generator, folder / "fuzz", 3000 * scale)
    arbitrary_scans(generator, 100_000 * scale)
