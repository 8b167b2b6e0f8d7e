"""Which columns describe a table's spectra, and so what kind of catalogue it is."""

import re
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from frbsim.instrument.kinds import FITTED, NONE, RUNNING, THRESHOLD, Kind
from frbsim.instrument.survey import Conventions
from frbsim.spectrum import FWHM_PER_SIGMA
from frbsim.support.arrays import Mask
from frbsim.support.errors import InputError
from frbsim.support.message_text import shortened
from frbsim.support.notices import detail, warn
from frbsim.tables.burst_roles import BURST_ROLES, NU
from frbsim.tables.cells import is_missing, is_range, range_end, some_numbers
from frbsim.tables.raw import RawColumn, RawTable
from frbsim.tables.roles import Schema, TypedTable
from frbsim.tables.units import QUALIFIERS, split_label
from reconstruct.catalogues.columns.dialects import Dialect
from reconstruct.catalogues.columns.remarks import remarked_fits, remarked_kind
from reconstruct.catalogues.notations import (
    EDGES,
    GAUSSIANS,
    INDEX_AND_RUNNING,
    SPANS,
    Notation,
    Pair,
    notation_of,
)
from reconstruct.catalogues.rows.selection import is_blinkverse

Options = dict[str, list[RawColumn]]
# Where the kind is not stated, the best first.
_PAIRS = (INDEX_AND_RUNNING, EDGES, *GAUSSIANS, ("nu_centre", "bandwidth"))
_OTHER_ROLES = ("id", "mjd", "nu_peak", "width", "fluence", "snr", "component", "threshold")
_RANGE_NAME = re.compile(f"{QUALIFIERS}(?:{NU}|spectral|emission)(?:range|extent|span)")
_OR_NONE = "To use the fluences alone, give --edges none."
_SPREADS: tuple[str, ...] = ("bandwidth", "sigma", "fwhm")
_MOST_TUNINGS, _ROWS_PER_TUNING = 3, 4
_SPREAD_WORDS: dict[str, str] = {
    "fwhm": r"fwhm|half.max",
    "sigma": r"(standard deviation|sigma|σ)\W* of .*gauss|gaussian\W+(standard deviation|sigma|σ)",
}
_OTHER_SPREADS = r"acf|autocorr|scint|times|twice"
_OVER_BAND = re.compile(
    r"(whole|full|entire|total|observing|receiver)\b.{0,25}\bband|band.averaged", re.IGNORECASE
)
_OVER_BURST = re.compile(r"(burst|emission|signal|pulse)\S*\s+(own\s+)?band|\bnot\b", re.IGNORECASE)
_NO_FREQUENCY = re.compile(r"dm|mjd|toa|err|time|rm|snr|energy|flux|^e_|^ra|^dec", re.IGNORECASE)


@dataclass(frozen=True)
class SpectralColumns:
    """`pair` are the roles that describe the spectrum, if any do."""

    stated_kind: Kind | None  # None if neither the user nor the table says what the edges mean
    pair: tuple[str, ...]
    dialect: Dialect
    edge_fraction: float | None = None  # where the table states it
    over_band: bool = False  # the table, or its program, averages fluences over the band
    # The rows of a table of edges that may be fits, and their roles if those are not the `pair`.
    fitted_rows: Mask | None = None
    fit_pair: tuple[str, ...] = ()

    @property
    def notation(self) -> Notation:
        return notation_of(self.stated_kind)


def burst_schema(conventions: Conventions) -> Schema:
    named = {str(key): column for key, column in conventions.columns.items()}
    return Schema(BURST_ROLES, (*_PAIRS, ("fluence",), ("mjd",)), named, conventions.select)


