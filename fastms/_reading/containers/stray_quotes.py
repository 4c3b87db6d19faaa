"""Quotation marks that quote nothing, such as ditto marks.

Taken for a quotation, two of them would swallow every row between. So where a quotation would
span lines, the rival reading is tried too: that each of those lines is a row like its neighbours.
"""

import re

DITTO = '"'


class _Marks:
    def __init__(self, separator: str) -> None:
        self.separator, at = separator, re.escape(separator)
        start, end = rf"(?<![^{at}]) *", rf"(?= *(?:{at}|$))"
        self.quoted = re.compile(rf'{start}"(?![ {at}]+")(?:[^"]|"")*"{end}')
        self.ditto = re.compile(rf'{start}"{end}')
        self.opening = re.compile(rf'{start}"')

    def masked(self, line: str) -> str:
        """Return the line with each well-formed quoted cell as letters, and nothing moved."""
        return self.quoted.sub(lambda cell: "x" * len(cell[0]), line.rstrip("\n"))

    def cells(self, line: str) -> list[str]:
        return self.masked(line).split(None if self.separator == " " else self.separator)

    def escaped(self, line: str, opening: re.Pattern[str]) -> str:
        """Return the line with each cell that `opening` finds quoted properly."""
        masked = self.masked(line)
        for match in reversed(list(opening.finditer(masked))):
            start = match.end() - 1
            end = (masked + self.separator).index(self.separator, start)
            cell = line[start:end].replace('"', '""')
            line = f'{line[:start]}"{cell}"{line[end:]}'
        return line

    def are_alike(self, lines: list[str]) -> bool:
        """Say whether these are rows of three or more cells, whose first ones all have digits or
        all have none."""
        rows = [self.cells(line) for line in lines if line.strip()]
        shapes = {(len(row), *(bool(re.search(r"\d", x)) for x in row[:2])) for row in rows}
        return len(shapes) == 1 and len(rows[0]) > 2


def without_stray_quotes(lines: list[str], separator: str) -> list[str]:
    marks, lines = _Marks(separator), list(lines)
    alone = f'"{separator}"'  # two ditto marks side by side
    doubtful = [i for i, line in enumerate(lines) if line.count('"') % 2 or alone in line]
    closed_at = -1
    for k, i in enumerate(doubtful):
        if i <= closed_at or not _may_open(lines[i], marks):
            continue
        around = (line for line in lines[max(i - 1, 0) : i + 2] if line.strip())
        has_their_width = len({len(marks.cells(line)) for line in around}) == 1
        if has_their_width and marks.ditto.search(marks.masked(lines[i])):
            lines[i] = marks.escaped(lines[i], marks.ditto)
        elif lines[i].count('"') % 2:
            odd = (doubtful[j] for j in range(k + 1, len(doubtful)))
            last = next((j for j in odd if lines[j].count('"') % 2), len(lines))
            if last < len(lines) and marks.are_alike(lines[i : last + 2]):
                lines[i] = marks.escaped(lines[i], marks.opening)
            else:
                closed_at = last
    return lines


def _may_open(line: str, marks: _Marks) -> bool:
    is_even = line.count('"') % 2 == 0
    if is_even and not marks.ditto.search(line):  # most lines of a file that quotes every cell
        return False
    return bool(marks.opening.search(marks.masked(line)))
