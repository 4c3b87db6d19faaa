"""Cutting a stream of text into chunks that each hold whole records."""

import re
from collections.abc import Iterator

from ..._limits import LONGEST_LINE

TAIL = 200  # bytes
MOST_HELD = 2**23


def _line_start(text: bytes, at: int) -> int:
    """The start of the line that holds position `at`."""
    reach = max(at - 2 * LONGEST_LINE, 0)
    feed = text.rfind(b"\n", reach, at)
    return max(feed, text.rfind(b"\r", max(feed, reach), at)) + 1


def record_end(text: bytes, is_mark: bool) -> int:
    """The end of a late line that ends a record: not in a comment or a quotation.

    The last few lines are held back, so that a row of totals is never a chunk by itself.
    """
    stop = max(len(text) - TAIL, 0)
    end = last = _line_start(text, stop - (text[stop - 1 : stop + 1] == b"\r\n"))
    quotes = 0 if is_mark or b'"' not in text else text.count(b'"', 0, end)
    commented = is_mark and b"*" in text
    for _ in range(1000):
        start = _line_start(text, max(end - 2, 0))
        if (
            commented
            and (opened := text.rfind(b"/*", 0, end)) >= 0
            and text.find(b"*/", opened + 2, end) < 0
        ):
            end = _line_start(text, opened)
            continue
        line = re.sub(rb"/\*.*?\*/", b"", text[start:end]).rstrip()
        if end == 0 or (line.endswith(b";") if is_mark else quotes % 2 == 0):
            break
        quotes -= text.count(b'"', start, end)
        end = start
    else:
        return last
    # A stray quote, or a file with no semicolons, must not hold the whole file in memory.
    return end if end or len(text) < MOST_HELD else last


def whole_records(start: bytes, blocks: Iterator[bytes], is_mark: bool) -> Iterator[bytes]:
    pending = start
    for block in blocks:
        text = pending + block
        end = record_end(text, is_mark)
        pending = text[end:]
        if end:
            yield text[:end]
    if pending:
        yield pending + b"\n"


def line_count(chunk: bytes) -> int:
    return chunk.count(b"\n") + chunk.count(b"\r") - chunk.count(b"\r\n")
