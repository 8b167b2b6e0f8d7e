"""The options that describe a survey, declared once for every command that reads a table.

`survey_options` turns their values into a survey. It is apart so that `--help` stays quick.
"""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

from typer import Option

SurveyName = Annotated[str | None, Option(metavar="S", help="A preset's name or a TOML file.")]
SurveyNames = Annotated[
    list[str] | None, Option(metavar="S", help="A preset's name or a TOML file; repeatable.")
]

# For each option: its key in the survey's section if that is another name, its type, the
# placeholder for its value, and its help.
_Declared = dict[str, tuple[str | None, Any, str, str]]
_TELESCOPE: _Declared = {
    "band": ("band_mhz", tuple[float, float], "LOW HIGH", "The band in MHz."),
    "threshold": ("threshold_jy_ms", float, "JY_MS", "The fluence threshold."),
    "threshold_width": ("threshold_width_ms", float, "MS", "The width that it holds at."),
    "min_bandwidth": ("min_bandwidth_mhz", float, "MHZ", "The narrowest burst detected."),
    "edge_tolerance": ("edge_tolerance_mhz", str, "MHZ[,MHZ]", "Clip edges this near the limits."),
    "mask": ("masked_mhz", str, "LOW-HIGH[:SHARE],...", "The masked ranges in MHz, or none."),
    "detection_snr": (None, float, "SNR", "Half are detected at this S/N [default: fitted]."),
    "detection_softness": (None, float, "X", "The roll-off's width in ln S/N [default: fitted]."),
    "detection_bandwidth_index": (None, float, "K", "How S/N follows bandwidth [default: fitted]."),
    "detection_ceiling": (None, float, "SHARE", "The share found of even the brightest bursts."),
    "injections": (None, str, "FILE", "Injected bursts, and which of them the search found."),
    "completeness": (None, str, "FILE", "The share found against fluence or S/N."),
    "log": (None, str, "FILE", "The observing log: sessions, and perhaps their thresholds."),
    "hours": ("hours_observed", float, "H", "Hours observed, for the burst rate."),
}
_SOURCE: _Declared = {
    "redshift": (None, float, "Z", "The source's redshift."),
    "distance": ("distance_mpc", float, "MPC", "Its luminosity distance."),
}
_CATALOGUE: _Declared = {
    "fluence_over": (None, str, "burst|band", "What fluences are averaged over."),
    "edges": (None, str, "KIND", "threshold, box, fitted, fraction, running or none."),
    "box_in_time": (None, bool, "", "For box: fluences were summed inside a box in time too."),
    "edge_fraction": (None, float, "X", "For fraction: of the maximum [default: 0.1]."),
    "sub_bursts": (None, str, "merged|separate", "What becomes of a burst's components."),
    "fluence_error": (None, float, "SHARE", "For rows without their own: 0.2 is 20%."),
    "width_error": (None, float, "SHARE", "Likewise, of widths."),
    "sigma_error": (None, float, "SHARE", "Of a fitted sigma."),
    "edge_error": ("edge_error_mhz", float, "MHZ", "Of an edge."),
    "nu_centre_error": ("nu_centre_error_mhz", float, "MHZ", "Of a fitted centre."),
    "symmetrise": ("symmetrise_edges", bool, "", "Make the edges symmetric about the peak."),
    "column": ("columns", list[str], "ROLE=NAME[:UNIT]", "Name a column; repeatable."),
    "select": (
        None,
        list[str],
        "COLUMN=TEXT",
        "Keep rows by their text (== for all), or as MJD<59880.",
    ),
    "burstfit_s": (None, str, "fwhm|band", "The bandwidth that burstfit's S was scaled by."),
    "unmasked_bandwidth": (
        "unmasked_bandwidth_mhz",
        float,
        "MHZ",
        "Of the channels that burstfit used [default: the band].",
    ),
    "discard_bad_rows": (None, bool, "", "Discard impossible rows; do not stop."),
    "keep_flagged": (None, bool, "", "Keep rows that the table's own flags exclude."),
    "keep_hours": (None, bool, "", "Keep the survey's hours, though only some rows are used."),
}
_SECTIONS = {"telescope": _TELESCOPE, "source": _SOURCE, "catalogue": _CATALOGUE}
SETTING_OF = {
    name: f"{section}.{key or name}"
    for section, options in _SECTIONS.items()
    for name, (key, *_) in options.items()
}
_OPTIONS: dict[str, Any] = {
    name: Annotated[kind | None, Option(metavar=placeholder or None, help=text)]
    for name, (_, kind, placeholder, text) in (_TELESCOPE | _SOURCE | _CATALOGUE).items()
}


def with_survey_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options to a command, which finds their values in its context's `params`."""

    @wraps(command)
    def extended(**values: Any) -> None:
        command(**{name: value for name, value in values.items() if name not in _OPTIONS})

    own = inspect.signature(command)
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option)
        for name, option in _OPTIONS.items()
    ]
    vars(extended)["__signature__"] = own.replace(parameters=[*own.parameters.values(), *added])
    extended.__annotations__ = command.__annotations__ | _OPTIONS
    return extended
