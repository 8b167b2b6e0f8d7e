"""The errors of a table's values: from a column, from a pair of columns, or from the cells."""

import re

import numpy as np

from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from frbsim.support.message_text import listed, shortened
from frbsim.support.notices import detail, warn
from frbsim.tables.burst_roles import BURST_ROLES
from frbsim.tables.cells import Numbers, parse_errors
from frbsim.tables.raw import RawColumn, RawTable
from frbsim.tables.roles import Match, TypedTable
from frbsim.tables.units import factor_to, is_common_unit, simplified, split_label
from reconstruct.catalogues.screening.plausibility import placeholders, require_errors_below_values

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


def read_errors(
    table: TypedTable, numbers: dict[str, Numbers]
) -> tuple[dict[str, Floats], set[str]]:
    """Standard errors of these roles' values, NaN where a row has none; and the labels used."""
    raw, errors = table.raw, {}
    taken = {match.column.name for match in table.matches.values()}
    for role, parsed in numbers.items():
        given, match = table.named.get(f"{role}_error"), table.matches[role]
        columns = _named(raw, given.name, role) if given else _recognised(raw, role, match.column)
        taken |= {column.name for column in columns}
        sides = []
        for column in columns:
            unit = (given.unit if given else None) or _parts(column)[1]
            if (factor := _factor(unit, role, match, parsed.values)) is None:
                problem = (
                    f"{raw.name}: the errors in '{column.name}' are in '{unit}', which cannot be "
                    f"converted to {BURST_ROLES[role].unit or 'a plain number'}."
                )
                if given:
                    raise InputError(f"{problem} State it with --column {role}_error=NAME:UNIT.")
                warn("unused-errors", f"{problem} They are not used.")
                continue
            side = parse_errors(column.cells, table.marks)
            faults = side.faults | placeholders(side.values)
            side.values[list(faults)] = np.nan
            raw.warn_unread(column.name, faults)
            sides.append(side.values * factor)
        in_cells = np.full(len(raw), np.nan) if parsed.errors is None else parsed.errors
        values = np.fmin.reduce(sides) / 2 + np.fmax.reduce(sides) / 2 if sides else in_cells
        values = np.where(np.isnan(values), in_cells, values)
        # Tables write 0 for an error that was not measured, or that their rounding hides.
        values[~(np.isfinite(values) & (values > 0))] = np.nan
        if not np.isnan(values).all():
            names = " and ".join(f"'{shortened(column.name)}'" for column in columns)
            source = f"in {names}" if sides else "in the cells"
            require_errors_below_values(raw.name, role, source, values, parsed.values)
            detail("column", f"{role}_error: {source}")
            errors[role] = values
    lacking = {x: split_label(table.label(x))[0] for x in numbers if x not in errors}
    _warn_of_unused(raw, taken, lacking)
    return errors, taken


def _warn_of_unused(raw: RawTable, taken: set[str], lacking: dict[str, str]) -> None:
    """Of columns that may hold the errors of the `lacking` roles, which map to their names."""
    names = {split_label(column.name)[0] for column in raw.columns}
    words = {*lacking, *(own for own in lacking.values() if len(own) > 2)}
    doubtful = []
    for column in raw.columns:
        name = _parts(column)[0]
        subjects, bare = _subjects(name), _BARE.fullmatch(name)
        if column.name in taken or not (subjects or bare or _WORD.search(column.name)):
            continue
        if of_column := names.intersection(subjects):
            suspect = bool(of_column.intersection(lacking.values()))
        else:
            suspect = any(word in name for word in words) or bool(bare and lacking)
        doubtful += [f"'{column.name}'"] if suspect and column.has_values() else []
    if doubtful:
        warn(
            "unused-errors",
            f"{raw.name}: {listed(doubtful)} may hold errors, but none were read from there. To "
            "use them, give --column ROLE_error=NAME, as in fluence_error=NAME.",
        )


def _parts(column: RawColumn) -> tuple[str, str]:
    """The name and the unit of what may be a column of errors, such as fluence_mjyms_err."""
    label = re.sub("^[eE]_|_e$", "_err_", column.name).strip("_")
    name, unit = split_label(label, "shares")
    unit = unit if is_common_unit(unit) or not is_common_unit(unit, "shares") else "%"
    if not unit and (match := _AFTER_UNIT.fullmatch(label)):
        subject, unit = split_label(match[1])
        name = subject + simplified(match[2])
    return name, column.unit or unit


def _subjects(name: str) -> list[str]:
    return [match["of"] for form in _FORMS if (match := form.fullmatch(name))]


def _factor(unit: str, role: str, match: Match, values: Floats) -> float | Floats | None:
    if unit in ("%", "percent"):
        return np.abs(values) / 100
    target = BURST_ROLES[role].unit
    factor = (factor_to(unit, target) if target else None) if unit else match.factor
    return factor and factor * match.scale


def _named(raw: RawTable, name: str, role: str) -> list[RawColumn]:
    """One column, or the two sides of an asymmetric error as "UPPER,LOWER"."""
    names = name.split(",") if name.count(",") == 1 and raw.get(name) is None else [name]
    return [raw.find(each, f"given for {role}_error") for each in names]


def _recognised(raw: RawTable, role: str, of: RawColumn) -> list[RawColumn]:
    # CDS tables tell b_Freq from B_Freq, and the two sides of an error, by case.
    if exact := [c for c in raw.columns if c.name in (f"e_{of.name}", f"E_{of.name}")]:
        return exact
    own, names = split_label(of.name)[0], {split_label(c.name)[0] for c in raw.columns}
    same, alike = [], []
    for column in raw.columns:
        subjects = _subjects(_parts(column)[0])
        if next((subject for subject in subjects if subject in names), None) == own:
            same.append(column)
        elif not names.intersection(subjects) and any(
            _fits(role, each) or _abbreviates(each, own, names) for each in subjects
        ):
            alike.append(column)
    # fwhm_error_mhz is not the error of fwhm_ms.
    found = [c for c in same or alike if c.has_values() and not _in_other_units(c, role)]
    return found if len(found) <= 2 else []


def _in_other_units(column: RawColumn, role: str) -> bool:
    unit, target = _parts(column)[1], BURST_ROLES[role].unit
    return is_common_unit(unit) and not (target and factor_to(unit, target))


def _fits(role: str, name: str) -> bool:
    return name == role.replace("_", "") or BURST_ROLES[role].is_plainly(name)


def _abbreviates(subject: str, own: str, names: set[str]) -> bool:
    """As in Cent-err, where no other column than CenterFrequency begins so."""
    begun = {name for name in names if name.startswith(subject) and not _subjects(name)}
    return len(subject) > 2 and begun == {own}
