"""One population seen by one or more surveys, each with its own roll-off and flux scale.

A survey is fitted in its own flux scale, which is also that of its threshold. If its fluences are
e^s times the first survey's, it sees g(x − s), and means that have moved by −s times their slopes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from frbsim.instrument.selection import RollOff
from frbsim.support.arrays import Floats, Integers
from reconstruct.methods.flexible.model.density import Linear, Model, Parameters
from reconstruct.methods.flexible.model.spline import ln_score_prior


@dataclass(frozen=True)
class RescaledModel(Model):
    """Its last score is s over `ln_scale_sd`."""

    ln_scale_sd: float = 0.0

    @property
    def size(self) -> int:
        return super().size + 1

    def ln_flux_scale(self, points: Floats) -> Floats:
        return self.ln_scale_sd * points[:, -1]

    @cached_property
    def _between_knots(self) -> CubicSpline:
        """Straight lines would give the posterior a kink at s = 0."""
        return CubicSpline(self.frame.knots, np.eye(len(self.frame.knots)), bc_type="natural")

    @cached_property
    def _derivative(self) -> Floats:
        """From a mean's coefficients of the trends to those of its slope in x."""
        trends = self.frame.trends
        return np.gradient(trends, self.frame.knots, axis=1) @ np.linalg.pinv(trends)

    def _parts(self, points: Floats) -> tuple[Parameters, Callable[[Parameters], Floats]]:
        parts, by_parts = super()._parts(points[:, :-1])
        shift, knots = self.ln_flux_scale(points)[:, None], self.frame.knots
        inside = np.clip(knots - shift, knots[0], knots[-1])
        slopes = self._between_knots(inside, 1)
        reading = self._between_knots(inside) + (knots - shift - inside)[..., None] * slopes
        gradients = parts.means @ self._derivative
        means = parts.means - shift[..., None] * gradients

        def pullback(by: Parameters) -> Floats:
            by_shift = -np.einsum("mi,mik,mk->m", by.g, slopes, parts.g)
            by_shift -= (by.means * gradients).sum(axis=(1, 2))
            by_means = by.means - shift[..., None] * (by.means @ self._derivative.T)
            earlier = by_parts(replace(by, g=(by.g[:, None] @ reading)[:, 0], means=by_means))
            return np.column_stack([earlier, self.ln_scale_sd * by_shift])

        return replace(parts, g=(reading @ parts.g[..., None])[..., 0], means=means), pullback


@dataclass(frozen=True)
class SharedModel:
    """A point is one of `common`, which has no roll-off, and then each member's own scores.

    Members `of_epochs` share the roll-off instead, and each has a population of its own.
    """

    common: Model
    members: tuple[Model, ...]
    of_epochs: bool = False

    @classmethod
    def of(cls, members: Sequence[Model]) -> "SharedModel":
        """The members have one shape, and frames that differ only in their prior on q₅₀."""
        peak, sigma, width = map(any, zip(*(x.fitted for x in members), strict=True))
        common = replace(
            members[0],
            fitted=(peak, sigma, width),
            stated=RollOff().to_dict(),
            fits_edges=False,
            injections=None,
        )
        return cls(common, tuple(members))

    @cached_property
    def places(self) -> list[Integers]:
        """Where each member's point lies in the shared one."""
        if self.of_epochs:
            size, search = (
                self.common.size,
                self.common.size + np.arange(self.members[0].search_size),
            )
            firsts = [0, *(size * k + len(search) for k in range(1, len(self.members)))]
            return [np.append(first + np.arange(size), search) for first in firsts]
        places: list[Integers] = []
        used, own = self.common.size, self.common.shape.size
        for member in self.members:
            shared = np.append(
                np.arange(own), own + np.flatnonzero(np.isin(self.common.free, member.free))
            )
            places.append(np.append(shared, used + np.arange(member.size - len(shared))))
            used += member.size - len(shared)
        return places

    @property
    def size(self) -> int:
        return max(self.common.size, *(int(x.max()) + 1 for x in self.places))

    def ln_prior(self, points: Floats) -> tuple[Floats, Floats]:
        return ln_score_prior(points, self._heavy)

    @cached_property
    def _heavy(self) -> Integers:
        return np.unique([at[self.common.heavy] for at in self.places])

    def linear(self, points: Floats) -> list[Linear]:
        return [
            x.linear(points.take(at, 1)) for x, at in zip(self.members, self.places, strict=True)
        ]

    def monitored(self, points: Floats, *, of_search: bool = True) -> Floats:
        """Unless `of_search`, the roll-off and the edges count only through the population."""
        if self.of_epochs:
            pairs = zip(self.members, self.places, strict=True)
            return np.hstack([x.monitored(points[:, at]) for x, at in pairs])
        common, own = np.hsplit(points, [self.common.size])
        own = own if of_search else self.ln_flux_scales(points)[1:].T
        return np.hstack([self.common.monitored(common), own])

    def start(self, y: Floats, weights: Floats) -> Floats:
        point, shared = np.zeros(self.size), self.common.start(y, weights)
        for at in self.places if self.of_epochs else [np.arange(self.size)]:
            point[at[: len(shared)]] = shared
        return point

    def ln_flux_scales(self, points: Floats) -> Floats:
        """s, of shape (members, m)."""
        return np.array(
            [
                x.ln_flux_scale(points[:, at]) if isinstance(x, RescaledModel) else 0 * points[:, 0]
                for x, at in zip(self.members, self.places, strict=True)
            ]
        )

    def changed(self, **changes: Any) -> "SharedModel":
        common, *members = (replace(x, **changes) for x in (self.common, *self.members))
        return SharedModel(common, tuple(members))

    def carried_from(self, other: "SharedModel", point: Floats) -> Floats:
        """Another model's point in this one's parameters."""
        shared, own = np.split(point, [other.common.size])
        return np.append(self.common.carried_from(other.common, shared), own)
