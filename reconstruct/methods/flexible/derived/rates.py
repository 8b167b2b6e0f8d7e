"""Rates above one energy: the source's over all its hours, and each session's own.

With N_s bursts found in a session of L_s hours, whose threshold finds D_s = ∫ λ P_s of λ,

    R_s(>E) = n_s ∫_{>E} λ / (D_s L_s),      n_s ~ Gamma(N_s + ½),

which is Jeffreys' prior, and gives an empty session an upper limit.
"""

import numpy as np
import pandas as pd

from frbsim.instrument.survey import Survey
from reconstruct.methods.flexible.derived.emitted import Emission
from reconstruct.methods.flexible.derived.energy_function import Reach
from reconstruct.results.energy_scale import EnergyScale
from reconstruct.results.estimates import Estimate

RATE = "rate_per_hour"
_HOURS_PER_DAY = 24
_BLIND = 5  # a session is blind if it finds this many times less than those with bursts
_MUCH_TIME = 0.05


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
) -> tuple[pd.DataFrame, list[str]]:
    """The table, and a warning if much of the time could show nothing."""
    catalogue, telescope = emission.quadrature.catalogue, emission.quadrature.survey.telescope
    sessions = telescope.sessions
    assert sessions and telescope.threshold_jy_ms
    hours = _HOURS_PER_DAY * np.subtract(sessions.end_mjd, sessions.start_mjd)
    counts = (catalogue.extras["session"] == np.arange(len(hours))[:, None]).sum(axis=1)
    above = reach.function.above(np.array([ln_limit])) / np.exp(emission.ln_scale)[:, None]
    per_burst = above / np.exp(emission.ln_detected(np.log(sessions.threshold_factor)))
    draws = rng.gamma(counts + 0.5, size=per_burst.shape) * per_burst / hours
    quantiles = np.quantile(draws, [0.5, 0.05, 0.95], axis=0, method="weibull")
    quantiles[:2, counts == 0] = 0
    stands_for = np.median(per_burst, axis=0)
    blind = (counts == 0) & (stands_for > _BLIND * np.average(stands_for, weights=counts))
    table = pd.DataFrame(
        {
            "session": np.arange(len(hours)),
            "start_mjd": sessions.start_mjd,
            "hours": hours,
            "threshold_jy_ms": telescope.threshold_jy_ms * np.array(sessions.threshold_factor),
            "count": counts,
            f"observed_{RATE}": counts / hours,
            **dict(zip((RATE, f"{RATE}_q05", f"{RATE}_q95"), quantiles, strict=True)),
        }
    )
    if (share := hours[blind].sum() / hours.sum()) < _MUCH_TIME:
        return table, []
    return table, [
        f"{share:.0%} of the logged hours are in empty sessions whose thresholds are too high to "
        "show what the source did. N(>E) and the mean rate count them as silent, so both are lower "
        f"limits: over the other hours the rate is {1 / (1 - share):.2g} times as high. Leave "
        "those sessions out of the log to quote that."
    ]
