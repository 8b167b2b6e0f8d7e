"""Each day's sensitivity, from how faint its bursts go.

Pooled, days of unequal sensitivity bend one power law into two. Let x be the log of a burst's S/N
at the nominal threshold. On a day whose search finds half of the bursts at x = δ,

    p(x | δ, β) ∝ f(x) e^(βx) P((x − δ) / k),      β ~ Normal(0, s),

where P is the logistic function. At even odds δ is the usual μ, or else Normal(μ, τ).
β lets the source be brighter on some days, so that only a lack of faint bursts raises δ. The smooth
f, and k, μ, τ and s, maximise the likelihood with every δ and β integrated out. Each day then gets
its posterior mean δ, which with few bursts stays near μ. For a power law that mean is all that the
slope's likelihood needs of δ.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import minimize
from scipy.special import expit, log_softmax

from frbsim.support.arrays import Floats, Integers
from frbsim.support.notices import UNEQUAL_DAYS, warn

_NIGHT_DAYS = 0.25  # a gap this long parts two days
_FEWEST_BURSTS = 20
_STEP = 0.04  # of the grids of x and δ
# In steps from the level of the faintest twentieth of the bursts.
_FAINTEST, _BRIGHTEST, _FIRST_HALF, _LAST_HALF = -70, 250, -45, 70
_BENDS, _BEND_SD = (0.2, 0.5, 0.8), 0.7  # shares of the bursts at which f may bend
_STRAY_SHARE, _STRAY_SOFTNESS = 0.003, 0.3  # so that one misread row does not set a day's limit
_SOFTNESS, _SCATTER = (_STEP / 3, 0.25), (0.6 * _STEP, 1.2)  # the ranges of k and τ
_TILTS, _TILT_SD = np.linspace(-1.8, 1.8, 13), (0.1, 1.0)  # the grid of β, and the range of s
_DECISIVE = 5.0  # in ln L: about 3σ for the one further parameter, τ
_LEAST_SCATTER = 0.1  # of δ over the bursts; less than this only softens the roll-off
# A source that changes more than this, as by a second peak in energy, is no longer one tilted f,
# and δ would take up the misfit. Arecibo's and Nançay's samples have 0.4, and FAST's of 2019 has 1.
_MOST_TILT_SD = 0.7
_SOURCE_CHANGES = (
    "The bursts' energies differ so much from day to day that a change of sensitivity cannot be "
    "told from a change of the source. So all days have one threshold, and the energy function is "
    "their sum. If the sensitivity varied, give each session's threshold in a --log. To compare "
    "the times, give --epochs."
)


def day_of(mjd: Floats) -> Integers:
    """Days are counted from 0, in order of time."""
    times = np.unique(mjd)
    return np.searchsorted(times[np.diff(times, prepend=-np.inf) > _NIGHT_DAYS], mjd, "right") - 1


def day_offsets(day: Integers, levels: list[Floats]) -> tuple[Floats, Floats] | None:
    """Each day's δ less the median burst's, and its sd. None unless the days clearly differ.

    `levels` are rival measures of x. The one in which the cut is sharpest is the search's own.
    A burst whose x is NaN says nothing.
    """
    if np.isfinite(levels[0]).sum() < _FEWEST_BURSTS or not np.ptp(day):
        return None
    tables = [_Days.of(day, x) for x in levels]
    start = np.array([math.log(0.1), 0, math.log(0.3), math.log(0.2), -1, *np.zeros(len(_BENDS))])
    fits = [(x, *x.fitted(start, _SCATTER)) for x in tables]
    days, point, height = min(fits, key=lambda x: x[1][0])
    weights = days.posteriors(point)[0]
    means = weights @ days.halves
    if means[day].std() < _LEAST_SCATTER:
        return None
    if height - max(days.fitted(x, (_SCATTER[0],) * 2)[1] for x in (start, point)) < _DECISIVE:
        return None
    if math.exp(point[3]) > _MOST_TILT_SD:
        warn(UNEQUAL_DAYS, _SOURCE_CHANGES)
        return None
    variances = (weights * (days.halves - means[:, None]) ** 2).sum(axis=1)
    return means - np.median(means[day]), np.sqrt(variances)


@dataclass(frozen=True)
class _Days:
    """`counts` (days, x) and the `basis` of ln f. A point is ln k, μ, ln τ, ln s, f's."""

    counts: Floats
    basis: Floats
    halves: Floats

    @classmethod
    def of(cls, day: Integers, levels: Floats) -> "_Days":
        days, day, levels = day.max() + 1, day[np.isfinite(levels)], levels[np.isfinite(levels)]
        steps = np.round((levels - np.quantile(levels, 0.05)) / _STEP).clip(_FAINTEST, _BRIGHTEST)
        x = _STEP * np.arange(_FAINTEST, max(steps.max() + 20, _LAST_HALF))
        counts = np.zeros((days, len(x)))
        np.add.at(counts, (day, steps.astype(int) - _FAINTEST), 1)
        bends = (0.3 * np.logaddexp(0, (x - _STEP * at) / 0.3) for at in np.quantile(steps, _BENDS))
        return cls(counts, np.array([x, *bends]), _STEP * np.arange(_FIRST_HALF, _LAST_HALF))

    def posteriors(self, point: Floats) -> tuple[Floats, float]:
        """Each day's weights on the grid of δ, and the table's ln L."""
        x, (softness, scatter, tilt_sd) = self.basis[0], np.exp(point[[0, 2, 3]])
        # Both grids have one step, so P is needed only once for each value of x − δ.
        excess = x[0] - self.halves[-1] + _STEP * np.arange(len(x) + len(self.halves) - 1)
        found = expit(excess / softness) + _STRAY_SHARE * expit(excess / _STRAY_SOFTNESS)
        found, ln_found = (
            sliding_window_view(v, len(self.halves))[:, ::-1].copy() for v in (found, np.log(found))
        )
        ln_density = point[4:] @ self.basis + np.outer(_TILTS, 3 * np.tanh(x / 3))
        ln_density -= ln_density.max()
        ln_joint = (self.counts @ ln_density.T)[..., None] + (self.counts @ ln_found)[:, None]
        ln_joint -= np.multiply.outer(self.counts.sum(axis=1), np.log(np.exp(ln_density) @ found))
        usual, odd = (_ln_normal(self.halves - point[1], sd) for sd in (_SCATTER[0], scatter))
        ln_joint += np.add.outer(_ln_normal(_TILTS, tilt_sd), np.logaddexp(usual, odd))
        highest = ln_joint.max(axis=(1, 2), keepdims=True)
        weights = np.exp(np.maximum(ln_joint - highest, -50)).sum(axis=1)
        sums = weights.sum(axis=1, keepdims=True)
        return weights / sums, float(highest.sum() + np.log(sums).sum())

    def fitted(self, start: Floats, scatters: tuple[float, float]) -> tuple[Floats, float]:
        """The best point with τ in this range, and its ln L."""

        def cost(point: Floats) -> float:
            return (point[5:] ** 2).sum() / (2 * _BEND_SD**2) - self.posteriors(point)[1]

        of_search = [np.log(_SOFTNESS), self.halves[[0, -1]], *np.log([scatters, _TILT_SD])]
        bounds = np.vstack([*of_search, (-3, 2), *[(-4, 4)] * len(_BENDS)])
        start = start.clip(*bounds.T)
        best = minimize(cost, start, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-6})
        return best.x, -float(best.fun)


def _ln_normal(offsets: Floats, sd: float) -> Floats:
    """Weights on a grid, which sum to 1."""
    return log_softmax(-((offsets / sd) ** 2) / 2)
