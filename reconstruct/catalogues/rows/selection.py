"""Which rows are the sample: `select`, Blinkverse references, and the check for one source."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from frbsim.instrument.survey import Column, Conventions, Role
from frbsim.support.arrays import Mask
from frbsim.support.errors import InputError
from frbsim.support.message_text import counted, listed
from frbsim.tables.cells import decimal_marks, is_date, is_missing, parse_numbers
from frbsim.tables.times import parse_moments
from reconstruct.catalogues.columns.categories import selecting
from reconstruct.catalogues.columns.matching import SPECTRAL_ROLES, find_column
from reconstruct.catalogues.formats.labels import COMMON, OWN, rank, simplified
from reconstruct.catalogues.formats.raw import RawColumn, RawTable

_BLINKVERSE_COLUMNS = ("PulseID", "Source", "Telescope", "Reference", "Freq_low", "Freq_high")
_SAMPLE = ("Reference", "Source", "Telescope")
SIGN = re.compile(r"\s*([<>]=?)$")
_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_MODELLED: tuple[Role, ...] = (*SPECTRAL_ROLES, "nu_peak", "width", "fluence", "snr")
# From this many sources on, a table is a sky survey rather than a repeater with strays.
_MANY_SOURCES = 10
_SOURCE_LABELS = re.compile("rpname|repeater(name|of)|(source|src|object|target)(name)?")
# These may name the burst instead, so only cells that are FRB names count.
_NAME_LABELS = re.compile("(tns|frb)?name|frb|tns")
_FRB_NAME = re.compile(r"(?:frb)?(?:20)?(\d\d[01]\d[0-3]\d)([a-z]{0,3})")


def is_blinkverse(table: RawTable) -> bool:
    return all(table.get(name) is not None for name in _BLINKVERSE_COLUMNS)


def with_blinkverse_id(table: RawTable, conventions: Conventions) -> Conventions:
    if not is_blinkverse(table):
        return conventions
    columns = {"id": Column(name="PulseID"), **conventions.columns}
    return conventions.model_copy(update={"columns": columns})


def blinkverse_samples(table: RawTable) -> list[Mask]:
    """The rows of each reference, source and telescope, the largest sample first."""
    keys = pd.DataFrame({name: find_column(table, name, "Blinkverse").texts() for name in _SAMPLE})
    codes = keys.groupby(list(_SAMPLE)).ngroup().to_numpy()
    return [codes == code for code in np.argsort(-np.bincount(codes), kind="stable")]


def options_selecting(table: RawTable, rows: Mask, names: Iterable[str] = _SAMPLE) -> list[str]:
    """As few --select options as keep just these rows, which agree in the named columns."""
    options, kept = [], np.ones(len(table), dtype=bool)
    for name in names:
        cells = np.array(find_column(table, name, "to select by").texts(), dtype=object)
        text, others = cells[rows][0], set(cells[kept])
        # A preset's own reference gives way only to another.
        if len(others) > 1 or name == "Reference":
            ending = text.rsplit("/", 1)[-1]
            unique = name == "Reference" and sum(ending in other for other in others) == 1
            options.append(selecting(name, ending, []) if unique else selecting(name, text, others))
            kept &= cells == text
    return options


def select_rows(table: RawTable, conventions: Conventions) -> RawTable:
    """The rows that the conventions select, with notes and warnings added."""
    if not len(table):
        raise InputError(f"{table.name} has a header but no rows. Check that it is complete.")
    total, notes, warnings = len(table), [*table.notes], [*table.warnings]
    bounds = {k: v for k, v in conventions.select.items() if SIGN.search(k) and not table.get(k)}
    texts = {key: text for key, text in conventions.select.items() if key not in bounds}
    wanted = [(find_column(table, key, "to select by"), text) for key, text in texts.items()]
    blinkverse, reference = is_blinkverse(table), conventions.blinkverse_reference
    if blinkverse and reference:
        if not any(column.name == "Reference" for column, _ in wanted):
            wanted.insert(0, (find_column(table, "Reference", "Blinkverse"), reference))
        elif not any(reference in text or text in reference for _, text in wanted):
            warnings.append(
                f"The survey describes the Blinkverse sample '{reference}', but another was "
                "selected. Check that its band, threshold and redshift hold for this one."
            )
    kept = np.ones(total, dtype=bool)
    for column, text in wanted:
        cells = np.array(column.texts(), dtype=object)
        whole = text.startswith("=")
        text = text[1:].strip() if whole else text
        matches = kept & (cells == text if whole else np.array([text in cell for cell in cells]))
        if not matches.any():
            raise InputError(
                f"{table.name}: no row{'' if kept.all() else ' selected so far'} has '{text}' in "
                f"'{column.name}'. Select by one of its values, such as {_commonest(cells[kept])}."
            )
        kept = matches
        how = f"is '{text}'" if whole else f"contains '{text}' ({_commonest(cells[kept])})"
        notes.append(f"selected: '{column.name}' {how}")
    for key, bound in bounds.items():
        kept = _within(table, kept, key, bound, warnings)
        notes.append(f"selected: {key}{bound}")
    notes.append(f"{kept.sum():,} of {total:,} rows" if wanted or bounds else counted(total, "row"))
    # A row with slipped cells may belong to the sample whatever its cell says.
    kept |= np.isin(table.rows, list(table.faults))
    table = table if kept.all() else table.take(kept)
    if blinkverse:
        ids = pd.to_numeric(find_column(table, "PulseID", "Blinkverse").texts(), errors="coerce")
        table = table.take(np.argsort(ids, kind="stable"))
        notes.append("a Blinkverse export, sorted by PulseID")
        warnings += _check_one_sample(table, selected=bool(wanted))
    warnings += _check_one_source(table, conventions)
    return replace(table, notes=notes, warnings=warnings)


def _within(table: RawTable, kept: Mask, key: str, bound: str, warnings: list[str]) -> Mask:
    """Those of the kept rows that meet a bound. `key` is a column's name and a sign, as "MJD<"."""
    name, sign, _ = SIGN.split(key)
    column = find_column(table, name, "to select by")
    cells, limits = column.cells[kept], np.array([bound], dtype=object)
    marks = decimal_marks([cells])
    if is_date(bound) or any(map(is_date, cells[:100])):
        values, limit = parse_moments(cells, marks)[0], parse_moments(limits, {"."})[0][0]
    else:
        values = parse_numbers(cells, marks, thousands=True, signed=True).values
        limit = parse_numbers(limits, {"."}, thousands=False, signed=True).values[0]
    if np.isnan(limit):
        raise InputError(f"In --select '{key}{bound}', write the bound as 59880.5 or 2022-10-28.")
    meets, unknown = _COMPARISONS[sign](values, limit), int(np.isnan(values).sum())
    if not meets.any():
        span = f"run from {np.fmin.reduce(values):.10g} to {np.fmax.reduce(values):.10g}"
        raise InputError(
            f"{table.name}: no row{'' if kept.all() else ' selected so far'} has {key}{bound}. The "
            f"values of '{column.name}' {span if unknown < len(values) else 'are no numbers'}."
        )
    if unknown:
        warnings.append(
            f"{table.name}: {counted(unknown, 'row')} with no value in '{column.name}' left out by "
            f"{key}{bound}."
        )
    if not meets.all() and any(rank(role, column.name) in (OWN, COMMON) for role in _MODELLED):
        warnings.append(
            f"{table.name}: {key}{bound} cuts on a property of the bursts. The fit does not know "
            "of that cut, and takes the bursts beyond it never to have happened."
        )
    selected = kept.copy()
    selected[kept] = meets
    return selected


