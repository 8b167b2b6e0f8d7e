"""Does the faint limit differ between days? Pooled, such days bend one power law into two.

If all days are alike, a day's n bursts are a random draw from the table's. The chance that fewer
than k of them lie in the faintest share s of the table is then at most binomial. Each day is
judged by its k-th faintest burst, with k a tenth of n, so that one stray burst hides nothing.
"""

import numpy as np
import pandas as pd
from scipy.special import bdtr, gammaincc

from frbsim.instrument.catalogue import THRESHOLD_FACTOR
from frbsim.instrument.survey import Survey
from frbsim.support.message_text import listed
from frbsim.support.notices import UNEQUAL_DAYS, Notice
from reconstruct.catalogues.rows.classification import brightness_jy_ms

_NIGHT_DAYS = 0.25  # a gap this long parts two days
_FALSE_ALARM = 0.02  # for the worst day, and again for all days together
# A smaller difference does little harm, and a large table would show even that.
_LEAST_FACTOR = 1.5


def unequal_days(classified: pd.DataFrame, survey: Survey, name: str = "table") -> Notice | None:
    """None too if the table has no times, or already gives each burst its threshold."""
    if "mjd" not in classified or THRESHOLD_FACTOR in classified:
        return None
    used = classified[classified["reason"] == ""]
    levels = [brightness_jy_ms(used, survey.telescope)]
    if survey.catalogue.kind.needs_threshold:
        # A search stops at an S/N, and a list of crossings also at a mean fluence.
        mean_jy_ms = used["observed_fluence_jy_ms_mhz"] / (used["nu_2_mhz"] - used["nu_1_mhz"])
        levels.append(mean_jy_ms / used["threshold_jy_ms"])
    if not (named := next(filter(None, (_odd_days(used["mjd"], x) for x in levels)), "")):
        return None
    text = (
        f"{name}: the days differ in their faint limit. The faintest bursts are brighter than on "
        f"the others: {named}. If the sensitivity varied, the pooled energy function is too flat "
        "at its faint end, and may show a false break. Give each session's threshold in a --log. "
        "If the source itself changed, compare those times with --epochs."
    )
    return Notice(UNEQUAL_DAYS, text)


def _odd_days(times: pd.Series, brightness: pd.Series) -> str:
    """The days whose faintest bursts are the most surely too bright; "" if chance would do it."""
    table = pd.DataFrame({"mjd": times, "level": brightness})
    table = table[table["mjd"].notna() & (table["level"] > 0)].sort_values("mjd")
    mjd, levels = table.to_numpy(dtype=float).T
    starts = np.flatnonzero(np.diff(mjd, prepend=-np.inf) > _NIGHT_DAYS)
    if len(starts) < 2:
        return ""
    sizes, pooled = np.diff(starts, append=len(mjd)), np.sort(levels)
    ranks = -(-sizes // 10)
    by_day = levels[np.lexsort((levels, np.repeat(starts, sizes)))]
    faint = by_day[starts + ranks - 1]
    factors = faint / np.quantile(pooled, ranks / (sizes + 1))
    chances = bdtr(ranks - 1, sizes, np.searchsorted(pooled, faint) / len(pooled))
    # A large day would be compared mostly with itself.
    for day in np.flatnonzero(sizes > len(mjd) / 10):
        others = np.delete(levels, np.s_[starts[day] : starts[day] + sizes[day]])
        factors[day] = faint[day] / np.quantile(others, ranks[day] / (sizes[day] + 1))
    surprises = -np.log(np.where(factors > _LEAST_FACTOR, np.maximum(chances, 1e-300), 1))
    worst = len(starts) * np.exp(-surprises.max())
    if min(worst, gammaincc(len(starts), surprises.sum())) > _FALSE_ALARM:
        return ""
    days = [day for day in np.argsort(-surprises)[:3] if surprises[day] > 0]
    return listed(f"{factors[day]:.2g} times on MJD {int(mjd[starts[day]])}" for day in days)
