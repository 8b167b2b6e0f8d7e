"""Waiting times as a stationary Weibull renewal process (Oppermann, Yu and Pen 2018).

With shape k, mean rate r and x = r Γ(1 + 1/k), a wait exceeds t with chance S(t) = exp(−(xt)^k),
and f = −S′. A session of length L with bursts at t₁ … t_n contributes

    r S(t₁) · Π f(t_{i+1} − t_i) · S(L − t_n),      or, if empty, Γ(1/k, (xL)^k) / Γ(1/k).

Waits under some t₀ may be left out, as those between sub-bursts. The others then have the density
f(t) / S(t₀), so that k is not biased. Where rounding has spoiled the waits under t₀, their number
is still known, and each has the chance 1 − S(t₀).

k = 1 is a Poisson process, and k < 1 is clustered. The priors are flat in ln k and ln r. With two
parameters the posterior is summed on a grid, and needs no sampler. Times are in hours.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaincc, gammaln, softmax, xlogy

from frbsim.support.arrays import Floats, Integers
from reconstruct.results import Estimate

SHAPE, RATE = "weibull_shape", "weibull_rate_per_hour"
SHAPE_WITHIN_SESSIONS = "weibull_shape_within_sessions"
SHAPE_RANGE = 0.05, 20.0
FEWEST_WAITS = 3
# With fewer bursts, what a session says of k depends on the prior for its own rate.
FEWEST_FOR_OWN_RATE = 5
_LN_RATE_REACH = np.log(1e4)  # of the prior, to each side of bursts over hours
_POINTS, _ZOOMS, _DRAWS = 49, 4, 8000
_NEGLIGIBLE = 14  # in ln posterior, below its greatest


@dataclass(frozen=True)
class Arrivals:
    """Distinct times since their session began, in order, and every session's length."""

    times_h: Floats
    session: Integers
    lengths_h: Floats
    least_wait_h: float = 0.0  # t₀
    spoiled_waits: int = 0  # under t₀, if they are to be counted

    @classmethod
    def of(cls, mjd: Floats, session: Integers, starts_mjd: Floats, ends_mjd: Floats) -> "Arrivals":
        starts, ends = np.array(starts_mjd, dtype=float), np.array(ends_mjd, dtype=float)
        places, mjd = np.unique(np.array([session, mjd], dtype=float), axis=1)
        session = places.astype(int)
        return cls(24 * (mjd - starts[session]), session, 24 * (ends - starts))

    @cached_property
    def follows(self) -> np.ndarray:
        """Whether each burst has one before it in its session."""
        return np.diff(self.session, prepend=-1) == 0

    @cached_property
    def ends_a_wait(self) -> np.ndarray:
        return self.follows & (np.diff(self.times_h, prepend=0) >= self.least_wait_h)

    @cached_property
    def waits_h(self) -> Floats:
        return np.diff(self.times_h, prepend=0)[self.ends_a_wait]

    @cached_property
    def counts(self) -> Integers:
        return np.bincount(self.session, minlength=len(self.lengths_h))

    def merged_within(self, seconds: float) -> "Arrivals":
        """A burst that follows another so closely is part of the same event."""
        kept = ~(self.follows & (np.diff(self.times_h, prepend=0) < seconds / 3600))
        return replace(self, times_h=self.times_h[kept], session=self.session[kept])

    def with_waits_from(self, seconds: float) -> "Arrivals":
        return replace(self, least_wait_h=seconds / 3600)

    def rounded(self, least_s: float, bursts: int) -> "Arrivals":
        """Of so many `bursts`, some with equal times, whose waits under `least_s` are not known."""
        cut = self.with_waits_from(least_s)
        return replace(
            cut, spoiled_waits=bursts - int(np.count_nonzero(self.counts)) - len(cut.waits_h)
        )

    def powered_gaps(self, shape: float) -> Floats:
        """Each session's t₁^k + Σ (Δt^k − t₀^k) + (L − t_n)^k − t₀^k; 0 if it is empty.

        A gap under t₀ counts as t₀, as does the one to a burst that lies just outside its session.
        """
        least = self.least_wait_h
        last = ~np.append(self.follows[1:], False)
        first = np.where(self.follows, 0, self.times_h.clip(least))
        before = np.where(self.follows, np.diff(self.times_h, prepend=0), 0).clip(least)
        after = np.where(last, self.lengths_h[self.session] - self.times_h, 0).clip(least)
        powered = first**shape + (before**shape - least**shape) + (after**shape - least**shape)
        sums = np.bincount(self.session, powered.clip(0), len(self.lengths_h))
        return sums.astype(float)


