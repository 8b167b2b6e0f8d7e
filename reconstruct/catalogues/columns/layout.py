"""What a table says of each spectrum: its kind of edges, and the columns that give them."""

import re
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from frbsim.instrument.kinds import Kind
from frbsim.instrument.survey import Conventions, Role
from frbsim.spectrum import FWHM_PER_SIGMA
from frbsim.support.errors import InputError
from frbsim.support.message_text import shortened
from frbsim.tables.cells import some_numbers
from reconstruct.catalogues.columns.dialects import Dialect, recognise_dialect
from reconstruct.catalogues.columns.edge_remarks import remarked_kind
from reconstruct.catalogues.columns.matching import (
    EDGES,
    OTHER_ROLES,
    Match,
    Options,
    column_options,
    lookalike_hint,
    match_columns,
)
from reconstruct.catalogues.formats.raw import RawTable

Pair = tuple[Role, Role]
RUNNING: Pair = ("spectral_index", "spectral_running")
_SPANS: list[Pair] = [EDGES, ("nu_centre", "bandwidth")]
_GAUSSIANS: list[Pair] = [("nu_centre", "sigma"), ("nu_centre", "fwhm")]
_GAUSSIANS += [("nu_peak", "sigma"), ("nu_peak", "fwhm")]
# The pairs of columns that can give each kind, the best first.
_PAIRS: dict[Kind | None, list[Pair]] = {
    Kind.THRESHOLD: _SPANS,
    Kind.FRACTION: _SPANS,
    Kind.FITTED: [*_GAUSSIANS, *_SPANS, ("nu_peak", "bandwidth")],
    Kind.RUNNING: [RUNNING],
    Kind.NONE: [],
    None: [RUNNING, EDGES, *_GAUSSIANS, ("nu_centre", "bandwidth")],
}
MEANINGS: dict[Kind, str] = {
    Kind.THRESHOLD: "where each burst falls below the threshold",
    Kind.FITTED: "a Gaussian fitted to each spectrum",
    Kind.FRACTION: "where each burst falls to a fraction of its maximum",
    Kind.RUNNING: "CHIME/FRB's spectral index and running",
    Kind.NONE: "fluences without spectra",
}
_OR_NONE = "To use the fluences alone, give --edges none."
_SPREADS: tuple[Role, ...] = ("bandwidth", "sigma", "fwhm")
_MOST_TUNINGS, _ROWS_PER_TUNING = 3, 4
_SPREAD_WORDS: dict[Role, str] = {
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
class Layout:
    """`pair` are the roles that describe the spectrum, if any do."""

    stated_kind: Kind | None  # None if neither the user nor the table says what the edges mean
    pair: tuple[Role, ...]
    matches: dict[Role, Match]
    dialect: Dialect
    edge_fraction: float | None  # where the table states it
    over_band: bool  # the table, or its program, averages fluences over the band
    notes: list[str]
    warnings: list[str]

    @property
    def kind(self) -> Kind:
        return self.stated_kind or Kind.THRESHOLD


def lay_out(table: RawTable, conventions: Conventions) -> Layout:
    """Recognise the kind, unless the conventions state it, or ask for it with an `InputError`."""
    given = conventions.kind if conventions.edges else None
    table, dialect = recognise_dialect(table)
    dialect = _overruled(dialect, given, conventions)
    options = column_options(table, conventions)
    options |= {role: [column] for role, column in dialect.columns.items()}
    warnings = [f"{table.name}: {dialect.warning}"] if dialect.warning else []
    warnings += _drop_receiver_centres(table, conventions, options)
    _add_described_spreads(options)
    pair = _pair(table, given, conventions, options)
    roles = dict.fromkeys((*pair, *OTHER_ROLES))
    matches, notes = match_columns(table, conventions, options, roles)
    for role in dialect.columns.keys() & matches.keys():
        factor = matches[role].factor * dialect.scales.get(role, 1.0)
        matches[role] = replace(matches[role], factor=factor, doubtful=False)

    kind, fraction = given or _kind_of(pair, dialect), None
    if pair in _SPANS:
        remark = remarked_kind(table, conventions, [matches[role].column for role in pair])
        warnings += remark.warnings
        if remark.kind and not given and not (kind and remark.kind.crosses_threshold):
            kind, fraction = remark.kind, remark.fraction
    if not pair and not given and options["bandwidth"]:
        notes.append(f"'{options['bandwidth'][0].name}' is not used: it has no centre frequency")
    said = matches["fluence"].column.description if "fluence" in matches else ""
    over_band = dialect.over_band or bool(_OVER_BAND.search(said) and not _OVER_BURST.search(said))
    return Layout(kind, pair, matches, dialect, fraction, over_band, notes, warnings)


def _drop_receiver_centres(
    table: RawTable, conventions: Conventions, options: Options
) -> list[str]:
    """Bursts' centres vary. One value in every row, or a few in many, is the receiver's tuning."""
    warnings = []
    needed = any(options[role] for role in _SPREADS) and not all(options[role] for role in EDGES)
    roles: set[Role] = {"nu_centre", "nu_peak"} if needed else {"nu_centre"}
    for role in sorted(roles - conventions.columns.keys()):
        for column in list(options[role]):
            values = some_numbers(column.cells)
            tunings, counts = np.unique(values[values > 0], return_counts=True)
            if not 0 < len(tunings) <= min(_MOST_TUNINGS, counts.sum() / _ROWS_PER_TUNING):
                continue
            options[role] = [each for each in options[role] if each is not column]
            if needed:
                warnings.append(
                    f"{table.name}: '{column.name}' is {' or '.join(f'{x:g}' for x in tunings)} in "
                    "every row, so it is the receiver's centre, not the bursts', and gives no "
                    f'edges. If it is the bursts\' own, give --column "{role}={column.name}".'
                )
    return warnings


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


def _pair(
    table: RawTable, kind: Kind | None, conventions: Conventions, options: Options
) -> tuple[Role, ...]:
    named = conventions.columns.keys() - {"nu_peak"}
    if kind and not kind.has_spectra:
        return ()
    complete = [pair for pair in _PAIRS[kind] if all(options[role] for role in pair)]
    if not complete:
        if kind is None and options["fluence"] and not _half_found(options):
            _ask_about_lookalikes(table, options)
            return ()
        raise _incomplete(table, kind, options)
    pair = max(complete, key=lambda pair: len(named & set(pair)))
    gaussian = next((other for other in complete if other in _GAUSSIANS), None)
    if not kind and pair == EDGES and gaussian and _edges_follow_fit(options, gaussian[1]):
        return gaussian
    return pair


def _kind_of(pair: tuple[Role, ...], dialect: Dialect) -> Kind | None:
    if pair in _SPANS:
        return dialect.kind if dialect.kind and dialect.kind.has_measured_edges else None
    return Kind.NONE if not pair else Kind.RUNNING if pair == RUNNING else Kind.FITTED


def _edges_follow_fit(options: Options, role: Role) -> bool:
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


def _incomplete(table: RawTable, kind: Kind | None, options: Options) -> InputError:
    columns = f"Its columns are {table.column_list()}."
    if options["nu_peak"] and options["bandwidth"]:
        peak, bandwidth = options["nu_peak"][0].name, options["bandwidth"][0].name
        return InputError(
            f"{table.name} has '{peak}' and '{bandwidth}' but no edges. If they are a fitted "
            "Gaussian's centre and FWHM, give --edges fitted; for its σ, --column "
            f'"sigma={bandwidth}". If they are the middle and the span of the edges, give '
            f'--column "nu_centre={peak}". {_OR_NONE}'
        )
    for pair in sorted(_PAIRS[kind], key=lambda pair: pair not in _SPANS):
        found = [role for role in pair if options[role]]
        if found and found[0] not in ("nu_peak", "spectral_index", "bandwidth"):
            missing = pair[1] if found[0] == pair[0] else pair[0]
            others = " (or sigma=NAME or fwhm=NAME, for a fitted Gaussian)"
            return InputError(
                f"{table.name} has '{options[found[0]][0].name}' for {found[0]}, but no column for "
                f"{missing}. {columns} Name it with --column {missing}=NAME"
                f"{others if missing == 'bandwidth' else ''}. {_OR_NONE}"
            )
    wanted = " ".join(f"--column {role}=NAME" for role in _PAIRS[kind or Kind.THRESHOLD][0])
    if kind is None:
        return InputError(
            f"{table.name} has no edges and no fluences. {columns} If they are among them, name "
            f"them with {wanted} --column fluence=NAME, or in [catalogue.columns]."
            + lookalike_hint(table, "fluence")
        )
    return InputError(
        f"{table.name} has no edges of the kind '{kind}' ({MEANINGS[kind]}). {columns} If they "
        f"are among them, name them with {wanted}, or in [catalogue.columns]. {_OR_NONE}"
    )
