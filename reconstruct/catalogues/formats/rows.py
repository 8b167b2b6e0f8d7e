"""Lines of a text table or a sheet, as cells, before the header is known."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from frbsim.tables.cells import is_value

# Tables of more rows than this are read in bulk.
BLOCK_ROWS = 20_000
_RULE = re.compile(r"[-=_+:| ]*")


@dataclass(frozen=True)
class Named:
    """The user's names for columns: `labels` help to find the header; `as_text` are no numbers."""

    labels: Collection[str] = ()
    as_text: Collection[str] = ()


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
class Block:
    """Successive lines from `first_line` on, none a comment. `cells` has shape (rows, columns)."""

    first_line: int
    cells: NDArray[Any]

    def row(self, index: int) -> Row:
        return Row(self.first_line + index, self.cells[index].tolist())

    def rows(self) -> list[Row]:
        return list(filter(Row.has_text, map(self.row, range(len(self.cells)))))


def cell_text(cell: Any) -> str:
    return "" if cell is None else str(cell).strip().strip("\ufeff\u200b")
