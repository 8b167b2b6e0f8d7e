"""Nodes: what each burst could have been, given what was measured."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from scipy.special import expit, roots_legendre

from frbsim.instrument.eye import marking_weights
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats, Integers

# A weight that adds nothing, and still leaves every sum and product finite.
LN_NOTHING = -1e4

Limits = tuple[Floats | float, Floats | float] | None


@dataclass(frozen=True)
class Nodes:
    """A block of b bursts with n nodes each. Arrays are (n, b), except `rows` (b,).

    Summed with the weights, a population's density in (ln F, ν_p, ln σ, ln W) gives each burst's
    likelihood. The edges are the true ones, of the catalogue's kind.
    """

    rows: Integers
    ln_weight: Floats
    ln_fluence: Floats
    nu_low_mhz: Floats
    nu_high_mhz: Floats
    sigma_mhz: Floats
    width_ms: Floats
    snr_terms: Floats = field(default_factory=lambda: np.empty(0))  # (3, n, b)
    markings: Floats | None = None  # (MARKINGS, n, b): the weight's factor for each way of marking

    @classmethod
    def stacked(cls, blocks: Sequence["Nodes"]) -> "Nodes":
        """All the nodes that these blocks have for the same rows."""
        rows, *columns = zip(*(vars(x).values() for x in blocks), strict=True)
        whole: list[Any] = [None if x[0] is None else np.concatenate(x, axis=-2) for x in columns]
        return cls(rows[0], *whole)

    @property
    def nu_peak_mhz(self) -> Floats:
        return (self.nu_low_mhz + self.nu_high_mhz) / 2

    def marked(self, follows_threshold: float | None) -> Floats | float:
        """What multiplies the weights, for edges marked by eye with this a."""
        if self.markings is None:
            return 1.0
        return np.tensordot(marking_weights(np.array([follows_threshold]))[0][0], self.markings, 1)

    @property
    def bursts(self) -> Bursts:
        columns = self.ln_fluence, self.nu_peak_mhz, self.sigma_mhz, self.width_ms
        return Bursts(*np.broadcast_arrays(*columns))


@cache
def unit_rule(order: int) -> tuple[Floats, Floats]:
    """Gauss–Legendre nodes and weights on [0, 1]."""
    nodes, weights = roots_legendre(order)
    return (nodes + 1) / 2, weights / 2


def logistic_at(
    level: Floats, centre: Floats, scale: Floats | float, limits: Limits
) -> tuple[Floats, Floats]:
    """Quantiles of a logistic distribution that is cut to `limits`, and 1 over its density."""
    mass: Floats | float = 1.0
    if limits:
        centre = np.clip(centre, *limits)
        low, high = (expit((limit - centre) / scale) for limit in limits)
        level, mass = low + (high - low) * level, high - low
    level = level.clip(1e-12, 1 - 1e-12)
    return centre + scale * np.log(level / (1 - level)), mass * scale / (level * (1 - level))
