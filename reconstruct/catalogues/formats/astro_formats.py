"""The formats that astropy reads: FITS, VOTable, ECSV, IPAC, and AAS and CDS tables."""

import io
import re
import warnings
from pathlib import Path

from frbsim.support.errors import InputError
from frbsim.support.text import read_text
from reconstruct.catalogues.formats.frames import from_astropy
from reconstruct.catalogues.formats.raw import RawTable, check_rows

_BYTE_BY_BYTE = re.compile(r"^Byte-by-byte Description of file:(.*)$", re.I | re.M)


def read_fits(name: str, data: bytes) -> list[RawTable]:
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


def read_votable(name: str, text: str) -> list[RawTable]:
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


def read_described_text(path: Path, text: str, encoding: str) -> RawTable | None:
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
