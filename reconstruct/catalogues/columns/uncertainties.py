"""The errors of a table's values: from a column, from a pair of columns, or from the cells."""

import re
from dataclasses import dataclass
from typing import cast

import numpy as np

from frbsim.instrument.survey import Conventions, Role
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from frbsim.support.message_text import shortened
from reconstruct.catalogues.columns.matching import (
    UNITS,
    Match,
    find_column,
    has_values,
    stated_unit,
)
from reconstruct.catalogues.formats.cells import Numbers, parse_errors
from reconstruct.catalogues.formats.labels import COMMON, OWN, rank, split_label
from reconstruct.catalogues.formats.raw import RawColumn, RawTable
from reconstruct.catalogues.formats.units import factor_to, is_common_unit

_ERROR = "(?:errors?|err|uncertainty|uncert|unc|stderr)"
_SIDE = "(?:upper|lower|up|low|lo|high|hi|plus|minus|pos|neg|max|min|down|[ulpm])"
# The shortest reading comes first, so that the "low" of freq_low_err stays with its quantity.
_FORMS = [
    re.compile(form)
    for form in (
        f"(?P<of>.+){_ERROR}",
        f"{_ERROR}(?P<of>.+)",
        f"(?P<of>.+){_ERROR}{_SIDE}",
        f"(?P<of>.+?){_SIDE}{_ERROR}",
        f"{_SIDE}{_ERROR}(?P<of>.+)",
        f"{_ERROR}{_SIDE}(?P<of>.+)",
        f"{_ERROR}(?P<of>.+?){_SIDE}",
        "(?:sigma|sig|d|delta|e)(?P<of>fluence|width)",
        "(?P<of>fluence|width)(?:sigma|sig|std|e)",
    )
]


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
    for role, parsed in numbers.items():
        given = conventions.columns.get(cast(Role, f"{role}_error"))
        match = matches[role]
        columns = _named(raw, given.name, role) if given else _recognised(raw, role, match.column)
        sides = []
        for column in columns:
            unit = (given.unit if given else None) or stated_unit(column)
            factor = _factor(unit, role, match, parsed.values)
            if factor is None:
                problem = (
                    f"{raw.name}: the errors in '{column.name}' are in '{unit}', which cannot be "
                    f"converted to {UNITS[role]}."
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
    return errors


def _factor(unit: str, role: Role, match: Match, values: Floats) -> float | Floats | None:
    if unit in ("%", "percent"):
        return np.abs(values) / 100
    if not unit:
        return match.factor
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
        name = split_label(re.sub("^[eE]_|_e$", "_err_", column.name).strip("_"))[0]
        subjects = [match["of"] for form in _FORMS if (match := form.fullmatch(name))]
        if next((subject for subject in subjects if subject in names), None) == own:
            same.append(column)
        elif not names.intersection(subjects) and any(_fits(role, each) for each in subjects):
            alike.append(column)
    # fwhm_error_mhz is not the error of fwhm_ms.
    found = [c for c in same or alike if has_values(c) and not _in_other_units(c, role)]
    return found if len(found) <= 2 else []


def _in_other_units(column: RawColumn, role: Role) -> bool:
    unit = stated_unit(column)
    return is_common_unit(unit) and factor_to(unit, UNITS[role]) is None


def _fits(role: Role, name: str) -> bool:
    return name == role.replace("_", "") or rank(role, name) in (OWN, COMMON)
