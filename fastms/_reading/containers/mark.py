"""MARK's .inp files and E-SURGE's headed files, each turned into a history-column table."""

import re
from collections import Counter
from collections.abc import Sequence

from ..._data.options import Options
from ..._errors import EMPTY, InputError, plural, quote, setting
from .headers import fill_table
from .splitting import SPACES, Row, split_rows
from .table import Table

_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_FIRST_RECORD = re.compile(
    rf"\s*[^\s;,]{{2,}}(?:\s+{_NUMBER}){{1,1500}}\s*;[ \t]*(?:\n|$|[^\s;]+[ \t]+[-+\d])"
)
_JOB = re.compile(r"\s*proc\s+(title|chmatrix)\b", re.IGNORECASE)
_INSTRUCTIONS = re.compile(
    r"(?is)proc\s+(title|chmatrix)[^;]*;|(time\s+interval|glabel\s*\(|strata\s*=|icovariates\s*=)[^;]*;|proc\s.*"
)


def job_groups(text: str) -> tuple[str, ...] | None:
    """Return the groups that a MARK job file declares."""
    number = is_job(text) and re.search(r"(?i)\bgroups\s*=\s*([1-9]\d{0,2})\b", text)
    if not number:
        return None
    labels = tuple(x.strip() for x in re.findall(r"(?i)glabel\s*\(\d+\)\s*=([^;]*);", text))
    named = len(set(labels)) == len(labels) == int(number[1])
    return labels if named else tuple(str(g + 1) for g in range(int(number[1])))


def without_comments(text: str, first_line: int = 1) -> str:
    """Return `text` with each /* comment */ turned into a space, and its line ends kept."""
    first, *pieces = re.split(r"(?s)(/\*.*?(?:\*/|\Z))", text)
    kept = [first]
    for comment, after in zip(pieces[::2], pieces[1::2], strict=True):
        if len(comment) < 4 or not comment.endswith("*/"):
            line = first_line + "".join(kept).count("\n")
            raise InputError(f"Line {line} opens a comment that never closes with */.")
        kept += [" " + "\n" * comment.count("\n"), after]
    return "".join(kept)


def recognise(text: str, options: Options) -> str | None:
    """Return ""mark" or "headed" if `text` is one of them."""
    if options.format is not None:
        return options.format if options.format in ("mark", "headed") else None
    start = re.sub(r"(?s)/\*.*?(\*/|\Z)", " ", text[: 2**16])
    if re.match(r"\s*((\$?COV|S|RC):\S*[ \t]+)*H:", start, re.IGNORECASE):
        return "headed"
    if is_job(text):
        return "mark"
    commented = text.lstrip().startswith("/*")
    return "mark" if commented or options.groups or _FIRST_RECORD.match(start) else None


def mark_records(text: str, first_line: int = 1) -> list[Row]:
    text = without_comments(text, first_line)
    if _JOB.match(text):  # keep the line ends, and only what stands between the instructions
        text = _INSTRUCTIONS.sub(lambda match: "\n" * match[0].count("\n"), text)
    records = []
    line = first_line
    pieces = text.split(";") if ";" in text else text.splitlines(keepends=True)
    for record in pieces:
        if tokens := record.split():
            records.append((line + record.count("\n", 0, record.index(tokens[0])), tokens))
        line += record.count("\n")
    return records


def record_width(records: Sequence[Row]) -> int:
    if not records:
        raise InputError(EMPTY)
    widths = Counter(len(tokens) for _, tokens in records)
    return max(widths, key=lambda width: (widths[width], width > 1, -width))


def _refuse_too_few_groups(records: Sequence[Row], n_groups: int) -> None:
    """A record with nobody in any group, and a count just after them, is of one more group."""
    width = len(records[0][1])
    counts = next(
        (i for i in range(1, width) if not all(x[i].lstrip("-").isdecimal() for _, x in records)),
        width,
    )
    needed = [next((i for i in range(1, counts) if int(x[i])), 0) for _, x in records]
    if (most := max(needed)) > n_groups:
        raise InputError(
            f"Line {records[needed.index(most)][0]} has nobody in the {plural(n_groups, 'group')}, "
            f"but a count after them. Give {setting('groups', most)}; or, to drop such records, "
            f"{setting('missing', 'drop')}."
        )


