"""From rows of cells to a table: find the header among titles, units, rules and comments."""

from collections.abc import Collection, Iterable, Iterator
from itertools import chain
from statistics import median_low

import numpy as np

from frbsim.support.errors import InputError
from frbsim.support.message_text import counted, listed
from frbsim.tables.cells import is_missing
from frbsim.tables.units import is_common_unit
from reconstruct.catalogues.formats.body import gather
from reconstruct.catalogues.formats.labels import is_known_label, rank, simplified, split_label
from reconstruct.catalogues.formats.raw import RawColumn, RawTable
from reconstruct.catalogues.formats.rows import Block, Named, Row, cell_text

# The header is looked for among this many rows, comments apart.
_HEAD_ROWS = 100


def table_from_rows(
    name: str, rows: Iterable[Row | Block], named: Named, note: str, *, positional: bool = False
) -> RawTable:
    """`positional` says that nothing marks an empty cell, so a short row cannot be trusted."""
    rest = (row for row in rows if isinstance(row, Block) or row.has_text())
    head = _head(rest)
    if all(row.comment for row in head):
        raise InputError(f"{name} holds no rows. Check that it is the right file.")
    notes, warnings = [note], []
    at = _header_index(head, named.labels)
    if at is None:
        below = head[next((i for i, row in enumerate(head) if _is_data(row)), 0) :]
        width = len(next(row for row in below if not row.comment).cells)
        header = [f"col{position + 1}" for position in range(width)]
        notes.append("no header: the columns are named col1, col2 and so on")
    else:
        header, below = [cell_text(cell) for cell in head[at].cells], head[at + 1 :]
        notes.append(f"header on line {head[at].line}")
    units, below = _split_units(name, len(header), below, positional)
    as_text = [_is_text(label, position, named) for position, label in enumerate(header, 1)]
    body = gather(name, chain(below, rest), header, as_text, positional=positional)

    if body.hidden:
        warnings.append(
            f"{name}: {counted(len(body.hidden), 'row')} starting with # left out as comments "
            f"(line {listed(body.hidden)}). Remove the # to use them."
        )
    if body.footer:
        notes.append(f"text below the table left out (line {listed(body.footer)})")
    if body.short:
        warnings.append(
            f"{name}: {counted(len(body.short), 'row')} with fewer cells than the header (line "
            f"{listed(body.short)}). The last cells were taken as missing; check that the file is "
            "whole and that no cell has slipped."
        )
    return RawTable(
        name=name,
        columns=list(map(RawColumn, header, body.columns, units)),
        rows=np.arange(1, len(body.lines) + 1),
        lines=body.lines,
        faults=body.faults,
        notes=notes,
        warnings=warnings,
    )


def _head(rows: Iterator[Row | Block]) -> list[Row]:
    head, plain = [], 0
    for item in rows:
        more = item.rows() if isinstance(item, Block) else [item]
        head += more
        if (plain := plain + sum(not row.comment for row in more)) > 3 * _HEAD_ROWS:
            break
    return head


def _is_text(label: str, position: int, named: Named) -> bool:
    """Whether 007 or 6.10 in this column may be a name."""
    spellings = {simplified(label), split_label(label)[0], f"col{position}"}
    is_named = any(simplified(name) in spellings for name in named.as_text)
    return is_named or rank("id", label) is not None


def _is_data(row: Row) -> bool:
    return not row.comment and row.number_count() >= 2


def _header_index(rows: list[Row], labels: Collection[str]) -> int | None:
    """The row above the data that looks most like their column names."""
    plain = [i for i, row in enumerate(rows) if not row.comment][: 2 * _HEAD_ROWS]
    data = [i for i in plain if _is_data(rows[i])]
    if not data:
        return plain[0]
    width = median_low(len(rows[i].cells) for i in data)
    # A title can hold numbers too, but rarely in as many cells as the data have.
    first = next(i for i in data if len(rows[i].cells) == width or rows[i].is_mostly_numbers())
    scores = {}
    for i in range(max(0, first - _HEAD_ROWS), first):
        row, filled = rows[i], rows[i].filled()
        known = sum(text in labels or is_known_label(text) for text in filled)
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
    common = sum(is_common_unit(text) or text in ("h", "hr", "min") for text in others)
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
