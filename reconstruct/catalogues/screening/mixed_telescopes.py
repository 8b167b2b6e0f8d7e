"""Do the rows come from one telescope and one receiver? Names, cells and values can all tell."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from frbsim.support.errors import InputError
from frbsim.support.message_text import counted, listed
from frbsim.support.notices import note, warn
from frbsim.tables.cells import is_number, is_range
from frbsim.tables.raw import RawColumn, RawTable
from frbsim.tables.units import split_label
from reconstruct.catalogues.rows.components import SAME_BURST_DAYS
from reconstruct.catalogues.rows.selection import categories, selecting

MIXED_TELESCOPES = "mixed-telescopes"
_LABELS = {
    "telescope": (
        "tel|(?:radio)?(?:tele)?scope|observatory|instr?|instrument|facility|dish|antenna|array"
    ),
    "station": "station|stn|site",
    "receiver": (
        "receiver|rcvr?|rx|frontend|feed|(?:obs|observing|freq|frequency)?band"
        "|(?:obs|observing|sky|tuning)freq(?:uency)?"
    ),
    "backend": "backend",
    "set-up": "setup|config(?:uration)?|system",
}
_TELESCOPES = re.compile(
    r"\b(?:fast|gbt|green bank|arecibo|ao|effelsberg|eff?|parkes|pks|murriyang|chime|meerkat|u?gmrt"
    r"|nrt|nan[cç]ay|wsrt|westerbork|wb|apertif|lofar|askap|j?vla|ata|dsa|dsn|dss|srt|sardinia"
    r"|onsala|o8|toru[nń]|tr|stockert|stk|dwingeloo|lovell|medicina|noto|tianma|tmrt|yamaguchi|mwa)\b"
)
_RECEIVERS = re.compile(r"\b(?:[lscxpk] ?band|band ?\d|uhf|uwl|alfa|\d+ ?(?:cm|[mg]hz))\b")
_HARDWARE = re.compile(
    r"\b(?:dish|tel|telescope|station|antenna|array|rx|rcvr|receiver) ?\w{1,2}\b"
)
_ANY_FREQUENCY = re.compile(r"(?:obs|sky|ref|band)?(?:nu|freq|frequency)(?:obs|ref)?|band[a-z]*")
# These sort the bursts of one telescope: by their looks, their day, or what was done with them.
_OF_BURSTS = re.compile(
    "type|class|morph|shape|drift|note|comment|remark|flag|date|day|session|epoch|mjd|reason"
    "|usefluence|exclud|lobe|repeater|source|name|err|^[eln][a-z]?$"
)
# A column whose name says nothing needs groups of this size to speak by its values.
_LEAST_GROUP = 5


@dataclass(frozen=True)
class Receivers:
    """`of_rows` names each row's telescope or receiver, where the table has several."""

    of_rows: list[str] | None = None
    problem: str = ""

    def refuse_as_edges(self, table: pd.DataFrame) -> None:
        """Edges that take only a few values are the bands that were observed, not the bursts'."""
        edges = table[["nu_low_mhz", "nu_high_mhz"]].dropna()
        if not self.of_rows or len(edges) < 10 or len(edges[:1000].drop_duplicates()) > 20:
            return
        if len(bands := edges.drop_duplicates()) <= len(set(self.of_rows)):
            spans = listed(f"{low:g}–{high:g}" for low, high in bands.to_numpy())
            raise InputError(
                f"{self.problem} Its edges are each receiver's band ({spans} MHz), not the "
                "bursts' own: give that band with --band, and --edges none."
            )


def find_receivers(raw: RawTable, used: set[str], table: pd.DataFrame) -> Receivers:
    """`used` are the labels of the columns that have a role, and `table` holds their values."""
    receivers = Receivers()
    seen: list[np.ndarray] = []
    for column, counts in categories(raw):
        if len(counts) < 2 or column.name in used:
            continue
        noun = hardware_noun(column, counts)
        if not noun and (all(map(is_number, counts)) and len(counts) > 4):
            continue
        texts = column.texts()
        codes = pd.factorize(np.array(texts, dtype=object))[0]
        if any(np.array_equal(codes, other) for other in seen):
            continue
        unexplained = not _OF_BURSTS.search(split_label(column.name)[0])
        unexplained &= 2 * len(counts) <= sum(counts.values()) and not any(map(is_number, counts))
        cells = np.array(texts, dtype=object)
        evidence = "" if noun else _evidence(cells, counts, table, unexplained=unexplained)
        groups = listed(f"'{text}' ({count:,})" for text, count in counts.items())
        choice = selecting(column.name, next(iter(counts)), counts)
        if not (noun or evidence):
            if unexplained:
                note(
                    "groups-of-rows",
                    f"The rows were read as one sample, though '{column.name}' parts them: "
                    f"{groups}. If their bands or thresholds differ, choose one, as in {choice}.",
                )
            continue
        seen.append(codes)
        what = (
            f"{len(counts)} {noun}s" if noun else "what look like several telescopes or receivers"
        )
        problem = (
            f"{raw.name} mixes {what}, going by '{column.name}': {groups}.{evidence}"
            f"{_repeats(codes, table)} A survey has one band and one threshold: choose one, as in "
            f"{choice}."
        )
        warn(MIXED_TELESCOPES, problem)
        if noun and not receivers.of_rows:
            receivers = Receivers(texts, problem)
    if not seen:
        _check_ids(raw.name, table["id"])
    return receivers


