"""From a table's columns to the standard table, with a reason for each row that cannot be used.

This is all that can be known of the rows without a telescope.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import LOWER_LIMIT, THRESHOLD_FACTOR
from frbsim.instrument.kinds import FITTED, kind_named
from frbsim.instrument.survey import Conventions
from frbsim.support.arrays import Floats, Mask
from frbsim.support.errors import InputError
from frbsim.support.message_text import counted, listed, shortened
from frbsim.support.notices import detail, warn
from frbsim.tables.burst_roles import BURST_ROLES
from frbsim.tables.cells import Numbers, is_missing, parse_numbers, truth_values
from frbsim.tables.raw import RawTable
from frbsim.tables.roles import TypedTable
from frbsim.tables.units import split_label
from reconstruct.catalogues.columns.layout import SpectralColumns
from reconstruct.catalogues.columns.uncertainties import read_errors
from reconstruct.catalogues.notations import (
    EDGES,
    INDEX_AND_RUNNING,
    SPANS,
    Notation,
    Values,
    notation_of,
)
from reconstruct.catalogues.rows.components import Group, find_components, stem_of
from reconstruct.catalogues.screening.mixed_telescopes import Receivers, find_receivers
from reconstruct.catalogues.screening.plausibility import placeholders

SUMMARY = "a summary row"
EXCLUDED = "flagged as excluded from population studies"
SIDE_LOBE = "flagged as seen in a side lobe"
UNUSABLE_FLUENCE = "flagged as having no usable fluence"
# Each reason's column, and the value that gives it.
FLAGS = {
    EXCLUDED: ("(is|flag)?excluded?(flag)?", 1),
    SIDE_LOBE: ("(is|in|flag)?sidelobe(flag)?", 1),
    UNUSABLE_FLUENCE: ("usefluence", 0),
}
UNREAD_TIMES = "unread-times"
LISTED_THRESHOLD = "listed_threshold_jy_ms"  # until sessions/thresholds.py has made a factor of it
_ALWAYS = ("id", "mjd", *EDGES, "nu_peak", "width", "fluence")
_OF_FITS = ("nu_centre", "sigma")
_IF_GIVEN = (*_OF_FITS, *INDEX_AND_RUNNING, "snr")
# Where widths are optional, fewer than this in a large table are no distribution.
_FEWEST_WIDTHS = 10
# What `frbsim spectra` adds for a file's bursts, and for a second file of one name.
_OF_SPECTRA = re.compile(r"-\d+|_(?!1$)\d+")


class _Verdicts:
    """Each row's first reason for a discard; a bad row's reason replaces a milder one.

    `bad_rows` explains, by position, the rows that are wrong rather than merely incomplete. A row
    that `has_gap` is discarded for lack of a value, which other components may supply. A row
    that `has_fluence` is not: it is `lacking` its "width" or its "spectrum", and does without.
    """

    def __init__(self, columns: TypedTable, notation: Notation) -> None:
        self.columns, self.notation = columns, notation
        self.has_fluence = np.zeros(len(columns.raw), dtype=bool)
        self.lacking = {x: self.has_fluence.copy() for x in ("width", "spectrum")}
        self.reasons = np.full(len(columns.raw), "", dtype=object)
        self.has_gap = np.zeros(len(columns.raw), dtype=bool)
        self.bad_rows: dict[int, str] = {}

    def discard(self, rows: Mask, reason: str, *, gap: bool = False) -> None:
        rows = rows & (self.reasons == "")
        self.reasons[rows], self.has_gap[rows] = reason, gap

    def lack(self, role: str, rows: Mask, reason: str, *, gap: bool = False) -> None:
        self.lacking["width" if role == "width" else "spectrum"] |= rows & self.has_fluence
        self.discard(rows & ~self.has_fluence, reason, gap=gap)

    def condemn(self, details: dict[int, str], reason: str, *, gap: bool = False) -> None:
        for index in details.keys() - self.bad_rows.keys():
            self.reasons[index], self.has_gap[index] = reason, gap
            self.bad_rows[index] = details[index]

    def judge(self, role: str, parsed: Numbers, judged: Mask, *, needed: bool) -> None:
        """One role's cells. Only the `judged` rows are held against physics and each other."""
        columns, values, gap = self.columns, parsed.values, role == "width"
        it, label = f"the {BURST_ROLES[role].noun} is", columns.label(role)
        # Tables write 0 for "not measured"; as a lower edge it would pass for a clipped one.
        zero = (values == 0) & (role not in INDEX_AND_RUNNING)
        stated = np.where(judged & ~zero & (role not in self.notation.signed), values, np.nan)
        impossible = columns.impossible(role, stated)
        stand_ins = placeholders(stated / columns.matches[role].factor)
        if not needed and role not in ("width", "fluence"):
            columns.raw.warn_unread(label, parsed.faults | stand_ins)
            values[list(stand_ins | impossible)] = np.nan
            return
        for index, fault in impossible.items():
            what = "negative" if values[index] < 0 else "impossible"
            self.condemn({index: fault}, f"{it} {what}", gap=gap)
        in_label = {i: f"in '{label}', {x}" for i, x in (stand_ins | parsed.faults).items()}
        self.condemn({i: in_label[i] for i in stand_ins}, f"{it} a placeholder", gap=gap)
        if not needed:
            columns.raw.warn_unread(label, parsed.faults)
            return
        self.condemn(in_label, f"{it} unreadable", gap=gap)
        self.lack(role, np.isnan(values), f"no {BURST_ROLES[role].noun}", gap=True)
        self.lack(role, zero, f"{it} zero", gap=role in ("width", "fluence"))
        clipping = dict(self.notation.clipping).get(role, 0)
        self.lack(role, ~np.isin(parsed.limits, (0, clipping)), f"{it} a limit", gap=gap)

    def judge_edges(self, low: Floats, high: Floats) -> None:
        swapped, rows = "the edges are in the wrong order", np.flatnonzero(low > high).tolist()
        self.condemn({i: f"{swapped} ({low[i]:g} above {high[i]:g} MHz)" for i in rows}, swapped)
        rows = np.flatnonzero(low + high < 0 if self.notation.signed else low < 0).tolist()
        spans = {i: f"it spans {low[i]:g} to {high[i]:g} MHz, as a failed fit does" for i in rows}
        self.condemn(spans, "a frequency is negative")
        self.lack("nu_low", low == high, "the edges are equal")


