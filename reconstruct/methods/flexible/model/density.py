"""The flexible population and its roll-off, as functions of scores that are about unit normals.

    ln λ = g(x) − ½ Σ_j [(y_j − m_j(x) − Σ_{i<j} β_ji y_i) / τ_j]² + Σ_j tilt_j(y_j).

Multiplied out, that is linear in the frame's features. Z(x) is the share of the peak's Gaussian
that lies in band. A named form describes the bursts that peak there, so it has g − ln Z in place of
g. The prior keeps Z above about 10⁻³, which bounds the hidden population. The tilts are
bounded, so the tails stay Gaussian. So is the roll-off, or an optimiser would run away with it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, ndtr

from frbsim.instrument.eye import marking_weights
from frbsim.instrument.selection import Injections, RollOff, logit_slopes
from frbsim.spectrum import LN_SQRT_2PI, ln_normal_mass
from frbsim.support.arrays import Floats, Integers
from reconstruct.methods.flexible.model.frame import (
    HALF_BAND,
    KNOTS,
    TILTS,
    TREND_BUMPS,
    TREND_STEPS,
    UPPER,
    Frame,
)
from reconstruct.methods.flexible.model.spline import (
    EnergyShape,
    heavy_scores,
    ln_score_prior,
)

LOWER = np.tril_indices(3, -1)
# After g's own, the parameters are: for each y_j its mean, its slope on x̃ and ln τ; then β; the
# bumps in the peak's mean; the steps in ln σ's; the tilts;
# and the roll-off's q₅₀, k, κ and c, and the edges' a.
_MEAN, _TREND, _LN_SCALE, _BETA = (slice(3 * i, 3 * i + 3) for i in range(4))
_BUMPS = slice(12, 12 + TREND_BUMPS)
_STEPS = slice(_BUMPS.stop, _BUMPS.stop + TREND_STEPS)
_TILTS = slice(_STEPS.stop, _STEPS.stop + sum(TILTS))
_ROLL_OFF = slice(_TILTS.stop, _TILTS.stop + 5)
_PRIOR_MEAN = np.zeros(_ROLL_OFF.stop)
_PRIOR_MEAN[_LN_SCALE] = np.log([1.0, 0.5, 0.6])
_PRIOR_SD = np.ones(_ROLL_OFF.stop)
_PRIOR_SD[:12] = 1.8, 0.8, 1.0, 0.3, 0.4, 0.4, 0.7, 0.5, 0.7, 0.4, 0.4, 0.5
_PRIOR_SD[_TILTS] = 0.5
_PRIOR_SD[_BUMPS] = 0.2
_PRIOR_SD[_STEPS] = 0.3
_MONITORED_KNOTS = [12, 17, 22, 26]
_TYPICAL_SOFTNESS = 0.15
_ROLL_OFF_NAMES = tuple(RollOff.model_fields)
# The parts of a `Linear.table`.
_AT_KNOTS, _TILT_TABLES = slice(4 * KNOTS), slice(4 * KNOTS, -15)
_PRODUCTS, _LOGITS, _MARKINGS = slice(-15, -9), slice(-8, -5), slice(-5, None)
# At any fluence, the prior falls steeply once fewer bursts than this share peak in band.
_LN_LEAST_IN_BAND = math.log(1e-3)
_BOUND_STEEPNESS = 10
_SYMMETRIC = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])  # each product's place in UPPER
_HALF_ON_DIAGONAL = np.where(np.equal(*UPPER), 0.5, 1)


@dataclass(frozen=True)
class Parts:
    """m populations. `means` (m, 3, trends) multiplies the frame's trends to give m_j."""

    g: Floats
    means: Floats
    scales: Floats
    slopes: Floats  # (m, 3, 3), below the diagonal
    tilts: Floats
    roll_off: Floats  # ln q₅₀, k, κ, c, a


