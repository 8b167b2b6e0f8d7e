"""What a table says in words of how its edges were found: in their labels, or in remarks."""

import re
from collections.abc import Iterator

import numpy as np

from frbsim.instrument.kinds import FITTED, FRACTION, THRESHOLD, Kind
from frbsim.instrument.survey import Conventions
from frbsim.support.arrays import Mask
from frbsim.support.errors import InputError
from frbsim.support.message_text import listed
from frbsim.support.notices import warn
from frbsim.tables.raw import RawColumn, RawTable
from reconstruct.catalogues.rows.selection import categories, selecting

_WORDS = {
    "fwhm": r"fwhm|half[ _-]?(max|power)",
    "tenth": r"fwtm|tenth|\b10 ?%",
    "fit": r"gauss|\bfit|sigma|σ|\bacf\b|autocorr",
    "threshold": r"thresh|cross|\beye\b|manual|visual|\bhand\b",
}
# Of those words, these alone say what an edge means.
_CROSSING = re.compile(r"thresh|crossing", re.IGNORECASE)
_ABOUT_SPECTRA = re.compile(
    r"edge|freq|bandw|bw|spec|extent|bound|(?<![a-z])nu(?![a-z])", re.IGNORECASE
)
_ABOUT_ELSE = re.compile(r"(?<!band)width|dur|time|temporal|pulse|profile|dm|scat", re.IGNORECASE)
# A column that says how the edges were found, in whatever words or codes.
_OF_METHOD = re.compile(
    r"(edge|bound|bw|bandw|extent|freq).*(method|type|kind|def|origin|from|fit)"
    r"|(method|type|kind|def).*(edge|bound|bw|bandw|extent)|^(is|was)?_?(fit|fitted)$|^method$",
    re.IGNORECASE,
)
_CHOICES = "--edges fitted (a centre ± FWHM/2), fraction (with --edge-fraction) or threshold"


def remarked_fits(table: RawTable) -> Mask | None:
    """The rows that a column of remarks calls fits, if it says that others were marked."""
    for column, counts in _remarks(table):
        words = {text: _word(text) for text in counts}
        fits = [text for text, word in words.items() if word in ("fit", "fwhm")]
        if fits and {*words.values()} - {"", "fit", "fwhm"} == {"threshold"}:
            warn(
                "mixed-edges",
                f"{table.name} mixes kinds of edge, going by '{column.name}'. The rows with "
                f"{listed(map(repr, fits))} were read as fitted Gaussians, at a centre ± FWHM/2, "
                "and the others as edges of unstated meaning. To read all alike, give --edges.",
            )
            return np.isin(column.texts(), fits)
    return None


def _remarks(table: RawTable) -> Iterator[tuple[RawColumn, dict[str, int]]]:
    """The columns of few values that may say how each spectrum was measured."""
    for column, counts in categories(table):
        if _ABOUT_SPECTRA.search(column.name) or not _ABOUT_ELSE.search(column.name):
            yield column, counts


def remarked_kind(
    table: RawTable, conventions: Conventions, edges: list[RawColumn]
) -> tuple[Kind | None, float | None]:
    """The kind and the fraction that the table's words give. Unclear words are a question."""
    doubts = []
    crossings = any(_CROSSING.search(f"{x.name} {x.description}") for x in edges)
    for column in edges:
        word = _word(f"{column.name} {column.description}")
        if word in ("fwhm", "tenth"):
            return _understood(table, conventions, word, f"the label of '{column.name}'")
        if word == "fit" and conventions.edges is None:
            doubts = [
                f"{table.name}: the label of '{column.name}' speaks of a fit, but the edges were "
                f"read as threshold crossings. Confirm or correct that with {_CHOICES}."
            ]
    for column, counts in _remarks(table):
        about_spectra = bool(_ABOUT_SPECTRA.search(column.name))
        words = {_word(text) for text in counts}
        # A remark on some rows is not one on all; but a row of totals has none.
        words |= {""} if len(table) - sum(counts.values()) > min(2, len(table) // 4) else set()
        where = f"the column '{column.name}' ({listed(map(repr, counts))})"
        choose = f"Choose one kind, as in {selecting(column.name, next(iter(counts)), counts)}."
        # "Gaussian" or "manual" alone may be said of a pulse or of a search.
        if words in ({"fwhm"}, {"tenth"}) or (about_spectra and words == {"fit"}):
            return _understood(table, conventions, words.pop(), where)
        if len(words - {""}) > 1:
            problem = f"{table.name} mixes kinds of edge, going by {where}. {choose}"
            if conventions.edges is None:
                raise InputError(f"{problem} To read them all alike, give {_CHOICES}.")
            warn("mixed-edges", problem)
            return None, None
        if words == {"threshold"} and about_spectra:
            crossings |= all(map(_CROSSING.search, counts))
        hinted = bool(words & {"fwhm", "tenth", "fit"})
        if len(counts) > 1 and (hinted or _OF_METHOD.search(column.name)):
            doubts.append(f"{table.name} may mix kinds of edge, going by {where}. {choose}")
        elif hinted and (conventions.edges is None or len(words) > 1):
            doubts.append(
                f"{table.name}: {where} may say that edges come from a fit. If it does, keep the "
                f"rows of one kind, and state it with {_CHOICES}."
            )
    for doubt in doubts:
        warn("unclear-edges", doubt)
    return THRESHOLD if crossings and not doubts else None, None


def _word(text: str) -> str:
    text = text.lower().replace("_", " ")
    return next((word for word, pattern in _WORDS.items() if re.search(pattern, text)), "")


def _understood(
    table: RawTable, conventions: Conventions, word: str, where: str
) -> tuple[Kind | None, float | None]:
    if conventions.edges:
        return None, None
    if word == "fit":
        raise InputError(
            f"{table.name}: {where} says that the edges come from a fit, but not where on it they "
            f"lie. Say so with {_CHOICES}."
        )
    meaning = "fitted, at a centre ± FWHM/2" if word == "fwhm" else "at a tenth of the maximum"
    warn(
        "edges-from-remark",
        f"{table.name}: {where} says that the edges are {meaning}, and they were read so. "
        f"Confirm or correct that with {_CHOICES}.",
    )
    return (FITTED, None) if word == "fwhm" else (FRACTION, 0.1)
