"""Reading real catalogues: bytes → a `RawTable` → selected rows → standard columns → checks."""

from reconstruct.catalogues.formats.own_csv import read_own_csv, write_csv
from reconstruct.catalogues.inspection.description import Inspection, describe_catalogue
from reconstruct.catalogues.logs.reading import Log, read_log
from reconstruct.catalogues.reading import Reading, read_catalogue

__all__ = [
    "Inspection",
    "Log",
    "Reading",
    "describe_catalogue",
    "read_catalogue",
    "read_log",
    "read_own_csv",
    "write_csv",
]
