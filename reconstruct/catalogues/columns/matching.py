"""Which column plays each role, and in what unit."""

import difflib
import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from frbsim.instrument.survey import Column, Conventions, Role
from frbsim.support.errors import InputError
from frbsim.support.message_text import shortened
from frbsim.tables.cells import is_missing, is_range, range_end, typical_number
from frbsim.tables.units import factor_to
from reconstruct.catalogues.formats.labels import (
    COMMON,
    OWN,
    RANGE_NAME,
    rank,
    simplified,
    split_label,
)
from reconstruct.catalogues.formats.raw import RawColumn, RawTable

EDGES: tuple[Role, Role] = ("nu_low", "nu_high")
_FREQUENCIES: tuple[Role, ...] = (*EDGES, "nu_centre", "bandwidth", "sigma", "fwhm")
UNITS: dict[Role, str] = {"mjd": "d", "nu_peak": "MHz", "width": "ms", "fluence": "Jy ms"}
UNITS["threshold"] = UNITS["fluence"]
UNITS |= dict.fromkeys(_FREQUENCIES, "MHz")
SPECTRAL_ROLES: tuple[Role, ...] = (*_FREQUENCIES, "spectral_index", "spectral_running")
OTHER_ROLES: tuple[Role, ...] = ("id", "mjd", "nu_peak", "width", "fluence", "snr", "component")
OTHER_ROLES += ("threshold",)
# Of several columns for a role that the result hardly depends on, one like this is taken.
_PREFERRED: dict[Role, str] = {
    "id": "tns|burst|name",
    "mjd": "bary|inf|tdb",
    "snr": "fit",
    "component": "num|no",
    "nu_peak": "",
    "threshold": "",
}
# A vague name without a unit needs values that could be the role's.
_PLAUSIBLE: dict[Role, tuple[float, float]] = {
    "mjd": (40_000, 100_000),
    "sigma": (5, 1e5),
    "fwhm": (30, 1e5),
    "threshold": (0, 0),  # none will do: it may be in S/N
}

Options = dict[Role, list[RawColumn]]


@dataclass(frozen=True)
class Match:
    """A column in a role. `unit` is "" if nothing states it; `factor` converts to `UNITS`.

    It is `doubtful` if only a vague name, such as "F", speaks for it.
    """

    column: RawColumn
    unit: str = ""
    factor: float = 1.0
    doubtful: bool = False

    def describe(self, role: Role) -> str:
        text = f"{role}: column '{shortened(self.column.name)}'"
        if role not in UNITS or role == "mjd":
            return text
        of_unit = factor_to(self.unit or UNITS[role], UNITS[role]) or 1
        scale = "" if self.factor == of_unit else f", times {self.factor / of_unit:.4g}"
        if not self.unit:
            return f"{text}, no unit stated, taken as {UNITS[role]}{scale}"
        conversion = "" if of_unit == 1 else f", converted to {UNITS[role]}"
        return f"{text}, in {self.unit}{conversion}{scale}"


def find_column(table: RawTable, name: str, wanted_by: str) -> RawColumn:
    """The column that a user means: by exact name, by position (col3), then more loosely."""
    found = [column for column in table.columns if column.name == name.strip()]
    position = re.fullmatch(r"col([1-9]\d*)", name)
    if not found and position and int(position[1]) <= len(table.columns):
        return table.columns[int(position[1]) - 1]
    if not found and (loose := simplified(name)):
        found = [c for c in table.columns if loose in (simplified(c.name), split_label(c.name)[0])]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            f"{table.name}: '{name}' ({wanted_by}) could be {_alternatives(table, found)}. "
            "Give the exact name, or the position as colN."
        )
    close = difflib.get_close_matches(name, [column.name for column in table.columns], n=1)
    fix = f"Did you mean '{close[0]}'?" if close else f"Its columns are {table.column_list()}."
    raise InputError(f"{table.name} has no column '{name}' ({wanted_by}). {fix}")


def has_edges(table: RawTable, conventions: Conventions) -> bool:
    """Whether some columns could describe the spectra, ambiguous or not."""
    pairs: list[tuple[Role, Role]] = [EDGES, ("spectral_index", "spectral_running")]
    pairs += [("nu_centre", "bandwidth"), ("nu_centre", "sigma"), ("nu_centre", "fwhm")]
    return any(all(has_role(table, conventions, role) for role in pair) for pair in pairs)


def has_role(table: RawTable, conventions: Conventions, role: Role) -> bool:
    given = conventions.columns.get(role)
    return bool((given and table.get(given.name)) or _candidates(role, table.columns))


def has_values(column: RawColumn) -> bool:
    return not all(map(is_missing, column.cells))


def column_options(table: RawTable, conventions: Conventions) -> Options:
    """For each role but the errors, the column that was named, or those that fit it best."""
    named = {
        role: find_column(table, column.name, f"given for {role}")
        for role, column in conventions.columns.items()
        if not role.endswith("_error")
    }
    free = [c for c in table.columns if not any(c is taken for taken in named.values())]
    options = {
        role: [named[role]] if role in named else _candidates(role, free)
        for role in (*SPECTRAL_ROLES, *OTHER_ROLES)
    }
    # An export keeps its columns for a sample that has nothing to put in them.
    for role in {*SPECTRAL_ROLES, "nu_peak", "snr", "component", "threshold"} - named.keys():
        options[role] = [column for column in options[role] if has_values(column)]
    if "width" not in named:
        options["width"] = [c for c in options["width"] if not _is_among(c, options["fwhm"])]
    if "id" not in named:
        options["id"] = _id_options(options["id"], numbered=bool(options["component"]))
    if "nu_low" in named and named["nu_low"] is named.get("nu_high"):
        options |= _range_ends(named["nu_low"])
    elif not (options["nu_low"] or options["nu_high"]):
        ranges = [c for c in free if RANGE_NAME.fullmatch(split_label(c.name)[0])]
        if len(ranges) == 1 and any(map(is_range, ranges[0].cells[:20])):
            options |= _range_ends(ranges[0])
    return options


