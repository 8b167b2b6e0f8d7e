"""Which rows are the sample: `select`, Blinkverse references, and the check for one source."""

import re
import shlex
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from frbsim.instrument.survey import Column
from frbsim.support.arrays import Mask
from frbsim.support.errors import InputError
from frbsim.support.message_text import counted, listed
from frbsim.support.notices import detail, warn
from frbsim.tables.burst_roles import BURST_ROLES
from frbsim.tables.cells import decimal_marks, is_date, is_missing, parse_numbers
from frbsim.tables.raw import RawColumn, RawTable
from frbsim.tables.times import parse_moments
from frbsim.tables.units import simplified, split_label

_BLINKVERSE_COLUMNS = ("PulseID", "Source", "Telescope", "Reference", "Freq_low", "Freq_high")
_SAMPLE = ("Reference", "Source", "Telescope")
SIGN = re.compile(r"\s*([<>]=?)$")
_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_NOT_MODELLED = ("id", "mjd", "time_of_day", "component", "threshold")
_MOST_GROUPS = 20
# From this many sources on, a table is a sky survey rather than a repeater with strays.
_MANY_SOURCES = 10
SOURCE_LABELS = re.compile("rpname|repeater(name|of)|(source|src|object|target)(name)?")
# These may name the burst instead, so only cells that are FRB names count.
_NAME_LABELS = re.compile("(tns|frb)?name|frb|tns")
_FRB_NAME = re.compile(r"(?:frb)?(?:20)?(\d\d[01]\d[0-3]\d)([a-z]{0,3})")


def is_blinkverse(table: RawTable) -> bool:
    return all(table.get(name) is not None for name in _BLINKVERSE_COLUMNS)


def blinkverse_samples(table: RawTable) -> list[Mask]:
    """The rows of each reference, source and telescope, the largest sample first."""
    keys = pd.DataFrame({name: table.find(name, "Blinkverse").texts() for name in _SAMPLE})
    codes = keys.groupby(list(_SAMPLE)).ngroup().to_numpy()
    return [codes == code for code in np.argsort(-np.bincount(codes), kind="stable")]


def options_selecting(table: RawTable, rows: Mask, names: Iterable[str] = _SAMPLE) -> list[str]:
    """As few --select options as keep just these rows, which agree in the named columns."""
    options, kept = [], np.ones(len(table), dtype=bool)
    for name in names:
        cells = np.array(table.find(name, "to select by").texts(), dtype=object)
        text, others = cells[rows][0], set(cells[kept])
        # A preset's own reference gives way only to another.
        if len(others) > 1 or name == "Reference":
            ending = text.rsplit("/", 1)[-1]
            unique = name == "Reference" and sum(ending in other for other in others) == 1
            options.append(selecting(name, ending, []) if unique else selecting(name, text, others))
            kept &= cells == text
    return options


@dataclass(frozen=True)
class Condition:
    """One entry of `select`. `passed` has a value for each row of the whole table."""

    option: str  # as the user wrote it
    column: RawColumn
    passed: Mask
    sign: str = ""  # of a bound
    text: str = ""

    @property
    def is_of_bursts(self) -> bool:
        """Whether it cuts on what a fit models, and so keeps some bursts of every session."""
        modelled = (role for key, role in BURST_ROLES.items() if key not in _NOT_MODELLED)
        return any(role.is_plainly(self.column.name) for role in modelled)


@dataclass(frozen=True)
class RowSelection:
    """`sample` is what the `conditions` choose from, and `chosen` what they leave."""

    sample: RawTable
    conditions: list[Condition]
    chosen: RawTable


def column_of(key: str) -> str:
    """The column's name in a key of `select`, such as "MJD<"."""
    return SIGN.sub("", key)


