"""One reader for every kind of table. A kind declares its roles, and gets a column for each.

A `Role` says what a column may be called, its unit, what its cells are and what physics allows.
A `TypedTable` finds the columns, converts their cells, and names what it did not use.
"""

import math
import re
import shlex
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from frbsim.instrument.survey import Column
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from frbsim.support.message_text import listed, shortened
from frbsim.support.notices import detail, warn
from frbsim.tables import times
from frbsim.tables.cells import (
    Numbers,
    decimal_marks,
    is_number,
    limit_sign,
    parse_counts,
    parse_numbers,
    some_numbers,
)
from frbsim.tables.raw import RawColumn, RawTable
from frbsim.tables.units import converted, factor_to, is_common_unit, simplified, split_label

# How sure a match is. A column competes only with others of its rank.
OWN, COMMON, VAGUE, DESCRIBED = range(4)
ABOVE_ZERO, ANY_SIGN = (math.ulp(0), math.inf), (-math.inf, math.inf)
_DERIVED = re.compile(
    r"adjust|observing|receiver|symmetri|thresh|error|uncertain|intrinsic|\bflag|\blog|limit on"
)
_TRAILING_UNIT = re.compile(r"(.{0,60}[\d)])\s*(\D{1,20})")


@dataclass(frozen=True)
class Role:
    """What a column may be used for. Names are patterns for a label's letters and digits."""

    noun: str
    own: str  # frbsim's own label, which wins over any other
    names: str
    unit: str = ""
    cells: Literal["number", "count", "text", "moment", "time of day", "length"] = "number"
    allowed: tuple[float, float] = (0, math.inf)  # by physics, in `unit`
    vague: str = ""  # names that count only if no better one is there
    typical: tuple[float, float] | None = None  # a vague name with no unit needs a median in here
    described: str = ""  # words in a header's description of the column
    cased: str = ""  # VizieR tells the two ends of a range by the case of one letter
    unless: str = ""  # words that rule a label out
    resembles: str = ""  # words that earn an unused column a warning, if the role has none
    # Of several columns, the one with these words is taken. None: the result depends on it, so ask.
    preferred: tuple[str, ...] | None = None

    def rank(self, label: str, description: str = "") -> int | None:
        """How well a column's label fits: `OWN` is best, and None is not at all."""
        if label and label in (self.own, self.cased):
            return OWN
        if self.unless and re.search(self.unless, label.lower()):
            return None
        name = self.split(label)[0]
        for level, names in ((COMMON, self.names), (VAGUE, self.vague)):
            if names and re.fullmatch(names, name):
                return level
        # In CDS tables these prefixes mark errors, limits, notes and flags.
        text = "" if re.match("[eEln]_", label) else description.lower()
        fits = self.described and re.search(self.described, text) and not _DERIVED.search(text)
        return DESCRIBED if fits else None

    def is_plainly(self, label: str) -> bool:
        return self.rank(label) in (OWN, COMMON)

    def split(self, label: str) -> tuple[str, str]:
        """The label's name and unit."""
        if self.cells != "length":
            return split_label(label, self.unit)
        name, unit = split_label(times.CLOCK_FORMAT.sub("", label), self.unit)
        return name, unit.strip() or (name if is_common_unit(name, self.unit) else "")

    def unit_of(self, column: RawColumn) -> str:
        """From the table's metadata, from the label, or from cells that all end in one."""
        stated = "" if times.CLOCK_FORMAT.search(column.unit) else column.unit
        stated = stated or self.split(column.name)[1]
        if self.cells in ("moment", "time of day"):  # other words are of the clock or the zone
            return stated if is_common_unit(stated) and "unix" not in column.name.lower() else ""
        if stated or self.cells != "number" or not self.unit:
            return stated
        first, *others = {_in_cell(cell, self.unit)[1] for cell in column.cells[:50].tolist()}
        return "" if others else first

    def candidates(self, columns: Iterable[RawColumn]) -> list[tuple[int, RawColumn]]:
        """Those that fit, each with its rank. One in a wrong unit ranks below all others."""
        ranked = []
        for column in columns:
            level = self.rank(column.name, column.description)
            if level is None or column.is_part_of_date:
                continue
            is_clock = self.cells in ("moment", "time of day") and times.holds_times_of_day(column)
            if is_clock != (self.cells == "time of day"):
                continue
            unit = self.unit_of(column)
            is_unsure = self.typical and not unit and level > COMMON
            if is_unsure and not self._has_typical_values(column):
                continue
            if not (self.unit and unit and factor_to(unit, self.unit) is None):
                ranked.append((level, column))
            elif level <= (OWN if self.typical else COMMON):  # a last resort, to get its message
                ranked.append((DESCRIBED + 1 + level, column))
        return ranked

    def _has_typical_values(self, column: RawColumn) -> bool:
        least, most = self.typical or ANY_SIGN
        values = times.some_mjds(column) if self.cells == "moment" else some_numbers(column.cells)
        return bool(np.isfinite(values).any() and least < np.nanmedian(values) < most)


