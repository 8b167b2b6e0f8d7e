"""Waiting times, Δt_i = t_i − t_{i−1}, never across a gap between observations.

With a log, a gap is a change of session. Without one, a gap is an interval that is longer than an
hour, or longer than a minute and 20 times the mean of the 20 intervals around it. At a steady
Poisson rate the second happens once in 2²⁰ intervals.
"""

import numpy as np
import pandas as pd

from frbsim.support.arrays import Floats, Mask
from frbsim.support.notices import detail, warn
from frbsim.tables.units import SECONDS_PER_DAY
from reconstruct.methods.reconstruction import Reconstruction

GAP_RULE = (
    "An interval counts as a gap between observations if it is longer than an hour, or longer "
    "than a minute and 20 times the mean of the 20 intervals around it."
)
MEASURED, FIRST = "measured", "first of its observation"
SAME_TIME, NO_TIME = "same time as the burst before", "no arrival time"
_ALWAYS_A_GAP_S = 3600
_NEVER_A_GAP_S = 60
_NEIGHBOURS = 20
_TIMES_THE_MEAN = 20


def intervals(catalogue: pd.DataFrame) -> pd.DataFrame:
    """A row for each row of `catalogue`. A discarded burst still happened, so it counts."""
    mjd = np.full(len(catalogue), np.nan)
    if "mjd" in catalogue:
        mjd = catalogue["mjd"].to_numpy(dtype=float)
    order = np.argsort(mjd, kind="stable")
    order = order[np.isfinite(mjd[order])]
    elapsed_s = np.diff(mjd[order], prepend=-np.inf) * SECONDS_PER_DAY
    gap = _is_gap(elapsed_s)
    if _is_logged(catalogue):
        gap = np.diff(catalogue["session"].to_numpy(dtype=float)[order], prepend=np.nan) != 0

    observation, waiting_s = np.full((2, len(mjd)), np.nan)
    status = np.full(len(mjd), NO_TIME, dtype=object)
    observation[order] = np.cumsum(gap)
    waiting_s[order] = np.where(gap | (elapsed_s == 0), np.nan, elapsed_s)
    status[order] = np.select([gap, elapsed_s == 0], [FIRST, SAME_TIME], MEASURED)
    rows = pd.DataFrame({"id": catalogue["id"].to_numpy(), "mjd": mjd})
    return rows.assign(observation=observation, waiting_time_s=waiting_s, status=status)


def waiting_times(
    reconstruction: Reconstruction, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    table = intervals(reconstruction.catalogue)
    counts = table["status"].value_counts()
    if counts.get(NO_TIME, 0) == len(table):
        detail("no-waiting-times", "There are no waiting times, because no burst has an MJD.")
        return {}
    if counts.get(NO_TIME, 0):
        warn(
            "untimed-bursts",
            f"{counts[NO_TIME]} of {len(table)} bursts have no MJD. A waiting time that spans one "
            "of them is too long.",
        )
    if counts.get(SAME_TIME, 0):
        warn(
            "equal-times",
            f"{counts[SAME_TIME]} of {len(table)} bursts have the same MJD as the burst before, "
            "and so no waiting time. If the MJDs are rounded, the shortest waiting times are lost.",
        )
    text = (
        f"There are {counts.get(MEASURED, 0)} waiting times; the first burst of each observation "
        f"({counts[FIRST]} in all) has none."
    )
    text += "" if _is_logged(reconstruction.catalogue) else f" {GAP_RULE}"
    detail("waiting-times", text)
    return {"waiting_times": table}


def _is_logged(catalogue: pd.DataFrame) -> bool:
    return "session" in catalogue and bool(catalogue["session"].notna().any())


def _is_gap(elapsed_s: Floats) -> Mask:
    long = elapsed_s > _ALWAYS_A_GAP_S
    others = pd.Series(np.where(long, np.nan, elapsed_s))
    window = others.rolling(_NEIGHBOURS + 1, center=True, min_periods=_NEIGHBOURS // 2 + 1)
    mean_s = ((window.sum() - others) / (window.count() - 1)).to_numpy()
    return long | ((elapsed_s > _NEVER_A_GAP_S) & (elapsed_s > _TIMES_THE_MEAN * mean_s))