def select_rows(
    table: RawTable, select: Mapping[str, str], reference: str | None = None
) -> RowSelection:
    """`reference` is a preset's own sample of a Blinkverse export, unless `select` names one."""
    total, blinkverse = len(table), is_blinkverse(table)
    if blinkverse:
        ids = pd.to_numeric(table.find("PulseID", "Blinkverse").texts(), errors="coerce")
        table = table.take(np.argsort(ids, kind="stable"))
        detail("blinkverse", "a Blinkverse export, sorted by PulseID")
        stated = [x for key, x in select.items() if simplified(key) == "reference"]
        if reference and not stated:
            table = table.take(
                _containing(table, np.ones(total, bool), "Reference", reference).passed
            )
        elif reference and reference not in stated[0] and stated[0] not in reference:
            warn(
                "other-sample",
                f"The survey describes the Blinkverse sample '{reference}', but another was "
                "selected. Check that its band, threshold and redshift hold for this one.",
            )
    kept, conditions = np.ones(len(table), dtype=bool), []
    for key, text in select.items():
        meeting = _within if SIGN.search(key) and not table.get(key) else _containing
        conditions.append(meeting(table, kept, key, text))
        kept = kept & conditions[-1].passed
    is_selected = bool(conditions) or len(table) < total
    detail("rows", f"{kept.sum():,} of {total:,} rows" if is_selected else counted(total, "row"))
    # A row with slipped cells may belong to the sample whatever its cell says.
    kept[list(table.slipped())] = True
    chosen = table if kept.all() else table.take(kept)
    if blinkverse:
        _check_one_sample(chosen, selected=is_selected)
    return RowSelection(table, conditions, chosen)


def _containing(table: RawTable, kept: Mask, key: str, text: str) -> Condition:
    """The rows whose cell has the text, or is the text if that begins with "="."""
    column, option, whole = table.find(key, "to select by"), f"{key}={text}", text.startswith("=")
    cells = np.array(column.texts(), dtype=object)
    text = text[1:].strip() if whole else text
    passed = cells == text if whole else np.array([text in cell for cell in cells])
    if not (passed & kept).any():
        raise InputError(
            f"{table.name}: no row{'' if kept.all() else ' selected so far'} has '{text}' in "
            f"'{column.name}'. Select by one of its values, such as {_commonest(cells[kept])}."
        )
    how = f"is '{text}'" if whole else f"contains '{text}' ({_commonest(cells[passed & kept])})"
    detail("selected", f"selected: '{column.name}' {how}")
    return Condition(option, column, passed)


def _within(table: RawTable, kept: Mask, key: str, bound: str) -> Condition:
    """The rows that meet a bound. `key` is a column's name and a sign, as "MJD<"."""
    name, sign, _ = SIGN.split(key)
    column = table.find(name, "to select by")
    cells, limits = column.cells, np.array([bound], dtype=object)
    marks = decimal_marks([cells[kept]])
    if is_date(bound) or any(map(is_date, cells[kept][:100])):
        values, limit = parse_moments(cells, marks).values, parse_moments(limits, {"."}).values[0]
    else:
        values = parse_numbers(cells, marks, thousands=True, signed=True).values
        limit = parse_numbers(limits, {"."}, thousands=False, signed=True).values[0]
    if np.isnan(limit):
        raise InputError(f"In --select '{key}{bound}', write the bound as 59880.5 or 2022-10-28.")
    condition = Condition(f"{key}{bound}", column, _COMPARISONS[sign](values, limit), sign, bound)
    meets, values = condition.passed[kept], values[kept]
    unknown = int(np.isnan(values).sum())
    if not meets.any():
        span = f"run from {np.fmin.reduce(values):.10g} to {np.fmax.reduce(values):.10g}"
        raise InputError(
            f"{table.name}: no row{'' if kept.all() else ' selected so far'} has {key}{bound}. The "
            f"values of '{column.name}' {span if unknown < len(values) else 'are no numbers'}."
        )
    if unknown:
        warn(
            "unselectable-rows",
            f"{table.name}: {counted(unknown, 'row')} with no value in '{column.name}' left out by "
            f"{key}{bound}.",
        )
    if not meets.all() and condition.is_of_bursts:
        warn(
            "cut-on-bursts",
            f"{table.name}: {key}{bound} cuts on a property of the bursts. The fit does not know "
            "of that cut, and takes the bursts beyond it never to have happened.",
        )
    detail("selected", f"selected: {key}{bound}")
    return condition


