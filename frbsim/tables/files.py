"""From a path to a raw table. The content decides the format, never the file's extension."""

import gzip
import hashlib
import io
import os
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from frbsim.support.errors import InputError
from frbsim.support.inputs import note_input
from frbsim.support.message_text import counted, shortened
from frbsim.support.notices import Notices, collecting, detail, warn
from frbsim.support.text import decode, read_text
from frbsim.tables.delimited import is_latex, read_delimited, read_latex
from frbsim.tables.grid import Row, table_from_rows
from frbsim.tables.raw import (
    MAX_ROWS,
    RawTable,
    check_bytes,
    check_rows,
    from_astropy,
    from_dataframe,
)
from frbsim.tables.roles import Schema
from frbsim.tables.times import with_dates_joined

if TYPE_CHECKING:
    from astropy.table import Table

TableLike: TypeAlias = "str | Path | pd.DataFrame | Table"

_GZIP = b"\x1f\x8b"
_UNREAD_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"%PDF": "a PDF",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array",
    b"PAR1": "a Parquet file",
    b"BZh9": "packed with bzip2",
    b"\xfd7zXZ": "packed with xz",
}
_SAVE_AS = "Save the table as CSV, xlsx, ECSV, FITS or VOTable."
_BYTE_BY_BYTE = re.compile(r"^Byte-by-byte Description of file:(.*)$", re.I | re.M)
# Titles, comments and notes lie within this many lines of a file's ends.
_HEADER_LINES = 1000
_DATA_LINE = re.compile(r"(?!\s*(?:#|%|//))[^\n]*?(?<![\w.])[+-]?\.?\d")
MAX_CELLS = 10_000_000
# A lone cell beyond this many empty columns is no part of the table.
_STRAY_GAP = 100

Sheet = dict[int, dict[int, Any]]  # the values that are there, by line and column


def read_table(source: TableLike, schema: Schema) -> tuple[RawTable, str]:
    """A file's table and the SHA-256 of the file as it is on disk, or a table in memory and ""."""
    if isinstance(source, str | os.PathLike):
        table, sha256 = _read_file(Path(source).expanduser(), schema)
    elif isinstance(source, pd.DataFrame):
        table, sha256 = from_dataframe(source), ""
    elif hasattr(source, "colnames"):
        table, sha256 = from_astropy(source, "table", "astropy Table"), ""
    else:
        raise InputError(
            f"Give a path, a DataFrame or an astropy Table, not {type(source).__name__}."
        )
    detail("format", table.format)
    table.said.pass_on()
    if not len(table):
        raise InputError(f"{table.name} has a header but no rows. Check that it is complete.")
    return with_dates_joined(table), sha256


@contextmanager
def beside_the_bursts(source: TableLike) -> Iterator[None]:
    """For a second table: how it was read becomes one detail, under its name."""
    with collecting() as said:
        yield
    Notices(said.warnings, said.notes).pass_on()
    name = Path(source).name if isinstance(source, str | os.PathLike) else "second table"
    detail("second-table", f"{name}: {'; '.join(said.details)}")


def _read_file(path: Path, schema: Schema) -> tuple[RawTable, str]:
    note_input(path)
    try:
        check_bytes(path.name, path.stat().st_size)
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a table.") from None
    packed = data.startswith(_GZIP)
    try:
        tables = _tables(path, _unpacked(path.name, data) if packed else data, schema)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own exceptions for a damaged file
        cause = shortened(str(error).strip().split("\n")[0]) or type(error).__name__
        raise InputError(
            f"{path.name} is damaged or cut short ({cause}). Download or save it again."
        ) from error
    table = _chosen(path.name, tables, schema)
    if packed:
        table = replace(table, format=f"{table.format}, packed with gzip")
    return table, hashlib.sha256(data).hexdigest()


def _unpacked(name: str, data: bytes) -> bytes:
    # Measure first, so that an oversized file is never held in memory.
    with gzip.open(io.BytesIO(data)) as stream:
        while stream.read(2**24):
            check_bytes(name, stream.tell())
    return gzip.decompress(data)


def _tables(path: Path, data: bytes, schema: Schema) -> list[RawTable]:
    name = path.name
    if data.startswith(b"PK\x03\x04"):
        return _read_workbook(name, data, schema)
    if data.startswith(b"SIMPLE  ="):
        return _read_fits(name, data)
    for mark, kind in _UNREAD_FORMATS.items():
        if data.startswith(mark):
            raise InputError(f"{name} is {kind}, which frbsim does not read. {_SAVE_AS}")
    text, encoding = decode(data)
    start = text[:10_000].lstrip()
    if len(re.findall(r"[\0-\x08\x0e-\x19]", start)) > len(start) / 100:
        raise InputError(f"{name} is a binary file of a kind that frbsim does not read. {_SAVE_AS}")
    if start.startswith("<") and re.search(r"<(\w+:)?VOTABLE", start):
        return _read_votable(name, text)
    if re.match(r'<(!doctype|html|\?xml|table)|\{\s*"|\[\s*[{\[]', start, re.I):
        raise InputError(f"{name} is a web page, XML or JSON, not a table. {_SAVE_AS}")
    check_rows(name, _row_count(text))
    if (described := _read_described_text(path, text, encoding)) is not None:
        return [described]
    reader = read_latex if is_latex(text) else read_delimited
    return [reader(name, text, schema, encoding)]


