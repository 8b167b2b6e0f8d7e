"""How many hours a goal needs, read from a campaign that sweeps `hours`."""

import numpy as np
import pandas as pd

from frbsim.support.arrays import Floats
from reconstruct.methods.own import SLOPES
from reconstruct.results import quantity_of

SLOPE_GOAL = 0.1  # half the width of its 90% interval
YES_GOAL = 0.9  # the share of trials that answer yes
# With fewer, the trials that gave a slope at all are the lucky ones.
_LEAST_ANSWERED = 0.8
_COLUMNS = ["series", "method", "quantity", "goal", "hours", "side"]


def hours_needed(summary: pd.DataFrame) -> pd.DataFrame:
    """A row for each slope and each yes-or-no question, of each series and method.

    `side` is empty where `hours` is interpolated. It is "fewer" if the goal is met from the fewest
    hours that gave an answer, and "more" if it is not met at the most; `hours` is then that end.
    """
    if "hours" not in summary:
        return pd.DataFrame(columns=_COLUMNS)
    timed = summary.dropna(subset="hours")
    planned = (timed["trials"] + timed["failed"]).max()
    found = []
    for key, rows in timed.sort_values("hours").groupby(_COLUMNS[:3], sort=False):
        answered = (rows["trials"] / planned).to_numpy()
        if rows["share_yes"].notna().any():
            goal, shortfall = YES_GOAL, YES_GOAL - rows["share_yes"].to_numpy() * answered
        elif quantity_of(key[2]).name in SLOPES and rows["width90"].notna().any():
            with np.errstate(divide="ignore"):
                goal, shortfall = SLOPE_GOAL, np.log(rows["width90"].to_numpy() / 2 / SLOPE_GOAL)
            shortfall = np.where(answered >= _LEAST_ANSWERED, shortfall, np.inf)
        else:
            continue
        found.append((*key, goal, *_crossing(rows["hours"].to_numpy(), shortfall)))
    return pd.DataFrame(found, columns=_COLUMNS)


def _crossing(hours: Floats, shortfall: Floats) -> tuple[float, str]:
    """Where the shortfall last falls to 0, along a straight line in ln(hours)."""
    unmet = np.flatnonzero(~(shortfall <= 0))
    after = unmet[-1] + 1 if len(unmet) else 0
    if after == len(hours):
        return float(hours[-1]), "more"
    pair = [after, after - 1]
    if not after or not np.isfinite(shortfall[pair]).all():
        return float(hours[after]), "fewer"
    return float(np.exp(np.interp(0, shortfall[pair], np.log(hours[pair])))), ""
