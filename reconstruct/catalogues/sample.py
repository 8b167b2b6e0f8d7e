"""The selected rows and their columns' roles: all that can be known without a telescope."""

import re
from dataclasses import dataclass

import numpy as np

from frbsim.instrument.catalogue import THRESHOLD_FACTOR
from frbsim.instrument.survey import Conventions, Role
from frbsim.support.errors import InputError
from frbsim.support.message_text import counted, listed
from reconstruct.catalogues.columns.layout import Layout, lay_out
from reconstruct.catalogues.columns.matching import UNITS, Match
from reconstruct.catalogues.formats.labels import OWN_NAMES
from reconstruct.catalogues.formats.raw import RawTable
from reconstruct.catalogues.logs.reading import is_log
from reconstruct.catalogues.rows.components import Group, find_components, stem_of
from reconstruct.catalogues.rows.measurements import Measurements, measure, refuse_bad_rows
from reconstruct.catalogues.rows.selection import with_blinkverse_id
from reconstruct.catalogues.screening.mixed_telescopes import Mixture, find_mixture

_OF_COMPONENTS: tuple[Role, Role] = ("id", "component")
# What `frbsim spectra` adds for a file's bursts, and for a second file of one name.
_OF_SPECTRA = re.compile(r"-\d+|_(?!1$)\d+")


@dataclass(frozen=True)
class Sample:
    """`needed` are the roles without which a row is of no use; `groups` are bursts of many rows."""

    raw: RawTable
    layout: Layout
    measured: Measurements
    needed: set[Role]
    mixture: Mixture
    groups: list[Group]
    warnings: list[str]

    @property
    def matches(self) -> dict[Role, Match]:
        return self.layout.matches

    @property
    def notes(self) -> list[str]:
        roles = [match.describe(role) for role, match in self.matches.items()]
        return [*self.raw.notes, *roles, *self.layout.notes, *self.measured.notes]


def read_sample(raw: RawTable, conventions: Conventions, *, has_threshold: bool) -> Sample:
    if is_log(raw, conventions):
        raise InputError(
            f"{raw.name} is an observing log, with a row for each session, not a table of bursts. "
            "frbsim inspect shows its sessions. If they are bursts, name a column with --column."
        )
    layout = lay_out(raw, with_blinkverse_id(raw, conventions))
    kind, matches = layout.kind, layout.matches
    needed: set[Role] = {"fluence"}
    if kind.crosses_threshold:
        needed = {"width", "fluence"} if has_threshold or "threshold" in matches else set()
    if conventions.symmetrise_edges and kind.has_measured_edges:
        needed.add("nu_peak")
    measured = measure(raw, layout, conventions, needed)
    used = [match.column for match in matches.values()]
    mixture = find_mixture(raw, [*used, *filter(None, [raw.get(THRESHOLD_FACTOR)])], measured.table)
    ids, numbers = (matches[x].column.texts() if x in matches else None for x in _OF_COMPONENTS)
    groups, doubtful = find_components(measured.table, ids, numbers, mixture.stations)
    if ids and groups and _is_from_spectra(raw, ids, measured):
        groups, doubtful = [], [ids[row] for group in groups for row in group.parts]
    doubts = [
        f"{raw.name}: '{match.column.name}' was taken as {role}, in {UNITS[role]}, on a vague "
        f"name alone. Confirm or correct it with --column {role}=NAME:UNIT."
        for role, match in matches.items()
        if match.doubtful
    ]
    if doubtful:
        doubts.append(
            f"{raw.name}: some ids may be those of one burst's components ({listed(doubtful)}), "
            "but each row counts as a burst. To merge components, give them one id."
        )
    warnings = [*raw.warnings, *layout.warnings, *mixture.warnings, *doubts, *measured.warnings]
    return Sample(raw, layout, measured, needed, mixture, groups, warnings)


def _is_from_spectra(raw: RawTable, ids: list[str], measured: Measurements) -> bool:
    """`frbsim spectra` numbers a file's bursts B6-1, B6-2, and has already judged them apart."""
    names = set(ids)
    if len(names) < len(ids) or any(x.name not in OWN_NAMES.values() for x in raw.columns):
        return False
    fluences = measured.table["fluence_jy_ms"]
    unrounded = fluences.is_unique and (fluences != fluences.round(9)).all()
    has_wholes = any(f"{name}-1" in names for name in ids)
    extensions = {name.removeprefix(stem_of(name)) for name in ids} - {""}
    return unrounded and not has_wholes and all(map(_OF_SPECTRA.fullmatch, extensions))


def sound_edges(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """The edges of the rows that have both, in order; a refusal if there are none."""
    raw, measured = sample.raw, sample.measured
    low, high = (measured.table[name].to_numpy() for name in ("nu_low_mhz", "nu_high_mhz"))
    sound = (low < high) & (low > 0) & ~np.isin(raw.rows, list(raw.faults)) & ~measured.is_summary
    if sound.any():
        return low[sound], high[sound]
    labels = " and ".join(f"'{match.column.name}'" for match in [*sample.matches.values()][:2])
    if len(raw) > 1 and (low > high).all():
        raise InputError(
            f"{raw.name}: the edges are in the wrong order in every row. Swap {labels} with "
            "--column nu_low=NAME --column nu_high=NAME."
        )
    refuse_bad_rows(raw, measured)
    raise InputError(
        f"{raw.name} has no edges: {labels} give none in the {counted(len(raw), 'selected row')}. "
        "To use the fluences alone, give --edges none."
    )