def burst_columns(raw: RawTable, conventions: Conventions) -> TypedTable:
    """The columns that could have each role, with what only a table of bursts needs."""
    table = TypedTable(raw, burst_schema(conventions))
    options, named = table.options, table.named
    if "width" not in named:
        options["width"] = [x for x in options["width"] if x not in options["fwhm"]]
    if "id" not in named and is_blinkverse(raw):
        options["id"] = raw.matching("PulseID")
    elif "id" not in named and not options["component"]:  # components need their burst's name
        options["id"] = _id_options(options["id"])
    if not (options["nu_low"] or options["nu_high"]):
        ranges = [x for x in raw.columns if _RANGE_NAME.fullmatch(split_label(x.name)[0])]
        if len(ranges) == 1 and any(map(is_range, ranges[0].cells[:20])):
            options["nu_low"] = options["nu_high"] = ranges
    if options["nu_low"] == options["nu_high"]:  # both edges in one cell, as in 1070-1420
        for end, key in enumerate(EDGES):
            options[key] = [
                replace(x, cells=np.array([range_end(cell, end) for cell in x.cells], object))
                for x in options[key]
            ]
    return table


def _id_options(columns: list[RawColumn]) -> list[RawColumn]:
    if not columns or BURST_ROLES["id"].is_plainly(columns[0].name):
        return columns
    # A "name" that never changes is the source's.
    columns = [c for c in columns if len(c.cells) < 2 or (c.cells != c.cells[0]).any()]
    # Between a vague "recno" and a vague "Name", the row number serves as well as either.
    return columns if len(columns) == 1 else []


def lay_out(table: TypedTable, dialect: Dialect, conventions: Conventions) -> SpectralColumns:
    """Give the roles their columns. Recognise the kind, unless it is stated, or ask for it."""
    given, raw, options = conventions.edges and conventions.kind, table.raw, table.options
    dialect = _overruled(dialect, given, conventions)
    options |= {role: [column] for role, column in dialect.columns.items()}
    if dialect.warning:
        warn("program-conventions", f"{raw.name}: {dialect.warning}")
    _drop_receiver_centres(table)
    _add_described_spreads(options)
    pair = _pair(table, given)
    if not conventions.symmetrise_edges and "nu_peak" not in pair:
        del options["nu_peak"][1:]  # it is only copied to the result
    fit_pair, fitted_rows = _fits_in_gaps(table, pair, given)
    table.use(*pair, *fit_pair, *_OTHER_ROLES)
    for role in dialect.columns.keys() & table.matches.keys():
        scale = dialect.scales.get(role, 1.0)
        table.matches[role] = replace(table.matches[role], scale=scale, doubtful=False)
    for role, match in table.matches.items():
        if match.doubtful:
            warn(
                "vague-column",
                f"{raw.name}: '{match.column.name}' was taken as {role}, in "
                f"{BURST_ROLES[role].unit}, on a vague name alone. Confirm or correct it with "
                f"--column {role}=NAME:UNIT.",
            )

    kind, fraction = given or _kind_of(pair, dialect), None
    if pair in SPANS and not (given or fit_pair):
        fitted_rows = remarked_fits(raw)
    if pair in SPANS and (fit_pair or fitted_rows is None):
        edges = [table.matches[role].column for role in pair]
        remarked, at = remarked_kind(raw, conventions, edges)
        # Words about a threshold do not overrule a program's own kind.
        if remarked and not given and not (kind and remarked == THRESHOLD):
            kind, fraction = remarked, at
    if not pair and not given and options["bandwidth"]:
        unused = options["bandwidth"][0].name
        detail("lone-bandwidth", f"'{unused}' is not used: it has no centre frequency")
    said = table.matches["fluence"].column.description if "fluence" in table else ""
    over_band = dialect.over_band or bool(_OVER_BAND.search(said) and not _OVER_BURST.search(said))
    return SpectralColumns(kind, pair, dialect, fraction, over_band, fitted_rows, fit_pair)


