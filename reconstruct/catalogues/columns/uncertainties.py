"""The errors of a table's values: from a column, from a pair of columns, or from the cells."""

import re
from dataclasses import dataclass
from typing import cast

import numpy as np

from frbsim.instrument.survey import Conventions, Role
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from frbsim.support.message_text import listed, shortened
from frbsim.tables.cells import Numbers, parse_errors
from frbsim.tables.units import factor_to, is_common_unit
from reconstruct.catalogues.columns.matching import (
    UNITS,
    Match,
    find_column,
    has_values,
)
from reconstruct.catalogues.formats.labels import COMMON, OWN, rank, simplified, split_label
from reconstruct.catalogues.formats.raw import RawColumn, RawTable

_WORDS = ("error", "errors", "err", "uncertainty", "uncert", "unc", "stderr")
_ERROR = f"(?:{'|'.join(_WORDS)})"
_SIDE = "(?:upper|lower|up|low|lo|high|hi|plus|minus|pos|neg|max|min|down|[ulpm])"
# The shortest reading comes first, so that the "low" of freq_low_err stays with its quantity.
_FORMS = [
    re.compile(form)
    for form in (
        f"(?P<of>.+){_ERROR}",
        # Each word in turn, or the s of "error sigma" would be lost to "errors".
        *(f"{word}(?P<of>.+)" for word in _WORDS),
        f"(?P<of>.+){_ERROR}{_SIDE}",
        f"(?P<of>.+?){_SIDE}{_ERROR}",
        *(f"{_SIDE}{word}(?P<of>.+)" for word in _WORDS),
        f"{_ERROR}{_SIDE}(?P<of>.+)",
        *(f"{word}(?P<of>.+?){_SIDE}" for word in _WORDS),
        "(?:sigma|sig|d|delta|e)(?P<of>fluence|width)",
        "(?P<of>fluence|width)(?:sigma|sig|std|e)",
    )
]
_AFTER_UNIT = re.compile(rf"(.+?)[\s_.-]+((?:{_SIDE}[\s_]?)?{_ERROR}(?:[\s_]?{_SIDE})?)", re.I)
_WORD = re.compile(f"(?<![a-z]){_ERROR}(?![a-z])", re.I)
_BARE = re.compile(rf"{_SIDE}?{_ERROR}{_SIDE}?\d*")


@dataclass(frozen=True)
class Errors:
    """Standard errors in the standard units, NaN where a row has none."""

    values: dict[Role, Floats]
    notes: list[str]
    warnings: list[str]


def read_errors(
    raw: RawTable,
    conventions: Conventions,
    matches: dict[Role, Match],
    numbers: dict[Role, Numbers],
    marks: set[str],
) -> Errors:
    """`numbers` are the values of the roles whose errors are wanted, already converted."""
    errors = Errors({}, [], [])
    taken = {match.column.name for match in matches.values()}
    for role, parsed in numbers.items():
        given = conventions.columns.get(cast(Role, f"{role}_error"))
        match = matches[role]
        columns = _named(raw, given.name, role) if given else _recognised(raw, role, match.column)
        taken |= {column.name for column in columns}
        sides, target = [], UNITS.get(role, "a plain number")
        for column in columns:
            unit = (given.unit if given else None) or _parts(column)[1]
            factor = _factor(unit, role, match, parsed.values)
            if factor is None:
                problem = (
                    f"{raw.name}: the errors in '{column.name}' are in '{unit}', which cannot be "
                    f"converted to {target}."
                )
                if given:
                    raise InputError(f"{problem} State it with --column {role}_error=NAME:UNIT.")
                errors.warnings.append(f"{problem} They are not used.")
                continue
            side = parse_errors(column.cells, marks)
            errors.warnings.extend(raw.unread_warning(column.name, side.faults))
            sides.append(side.values * factor)
        in_cells = np.full(len(raw), np.nan) if parsed.errors is None else parsed.errors
        values = np.fmin.reduce(sides) / 2 + np.fmax.reduce(sides) / 2 if sides else in_cells
        values = np.where(np.isnan(values), in_cells, values)
        # Tables write 0 for an error that was not measured, or that their rounding hides.
        values[~(np.isfinite(values) & (values > 0))] = np.nan
        if not np.isnan(values).all():
            names = " and ".join(f"'{shortened(column.name)}'" for column in columns)
            source = f"column {names}" if sides else "in the cells"
            errors.notes.append(f"{role}_error: {source}")
            errors.values[role] = values
    _name_unused(raw, taken, {role: matches[role].column for role in numbers}, errors)
    return errors


