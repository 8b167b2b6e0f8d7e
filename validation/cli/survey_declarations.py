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

# Each option's type, the placeholder for its value, and its help.
_DECLARED: dict[str, tuple[Any, str | None, str]] = {
    "band": (tuple[float, float], "LOW HIGH", "The band in MHz."),
    "threshold": (float, "JY_MS", "The fluence threshold."),
    "threshold_width": (float, "MS", "The width that it holds at."),
    "min_bandwidth": (float, "MHZ", "The narrowest burst detected."),
    "edge_tolerance": (str, "MHZ[,MHZ]", "Edges this near a limit are clipped; or lower,upper."),
    "detection_snr": (float, "SNR", "Half are detected at this S/N [default: fitted]."),
    "detection_softness": (float, "X", "The roll-off's width in ln S/N [default: fitted]."),
    "detection_bandwidth_index": (float, "K", "How S/N depends on bandwidth [default: fitted]."),
    "detection_ceiling": (float, "SHARE", "The share found of even the brightest bursts."),
    "injections": (str, "FILE", "Injected bursts, and which of them the search found."),
    "completeness": (str, "FILE", "The share found against fluence or S/N."),
    "log": (str, "FILE", "The observing log: sessions, and perhaps their thresholds."),
    "redshift": (float, "Z", "The source's redshift."),
    "distance": (float, "MPC", "Its luminosity distance."),
    "hours": (float, "H", "Hours observed, for the burst rate."),
    "fluence_over": (str, "burst|band", "What fluences are averaged over."),
    "edges": (str, "KIND", "threshold, fitted, fraction, running or none [default: recognised]."),
    "edge_fraction": (float, "X", "For fraction: of the maximum [default: 0.1]."),
    "sub_bursts": (str, "merged|separate", "What becomes of a burst's components."),
    "fluence_error": (float, "SHARE", "For rows without their own: 0.2 is 20%."),
    "width_error": (float, "SHARE", "Likewise, of widths."),
    "sigma_error": (float, "SHARE", "Of a fitted sigma."),
    "edge_error": (float, "MHZ", "Of an edge."),
    "nu_centre_error": (float, "MHZ", "Of a fitted centre."),
    "symmetrise": (bool, None, "Make the edges symmetric about the peak."),
    "column": (list[str], "ROLE=NAME[:UNIT]", "Name a column; repeatable."),
    "select": (list[str], "COLUMN=TEXT", "Keep rows by their text (== for all), or as MJD<59880."),
    "burstfit_s": (str, "fwhm|band", "The bandwidth that burstfit's S was scaled by."),
    "unmasked_bandwidth": (float, "MHZ", "Of the channels that burstfit used [default: the band]."),
}
_OPTIONS: dict[str, Any] = {
    name: Annotated[kind | None, Option(metavar=placeholder, help=text)]
    for name, (kind, placeholder, text) in _DECLARED.items()
}
_OPTIONS |= {
    name: Annotated[bool | None, Option(f"--{name.replace('_', '-')}", help=text)]
    for name, text in (
        ("discard_bad_rows", "Discard impossible rows; do not stop."),
        ("keep_flagged", "Keep rows that the table's own flags exclude."),
    )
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
