"""The spectra that fall on the channels: Gaussian, of drifting sub-bursts, skewed or scintillated.

Whatever its shape, a burst keeps its total fluence F, its smooth envelope is highest at ν_p, and σ
is that envelope's standard deviation. So its energy, and whether it peaks in band, stay as emitted.
"""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from scipy.special import ndtr

from frbsim.spectrum import Bursts, CompositeBursts
from frbsim.support.arrays import Floats, Integers

SPECTRA = ("gaussian", "sub-bursts", "skewed", "scintillated")
_SHAPES = 512  # that a source has; each burst takes one
_REACH, _STEP = 8.0, 0.025  # of the table of each, in σ
_BORDERS = np.arange(-_REACH, _REACH + _STEP / 2, _STEP)
_Z = _BORDERS[1:] - _STEP / 2
_MOST_SUB_BURSTS = 4
_DRIFT = (0.5, 2.0)  # from one sub-burst to the next, in their own σ
_SUB_BURST_SCATTER = 0.5  # of ln F


class Spectra(Protocol):
    """The spectra of n bursts, for z = (ν − ν_p) / σ."""

    @property
    def highest(self) -> Floats:
        """At least each one's greatest share of its fluence per unit of z."""

    def share_below(self, rows: Integers, z: Floats, *, smooth: bool = False) -> Floats:
        """Of these rows' fluence, for z of shape (rows, c). `smooth` leaves out the scintles."""


@dataclass(frozen=True)
class Shapes:
    """Cumulative shares at `_BORDERS`, (shapes, borders), and the shape that each burst takes."""

    envelopes: Floats
    scintillated: Floats
    taken: Integers

    @classmethod
    def of(cls, envelopes: Floats, gains: Floats | float = 1.0) -> Self:
        tables = (
            np.pad(x.cumsum(axis=1), [(0, 0), (1, 0)]) for x in (envelopes, envelopes * gains)
        )
        smooth, scintillated = (x / x[:, -1:] for x in tables)
        return cls(smooth, scintillated, np.zeros(0, dtype=np.intp))

    def of_bursts(self, bursts: Bursts, rng: np.random.Generator) -> Spectra:
        """Bursts that have components of their own keep them."""
        if isinstance(bursts, CompositeBursts):
            return _Components(bursts.parts)
        taken = rng.integers(len(self.envelopes), size=len(bursts.width_ms))
        return Shapes(self.envelopes, self.scintillated, taken)

    @property
    def highest(self) -> Floats:
        return np.diff(self.scintillated).max(axis=1)[self.taken] / _STEP

    def share_below(self, rows: Integers, z: Floats, *, smooth: bool = False) -> Floats:
        table = (self.envelopes if smooth else self.scintillated).ravel()
        place = np.clip((z + _REACH) / _STEP, 0, len(_Z) - 1e-6)
        cell = place.astype(np.intp)
        first = self.taken[rows, None] * len(_BORDERS) + cell
        below = table[first]
        return below + (place - cell) * (table[first + 1] - below)


@dataclass(frozen=True)
class _Components:
    parts: Floats

    @property
    def highest(self) -> Floats:
        return (self.parts[..., 0] / self.parts[..., 2]).sum(axis=1) / np.sqrt(2 * np.pi)

    def share_below(self, rows: Integers, z: Floats, *, smooth: bool = False) -> Floats:
        share, offset, sd = self.parts[rows].transpose(2, 1, 0)[..., None]
        return (share * ndtr((z - offset) / sd)).sum(axis=0)


def skewed(side_ratio: float) -> Shapes:
    """Two half Gaussians, the upper `side_ratio` times as wide as the lower. 1 is a Gaussian."""
    lower = ((1 - 2 / np.pi) * (side_ratio - 1) ** 2 + side_ratio) ** -0.5
    return Shapes.of(_bell(_Z / np.where(_Z < 0, lower, side_ratio * lower))[None])


def scintillated(index: float, scintle_sigmas: float, rng: np.random.Generator) -> Shapes:
    """Each scintle has a gamma-distributed gain, whose sd over its mean is `index`."""
    scintle = ((_Z + _REACH) / scintle_sigmas + rng.random((_SHAPES, 1))).astype(np.intp)
    gains = rng.gamma(index**-2, size=(_SHAPES, scintle.max() + 1))
    return Shapes.of(np.tile(_bell(_Z), (_SHAPES, 1)), np.take_along_axis(gains, scintle, axis=1))


def sub_bursts(rng: np.random.Generator) -> Shapes:
    """One to four Gaussians of one width, each lower in frequency than the last."""
    size = (_MOST_SUB_BURSTS, _SHAPES, 1)
    counts = rng.integers(_MOST_SUB_BURSTS, size=(_SHAPES, 1)) + 1
    shares = rng.lognormal(0, _SUB_BURST_SCATTER, size)
    shares *= np.arange(_MOST_SUB_BURSTS)[:, None, None] < counts
    shares /= shares.sum(axis=0)
    centres = -rng.uniform(*_DRIFT, size).cumsum(axis=0)
    centres -= (shares * centres).sum(axis=0)
    sd = np.sqrt(1 + (shares * centres**2).sum(axis=0))

    def summed(z: Floats) -> Floats:
        return (shares * _bell(z * sd - centres)).sum(axis=0)

    near = _Z[np.abs(_Z) < 2]  # the highest point is within √3 σ of the mean
    return Shapes.of(summed(_Z + near[summed(near).argmax(axis=1), None]))


def _bell(z: Floats) -> Floats:
    return np.exp(-(z**2) / 2)
