"""The survey file that `inspect` prints. Guesses are comments, lest they be saved as facts."""

import math
from typing import Any

import tomli_w

from frbsim.instrument.survey import Conventions, Survey
from frbsim.instrument.telescope import Telescope
from frbsim.support.errors import InputError
from reconstruct.catalogues.columns.matching import UNITS
from reconstruct.catalogues.sample import Sample, sound_edges
from reconstruct.catalogues.screening.pile_ups import end_pile_ups

_UNKNOWN_THRESHOLD = "# threshold_jy_ms =   # needed for energies from edges at a threshold"
_HELD = {"injected": "injections", "sessions": "log"}
_UNKNOWN_EDGES = '# edges =   # the table does not say; if known: "threshold", "fraction", "fitted"'


def guessed_telescope(sample: Sample) -> Telescope:
    """The band that the edges span, with tolerances that cover pile-ups at its ends."""
    kind, origin = sample.layout.kind, f"{sample.raw.name}: the band of its edges"
    if kind.lists_running or not kind.has_spectra:
        # Without edges, any band serves to count the bursts.
        return Telescope(band_mhz=(400.2, 800.2))
    low, high = sound_edges(sample)
    if not 10 < high.max() < 1e6:
        raise InputError(
            f"{sample.raw.name}: the highest edge is {high.max():g}, which cannot be MHz. State "
            "the unit, as in --column nu_low=NAME:GHz, for each frequency."
        )
    band = max(1, math.floor(low.min())), math.ceil(high.max())
    if kind.lists_gaussians:
        return Telescope.parse({"band_mhz": band}, origin)
    # Each pile is measured from the nearer limit, since rounding has moved the limits out.
    reaches = [
        min(pile.last_mhz - band[0], band[1] - pile.first_mhz)
        for pile, _ in end_pile_ups(low, high)
    ]
    telescope = {"band_mhz": band, "edge_tolerance_mhz": math.ceil(max(reaches, default=0))}
    return Telescope.parse(telescope, origin)


def survey_file(
    sample: Sample | None, survey: Survey | None, conventions: Conventions, implied: Survey | None
) -> str:
    """Valid TOML from its first line on. `implied` is the survey as the table left it."""
    source = []
    if survey:
        telescope = survey.telescope.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        # In a file of the user's own, a preset's hours would pass for this table's.
        if not (implied and implied.telescope.hours_observed):
            telescope.pop("hours_observed", None)
        held = [key for key in _HELD if telescope.pop(key, None)]
        lines, source = _pairs(telescope), _pairs(survey.source.to_dict())
        lines += [f"# {_HELD[key]} =   # name the file; its data are not printed" for key in held]
    else:
        lines = _guessed_lines(sample)
    catalogue = conventions.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    catalogue = {key: x for key, x in catalogue.items() if key not in ("columns", "keep_hours")}
    guesses = []
    if "fluence_over" not in catalogue:
        over = (implied.catalogue if implied else conventions).fluence_over
        guesses.append(f'# fluence_over = "{over}"   # assumed; "burst" or "band"')
    if sample and conventions.edges is None:
        kind = sample.layout.stated_kind
        guesses.append(f'# edges = "{kind}"   # going by the columns' if kind else _UNKNOWN_EDGES)
    return "\n".join(
        [
            "# A survey file to start from. Save it, check it, use it with --survey.",
            *("[telescope]", *lines, ""),
            *("[source]", *(source or ["# redshift =   # needed for energies"]), ""),
            *("[catalogue]", *_pairs(catalogue), *guesses, ""),
            *("[catalogue.columns]", *_column_lines(sample, conventions)),
        ]
    )


def _column_lines(sample: Sample | None, conventions: Conventions) -> list[str]:
    lines = _pairs({role: column.to_dict() for role, column in conventions.columns.items()})
    dialect = sample.layout.dialect if sample else None
    for role, match in sample.matches.items() if sample else ():
        # Naming a program's columns would switch off its conventions, or the doubt about them.
        if role in conventions.columns or (dialect and (dialect.name or dialect.warning)):
            continue
        has_unit = role in UNITS and role != "mjd"
        unit = {"unit": match.unit} if has_unit and match.unit else {}
        line = f"{role} = {_value({'name': match.column.name, **unit})}"
        if has_unit and not unit:
            line += f"   # no unit stated; {UNITS[role]} is assumed"
        lines.append(f"# {line}" if match.doubtful else line)
    return lines or ([] if sample else ['# nu_low = "NAME"', '# nu_high = "NAME"'])


def _guessed_lines(sample: Sample | None) -> list[str]:
    unknown = ["# band_mhz = [LOW, HIGH]", _UNKNOWN_THRESHOLD]
    if sample is None:
        return unknown
    if sample.layout.kind.lists_gaussians or not sample.layout.kind.has_spectra:
        return unknown[:1]
    try:
        telescope = guessed_telescope(sample)
    except InputError:
        return unknown
    band = f"band_mhz = {_value(telescope.band_mhz)}"
    if sample.layout.kind.lists_running:
        return [f"{band}   # CHIME's"]
    table = sample.measured.table
    table = table[table["reason"] == ""]
    narrowest_mhz = (table["nu_high_mhz"] - table["nu_low_mhz"]).min()
    scaled = table["fluence_jy_ms"] / table["width_ms"] ** 0.5
    faintest = scaled[scaled > 0].min()
    hint = f"; the lowest fluence / sqrt(width in ms) here is {faintest:.3g}"
    return [
        f"{band}   # the span of the edges: put the true band",
        f"edge_tolerance_mhz = {_value(telescope.edge_tolerance_mhz)}",
        f"# min_bandwidth_mhz =   # the narrowest burst here spans {narrowest_mhz:.4g} MHz",
        _UNKNOWN_THRESHOLD + (hint if math.isfinite(faintest) else ""),
        "# threshold_width_ms = 1   # the width at which that threshold holds",
    ]


def _pairs(table: dict[str, Any]) -> list[str]:
    return [f"{key} = {_value(value)}" for key, value in table.items()]


def _value(value: Any) -> str:
    """TOML on one line, where tomli_w would spread lists and tables over several."""
    if isinstance(value, dict):
        pairs = (tomli_w.dumps({key: item}).strip() for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    whole = isinstance(value, float) and value.is_integer()
    return tomli_w.dumps({"x": int(value) if whole else value}).removeprefix("x = ").strip()
