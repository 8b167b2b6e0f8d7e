"""Numbers as tables print them: limits, uncertainties, missing marks and decimal commas."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from frbsim.support.arrays import Floats, Integers
from frbsim.support.message_text import shortened

_MISSING_WORDS = {"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "nodata", "?"}
_MISSING_NUMBERS = (-9999.0, -999.0, -99.0)
_PLAIN_CHARACTERS = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("≤≲⩽", "<")
    | dict.fromkeys("≥≳⩾", ">")
    | dict.fromkeys("\u200b\ufeff\u200e\u200f", "")
    | {"…": "..."}
    # Full-width forms only: general normalisation would turn a footnote's ¹ into a digit.
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}
)
_ERROR = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?"
_NUMBER = re.compile(
    rf"""'?(?:(?P<limit>[<>])=?|[~∼≈])?\s*
    (?P<digits>[+-]?(?:\d{{1,3}}(?:[ '’]\d{{3}})+(?:[.,]\d+)?|\d+(?:[.,]\d+)*\.?|[.,]\d+))
    (?:\((?P<last_digits>\d+)\)(?=e))?
    (?:(?:[ed]|\s*[x×]\s*10\^)(?P<exponent>[+-]?\d+))?
    \s*(?:
        (?:±|\+/?-)\s*(?P<error>{_ERROR})
        | \(\s*(?P<sign>±)?\s*(?P<bracketed>{_ERROR})\s*\)
        | \(?\^?\+(?P<up>{_ERROR})\s*[/_,]?\s*-(?P<down>{_ERROR})\)?
        | \(?_?-(?P<down_first>{_ERROR})\s*[/^,]?\s*\+(?P<up_last>{_ERROR})\)?
    )?""",
    re.VERBOSE | re.IGNORECASE,
)
_ERROR_CELL = re.compile(
    rf"\(?(?:±|\+/?-|\^?\+|_?-)?\s*({_ERROR})(?:\s*[/_^,]?\s*[+-]({_ERROR}))?\)?", re.IGNORECASE
)
_RANGE = re.compile(r"[\[(]?(.*?[\d)])\s*(?:-+|~|∼|\bto\b|\.\.+)\s*([<>]?\s*\d.*?)\]?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"""(?:\d{{4}}([/.-])\d\d?\1\d\d? | \d\d?([/.-])\d\d?\2\d\d(?:\d\d)? | \d{{8}}(?=T\d)
    | \d{{4}}[ -]{_MONTH}[ -]\d\d? | \d\d?[ -]{_MONTH}[ -]\d\d(?:\d\d)? | {_MONTH}\ \d\d?,?\ \d{{4}}
    )(?:(?:T|_|,?\ +)\d\d?:?\d\d[\d:.,]*\ ?(?:[ap]m)?\ ?(?:[a-z]{{1,4}}|[+-][\d:]+)?)?""",
    re.VERBOSE | re.IGNORECASE,
)
CLOCK = re.compile(
    r"(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:[.,]\d*)?))?\s*([ap]m)?(?:\s*(?:z|utc?))?", re.IGNORECASE
)
# Spreadsheets save these in their user's language.
_TRUE = re.compile(r"t|true|y|yes|wahr|vrai|vero|verdadero|verdadeiro|waar", re.IGNORECASE)
_FALSE = re.compile(r"f|false|n|no|falsch|faux|falso|onwaar", re.IGNORECASE)
# Digits in which this mark may separate thousands.
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


@dataclass(frozen=True)
class Numbers:
    """`limits` is −1 for "<x", +1 for ">x", else 0. `faults` explains unreadable cells.

    `errors` are those printed in the cells, and NaN elsewhere; None if no cell can have one.
    """

    values: Floats
    limits: Integers
    faults: dict[int, str]
    errors: Floats | None = None


def is_missing(cell: Any) -> bool:
    if not isinstance(cell, str):
        return cell is None or cell != cell or cell in _MISSING_NUMBERS
    text = _plain(cell).lower()
    return text in _MISSING_WORDS or not text.strip("-. ") or text == "-9999"


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return _NUMBER.fullmatch(_plain(cell)) is not None
    return isinstance(cell, int | float)


def is_date(cell: Any) -> bool:
    return isinstance(cell, date) or (isinstance(cell, str) and bool(_DATE.fullmatch(cell.strip())))


def is_value(cell: Any) -> bool:
    """Whether the cell is data, which no header holds."""
    return is_number(cell) or is_date(cell) or bool(CLOCK.fullmatch(str(cell).strip()))


def limit_sign(flag: str) -> int:
    """The meaning of a cell in a column of limit flags."""
    return {"<": -1, ">": 1}.get(_plain(flag)[:1], 0)


def decimal_marks(columns: Iterable[NDArray[Any]]) -> set[str]:
    """The marks, of "." and ",", that some cell uses and that cannot separate thousands."""
    texts = [c for cells in columns if cells.dtype == object for c in cells if isinstance(c, str)]
    if "," not in "".join(texts):
        return {"."}
    marks = set()
    for text in set(texts):
        if match := _NUMBER.fullmatch(_plain(text)):
            digits = match["digits"]
            marks |= {mark for mark in ".," if mark in digits and not _is_grouped(digits, mark)}
    return marks


def parse_numbers(
    cells: NDArray[Any], marks: set[str], *, thousands: bool, signed: bool = False
) -> Numbers:
    """Read a column. With `thousands`, 1,184 is 1184 in a table whose decimal mark is ".".

    In a `signed` column, -99 is a value and only -9999 marks a missing one.
    """
    limits = np.zeros(len(cells), dtype=np.intp)
    faults: dict[int, str] = {}
    errors = None
    values = None if "," in marks else plain_floats(cells)
    if values is None:
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        parsed, problems = np.full((len(distinct), 3), (np.nan, 0, np.nan)), {}
        for code, cell in enumerate(distinct.tolist()):
            try:
                parsed[code] = _parse(cell, marks, thousands)
            except (ValueError, OverflowError) as error:
                problems[code] = f"'{shortened(str(cell).strip())}' {error}"
        values, limits, errors = (parsed[codes, i] for i in range(3))
        limits = limits.astype(np.intp)
        unread = np.flatnonzero(np.isin(codes, list(problems))).tolist()
        faults = {index: problems[codes[index]] for index in unread}
    for index in np.flatnonzero(np.isinf(values)).tolist():
        faults[index] = f"'{shortened(str(cells[index]))}' is not a finite number"
    values[np.isinf(values) | np.isin(values, _MISSING_NUMBERS[: 1 if signed else None])] = np.nan
    return Numbers(values, limits, faults, errors)


def some_numbers(cells: NDArray[Any], count: int = 500) -> Floats:
    """Evenly spread cells as numbers, NaN where they are none: enough to judge a column by."""
    spread = cells[:: max(1, len(cells) // count)]
    return parse_numbers(spread, decimal_marks([spread]), thousands=True).values


def parse_counts(cells: NDArray[Any], marks: set[str]) -> Numbers:
    """Read a column in which true is 1 and false is 0."""
    words = {x: _plain(x) for x in pd.unique(cells).tolist() if isinstance(x, str)}
    truths = {x: 1 for x, word in words.items() if _TRUE.fullmatch(word)}
    truths |= {x: 0 for x, word in words.items() if _FALSE.fullmatch(word)}
    if truths:
        cells = np.array([truths.get(cell, cell) for cell in cells.tolist()], dtype=object)
    return parse_numbers(cells, marks, thousands=True)


def truth_values(cells: NDArray[Any]) -> Floats:
    """1 or 0, and NaN for any other cell."""
    values = parse_counts(cells, decimal_marks([cells])).values
    return np.where(np.isin(values, (0, 1)), values, np.nan)


def parse_errors(cells: NDArray[Any], marks: set[str]) -> Numbers:
    """Read a column of errors: 0.3, ±0.3, or +0.4/-0.2 for the mean of the two."""
    parsed = parse_numbers(cells, marks, thousands=False)
    values, faults, known = np.abs(parsed.values), {}, {}
    for index, fault in parsed.faults.items():
        if (cell := cells[index]) not in known:
            match = _ERROR_CELL.fullmatch(_plain(str(cell)))
            known[cell] = _mean_of(match.groups()) if match else None
        if known[cell] is None:
            faults[index] = fault
        else:
            values[index] = known[cell]
    return Numbers(values, parsed.limits, faults)


def range_end(cell: Any, end: int) -> Any:
    """The first (0) or the second (1) number of "1070-1420"; any other cell as it is."""
    match = _RANGE.fullmatch(_plain(cell)) if isinstance(cell, str) and len(cell) < 100 else None
    if match:
        return match[end + 1]
    return cell if is_missing(cell) else f"{cell} (no range)"


def is_range(cell: Any) -> bool:
    return all(is_number(range_end(cell, end)) for end in (0, 1)) and not is_missing(cell)


def plain_floats(cells: NDArray[Any]) -> Floats | None:
    """The quick way, for a column with nothing but numbers."""
    # Python would read 1_2 as 12.
    if cells.dtype == object and "_" in _joined(cells.tolist()):
        return None
    try:
        return cells.astype(float)
    except (ValueError, TypeError, OverflowError):
        return None


def _joined(cells: list[Any]) -> str:
    try:
        return "".join(cells)
    except TypeError:
        return "".join(cell for cell in cells if isinstance(cell, str))


def _parse(cell: Any, marks: set[str], thousands: bool) -> tuple[float, int, float]:
    """The value, its limit's sign and its error."""
    if isinstance(cell, int | float):
        return float(cell), 0, math.nan
    match = None if cell is None else _NUMBER.fullmatch(_plain(cell))
    if match is None:
        if is_missing(cell):
            return math.nan, 0, math.nan
        raise ValueError("is not a number")
    digits = _with_decimal_point(re.sub("[ '’]", "", match["digits"]), marks, thousands)
    exponent = int(match["exponent"] or 0)
    sides = match.group("error", "bracketed", "up", "down", "down_first", "up_last")
    error = _mean_of(sides)
    # In 0.38(4), whole digits in brackets count in the value's last place.
    last = match["last_digits"] or ("" if match["sign"] else match["bracketed"] or "")
    if last.isdigit():
        error = float(f"{last}e{exponent - len(digits.partition('.')[2])}")
    return float(f"{digits}e{exponent}"), limit_sign(match["limit"] or ""), error


def _mean_of(texts: Iterable[str | None]) -> float:
    values = [float(text.replace(",", ".")) for text in texts if text]
    return sum(values) / len(values) if values else math.nan


def _with_decimal_point(digits: str, marks: set[str], thousands: bool) -> str:
    for mark, other in (",.", ".,"):
        if not _is_grouped(digits, mark):
            continue
        if other in digits or (thousands and marks == {other}):
            digits = digits.replace(mark, "")
        elif marks != {mark} and (mark == "," or marks):
            raise ValueError(f"is ambiguous: '{mark}' may mark decimals or thousands")
        break
    digits = digits.replace(",", ".")
    if digits.count(".") > 1:
        raise ValueError("is not a number")
    return digits


def _is_grouped(digits: str, mark: str) -> bool:
    return _GROUPED[mark].fullmatch(digits) is not None


def _plain(text: str) -> str:
    return (text if text.isascii() else text.translate(_PLAIN_CHARACTERS)).strip()
