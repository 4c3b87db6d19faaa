"""From a path to bytes, and from bytes to text."""

import codecs
import gzip
import io
import os
import re
import sys
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError, MissingExtraError, quote, reason
from ..._files import FilePath, encoding_of
from ..._limits import LONGEST_LINE

HEAD = 2**16
_SIGNATURES = {
    b"PAR1": "parquet",
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "excel",
    b"\xd0\xcf\x11\xe0": "excel",
}
_R_DATA = re.compile(rb"(RD[XAB][23]\n|[XB]\n\0\0\0[\2\3]|A\n[23]\n\d{6}\n)")
_PACKED = re.compile(rb"BZh\d1AY&SY|\xfd7zXZ\0")
_FROM_R = 'Open it in R, and save its table with write.csv(x, "captures.csv").'
_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")


@dataclass
class Source:
    """An open file, unzipped, whose first bytes have been read."""

    head: bytes
    rest: IO[bytes] | gzip.GzipFile
    path: FilePath | None  # only where the bytes on disk are the content
    _file: IO[bytes]
    notes: list[str] = field(default_factory=list)
    is_utf8: bool = True  # so far, and as it stands on disk

    @property
    def container(self) -> str:
        if re.match(rb'[\xef\xbb\xbf\xff\xfe\0\s]*\{[\0\s]*["}]', self.head):
            return "json"
        if _R_DATA.match(self.head):
            raise InputError(f"This is a data file of R's. {_FROM_R}")
        if _PACKED.match(self.head):
            raise InputError(
                "This is packed with bzip2 or xz: unpack it first. If it is a data file of R's: "
                + _FROM_R
            )
        kinds = (kind for magic, kind in _SIGNATURES.items() if self.head.startswith(magic))
        return next(kinds, "text")

    def whole(self) -> bytes:
        return self.head + self.rest.read()

    def fraction_read(self) -> float | None:
        if not self._file.seekable():
            return None
        return self._file.tell() / max(os.fstat(self._file.fileno()).st_size, 1)


@contextmanager
def open_source(path: FilePath) -> Iterator[Source]:
    """Open `path`, or standard input for "-". Errors raised inside are prefixed with its name."""
    piped = path == "-"
    name = "standard input" if piped else os.fspath(path)
    if "\0" in name or (piped and sys.stdin is None):
        raise InputError(f"Cannot read {quote(name)}: there is no such file.")
    try:
        with ExitStack() as stack:
            file: Any = sys.stdin.buffer if piped else stack.enter_context(open(path, "rb"))
            if not hasattr(file, "peek"):
                file = io.BufferedReader(file)
            zipped = file.peek(2)[:2] == b"\x1f\x8b"
            stream = stack.enter_context(gzip.GzipFile(fileobj=file)) if zipped else file
            plain = not (piped or zipped) and file.seekable()
            yield Source(stream.read(HEAD), stream, path if plain else None, file)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{name}: the gzip file is damaged or cut short.") from None
    except OSError as error:
        raise InputError(f"Cannot read {name}: {reason(error)}.") from None
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None
    except ValueError as error:
        if "integer string conversion" not in str(error):
            raise
        raise InputError(f"{name} holds a number with thousands of digits.") from None


def _utf8_blocks(source: Source, encoding: str | None, size: int) -> Iterator[bytes]:
    """Yield the text as UTF-8. The first block that is not plain ASCII decides its encoding.

    A byte that a guessed encoding lacks is spelled out, so labels that differ still differ.
    """
    try:
        "".encode(encoding or "utf-8")
    except (LookupError, ValueError):
        raise InputError(f"There is no text encoding called {quote(encoding)}.") from None
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    block = source.head
    while block:
        following = source.rest.read(size)
        if decoder is None and (not block.isascii() or b"\0" in block):
            encoding = codecs.lookup(encoding_of(block + following[:HEAD])).name
            decoder = codecs.getincrementaldecoder(encoding)("backslashreplace")
            if not encoding.startswith("utf"):
                source.notes.append(
                    f"Read the text as {encoding}. If labels look wrong, name the `encoding`."
                )
        source.is_utf8 = codecs.lookup(encoding or "utf-8").name in ("utf-8", "utf-8-sig")
        try:
            yield decoder.decode(block, final=not following).encode() if decoder else block
        except UnicodeError:
            raise InputError(
                f"The text is not {encoding} throughout. Name its `encoding`."
            ) from None
        block = following


def byte_blocks(source: Source, encoding: str | None, size: int) -> Iterator[bytes]:
    """Yield the text as UTF-8: the head, then about `size` bytes at a time. Refuses overlong
    lines."""
    unended = 0
    for block in _utf8_blocks(source, encoding, size):
        for start in range(0, len(block), HEAD):
            stop = min(start + HEAD, len(block))
            end = block.rfind(b"\n", start, stop)
            end = max(end, block.rfind(b"\r", max(end, start), stop))
            unended = unended + stop - start if end < 0 else stop - end - 1
            if unended > LONGEST_LINE:
                raise InputError(
                    f"A line is longer than the limit of {LONGEST_LINE:,} bytes. "
                    "Each history needs a line of its own."
                )
        yield block


def decode(content: bytes, first_line: int = 1) -> str:
    """Return text whose lines all end in a line feed."""
    text = content.decode(errors="replace")  # a head may end inside a character
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\x1a" in text:  # DOS ends a file with it
        text = re.sub("\x1a+(?=\n*\\Z)", "", text)
    if "```" in text:  # pasted from Markdown
        text = re.sub(r"(?m)^```\w*$", "", text)
    if control := _CONTROL.search(text):
        line = first_line + text.count("\n", 0, control.start())
        raise InputError(
            f"Line {line} holds binary data, so this is not a text file, or its `encoding` "
            "needs naming."
        )
    return unicodedata.normalize("NFC", text.replace("\xa0", " ").replace("\ufeff", ""))


@contextmanager
def damaged(kind: str) -> Iterator[None]:
    """These libraries raise many kinds of error, a Rust panic among them, for a bad file."""
    try:
        yield
    except (InputError, MissingExtraError, KeyboardInterrupt, GeneratorExit, SystemExit):
        raise
    except BaseException as error:
        raise InputError(f"This {kind} file is damaged or unsupported: {quote(error)}.") from None


def npy_array(source: Source) -> NDArray[Any]:
    """Return the array, memory-mapped where the file is on disk. Pickled objects are refused."""
    with damaged(".npy"):
        file = source.path or io.BytesIO(source.whole())
        array: NDArray[Any] = np.load(file, mmap_mode="r" if source.path else None)
    return array
