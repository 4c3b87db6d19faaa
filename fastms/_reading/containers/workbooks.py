"""Workbooks as rows of text. What calamine would pass over in silence is looked for first."""

import inspect
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from itertools import product
from posixpath import join, normpath
from typing import Any
from xml.etree import ElementTree

from ..._data.cells import cell_text
from ..._errors import InputError, listing, quote
from ..._limits import LARGEST_SHEET, LARGEST_WORKBOOK
from .decoding import damaged
from .splitting import Row

Place = tuple[int, int]  # a row and a column, from 0
Marks = dict[Place, str]  # what stands in for each broken cell
Merged = list[tuple[Place, Place]]  # the corners of each merged cell

_CELL = re.compile(rb"<(?:\w+:)?c\b([^>]*?)(?:/>|>(.*?)</(?:\w+:)?c>)", re.DOTALL)
_REFERENCE = re.compile(rb"""\br=["']([A-Z]+)(\d+)""")
_VALUE = re.compile(rb"<(?:\w+:)?v\b[^>]*>([^<]+)")


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters))) - 1


def _too_large(size: int) -> InputError:
    return InputError(
        f"The workbook expands to {size / 1e6:,.0f} MB; the limit is {LARGEST_WORKBOOK / 1e6:,.0f} "
        "MB. "
        "Save the sheet as CSV."
    )


def _archive(content: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(content))
    if (size := sum(member.file_size for member in archive.infolist())) > LARGEST_WORKBOOK:
        raise _too_large(size)
    if broken := archive.testzip():  # a member longer than it claims fails its checksum
        raise zipfile.BadZipFile(broken)
    if "xl/workbook.bin" in archive.namelist():
        raise InputError("A binary workbook cannot be checked for error cells. Save it as .xlsx.")
    return archive


def _sheet_xml(archive: zipfile.ZipFile, name: str) -> bytes:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): normpath(join("/xl", link.get("Target", ""))) for link in links}
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    ids = [
        x
        for sheet in sheets
        if sheet.get("name") == name
        for k, x in sheet.items()
        if k.endswith("}id")
    ]
    members = {f"/{x.lower()}": x for x in archive.namelist()}
    return archive.read(members[targets[ids[0]].lower()])


def _require_compact(name: str, places: list[Place], n_filled: int) -> None:
    area = (max(x[0] for x in places) + 1) * (max(x[1] for x in places) + 1) if places else 0
    if area > max(LARGEST_SHEET, 4 * n_filled):
        row, column = max(places, key=lambda x: (x[0] + 1) * (x[1] + 1))
        raise InputError(
            f"The cell {_label(row, column)} lies far from the rest, and takes the sheet "
            f"{quote(name)} past the limit of {LARGEST_SHEET:,} cells, most of them empty. "
            "Delete it."
        )


def _xlsx_marks(archive: zipfile.ZipFile, name: str) -> Marks:
    """Return errors and formulas with no value. Refuses a sheet that would not fit in memory."""
    marks, shared, places = {}, Counter[bytes](), []
    for cell in _CELL.finditer(_sheet_xml(archive, name)):
        attributes, inner = cell.groups()
        if not inner or not (reference := _REFERENCE.search(attributes)):
            continue
        place = int(reference[2]) - 1, _column_number(reference[1])
        places.append(place)
        value, label = _VALUE.search(inner), (reference[1] + reference[2]).decode()
        if b't="e"' in attributes:
            marks[place] = f"#{(value[1] if value else b'').decode().lstrip('#')} in cell {label}"
        elif not value and re.match(rb"<(\w+:)?f\b", inner) and b't="str"' not in attributes:
            marks[place] = f"#formula with no value, in cell {label}"
        elif value and b't="s"' in attributes:
            shared[value[1]] += 1
    _require_compact(name, places, len(places))
    if shared and "xl/sharedStrings.xml" in archive.namelist():
        texts = re.split(rb"<(?:\w+:)?si\b", archive.read("xl/sharedStrings.xml"))[1:]
        if (
            size := sum(len(texts[int(i)]) * times for i, times in shared.items())
        ) > LARGEST_WORKBOOK:
            raise _too_large(size)
    return marks


def _label(row: int, column: int) -> str:
    letters, column = "", column + 1
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(65 + letter) + letters
    return f"{letters}{row + 1}"


