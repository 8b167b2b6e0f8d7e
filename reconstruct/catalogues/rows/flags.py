"""Columns by which a table's authors say to leave a row out."""

import re

import numpy as np

from frbsim.support.arrays import Floats, Mask
from frbsim.support.message_text import counted, listed
from frbsim.tables.cells import is_missing
from reconstruct.catalogues.columns.dialects import Dialect
from reconstruct.catalogues.formats.labels import split_label
from reconstruct.catalogues.formats.raw import RawColumn, RawTable

EXCLUDED = "flagged as excluded from population studies"
SIDE_LOBE = "flagged as seen in a side lobe"
UNUSABLE_FLUENCE = "flagged as having no usable fluence"
# Each reason's column, and the value that gives it.
FLAGS = {
    EXCLUDED: ("(is|flag)?excluded?(flag)?", 1),
    SIDE_LOBE: ("(is|in|flag)?sidelobe(flag)?", 1),
    UNUSABLE_FLUENCE: ("usefluence", 0),
}
# Spreadsheets save these in their user's language.
_TRUE = re.compile(r"1([.,]0*)?|t|true|y|yes|wahr|vrai|vero|verdadero|verdadeiro|waar", re.I)
_FALSE = re.compile(r"0([.,]0*)?|f|false|n|no|falsch|faux|falso|onwaar", re.I)


def truth_values(column: RawColumn) -> Floats:
    """1 or 0, and NaN for any other cell."""
    texts = column.texts()
    known = {x: 1 if _TRUE.fullmatch(x) else 0 if _FALSE.fullmatch(x) else np.nan for x in {*texts}}
    return np.array([known[text] for text in texts], dtype=float)


def raised_flags(
    raw: RawTable, dialect: Dialect, bursts: Mask, *, keep: bool
) -> tuple[dict[str, Mask], list[str]]:
    """Those of the `bursts` to discard, by their reason, and warnings."""
    raised: dict[str, Mask] = {}
    warnings = []
    for column in raw.columns if not keep else ():
        name = "excluded" if column.name == dialect.excluded else split_label(column.name)[0]
        for reason, (labels, value) in FLAGS.items():
            if not re.fullmatch(labels, name):
                continue
            values = truth_values(column)
            if (rows := bursts & (values == value)).any():
                raised[reason] = raised.get(reason, False) | rows
                warnings.append(
                    f"{raw.name}: {counted(int(rows.sum()), 'row')} discarded, {reason} by "
                    f"'{column.name}'. --keep-flagged keeps them."
                )
            others = np.array(column.texts(), dtype=object)[bursts & np.isnan(values)]
            if unclear := sorted(text for text in set(others) if not is_missing(text)):
                warnings.append(
                    f"{raw.name}: '{column.name}' may say which rows to leave out, but "
                    f"{listed(map(repr, unclear))} is neither true nor false, so those are kept."
                )
    return raised, warnings
