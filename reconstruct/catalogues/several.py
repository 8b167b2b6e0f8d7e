"""Read several surveys' tables of one source, so that no burst counts twice."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from frbsim.instrument.catalogue import SESSION
from frbsim.instrument.survey import Survey, all_bands, distinct_names, require_one_source
from frbsim.support.errors import InputError, about
from frbsim.support.limits import MIN_BURSTS_TO_FIT
from frbsim.support.message_text import counted
from reconstruct.catalogues.reading import Reading, TableLike, read_catalogue
from reconstruct.catalogues.rows.coincidences import LARGEST_OFFSET_S, overlaps, time_step_s

_MOST_SAME_ROWS = 0.5


def read_several(tables: Sequence[TableLike], surveys: Sequence[Survey]) -> Reading:
    """One reading whose `parts` are the surveys'. One table serves every survey."""
    if len(tables) not in (1, len(surveys)):
        raise InputError(
            f"There are {counted(len(tables), 'table')} and {counted(len(surveys), 'survey')}. "
            "Give a --survey for each table, in the same order, or one table for them all."
        )
    require_one_source(surveys)
    parts = {}
    for place, (name, survey) in enumerate(zip(distinct_names(surveys), surveys, strict=True)):
        with about(name):
            part = read_catalogue(tables[place % len(tables)], survey)
        named = part.survey.model_copy(update={"name": name, "source": surveys[0].source})
        parts[name] = replace(part, survey=named)
    warnings: list[str] = []
    for pair in combinations(list(parts), 2):
        _refuse_same_rows({name: parts[name] for name in pair})
        changed, found = _counted_once({name: parts[name] for name in pair})
        parts, warnings = parts | changed, warnings + found
    return Reading(
        table=next(iter(parts.values())).table[:0],
        name=" and ".join(dict.fromkeys(x.name for x in parts.values())),
        sha256=hashlib.sha256("".join(x.sha256 for x in parts.values()).encode()).hexdigest(),
        warnings=warnings,
        notes=[],
        survey=all_bands([x.survey for x in parts.values()]),
        parts=parts,
    )


def _refuse_same_rows(pair: dict[str, Reading]) -> None:
    first, second = (
        x.table[["id", "fluence_jy_ms"]].dropna().drop_duplicates() for x in pair.values()
    )
    if len(first.merge(second)) > _MOST_SAME_ROWS * min(len(first), len(second)):
        raise InputError(
            f"{' and '.join(pair)} were given the same rows, which would count twice. Give each "
            "survey its own file, or its own `select` under [catalogue]."
        )


def _counted_once(pair: dict[str, Reading]) -> tuple[dict[str, Reading], list[str]]:
    """The readings that change, and warnings."""
    names, both = list(pair), " and ".join(pair)
    times = [x.table["mjd"].where(x.table["reason"] == "").to_numpy(float) for x in pair.values()]
    untimed = [k for k, x in pair.items() if np.isinf(time_step_s(x.table["mjd"].to_numpy(float)))]
    if untimed:
        return {}, [
            f"{both} are taken to share no burst. That could not be checked, as {untimed[0]} has "
            "no times to a second. If they observed at once, leave that time out of one table."
        ]
    found, unsure = overlaps(*times) if all(np.isfinite(x).any() for x in times) else ([], 0)
    warnings = [
        f"{both} have bursts within {LARGEST_OFFSET_S / 60:.0f} minutes of each other in "
        f"{counted(unsure, 'session')}, with no more at one offset than chance gives. They are "
        "taken as different bursts, though one or two in a session could be the same."
    ] * bool(unsure)
    changed = {}
    for side, (name, reading) in enumerate(pair.items()):
        # The table with fewer bursts in a stretch loses it.
        own = [x for x in found if int(x.second.sum() <= x.first.sum()) == side]
        if not own:
            continue
        gone, other = np.any([(x.first, x.second)[side] for x in own], axis=0), names[1 - side]
        largest_s = max(abs(x.offset_s) for x in own)
        shared = (
            f"{both} saw {counted(sum(x.shared for x in own), 'burst')} at once, going by their "
            f"times (which differ by up to {largest_s:.1f} s)."
        )
        table = reading.table.assign(
            reason=reading.table["reason"].mask(gone, f"{other} was observing too")
        )
        if (table["reason"] == "").sum() < MIN_BURSTS_TO_FIT:
            raise InputError(
                f"{shared} Those are not independent, and {name} has too few bursts from other "
                "times. Fit each survey alone."
            )
        warnings.append(
            f"{shared} So {name}'s {counted(int(gone.sum()), 'burst')} from the time that both "
            "were observing are left out of the fit and of its totals, and it has no rate."
        )
        survey = reading.survey.with_telescope(hours_observed=None, sessions=None)
        table = table.drop(columns=SESSION, errors="ignore")
        changed[name] = replace(reading, table=table, survey=survey)
    return changed, warnings
