"""The bursts' times and their sessions, from a catalogue or from a bare list of times."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from frbsim.instrument.sessions import Sessions
from frbsim.instrument.survey import Conventions
from frbsim.support.arrays import Floats, Integers
from frbsim.support.errors import InputError
from frbsim.support.message_text import counted
from frbsim.tables.cells import decimal_marks, is_value
from frbsim.tables.times import parse_moments
from reconstruct.catalogues.columns.matching import column_options
from reconstruct.catalogues.formats.files import TableLike, read_table
from reconstruct.catalogues.formats.raw import RawColumn, RawTable
from reconstruct.catalogues.logs.reading import is_log
from reconstruct.catalogues.rows.flags import EXCLUDED, SIDE_LOBE
from reconstruct.catalogues.rows.selection import select_rows
from reconstruct.catalogues.rows.thresholds import placed_in
from reconstruct.catalogues.sample import read_sample
from reconstruct.catalogues.survey_files import selected_log, selected_sessions


@dataclass(frozen=True)
class Timed:
    """`mjd` and `session`, a position in `sessions`, have shape (bursts,) and are in time order."""

    name: str
    sha256: str  # of both tables
    mjd: Floats
    session: Integers
    sessions: Sessions
    warnings: list[str]
    notes: list[str]


def read_timed(table: TableLike, log: TableLike, conventions: Conventions) -> Timed:
    """Every selected burst that has a time, once, whatever else its row lacks."""
    logged = selected_log(log, conventions.select)
    sessions = selected_sessions(
        logged.name, Sessions.of(logged.starts_mjd, logged.ends_mjd), conventions.select
    )
    raw, sha256 = read_table(table, conventions)
    if is_log(raw, conventions):
        raise InputError(f"{raw.name} is an observing log. Give the table of bursts first.")
    raw = _with_mjds(select_rows(_with_first_time(raw), conventions), conventions)
    named = {role: column for role, column in conventions.columns.items() if role != "mjd"}
    conventions = conventions.model_copy(update={"columns": named})
    try:
        sample = read_sample(raw, conventions, has_threshold=False)
    except InputError:
        # Only the times and the ids matter here.
        bare = conventions.model_copy(update={"edges": "none", "columns": {}})
        sample = read_sample(_times_and_ids(raw, conventions), bare, has_threshold=False)
    bursts, notes = sample.measured.table, list(raw.notes)
    mjd = bursts["mjd"].to_numpy(copy=True)
    kept = ~(bursts["reason"].isin((EXCLUDED, SIDE_LOBE)).to_numpy() | sample.measured.is_summary)
    if flagged := int((~kept).sum()):
        notes.append(f"{counted(flagged, 'row')} left out as flagged, or as no burst")
    for group in sample.groups:
        others = [*group.nested, *([] if group.whole is None else [group.whole])]
        if conventions.sub_bursts == "merged":
            mjd[group.parts[0]] = np.fmin.reduce(mjd[[*group.parts, *others]])
            others += group.parts[1:]
        kept[others] = False
    if sample.groups and conventions.sub_bursts == "merged":
        notes.append(f"the components of {counted(len(sample.groups), 'burst')} count once")
    warnings = [*raw.warnings, *sample.mixture.warnings, *logged.warnings]
    placed = placed_in(sessions, raw.name, bursts.assign(reason="")[kept], mjd[kept], warnings)
    used = (placed["reason"] == "").to_numpy()
    mjd, session = mjd[kept][used], placed["session"].to_numpy()[used].astype(np.intp)
    order = np.argsort(mjd, kind="stable")
    digest = hashlib.sha256(f"{sha256 or mjd[order].tolist()}{logged.sha256}".encode()).hexdigest()
    return Timed(raw.name, digest, mjd[order], session[order], sessions, warnings, notes)


def _with_first_time(raw: RawTable) -> RawTable:
    """In one column without a header, nothing tells the first time from a label."""
    if len(raw.columns) > 1 or not is_value(raw.columns[0].name):
        return raw
    cells = np.array([raw.columns[0].name, *raw.columns[0].cells], dtype=object)
    return RawTable(raw.name, [RawColumn("mjd", cells)], np.arange(1, len(cells) + 1))


def _with_mjds(raw: RawTable, conventions: Conventions) -> RawTable:
    """With the column of times as `mjd`: the one that has that role, or the first that could."""
    known = column_options(raw, conventions)["mjd"]
    known.sort(key=lambda column: not any(x in column.name.lower() for x in ("bary", "inf", "tdb")))
    for column in known or raw.columns[:100]:
        mjd, faults = parse_moments(column.cells, decimal_marks([column.cells]))
        if np.isfinite(mjd).mean() > 0.5 and (mjd % 1 > 0).any():
            others = [each for each in raw.columns if each is not column and each.name != "mjd"]
            return replace(
                raw,
                columns=[*others, RawColumn("mjd", mjd)],
                notes=[*raw.notes, f"times: column '{column.name}'"],
                warnings=raw.warnings + raw.unread_warning(column.name, faults),
            )
    raise InputError(
        f"{raw.name} has no arrival times: MJDs with decimals, or dates with times of day. Its "
        f"columns are {raw.column_list()}. If they are among them, give --column mjd=NAME."
    )


def _times_and_ids(raw: RawTable, conventions: Conventions) -> RawTable:
    options = column_options(raw, conventions)
    found = [replace(x, name=role) for role in ("id", "component") for x in options[role][:1]]
    return replace(raw, columns=[*found, raw.columns[-1]])