@dataclass(frozen=True)
class Linear:
    """`table` (m, rows) has the coefficients of the frame's features, S/N terms and markings.

    It leaves out the `ceiling`, which cancels from the catalogue's likelihood. `ln_extra` is the
    injections' ln L and the prior's bound on the hidden population. `pullback` takes a gradient in
    the table to one in the scores, and adds that of `ln_extra`.
    """

    table: Floats
    ceiling: Floats
    ln_extra: Floats
    pullback: Callable[[Floats], Floats]

    @property
    def unselected(self) -> Floats:
        """The table of a search that finds every burst."""
        table = self.table.copy()
        table[:, _LOGITS] = 30, 0, 0
        return table


@dataclass(frozen=True)
class Model:
    """`fitted` says which of y it describes. What `stated` gives of the roll-off is not fitted.

    Nor are the slopes of ln W on spectra that are never seen: those are `width_slopes`.
    """

    frame: Frame
    shape: EnergyShape
    fitted: tuple[bool, bool, bool]
    stated: dict[str, float]
    width_slopes: tuple[float, ...] = (0, 0)
    peak_follows_fluence: bool = True
    fits_edges: bool = False
    injections: Injections | None = None

    @cached_property
    def fixed(self) -> dict[str, float]:
        """Only injections can tell the ceiling."""
        return self.stated if self.injections else {"ceiling": 1.0} | self.stated

    @property
    def search_size(self) -> int:
        """How many of its last scores describe the survey, and not the source."""
        return int((self.free >= _ROLL_OFF.start).sum())

    @cached_property
    def free(self) -> Integers:
        """Which parameters after g's vary. The others stay at their priors' means."""
        fitted, free = np.array(self.fitted), np.ones(_ROLL_OFF.stop, dtype=bool)
        free[:9], free[_BETA] = np.tile(fitted, 3), fitted[LOWER[0]] & fitted[LOWER[1]]
        free[_BUMPS] = free[_TREND.start] = fitted[0] and self.peak_follows_fluence
        free[_STEPS] = fitted[1]
        free[_TILTS] = np.repeat(fitted, TILTS)
        free[_ROLL_OFF] = [*(name not in self.fixed for name in _ROLL_OFF_NAMES), self.fits_edges]
        return np.flatnonzero(free)

    @property
    def size(self) -> int:
        return self.shape.size + len(self.free)

    @cached_property
    def heavy(self) -> Integers:
        return np.flatnonzero(self.shape.heavy)

    def ln_prior(self, points: Floats) -> tuple[Floats, Floats]:
        """Up to a constant, and its gradient."""
        return ln_score_prior(points, self.heavy)

    def draw_prior(self, rng: np.random.Generator) -> Floats:
        point = rng.standard_normal(self.size)
        point[self.heavy] = heavy_scores(point[self.heavy])
        return point

    def monitored(self, points: Floats) -> Floats:
        """What must converge: what the results rest on, for one bend can stand in for the next."""
        parts, own = self.parts(points), points[:, : self.shape.size]
        scales = parts.scales[:, :1]
        shifts = self.fitted[0] * (parts.means[:, 0] @ self.frame.trends) / scales
        ln_cells = parts.g + (not self.shape.in_band) * ln_share_in_band(shifts, scales)[0]
        ln_cells += np.log(np.gradient(self.frame.knots))
        ln_counts = np.logaddexp.accumulate(ln_cells[:, ::-1], axis=1)[:, ::-1][:, _MONITORED_KNOTS]
        means = (parts.means @ self.frame.trends[:, _MONITORED_KNOTS[1::2]]).reshape(
            len(points), -1
        )
        plain = own[:, 1:][:, ~self.shape.heavy[1:]]
        every = np.hstack([np.diff(ln_counts), means, parts.scales, parts.roll_off, plain])
        return every[:, np.ptp(every, axis=0) > 0]

    def peak_scores(self) -> list[tuple[int, float]]:
        """Where the peak's mean, its slope on x̃ and its ln τ are in a point, and their sds."""
        places = [part.start for part in (_MEAN, _TREND, _LN_SCALE)]
        return [(self._score_of(i), _PRIOR_SD[i]) for i in places]

    def level_scores(self) -> dict[str, int]:
        """Where the spline's slope and each fitted coordinate's mean are in a point."""
        means = {
            name: self._score_of(_MEAN.start + j)
            for j, name in enumerate(("peak", "sigma", "width"))
            if self.fitted[j]
        }
        return {"slope": 0, **means}

    def _score_of(self, parameter: int) -> int:
        """Where a free parameter after g's is in a point."""
        return self.shape.size + int(np.searchsorted(self.free, parameter))

    def carried_from(self, other: "Model", point: Floats, own: Floats) -> Floats:
        """Another model's point in this one's parameters, with `own` for those of g."""
        scores = np.zeros(_ROLL_OFF.stop)
        scores[other.free] = point[other.shape.size :]
        return np.concatenate([own, scores[self.free]])

    def start(self, y: Floats, weights: Floats) -> Floats:
        """A point with the mean and sd of a weighted sample (3, n)."""
        mean = y @ weights / weights.sum()
        variance = (y - mean[:, None]) ** 2 @ weights / weights.sum()
        values = _PRIOR_MEAN.copy()
        values[_MEAN], values[_LN_SCALE] = mean, np.log(variance + 0.01) / 2
        scores = (values - _PRIOR_MEAN) / _PRIOR_SD
        return np.concatenate([np.zeros(self.shape.size), scores[self.free]])

    def parts(self, points: Floats) -> Parts:
        return self._parts(points)[0]

    def search_at(self, point: Floats) -> dict[str, Any]:
        """A population's settings that describe the survey, and not the source."""
        ln_half_snr, softness, index, ceiling, follows = (
            self.parts(point[None]).roll_off[0].tolist()
        )
        return {
            "detection": RollOff(
                snr=math.exp(ln_half_snr),
                softness=softness,
                bandwidth_index=index,
                ceiling=ceiling if ceiling < 1 else None,
            ),
            "edges_follow_threshold": follows if self.fits_edges else None,
        }

    def linear(self, points: Floats) -> Linear:
        parts, by_parts = self._parts(points)
        trends, count = self.frame.trends, len(points)
        inverse = (np.array(self.fitted) / parts.scales)[..., None]
        shifts, whitening = parts.means * inverse, (np.eye(3) - parts.slopes) * inverse
        at_knots = shifts @ trends
        ln_in_band, by_shift, by_ln_scale = ln_share_in_band(at_knots[:, 0], parts.scales[:, :1])
        shortfall = np.minimum(ln_in_band - _LN_LEAST_IN_BAND, 0)
        logits = logit_slopes(*parts.roll_off.T[:3])
        markings, by_follows = marking_weights(parts.roll_off[:, 4])
        ln_extra, ceiling = (
            -_BOUND_STEEPNESS / 2 * (shortfall**2).mean(axis=1),
            parts.roll_off[:, 3],
        )
        by_injected, by_ceiling = np.zeros_like(logits), np.zeros_like(ceiling)
        if self.injections:
            ln_injected, by_injected, by_ceiling = self.injections.ln_likelihood(logits, ceiling)
            ln_extra += ln_injected
        blocks = [
            parts.g - (at_knots**2).sum(axis=1) / 2 - self.shape.in_band * ln_in_band,
            (whitening.mT @ at_knots).reshape(count, -1),
            parts.tilts @ self.frame.tilt_tables,
            -(whitening.mT @ whitening)[:, UPPER[0], UPPER[1]] * _HALF_ON_DIAGONAL,
            np.ones((count, 1)),
            logits,
            markings,
        ]

        def pullback(by_table: Floats) -> Floats:
            by_knots = by_table[:, _AT_KNOTS].reshape(count, 4, KNOTS)
            by_logit = by_table[:, _LOGITS] + by_injected
            by_g, by_cross = by_knots[:, 0], by_knots[:, 1:] @ trends.T
            second = by_table[:, _PRODUCTS][:, _SYMMETRIC]
            by_hidden = self.shape.in_band * by_g + shortfall / KNOTS * _BOUND_STEEPNESS  # in −ln Z
            by_shifts = whitening @ by_cross - (at_knots * by_g[:, None]) @ trends.T
            by_shifts[:, 0] -= (by_shift * by_hidden) @ trends.T
            by_whitening = shifts @ by_cross.mT - whitening @ second
            by_ln_scales = -(by_shifts * shifts).sum(axis=2) - (by_whitening * whitening).sum(
                axis=2
            )
            by_ln_scales[:, 0] -= (by_ln_scale * by_hidden).sum(axis=1)
            by_roll_off = np.empty_like(parts.roll_off)
            by_roll_off[:, :3] = by_logit
            by_roll_off[:, 1] = (by_logit * logits).sum(axis=1)
            by_roll_off[:, :3] /= -parts.roll_off[:, 1:2]
            by_roll_off[:, 3] = by_ceiling
            by_roll_off[:, 4] = (by_table[:, _MARKINGS] * by_follows).sum(axis=1)
            return by_parts(
                Parts(
                    g=by_g,
                    means=by_shifts * inverse,
                    scales=by_ln_scales,
                    slopes=-by_whitening * inverse,
                    tilts=by_table[:, _TILT_TABLES] @ self.frame.tilt_tables.T,
                    roll_off=by_roll_off,
                )
            )

        return Linear(np.concatenate(blocks, axis=1), ceiling, ln_extra, pullback)

    def _parts(self, points: Floats) -> tuple[Parts, Callable[[Parts], Floats]]:
        """The parts, and the way back from a gradient in them (in ln τ for the scales)."""
        count, own = len(points), self.shape.size
        g, by_shape = self.shape(points[:, :own])
        values = np.zeros((count, _ROLL_OFF.stop))
        values[:, self.free] = points[:, own:]
        values = _PRIOR_MEAN + _PRIOR_SD * values
        means, slopes = np.zeros((count, 3, len(self.frame.trends))), np.zeros((count, 3, 3))
        means[..., 0], means[..., 1] = values[:, _MEAN], values[:, _TREND]
        means[:, 0, 2:-TREND_STEPS], means[:, 1, -TREND_STEPS:] = (
            values[:, _BUMPS],
            values[:, _STEPS],
        )
        slopes[:, LOWER[0], LOWER[1]] = values[:, _BETA] + (0, *self.width_slopes)
        roll_off, roll_off_slopes = self._roll_off(values[:, _ROLL_OFF])

        def pullback(by: Parts) -> Floats:
            blocks = [
                by.means[..., 0],
                by.means[..., 1],
                by.scales,
                by.slopes[:, LOWER[0], LOWER[1]],
                by.means[:, 0, 2:-TREND_STEPS],
                by.means[:, 1, -TREND_STEPS:],
                by.tilts @ self.frame.levelling,
                by.roll_off * roll_off_slopes,
            ]
            return np.hstack([by_shape(by.g), (np.hstack(blocks) * _PRIOR_SD)[:, self.free]])

        scales = np.exp(values[:, _LN_SCALE])
        return Parts(
            g, means, scales, slopes, values[:, _TILTS] @ self.frame.levelling, roll_off
        ), pullback

    def _roll_off(self, scores: Floats) -> tuple[Floats, Floats]:
        """q₅₀ within e² of the frame's, k from 0.04 to 0.55, κ, c and a from 0 to 1; and slopes."""
        level, soft = np.tanh(0.35 * scores[:, 0]), np.tanh(0.6 * scores[:, 1])
        softness, index = _TYPICAL_SOFTNESS * np.exp(1.3 * soft), expit(1.2 * scores[:, 2] - 0.4)
        shares = scores[:, 3:].T
        values = np.array([self.frame.ln_half_snr + 2 * level, softness, index, *ndtr(shares)])
        slopes = [0.7 * (1 - level**2), 0.78 * softness * (1 - soft**2), 1.2 * index * (1 - index)]
        slopes += list(np.exp(-(shares**2) / 2 - LN_SQRT_2PI))
        for name, value in self.fixed.items():
            values[_ROLL_OFF_NAMES.index(name)] = math.log(value) if name == "snr" else value
        return values.T, np.array(slopes).T


def ln_share_in_band(shift: Floats, scale: Floats) -> tuple[Floats, Floats, Floats]:
    """ln Z for a mean of `shift` × `scale`, and its derivatives in `shift` and ln `scale`."""
    half = HALF_BAND / scale
    ln_share = ln_normal_mass(-half - shift, half - shift)
    low, high = (np.exp(-((x - shift) ** 2) / 2 - LN_SQRT_2PI - ln_share) for x in (-half, half))
    return ln_share, low - high, -half * (low + high)