def _commonest(cells: np.ndarray) -> str:
    return listed((f"'{cell}'" for cell, _ in Counter(cells).most_common()), limit=3)


def _check_one_sample(table: RawTable, *, selected: bool) -> None:
    samples = blinkverse_samples(table)
    if len(samples) == 1:
        return
    sources = len(set(table.find("Source", "Blinkverse").texts()))
    problem = (
        f"{table.name}: the rows come from {len(samples)} Blinkverse samples of "
        f"{counted(sources, 'source')}, but a survey describes one source and one telescope. "
        f"Choose one, as in {' '.join(options_selecting(table, samples[0]))}; frbsim inspect gives "
        "the options for each."
    )
    if not selected or sources >= _MANY_SOURCES:
        raise InputError(problem)
    if sources == 1:
        warn("several-samples", problem)


def check_one_source(table: RawTable, given_id: Column | None) -> None:
    id_column = table.find(given_id.name, "given for id") if given_id else None
    sources = [""] * len(table)
    used: list[RawColumn] = []
    for labels in (SOURCE_LABELS, _NAME_LABELS):
        for column in table.columns:
            if column is id_column or not labels.fullmatch(simplified(column.name)):
                continue
            cells = column.texts()
            keys = {cell: _source_key(cell, labels is SOURCE_LABELS) for cell in set(cells)}
            merged = [source or keys[cell] for source, cell in zip(sources, cells, strict=True)]
            if merged != sources:
                sources, used = merged, [*used, column]
    counts = Counter(filter(None, sources))
    if len(counts) < 2:
        return
    column = used[0]
    names = [cell for cell in column.texts() if not is_missing(cell)]
    many = len(counts) >= _MANY_SOURCES
    problem = (
        f"{table.name} holds {'many' if many else 'several'} sources: {len(counts)}, going by "
        f"{listed(repr(each.name) for each in used)} ({_commonest(np.array(names))}). The method "
        f"needs the bursts of one source: choose it with --select {column.name}=TEXT."
    )
    # A sky survey's rows are never one source's, however few are selected.
    if not many and any(BURST_ROLES["spectral_running"].is_plainly(c.name) for c in table.columns):
        raise InputError(problem)
    if many:
        raise InputError(
            f"{problem} If those are the names of one source's bursts, "
            f"say so with --column id={used[-1].name}."
        )
    warn("several-sources", problem)


def _source_key(cell: str, any_text: bool) -> str:
    """The same key for FRB 121102 and FRB20121102A."""
    if is_missing(cell):
        return ""
    if match := _FRB_NAME.fullmatch(simplified(cell)):
        return match[1] + (match[2] or "a")
    # A source's name has a number; "coherent" under "src" is where a candidate came from.
    return simplified(cell) if any_text and re.search(r"\d", cell) else ""


def categories(table: RawTable) -> Iterator[tuple[RawColumn, dict[str, int]]]:
    """Each column of few values, with their counts, the commonest first. Blanks are left out."""
    for column in table.columns:
        if any(len(pd.unique(x)) > _MOST_GROUPS for x in (column.cells[:500], column.cells)):
            continue
        counted = pd.Series(column.cells, dtype=column.cells.dtype).value_counts(sort=False)
        texts = RawColumn(column.name, counted.index.to_numpy()).texts()
        counts: Counter[str] = Counter()
        for text, count in zip(texts, counted.tolist(), strict=True):
            if not is_missing(text):
                counts[text] += count
        if counts:
            yield column, dict(counts.most_common())


def selecting(column: str, text: str, others: Collection[str]) -> str:
    """The option for the rows with this text, where other rows hold `others`."""
    whole = not text or text[0] == "=" or any(text in other and text != other for other in others)
    column = split_label(column)[0] if "=" in column else column
    return "--select " + shlex.quote(f"{column}{'==' if whole else '='}{text}")
