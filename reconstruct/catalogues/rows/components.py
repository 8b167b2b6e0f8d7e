"""Which rows are components of one burst: by their ids, their numbers or a repeated fluence."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from frbsim.support.arrays import Floats, Mask
from frbsim.support.message_text import counted, listed
from frbsim.support.notices import warn
from frbsim.tables.units import SECONDS_PER_DAY

# Components lie within a second, and MJDs are often rounded to nearly another.
SAME_BURST_DAYS = 2 / SECONDS_PER_DAY
# More rows than this with one id are a session or a source.
_MOST_COMPONENTS = 30
# A sum of rounded fluences is off by up to this share.
_SUM_SLACK = 0.01
# What a component adds to its burst's id: E102_a, B6.2, B6(b), B6-sb1, B6_part2.
_EXTENSION = re.compile(
    r"(?<=\d)(?:[ _.-]?\(?[A-Za-z]\)?|[ _.-](?:i{2,3}|iv|I{2,3}|IV|\d{1,2})|[ ]?\(\d{1,2}\)"
    r"|[ _.-]?(?:sb|c|sub|comp|part)[_-]?\d{1,2})$"
)
# FRB 20190804E and 20220912-2 are the fifth and the second burst of a day.
_CALENDAR, _MJD = r"(?<!\d)(?:20)?\d\d-?[01]\d-?[0-3]\d(?!\d)", r"(?<!\d)[56]\d{4}(?!\d)"
_FIRST = re.compile(r"(?<![a-z\d])(a|i|0?[01])\)?$|[bcpt]1$", re.IGNORECASE)
_WHOLE = re.compile(r"all|total|whole|full|sum|combined", re.IGNORECASE)
_MEASURED = ["nu_low_mhz", "nu_high_mhz", "width_ms", "fluence_jy_ms"]


@dataclass(frozen=True)
class Group:
    """Rows by position. `whole` is the burst's own row, where it has one beside its `parts`.

    `nested` rows say again what one of the parts says: they are its own parts, or its whole.
    """

    name: str
    parts: list[int]
    whole: int | None = None
    nested: tuple[int, ...] = ()

    @property
    def rows(self) -> list[int]:
        return [*self.parts, *self.nested, *([] if self.whole is None else [self.whole])]


def find_components(
    table: pd.DataFrame,
    ids: list[str] | None,
    numbers: list[str] | None,
    stations: list[str] | None,
) -> tuple[list[Group], list[str]]:
    """The bursts that have several rows, and ids that may or may not be components.

    `ids` are "" where blank, `numbers` is the column that counts components, and rows of different
    `stations` are never one burst's components.
    """
    mjd, fluences = (table[key].to_numpy() for key in ("mjd", "fluence_jy_ms"))
    groups: list[Group] = []
    doubtful: list[str] = []
    if ids is not None:
        groups, doubtful = _by_id(_continued(ids, mjd, numbers), mjd, fluences, numbers, stations)
    if numbers is not None and not groups:
        groups = _by_number(numbers, mjd, ids)
    if not groups:
        groups = _by_echo(table, stations)
    return _flattened(_with_sums_as_wholes(groups, table), table), doubtful


def stem_of(name: str) -> str:
    """An id without what a component adds to it."""
    # A letter and a number, the usual id, needs no search.
    return name if name[1:].isdigit() else _EXTENSION.sub("", name)


def _flattened(groups: list[Group], table: pd.DataFrame) -> list[Group]:
    """Where a part has parts of its own (B6_1_a, B6_1_b), one of the two levels stands for it."""
    usable = (table["reason"] == "").to_numpy()
    flat: dict[int, Group] = {}
    owners: dict[int, int] = {}
    # A part's name is longer than its burst's, so the innermost come first.
    for place in sorted(range(len(groups)), key=lambda place: -len(groups[place].name)):
        group = groups[place]
        parts: list[int] = []
        nested = list(group.nested)
        for row in group.parts:
            inner = flat.pop(owners.get(row, -1), Group("", [row]))
            if inner.whole is not None and usable[inner.whole]:
                parts, nested = [*parts, row], [*nested, *inner.parts, *inner.nested]
            else:
                parts += inner.parts
                nested += [*inner.nested, *([] if inner.whole is None else [row])]
        flat[place] = replace(group, parts=parts, nested=tuple(nested))
        owners |= dict.fromkeys([*parts, *([] if group.whole is None else [group.whole])], place)
    return [flat[place] for place in sorted(flat)]


def _with_sums_as_wholes(groups: list[Group], table: pd.DataFrame) -> list[Group]:
    """A first or last row that is, in most bursts, the sum of the others is the whole burst's."""
    fluences = table["fluence_jy_ms"].to_numpy()
    spans_mhz = (table["nu_high_mhz"] - table["nu_low_mhz"]).to_numpy()
    unmarked = {i for i, group in enumerate(groups) if group.whole is None}
    for values, end in product((fluences, fluences * spans_mhz) if unmarked else (), (0, -1)):
        sums = {i for i in unmarked if _is_sum(values[groups[i].parts], end)}
        # In one burst alone it may be chance.
        if 2 * len(sums) > max(2, len(unmarked)):
            return [_with_whole(g, g.parts[end]) if i in sums else g for i, g in enumerate(groups)]
    return groups