@dataclass(frozen=True)
class Schema:
    """A kind of table. `named` are the user's own choices of column, where the kind takes any.

    Of a file's tables, the first is read that has the roles in the first of `sought` that any has.
    """

    roles: Mapping[str, Role]
    sought: tuple[tuple[str, ...], ...] = ()
    named: Mapping[str, Column] | None = None
    selected_by: Collection[str] = ()

    def knows(self, label: str) -> bool:
        """Whether a cell looks like one of the header's."""
        if any(label == column.name for column in (self.named or {}).values()):
            return True
        return len(label) < 80 and any(role.is_plainly(label) for role in self.roles.values())

    def is_text(self, label: str, position: int) -> bool:
        """Whether 007 or 6.10 in this column may be a name."""
        texts = {key: role for key, role in self.roles.items() if role.cells == "text"}
        names = [*self.selected_by, *(x.name for k, x in (self.named or {}).items() if k in texts)]
        spellings = {simplified(label), split_label(label)[0], f"col{position}"}
        is_named = any(simplified(name) in spellings for name in names)
        return is_named or any(role.rank(label) is not None for role in texts.values())

    def finds(self, raw: RawTable, keys: Iterable[str]) -> bool:
        """Whether each of these roles has a column, ambiguous or not."""
        named = {key for key, column in (self.named or {}).items() if raw.get(column.name)}
        return all(key in named or self.roles[key].candidates(raw.columns) for key in keys)


@dataclass(frozen=True)
class Match:
    """A column in a role. `unit` is "" if nothing states it; `factor` converts to the role's.

    `scale` is a further factor, by which a program's quantity differs from the role's.
    It is `doubtful` if only a vague name, such as "F", speaks for it.
    """

    column: RawColumn
    unit: str = ""
    factor: float = 1.0
    doubtful: bool = False
    scale: float = 1.0


