"""A survey from the command line: a preset or a file, changed by options, or options alone."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from frbsim.instrument.survey import Conventions, Survey, SurveyLike, load_survey, preset_names
from frbsim.support.errors import InputError
from frbsim.support.settings import with_changes
from validation.cli.survey_declarations import SETTING_OF

_ORIGIN = "The survey's options"
_NUMBER = r"(\d+\.?\d*|\.\d+)"
_MASK = re.compile(rf"{_NUMBER}[-–]{_NUMBER}(?::{_NUMBER})?")
_BOUND = re.compile(r"([^<>=]+)([<>]=?)([^<>=]+)")
_BETWEEN = re.compile(r"([^<>=]+)(<=?)([^<>=]+)(<=?)([^<>=]+)")


def stated_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a command's options that change a survey, and that were given."""
    return {name: x for name in SETTING_OF if (x := options.get(name)) not in (None, (), [])}


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def optional_survey(options: Mapping[str, Any]) -> Survey | Conventions:
    """Without a band there is no survey, but the options may still say how to read the table."""
    stated = stated_options(options)
    columns, select = stated.pop("column", []), stated.pop("select", [])
    if "edge_tolerance" in stated:
        stated["edge_tolerance"] = _tolerances_mhz(stated["edge_tolerance"])
    if "mask" in stated:
        stated["mask"] = _masks(stated["mask"])
    if "edge_fraction" in stated and stated.setdefault("edges", "fraction") != "fraction":
        raise InputError("--edge-fraction goes with --edges fraction. Drop one of the two.")
    changes = {SETTING_OF[name]: x for name, x in stated.items()}
    if options.get("survey") is None:
        table = with_changes({}, changes, _ORIGIN)
    else:
        survey = load_survey(options["survey"]).changed(changes, _ORIGIN)
        table = survey.model_dump(mode="json", exclude_unset=True)
    reading = table.setdefault("catalogue", {})
    for role, column in _pairs(columns, "--column ROLE=NAME[:UNIT]"):
        name, colon, unit = column.rpartition(":")
        reading.setdefault("columns", {})[role] = (
            {"name": name, "unit": unit or None} if colon else column
        )
    if select:
        reading["select"] = reading.get("select", {}) | selection_of(select)
    if "band_mhz" in table.get("telescope", {}):
        survey = Survey.parse(table, _ORIGIN)
        survey.source.check()
        return survey
    if "telescope" in table or "source" in table:
        raise InputError(
            "These options describe a survey, which needs --band LOW HIGH or --survey."
        )
    return Conventions.parse(reading, _ORIGIN)


def required_surveys(named: Sequence[SurveyLike], stated: Mapping[str, Any]) -> list[Survey]:
    """With several, a `stated` option applies to each, and so cannot describe one telescope."""
    for name in stated if named[1:] else ():
        if SETTING_OF[name].startswith("telescope.") or name == "edges":
            raise InputError(
                f"{flag_of(name)} describes one survey, and there are several. "
                f"Set {SETTING_OF[name]} in that survey's file."
            )
    return [_required_survey({**stated, "survey": x}) for x in named] or [_required_survey(stated)]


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


def _masks(text: str) -> list[list[float]]:
    found = [_MASK.fullmatch(x) for x in "".join(text.split()).split(",") if text.lower() != "none"]
    if not all(found):
        raise InputError(
            "--mask takes ranges in MHz, each perhaps with the share of its channels that is "
            f"masked (1226-1265,1514-1578:0.7), or none; not '{text}'."
        )
    return [[float(x) for x in mask.groups() if x] for mask in found if mask]


def _pairs(given: list[str], usage: str) -> list[tuple[str, str]]:
    pairs = [text.partition("=") for text in given]
    for key, equals, value in pairs:
        if not (key and value):
            raise InputError(f"'{key}{equals}{value}' is incomplete. Write {usage}.")
    return [(key.strip(), value.strip()) for key, _, value in pairs]