def ln_likelihood(arrivals: Arrivals, shape: float, rates_per_hour: Floats) -> Floats:
    waits, empty = arrivals.waits_h, arrivals.counts == 0
    ln_x = np.log(rates_per_hour) + gammaln(1 + 1 / shape)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        powered = np.exp(shape * ln_x)
        unseen = gammaincc(1 / shape, powered[:, None] * arrivals.lengths_h[empty] ** shape)
        shortest = powered * arrivals.least_wait_h**shape  # −ln S(t₀)
        spoiled = xlogy(arrivals.spoiled_waits, -np.expm1(-shortest))
        return (
            np.count_nonzero(~empty) * np.log(rates_per_hour)
            + (spoiled - len(waits) * shortest if arrivals.least_wait_h else 0)
            + len(waits) * (np.log(shape) + shape * ln_x)
            + (shape - 1) * np.log(waits).sum()
            - powered * arrivals.powered_gaps(shape).sum()
            + np.log(unseen).sum(axis=1)
        )


def weibull_quantities(arrivals: Arrivals, rng: np.random.Generator) -> dict[str, Estimate]:
    """k and r, with draws that belong together. Empty if there are too few waits."""
    if len(arrivals.waits_h) < FEWEST_WAITS:
        return {}
    centre = np.log(len(arrivals.times_h) / arrivals.lengths_h.sum())
    ranges = np.array([np.log(SHAPE_RANGE), [centre - _LN_RATE_REACH, centre + _LN_RATE_REACH]])

    def ln_posterior(ln_shapes: Floats, ln_rates: Floats) -> Floats:
        return np.array([ln_likelihood(arrivals, k, np.exp(ln_rates)) for k in np.exp(ln_shapes)])

    shapes, rates = np.exp(_drawn_on_grid(ln_posterior, ranges, rng))
    return {SHAPE: Estimate.median_of(shapes), RATE: Estimate.median_of(rates)}


def shape_with_own_rates(arrivals: Arrivals, rng: np.random.Generator) -> Estimate | None:
    """k when each session has a rate of its own, flat in its log, which is integrated out:

    ∫ L dln r = k^(n−2) Π Δt^(k−1) Γ(m) A^(−m) / Γ(1 + 1/k),   m = n − 1 + 1/k,

    for a session of n − 1 waits whose `powered_gaps` are A.
    """
    session = arrivals.session[arrivals.ends_a_wait]
    counts = 1 + np.bincount(session, minlength=len(arrivals.lengths_h))
    if not (used := counts >= FEWEST_FOR_OWN_RATE).any():
        return None
    n, ln_waits = counts[used], np.log(arrivals.waits_h[used[session]]).sum()

    def at(k: float) -> float:
        m = n - 1 + 1 / k
        each = (n - 2) * np.log(k) + gammaln(m) - m * np.log(arrivals.powered_gaps(k)[used])
        return (k - 1) * ln_waits + np.sum(each - gammaln(1 + 1 / k))

    ranges = np.log([SHAPE_RANGE])
    (ln_shapes,) = _drawn_on_grid(lambda x: np.array([at(k) for k in np.exp(x)]), ranges, rng)
    return Estimate.median_of(np.exp(ln_shapes))


def expected_waits(arrivals: Arrivals, shape: float, rate: float, borders_h: Floats) -> Floats:
    """Between borders. A long wait seldom fits in a session: the density is r Σ (L − t)₊ f(t)."""
    steps = 16
    starts = np.geomspace(borders_h[:-1], borders_h[1:], steps, endpoint=False, axis=1)
    fine = np.append(starts, borders_h[-1])
    with np.errstate(over="ignore"):
        longer = np.exp(-np.exp(shape * (np.log(rate * fine) + gammaln(1 + 1 / shape))))
    room_h = (arrivals.lengths_h[:, None] - np.sqrt(fine[1:] * fine[:-1])).clip(0).sum(axis=0)
    return (rate * room_h * -np.diff(longer)).reshape(-1, steps).sum(axis=1)


def _drawn_on_grid(
    ln_posterior: Callable[..., Floats], ranges: Floats, rng: np.random.Generator
) -> Floats:
    """Draws (dimensions, draws), from a grid that closes in on the posterior within `ranges`."""
    for _ in range(_ZOOMS):
        borders = np.linspace(ranges[:, 0], ranges[:, 1], _POINTS + 1).T
        values = ln_posterior(*(borders[:, 1:] + borders[:, :-1]) / 2)
        cells = np.array(np.nonzero(values > values.max() - _NEGLIGIBLE))
        ends = np.array([cells.min(axis=1) - 1, cells.max(axis=1) + 2]).T.clip(0, _POINTS)
        if (np.diff(ends) > 0.7 * _POINTS).all():
            break
        ranges = np.take_along_axis(borders, ends, axis=1)
    # Even steps through the cells' summed chances leave less noise than independent draws do.
    levels = (rng.permutation(_DRAWS) + rng.random()) / _DRAWS
    chosen = np.searchsorted(np.cumsum(softmax(values)), levels).clip(max=values.size - 1)
    places = np.array(np.unravel_index(chosen, values.shape)) + rng.random((len(ranges), _DRAWS))
    return borders[:, :1] + places * np.diff(borders[:, :2])