def _is_sum(values: Floats, end: int) -> bool:
    return len(values) > 2 and bool(abs(values.sum() - 2 * values[end]) < _SUM_SLACK * values[end])


def _with_whole(group: Group, whole: int) -> Group:
    return Group(group.name, [row for row in group.parts if row != whole], whole)


def _continued(ids: list[str], mjd: Floats, numbers: list[str] | None) -> list[str]:
    """Journals print a burst's id and time on its first row only."""
    if all(ids) or (numbers is None and np.isnan(mjd).all()):
        return ids
    filled = list(ids)
    for row in range(1, len(ids)):
        if not ids[row] and not abs(mjd[row] - mjd[row - 1]) > SAME_BURST_DAYS:
            filled[row] = filled[row - 1]
    return filled


def _by_id(
    ids: list[str],
    mjd: Floats,
    fluences: Floats,
    numbers: list[str] | None,
    stations: list[str] | None,
) -> tuple[list[Group], list[str]]:
    stems = list(map(stem_of, ids))
    parents = {stem for stem, name in zip(stems, ids, strict=True) if stem != name} & set(ids)
    if len(set(stems)) == len(stems) and not parents:
        return [], []
    repeated = pd.Series(stems, dtype=object).duplicated(keep=False).to_numpy()
    families, known = defaultdict(list), set(stems)
    for row, (stem, name) in enumerate(zip(stems, ids, strict=True)):
        # B6_1 is a part of B6, and also the whole of B6_1_a and B6_1_b.
        if stem and (repeated[row] or stem in parents or name in parents):
            for family in {stem, name} if name in parents else {stem}:
                families[family, stations[row] if stations else ""].append(row)
    numbered_by_mjd = 2 * sum(bool(re.search(f"{_MJD}$", stem)) for stem in known) > len(known)
    # Whole days cannot tell a burst's components from its neighbours.
    timed = bool((mjd[np.isfinite(mjd)] % 1 != 0).any())
    some_plain = any(stem == name for stem, name in zip(stems, ids, strict=True))
    runs = []
    for (stem, _), rows in families.items():
        parts = _by_time(rows, mjd)
        # S3_1, S3_2 and so on at times far apart count a session's bursts, however close two are.
        if len(parts) < 3 or len({ids[row] for row in rows}) < len(rows):
            runs += [(stem, run) for run in parts]
    # Numbers that start again in each session are no burst's own.
    scattered = any(len({ids[row] for row in run}) == 1 and _has_gaps(run) for _, run in runs)

    groups, doubtful = [], []
    for stem, run in runs:
        names = [ids[row] for row in run]
        if len(run) < 2:
            continue
        if timed and np.isfinite(mjd[run]).sum() > 1:
            groups.append(_group(stem, run, ids, numbers))
        elif len(set(names)) == 1 or _are_of_one_day(stem, names, by_mjd=numbered_by_mjd):
            for name in dict.fromkeys(names) if numbers or not scattered else ():
                if 1 < len(rows := [r for r in run if ids[r] == name]) <= _MOST_COMPONENTS:
                    groups.append(_group(name, rows, ids, numbers))
        elif len(run) <= _MOST_COMPONENTS and (
            some_plain or not names[-1][-1].isdigit() or np.ptp(fluences[run]) == 0
        ):
            groups.append(_group(stem, run, ids, numbers))
        else:
            doubtful += names
    return groups, doubtful