def match_columns(
    table: RawTable, conventions: Conventions, options: Options, roles: Iterable[Role]
) -> tuple[dict[Role, Match], list[str]]:
    """A column for each of these roles that the table fills, and notes on what was passed over."""
    matches: dict[Role, Match] = {}
    notes = []
    roles = list(roles)
    needs_peak = conventions.symmetrise_edges or "nu_peak" in roles[:2]
    for role in roles:
        if not (columns := options[role]):
            continue
        column = columns[0]
        if len(columns) > 1:
            choose = (
                f"Choose with --column {role}=NAME (or {role}=colN), or in [catalogue.columns]."
            )
            problem = f"{role} could be {_alternatives(table, columns)}"
            if role not in _PREFERRED or (role == "nu_peak" and needs_peak):
                raise InputError(f"{table.name}: {problem}. {choose}")
            column = min(columns, key=lambda c: not re.search(_PREFERRED[role], c.name.lower()))
            notes.append(f"{problem}, and '{shortened(column.name)}' was taken. {choose}")
        for other, match in matches.items():
            if match.column is column and "id" not in (role, other):
                raise InputError(
                    f"{table.name}: the column '{column.name}' cannot be both {other} and {role}. "
                    "Give each its own with --column ROLE=NAME."
                )
        matches[role] = _with_unit(table, role, column, conventions.columns.get(role))
    return matches, notes


def lookalike_hint(table: RawTable, role: Role) -> str:
    """A sentence on a column that has a missing role's word in its name; "" if none has."""
    for column in table.columns:
        name = split_label(column.name)[0].replace("bandwidth", "")
        if role in name and not re.search("err|unc|thre|lim", name) and has_values(column):
            option = shlex.quote(f"{role}={shortened(column.name)}")
            return f" '{shortened(column.name)}' looks like one: if so, give --column {option}."
    return ""


def stated_unit(column: RawColumn) -> str:
    return column.unit or split_label(column.name)[1]


def _is_among(column: RawColumn, columns: list[RawColumn]) -> bool:
    return any(column is other for other in columns)


def _id_options(columns: list[RawColumn], *, numbered: bool) -> list[RawColumn]:
    """`numbered` says that the rows are components, which need their burst's name."""
    if numbered or not columns or rank("id", columns[0].name) in (OWN, COMMON):
        return columns
    # A "name" that never changes is the source's.
    columns = [c for c in columns if len(c.cells) < 2 or (c.cells != c.cells[0]).any()]
    # Between a vague "recno" and a vague "Name", the row number serves as well as either.
    return columns if len(columns) == 1 else []


def _range_ends(column: RawColumn) -> Options:
    return {
        role: [replace(column, cells=np.array([range_end(c, end) for c in column.cells], object))]
        for end, role in enumerate(EDGES)
    }


def _candidates(role: Role, columns: list[RawColumn]) -> list[RawColumn]:
    """The columns that fit a role best."""
    ranked = []
    for column in columns:
        level = rank(role, column.name, column.description)
        if level is None:
            continue
        unit = stated_unit(column)
        if role in _PLAUSIBLE and not unit and level > COMMON:
            least, most = _PLAUSIBLE[role]
            if not least < typical_number(column.cells) < most:
                continue
        misfit = role in UNITS and bool(unit) and factor_to(unit, UNITS[role]) is None
        # A clear name with the wrong unit is kept as a last resort, so that it gets its message.
        if not misfit or (level <= COMMON and role not in ("mjd", "sigma", "fwhm", "threshold")):
            ranked.append(((misfit, level), column))
    best = min((key for key, _ in ranked), default=None)
    return [column for key, column in ranked if key == best]


def _with_unit(table: RawTable, role: Role, column: RawColumn, given: Column | None) -> Match:
    override = given.unit if given else None
    unit = override or stated_unit(column)
    if role not in UNITS or not unit:
        vague = rank(role, column.name, column.description) not in (OWN, COMMON)
        return Match(column, doubtful=vague and role in UNITS and role != "mjd" and not given)
    fix = f'State its unit, as in --column "{role}={shortened(column.name)}:{UNITS[role]}"'
    factor = factor_to(unit, UNITS[role])
    if factor is None:
        raise InputError(
            f"{table.name}: the column '{column.name}' ({role}) is in '{unit}', which cannot be "
            f"converted to {UNITS[role]}. {fix}, or choose another column."
        )
    in_label = split_label(column.name)[1]
    if not override and in_label and factor_to(in_label, UNITS[role]) not in (None, factor):
        raise InputError(
            f"{table.name}: the column '{column.name}' is in {in_label} by its name but in "
            f"{unit} by the table's units. {fix}."
        )
    return Match(column, unit, factor)


def _alternatives(table: RawTable, columns: list[RawColumn]) -> str:
    return " or ".join(
        f"'{shortened(column.name)}' (col{position})"
        for position, column in enumerate(table.columns, 1)
        if _is_among(column, columns)
    )
