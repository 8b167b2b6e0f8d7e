"""The CSV files that frbsim writes: exact numbers, and text that no spreadsheet will run."""

import csv
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

import pandas as pd

from frbsim.support.errors import InputError

TEXT_COLUMNS: tuple[str, ...] = (
    "id",
    "reason",
    "scenario",
    "method",
    "quantity",
    "type",
    "error",
    "survey",
)
TEXT_COLUMNS += ("epoch", "result")

# Besides formulas: "#" would start a comment, and an escaped "'" makes the escape reversible.
_UNSAFE_START = re.compile(r"\s*[=+\-@#']|[\t\r]")


def escape(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _UNSAFE_START.match(cell) else cell


def unescape(cell: Any) -> Any:
    escaped = isinstance(cell, str) and cell.startswith("'") and _UNSAFE_START.match(cell, 1)
    return cell[1:] if escaped else cell


def write_csv(
    frame: pd.DataFrame, path_or_text_buffer: str | Path | IO[str], *, header: bool = True
) -> None:
    """Write UTF-8 with no index. Text that could be a formula gets a leading apostrophe."""
    safe = _with_text_changed(frame, escape)
    # Before Python 3.13, minimal quoting leaves a lone carriage return bare, which ends the row.
    has_return = any("\r" in str(cell) for name in _text_names(safe) for cell in safe[name].array)
    safe.to_csv(
        path_or_text_buffer,
        header=header,
        index=False,
        encoding="utf-8",
        lineterminator="\n",
        quoting=csv.QUOTE_NONNUMERIC if has_return else csv.QUOTE_MINIMAL,
    )


def read_own_csv(path: str | Path) -> pd.DataFrame:
    """Undo `write_csv`. In `TEXT_COLUMNS` an empty cell is ""; elsewhere it is NaN."""
    read = partial(pd.read_csv, Path(path), keep_default_na=False, na_values=[""], low_memory=False)
    try:
        frame = read(dtype=dict.fromkeys(TEXT_COLUMNS, str))
        # pandas may be off in the last digit, and its option against that is deprecated.
        if floats := list(frame.select_dtypes(float)):
            frame[floats] = read(usecols=floats, dtype=object)[floats].to_numpy().astype(float)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    except ValueError as error:
        raise InputError(
            f"{path} is not as frbsim wrote it ({str(error).strip()}). Make it again."
        ) from None
    frame = frame.fillna({name: "" for name in TEXT_COLUMNS if name in frame})
    return _with_text_changed(frame, unescape)


def _text_names(frame: pd.DataFrame) -> list[str]:
    return [name for name, dtype in frame.dtypes.items() if dtype.kind in "OU"]


def _with_text_changed(frame: pd.DataFrame, change: Callable[[Any], Any]) -> pd.DataFrame:
    changed = frame.copy(deep=False)
    for name in _text_names(frame):
        cells = [change(cell) for cell in frame[name].tolist()]
        # Left to infer a type, pandas would turn the integers of a mixed column into floats.
        dtype = frame[name].dtype if isinstance(frame[name].dtype, pd.StringDtype) else object
        changed[name] = pd.Series(cells, index=frame.index, dtype=dtype)
    return changed.rename(columns=change)
