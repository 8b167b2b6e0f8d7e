"""The burst rate, as observed and with the missed bursts put back.

With N detected and M missed in t hours, and a prior flat in its log, the rate is
Gamma(N + M) / t. M comes from each method's posterior, so the interval holds both its
uncertainty and the Poisson error. For a known detected share p that is Gamma(N) / (p t).
"""

import numpy as np
import pandas as pd

from frbsim.support.arrays import Floats
from frbsim.support.notices import detail, warn
from reconstruct.analyses.burst_quantities import OBSERVED
from reconstruct.analyses.waiting_times import intervals
from reconstruct.catalogues.sessions.exposure import OUTSIDE_SESSIONS
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import estimator_of

# Each row adds one more group of missed bursts to those of the row before.
_GROUPS = {
    "out_of_band_count": "detected and out of band",
    "too_narrow_count": "all above the threshold",
    "below_threshold_count": "all, below the threshold too",
}
_LEVELS = {"q05": 0.05, "q16": 0.16, "q84": 0.84, "q95": 0.95}
_DRAWS = 40_000


def burst_rate(reconstruction: Reconstruction, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    hours = reconstruction.survey.telescope.hours_observed
    if hours is None:
        detail("no-hours", "There is no burst rate without telescope.hours_observed.")
        return {}
    listed = int((reconstruction.catalogue["reason"] != OUTSIDE_SESSIONS).sum())
    detected = len(reconstruction.usable)

    def row(method: str, counted: str, count: float, draws: Floats, beneath: bool = False) -> dict:
        return {
            "method": method,
            "counted": counted,
            "bursts": count,
            "hours": hours,
            "rate_per_hour": count / hours,
            **{name: np.quantile(draws, level) / hours for name, level in _LEVELS.items()},
            "extrapolated": beneath,
        }

    rows = [row(OBSERVED, "detected", detected, rng.gamma(detected, size=_DRAWS))]
    if listed > detected:
        rows.append(row(OBSERVED, "detected and discarded", listed, rng.gamma(listed, size=_DRAWS)))
    for method in reconstruction.settings.methods:
        if not estimator_of(method).fits_population:
            continue
        summary = reconstruction.summary.query("method == @method").set_index("quantity")
        names = [name for name in _GROUPS if name in summary.index]
        for last, name in enumerate(names, 1):
            count = detected + summary.loc[names[:last], "estimate"].sum()
            if method in reconstruction.draws:
                missed = reconstruction.draws[method][names[:last]].dropna().sum(axis=1).to_numpy()
                draws = rng.gamma(detected + np.resize(missed, _DRAWS))
                if last > 1:  # a sum of medians is not the median of the sum
                    count = detected + np.median(missed)
            else:
                draws = rng.gamma(detected, size=_DRAWS) * count / detected
            beneath = bool(summary.loc[names[:last], "extrapolated"].any())
            counted = _GROUPS[name]
            if name == "too_narrow_count" and estimator_of(method).gives_energy_function:
                # Its search also misses bursts above the threshold, and those are not put back.
                counted = "detected, out of band and too narrow"
            rows.append(row(method, counted, count, draws, beneath))

    detail(
        "burst-rates",
        f"The burst rates take this catalogue to hold every burst detected in {hours:g} hours. "
        "Their intervals assume a steady Poisson rate; a source that varies is less certain.",
    )
    return {"burst_rate": pd.DataFrame(rows)}


def warn_of_few_hours(classified: pd.DataFrame, hours: float) -> None:
    """Every rate is divided by them, so this is asked of any run."""
    spanned = intervals(classified)["waiting_time_s"].sum() / 3600
    # Short pauses are not recognised as gaps, so some excess is innocent.
    if spanned > 1.25 * hours:
        warn(
            "hours-too-few",
            f"The waiting times add up to {spanned:.3g} hours, but telescope.hours_observed is "
            f"{hours:g}. If that is too short, the burst rates are too high.",
        )
