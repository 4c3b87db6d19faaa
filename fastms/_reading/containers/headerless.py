"""Naming the columns of a table that has no header, from what they hold."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from ..._data.options import Options
from ..._errors import InputError, setting
from ..vocabulary import INTEGER, without_point

Column = Sequence[str]
_ADD_HEADER = "Add a header row, such as `ch,freq` or `id,t1,t2,t3`."


def invent_header(sample: list[list[str]], options: Options, notes: list[str]) -> list[str]:
    width = Counter(map(len, sample)).most_common(1)[0][0]
    columns: list[Column] = list(zip(*(x for x in sample if len(x) == width), strict=True))
    # Empty columns at the end are stray separators, unless blanks are how misses are written.
    writes_zeros = _is_packed(columns[0]) or any(map(_has_zero, columns))
    while len(columns) > 1 and writes_zeros and not any(columns[-1]):
        columns.pop()
    names = [f"column{i + 1}" for i in range(len(columns))]
    packed = [i for i, column in enumerate(columns) if _is_packed(column)]
    layout = options.format or _guess_layout(columns, packed)
    if layout == "long":
        names[:3] = ["id", "occasion", "state"]
    elif layout == "secr":
        names[:4] = ["session", "id", "occasion", "detector"]
    elif layout in ("frequencies", "catches"):
        roles = (
            ["times", "freq"] if layout == "frequencies" else ["caught", "recaptured", "released"]
        )
        if len(names) == 1:
            names = roles[-1:]
        elif len(names) > len(roles):  # the first column labels the rows
            names = [names[0], *roles]
        else:
            names = roles
    elif layout == "history":
        _name_history(columns, packed, names)
    else:
        names = _name_occasions(columns, options, notes)
    return names[: len(columns)] + [""] * (width - len(columns))


def _guess_layout(columns: list[Column], packed: list[int]) -> str:
    if _is_secr(columns):
        return "secr"
    if len(columns) == 2 and tuple(columns[0][:3]) in (("1", "2", "3"), ("0", "1", "2")):
        return "frequencies"
    if len(columns) == 1 or (packed and (packed[0] == 0 or sum(map(_has_zero, columns)) < 2)):
        return "history"
    return "wide"


def _is_odd(columns: list[Column], i: int) -> bool:
    """Say whether it has no misses, and values that the others lack."""
    column = columns[i]
    own = set(column).difference(*columns[:i], *columns[i + 1 :])
    has_strangers = len(own) > 2 or any(len(cell) > 1 and cell.isdecimal() for cell in own)
    has_strangers |= len(column) >= 10 and sum(cell in own for cell in column) > len(column) / 5
    return has_strangers and not _has_zero(column) and not {"", "."} & set(column)


def _name_occasions(columns: list[Column], options: Options, notes: list[str]) -> list[str]:
    """A first column may name the rows, and a last one count them, if they are all different."""
    odd = [i for i in range(len(columns)) if _is_odd(columns, i) and not options.states]
    rest = [column for i, column in enumerate(columns) if i not in odd]
    roles = {}
    if len(rest) > 1 and all(map(_has_zero, rest)):
        if 0 in odd and len(set(columns[0])) == len(columns[0]) and options.format:
            roles[0] = "id"
        is_each_once = len(set(zip(*rest, strict=True))) == len(columns[0])
        is_count = is_each_once and all(map(INTEGER.fullmatch, columns[-1]))
        if len(columns) - 1 in odd and is_count and options.freq != "none":
            roles[len(columns) - 1] = "freq"
    for i in (i for i in odd if i not in roles):
        is_an_end = all(j in odd for j in range(i)) or all(j in odd for j in range(i, len(columns)))
        may_count = options.freq != "none" and all(map(INTEGER.fullmatch, columns[i]))
        if may_count or not (is_an_end and len(rest) > 1):
            raise InputError(
                f"Column {i + 1} looks like ids, counts or histories, not like one occasion. "
                f"{_ADD_HEADER} If it only describes the individuals, give "
                f"{setting('freq', 'none')}; "
                "if every column is an occasion, list the `states`."
            )
        roles[i] = f"covariate {chr(ord('a') + len(roles) % 26)}"
    taken = "".join(
        f", bar column {i + 1}" + f", the {x}" * (x in ("id", "freq")) for i, x in roles.items()
    )
    notes.append(f"There is no header, so every column was taken for an occasion{taken}.")
    occasions = (f"t{t + 1}" for t in range(len(columns)))
    return [roles.get(i) or next(occasions) for i in range(len(columns))]


def _name_history(columns: list[Column], packed: list[int], names: list[str]) -> None:
    at = packed[0] if packed else 0
    after = columns[at + 1 :]
    rival = any(cell.startswith("0") for i in packed[1:] for cell in columns[i])
    if (
        rival
        or (len(packed) > 1 and at > 0)
        or (len(packed) > 1 and not INTEGER.fullmatch(after[0][0]))
    ):
        raise InputError(f"Several columns could hold the histories. {_ADD_HEADER}")
    names[at] = "ch"
    if after and re.fullmatch(r"[-+\d.eE]+", after[0][0]):
        if any(INTEGER.fullmatch(column[0]) for column in after[1:]):
            raise InputError(
                "Several numbers follow each history, and nothing says which is its count. "
                f"{_ADD_HEADER} For a MARK file, give `groups`."
            )
        names[at + 1] = "freq"


def _has_zero(column: Column) -> bool:
    return "0" in map(without_point, column)


def _is_packed(column: Column) -> bool:
    """Say whether there are whole histories in one cell: mostly of one length, and with misses
    among them."""
    if any("0" in tokens for cell in column if len(tokens := re.split("[ ,]", cell)) > 1):
        return True
    length, times = Counter(map(len, column)).most_common(1)[0]
    if length < 2 or times < len(column) / 2 or {"0", ""} & set(column):
        return False
    if all(re.fullmatch(r"\d\.0+|\.", cell) for cell in column):
        return False
    return any("0" in cell for cell in column) or all(map(str.isdecimal, column))


def _is_secr(columns: list[Column]) -> bool:
    """Say whether the columns are session, id, occasion, detector: no misses anywhere, few
    sessions, and many ids."""
    if len(columns) < 4 or any({"0", ""} & set(column) for column in columns[:3]):
        return False
    sessions, ids = set(columns[0]), set(columns[1])
    if len(ids) < 3 or not all(map(INTEGER.fullmatch, columns[2])):
        return False
    if any(name[0] == "0" for name in sessions) or any(
        re.fullmatch("[01]{3,}", name) for name in sessions
    ):
        return False
    in_runs = sum(a != b for a, b in pairwise(columns[0])) < len(sessions)
    return len(sessions) == 1 or (len(sessions) < len(ids) and (in_runs or len(ids) > 9))