def _name_unused(
    raw: RawTable, taken: set[str], wanted: dict[Role, RawColumn], errors: Errors
) -> None:
    """A note on every other column of errors, and a warning if it may be a used value's."""
    names = {split_label(column.name)[0] for column in raw.columns}
    lacking = {
        role: split_label(x.name)[0] for role, x in wanted.items() if role not in errors.values
    }
    unused, doubtful = [], []
    for column in raw.columns:
        name = _parts(column)[0]
        subjects, bare = _subjects(name), _BARE.fullmatch(name)
        if (
            column.name in taken
            or not (subjects or bare or _WORD.search(column.name))
            or not has_values(column)
        ):
            continue
        unused.append(f"'{column.name}'")
        if of_column := names.intersection(subjects):
            suspect = bool(of_column.intersection(lacking.values()))
        else:
            words = {*lacking, *(own for own in lacking.values() if len(own) > 2)}
            suspect = any(word in name for word in words) or bool(bare and lacking)
        doubtful += unused[-1:] if suspect else []
    if unused:
        errors.notes.append(f"errors that are not used: {listed(unused, limit=40)}")
    if doubtful:
        errors.warnings.append(
            f"{raw.name}: {listed(doubtful)} may hold errors, but none were read from there. To "
            "use them, give --column ROLE_error=NAME, as in fluence_error=NAME."
        )


def _parts(column: RawColumn) -> tuple[str, str]:
    """The name and the unit of what may be a column of errors, such as fluence_mjyms_err."""
    label = re.sub("^[eE]_|_e$", "_err_", column.name).strip("_")
    name, unit = split_label(label)
    if not unit and (match := _AFTER_UNIT.fullmatch(label)):
        subject, unit = split_label(match[1])
        name = subject + simplified(match[2])
    return name, column.unit or unit


def _subjects(name: str) -> list[str]:
    return [match["of"] for form in _FORMS if (match := form.fullmatch(name))]


def _factor(unit: str, role: Role, match: Match, values: Floats) -> float | Floats | None:
    if unit in ("%", "percent"):
        return np.abs(values) / 100
    if not unit:
        return match.factor
    if role not in UNITS:
        return None
    factor = factor_to(unit, UNITS[role])
    # The values' factor may hold more than their unit, such as a FWHM's share of σ.
    of_values = factor_to(match.unit, UNITS[role]) if match.unit else 1.0
    return factor * match.factor / of_values if factor and of_values else None


def _named(raw: RawTable, name: str, role: Role) -> list[RawColumn]:
    """One column, or the two sides of an asymmetric error as "UPPER,LOWER"."""
    names = name.split(",") if name.count(",") == 1 and raw.get(name) is None else [name]
    return [find_column(raw, each, f"given for {role}_error") for each in names]


def _recognised(raw: RawTable, role: Role, of: RawColumn) -> list[RawColumn]:
    # CDS tables tell b_Freq from B_Freq, and the two sides of an error, by case.
    if exact := [c for c in raw.columns if c.name in (f"e_{of.name}", f"E_{of.name}")]:
        return exact
    own, names = split_label(of.name)[0], {split_label(c.name)[0] for c in raw.columns}
    same, alike = [], []
    for column in raw.columns:
        subjects = _subjects(_parts(column)[0])
        if next((subject for subject in subjects if subject in names), None) == own:
            same.append(column)
        elif not names.intersection(subjects) and any(_fits(role, each) for each in subjects):
            alike.append(column)
    # fwhm_error_mhz is not the error of fwhm_ms.
    found = [c for c in same or alike if has_values(c) and not _in_other_units(c, role)]
    return found if len(found) <= 2 else []


def _in_other_units(column: RawColumn, role: Role) -> bool:
    unit = _parts(column)[1]
    return is_common_unit(unit) and (role not in UNITS or factor_to(unit, UNITS[role]) is None)


def _fits(role: Role, name: str) -> bool:
    return name == role.replace("_", "") or rank(role, name) in (OWN, COMMON)