@dataclass(frozen=True)
class BurstRows:
    """The selected rows. `table` is the standard table, and `groups` are bursts of several rows.

    `needed` are the roles, besides the spectrum's, that the table must have.
    """

    columns: TypedTable
    spectra: SpectralColumns
    table: pd.DataFrame
    needed: set[str]
    verdicts: _Verdicts
    edge_is_limit: list[Mask]  # "<x" as the lower edge, and ">x" as the upper
    receivers: Receivers
    groups: list[Group]

    @property
    def name(self) -> str:
        return self.columns.raw.name

    def burst_times(self) -> Floats:
        """Each row's MJD is its burst's first. Journals print that on one row only."""
        mjd = self.table["mjd"].to_numpy(copy=True)
        for group in self.groups:
            mjd[group.rows] = np.fmin.reduce(mjd[group.rows])
        return mjd

    def sound_edges(self) -> tuple[Floats, Floats]:
        """The edges of the rows that have both, in order; a refusal if there are none."""
        low, high = (self.table[name].to_numpy() for name in ("nu_low_mhz", "nu_high_mhz"))
        sound = (low < high) & (low > 0) & (self.table["reason"] != SUMMARY).to_numpy()
        sound[list(self.columns.raw.slipped())] = False
        if sound.any():
            return low[sound], high[sound]
        labels = " and ".join(f"'{self.columns.label(role)}'" for role in self.spectra.pair)
        if len(low) > 1 and (low > high).all():
            raise InputError(
                f"{self.name}: the edges are in the wrong order in every row. Swap {labels} with "
                "--column nu_low=NAME --column nu_high=NAME."
            )
        self.refuse_bad_rows()
        raise InputError(
            f"{self.name} has no edges: {labels} give none in the "
            f"{counted(len(low), 'selected row')}. To use the fluences alone, give --edges none."
        )

    def refuse_bad_rows(self) -> None:
        if not (bad_rows := self.verdicts.bad_rows):
            return
        raw, (index, *others) = self.columns.raw, sorted(bad_rows)
        burst = self.table["id"].iloc[index]
        named = "" if burst == str(raw.rows[index]) else f", id {shortened(burst)}"
        more = f"{counted(len(others), 'more bad row')} (row {listed(raw.rows[others])})"
        more = f" There {'is' if len(others) == 1 else 'are'} {more}." if others else ""
        raise InputError(
            f"{raw.name}, {raw.place(index)}{named}: {bad_rows[index]}.{more} Correct the "
            "table, or leave such rows out with --discard-bad-rows (discard_bad_rows = true in "
            "[catalogue])."
        )


