"""Between the model and populations: a given one, a point as a table, and draws of the prior."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy.special import log_expit

from frbsim.instrument.band import Band
from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.selection import logit_slopes, roll_off_of, stated_roll_off
from frbsim.instrument.survey import Survey
from frbsim.instrument.telescope import Telescope
from frbsim.observing.imperfections import Imperfections
from frbsim.observing.observation import is_detected, observe
from frbsim.populations import Population
from frbsim.populations.flexible import NO_SPREAD, Conditional, FlexiblePopulation
from frbsim.populations.spectral import SpectralPopulation
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from reconstruct.likelihood.burst_nodes import BurstRule
from reconstruct.likelihood.burst_posteriors import summarise_bursts
from reconstruct.likelihood.kinds import measurement_of
from reconstruct.likelihood.nodes import Nodes
from reconstruct.likelihood.unstated import Readings
from reconstruct.methods.flexible.model.density import Model
from reconstruct.methods.flexible.model.frame import Frame, halved
from reconstruct.methods.flexible.model.spline import Spline
from reconstruct.methods.interface import (
    HARDLY_SEEN,
    MIN_DETECTED_FRACTION,
    FitOptions,
    Posterior,
    Result,
)

_LEAST_LN_SHARE_IN_BAND = np.log(1e-3)
_FINENESS = 8
_WALL = 20.0  # the fall of ln λ for each e-fold of F beyond a population's table

_JUDGED_ON = 10_000


@dataclass(frozen=True)
class GivenSpectra:
    """The distribution of ν_p and σ at each F, scaled so that one burst peaks in band."""

    population: FlexiblePopulation
    telescope: Telescope

    @classmethod
    def of(cls, population: Population, telescope: Telescope) -> "GivenSpectra":
        if population.has_mixture:
            population = _as_table(cast(SpectralPopulation, population))
        population = cast(FlexiblePopulation, population)
        _require_spectra(population)
        spectra = cls(population, telescope)
        if (
            spectra.ln_share_in_band(np.array(population.ln_fluence)).max()
            < _LEAST_LN_SHARE_IN_BAND
        ):
            raise InputError(HARDLY_SEEN)
        return spectra

    def __call__(self, bursts: Bursts) -> Floats:
        x, y = bursts.ln_fluence, [bursts.nu_peak_mhz, np.log(bursts.sigma_mhz)]
        return self.population.ln_shape(x, y) - self.ln_share_in_band(x)

    def ln_share_in_band(self, ln_fluence: Floats) -> Floats:
        peak = self.population.nu_peak_mhz
        ln_shares = Band(self.telescope.band_mhz).ln_share(np.array(peak.mean), peak.sd)
        return np.interp(ln_fluence, self.population.ln_fluence, ln_shares)

    def conditionals_at(self, ln_fluence: Floats) -> list[Conditional]:
        table = self.population.ln_fluence
        return [
            x.model_copy(update={"mean": tuple(np.interp(ln_fluence, table, x.mean).tolist())})
            for x in self.population.conditionals[:2]
        ]


def with_whole_population(
    catalogue: Catalogue,
    survey: Survey,
    population: FlexiblePopulation,
    options: FitOptions,
    rng: np.random.Generator,
) -> Result:
    """Each burst and the total, with nothing fitted."""
    _require_spectra(population)
    roll_off, table = roll_off_of(survey, population.detection), population.ln_fluence
    if np.median(np.log(catalogue.window_fluence)) > table[-1]:
        raise InputError(HARDLY_SEEN)

    def pooled(nodes: Nodes) -> Floats:
        x, y = nodes.ln_fluence, [nodes.nu_peak_mhz, *np.log([nodes.sigma_mhz, nodes.width_ms])]
        ln_weight = nodes.ln_weight + np.interp(x, table, population.ln_density)
        ln_weight += population.ln_shape(x, y) - _WALL * np.abs(x - x.clip(table[0], table[-1]))
        if roll_off:
            slopes = logit_slopes(np.log(roll_off.snr), roll_off.softness, roll_off.bandwidth_index)
            ln_weight += log_expit(np.tensordot(slopes, nodes.snr_terms, 1))
        return np.exp(ln_weight - ln_weight.max(axis=0)) * nodes.marked(
            population.edges_follow_threshold
        )

    def weigher(nodes: Nodes) -> Callable[[slice], Floats]:
        weights = pooled(nodes)
        every = np.broadcast_to(weights, (options.effective_samples, *weights.shape))
        return lambda chosen: every[chosen]

    rule = BurstRule.start(catalogue, measurement_of(survey))
    nodes = rule.adapted(pooled, 1).adapted(pooled, 2).blocks(_FINENESS, 3)
    draws, follows = options.effective_samples, population.edges_follow_threshold
    each = np.full(draws, follows) if rule.has_markings else None
    seed = int(rng.integers(2**31))
    readings = None if options.fixed_prior else Readings.drawn(survey, each, draws, seed)
    quantities, bursts = summarise_bursts(
        nodes, weigher, catalogue, survey, draws, rng, brief=options.brief, readings=readings
    )
    return Result(quantities, bursts, Posterior(population, 1, lambda _: population))


def _require_spectra(population: FlexiblePopulation) -> None:
    if not population.has_spectra:
        raise InputError(
            "The given population was fitted to fluences alone, so it says nothing of spectra. "
            "Give --population a fit to a table with edges or fitted spectra."
        )


def _as_table(population: SpectralPopulation) -> FlexiblePopulation:
    """One Gaussian is a chain of regressions on the normal score of F."""
    if len(population.components) > 1:
        raise InputError(
            "The flexible method takes its spectra from a flexible population or from one "
            "Gaussian, not from a mixture. Give --population a result of the flexible method."
        )
    mean, factor = (
        population.mixture.means[0],
        np.linalg.cholesky(population.mixture.covariances[0]),
    )
    scores = np.linspace(-5, 7, 121)
    ln_fluence = mean[0] + factor[0, 0] * scores
    if population.energies:
        ln_fluence, first = np.unique(population.energies.at_score(scores), return_index=True)
        scores = scores[first]
    means, sd = mean[1:, None] + factor[1:, :1] * scores, np.diag(factor)[1:]
    residual = sd[:, None] * np.linalg.inv(factor[1:, 1:])
    peak, sigma, width = (
        Conditional(mean=tuple(row @ means), slopes=tuple(-row[:j]), sd=sd[j])
        for j, row in enumerate(residual)
    )
    return FlexiblePopulation(
        ln_fluence=tuple(ln_fluence),
        ln_density=tuple(np.log(np.gradient(scores, ln_fluence)) - scores**2 / 2),
        peak_range_mhz=(mean[1] - 20 * sd[0], mean[1] + 20 * sd[0]),
        nu_peak_mhz=peak,
        ln_sigma=sigma,
        ln_width=width,
    )


def tabulated(
    model: Model, point: Floats, typical: Floats, given: GivenSpectra | None
) -> FlexiblePopulation:
    """`typical` is the y of what is neither fitted nor given."""
    frame, parts = model.frame, model.parts(point[None])
    means, scales, fitted = parts.means[0] @ frame.trends, parts.scales[0], np.array(model.fitted)
    shifts = means * (fitted / scales)[:, None]
    ln_density = halved(parts.g[0])
    # The model's terms in x alone are straight between knots, and the square of a mean is not.
    ln_density[1::2] -= (np.diff(shifts) ** 2).sum(axis=0) / 8
    tilts, conditionals = (parts.tilts[0] @ frame.tilt_tables).reshape(3, -1), []
    for j, (origin, unit) in enumerate(zip(frame.origin, frame.units, strict=True)):
        slopes = parts.slopes[0, j, :j] * unit / frame.units[:j]
        mean = halved(means[j]) if fitted[j] else np.full_like(frame.grid, typical[j])
        y = frame.tilt_points[j]
        conditionals.append(
            Conditional(
                mean=_listed(origin + unit * mean - slopes @ frame.origin[:j]),
                slopes=tuple(slopes.tolist()),
                sd=unit * (scales[j] if fitted[j] else NO_SPREAD),
                tilt_range=(origin + unit * y[0], origin + unit * y[-1]),
                tilt=_listed(tilts[j]),
            )
        )
    if given:
        conditionals[:2] = given.conditionals_at(frame.grid)
        ln_density -= given.ln_share_in_band(frame.grid)
    return FlexiblePopulation(
        ln_fluence=tuple(frame.grid.tolist()),
        ln_density=_listed(ln_density),
        peak_range_mhz=frame.peak_range_mhz,
        nu_peak_mhz=conditionals[0],
        ln_sigma=conditionals[1],
        ln_width=conditionals[2],
        **model.search_at(point),
    )


def _listed(table: Floats) -> tuple[float, ...]:
    return tuple(table.round(4).tolist())


def draw_flexible_population(survey: Survey, rng: np.random.Generator) -> FlexiblePopulation:
    """One draw of which enough is detected to simulate a catalogue. The fit has no such cut."""
    frame = Frame.of_telescope(survey.telescope)
    model = Model(frame, Spline(frame), (True, True, True), stated_roll_off(survey.telescope))
    while True:
        population = tabulated(model, model.draw_prior(rng), np.zeros(3), None)
        bursts = population.draw(_JUDGED_ON, survey.telescope, rng)
        fate = observe(bursts, survey, Imperfections(), rng, roll_off=population.detection)["fate"]
        if is_detected(fate).mean() >= MIN_DETECTED_FRACTION:
            return population
