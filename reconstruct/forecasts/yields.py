"""One simulated observing run for each posterior draw.

A draw's rate is set by the bursts that were seen: n_k / ∫ λ P_k with n_k ~ Gamma(N_k), summed over
the fitted surveys. So a forecast holds the population's uncertainty, the rate's, and Poisson noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from frbsim.instrument.catalogue import TYPES, Catalogue, type_index
from frbsim.instrument.selection import roll_off_of, window_of
from frbsim.instrument.survey import Survey
from frbsim.observing.imperfections import Imperfections
from frbsim.populations.flexible import FlexiblePopulation
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from reconstruct.likelihood.found_bursts import FoundBursts
from reconstruct.likelihood.thresholds import by_threshold
from reconstruct.methods.flexible.method import flux_scale_error
from reconstruct.methods.flexible.model.spline import draw_bends
from reconstruct.methods.interface import Posterior
from reconstruct.results import Estimate

TYPE_COUNTS = tuple(f"{name.replace('-', '_')}_count" for name in TYPES)
_MOST_DRAWS, _GUIDES = 400, 24
_BEND_STEP = 0.5  # in ln F: about that of the fit's faint bends
_STEEPEST = 5.0  # of ln dN/dlnF, where it is extended
_MOST_BURSTS = 1e12


@dataclass(frozen=True)
class FittedSource:
    """Posterior draws, and each one's scale during each fitted survey (surveys, draws).

    `seen_ln_fluence` is the range in which the data say something of the energy function.
    """

    populations: list[FlexiblePopulation]
    surveys: Sequence[Survey]
    scales: Floats
    seen_ln_fluence: tuple[float, float]

    @classmethod
    def of(
        cls,
        posterior: Posterior,
        fitted: Sequence[tuple[Survey, int | Catalogue]],
        seen_ln_fluence: tuple[float, float],
        rng: np.random.Generator,
    ) -> "FittedSource":
        """`fitted` has each survey with its usable bursts, or their number at one threshold."""
        chosen = np.linspace(0, posterior.size - 1, min(posterior.size, _MOST_DRAWS)).astype(int)
        populations = cast(list[FlexiblePopulation], list(map(posterior.draw, chosen.tolist())))
        scales = [
            sum(
                rng.gamma(count, size=len(chosen)) / found_masses(populations, survey, rng)
                for survey, count in (
                    [(whole, x)] if isinstance(x, int) else by_threshold(x, whole)
                )
            )
            for whole, x in fitted
        ]
        return cls(populations, [x for x, _ in fitted], np.array(scales), seen_ln_fluence)

    def yields(
        self, survey: Survey, time_ratio: float, rng: np.random.Generator
    ) -> dict[str, Estimate]:
        """For `time_ratio` times as long as the fitted surveys watched in all."""
        low, high = self.populations[0].peak_range_mhz
        if not low < survey.telescope.band_centre_mhz < high:
            raise InputError(
                "Its band is too far from the fitted ones: the population ends at "
                f"{max(low, 0):.0f} and {high:.0f} MHz."
            )
        steps = int(np.ceil(self._ln_deeper(survey) / _BEND_STEP))
        populations = [_extended(x, steps, rng) for x in self._seen_by(survey, rng)]
        found = FoundBursts.around(populations[:_GUIDES], survey, 1, rng)
        scales = self.scales.sum(axis=0) * _width_tilts(self.populations, populations, found, rng)
        bursts = found.nodes.bursts[:, 0]
        window, x = window_of(bursts, found.survey), bursts.ln_fluence
        edges_mhz, seen_fluence = (window.low_mhz, window.high_mhz), window.fluence
        if found.nodes.markings is not None:
            follows = float(np.median([p.fitted_edges or 0 for p in populations]))
            marker = Imperfections().with_fitted_edges(follows)
            edges_mhz = marker.edges_by_eye(bursts, survey.telescope, rng)
            if survey.catalogue.fluence_over == "burst":
                seen_fluence = bursts.fluence_between(*survey.telescope.band.clip(edges_mhz))
        types = type_index(*survey.telescope.clipped(*edges_mhz))
        outside = ~np.any([x.telescope.band.contains(bursts.nu_peak_mhz) for x in self.surveys], 0)
        beyond = (x < self.seen_ln_fluence[0]) | (x > self.seen_ln_fluence[1])
        tallied = np.array([*np.eye(len(TYPES))[:, types], seen_fluence, np.exp(x)])
        marks = np.array([outside, beyond, outside | beyond], dtype=float)
        runs, shares = [], []
        for population, scale in zip(populations, scales, strict=True):
            weights = found.weights(population) + 1e-300
            count = rng.poisson(min(time_ratio * scale * weights.sum(), _MOST_BURSTS))
            runs.append(tallied @ rng.multinomial(count, weights / weights.sum()))
            shares.append(marks @ weights / weights.sum())
        *counts, seen, whole = np.array(runs).T
        draws = {"bursts_count": np.sum(counts, axis=0)}
        if survey.catalogue.kind.columns:
            draws |= dict(zip(TYPE_COUNTS, counts, strict=True))
        draws["seen_fluence_jy_ms_mhz"] = seen
        if survey.source.redshift is not None:
            draws["seen_energy_erg"] = seen * survey.source.erg_per_jy_ms_mhz
        if whole.any():
            draws["seen_energy_fraction"] = seen[whole > 0] / whole[whole > 0]
        names = (
            "unseen_frequency_fraction",
            "unseen_energy_range_fraction",
            "extrapolated_fraction",
        )
        draws |= dict(zip(names, np.array(shares).T, strict=True))
        return {name: Estimate.median_of(values) for name, values in draws.items()}

    def was_fitted_to(self, survey: Survey) -> bool:
        return any(is_same_telescope(survey, x) for x in self.surveys)

    def _seen_by(self, survey: Survey, rng: np.random.Generator) -> list[FlexiblePopulation]:
        """On its flux scale. A new telescope's is known only as well as its prior says."""
        if self.was_fitted_to(survey):
            return [x.seen_by(survey.name) for x in self.populations]
        shifts = rng.normal(0, flux_scale_error(survey), len(self.populations))
        measured = roll_off_of(survey, None) if survey.telescope.injected else None

        def carried(x: FlexiblePopulation, shift: float) -> FlexiblePopulation:
            # What one search loses of its bright bursts says nothing of another.
            borrowed = x.detection and x.detection.model_copy(update={"ceiling": None})
            moved = tuple(np.add(x.ln_fluence, shift).tolist())
            return x.model_copy(update={"ln_fluence": moved, "detection": measured or borrowed})

        return list(map(carried, self.populations, shifts))

    def _ln_deeper(self, survey: Survey) -> float:
        """How much fainter than any fitted survey it reaches, by its threshold or by its search."""

        def ln_limits(x: Survey) -> Floats:
            own = x.telescope.injected and not self.was_fitted_to(x)
            fitted = (None if own else p.seen_by(x.name).detection for p in self.populations)
            roll_offs = (roll_off_of(x, each) for each in fitted)
            snr = np.median([roll_off.snr for roll_off in roll_offs if roll_off])
            limit = x.telescope.threshold_at(np.ones(1)) * np.sqrt(x.telescope.band_width_mhz)
            return np.log(limit * (1, snr))

        return float(
            max((np.min(list(map(ln_limits, self.surveys)), axis=0) - ln_limits(survey)).max(), 0)
        )