def measure(
    columns: TypedTable, spectra: SpectralColumns, conventions: Conventions, *, has_threshold: bool
) -> BurstRows:
    raw, notation = columns.raw, spectra.notation
    numeric = [key for key in columns.matches if BURST_ROLES[key].cells == "number"]
    numbers = {role: columns.numbers(role) for role in numeric}
    needed = _needed(columns, numbers, spectra, has_threshold or "threshold" in columns)
    needed |= {"nu_peak"} if conventions.symmetrise_edges and notation.pairs == SPANS else set()
    ids, verdicts = _ids(columns), _Verdicts(columns, notation)
    verdicts.condemn(raw.slipped(), "its cells do not match the columns")
    verdicts.discard(summary := raw.summary_rows(ids), SUMMARY)
    no_bursts = verdicts.reasons != ""
    for reason, rows in [] if conventions.keep_flagged else _flagged(raw, spectra, ~summary):
        verdicts.discard(rows, reason, gap=reason == UNUSABLE_FLUENCE)
        no_bursts |= rows & (reason == UNUSABLE_FLUENCE)
    at_least = np.zeros(len(raw), dtype=bool)
    if fluences := numbers.get("fluence"):
        marked = truth_values(flags.cells) == 1 if (flags := raw.get(LOWER_LIMIT)) else False
        at_least = ((fluences.limits > 0) | marked) & (fluences.values > 0)
        numbers["fluence"] = replace(fluences, limits=np.where(at_least, 0, fluences.limits))
        is_measured = (fluences.values > 0) & (numbers["fluence"].limits == 0)
        verdicts.has_fluence = is_measured & ("fluence" in needed)
    for role, parsed in numbers.items():
        # A lower limit may well be round, as where a receiver saturates.
        judged = ~no_bursts & ~(at_least & (role == "fluence"))
        verdicts.judge(role, parsed, judged, needed=role in {*needed, *spectra.pair})

    values = {
        role: parsed.values if role in EDGES else np.where(parsed.limits, np.nan, parsed.values)
        for role, parsed in numbers.items()
    }
    if "mjd" in columns:
        times = columns.moments("mjd", "time_of_day")
        raw.warn_unread(columns.label("mjd"), times.faults, UNREAD_TIMES)
        values["mjd"] = times.values
    wanted = [
        role for role in (*spectra.pair, *spectra.fit_pair, "width", "fluence") if role in numbers
    ]
    errors, used = read_errors(columns, {role: numbers[role] for role in wanted})
    is_limit = [
        numbers[role].limits == sign if role in numbers else np.zeros(len(raw), dtype=bool)
        for role, sign in notation.clipping
    ]
    notation.standardise(values, errors, spectra.pair)
    if "nu_low" in values:
        verdicts.judge_edges(values["nu_low"], values["nu_high"])
    _leave_gaps(values, errors, spectra, verdicts)
    if "snr" in values:
        values["snr"] = np.where(values["snr"] > 0, values["snr"], np.nan)
    if "fluence" in values:
        values["fluence"][no_bursts] = np.nan

    table = pd.DataFrame({BURST_ROLES[x].own: values.get(x, np.nan) for x in _ALWAYS} | {"id": ids})
    extras = {BURST_ROLES[role].own: values[role] for role in _IF_GIVEN if role in values}
    for role in (x for x in ("fluence", "width", *EDGES, *_IF_GIVEN) if x in errors):
        extras[BURST_ROLES[role].own.replace(role, f"{role}_error")] = errors[role]
    extras |= {LOWER_LIMIT: at_least.astype(float)} if at_least.any() else {}
    extras |= {LISTED_THRESHOLD: values["threshold"]} if "threshold" in values else {}
    if own := raw.get(THRESHOLD_FACTOR):
        factors = parse_numbers(own.cells, columns.marks, thousands=False).values
        extras[THRESHOLD_FACTOR] = np.where(factors > 0, factors, 1.0)
    table = table.assign(reason=verdicts.reasons.tolist(), **extras, row=raw.rows)
    if "," in columns.marks:
        detail("decimal-commas", "decimal commas")
    columns.report(used | extras.keys())
    labels = {match.column.name for match in columns.matches.values()} | {THRESHOLD_FACTOR}
    receivers = find_receivers(raw, labels, table)
    groups = _groups(columns, table, receivers)
    return BurstRows(columns, spectra, table, needed, verdicts, is_limit, receivers, groups)


