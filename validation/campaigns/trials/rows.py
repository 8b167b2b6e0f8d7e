"""A method's answers set beside the truth: the rows of trials.csv."""

from typing import Any

import numpy as np

from frbsim.support.arrays import Floats
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.methods.interface import Result
from reconstruct.results import (
    BURST_LEVELS,
    QUANTILES,
    BurstEstimates,
    Estimate,
    Support,
    quantity_of,
)
from validation.campaigns.ranks import rank_of

BURST_ENERGY = "burst_energy"
LOWER_BOUND = "least_"  # before the name of the quantity that it bounds, whose truth it has
DISAGREE = "surveys_disagree"
INTERVALS = {68: ("q16", "q84"), 90: ("q05", "q95"), 95: ("q025", "q975")}
# A row pools `count` cases: one, except for `burst_energy`.
ROW_NUMBERS = (
    *("truth", "estimate", *QUANTILES, "rank", "ratio", "count", "rms_error"),
    *(f"covered{level}" for level in INTERVALS),
    *("converged", "discarded"),
)


def score_result(
    result: Result,
    truths: dict[str, float],
    rng: np.random.Generator,
    chipped_fluences: Floats | None = None,
    *,
    keep_all: bool = False,
) -> list[dict[str, Any]]:
    """A row for each quantity with a truth, each yes or no, and with `keep_all` each other.

    `chipped_fluences` is NaN for bursts in band.
    """
    truths = truths | {LOWER_BOUND + name: x for name, x in truths.items()}
    rows = [
        score_estimate(name, estimate, truths.get(name, np.nan), rng)
        for name, estimate in result.quantities.items()
        if name in truths or keep_all or quantity_of(name).support is Support.YES_OR_NO
    ]
    if (
        FLUENCE in result.bursts
        and chipped_fluences is not None
        and np.isfinite(chipped_fluences).any()
    ):
        rows.append(_score_bursts(result.bursts[FLUENCE], chipped_fluences, rng))
    return rows


def score_estimate(
    name: str, estimate: Estimate, truth: float, rng: np.random.Generator
) -> dict[str, Any]:
    row: dict[str, Any] = {"quantity": name, "truth": truth, "estimate": estimate.value, "count": 1}
    if np.isnan(truth):
        return row | estimate.quantiles()
    row |= {
        "rms_error": abs(estimate.value - truth),
        "ratio": estimate.value / truth if truth else None,
    }
    if estimate.draws is not None:
        row |= estimate.quantiles()
        row["rank"] = rank_of(truth, estimate.draws, rng)
        row |= {
            f"covered{k}": float(row[low] <= truth <= row[high])
            for k, (low, high) in INTERVALS.items()
        }
    return row


def _score_bursts(
    estimates: BurstEstimates, fluences: Floats, rng: np.random.Generator
) -> dict[str, Any]:
    """Errors in dex, pooled over the chipped bursts, so the truth is 0."""
    chipped = np.flatnonzero(np.isfinite(fluences))
    true = fluences[chipped]
    errors = np.log10(estimates.values[chipped] / true)
    row: dict[str, Any] = {"quantity": BURST_ENERGY, "truth": 0.0, "count": len(true)}
    row |= {"estimate": errors.mean(), "rms_error": np.sqrt(np.mean(errors**2))}
    row["ratio"] = 10 ** np.median(errors)
    if estimates.quantiles is not None:
        for level, ends in INTERVALS.items():
            low, high = (estimates.quantile(QUANTILES[end])[chipped] for end in ends)
            row[f"covered{level}"] = np.mean((low <= true) & (true <= high))
        # Bursts of one trial are not independent, so one picked at random gives the rank.
        one = rng.choice(chipped)
        row["rank"] = np.interp(
            np.log(fluences[one]), np.log(estimates.quantiles[one]), BURST_LEVELS, 0, 1
        )
    return row
