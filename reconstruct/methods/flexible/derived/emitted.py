"""The bursts that the source emitted while N were detected.

    dN/dx = n ∫ λ dy / Σ_j v_j λ P,      n ~ Gamma(N).

The integral over y is taken in slices, one at each x of the frame's grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import qmc

from frbsim.instrument.catalogue import FATES, MISSED_GROUPS
from frbsim.instrument.selection import Window, snr_terms, window_of
from frbsim.instrument.survey import watched_ranges_mhz
from frbsim.observing.observation import fate_index
from frbsim.populations.flexible import FlexiblePopulation
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats
from reconstruct.likelihood.errors import chance_kept
from reconstruct.likelihood.nodes import LN_NOTHING, Nodes, logistic_at
from reconstruct.methods.flexible.derived.energy_function import EnergyFunction
from reconstruct.methods.flexible.fitting.member import Member
from reconstruct.methods.flexible.fitting.quadrature import Quadrature
from reconstruct.methods.flexible.model.density import Linear

# Nodes in each slice of the energy function, for a brief and a full result.
SLICE_NODES = {True: 256, False: 1024}
_LOGISTIC_SCALE = 0.75  # for each unit of sd: wide enough for every posterior draw


@dataclass(frozen=True)
class Emission:
    """`guide` is a population near those of `linear`. `ln_scale` is ln(n / Σ vλP) for each."""

    quadrature: Quadrature
    linear: Linear
    guide: FlexiblePopulation
    ln_scale: Floats

    @classmethod
    def of(
        cls,
        quadrature: Quadrature,
        linear: Linear,
        guide: FlexiblePopulation,
        rng: np.random.Generator,
    ) -> "Emission":
        ln_detected = quadrature.working.over_selection(linear)[:, 0]
        rate = rng.gamma(len(quadrature.catalogue), size=len(ln_detected))
        return cls(quadrature, linear, guide, np.log(rate) - ln_detected)

    @classmethod
    def of_member(cls, member: Member, points: Floats, rng: np.random.Generator) -> "Emission":
        guide = member.population(points.mean(axis=0))
        return cls.of(member.quadrature, member.linear(points), guide, rng)

    def energy_function(self, nodes: int, peak_range_mhz: tuple[float, float]) -> EnergyFunction:
        quadrature, (slices, window) = self.quadrature, self._slices(peak_range_mhz, nodes)
        with np.errstate(all="ignore"):
            ln_kept, markings = chance_kept(
                slices.bursts, window, quadrature.catalogue, quadrature.survey
            )
        ln_weight = slices.ln_weight + np.fmax(ln_kept, LN_NOTHING)
        listed = quadrature.block(replace(slices, ln_weight=ln_weight, markings=markings))
        ln_emitted = quadrature.block(slices).ln_sums(self.linear.unselected)
        completeness = np.exp(np.minimum(listed.ln_sums(self.linear.table) - ln_emitted, 0))
        return EnergyFunction(
            quadrature.frame.grid, ln_emitted + self.ln_scale[:, None], completeness
        )

    def missed(self, nodes: int, rng: np.random.Generator) -> dict[str, tuple[Floats, Floats]]:
        """The count and total fluence of bursts that top the threshold, but not enough in band."""
        frame = self.quadrature.frame
        slices, window = self._slices(frame.peak_range_mhz, nodes)
        low, high = window.low_mhz, window.high_mhz
        fate = fate_index(low, high, high > low, self.quadrature.survey.telescope)
        groups = {k: x for k, x in MISSED_GROUPS.items() if k != "below_threshold"}
        members = [np.isin(fate, [FATES.index(x) for x in fates]) for fates in groups.values()]
        parts = (replace(slices, ln_weight=slices.ln_weight + LN_NOTHING * ~x) for x in members)
        ln_sums = np.array(
            [self.quadrature.block(x).ln_sums(self.linear.unselected) for x in parts]
        )
        widths = np.gradient(frame.grid)
        widths[[0, -1]] /= 2
        counts = rng.poisson(np.minimum(np.exp(ln_sums + self.ln_scale[:, None]) * widths, 1e12))
        return {
            name: (x.sum(axis=1).astype(float), x @ np.exp(frame.grid))
            for name, x in zip(groups, counts, strict=True)
        }

    def _slices(self, peak_range_mhz: tuple[float, float], count: int) -> tuple[Nodes, Window]:
        """Every slice has the same Sobol points, so that what they give is smooth in x."""
        quadrature, grid = self.quadrature, self.quadrature.frame.grid
        levels = qmc.Sobol(3, seed=quadrature.seed).random(count).T[..., None]
        ln_weight = np.full((count, len(grid)), -np.log(count))
        y: list[Floats] = []
        for j, part in enumerate(self.guide.conditionals):
            centre = np.array(part.mean) + sum(
                map(np.multiply, part.slopes, y), np.zeros_like(ln_weight)
            )
            if quadrature.varies[j]:
                limits = None if j else peak_range_mhz
                centre, spacing = logistic_at(levels[j], centre, _LOGISTIC_SCALE * part.sd, limits)
                ln_weight += np.log(spacing)
            y.append(centre)
        bursts = Bursts(grid + np.zeros_like(ln_weight), y[0], np.exp(y[1]), np.exp(y[2]))
        telescope = quadrature.survey.telescope
        window = window_of(bursts, quadrature.survey)
        threshold = telescope.threshold_at(bursts.width_ms)
        terms = snr_terms(window.fluence, window.bandwidth_mhz, threshold, telescope)
        terms = np.where(window.eligible & np.isfinite(terms), terms, -30)
        edges, rows = (window.low_mhz, window.high_mhz), np.arange(len(grid))
        nodes = Nodes(
            rows, ln_weight, bursts.ln_fluence, *edges, bursts.sigma_mhz, bursts.width_ms, terms
        )
        return nodes, window


def source_energy_function(
    emissions: Sequence[Emission], ln_flux_scales: Floats, nodes: int
) -> tuple[EnergyFunction, list[EnergyFunction]]:
    """Of the bursts that peak in any band; and the part of it from each survey's time.

    It is on the first survey's flux scale. Its completeness is that of the best survey at each
    peak frequency.
    """
    grid = emissions[0].quadrature.frame.grid
    ranges = watched_ranges_mhz([x.quadrature.survey for x in emissions])
    tables = [
        [_rescaled(emission.energy_function(nodes, peaks_mhz), shifts) for peaks_mhz in ranges]
        for emission, shifts in zip(emissions, ln_flux_scales, strict=True)
    ]
    ln_densities, found = np.moveaxis(np.array(tables), 2, 0)  # (survey, range, draw, grid)
    in_range = logsumexp(ln_densities, axis=0)
    completeness = (softmax(in_range, axis=0) * found.max(axis=0)).sum(axis=0)
    whole = EnergyFunction(grid, logsumexp(in_range, axis=0), completeness)
    return whole, [EnergyFunction(grid, x, completeness) for x in logsumexp(ln_densities, axis=1)]


def _rescaled(function: EnergyFunction, shifts: Floats) -> list[list[Floats]]:
    grid = function.grid
    return [
        [np.interp(grid + shift, grid, row) for shift, row in zip(shifts, table, strict=True)]
        for table in (function.ln_density, function.completeness)
    ]