def _are_of_one_day(stem: str, names: list[str], *, by_mjd: bool) -> bool:
    """Whether the ids count a day's bursts. `by_mjd`: most ids in the table end in an MJD."""
    # A number after the day is a time, however like a date it looks. A source's name is no day.
    days = re.sub(r"(?i)frb[ _]?\d{6,8}[a-z]?(?=[ _-]\D*\d{5})", "", stem)
    day = re.search(f"({_CALENDAR})|{_MJD}", days)
    if not day or day.end() < len(days):
        return False
    has_whole = stem in names and any(_FIRST.search(name[len(stem) :]) for name in names)
    return not has_whole and (by_mjd or bool(day[1]))


def _has_gaps(rows: list[int]) -> bool:
    return max(rows) - min(rows) >= len(rows)


def _by_time(rows: list[int], mjd: Floats) -> list[list[int]]:
    """Split rows where their times part. A row without one goes with the row above it."""
    times = mjd[rows]
    known = np.isfinite(times)
    if not known.any():
        return [rows]
    times = times[np.maximum.accumulate(np.where(known, np.arange(len(rows)), known.argmax()))]
    order = np.argsort(times, kind="stable")
    breaks = np.flatnonzero(np.diff(times[order]) > SAME_BURST_DAYS) + 1
    return [sorted(run.tolist()) for run in np.split(np.array(rows)[order], breaks)]


def _group(stem: str, rows: list[int], ids: list[str], numbers: list[str] | None) -> Group:
    if len({ids[row] for row in rows}) == 1:
        stem = ids[rows[0]]
    marks = [ids[row][len(stem) :] or (numbers[row] if numbers else "") for row in rows]
    plain = [row for row, mark in zip(rows, marks, strict=True) if not mark or _WHOLE.match(mark)]
    # Beside B6b alone, B6 is the first component; beside B6a it is the whole burst.
    has_first = any(map(_FIRST.search, marks))
    if len(plain) == 1 and has_first:
        return _with_whole(Group(stem, rows), plain[0])
    return Group(stem, rows)


def _by_number(numbers: list[str], mjd: Floats, ids: list[str] | None) -> list[Group]:
    """Runs of 0, 1, 2 or 1, 2, 3. A column that counts each burst's components has other runs."""
    values = pd.to_numeric(pd.Series(numbers), errors="coerce").to_numpy(dtype=float)
    if np.isnan(values).all():
        return []
    later = values > np.nanmin(values)
    follows = np.r_[False, (np.diff(values) == 1) & ~(np.abs(np.diff(mjd)) > SAME_BURST_DAYS)]
    if follows.sum() < 0.9 * later.sum():
        return []
    runs = np.split(np.arange(len(values)), np.flatnonzero(~follows))
    return [
        Group(ids[run[0]] if ids else "", run.tolist())
        for run in runs
        if 1 < len(run) <= _MOST_COMPONENTS
    ]


def _by_echo(table: pd.DataFrame, stations: list[str] | None) -> list[Group]:
    """Databases give each component an id of its own, and its burst's time and fluence."""
    mjd, fluences = (table[key].to_numpy() for key in ("mjd", "fluence_jy_ms"))
    rows = np.flatnonzero((fluences > 0) & (mjd % 1 > 0))
    rows = rows[np.argsort(mjd[rows], kind="stable")]
    close, same = np.diff(mjd[rows]) < SAME_BURST_DAYS, np.diff(fluences[rows]) == 0
    if stations:
        close &= np.diff(pd.factorize(np.array(stations, dtype=object))[0][rows]) == 0
    # Rows that agree in everything are copies, which get their own warning.
    copies = same.copy()
    for key in table.select_dtypes(float):
        copies &= ~(np.abs(np.diff(table[key].to_numpy()[rows])) > 0)
    echoes, others = int((close & same & ~copies).sum()), int((close & ~same).sum())
    # Rounded fluences agree by chance, as often as those of bursts far apart do.
    if not others < echoes or close.all() or same[~close].mean() ** echoes > 0.01:
        return []
    linked = np.flatnonzero(close & same)
    chains = np.split(linked, np.flatnonzero(np.diff(linked) > 1) + 1)
    return [Group("", sorted(rows[chain[0] : chain[-1] + 2].tolist())) for chain in chains]


