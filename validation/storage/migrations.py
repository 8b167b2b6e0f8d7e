"""What formats 1 and 2 left unsaid, recovered from the wordings of the releases that wrote them.

Format 3 is read as it is: format 4 only adds keys and columns, and each has a default.

Only here may logic read prose. The wordings are frozen: they never follow today's messages.
"""

import re
from collections.abc import Collection
from typing import Any

import pandas as pd

from frbsim.support import notices
from frbsim.support.notices import Notice
from validation.storage.numerics import FORMAT_1_NUMERICS

SENTENCES = ("warnings", "notes", "details")  # the keys of run.json that hold notices
_WORDINGS = {
    r"The total energy depends on the model": notices.TOTAL_DEPENDS_ON_MODEL,
    r"The energy function depends on the model": notices.SLOPE_DEPENDS_ON_MODEL,
    r"The table has no spectra, so its energy function": notices.NOT_BAND_CORRECTED,
    r"Check failed \((?P<method>\w+),": notices.CHECK_FAILED,
    r"Calibration: |\d+ trials are too few to calibrate": notices.CALIBRATION,
    r"The (?P<method>paper|joint|flexible) [^.]*? did not converge \(": notices.UNCONVERGED,
}
_CHECKS_OF_SHARING = ("predicted by", "offset from the rest")


def migrated(run: dict[str, Any]) -> dict[str, Any]:
    """An older format's run.json, with what today's would have said."""
    names = []
    if run["format_version"] == 1:
        run = {"numerics": FORMAT_1_NUMERICS, "posteriors": []} | run
    if run["kind"] == "reconstruct":
        settings = run.get("settings", {})
        names = [x["name"] for x in settings.get("surveys", {}).values()]
        if "flexible" in settings.get("fit", {}).get("methods", ()):
            # It then took edges of unstated meaning for threshold crossings.
            for survey in settings["surveys"].values() if names else [settings["survey"]]:
                survey["catalogue"].setdefault("edges", "threshold")
    return run | {k: [recognised(x, names) for x in run[k]] for k in SENTENCES if k in run}


def recognised(sentence: str, surveys: Collection[str]) -> Notice:
    """`surveys` are the names that may stand before it."""
    survey = max((x for x in surveys if sentence.startswith(f"{x}: ")), key=len, default="")
    text = sentence.removeprefix(f"{survey}: ") if survey else sentence
    for wording, code in _WORDINGS.items():
        if found := re.match(wording, text):
            return Notice(code, text, found.groupdict().get("method", ""), survey)
    return Notice("", text, survey=survey)


def with_sharing_marked(checks: pd.DataFrame) -> pd.DataFrame:
    return checks.assign(of_sharing=checks["check"].str.startswith(_CHECKS_OF_SHARING))
