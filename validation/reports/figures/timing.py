"""Each session's rate against time, and the waiting times against two fits."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from reconstruct.analyses.rates import poisson_interval
from reconstruct.methods.registry import FLEXIBLE, NAIVE
from validation.reports.figures.style import COLUMN_WIDTH_INCHES, PAGE_WIDTH_INCHES, Plate


def session_plates(
    sessions: pd.DataFrame, above: str = "", borders_mjd: tuple[float, ...] = ()
) -> Iterator[Plate]:
    """`above` is the energy that corrected rates are above. `borders_mjd` divide any epochs."""
    if sessions.empty:
        return
    figure = Figure(figsize=(PAGE_WIDTH_INCHES, 3.0), layout="constrained")
    axes = figure.subplots()
    origin = 10 * np.floor(sessions["start_mjd"].min() / 10)
    days = (sessions["start_mjd"] + sessions["hours"] / 48 - origin).to_numpy()
    counts, hours = sessions["count"].to_numpy(dtype=float), sessions["hours"].to_numpy()
    seen = counts > 0
    if "rate_per_hour" in sessions:
        rate, low, high = (sessions[f"rate_per_hour{x}"].to_numpy() for x in ("", "_q05", "_q95"))
        axes.plot(
            days[seen], (counts / hours)[seen], "x", ms=3, color=NAIVE.colour, label="observed"
        )
        colour, label = FLEXIBLE.colour, f"corrected, above {above}"
        meaning = f"rate of bursts above {above} that peak in band, corrected for completeness"
    else:
        rate, (low, high) = counts / hours, poisson_interval(counts) / hours
        colour, label, meaning = NAIVE.colour, "observed", "rate of detections"
    errors = np.abs([rate - low, high - rate])[:, seen]
    axes.errorbar(
        days[seen], rate[seen], errors, fmt="o", ms=2.5, lw=0.7, color=colour, label=label
    )
    if not seen.all():
        axes.plot(
            days[~seen], high[~seen], "v", ms=3.5, mfc="none", color=colour, label="upper limit"
        )
    for border in borders_mjd:
        axes.axvline(border - origin, color="0.4", linestyle=":", linewidth=0.8)
    axes.set(yscale="log", xlabel=f"MJD − {origin:.0f}", ylabel="Rate (h$^{-1}$)")
    figure.legend(loc="outside upper center", ncols=3)
    caption = (
        f"Each session's {meaning}, with its 90% interval. A session with no burst has a 95% "
        "upper limit. The intervals take bursts to come at random within a session, so they are "
        f"too narrow if bursts cluster.{' Dotted lines divide the epochs.' * bool(borders_mjd)}"
    )
    yield Plate("session_rates", "The rate against time", caption, figure)


def wait_plates(counts: pd.DataFrame) -> Iterator[Plate]:
    if counts.empty:
        return
    figure = Figure(figsize=(COLUMN_WIDTH_INCHES, 2.9), layout="constrained")
    axes = figure.subplots()
    borders = np.append(counts["from_s"], counts["to_s"].iloc[-1])
    axes.stairs(
        counts["observed"], borders, fill=True, color=NAIVE.colour, alpha=0.6, label="observed"
    )
    centres = np.sqrt(counts["from_s"] * counts["to_s"])
    axes.plot(centres, counts["weibull"], color="black", label="Weibull")
    axes.plot(centres, counts["poisson"], color="0.4", linestyle="--", label="Poisson")
    axes.set(xscale="log", xlabel="Waiting time (s)", ylabel="Waits in the bin")
    figure.legend(loc="outside upper center", ncols=3)
    caption = (
        "The waits between bursts of one session, and the numbers that the Weibull fit and a "
        "steady Poisson rate expect in these sessions. Both curves allow for the long waits that "
        "a session is too short to hold."
    )
    yield Plate("waiting_times", "The waiting times", caption, figure)