def _fits_in_gaps(
    table: TypedTable, pair: tuple[str, ...], kind: Kind | None
) -> tuple[tuple[str, ...], Mask | None]:
    """The roles of a Gaussian that rows without edges give in their place, and those rows."""
    options = table.options
    fit = next((x for x in GAUSSIANS if all(len(options[role]) == 1 for role in x)), None)
    if not fit or pair != EDGES or notation_of(kind).pairs != SPANS:
        return (), None
    low, spread = (np.array(list(map(is_missing, options[x][0].cells))) for x in (pair[0], fit[1]))
    return (fit, low & ~spread) if (low & ~spread).any() else ((), None)


def _drop_receiver_centres(table: TypedTable) -> None:
    """Bursts' centres vary. One value in every row, or a few in many, is the receiver's tuning."""
    options = table.options
    needed = any(options[role] for role in _SPREADS) and not all(options[role] for role in EDGES)
    roles: set[str] = {"nu_centre", "nu_peak"} if needed else {"nu_centre"}
    for role in sorted(roles - table.named.keys()):
        for column in list(options[role]):
            values = some_numbers(column.cells)
            tunings, counts = np.unique(values[values > 0], return_counts=True)
            if not 0 < len(tunings) <= min(_MOST_TUNINGS, counts.sum() / _ROWS_PER_TUNING):
                continue
            options[role] = [each for each in options[role] if each is not column]
            if needed:
                values_mhz = " or ".join(f"{x:g}" for x in tunings)
                warn(
                    "receiver-centre",
                    f"{table.raw.name}: '{column.name}' is {values_mhz} in every row, so it is the "
                    "receiver's centre, not the bursts', and gives no edges. If it is the bursts' "
                    f"own, {table.way_to_name(role, column.name)}.",
                )


def _add_described_spreads(options: Options) -> None:
    """A "bandwidth" may be a Gaussian's FWHM or σ by its description."""
    for column in options["bandwidth"]:
        text = column.description.lower()
        roles = [role for role, words in _SPREAD_WORDS.items() if re.search(words, text)]
        if len(roles) == 1 and not options[roles[0]] and not re.search(_OTHER_SPREADS, text):
            options[roles[0]] = [column]


def _overruled(dialect: Dialect, kind: Kind | None, conventions: Conventions) -> Dialect:
    """What the user has said wins over what a program's names imply."""
    named = conventions.columns.keys()
    is_other_kind = kind not in (None, dialect.kind)
    if dialect.is_guess and (is_other_kind or named & {"bandwidth", "sigma", "fwhm"}):
        return Dialect()
    given = conventions.columns.get("fluence")
    if dialect.whole_gaussian and given and given.name != dialect.columns["fluence"].name:
        dialect = replace(dialect, whole_gaussian=False, over_band=False)
    if "width" in named:
        dialect = replace(dialect, scattering_ms=None)
    if dialect.whole_gaussian and is_other_kind:
        raise InputError(
            "This table has burstfit's columns, whose S covers the whole fitted Gaussian, so it "
            f"cannot be read with --edges {kind}. Give --edges fitted."
        )
    return replace(dialect, columns={r: c for r, c in dialect.columns.items() if r not in named})


def _pair(table: TypedTable, kind: Kind | None) -> tuple[str, ...]:
    options, named = table.options, table.named.keys() - {"nu_peak"}
    if not (pairs := notation_of(kind).pairs if kind else _PAIRS):
        return ()
    complete = [pair for pair in pairs if all(options[role] for role in pair)]
    if not complete:
        if kind is None and options["fluence"] and not _half_found(options):
            _ask_about_lookalikes(table.raw, options)
            return ()
        raise _incomplete(table, kind, pairs)
    pair = max(complete, key=lambda pair: len(named & set(pair)))
    gaussian = next((other for other in complete if other in GAUSSIANS), None)
    if not kind and pair == EDGES and gaussian and _edges_follow_fit(options, gaussian[1]):
        return gaussian
    return pair


def _kind_of(pair: tuple[str, ...], dialect: Dialect) -> Kind | None:
    if pair in SPANS:
        return dialect.kind if notation_of(dialect.kind).pairs == SPANS else None
    return NONE if not pair else RUNNING if pair == INDEX_AND_RUNNING else FITTED