def _leave_gaps(
    values: Values, errors: Values, spectra: SpectralColumns, verdicts: _Verdicts
) -> None:
    """NaN for what a row lacks. A fit among edges has its centre and σ, and no edges."""
    lacking, fit, fit_errors = dict(verdicts.lacking), dict(values), dict(errors)
    is_fitted = spectra.fitted_rows
    if is_fitted is not None:
        notation_of(FITTED).standardise(fit, fit_errors, spectra.fit_pair or EDGES)
        is_fitted = is_fitted & (fit["sigma"] > 0) & np.isfinite(fit["nu_centre"])
        is_fitted &= ~lacking["spectrum"] | bool(spectra.fit_pair)
        lacking["spectrum"] = lacking["spectrum"] | is_fitted
    for role in values.keys() & {*EDGES, *_OF_FITS, *INDEX_AND_RUNNING, "width"}:
        values[role] = np.where(lacking.get(role, lacking["spectrum"]), np.nan, values[role])
    if is_fitted is not None:
        for own, fitted in ((values, fit), (errors, fit_errors)):
            own |= {x: np.where(is_fitted, fitted[x], np.nan) for x in _OF_FITS if x in fitted}


def _needed(
    columns: TypedTable, numbers: dict[str, Numbers], spectra: SpectralColumns, has_threshold: bool
) -> set[str]:
    """Of the width and the fluence. Optional widths that hardly any row has leave `numbers`."""
    if kind_named(spectra.stated_kind).needs_threshold:
        return {"width", "fluence"} if has_threshold else set()
    if widths := numbers.get("width"):
        count, lacking = len(columns.raw), int((~(widths.values > 0) | (widths.limits != 0)).sum())
        if count - lacking >= min(_FEWEST_WIDTHS, count / 3):
            return {"width", "fluence"}
        del numbers["width"]
        warn(
            "widths-unused",
            f"{columns.raw.name}: {lacking:,} of {counted(count, 'row')} have no measured width, "
            "so no width is used, and every burst is taken to have the same threshold.",
        )
    return {"fluence"}


def _ids(columns: TypedTable) -> list[str]:
    rows = columns.raw.rows.tolist()
    if "id" not in columns:
        return list(map(str, rows))
    texts = columns.matches["id"].column.texts()
    return texts if all(texts) else [x or f"row {n}" for x, n in zip(texts, rows, strict=True)]


def _flagged(raw: RawTable, spectra: SpectralColumns, bursts: Mask) -> list[tuple[str, Mask]]:
    """Those of the `bursts` that the table's authors say to leave out, with the reason."""
    raised = []
    for column in raw.columns:
        hidden = column.name == spectra.dialect.excluded
        name = "excluded" if hidden else split_label(column.name)[0]
        for reason, (labels, value) in FLAGS.items():
            if not re.fullmatch(labels, name):
                continue
            values = truth_values(column.cells)
            if (rows := bursts & (values == value)).any():
                raised.append((reason, rows))
                warn(
                    "flagged-rows",
                    f"{raw.name}: {counted(int(rows.sum()), 'row')} discarded, {reason} by "
                    f"'{column.name}'. --keep-flagged keeps them.",
                )
            others = np.array(column.texts(), dtype=object)[bursts & np.isnan(values)]
            if unclear := sorted(text for text in set(others) if not is_missing(text)):
                warn(
                    "unclear-flags",
                    f"{raw.name}: '{column.name}' may say which rows to leave out, but "
                    f"{listed(map(repr, unclear))} is neither true nor false, so those are kept.",
                )
    return raised


def _groups(columns: TypedTable, table: pd.DataFrame, receivers: Receivers) -> list[Group]:
    ids, numbers = (
        columns.matches[x].column.texts() if x in columns else None for x in ("id", "component")
    )
    groups, doubtful = find_components(table, ids, numbers, receivers.of_rows)
    if ids and groups and _is_from_spectra(columns.raw, ids, table["fluence_jy_ms"]):
        groups, doubtful = [], [ids[row] for group in groups for row in group.parts]
    if doubtful:
        warn(
            "possible-components",
            f"{columns.raw.name}: some ids may be those of one burst's components "
            f"({listed(doubtful)}), but each row counts as a burst. To merge components, give them "
            "one id.",
        )
    return groups


def _is_from_spectra(raw: RawTable, ids: list[str], fluences: pd.Series) -> bool:
    """`frbsim spectra` numbers a file's bursts B6-1, B6-2, and has already judged them apart."""
    names, own = set(ids), {BURST_ROLES[role].own for role in _ALWAYS}
    if len(names) < len(ids) or any(x.name not in own for x in raw.columns):
        return False
    unrounded = fluences.is_unique and (fluences != fluences.round(9)).all()
    has_wholes = any(f"{name}-1" in names for name in ids)
    extensions = {name.removeprefix(stem_of(name)) for name in ids} - {""}
    return unrounded and not has_wholes and all(map(_OF_SPECTRA.fullmatch, extensions))