@dataclass
class TypedTable:
    """`options` are the columns that fit each role best. `use` makes `matches` of them."""

    raw: RawTable
    schema: Schema
    options: dict[str, list[RawColumn]] = field(default_factory=dict)
    matches: dict[str, Match] = field(default_factory=dict)

    def __post_init__(self) -> None:
        named = {
            key: self.raw.find(column.name, f"given for {key}")
            for key, column in self.named.items()
            if key in self.schema.roles
        }
        free = [column for column in self.raw.columns if column not in named.values()]
        for key, role in self.schema.roles.items():
            ranked = [(OWN, named[key])] if key in named else role.candidates(free)
            # An export keeps its columns for a sample that has nothing to put in them.
            filled = [x for x in ranked if key in named or x[1].has_values()]
            best = min((level for level, _ in filled), default=None)
            self.options[key] = [column for level, column in filled if level == best]

    @classmethod
    def strict(cls, raw: RawTable, schema: Schema) -> "TypedTable":
        """For a table of which no row may be left out, as a missed injection or a session."""
        raw = raw.take(~raw.summary_rows())
        if not len(raw):
            raise InputError(f"{raw.name} has no rows. Check that it is complete.")
        raw.refuse(raw.slipped())
        return cls(raw, schema)

    def __contains__(self, key: str) -> bool:
        return key in self.matches

    @property
    def named(self) -> Mapping[str, Column]:
        return self.schema.named or {}

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks, going by every column that could hold a role's numbers."""
        roles = self.schema.roles
        keys = [key for key in self.options if roles[key].cells != "text"]
        return decimal_marks(column.cells for key in keys for column in self.options[key])

    def label(self, key: str) -> str:
        return shortened(self.matches[key].column.name)

    def use(self, *keys: str) -> None:
        """Give each of these roles its column, if it has any."""
        for key in keys:
            role, columns = self.schema.roles[key], self.options[key]
            if not columns or key in self.matches:
                continue
            words = role.preferred or ()
            column = min(columns, key=lambda x: [not re.search(y, x.name.lower()) for y in words])
            if len(columns) > 1:
                problem = f"{key} could be {self.raw.alternatives(columns)}"
                choose = f"To choose, {self.way_to_name(key)}."
                if role.preferred is None:
                    raise InputError(f"{self.raw.name}: {problem}. {choose}")
                detail("chosen", f"{problem}, and '{shortened(column.name)}' was taken. {choose}")
            for other, match in self.matches.items():
                if match.column is column and "id" not in (key, other):
                    raise InputError(
                        f"{self.raw.name}: the column '{column.name}' cannot be both {other} and "
                        f"{key}. To give each its own, {self.way_to_name(key)}."
                    )
            self.matches[key] = self._with_unit(key, column)

    def way_to_name(self, key: str, label: str = "NAME") -> str:
        if self.schema.named is None:
            return f"call the column {self.schema.roles[key].own}"
        return f"give --column {shlex.quote(f'{key}={shortened(label)}')}"

    def numbers(self, key: str) -> Numbers:
        """The role's cells in its unit, with their errors, limits and faults. NaN is missing."""
        role, match = self.schema.roles[key], self.matches[key]
        cells, label = match.column.cells, f"{match.column.name} {match.column.unit}"
        if role.cells == "count":
            return parse_counts(cells, self.marks)
        if role.cells == "moment":
            return times.parse_moments(cells, self.marks, label)
        if role.cells == "time of day":
            return times.parse_times_of_day(cells, label)
        if role.cells == "length":
            unit_s = match.factor if match.unit else None
            return times.parse_lengths(cells, self.marks, unit_s, label)
        # A frequency that is misread by a factor of 1000 leaves the band; a fluence would not show.
        how = {"thousands": role.unit == "MHz", "signed": role.allowed[0] < 0 and not role.unit}
        parsed = parse_numbers(cells, self.marks, **how)
        if parsed.faults and role.unit:
            cells, conflicts = self._without_units(key, parsed.faults)
            parsed = parse_numbers(cells, self.marks, **how)
            parsed.faults.update(conflicts)
        limits, factor = parsed.limits, match.factor * match.scale
        if flags := self.raw.get(f"l_{match.column.name}"):
            limits = np.where(limits, limits, [limit_sign(flag) for flag in flags.texts()])
        errors = None if parsed.errors is None else parsed.errors * factor
        return Numbers(converted(parsed.values, factor), limits, parsed.faults, errors)

    def moments(self, key: str, clock_key: str) -> Numbers:
        """MJDs. Whole days take their time of day from the second role's column."""
        days, ahead = self.numbers(key), (times.hours_ahead(self.label(key)) or 0) / 24
        whole = np.round(days.values + ahead)
        if not self.options[clock_key] or (np.abs(days.values + ahead - whole) > 1e-9).any():
            return days
        self.use(clock_key)
        clock = self.numbers(clock_key)
        # The zone may stand in either label, or in both.
        mjd = (whole if times.hours_ahead(self.label(clock_key)) else days.values) + clock.values
        return replace(days, values=mjd, faults=clock.faults | days.faults)

    def impossible(self, key: str, values: Floats) -> dict[int, str]:
        """The rows whose value physics does not allow, with the reason."""
        role = self.schema.roles[key]
        least, most = role.allowed
        reasons = {}
        for index in np.flatnonzero((values < least) | (values > most)).tolist():
            value = values[index]
            reason = "is negative" if value < 0 else "is not above 0"
            if value > 0:
                limit = f"{least if value < least else most:g} {role.unit}".strip()
                reason = f"is {'below' if value < least else 'above'} {limit}"
            reasons[index] = f"the {role.noun} {reason} ({value:g} in '{self.label(key)}')"
            reasons[index] += "; check its unit" * bool(value > 0)
        return reasons

    def values(self, key: str, parsed: Numbers | None = None, *, gaps: bool = False) -> Floats:
        """A measured and possible value in every row, or a refusal. `gaps` allows empty cells."""
        parsed, noun = parsed or self.numbers(key), self.schema.roles[key].noun
        faults = dict.fromkeys(np.flatnonzero(parsed.limits).tolist(), f"the {noun} is a limit")
        if not gaps:
            empty = np.flatnonzero(np.isnan(parsed.values)).tolist()
            faults |= dict.fromkeys(empty, f"the {noun} is missing")
        faults = {i: f"in '{self.label(key)}', {x}" for i, x in (faults | parsed.faults).items()}
        self.raw.refuse(faults | self.impossible(key, parsed.values))
        return parsed.values

    def report(self, also_used: Collection[str] = ()) -> None:
        """Say how each role was read, and name the columns that were passed over."""
        for key in self.matches:
            detail("column", self._described(key))
        used = {*also_used, *(match.column.name for match in self.matches.values())}
        used |= {x.name for x in self.raw.columns if x.is_part_of_date}
        if unused := [x for x in self.raw.columns if x.name not in used and x.has_values()]:
            detail("unused-columns", f"not used: {listed((x.name for x in unused), limit=60)}")
        for key in self.schema.roles:
            if not self.options[key] and (alike := self._lookalike(key, unused)):
                warn(
                    "unused-column",
                    f"{self.raw.name}: '{shortened(alike)}' is not used. If it is the "
                    f"{self.schema.roles[key].noun}, {self.way_to_name(key, alike)}.",
                )

    def hint(self, key: str) -> str:
        """A sentence for a refusal, on a column that may be this missing role's; or ""."""
        alike = self._lookalike(key, filter(RawColumn.has_values, self.raw.columns))
        way = self.way_to_name(key, alike)
        return f" '{shortened(alike)}' looks like one: if so, {way}." if alike else ""

    def _lookalike(self, key: str, columns: Iterable[RawColumn]) -> str:
        """The label of the first of these that has one of the role's words; "" if none has."""
        words = self.schema.roles[key].resembles
        alike = (x for x in columns if words and re.search(words, x.name.lower()))
        return next((x.name for x in alike if not re.search("(?i)err|unc|^[el]_", x.name)), "")

    def _described(self, key: str) -> str:
        role, match = self.schema.roles[key], self.matches[key]
        text = f"{key}: column '{self.label(key)}'"
        if match.unit and role.unit:
            text += f", in {match.unit}" + f", converted to {role.unit}" * (match.factor != 1)
        elif role.unit and role.cells == "number":
            text += f", no unit stated, taken as {role.unit}"
        return text + f", times {match.scale:.4g}" * (match.scale != 1)

    def _with_unit(self, key: str, column: RawColumn) -> Match:
        role, given = self.schema.roles[key], self.named.get(key)
        override = given.unit if given else None
        unit = override or role.unit_of(column)
        if not (role.unit and unit):
            vague = role.rank(column.name, column.description) not in (OWN, COMMON)
            needs_unit = bool(role.unit) and role.cells == "number"
            return Match(column, doubtful=vague and needs_unit and not given)
        problem = f"{self.raw.name}: the column '{shortened(column.name)}' ({key}) is in '{unit}'"
        fix = f"To state its unit, {self.way_to_name(key, f'{column.name}:UNIT')}."
        fix = "Correct its label." if self.schema.named is None else fix
        if (factor := factor_to(unit, role.unit)) is None:
            raise InputError(f"{problem}, which cannot be converted to {role.unit}. {fix}")
        in_label = role.split(column.name)[1]
        if not override and in_label and factor_to(in_label, role.unit) not in (None, factor):
            raise InputError(f"{problem} by the table's units, but in {in_label} by name. {fix}")
        return Match(column, unit, factor)

    def _without_units(self, key: str, unread: Iterable[int]) -> tuple[np.ndarray, dict[int, str]]:
        """Cut the unit from cells like "0.68 ms" if it is the column's, and explain it if not."""
        match, target = self.matches[key], self.schema.roles[key].unit
        cells, conflicts = match.column.cells.copy(), {}
        for index in unread:
            number, unit = _in_cell(cells[index], target)
            if unit and factor_to(unit, target) == match.factor:
                cells[index] = number
            elif unit:
                conflicts[index] = f"'{number} {unit}' is not in {match.unit or target}"
        return cells, conflicts


def _in_cell(cell: object, target: str) -> tuple[str, str]:
    """The number and the unit of "0.68 ms"; no unit for any other cell."""
    split = _TRAILING_UNIT.fullmatch(cell.strip()) if isinstance(cell, str) else None
    if split and is_number(split[1]) and is_common_unit(split[2], target):
        return split[1], split[2]
    return "", ""
