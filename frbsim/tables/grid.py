"""From lines of cells to a table.

The header is found among titles, units, rules and comments. The rows below it are gathered into
columns a block at a time, to save memory.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, groupby, islice
from statistics import median_low
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from frbsim.support.errors import InputError
from frbsim.support.message_text import counted, listed
from frbsim.support.notices import detail, warn
from frbsim.tables.cells import is_missing, is_number, is_value, plain_floats
from frbsim.tables.raw import RawColumn, RawTable, check_rows
from frbsim.tables.roles import Schema
from frbsim.tables.units import is_common_unit

# Tables of more rows than this are read in bulk.
BLOCK_ROWS = 20_000
_RULE = re.compile(r"[-=_+:| ]*")
# A column with fewer values in the first block may sort the rows into groups, and stays text.
_MANY_VALUES = 200

Cells = NDArray[Any]
# The header is looked for among this many rows, comments apart.
_HEAD_ROWS = 100
_OF_TIME = re.compile(r"h|hr|hours|min|minutes|[ymdhs]+([-/:. T][ymdhs]+)+", re.IGNORECASE)


@dataclass(slots=True)
class Row:
    """A line's cells: text, numbers or None. A comment's cells come without its mark."""

    line: int
    cells: list[Any]
    comment: bool = False

    def has_text(self) -> bool:
        return any(map(cell_text, self.cells))

    def filled(self) -> list[str]:
        return [text for cell in self.cells if (text := cell_text(cell))]

    def number_count(self) -> int:
        return sum(map(is_value, self.cells))

    def is_mostly_numbers(self) -> bool:
        return 2 * self.number_count() > len(self.filled())

    def is_rule(self) -> bool:
        """A line of dashes, or the column numbers (1), (2), … that journals print."""
        texts = filter(None, map(cell_text, self.cells))
        if (first := next(texts, "")) == "(1)":
            return all(text == f"({position})" for position, text in enumerate(texts, 2))
        return bool(_RULE.fullmatch(first)) and all(map(_RULE.fullmatch, texts))


@dataclass(frozen=True)
class Stretch:
    """Successive lines from `first_line` on, none a comment. `cells` has shape (rows, columns)."""

    first_line: int
    cells: NDArray[Any]

    def row(self, index: int) -> Row:
        return Row(self.first_line + index, self.cells[index].tolist())

    def rows(self) -> list[Row]:
        return list(filter(Row.has_text, map(self.row, range(len(self.cells)))))


def cell_text(cell: Any) -> str:
    return "" if cell is None else str(cell).strip().strip("\ufeff\u200b")


def table_from_rows(
    name: str, rows: Iterable[Row | Stretch], schema: Schema, note: str, *, positional: bool = False
) -> RawTable:
    """`positional` says that nothing marks an empty cell, so a short row cannot be trusted."""
    rest = (row for row in rows if isinstance(row, Stretch) or row.has_text())
    head = _head(rest)
    if all(row.comment for row in head):
        raise InputError(f"{name} holds no rows. Check that it is the right file.")
    at = _header_index(head, schema)
    if at is None:
        below = head[next((i for i, row in enumerate(head) if _is_data(row)), 0) :]
        width = len(next(row for row in below if not row.comment).cells)
        header = [f"col{position + 1}" for position in range(width)]
        note += ", with no header: the columns are named col1, col2 and so on"
    else:
        header, below = [cell_text(cell) for cell in head[at].cells], head[at + 1 :]
        note += f", header on line {head[at].line}"
    units, below = _split_units(name, len(header), below, positional)
    as_text = [schema.is_text(label, position) for position, label in enumerate(header, 1)]
    body = _gathered(name, chain(below, rest), header, as_text, positional=positional)

    if body.hidden:
        warn(
            "commented-rows",
            f"{name}: {counted(len(body.hidden), 'row')} starting with # left out as comments "
            f"(line {listed(body.hidden)}). Remove the # to use them.",
        )
    if body.footer:
        detail("footer", f"text below the table left out (line {listed(body.footer)})")
    if body.short:
        warn(
            "short-rows",
            f"{name}: {counted(len(body.short), 'row')} with fewer cells than the header (line "
            f"{listed(body.short)}). The last cells were taken as missing; check that the file is "
            "whole and that no cell has slipped.",
        )
    return RawTable(
        name=name,
        columns=list(map(RawColumn, header, body.columns, units)),
        rows=np.arange(1, len(body.lines) + 1),
        lines=body.lines,
        faults=body.faults,
        format=note,
    )


def _head(rows: Iterator[Row | Stretch]) -> list[Row]:
    head, plain = [], 0
    for item in rows:
        more = item.rows() if isinstance(item, Stretch) else [item]
        head += more
        if (plain := plain + sum(not row.comment for row in more)) > 3 * _HEAD_ROWS:
            break
    return head


def _is_data(row: Row) -> bool:
    return not row.comment and row.number_count() >= 2


def _header_index(rows: list[Row], schema: Schema) -> int | None:
    """The row above the data that looks most like their column names."""
    plain = [i for i, row in enumerate(rows) if not row.comment][: 2 * _HEAD_ROWS]
    data = [i for i in plain if _is_data(rows[i])]
    if not data:  # one column, or no numbers
        first = next((i for i in plain if len(rows[i].cells) == rows[i].number_count()), None)
        return plain[0] if first is None else max((i for i in plain if i < first), default=None)
    width = median_low(len(rows[i].cells) for i in data)
    # A title can hold numbers too, but rarely in as many cells as the data have.
    first = next(i for i in data if len(rows[i].cells) == width or rows[i].is_mostly_numbers())
    scores = {}
    for i in range(max(0, first - _HEAD_ROWS), first):
        row, filled = rows[i], rows[i].filled()
        known = sum(map(schema.knows, filled))
        fits = len(row.cells) == width and 2 * len(filled) > width
        if _is_units(row) or row.is_rule() or row.number_count() >= 2:
            continue
        if fits or (known >= 2 and not row.comment):
            scores[i] = (known >= 2 and fits, known >= 2, not row.comment, known, i)
    return max(scores, key=scores.__getitem__, default=None)


def _is_units(row: Row) -> bool:
    filled = [text for text in row.filled() if not is_missing(text)]
    if not filled or row.is_rule() or row.number_count():
        return False
    if all(text[0] in "([" and text[-1] in ")]" for text in filled):
        return True
    # MJD or UTC may be a label as well as a unit, so it counts for neither.
    others = [text.strip("()[]") for text in filled if text.lower() not in ("mjd", "utc")]
    common = sum(is_common_unit(text) or bool(_OF_TIME.fullmatch(text)) for text in others)
    return common >= 2 or 0 < common == len(others)


def _split_units(
    name: str, width: int, body: list[Row], positional: bool
) -> tuple[list[str], list[Row]]:
    """The units from a row under the header, and the rows after it."""
    units = [""] * width
    start = 0
    for index, row in enumerate(body):
        if _is_units(row) and not any(units):
            if len(row.cells) != width and (positional or row.comment):
                raise InputError(
                    f"{name}, line {row.line}: {len(row.cells)} units for {width} columns. Give "
                    "each column one, with - for none and brackets round (Jy ms)."
                )
            texts = [cell_text(cell).strip("()[] ") for cell in row.cells] + units
            units = ["" if is_missing(text) else text for text in texts[:width]]
            start = index + 1
        elif not (row.comment or row.is_rule()):
            break
    return units, body[start:]


@dataclass
class _Body:
    """`faults` is keyed by row number. The lists hold the lines that need a note or a warning."""

    columns: list[NDArray[Any]] = field(default_factory=list)
    lines: NDArray[np.intp] = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    faults: dict[int, str] = field(default_factory=dict)
    hidden: list[int] = field(default_factory=list)
    short: list[int] = field(default_factory=list)
    footer: list[int] = field(default_factory=list)


def _gathered(
    name: str,
    rows: Iterator[Row | Stretch],
    header: list[str],
    as_text: list[bool],
    *,
    positional: bool,
) -> _Body:
    """In a long table, columns of numbers become floats, unless they are marked `as_text`."""
    body, count = _Body(), 0
    pieces: list[list[Cells]] = [[np.empty(0)] for _ in header]
    lines, packers = [body.lines], []
    for block in _data_blocks(rows, header, body):
        if isinstance(block, Stretch):
            cells = block.cells
            lines.append(block.first_line + np.arange(len(cells)))
        else:
            cells = _aligned(block, header, count, body, positional)
            lines.append(np.array([row.line for row in block], dtype=np.intp))
        if not count:
            packers = _packers(cells, as_text)
        for piece, pack, column in zip(pieces, packers, cells.T, strict=True):
            piece.append(pack(column))
        check_rows(name, count := count + len(cells))
    while pieces:
        body.columns.append(np.concatenate(pieces.pop(0)))
    body.lines = np.concatenate(lines)
    return body


def _data_blocks(
    items: Iterator[Row | Stretch], header: list[str], body: _Body
) -> Iterator[list[Row] | Stretch]:
    """The data rows. What looks like a footnote is held back until data follow it."""
    held: list[Row] = []
    width = len(header)
    for batch in _batches(items):
        if isinstance(batch, Stretch) and not held and _is_all_data(batch, header):
            yield batch
            continue
        rows = batch.rows() if isinstance(batch, Stretch) else batch
        body.hidden += [row.line for row in rows if row.comment and _is_hidden_data(row, width)]
        rows = [row for row in rows if not row.comment and not _is_decoration(row, header)]
        end = len(rows)
        while end and _is_footnote(rows[end - 1], width):
            end -= 1
        if end:
            yield held + rows[:end]
            held = []
        held += rows[end:]
    body.footer = [row.line for row in held]


def _batches(items: Iterator[Any]) -> Iterator[list[Row] | Stretch]:
    for kind, run in groupby(items, type):
        if kind is Stretch:
            yield from run
        else:
            while batch := list(islice(run, BLOCK_ROWS)):
                yield batch


def _is_all_data(block: Stretch, header: list[str]) -> bool:
    count, width = block.cells.shape
    firsts = enumerate(block.cells[:, 0].tolist())
    odd = (block.row(i) for i, cell in firsts if not cell[:1].isalnum() or cell == header[0])
    if width != len(header) or any(_is_decoration(row, header) for row in odd):
        return False
    return not _is_footnote(block.row(count - 1), width)


def _is_hidden_data(row: Row, width: int) -> bool:
    return len(row.cells) == width and row.number_count() >= 2 and row.is_mostly_numbers()


def _is_decoration(row: Row, header: list[str]) -> bool:
    """A rule, or the header again where two files were joined."""
    first = cell_text(row.cells[0])
    if first == header[0] and [cell_text(cell) for cell in row.cells] == header:
        return True
    return not first[:1].isalnum() and row.is_rule()


def _is_footnote(row: Row, width: int) -> bool:
    filled = row.filled()
    if len(filled) == 1:
        return len(filled[0].split()) > 2 or (len(row.cells) < width and not row.number_count())
    return len(row.cells) != width and not is_number(filled[0]) and row.number_count() < 2


def _aligned(
    block: list[Row], header: list[str], rows_before: int, body: _Body, positional: bool
) -> NDArray[Any]:
    """The cells, of shape (rows, columns). Rows that do not fit are entered in `body`."""
    width = len(header)
    named_width = max(position for position, label in enumerate(header, 1) if label)
    cells: list[Any] = []
    for number, row in enumerate(block, rows_before + 1):
        count = len(row.cells)
        if count == width:
            cells += row.cells
            continue
        cells += row.cells[:width] + [None] * (width - count)
        if positional or any(map(cell_text, row.cells[width:])):
            body.faults[number] = f"it has {counted(count, 'cell')} for {width} columns"
        elif count < named_width:
            body.short.append(row.line)
    return np.fromiter(cells, dtype=object, count=len(cells)).reshape(len(block), width)


def _packers(first: Cells, as_text: list[bool]) -> list[Callable[[Cells], Cells]]:
    """How to hold each column, going by the first block."""
    if len(first) <= BLOCK_ROWS / 2:
        return [np.copy] * len(as_text)
    # Beside decimal commas, 1.234 may be a thousand, which only its text can show.
    commas = any("," in str(cell) and is_number(cell) for cell in first[:50].flat)
    packers: list[Callable[[Cells], Cells]] = []
    for column, stays in zip(first.T, as_text, strict=True):
        distinct = len(pd.unique(column))
        if distinct > _MANY_VALUES and not (stays or commas):
            packers.append(_as_floats)
        else:
            packers.append(np.copy if distinct == len(column) else _shared)
    return packers


def _as_floats(cells: Cells) -> Cells:
    """Floats, if the cells hold nothing but plain numbers and blanks."""
    floats = plain_floats(cells)
    if floats is None:
        floats = plain_floats(np.where(cells == "", "nan", cells))
    return _shared(cells) if floats is None else floats


def _shared(cells: Cells) -> Cells:
    """One object for each distinct cell."""
    codes, distinct = pd.factorize(cells)
    return np.append(distinct, np.array([None]))[codes]  # None has the code -1
