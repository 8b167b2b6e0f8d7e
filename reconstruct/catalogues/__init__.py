"""Reading real catalogues: bytes → a `RawTable` → selected rows → standard columns → checks."""

from frbsim.tables.own_csv import read_own_csv, write_csv
from reconstruct.catalogues.arrival_times import Timed, read_timed
from reconstruct.catalogues.inspection.description import Inspection, describe_catalogue
from reconstruct.catalogues.logs.reading import Log, read_log
from reconstruct.catalogues.reading import Reading, read_catalogue
from reconstruct.catalogues.survey_files import with_files_read

__all__ = [
    "Inspection",
    "Log",
    "Reading",
    "Timed",
    "describe_catalogue",
    "read_catalogue",
    "read_log",
    "read_own_csv",
    "read_timed",
    "with_files_read",
    "write_csv",
]
