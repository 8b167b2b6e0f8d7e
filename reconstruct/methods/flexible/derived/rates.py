"""Rates above one energy: the source's over all its hours, and each session's own.

With N_s bursts found in a session of L_s hours, whose threshold finds D_s = ∫ λ P_s of λ,

    R_s(>E) = n_s ∫_{>E} λ / (D_s L_s),      n_s ~ Gamma(N_s + ½),

which is Jeffreys' prior, and gives an empty session an upper limit.
"""

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import FITTED_FACTOR_ERROR, SESSION, THRESHOLD_FACTOR
from frbsim.instrument.survey import Survey
from reconstruct.methods.flexible.derived.emitted import Emission
from reconstruct.methods.flexible.derived.energy_function import Reach
from reconstruct.results import EnergyScale, Estimate

RATE = "rate_per_hour"


def rate_limit(reaches: list[Reach], scale: EnergyScale, min_energy_erg: float | None) -> float:
    """The ln F of the user's lower energy if the data reach it, or else of the lowest round one."""
    lowest, highest = max(x.lowest for x in reaches), min(x.highest for x in reaches)
    if min_energy_erg and lowest <= (own := np.log(min_energy_erg / scale.per_fluence)) <= highest:
        return float(own)
    half = max(x.half_complete for x in reaches)
    return min(scale.count_names(half, highest).values(), default=half)


def rate_quantities(reach: Reach, ln_limit: float, survey: Survey) -> dict[str, Estimate]:
    if not (hours := survey.telescope.hours_observed):
        return {}
    draws, scale = reach.function.above(np.array([ln_limit]))[:, 0] / hours, EnergyScale.of(survey)
    return {
        RATE: Estimate(float(np.median(draws)), draws, span=(ln_limit,)),
        f"rate_above_{scale.name}": Estimate(float(scale.value(ln_limit))),
    }


def sessions_table(
    emission: Emission, reach: Reach, ln_limit: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Where the days' thresholds were fitted, an empty session has the typical one."""
    extras, telescope = emission.quadrature.catalogue.extras, emission.quadrature.survey.telescope
    assert telescope.sessions and telescope.threshold_jy_ms
    hours, factors = telescope.sessions.hours, np.array(telescope.sessions.threshold_factor)
    counts = np.bincount(place := extras[SESSION].astype(int), minlength=len(hours))
    if FITTED_FACTOR_ERROR in extras:
        factors[place] = extras[THRESHOLD_FACTOR]
    above = reach.function.above(np.array([ln_limit])) / np.exp(emission.ln_scale)[:, None]
    per_burst = above / np.exp(emission.ln_detected(np.log(factors)))
    draws = rng.gamma(counts + 0.5, size=per_burst.shape) * per_burst / hours
    quantiles = np.quantile(draws, [0.5, 0.05, 0.95], axis=0, method="weibull")
    quantiles[:2, counts == 0] = 0
    return pd.DataFrame(
        {
            "session": np.arange(len(hours)),
            "start_mjd": telescope.sessions.start_mjd,
            "hours": hours,
            "threshold_jy_ms": telescope.threshold_jy_ms * factors,
            "count": counts,
            f"observed_{RATE}": counts / hours,
            **dict(zip((RATE, f"{RATE}_q05", f"{RATE}_q95"), quantiles, strict=True)),
        }
    )
