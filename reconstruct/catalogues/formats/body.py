"""A table's rows below its header, gathered into columns a block at a time to save memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import groupby, islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from frbsim.support.message_text import counted
from frbsim.tables.cells import is_number, plain_floats
from reconstruct.catalogues.formats.raw import check_rows
from reconstruct.catalogues.formats.rows import BLOCK_ROWS, Block, Row, cell_text

# A column with fewer values in the first block may sort the rows into groups, and stays text.
_MANY_VALUES = 200

Cells = NDArray[Any]


@dataclass
class Body:
    """`faults` is keyed by row number. The lists hold the lines that need a note or a warning."""

    columns: list[NDArray[Any]] = field(default_factory=list)
    lines: NDArray[np.intp] = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    faults: dict[int, str] = field(default_factory=dict)
    hidden: list[int] = field(default_factory=list)
    short: list[int] = field(default_factory=list)
    footer: list[int] = field(default_factory=list)


def gather(
    name: str,
    rows: Iterator[Row | Block],
    header: list[str],
    as_text: list[bool],
    *,
    positional: bool,
) -> Body:
    """In a long table, columns of numbers become floats, unless they are marked `as_text`."""
    body, count = Body(), 0
    pieces: list[list[Cells]] = [[np.empty(0)] for _ in header]
    lines, packers = [body.lines], []
    for block in _data_blocks(rows, header, body):
        if isinstance(block, Block):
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
    items: Iterator[Row | Block], header: list[str], body: Body
) -> Iterator[list[Row] | Block]:
    """The data rows. What looks like a footnote is held back until data follow it."""
    held: list[Row] = []
    width = len(header)
    for batch in _batches(items):
        if isinstance(batch, Block) and not held and _is_all_data(batch, header):
            yield batch
            continue
        rows = batch.rows() if isinstance(batch, Block) else batch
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


def _batches(items: Iterator[Any]) -> Iterator[list[Row] | Block]:
    for kind, run in groupby(items, type):
        if kind is Block:
            yield from run
        else:
            while batch := list(islice(run, BLOCK_ROWS)):
                yield batch


def _is_all_data(block: Block, header: list[str]) -> bool:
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
    block: list[Row], header: list[str], rows_before: int, body: Body, positional: bool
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
