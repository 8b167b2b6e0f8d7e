"""Reading real catalogues: a typed table → selected rows → standard columns → sessions → checks."""

from frbsim.tables.own_csv import read_own_csv, write_csv
from reconstruct.catalogues.inspection import Inspection, describe_catalogue
from reconstruct.catalogues.reading import Reading, read_catalogue, read_timed, with_files_read
from reconstruct.catalogues.sessions.logs import Log, read_log

__all__ = [
    "Inspection",
    "Log",
    "Reading",
    "describe_catalogue",
    "read_catalogue",
    "read_log",
    "read_own_csv",
    "read_timed",
    "with_files_read",
    "write_csv",
]
