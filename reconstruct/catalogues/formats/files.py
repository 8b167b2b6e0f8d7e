"""From a path to a raw table. The content decides the format, never the file's extension."""

import gzip
import hashlib
import io
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from frbsim.instrument.survey import Conventions
from frbsim.support.errors import InputError
from frbsim.support.message_text import shortened
from frbsim.support.text import decode
from reconstruct.catalogues.columns.matching import has_edges, has_role
from reconstruct.catalogues.formats.astro_formats import (
    read_described_text,
    read_fits,
    read_votable,
)
from reconstruct.catalogues.formats.delimited import read_delimited
from reconstruct.catalogues.formats.frames import from_astropy, from_dataframe
from reconstruct.catalogues.formats.latex import is_latex, read_latex
from reconstruct.catalogues.formats.raw import RawTable, check_bytes, check_rows
from reconstruct.catalogues.formats.rows import Named
from reconstruct.catalogues.formats.workbook import read_workbook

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
# Lines that the row limit allows for titles and comments, before the rows have been counted.
_HEADER_LINES = 1000


def read_table(source: TableLike, conventions: Conventions) -> tuple[RawTable, str]:
    """A file's table and its SHA-256, or a table in memory and no hash."""
    if isinstance(source, str | os.PathLike):
        return read_file(Path(source).expanduser(), conventions)
    if isinstance(source, pd.DataFrame):
        return from_dataframe(source), ""
    if hasattr(source, "colnames"):
        return from_astropy(source, "table", "astropy Table"), ""
    raise InputError(f"Give a path, a DataFrame or an astropy Table, not {type(source).__name__}.")


def read_file(path: Path, conventions: Conventions) -> tuple[RawTable, str]:
    """The file's table of bursts, and the SHA-256 of the file as it is on disk."""
    try:
        check_bytes(path.name, path.stat().st_size)
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a table.") from None
    packed = data.startswith(_GZIP)
    names = {role: column.name for role, column in conventions.columns.items()}
    named = Named(
        list(names.values()), [*conventions.select, *([names["id"]] if "id" in names else [])]
    )
    try:
        tables = _tables(path, _unpacked(path.name, data) if packed else data, named)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own exceptions for a damaged file
        detail = shortened(str(error).strip().split("\n")[0]) or type(error).__name__
        raise InputError(
            f"{path.name} is damaged or cut short ({detail}). Download or save it again."
        ) from error
    table = _chosen(path.name, tables, conventions)
    if packed:
        table = replace(table, notes=["packed with gzip", *table.notes])
    return table, hashlib.sha256(data).hexdigest()


def _unpacked(name: str, data: bytes) -> bytes:
    # Measure first, so that an oversized file is never held in memory.
    with gzip.open(io.BytesIO(data)) as stream:
        while stream.read(2**24):
            check_bytes(name, stream.tell())
    return gzip.decompress(data)


def _tables(path: Path, data: bytes, named: Named) -> list[RawTable]:
    name = path.name
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(name, data, named)
    if data.startswith(b"SIMPLE  ="):
        return read_fits(name, data)
    for mark, kind in _UNREAD_FORMATS.items():
        if data.startswith(mark):
            raise InputError(f"{name} is {kind}, which frbsim does not read. {_SAVE_AS}")
    text, encoding = decode(data)
    start = text[:10_000].lstrip()
    if len(re.findall(r"[\0-\x08\x0e-\x19]", start)) > len(start) / 100:
        raise InputError(f"{name} is a binary file of a kind that frbsim does not read. {_SAVE_AS}")
    if start.startswith("<") and re.search(r"<(\w+:)?VOTABLE", start):
        return read_votable(name, text)
    if re.match(r'<(!doctype|html|\?xml|table)|\{\s*"|\[\s*[{\[]', start, re.I):
        raise InputError(f"{name} is a web page, XML or JSON, not a table. {_SAVE_AS}")
    check_rows(name, text.count("\n") - _HEADER_LINES)
    if (described := read_described_text(path, text, encoding)) is not None:
        return [described]
    reader = read_latex if is_latex(text) else read_delimited
    return [reader(name, text, named, encoding)]


def _chosen(name: str, tables: list[RawTable], conventions: Conventions) -> RawTable:
    """Of several sheets or extensions, the first with edges, or else with fluences."""
    if not tables:
        raise InputError(f"{name} holds no table. Check that it is the right file.")
    if len(tables) == 1:
        return tables[0]
    first, *others = (
        [table for table in tables if has_edges(table, conventions)]
        or [table for table in tables if has_role(table, conventions, "fluence")]
        or tables[:1]
    )
    if not others:
        return first
    warning = (
        f"{name} holds {len(others) + 1} tables of bursts, and only the first was read "
        f"({first.notes[0]}). To read another, save it as a file of its own."
    )
    return replace(first, warnings=[*first.warnings, warning])
