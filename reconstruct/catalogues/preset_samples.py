"""What is known of the published samples that the presets describe."""

from dataclasses import dataclass

import numpy as np

from frbsim.instrument.survey import Survey, load_survey
from frbsim.support.arrays import Floats


@dataclass(frozen=True)
class _Sample:
    rows: int
    brightest_jy_ms: float


_SAMPLES = {
    "arecibo-2016": _Sample(478, 15.66),
    "gbt-2017": _Sample(93, 0.606),
    "fast-2019": _Sample(1652, 6.6),
    "fast-2021": _Sample(1863, 67.3),
    "fast-2022": _Sample(1076, 37.7),
    "fast-2024": _Sample(978, 18.4),
    "nancay-2022": _Sample(696, 970),
}


def why_hours_do_not_apply(survey: Survey, fluences_jy_ms: Floats) -> str:
    """A preset's hours are those of its whole sample. "" if they hold, or are the user's own."""
    hours, sample = survey.telescope.hours_observed, _SAMPLES.get(survey.name or "")
    if hours is None or sample is None or survey.catalogue.keep_hours:
        return ""
    if hours != load_survey(survey.name or "").telescope.hours_observed:
        return ""
    rows, brightest_jy_ms = len(fluences_jy_ms), np.fmax.reduce(fluences_jy_ms)
    # Copies of a sample differ by a repeated row or two, and in their rounding.
    if abs(rows - sample.rows) > 0.01 * sample.rows:
        difference = f"this table has {rows:,}"
    elif abs(brightest_jy_ms / sample.brightest_jy_ms - 1) > 0.02:
        difference = "this table has other fluences"
    else:
        return ""
    return (
        f"The {hours:g} hours of {survey.name} are those of its {sample.rows:,} bursts, and "
        f"{difference}, so there is no burst rate. Give this table's own with --hours."
    )