def mark_table(records: Sequence[Row], width: int, options: Options) -> Table:
    """Return one row for each history and group. Without `names`, covariates are cov1, cov2, …."""
    for line, tokens in records:
        if len(tokens) != width or width == 1:
            raise InputError(
                f"Line {line}: the history {quote(tokens[0])} is followed by "
                f"{plural(len(tokens) - 1, 'value')} where {max(width - 1, 1)} should be. Each "
                "record is a history, a count for each group, any covariates, and a semicolon."
            )
    if options.groups is None and width > 2 + len(options.names):
        raise InputError(
            f"Line {records[0][0]}: {width - 1} numbers follow the history, and a MARK file does "
            "not say which are group counts and which are covariates. Give the number of `groups`."
        )
    groups = options.groups or ("1",)
    if len(groups) >= width:
        raise InputError(
            f"`groups` is {len(groups)}, but each history is followed by only "
            f"{plural(width - 1, 'number')}."
        )
    if options.missing != "drop":
        _refuse_too_few_groups(records, len(groups))
    rows = [
        (line, [tokens[0], tokens[1 + g], *tokens[1 + len(groups) :], group])
        for line, tokens in records
        for g, group in enumerate(groups)
    ]
    covariates = [f"cov{i + 1}" for i in range(width - 1 - len(groups))]
    if options.names and len(options.names) != len(covariates):
        raise InputError(
            f"`names` has {plural(len(options.names), 'name')}, but the counts of the `groups` are "
            f"followed by {plural(len(covariates), 'covariate')}."
        )
    covariates = list(options.names or covariates)
    return fill_table(
        ["ch", "freq", *covariates, "group" if len(groups) > 1 else ""], rows, None, "line"
    )


def headed_table(text: str) -> Table:
    lines = (line.rstrip("; \t") for line in without_comments(text).split("\n"))
    rows = split_rows("\n".join(lines), SPACES)
    if not rows:
        raise InputError(EMPTY)
    table = fill_table(rows[0][1], rows[1:], None, "line")
    columns: dict[str, list[Sequence[str]]] = {"H": [], "S": [], "RC": []}
    covariates: dict[str, Sequence[str]] = {}
    for name, cells in zip(table.header, map(list, table.columns), strict=True):
        kind, _, label = name.partition(":")
        if kind.upper() in columns:
            columns[kind.upper()].append(cells)
        elif kind.upper() in ("$COV", "COV"):
            covariates[label or f"cov{len(covariates) + 1}"] = cells
        else:
            raise InputError(f"Line {rows[0][0]}: {quote(name)} is not H:, S:, RC: or $COV:name.")
    histories = [" ".join(cells) for cells in zip(*columns["H"], strict=True)]
    if not histories:
        raise InputError("The file holds no capture histories under an H: heading.")
    counts = columns["S"] or [["1"] * len(histories)]
    for censored in columns["RC"]:  # any value but 0 marks a loss on capture
        counts = [
            [
                n if flag == "0" else "-" + n.lstrip("-")
                for n, flag in zip(column, censored, strict=True)
            ]
            for column in counts
        ]
    times = len(counts)
    header = ["ch", "freq", *covariates, "group" if times > 1 else ""]
    stacked: list[Sequence[str]] = [histories * times, [n for column in counts for n in column]]
    stacked += [list(cells) * times for cells in covariates.values()]
    stacked.append([str(g + 1) for g in range(times) for _ in histories])
    return Table.of(header, stacked, list(table.lines) * times)


def is_job(text: str) -> bool:
    return bool(_JOB.match(re.sub(r"(?s)/\*.*?(\*/|\Z)", " ", text[: 2**16])))
