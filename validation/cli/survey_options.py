"""A survey from the command line: a preset or a file, changed by options, or options alone."""

import math
import re
from collections.abc import Mapping
from typing import Any

from frbsim.instrument.survey import Conventions, Survey, load_survey, preset_names
from frbsim.instrument.telescope import FILES
from frbsim.support.errors import InputError
from frbsim.support.settings import with_changes

_ORIGIN = "The survey's options"
_BOUND = re.compile(r"([^<>=]+)([<>]=?)([^<>=]+)")
_BETWEEN = re.compile(r"([^<>=]+)(<=?)([^<>=]+)(<=?)([^<>=]+)")
_SETTING_OF = {
    "band": "telescope.band_mhz",
    "threshold": "telescope.threshold_jy_ms",
    "threshold_width": "telescope.threshold_width_ms",
    "min_bandwidth": "telescope.min_bandwidth_mhz",
    "edge_tolerance": "telescope.edge_tolerance_mhz",
    **{x: f"telescope.{x}" for x in ("detection_snr", "detection_softness", "detection_ceiling")},
    **{x: f"telescope.{x}" for x in FILES},
    "detection_bandwidth_index": "telescope.detection_bandwidth_index",
    "hours": "telescope.hours_observed",
    "redshift": "source.redshift",
    "distance": "source.distance_mpc",
    **{x: f"catalogue.{x}" for x in ("fluence_over", "edges", "edge_fraction", "sub_bursts")},
    **{f"{x}_error": f"catalogue.{x}_error" for x in ("fluence", "width", "sigma")},
    "edge_error": "catalogue.edge_error_mhz",
    "nu_centre_error": "catalogue.nu_centre_error_mhz",
    "symmetrise": "catalogue.symmetrise_edges",
    **{x: f"catalogue.{x}" for x in ("discard_bad_rows", "keep_flagged", "burstfit_s")},
    "unmasked_bandwidth": "catalogue.unmasked_bandwidth_mhz",
}


def optional_survey(options: Mapping[str, Any]) -> Survey | Conventions:
    """Without a band there is no survey, but the options may still say how to read the table."""
    changes = {
        name: options[key] for key, name in _SETTING_OF.items() if options[key] not in (None, ())
    }
    if options["edge_tolerance"] is not None:
        changes[_SETTING_OF["edge_tolerance"]] = _tolerances_mhz(options["edge_tolerance"])
    fraction = options["edge_fraction"] is not None
    if fraction and changes.setdefault("catalogue.edges", "fraction") != "fraction":
        raise InputError("--edge-fraction goes with --edges fraction. Drop one of the two.")
    if options["survey"] is None:
        table = with_changes({}, changes, _ORIGIN)
    else:
        survey = load_survey(options["survey"]).changed(changes, _ORIGIN)
        table = survey.model_dump(mode="json", exclude_unset=True)
    reading = table.setdefault("catalogue", {})
    for role, column in _pairs(options["column"], "--column ROLE=NAME[:UNIT]"):
        name, colon, unit = column.rpartition(":")
        reading.setdefault("columns", {})[role] = (
            {"name": name, "unit": unit or None} if colon else column
        )
    if options["select"]:
        reading["select"] = reading.get("select", {}) | selection_of(options["select"])
    if "band_mhz" in table.get("telescope", {}):
        survey = Survey.parse(table, _ORIGIN)
        survey.source.check()
        return survey
    if "telescope" in table or "source" in table:
        raise InputError(
            "These options describe a survey, which needs --band LOW HIGH or --survey."
        )
    return Conventions.parse(reading, _ORIGIN)


def required_surveys(options: Mapping[str, Any]) -> list[Survey]:
    """With several, an option applies to each, and so cannot describe one telescope."""
    names = options["survey"] or [None]
    of_one = [k for k, x in _SETTING_OF.items() if x.startswith("telescope.") or k == "edges"]
    if names[1:] and (given := [k for k in of_one if options[k] not in (None, ())]):
        raise InputError(
            f"--{given[0].replace('_', '-')} describes one survey, and there are several. "
            f"Set {_SETTING_OF[given[0]]} in that survey's file."
        )
    return [_required_survey({**options, "survey": name}) for name in names]


def _required_survey(options: Mapping[str, Any]) -> Survey:
    survey = optional_survey(options)
    if not isinstance(survey, Survey):
        raise InputError(
            "Say which survey this is: "
            f"--survey with a TOML file or a preset ({', '.join(preset_names())}), "
            "or --band, --threshold and --redshift. "
            "`frbsim inspect FILE` prints a file to start from."
        )
    return survey


def selection_of(texts: list[str]) -> dict[str, str]:
    """The `select` setting for these values of --select."""
    chosen: dict[str, str] = {}
    for text in texts:
        if between := _BETWEEN.fullmatch(text):
            low, sign, column, other_sign, high = map(str.strip, between.groups())
            chosen |= {column + sign.replace("<", ">"): low, column + other_sign: high}
        elif bound := _BOUND.fullmatch(text):
            chosen[bound[1].strip() + bound[2]] = bound[3].strip()
        else:
            chosen |= _pairs([text], "--select COLUMN=TEXT, or a range such as 'MJD<59880'")
    return chosen


def _tolerances_mhz(text: str) -> float | list[float]:
    try:
        values = [float(part) for part in str(text).split(",")]
    except ValueError:
        values = []
    if len(values) not in (1, 2) or not all(0 <= value < math.inf for value in values):
        raise InputError(
            f"--edge-tolerance takes MHz, for both limits (4) or for the lower and the upper "
            f"(32,10), not '{text}'."
        )
    return values if len(values) == 2 else values[0]


def _pairs(given: list[str] | None, usage: str) -> list[tuple[str, str]]:
    pairs = [text.partition("=") for text in given or ()]
    for key, equals, value in pairs:
        if not (key and value):
            raise InputError(f"'{key}{equals}{value}' is incomplete. Write {usage}.")
    return [(key.strip(), value.strip()) for key, _, value in pairs]