def _commonest(cells: np.ndarray) -> str:
    return listed((f"'{cell}'" for cell, _ in Counter(cells).most_common()), limit=3)


def _check_one_sample(table: RawTable, *, selected: bool) -> list[str]:
    samples = blinkverse_samples(table)
    if len(samples) == 1:
        return []
    sources = len(set(find_column(table, "Source", "Blinkverse").texts()))
    problem = (
        f"{table.name}: the rows come from {len(samples)} Blinkverse samples of "
        f"{counted(sources, 'source')}, but a survey describes one source and one telescope. "
        f"Choose one, as in {' '.join(options_selecting(table, samples[0]))}; frbsim inspect gives "
        "the options for each."
    )
    if not selected or sources >= _MANY_SOURCES:
        raise InputError(problem)
    return [problem] if sources == 1 else []


def _check_one_source(table: RawTable, conventions: Conventions) -> list[str]:
    given_id = conventions.columns.get("id")
    id_column = find_column(table, given_id.name, "given for id") if given_id else None
    sources = [""] * len(table)
    used: list[RawColumn] = []
    for labels in (_SOURCE_LABELS, _NAME_LABELS):
        for column in table.columns:
            if column is id_column or not labels.fullmatch(simplified(column.name)):
                continue
            cells = column.texts()
            keys = {cell: _source_key(cell, labels is _SOURCE_LABELS) for cell in set(cells)}
            merged = [source or keys[cell] for source, cell in zip(sources, cells, strict=True)]
            if merged != sources:
                sources, used = merged, [*used, column]
    counts = Counter(filter(None, sources))
    if len(counts) < 2:
        return []
    column = used[0]
    names = [cell for cell in column.texts() if not is_missing(cell)]
    many = len(counts) >= _MANY_SOURCES
    problem = (
        f"{table.name} holds {'many' if many else 'several'} sources: {len(counts)}, going by "
        f"{listed(repr(each.name) for each in used)} ({_commonest(np.array(names))}). The method "
        f"needs the bursts of one source: choose it with --select {column.name}=TEXT."
    )
    # A sky survey's rows are never one source's, however few are selected.
    if not many and any(rank("spectral_running", c.name) is not None for c in table.columns):
        raise InputError(problem)
    if many:
        raise InputError(
            f"{problem} If those are the names of one source's bursts, "
            f"say so with --column id={used[-1].name}."
        )
    return [problem]


def _source_key(cell: str, any_text: bool) -> str:
    """The same key for FRB 121102 and FRB20121102A."""
    if is_missing(cell):
        return ""
    if match := _FRB_NAME.fullmatch(simplified(cell)):
        return match[1] + (match[2] or "a")
    # A source's name has a number; "coherent" under "src" is where a candidate came from.
    return simplified(cell) if any_text and re.search(r"\d", cell) else ""