def _edges_follow_fit(options: Options, role: str) -> bool:
    """Whether the edges are a fixed multiple of σ apart. Threshold crossings never are."""
    low, high, spread = (some_numbers(options[each][0].cells) for each in (*EDGES, role))
    with np.errstate(all="ignore"):
        ratios = (high - low) / spread * (FWHM_PER_SIGMA if role == "fwhm" else 1)
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    if not ratios.size:
        return False
    # Edges that were cut to the band are closer together.
    multiples = (FWHM_PER_SIGMA, np.quantile(ratios, 0.75)) if len(ratios) > 9 else [FWHM_PER_SIGMA]
    return any(np.mean(np.abs(ratios / multiple - 1) < 0.005) > 0.4 for multiple in multiples)


def _half_found(options: Options) -> bool:
    centres = [column for column in options["nu_centre"] if (column.cells != column.cells[0]).any()]
    alone = any(options[role] for role in (*EDGES, "spectral_running"))
    return bool(alone or centres or (options["nu_peak"] and options["bandwidth"]))


def _ask_about_lookalikes(table: RawTable, options: Options) -> None:
    """Edges under unknown names must not be passed over for the fluences alone."""
    taken = {column.name for columns in options.values() for column in columns}
    frequencies = {}
    for column in table.columns[:100]:
        if column.name not in taken and not _NO_FREQUENCY.search(column.name):
            values = some_numbers(column.cells, 100)
            if np.mean((values > 100) & (values < 20_000)) > 0.8 and len(set(values)) > 1:
                frequencies[column.name] = values
    for (first, low), (second, high) in permutations(frequencies.items(), 2):
        if np.mean((high > 1.01 * low) & (high < 5 * low)) > 0.85:
            raise InputError(
                f"{table.name} has no edges under a name that frbsim knows, but "
                f"'{shortened(first)}' and '{shortened(second)}' look like them. If so, name them "
                f"with --column nu_low=NAME --column nu_high=NAME. {_OR_NONE}"
            )


def _incomplete(typed: TypedTable, kind: Kind | None, pairs: tuple[Pair, ...]) -> InputError:
    table, options = typed.raw, typed.options
    columns = f"Its columns are {table.column_list()}."
    if options["nu_peak"] and options["bandwidth"]:
        peak, bandwidth = options["nu_peak"][0].name, options["bandwidth"][0].name
        return InputError(
            f"{table.name} has '{peak}' and '{bandwidth}' but no edges. If they are a fitted "
            "Gaussian's centre and FWHM, give --edges fitted; for its σ, --column "
            f'"sigma={bandwidth}". If they are the middle and the span of the edges, give '
            f'--column "nu_centre={peak}". {_OR_NONE}'
        )
    for pair in sorted(pairs, key=lambda pair: pair not in SPANS):
        found = [role for role in pair if options[role]]
        if found and found[0] not in ("nu_peak", "spectral_index", "bandwidth"):
            missing = pair[1] if found[0] == pair[0] else pair[0]
            others = " (or sigma=NAME or fwhm=NAME, for a fitted Gaussian)"
            return InputError(
                f"{table.name} has '{options[found[0]][0].name}' for {found[0]}, but no column for "
                f"{missing}. {columns} Name it with --column {missing}=NAME"
                f"{others if missing == 'bandwidth' else ''}. {_OR_NONE}"
            )
    wanted = " ".join(f"--column {role}=NAME" for role in notation_of(kind).pairs[0])
    if kind is None:
        return InputError(
            f"{table.name} has no edges and no fluences. {columns} If they are among them, name "
            f"them with {wanted} --column fluence=NAME, or in [catalogue.columns]."
            + typed.hint("fluence")
        )
    return InputError(
        f"{table.name} has no edges of the kind '{kind}'. "
        f"{columns} If they are among them, name them with {wanted}. {_OR_NONE}"
    )
