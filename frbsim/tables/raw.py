"""A table as its file holds it, before any column has a meaning, and the limits on its size."""

import difflib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from frbsim.support.arrays import Integers, Mask
from frbsim.support.errors import InputError
from frbsim.support.message_text import counted, listed, shortened
from frbsim.support.notices import Notices, warn
from frbsim.tables.cells import is_missing
from frbsim.tables.own_csv import unescape
from frbsim.tables.units import simplified, split_label

MAX_BYTES = 10**9
MAX_ROWS = 5_000_000
_MOST_SUMMARY_ROWS = 5
_SUMMARY = re.compile(r"(total|sum|mean|median|average):?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class RawColumn:
    """`cells`, of shape (rows,), holds floats, or objects: text, numbers and None."""

    name: str
    cells: NDArray[Any]
    unit: str = ""
    description: str = ""
    is_part_of_date: bool = False  # a year, a month and so on, which another column has joined

    def texts(self) -> list[str]:
        return [
            cell.strip() if type(cell) is str and "'" not in cell else _as_text(cell)
            for cell in self.cells.tolist()
        ]

    def has_values(self) -> bool:
        return not all(map(is_missing, self.cells))


@dataclass(frozen=True)
class RawTable:
    """`rows` numbers the data rows from 1; `lines` gives their place in a text file or sheet.

    `faults` explains, by row number, the rows whose cells cannot be matched to the columns.
    `said` waits until this table has been chosen from those of its file.
    """

    name: str
    columns: list[RawColumn]
    rows: Integers
    lines: Integers | None = None
    faults: dict[int, str] = field(default_factory=dict)
    format: str = ""
    said: Notices = field(default_factory=Notices)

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

    def matching(self, name: str) -> list[RawColumn]:
        """The columns that a user may mean: by exact name, by position (col3), or more loosely."""
        found = [column for column in self.columns if column.name == name.strip()]
        position = re.fullmatch(r"col([1-9]\d*)", name)
        if not found and position:
            found = self.columns[int(position[1]) - 1 : int(position[1])]
        if found or not (loose := simplified(name)):
            return found
        return [c for c in self.columns if loose in (simplified(c.name), split_label(c.name)[0])]

    def find(self, name: str, wanted_by: str) -> RawColumn:
        if len(found := self.matching(name)) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{self.name}: '{name}' ({wanted_by}) could be {self.alternatives(found)}. "
                "Give the exact name, or the position as colN."
            )
        close = difflib.get_close_matches(name, [column.name for column in self.columns], n=1)
        fix = f"Did you mean '{close[0]}'?" if close else f"Its columns are {self.column_list()}."
        raise InputError(f"{self.name} has no column '{name}' ({wanted_by}). {fix}")

    def alternatives(self, columns: list[RawColumn]) -> str:
        places = enumerate(self.columns, 1)
        return " or ".join(f"'{shortened(x.name)}' (col{n})" for n, x in places if x in columns)

    def slipped(self) -> dict[int, str]:
        """`faults`, by position."""
        found = np.flatnonzero(np.isin(self.rows, list(self.faults))).tolist()
        return {index: self.faults[self.rows[index]] for index in found}

    def summary_rows(self, ids: Sequence[str] = ()) -> Mask:
        """Rows of totals: by their id, or by the word that begins one of the last rows."""
        summary = np.zeros(len(self), dtype=bool)
        summary[: len(ids)] = [not x[-1].isdigit() and bool(_SUMMARY.fullmatch(x)) for x in ids]
        for index in range(max(0, len(self) - _MOST_SUMMARY_ROWS), len(self)):
            texts = filter(None, (_as_text(column.cells[index]) for column in self.columns[:2]))
            summary[index] |= bool(_SUMMARY.fullmatch(next(texts, "")))
        return summary

    def refuse(self, faults: dict[int, str]) -> None:
        """Name the first of these rows, which are given by position, if there is any."""
        if faults:
            more = f" So it is in {counted(len(faults) - 1, 'more row')}." * (len(faults) > 1)
            raise InputError(
                f"{self.name}, {self.place(min(faults))}: {faults[min(faults)]}.{more}"
            )

    def refuse_where(self, rows: Mask, fault: str) -> None:
        self.refuse(dict.fromkeys(np.flatnonzero(rows).tolist(), fault))

    def warn_unread(self, label: str, faults: dict[int, str], code: str = "unread-cells") -> None:
        """`faults` explains, by position, the cells of a column that are taken as missing."""
        if faults:
            problem = f"{self.name}: {counted(len(faults), 'cell')} of '{label}' taken as missing"
            warn(code, f"{problem}; in {self.place(min(faults))}, {faults[min(faults)]}.")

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


def from_dataframe(frame: pd.DataFrame, origin: str = "table") -> RawTable:
    check_rows(origin, len(frame))
    series = [(name, frame.index.get_level_values(name)) for name in frame.index.names if name]
    series = [(name, cells) for name, cells in series if name not in frame] + list(frame.items())
    columns = [
        RawColumn(
            " ".join(map(str, name)) if isinstance(name, tuple) else str(name).strip(),
            _cells(cells.to_numpy(), np.asarray(cells.isna())),
        )
        for name, cells in series
    ]
    return RawTable(origin, columns, np.arange(1, len(frame) + 1), format="pandas DataFrame")


def from_astropy(table: Any, name: str, note: str) -> RawTable:
    check_rows(name, len(table))
    columns = []
    for label in table.colnames:
        column = table[label]
        unit, description = getattr(column, "unit", None), column.info.description
        # A Time gives its MJD, a Quantity or a Column its bare values.
        values = column.mjd if hasattr(column, "jd1") else getattr(column, "value", None)
        if not isinstance(values, np.ndarray) or values.ndim != 1 or values.dtype.names:
            continue
        masked = np.broadcast_to(getattr(column, "mask", False), values.shape)
        cells = _cells(np.asarray(getattr(values, "unmasked", values)), masked)
        unit_text = "" if unit is None else str(unit).strip("- ")
        columns.append(RawColumn(label.strip(), cells, unit_text, description or ""))
    return RawTable(name, columns, np.arange(1, len(table) + 1), format=note)


def _cells(values: NDArray[Any], missing: NDArray[np.bool_]) -> NDArray[Any]:
    if values.dtype.kind == "f":
        # Through text, a single-precision 0.38 stays 0.38 rather than 0.3799999952.
        exact = values if values.dtype.itemsize >= 8 else values.astype(str)
        return np.where(missing, np.nan, exact.astype(float))
    if values.dtype.kind in "iu":
        cells = values.astype(object)
    else:
        cells = np.array([_cell(value) for value in values], dtype=object)
    cells[missing] = None
    return cells


def _cell(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace")
    return value if type(value) in (int, float) else str(value)
