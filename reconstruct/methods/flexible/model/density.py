"""The flexible population and its roll-off, as functions of scores that are about unit normals.

    ln λ = g(x) − ½ Σ_j [(y_j − m_j(x) − Σ_{i<j} β_ji y_i) / τ_j]² + Σ_j tilt_j(y_j).

Multiplied out, that is linear in the frame's features (coefficients.py). The prior keeps the share
of bursts that peak in band above about 10⁻³, which bounds the hidden population. The tilts are
bounded, so the tails stay Gaussian. So is the roll-off, or an optimiser would run away with it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from frbsim.instrument.eye import marking_weights
from frbsim.instrument.selection import Injections, RollOff, logit_slopes
from frbsim.support.arrays import Floats, Integers
from reconstruct.methods.flexible.compiling import compiled
from reconstruct.methods.flexible.model.coefficients import carry_back, multiply_out
from reconstruct.methods.flexible.model.frame import (
    KNOTS,
    TILTS,
    TREND_BUMPS,
    TREND_STEPS,
    Frame,
)
from reconstruct.methods.flexible.model.spline import (
    Spline,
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
_PRIOR_SD[:12] = 1.8, 0.5, 1.0, 0.3, 0.4, 0.4, 0.7, 0.5, 0.7, 0.07, 0.4, 0.5
# ln σ's slope on ν_p is 0.133 for one fractional bandwidth. A wider prior would let a few broad
# bursts pass for the wings of enormous ones that peak far beyond the band.
_PRIOR_MEAN[_BETA.start] = 0.1
_PRIOR_SD[_TILTS] = 0.5
_PRIOR_SD[_BUMPS] = 0.2
_PRIOR_SD[_STEPS] = 0.3
_MONITORED_KNOTS = [12, 17, 22, 26]
# Noise of 1 in an S/N of 7 gives k = 0.085. A prior that favours a softer roll-off lets it stand in
# for a turnover of the energy function, which then comes out too steep.
_SHARPEST, _LN_SOFTNESS_RANGE, _SOFTNESS_LOGIT = 0.04, math.log(0.55 / 0.04), -0.9
_ROLL_OFF_NAMES = tuple(RollOff.model_fields)
# The parts of a `Linear.table`.
_TILT_TABLES, _OWN_WEIGHT = slice(4 * KNOTS, -15), -9
_LOGITS, _MARKINGS = slice(-8, -5), slice(-5, None)


@dataclass(frozen=True)
class Parameters:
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
    shape: Spline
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
        parts = self.parts(points)
        scales = parts.scales[:, :1]
        shifts = self.fitted[0] * (parts.means[:, 0] @ self.frame.trends) / scales
        ln_cells = parts.g + self.frame.ln_share_in_band(shifts, scales)
        ln_cells += np.log(np.gradient(self.frame.knots))
        ln_counts = np.logaddexp.accumulate(ln_cells[:, ::-1], axis=1)[:, ::-1][:, _MONITORED_KNOTS]
        means = (parts.means @ self.frame.trends[:, _MONITORED_KNOTS[1::2]]).reshape(
            len(points), -1
        )
        every = np.hstack([np.diff(ln_counts), means, parts.scales, parts.roll_off])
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

    def carried_from(self, other: "Model", point: Floats) -> Floats:
        """Another model's point in this one's parameters."""
        scores = np.zeros(_ROLL_OFF.stop)
        scores[other.free] = point[other.shape.size :]
        return np.concatenate([point[: other.shape.size], scores[self.free]])

    def start(self, y: Floats, weights: Floats) -> Floats:
        """A point with the mean and sd of a weighted sample (3, n)."""
        mean = y @ weights / weights.sum()
        variance = (y - mean[:, None]) ** 2 @ weights / weights.sum()
        values = _PRIOR_MEAN.copy()
        values[_MEAN], values[_LN_SCALE] = mean, np.log(variance + 0.01) / 2
        scores = (values - _PRIOR_MEAN) / _PRIOR_SD
        return np.concatenate([np.zeros(self.shape.size), scores[self.free]])

    def parts(self, points: Floats) -> Parameters:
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
        (parts, by_parts), frame = self._parts(points), self.frame
        means, inverse = parts.means @ frame.trends, np.divide(self.fitted, parts.scales)
        table = np.empty((len(points), 4 * KNOTS + frame.tilt_tables.shape[1] - _TILT_TABLES.stop))
        half_band, ceiling = frame.half_band / parts.scales[:, 0], parts.roll_off[:, 3]
        ln_extra, hidden = multiply_out(parts.g, means, inverse, parts.slopes, half_band, table)
        table[:, _TILT_TABLES], table[:, _OWN_WEIGHT] = parts.tilts @ frame.tilt_tables, 1
        table[:, _LOGITS] = logits = logit_slopes(*parts.roll_off.T[:3])
        table[:, _MARKINGS], by_follows = marking_weights(parts.roll_off[:, 4])
        by_injected, by_ceiling = np.zeros_like(logits), np.zeros_like(ceiling)
        if self.injections:
            ln_injected, by_injected, by_ceiling = self.injections.ln_likelihood(logits, ceiling)
            ln_extra += ln_injected

        def pullback(by_table: Floats) -> Floats:
            by_means, by_ln_scales, by_slopes = carry_back(
                np.ascontiguousarray(by_table), means, inverse, parts.slopes, hidden
            )
            by_roll_off = np.empty_like(parts.roll_off)
            by_roll_off[:, :3] = by_logit = by_table[:, _LOGITS] + by_injected
            by_roll_off[:, 1] = np.vecdot(by_logit, logits)
            by_roll_off[:, :3] /= -parts.roll_off[:, 1:2]
            by_roll_off[:, 3] = by_ceiling
            by_roll_off[:, 4] = np.vecdot(by_table[:, _MARKINGS], by_follows)
            return by_parts(
                Parameters(
                    g=by_table[:, :KNOTS],
                    means=by_means @ frame.trends.T,
                    scales=by_ln_scales,
                    slopes=by_slopes,
                    tilts=by_table[:, _TILT_TABLES] @ frame.tilt_tables.T,
                    roll_off=by_roll_off,
                )
            )

        return Linear(table, ceiling, ln_extra, pullback)

    def _parts(self, points: Floats) -> tuple[Parameters, Callable[[Parameters], Floats]]:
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

        def pullback(by: Parameters) -> Floats:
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
            by_values = np.concatenate(blocks, axis=1) * _PRIOR_SD
            return np.concatenate([by_shape(by.g), by_values.take(self.free, 1)], axis=1)

        scales = np.exp(values[:, _LN_SCALE])
        return Parameters(
            g, means, scales, slopes, values[:, _TILTS] @ self.frame.levelling, roll_off
        ), pullback

    def _roll_off(self, scores: Floats) -> tuple[Floats, Floats]:
        values, slopes = _bounded_roll_off(scores, self.frame.ln_half_snr)
        for name, value in self.fixed.items():
            values[:, _ROLL_OFF_NAMES.index(name)] = math.log(value) if name == "snr" else value
        return values, slopes


@compiled
def _bounded_roll_off(scores: Floats, ln_half_snr: float) -> tuple[Floats, Floats]:
    """q₅₀ within e² of the frame's, k from 0.04 to 0.55, κ, c and a from 0 to 1; and slopes."""
    values, slopes = np.empty(scores.shape), np.empty(scores.shape)
    for m in range(len(scores)):
        level = math.tanh(0.35 * scores[m, 0])
        soft = 1 / (1 + math.exp(-_SOFTNESS_LOGIT - 0.8 * scores[m, 1]))
        softness = _SHARPEST * math.exp(_LN_SOFTNESS_RANGE * soft)
        index = 1 / (1 + math.exp(0.4 - 1.2 * scores[m, 2]))
        values[m, 0], slopes[m, 0] = ln_half_snr + 2 * level, 0.7 * (1 - level**2)
        values[m, 1] = softness
        slopes[m, 1] = 0.8 * _LN_SOFTNESS_RANGE * softness * soft * (1 - soft)
        values[m, 2], slopes[m, 2] = index, 1.2 * index * (1 - index)
        for k in (3, 4):
            values[m, k] = math.erfc(-scores[m, k] / 2**0.5) / 2
            slopes[m, k] = math.exp(-(scores[m, k] ** 2) / 2) / (2 * math.pi) ** 0.5
    return values, slopes
