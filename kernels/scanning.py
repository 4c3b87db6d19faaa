"""From plain lines of text to integer codes.

The scanner takes only lines whose meaning is beyond doubt. At any other it stops, and the
general reader decides, so the two cannot disagree. The text must end in a line end: every
loop stops at one, which is what keeps it in bounds.
"""

import numpy as np

from .runtime.jit import Bytes, Ints, kernel, step

SKIP, HISTORY, COUNT, ID = 0, 1, 2, 3  # what a field holds
DOT, NEW, FORBIDDEN = 253, 254, 255  # entries of `lookup` that are not a state's code
DONE, DOUBT = -1, -2  # outcomes; any other is a byte that needs a code

LF, CR, TAB, SPACE = 10, 13, 9, 32
QUOTE, HASH, STAR, MINUS, SLASH, ZERO, SEMICOLON = 34, 35, 42, 45, 47, 48, 59
LOWER_CASE, LETTER_A, LETTER_N, LETTER_U = 32, 97, 110, 117
MOST_DIGITS = 15


@step
def _at(text: Bytes, i: int) -> int:
    return np.int64(text[np.uint64(i)])  # type: ignore[return-value]


@step
def _skip_blanks(text: Bytes, i: int, comments: bool) -> int:
    """Move past spaces, tabs, and comments that close on the same line."""
    while True:
        if _at(text, i) == SPACE or _at(text, i) == TAB:
            i += 1
        elif comments and _at(text, i) == SLASH and _at(text, i + 1) == STAR:
            end = i + 2
            while _at(text, end) >= SPACE and not (
                _at(text, end) == STAR and _at(text, end + 1) == SLASH
            ):
                end += 1
            if _at(text, end) != STAR:
                return i
            i = end + 2
        else:
            return i


@step
def _may_name_nobody(text: Bytes, start: int, end: int) -> bool:
    """Say whether an id is blank, or without a digit and starting as NA, unmarked, ? and their like
    do."""
    for i in range(start, end):
        if 0 <= _at(text, i) - ZERO <= 9:
            return False
    first = _at(text, start) | LOWER_CASE
    return end == start or first < LETTER_A or first in (LETTER_N, LETTER_U) or first > 127


@kernel
def scan_lines(
    text: Bytes,
    dialect: tuple[int, bool],
    roles: Ints,
    lookup: Bytes,
    dots: Bytes,
    codes: Bytes,
    freq: Ints,
) -> tuple[int, int, int]:
    """Fill `codes` (rows, T) and `freq`; return the outcome, and the rows and lines read.

    dialect : the separator (SPACE for any blanks), and whether this is a MARK file
    roles : what each field holds. The history must come before a second count.
    lookup : (256,) each byte's code
    dots : (T,) DOT where the occasion is unsampled, else 0
    freq : as long as `codes`, or empty if no field is a count
    """
    separator, is_mark = dialect
    blanks = separator == SPACE
    n_occasions = len(dots)
    i = rows = lines = 0
    while i < len(text):
        if blanks:
            i = _skip_blanks(text, i, is_mark)
        if _at(text, i) == HASH:
            return DOUBT, rows, lines
        if _at(text, i) != LF and _at(text, i) != CR:
            if rows + len(roles) > len(codes):
                return DOUBT, rows, lines
            n_counts = 0
            for field in range(len(roles)):
                if field > 0:
                    start = i
                    if blanks:
                        i = _skip_blanks(text, i, is_mark)
                    elif _at(text, i) == separator:
                        i += 1
                    if i == start:
                        return DOUBT, rows, lines
                quoted = _at(text, i) == QUOTE and not is_mark
                i += quoted
                start = i
                if roles[field] == HISTORY:
                    if i + n_occasions >= len(text):
                        return DOUBT, rows, lines
                    for t in range(n_occasions):
                        code = lookup[text[np.uint64(i + t)]]
                        if code >= DOT or dots[t]:
                            if code != dots[t]:
                                return (_at(text, i + t) if code == NEW else DOUBT), rows, lines
                            code = 0
                        codes[np.uint64(rows), t] = code
                    i += n_occasions
                elif roles[field] == COUNT:
                    negative = _at(text, i) == MINUS
                    i += negative
                    number = 0
                    while 0 <= _at(text, i) - ZERO <= 9 and i - start < MOST_DIGITS:
                        number = 10 * number + _at(text, i) - ZERO
                        i += 1
                    if i == start + negative:
                        return DOUBT, rows, lines
                    freq[rows + n_counts] = -number if negative else number
                    for t in range(n_occasions if n_counts else 0):
                        codes[rows + n_counts, t] = codes[rows, t]
                    n_counts += 1
                else:
                    stop = SEMICOLON if is_mark else QUOTE if quoted else separator
                    while _at(text, i) >= SPACE and _at(text, i) != stop and _at(text, i) != QUOTE:
                        if blanks and not quoted and _at(text, i) in (SPACE, SLASH):
                            break
                        i += 1
                    if roles[field] == ID and _may_name_nobody(text, start, i):
                        return DOUBT, rows, lines
                    if blanks and not quoted and i == start:
                        return DOUBT, rows, lines
                if quoted:
                    if _at(text, i) != QUOTE:
                        return DOUBT, rows, lines
                    i += 1
            if blanks:
                i = _skip_blanks(text, i, is_mark)
            if is_mark:
                if _at(text, i) != SEMICOLON:
                    return DOUBT, rows, lines
                i = _skip_blanks(text, i + 1, is_mark)
            rows += max(n_counts, 1)
        if _at(text, i) == CR and i + 1 < len(text) and _at(text, i + 1) == LF:
            i += 1
        if _at(text, i) != LF and _at(text, i) != CR:
            return DOUBT, rows, lines
        i += 1
        lines += 1
    return DONE, rows, lines
