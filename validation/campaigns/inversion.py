"""Carry a real estimate across the line that injected truths and recovered estimates follow.

On the quantity's own scale, least squares gives  estimate = α + β · truth + residual. Then

    calibrated value = (real estimate − α) / β,
    its quantile at p = that − (the residuals' quantile at 1 − p) / β.

β is the share of the answer that comes from the data; the rest is the prior's. No draws are
needed, so any estimator is served. The residuals are scaled by their leverages, which allows for
the error of the line itself.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from frbsim.support.arrays import Floats
from reconstruct.results import QUANTILES, Support, quantity_of
from validation.campaigns.scores import MOST_MISSING, share_columns
from validation.campaigns.trials.rows import INTERVALS

LEAST_BETA = 0.3
_CLEAR = 2  # standard errors
FEWEST_TRIALS = 6
TOO_FEW = "there are too few trials"

Transform = Callable[..., Floats]


def scale_of(name: str) -> tuple[Transform, Transform]:
    """There and back, so that a straight line never leaves the values that it can take."""
    quantity = quantity_of(name)
    if quantity.counts_bursts:  # which may be 0
        return (lambda x: np.log(x + 0.5)), (lambda x: np.maximum(np.exp(x) - 0.5, 0))
    scales: dict[Support, tuple[Transform, Transform]] = {
        Support.AMOUNT: (np.log, np.exp),
        Support.POSITIVE: (np.log, np.exp),
        Support.CORRELATION: (np.arctanh, np.tanh),
        Support.FRACTION: (np.asarray, lambda x: np.clip(x, 0, 1)),
    }
    return scales.get(quantity.support, (np.asarray, np.asarray))


@dataclass(frozen=True)
class Line:
    """`residuals` are scaled to what they would be about the true line."""

    alpha: float
    beta: float
    truths: Floats
    residuals: Floats

    @classmethod
    def through(cls, truths: Floats, estimates: Floats) -> Self:
        offsets = truths - truths.mean()
        beta = offsets @ estimates / (offsets @ offsets)
        alpha = estimates.mean() - beta * truths.mean()
        residuals = (estimates - alpha - beta * truths) / np.sqrt(1 - _leverage(truths, truths))
        return cls(float(alpha), float(beta), truths, residuals)

    @property
    def beta_error(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2) / self.truths.var() / len(self.truths)))

    def inverted(self, estimate: Floats | float, level: float | None = None) -> Floats:
        """The calibrated value, or its quantile at `level`: NaN if too few trials reach that."""
        value = np.asarray((estimate - self.alpha) / self.beta)
        if level is None:
            return value
        if (len(self.truths) + 1) * min(level, 1 - level) < 1 - 1e-9:
            return value * np.nan
        residual = np.quantile(self.residuals, 1 - level, method="weibull")
        return value - residual * np.sqrt(1 + _leverage(value, self.truths)) / self.beta


def _leverage(x: Floats, truths: Floats) -> Floats:
    return (1 + (x - truths.mean()) ** 2 / truths.var()) / len(truths)


def invert(
    name: str, real: float, rows: pd.DataFrame, trials: int
) -> tuple[dict[str, float], dict[str, object]]:
    """The calibrated estimate and quantiles, and what the trials measured, from their `rows`.

    The line of the answer goes through every trial. Its coverage is measured on one trial in
    three, with a line through the other two. If there is no answer, `reason` says why.
    """
    there, back = scale_of(name)
    values = dict.fromkeys(["estimate", *QUANTILES], np.nan)
    with np.errstate(all="ignore"):
        x, y = (there(rows[column].to_numpy(dtype=float)) for column in ("truth", "estimate"))
        known = np.isfinite(x + y)
        x, y, held_out = x[known], y[known], rows["trial"].to_numpy()[known] % 3 == 2
        measured: dict[str, object] = {
            "setting_trials": int((~held_out).sum()),
            "held_out_trials": int(held_out.sum()),
            "missing_trials": trials - len(x),
            **dict.fromkeys(["alpha", "beta", "beta_mcse"], np.nan),
        }
        setting, reason = None, TOO_FEW
        if trials - len(x) > MOST_MISSING * trials:
            reason = f"{trials - len(x)} of {trials} trials gave no usable value"
        elif len(x) >= FEWEST_TRIALS:
            line = Line.through(x, y)
            measured |= {"alpha": line.alpha, "beta": line.beta, "beta_mcse": line.beta_error}
            reason = "" if np.isfinite(there(real)) else "the estimate is at the end of its range"
            if not line.beta >= max(LEAST_BETA, _CLEAR * line.beta_error):
                reason = (
                    "its estimates hardly follow the injected truths "
                    f"(β = {line.beta:.2f} ± {line.beta_error:.2f})"
                )
        if not reason:
            levels = {"estimate": None, **QUANTILES}
            values = {k: float(back(line.inverted(there(real), p))) for k, p in levels.items()}
            setting = Line.through(x[~held_out], y[~held_out]) if held_out.any() else None
        for level, ends in INTERVALS.items():
            coverage = np.nan
            if setting:
                low, high = (setting.inverted(y[held_out], QUANTILES[end]) for end in ends)
                held = (low <= x[held_out]) & (x[held_out] <= high)
                coverage = np.nan if np.isnan(low).any() else held.mean()
            measured[f"raw_coverage{level}"] = rows[f"covered{level}"].mean()
            measured |= share_columns(f"coverage{level}", coverage, held_out.sum())
    return values, measured | {"reason": reason}