def _row_count(text: str) -> int:
    """Without parsing it: its lines, less those near its ends that hold no number."""
    count = text.count("\n") + 1
    if count <= MAX_ROWS:
        return count
    head = text[: 1000 * _HEADER_LINES].split("\n")[:_HEADER_LINES]
    tail = text[-1000 * _HEADER_LINES :].split("\n")[-_HEADER_LINES:]
    return count - sum(not _DATA_LINE.match(line) for line in head + tail)


def _chosen(name: str, tables: list[RawTable], schema: Schema) -> RawTable:
    """Of several sheets or extensions, the first that has what is sought."""
    if not tables:
        raise InputError(f"{name} holds no table. Check that it is the right file.")
    if len(tables) == 1:
        return tables[0]
    fitting = ([x for x in tables if schema.finds(x, roles)] for roles in schema.sought)
    first, *others = next(filter(None, fitting), tables[:1])
    if others:
        warn(
            "several-tables",
            f"{name} holds {len(others) + 1} such tables, and only the first was read "
            f"({first.format}). To read another, save it as a file of its own.",
        )
    return first


def _read_fits(name: str, data: bytes) -> list[RawTable]:
    from astropy.io import fits
    from astropy.table import Table

    tables = []
    with warnings.catch_warnings(action="ignore"), fits.open(io.BytesIO(data)) as hdus:
        for index, hdu in enumerate(hdus):
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
                check_rows(name, hdu.header["NAXIS2"])
                table = Table.read(hdu, unit_parse_strict="silent")
                tables.append(from_astropy(table, name, f"FITS, extension {index}"))
    return tables


def _read_votable(name: str, text: str) -> list[RawTable]:
    from astropy.io import votable

    if re.search(r"<(\w+:)?STREAM[^>]*\bhref\s*=", text):
        raise InputError(
            f"{name} only points to data held elsewhere, which frbsim does not fetch. "
            "Save the VOTable with its data inside."
        )
    check_rows(name, max([text.count("<TR>"), *map(int, re.findall(r'nrows="(\d+)"', text))]))
    # The text is decoded already, so the encoding that it declares no longer holds.
    data = re.sub(r"\A\s*<\?xml[^>]*>", "", text).strip()
    with warnings.catch_warnings(action="ignore"):
        parsed = votable.parse(io.BytesIO(f'<?xml version="1.0"?>{data}'.encode()), verify="ignore")
        tables = [table.to_table(use_names_over_ids=True) for table in parsed.iter_tables()]
    return [from_astropy(table, name, f"VOTable, table {i}") for i, table in enumerate(tables, 1)]


def _read_described_text(path: Path, text: str, encoding: str) -> RawTable | None:
    """A text table whose columns a header or a ReadMe describes; None for any other text."""
    head = text[:200_000]
    file_name = path.name.removesuffix(".gz")
    readme = None
    if head.lstrip().startswith("# %ECSV"):
        style, note = "ecsv", "ECSV"
    elif _BYTE_BY_BYTE.search(head):
        if file_name.lower().startswith("readme"):
            raise InputError(f"{path.name} describes tables. Give the data file that is beside it.")
        style, note = "mrt", "machine-readable table (AAS or CDS)"
    elif re.search(r"^\|.*\|\s*\n\|\s*(char|int|long|double|float|real)\s*\|", head, re.M):
        style, note = "ipac", "IPAC table"
    elif readme := _readme_for(path, file_name):
        style, note = "cds", f"CDS table described by {readme.name}"
    else:
        return None
    from astropy.io import ascii

    lines = text.strip("\n").split("\n")
    with warnings.catch_warnings(action="ignore"):
        if readme:
            reader = ascii.get_reader(ascii.Cds, readme=read_text(readme).split("\n"))
            reader.data.table_name = file_name
            table = reader.read(lines)
        else:
            table = ascii.read(lines, format=style, guess=False)
    return from_astropy(table, path.name, f"{note}, {encoding}")


def _readme_for(path: Path, file_name: str) -> Path | None:
    for readme in (path.with_name(name) for name in ("ReadMe", "ReadMe.txt", "README")):
        if readme.is_file():
            described = " ".join(_BYTE_BY_BYTE.findall(read_text(readme)))
            if any(Path(file_name).match(name) for name in re.findall(r"[^\s,]+", described)):
                return readme
    return None


def _read_workbook(name: str, data: bytes, schema: Schema) -> list[RawTable]:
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
