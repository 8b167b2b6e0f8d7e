"""The bursts that the source emitted while N were detected.

    dN/dx = n ∫ λ dy / Σ_j v_j λ P,      n ~ Gamma(N),

summed over the thresholds if they differ.
The integral over y is taken in slices, one at each x of the frame's grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, softmax

from frbsim.instrument.catalogue import FATES, MISSED_GROUPS
from frbsim.instrument.kinds import Window
from frbsim.instrument.selection import search_terms, window_of
from frbsim.instrument.survey import watched_ranges_mhz
from frbsim.observing.observation import fate_index
from frbsim.populations.flexible import FlexiblePopulation
from frbsim.spectrum import FWHM_PER_SIGMA, Bursts
from frbsim.support.arrays import Floats, Integers
from reconstruct.likelihood.nodes import LN_NOTHING, Nodes, logistic_at
from reconstruct.likelihood.selection_nodes import chance_kept
from reconstruct.likelihood.thresholds import interpolation, levels_of, ln_factors
from reconstruct.likelihood.unstated import Readings
from reconstruct.methods.flexible.derived.energy_function import EnergyFunction
from reconstruct.methods.flexible.fitting.checked_sampling import Member
from reconstruct.methods.flexible.fitting.quadrature import Quadrature
from reconstruct.methods.flexible.model.density import Linear
from reconstruct.results import Estimate

# Nodes in each slice of the energy function, for a brief and a full result.
SLICE_NODES = {True: 256, False: 1024}
_AT_ONCE = 128  # draws
_REREAD_BURSTS = 256
_LOGISTIC_SCALE = 0.75  # for each unit of sd: wide enough for every posterior draw


@dataclass(frozen=True)
class Emission:
    """`guide` is a population near those of `linear`. `ln_scale` is ln(n / Σ vλP) for each.

    `emitted_shares` (m, levels) is what the source emitted while the threshold was at each level.
    """

    quadrature: Quadrature
    linear: Linear
    guide: FlexiblePopulation
    ln_scale: Floats
    levels: Floats
    emitted_shares: Floats
    readings: Readings | None = None

    @classmethod
    def of(
        cls,
        quadrature: Quadrature,
        linear: Linear,
        guide: FlexiblePopulation,
        rng: np.random.Generator,
    ) -> "Emission":
        raised, counts = np.unique(ln_factors(quadrature.catalogue).round(2), return_counts=True)
        ln_detected = quadrature.ln_detected(linear, raised)
        ln_scales = np.log(rng.gamma(counts, size=ln_detected.shape)) - ln_detected
        levels = levels_of(raised)
        shares = softmax(ln_scales, axis=1) @ interpolation(levels, raised).T
        return cls(quadrature, linear, guide, logsumexp(ln_scales, axis=1), levels, shares)

    def __getitem__(self, draws: Integers) -> "Emission":
        linear = replace(
            self.linear, table=self.linear.table[draws], ceiling=self.linear.ceiling[draws]
        )
        return replace(
            self,
            linear=linear,
            ln_scale=self.ln_scale[draws],
            emitted_shares=self.emitted_shares[draws],
            readings=self.readings[draws] if self.readings else None,
        )

    def ln_fluences_in_band(self, rng: np.random.Generator) -> Floats:
        """One ln F for each draw and burst, as the energy function has it; NaN out of band."""
        nodes, each = self.quadrature, []
        for block in nodes.fine_nodes():
            running = nodes.block(block).shares(self.linear.table).cumsum(axis=1)
            levels = running[:, -1:] * rng.random((len(running), 1, len(block.rows)))
            picked = block.bursts[
                (running[:, :-1] < levels).sum(axis=1), np.arange(len(block.rows))
            ]
            inside = nodes.survey.telescope.band.contains(picked.nu_peak_mhz)
            each.append(np.where(inside, picked.ln_fluence, np.nan))
        pairs = zip(np.hstack(each), self._reread[0], strict=True)
        return np.array([x + np.interp(x, nodes.frame.grid, change) for x, change in pairs])

    def ln_detected(self, raised: Floats) -> Floats:
        return self.quadrature.ln_detected(self.linear, raised)

    @classmethod
    def of_member(cls, member: Member, points: Floats, rng: np.random.Generator) -> "Emission":
        guide = member.population(points.mean(axis=0))
        emission = cls.of(member.quadrature, member.linear(points), guide, rng)
        return replace(emission, readings=member.readings(points))

    @cached_property
    def _reread(self) -> tuple[Floats, Floats]:
        """Each draw's change to ln F (m, grid), and to ln σ (m,), of bursts that peak in band."""
        nodes, grid = self.quadrature, self.quadrature.frame.grid
        if self.readings is None:
            return np.zeros((len(self.ln_scale), len(grid))), np.zeros(len(self.ln_scale))
        inside = nodes.survey.telescope.band.contains(nodes.sample.nu_peak_mhz)
        chosen = nodes.picks(_REREAD_BURSTS, inside + 1e-9)
        bursts, error = (
            nodes.sample[chosen],
            np.median(nodes.catalogue.extras.get("ln_fluence_error", 0)),
        )
        factors, fitted = nodes.sample_ln_factors[chosen], float(nodes.catalogue.is_fitted.mean())
        read = self.readings.of_population(bursts, factors, float(error), fitted)
        # Beyond the bursts the change stays what it is at their ends.
        x = bursts.ln_fluence
        at_bursts, at_grid = (
            np.vander(np.exp((x[0] - v) / 2), 3) for v in (x, grid.clip(x[0], x[-1]))
        )
        changes = (read.ln_fluence - x) @ (at_grid @ np.linalg.pinv(at_bursts, 1e-3)).T
        return changes, np.log(read.sigma_mhz / bursts.sigma_mhz).mean(axis=1)

    def energy_function(
        self, nodes: int, peak_range_mhz: tuple[float, float] | None = None
    ) -> EnergyFunction:
        """Of the bursts that peak in this range, or else in band."""
        quadrature = self.quadrature
        slices = self._slices(peak_range_mhz or quadrature.survey.telescope.band.limits_mhz, nodes)
        ln_emitted = quadrature.block(slices).ln_sums(self.linear.unselected)
        completeness = np.zeros_like(ln_emitted)
        for level, share in zip(self.levels, self.emitted_shares.T, strict=True):
            bursts, window, terms = self._as_seen(slices, level)
            with np.errstate(all="ignore"):
                ln_kept, markings = chance_kept(
                    bursts, window, quadrature.catalogue, quadrature.survey
                )
            ln_weight = slices.ln_weight + np.fmax(ln_kept, LN_NOTHING)
            listed = replace(slices, ln_weight=ln_weight, snr_terms=terms, markings=markings)
            ln_listed = quadrature.block(listed).ln_sums(self.linear.table)
            completeness += share[:, None] * np.exp(np.minimum(ln_listed - ln_emitted, 0))
        ceiling = self.linear.ceiling[:, None]
        ln_density = ln_emitted + self.ln_scale[:, None]
        function = EnergyFunction(
            quadrature.frame.grid, ln_density, ceiling * completeness.clip(0, 1), ceiling
        )
        if not self.readings:
            return function
        function = replace(function, ln_density=ln_density + self.ln_miscount(function.grid))
        return function.moved(self._reread[0])

    def ln_miscount(self, ln_fluence: Floats) -> Floats | float:
        """`Readings.ln_miscount`, unless another band or a given population resolves the peaks."""
        nodes = self.quadrature
        if not (self.readings and nodes.is_alone):
            return 0.0
        return self.readings.ln_miscount(nodes.catalogue, ln_fluence - nodes.frame.centre)

    def missed(self, nodes: int, rng: np.random.Generator) -> dict[str, tuple[Floats, Floats]]:
        """The count and total fluence of bursts that top the threshold, but not enough in band."""
        frame, telescope = self.quadrature.frame, self.quadrature.survey.telescope
        slices = self._slices(frame.peak_range_mhz, nodes)
        groups = {k: x for k, x in MISSED_GROUPS.items() if k != "below_threshold"}
        means = np.zeros((len(groups), len(self.ln_scale), len(frame.grid)))
        for level, share in zip(self.levels, self.emitted_shares.T, strict=True):
            window = self._as_seen(slices, level)[1]
            low, high = window.low_mhz, window.high_mhz
            fate = fate_index(low, high, high > low, telescope)
            for mean, fates in zip(means, groups.values(), strict=True):
                others = ~np.isin(fate, [FATES.index(x) for x in fates])
                part = replace(slices, ln_weight=slices.ln_weight + LN_NOTHING * others)
                ln_sums = self.quadrature.block(part).ln_sums(self.linear.unselected)
                mean += share[:, None] * np.exp(ln_sums + self.ln_scale[:, None])
        widths = np.gradient(frame.grid)
        widths[[0, -1]] /= 2
        counts = rng.poisson((means * widths).clip(0, 1e12))
        return {
            name: (x.sum(axis=1).astype(float), x @ np.exp(frame.grid))
            for name, x in zip(groups, counts, strict=True)
        }

    def typical_bursts(self, ln_fluence: Floats, weights: Floats) -> dict[str, Estimate]:
        """The source's mean ν_p, and geometric mean FWHM and W, at fluences like this sample's."""
        frame, (has_spectra, _, has_widths) = self.quadrature.frame, self.quadrature.varies
        slices = self._slices(frame.peak_range_mhz, SLICE_NODES[True])
        nearest = np.interp(ln_fluence, frame.grid, np.arange(len(frame.grid))).round().astype(int)
        at_slice = np.bincount(nearest, weights, len(frame.grid)) / weights.sum()
        values = np.array([slices.nu_peak_mhz, np.log(slices.sigma_mhz), np.log(slices.width_ms)])
        values, block = (values * at_slice).reshape(3, -1), self.quadrature.block(slices)
        tables = np.array_split(self.linear.unselected, len(self.ln_scale) // _AT_ONCE + 1)
        peak, sigma, width = np.hstack(
            [values @ block.shares(x).reshape(len(x), -1).T for x in tables]
        )
        draws = (
            {"peak_mhz": peak, "bandwidth_mhz": FWHM_PER_SIGMA * np.exp(sigma + self._reread[1])}
            if has_spectra
            else {}
        )
        draws |= {"width_ms": np.exp(width)} if has_widths else {}
        return {f"typical_{name}": Estimate.median_of(x) for name, x in draws.items()}

    def _as_seen(self, slices: Nodes, ln_factor: float) -> tuple[Bursts, Window, Floats]:
        """The bursts that stand for them at the nominal threshold; their window and S/N terms."""
        survey = self.quadrature.survey
        bursts = replace(slices.bursts, ln_fluence=slices.ln_fluence - ln_factor)
        window = window_of(bursts, survey)
        terms = search_terms(bursts, window, survey.telescope)
        return bursts, window, np.where(window.eligible & np.isfinite(terms), terms, -30)

    def _slices(self, peak_range_mhz: tuple[float, float], count: int) -> Nodes:
        """Every slice has the same Sobol points, so that what they give is smooth in x."""
        from scipy.stats import qmc  # slow to import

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
        x, terms = grid + np.zeros_like(ln_weight), np.ones((3, *ln_weight.shape))
        return Nodes(
            np.arange(len(grid)), ln_weight, x, y[0], y[0], np.exp(y[1]), np.exp(y[2]), terms
        )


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
        [
            (x.ln_density, x.completeness)
            for peaks_mhz in ranges
            for x in [emission.energy_function(nodes, peaks_mhz).moved(-shifts[:, None])]
        ]
        for emission, shifts in zip(emissions, ln_flux_scales, strict=True)
    ]
    ln_densities, found = np.moveaxis(np.array(tables), 2, 0)  # (survey, range, draw, grid)
    in_range = logsumexp(ln_densities, axis=0)
    completeness = (softmax(in_range, axis=0) * found.max(axis=0)).sum(axis=0)
    ceiling = np.max([x.linear.ceiling for x in emissions], axis=0)[:, None]
    whole = EnergyFunction(grid, logsumexp(in_range, axis=0), completeness, ceiling)
    return whole, [EnergyFunction(grid, x, completeness) for x in logsumexp(ln_densities, axis=1)]
