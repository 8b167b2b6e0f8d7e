"""Columns that sort the rows into a few groups, and the option that selects one group."""

import shlex
from collections import Counter
from collections.abc import Collection, Iterator

import pandas as pd

from frbsim.tables.cells import is_missing
from reconstruct.catalogues.formats.labels import split_label
from reconstruct.catalogues.formats.raw import RawColumn, RawTable

_MOST_GROUPS = 20


def categories(table: RawTable) -> Iterator[tuple[RawColumn, dict[str, int]]]:
    """Each column of few values, with their counts, the commonest first. Blanks are left out."""
    for column in table.columns:
        if any(len(pd.unique(x)) > _MOST_GROUPS for x in (column.cells[:500], column.cells)):
            continue
        counted = pd.Series(column.cells, dtype=column.cells.dtype).value_counts(sort=False)
        texts = RawColumn(column.name, counted.index.to_numpy()).texts()
        counts: Counter[str] = Counter()
        for text, count in zip(texts, counted.tolist(), strict=True):
            if not is_missing(text):
                counts[text] += count
        if counts:
            yield column, dict(counts.most_common())


def selecting(column: str, text: str, others: Collection[str]) -> str:
    """The option for the rows with this text, where other rows hold `others`."""
    whole = not text or text[0] == "=" or any(text in other and text != other for other in others)
    column = split_label(column)[0] if "=" in column else column
    return "--select " + shlex.quote(f"{column}{'==' if whole else '='}{text}")
