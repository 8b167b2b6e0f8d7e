"""Excel workbooks: a table for each sheet that holds one."""

import io
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from frbsim.support.errors import InputError
from frbsim.support.message_text import counted
from frbsim.support.notices import collecting
from frbsim.tables.grid import Row, table_from_rows
from frbsim.tables.raw import RawTable, check_bytes
from frbsim.tables.roles import Schema

MAX_CELLS = 10_000_000
# A lone cell beyond this many empty columns is no part of the table.
_STRAY_GAP = 100

Sheet = dict[int, dict[int, Any]]  # the values that are there, by line and column


def read_workbook(name: str, data: bytes, schema: Schema) -> list[RawTable]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        check_bytes(name, sum(member.file_size for member in members))
        _count_cells(name, archive)
    if any(member.filename.endswith(".npy") for member in members):
        raise InputError(
            f"{name} is a NumPy archive, not a table of bursts. "
            "For a dynamic spectrum, use frbsim spectra."
        )
    if not any(member.filename == "xl/workbook.xml" for member in members):
        raise InputError(
            f"{name} is a zip archive but not an xlsx workbook. Unpack it, or save it as CSV."
        )
    import openpyxl  # slow to import

    tables = []
    # openpyxl warns of styles and extensions, which do not touch the values.
    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet, filled in zip(book.worksheets, _filled(name, book.worksheets), strict=True):
            width, strays = _width(filled)
            _check_cells(name, len(filled) * width)
            rows = [_row(line, cells, width) for line, cells in filled.items()]
            if not any(row.filled() and not row.comment for row in rows):
                continue
            note = f"xlsx, sheet '{sheet.title}'"
            if strays:
                note += f", without {counted(strays, 'stray cell')} far to the right"
            with collecting() as said:
                tables.append(replace(table_from_rows(name, rows, schema, note), said=said))
    return tables


def _count_cells(name: str, archive: zipfile.ZipFile) -> None:
    """Refuse a workbook that is too full before the slow work of parsing it."""
    count = 0
    for member in archive.namelist():
        if member.startswith("xl/worksheets/"):
            with archive.open(member) as stream:
                while xml := stream.read(2**24):
                    count += xml.count(b"<c ") + xml.count(b"<c>")
                    _check_cells(name, count)


def _check_cells(name: str, count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"{name} is over the limit of {MAX_CELLS:,} cells, counting each row up to its last. "
            "Save only the rows and columns that you need, or save it as CSV."
        )


def _filled(name: str, sheets: list[Any]) -> Iterator[Sheet]:
    extent = 0
    for sheet in sheets:
        sheet.reset_dimensions()  # some writers state a wrong size
        filled: Sheet = {}
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            extent += len(values) or 1
            _check_cells(name, extent)
            if values and (cells := {i: x for i, x in enumerate(values) if x is not None}):
                filled[line] = cells
        yield filled


def _width(filled: Sheet) -> tuple[int, int]:
    """The table's width, and the number of lone cells that lie far beyond it."""
    counts = Counter(column for cells in filled.values() for column in cells)
    width = max((column + 1 for column, count in counts.items() if count > 2), default=0)
    for column in sorted(counts):
        if width <= column < width + _STRAY_GAP:
            width = column + 1
    return width, sum(count for column, count in counts.items() if column >= width)


def _cell(value: Any) -> Any:
    """Dates and booleans become text, so that neither passes for a number."""
    return value if value is None or type(value) in (int, float) else str(value)


def _row(line: int, filled: dict[int, Any], width: int) -> Row:
    cells = [_cell(filled.get(column)) for column in range(width)]
    comment = bool(cells) and str(cells[0]).startswith("# ")
    if comment:
        cells[0] = cells[0][2:]
    return Row(line, cells, comment)
