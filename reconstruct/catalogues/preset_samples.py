"""What is known of the published samples that the presets describe."""

import numpy as np

from frbsim.instrument.survey import Survey, load_survey
from frbsim.support.arrays import Floats

# Each one's rows, and its highest fluence in Jy ms.
_SAMPLES = {
    "arecibo-2016": (478, 15.66),
    "gbt-2017": (93, 0.606),
    "fast-2019": (1652, 6.6),
    "fast-2021": (1863, 67.3),
    "fast-2022": (1076, 37.7),
    "fast-2024": (978, 18.4),
    "nancay-2022": (696, 970),
}


def why_hours_do_not_apply(survey: Survey, fluences_jy_ms: Floats) -> str:
    """A preset's hours are those of its whole sample. "" if they hold, or are the user's own."""
    hours, sample = survey.telescope.hours_observed, _SAMPLES.get(survey.name or "")
    if hours is None or sample is None or survey.catalogue.keep_hours or survey.telescope.sessions:
        return ""
    if hours != load_survey(survey.name or "").telescope.hours_observed:
        return ""
    rows, brightest_jy_ms = sample
    # Copies of a sample differ by a repeated row or two, and in their rounding.
    if abs(len(fluences_jy_ms) - rows) > 0.01 * rows:
        difference = f"this table has {len(fluences_jy_ms):,}"
    elif abs(np.fmax.reduce(fluences_jy_ms) / brightest_jy_ms - 1) > 0.02:
        difference = "this table has other fluences"
    else:
        return ""
    return (
        f"The {hours:g} hours of {survey.name} are those of its {rows:,} bursts, and "
        f"{difference}, so there is no burst rate. Give this table's own with --hours."
    )
