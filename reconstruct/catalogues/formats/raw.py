"""A table as its file holds it, before any column has a meaning, and the limits on its size."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from frbsim.support.arrays import Integers, Mask
from frbsim.support.errors import InputError
from frbsim.support.message_text import counted, listed
from frbsim.tables.own_csv import unescape

MAX_BYTES = 10**9
MAX_ROWS = 5_000_000


@dataclass(frozen=True)
class RawColumn:
    """`cells`, of shape (rows,), holds floats, or objects: text, numbers and None."""

    name: str
    cells: NDArray[Any]
    unit: str = ""
    description: str = ""

    def texts(self) -> list[str]:
        return [
            cell.strip() if type(cell) is str and "'" not in cell else _as_text(cell)
            for cell in self.cells.tolist()
        ]


@dataclass(frozen=True)
class RawTable:
    """`rows` numbers the data rows from 1; `lines` gives their place in a text file or sheet.

    `faults` explains, by row number, the rows whose cells cannot be matched to the columns.
    """

    name: str
    columns: list[RawColumn]
    rows: Integers
    lines: Integers | None = None
    faults: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, kept: Mask | Integers) -> "RawTable":
        return replace(
            self,
            columns=[replace(column, cells=column.cells[kept]) for column in self.columns],
            rows=self.rows[kept],
            lines=None if self.lines is None else self.lines[kept],
        )

    def get(self, name: str) -> RawColumn | None:
        return next((column for column in self.columns if column.name == name), None)

    def place(self, index: int) -> str:
        """Where a user finds the row at this position."""
        line = "" if self.lines is None else f" (line {self.lines[index]})"
        return f"row {self.rows[index]}{line}"

    def unread_warning(self, label: str, faults: dict[int, str]) -> list[str]:
        """`faults` explains, by position, the cells of a column that are no numbers."""
        problem = f"{self.name}: {counted(len(faults), 'cell')} of '{label}' taken as missing"
        return [f"{problem}; in {self.place(i)}, {faults[i]}." for i in list(faults)[:1]]

    def column_list(self) -> str:
        return listed((column.name or "(unnamed)" for column in self.columns), limit=60)


def check_bytes(name: str, count: int) -> None:
    if count > MAX_BYTES:
        raise InputError(
            f"{name} is over the limit of {MAX_BYTES / 1e9:g} GB, unpacked. "
            "Save only the rows and columns that you need."
        )


def check_rows(name: str, count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(
            f"{name} is over the limit of {MAX_ROWS:,} rows. Save only the rows that you need."
        )


def _as_text(cell: Any) -> str:
    if isinstance(cell, str):
        return unescape(cell.strip())
    if isinstance(cell, float | np.floating):
        # One missing cell makes floats of a column of integers.
        return "" if math.isnan(cell) else str(cell).removesuffix(".0")
    return "" if cell is None else str(cell)