def is_same_telescope(one: Survey, other: Survey) -> bool:
    return (one.name, one.telescope.band_mhz) == (other.name, other.telescope.band_mhz)


def found_masses(
    populations: list[FlexiblePopulation], survey: Survey, rng: np.random.Generator
) -> Floats:
    seen = [x.seen_by(survey.name) for x in populations]
    found = FoundBursts.around(seen[:_GUIDES], survey, 1, rng)
    masses = np.array([found.weights(x).sum() for x in seen])
    return masses * _width_tilts(populations, seen, found, rng)


def _width_tilts(
    populations: list[FlexiblePopulation],
    seen: list[FlexiblePopulation],
    found: FoundBursts,
    rng: np.random.Generator,
) -> Floats:
    """A survey with no widths leaves out their tilt, which is part of the others' scale."""
    factors = np.ones(len(seen))
    if seen[0].varies[2] == populations[0].varies[2]:
        return factors
    for i, (whole, own) in enumerate(zip(populations, seen, strict=True)):
        bursts, width = found.draw(own, 2000, rng)[0], whole.ln_width
        centre = np.interp(bursts.ln_fluence, own.ln_fluence[-len(width.mean) :], width.mean)
        centre += np.dot(width.slopes, [bursts.nu_peak_mhz, np.log(bursts.sigma_mhz)])
        factors[i] = np.exp(width.ln_tilt(rng.normal(centre, width.sd))).mean()
    return factors


def _extended(
    population: FlexiblePopulation, steps: int, rng: np.random.Generator
) -> FlexiblePopulation:
    """The energy function carried to fainter bursts, bending as the prior allows."""
    if not steps:
        return population
    x, g = np.array(population.ln_fluence), np.array(population.ln_density)
    slopes = (g[0] - g[2]) / (x[2] - x[0]) + draw_bends(steps, rng).cumsum()
    rises = _BEND_STEP * slopes.clip(-_STEEPEST, _STEEPEST).cumsum()
    parts = zip(("nu_peak_mhz", "ln_sigma", "ln_width"), population.conditionals, strict=True)
    changes = {
        "ln_fluence": (*(x[0] - _BEND_STEP * np.arange(steps, 0, -1)), *x),
        "ln_density": (*(g[0] + rises[::-1]), *g),
        **{k: x.model_copy(update={"mean": x.mean[:1] * steps + x.mean}) for k, x in parts},
    }
    return population.model_copy(update=changes)