def _xls_marks(content: bytes, name: str) -> Marks:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, logfile=io.StringIO(), on_demand=True, ragged_rows=True
    )
    return {
        (
            row,
            column,
        ): f"{xlrd.error_text_from_code.get(cell.value, '#error')} in cell {_label(row, column)}"
        for row, cells in enumerate(book.sheet_by_name(name).get_rows())
        for column, cell in enumerate(cells)
        if cell.ctype == xlrd.XL_CELL_ERROR
    }


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    """Key them without their namespaces. Of the two value-types, LibreOffice's own comes last."""
    pairs = sorted(element.items(), key=lambda pair: "calcext" in pair[0])
    return {name.rpartition("}")[2]: value for name, value in pairs}


def _ods_cells(table: ElementTree.Element) -> Iterator[tuple[Place, Place, ElementTree.Element]]:
    """Yield each cell that holds anything, after the corners of the range that it repeats over."""
    row = 0
    for cells in table.iterfind(".//{*}table-row"):
        top, column = row, 0
        row += int(_attributes(cells).get("number-rows-repeated", 1))
        for cell in cells:
            left, attributes = column, _attributes(cell)
            column += int(attributes.get("number-columns-repeated", 1))
            if attributes.keys() & {"value-type", "formula"}:
                yield (top, left), (row - 1, column - 1), cell


def _ods_marks(archive: zipfile.ZipFile) -> dict[str, tuple[Marks, Merged]]:
    """Find each sheet's broken and merged cells. Refuse a sheet that would not fit in memory."""
    found: dict[str, tuple[Marks, Merged]] = {}
    for table in ElementTree.fromstring(archive.read("content.xml")).iterfind(".//{*}table"):
        name, cells = _attributes(table).get("name", ""), list(_ods_cells(table))
        marks, merged = found[name] = {}, []
        _require_compact(name, [corner for _, corner, _ in cells], len(cells))
        for (top, left), (bottom, right), cell in cells:
            attributes, text = _attributes(cell), "".join(cell.itertext())
            if attributes.get("value-type", "error") == "error":
                for place in product(range(top, bottom + 1), range(left, right + 1)):
                    marks[place] = f"#{text.lstrip('#') or 'error'} in cell {_label(*place)}"
            rows, columns = (attributes.get(f"number-{x}-spanned", 1) for x in ("rows", "columns"))
            if (corner := (top + int(rows) - 1, left + int(columns) - 1)) != (top, left):
                merged.append(((top, left), corner))
    return found


def _rows(sheet: Any, marks: Marks, merged: Merged) -> list[Row]:
    grid = [list(map(cell_text, cells)) for cells in sheet.to_python(skip_empty_area=False)]
    for (row, column), mark in marks.items():
        grid += [[] for _ in range(row + 1 - len(grid))]
        grid[row] += [""] * (column + 1 - len(grid[row]))
        grid[row][column] = mark
    for (top, left), (bottom, right) in merged:
        for cells in grid[top : bottom + 1]:
            cells[left : right + 1] = grid[top][left : left + 1] * len(cells[left : right + 1])
    rows = [(i + 1, cells) for i, cells in enumerate(grid) if any(cells)]
    margin = min((next(i for i, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    return [(line, cells[margin:]) for line, cells in rows]


def _loaded(workbook: Any, name: str, with_merged_cells: bool) -> Any:
    """Load a sheet. Every calamine that runs on Python 3.10 loads merged cells unasked."""
    if "load_merged_cells" in inspect.signature(workbook.get_sheet_by_name).parameters:
        return workbook.get_sheet_by_name(name, load_merged_cells=with_merged_cells)
    return workbook.get_sheet_by_name(name)


def sheets(content: bytes, sheet: str | int | None) -> dict[str, list[Row]]:
    """Return the rows of the sheet asked for, or of every visible sheet that has any."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with damaged("spreadsheet"):
        archive = _archive(content) if content.startswith(b"PK") else None
        ods = _ods_marks(archive) if archive and "content.xml" in archive.namelist() else {}
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = workbook.sheet_names
        if sheet is None:
            names = [
                x.name
                for x in workbook.sheets_metadata
                if x.visible == SheetVisibleEnum.Visible and x.typ == SheetTypeEnum.WorkSheet
            ]
        else:
            numbers = {str(i + 1): name for i, name in enumerate(names)}
            chosen = str(sheet) if str(sheet) in names else numbers.get(str(sheet))
            if chosen is None:
                raise InputError(
                    f"`sheet` is {quote(sheet)}; the sheets are {listing(map(quote, names))}."
                )
            names = [chosen]
        found = {}
        for name in names:
            if ods:
                found[name] = _rows(_loaded(workbook, name, False), *ods[name])
                continue
            marks = _xlsx_marks(archive, name) if archive else _xls_marks(content, name)
            loaded = _loaded(workbook, name, True)
            found[name] = _rows(loaded, marks, loaded.merged_cell_ranges or [])
    return {name: rows for name, rows in found.items() if rows}