def check_repeats(name: str, table: pd.DataFrame, *, has_ids: bool) -> None:
    """Warn of rows that may count a burst twice, where nothing shows it well enough to merge."""
    # Rounded values can agree by chance, so a repeat needs the same id, time or everything else.
    same_id = np.zeros(len(table), dtype=bool)
    if has_ids and len(set(table["id"].to_numpy())) < len(table):
        same_id = _duplicated(table, ["id"])
    timed = table["mjd"].notna().to_numpy()
    complete = table[_MEASURED].notna().all(axis=1).to_numpy()
    repeated = _duplicated(table, ["mjd", *_MEASURED]) & (timed | (complete & (not has_ids)))
    if same_id.any():
        repeated |= _duplicated(table, ["id", *_MEASURED])
    if repeated.any():
        warn(
            "repeated-rows",
            f"{name}: {counted(int(repeated.sum()), 'repeated row')} (id "
            f"{listed(table['id'][repeated])}). Each counts as a burst of its own: "
            "if they are copies, remove them.",
        )
    shared = table["id"][same_id & ~repeated].unique()
    if len(shared):
        warn(
            "shared-ids",
            f"{name}: rows that differ share an id ({listed(shared)}). Each counts as a burst of "
            "its own; if they are components of one burst, put them together and give them one "
            "time, or name the column that numbers them with --column component=NAME.",
        )
    timed = timed & (table["mjd"] % 1 != 0).to_numpy() & table["fluence_jy_ms"].notna().to_numpy()
    echoes = _duplicated(table, ["mjd", "fluence_jy_ms"]) & timed & ~repeated
    if echoes.sum() > 0.3 * (_duplicated(table, ["mjd"]) & timed).sum():
        warn(
            "repeated-fluences",
            f"{name}: {counted(int(echoes.sum()), 'row')} with another's time and fluence (id "
            f"{listed(table['id'][echoes])}). If they are components that repeat their burst's "
            "fluence, it now counts twice: give the column of times with --column id=NAME.",
        )
    elif not repeated.any() and not len(shared):
        _check_neighbours(name, table)


def _check_neighbours(name: str, table: pd.DataFrame) -> None:
    """Without ids or times to go by, components still show as runs of one fluence."""
    given = table[table["fluence_jy_ms"] > 0]
    fluences = given["fluence_jy_ms"].to_numpy()
    steps = np.diff(fluences)
    moves = np.sign(steps[steps != 0])
    # A table that is sorted by fluence, as a whole or in each session, has such runs too.
    if len(moves) < 3 or abs(moves.mean()) > 0.6:
        return
    same = (steps == 0) & ~(np.abs(np.diff(given["mjd"].to_numpy())) > SAME_BURST_DAYS)
    counts = np.unique(fluences[np.r_[True, steps != 0]], return_counts=True)[1]
    chance = ((counts * (counts - 1)).sum() + 1) / (counts.sum() * (counts.sum() - 1))
    if not same.any() or bdtrc(same.sum() - 1, len(steps), min(1, 2 * chance)) > 1e-3:
        return
    warn(
        "repeated-fluences",
        f"{name}: {counted(int(same.sum()), 'row')} with the fluence of the row above (id "
        f"{listed(given['id'][1:][same])}). If they are components that repeat their burst's "
        "fluence, it now counts twice: name the column that tells their burst with --column "
        "id=NAME, or the one that numbers them with --column component=NAME.",
    )


def _duplicated(table: pd.DataFrame, keys: list[str]) -> Mask:
    """As pandas' own, but each further key is compared only in the rows that still agree."""
    rows = np.arange(len(table))
    for key in keys:
        rows = rows[table[key].iloc[rows].duplicated(keep=False).to_numpy()]
    found = np.zeros(len(table), dtype=bool)
    found[rows] = table[keys].iloc[rows].duplicated().to_numpy()
    return found