def hardware_noun(column: RawColumn, counts: dict[str, int]) -> str:
    """What a column of few values tells apart, such as "telescope"; "" if nothing of the kind."""
    name = split_label(column.name)[0]
    for noun, labels in _LABELS.items():
        if re.fullmatch(f"(?:{labels})s?(?:name|id|code|used)?", name):
            return noun
    words = [re.sub(r"[_/-]", " ", text.lower()) for text in counts]
    for noun, pattern in (("telescope", _TELESCOPES), ("receiver", _RECEIVERS)):
        if len({match[0] for text in words if (match := pattern.search(text))}) > 1:
            return noun
    # One known name is enough where it fills a cell, and is no plain word.
    known = any(_TELESCOPES.fullmatch(text.lower()) and text != text.lower() for text in counts)
    if (known and not _OF_BURSTS.search(name)) or all(map(_HARDWARE.search, words)):
        return "telescope"
    if len(counts) <= 4 and _ANY_FREQUENCY.fullmatch(name) and name != "bandwidth":
        return "receiver" if 3 * len(counts) <= sum(counts.values()) else ""
    if re.search("thresh|sefd", name) and 5 * len(counts) <= sum(counts.values()):
        return "threshold" if all(map(is_number, counts)) and len(counts) <= 4 else ""
    is_band = [is_range(text) and re.fullmatch(r"\d{3,5} *\S *\d{3,5}", text) for text in counts]
    return "receiver" if all(is_band) and "date" not in name else ""


def _evidence(
    texts: np.ndarray, counts: dict[str, int], table: pd.DataFrame, *, unexplained: bool
) -> str:
    """What sets the groups apart, as different bands or sensitivities would."""
    large = [text for text, count in counts.items() if count >= _LEAST_GROUP]
    if len(large) < 2:
        return ""
    groups = table.groupby(texts)
    lows, highs = groups["nu_low_mhz"].min()[large], groups["nu_high_mhz"].max()[large]
    if highs.min() - lows.max() < 0.1 * (highs - lows).min():
        return " Their bursts lie at different frequencies."
    for key, ends in (("nu_low_mhz", lows), ("nu_high_mhz", highs)):
        piles = (table[key] == ends.reindex(texts).to_numpy()).groupby(texts).sum()[large]
        limits = ends[piles >= _LEAST_GROUP]
        if limits.max() - limits.min() > 0.1 * (highs.max() - lows.min()):
            return " Their edges are clipped at different frequencies."
    fluences = groups["fluence_jy_ms"]
    faint, middle = fluences.quantile(0.1)[large], fluences.median()[large]
    if not all(map(is_number, counts)) and faint.max() > 5 * middle.min():
        return " Their fluences hardly overlap."
    floors = fluences.min()[large]
    if unexplained and floors.max() > 2 * floors.min():
        below = (table["fluence_jy_ms"] < floors.max()).sum()
        # The chance that none of so many faint bursts falls in that group.
        if (1 - counts[floors.idxmax()] / len(table)) ** below < 1e-5:
            return " Their faintest bursts differ."
    return ""


def _repeats(codes: np.ndarray, table: pd.DataFrame) -> str:
    order = np.argsort(table["mjd"].to_numpy())
    # Dispersion and the path between stations put the same burst a little apart.
    close = np.diff(table["mjd"].to_numpy()[order]) < SAME_BURST_DAYS
    count = int((close & (np.diff(codes[order]) != 0)).sum())
    count = count or int((pd.Series(codes).groupby(table["id"].to_numpy()).nunique() - 1).sum())
    return f" Events repeat: {counted(count, 'row')} give one that another saw." if count else ""


def _check_ids(name: str, ids: pd.Series) -> None:
    words = re.sub(r"[_/-]", " ", " ".join(ids[:: max(1, len(ids) // 5000)].tolist()).lower())
    found = sorted(set(_TELESCOPES.findall(words)))
    if len(found) < 2:
        return
    warn(
        MIXED_TELESCOPES,
        f"{name} mixes telescopes, going by its ids ({listed(found)}). A survey has one band and "
        "one threshold: choose one with --select COLUMN=TEXT.",
    )
