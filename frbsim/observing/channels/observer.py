"""Search for bursts on noisy channels, and list the edges, width and fluence of those found.

A channel's noise is inversely as its sensitivity, and grows as the root of a burst's width. Its
scale is such that a flat burst at the true threshold, summed over every live channel, has S/N 6.
One draw of that noise decides whether a burst is found, where its box lies and its listed fluence.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from frbsim.instrument.catalogue import (
    ABOVE_BAND,
    BELOW_BAND,
    BELOW_THRESHOLD,
    FATES,
    TOO_NARROW,
    type_index,
)
from frbsim.instrument.survey import Survey
from frbsim.instrument.telescope import SLACK_MHZ, THRESHOLD_SNR
from frbsim.observing.channels import spectra
from frbsim.observing.channels.measuring import (
    best_boxes,
    boxed_in_time,
    crossings,
    marks,
    within_span,
)
from frbsim.observing.channels.settings import Channels
from frbsim.observing.imperfections import Imperfections
from frbsim.observing.observation import MEASURED_COLUMNS, true_columns
from frbsim.populations import Population
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats, Integers, Mask
from frbsim.support.errors import InputError

# The imperfections that are of the source or of the printed table, and so hold for any observer.
_ALLOWED = {
    *("fluence_noise", "width_noise", "fluence_step_jy_ms", "width_step_ms", "flux_scale"),
    *("weibull_shape", "rate_scatter", "log_unknown", "listed"),
    *("energy_distribution", "power_law_index", "peak_separation"),
}
_LISTED = (*MEASURED_COLUMNS, "window_fluence_jy_ms_mhz")


@dataclass(frozen=True)
class ChannelObserver:
    """An `Observer`. `noise` is each channel's at a true threshold of 1 Jy ms, in Jy ms."""

    bursts_at_once: ClassVar[int] = 10_000
    shares_model: ClassVar[bool] = False
    fixes_bursts_in_band: ClassVar[bool] = False
    # Noise lifts the best box this far above a burst's own S/N less than once in a thousand times.
    most_luck: ClassVar[float] = 4.0

    settings: Channels
    survey: Survey
    flaws: Imperfections
    shapes: spectra.Shapes
    borders_mhz: Floats
    chance_masked: Floats
    noise: Floats

    @classmethod
    def of(
        cls, ranges: Channels, survey: Survey, flaws: Imperfections, rng: np.random.Generator
    ) -> Self:
        if refused := sorted(flaws.model_dump(exclude_defaults=True).keys() - _ALLOWED):
            raise InputError(
                "The observer with channels has its own spectra, search and edges. Remove "
                f"imperfections.{refused[0]}, and see the keys of [observer]."
            )
        if survey.telescope.injected or not survey.telescope.threshold_jy_ms:
            raise InputError(
                "The observer with channels needs a survey with a threshold, which sets its noise, "
                "and without injections, which are of another search."
            )
        return cls.drawn(ranges, survey, flaws, rng)

    @classmethod
    def drawn(
        cls, ranges: Channels, survey: Survey, flaws: Imperfections, rng: np.random.Generator
    ) -> Self:
        settings, survey = ranges.chosen_for(survey, rng)
        borders_mhz = np.linspace(*survey.telescope.band_mhz, settings.channels + 1)
        centres_mhz = (borders_mhz[1:] + borders_mhz[:-1]) / 2
        live = np.ones(settings.channels)
        for low, high, *share in settings.masked_mhz or ():
            live[(centres_mhz > low) & (centres_mhz < high)] *= 1 - (share[0] if share else 1)
        if not live.any():
            raise InputError("Every channel is masked. Check masked_mhz, which is in MHz.")
        gain = np.interp(centres_mhz, *np.transpose(settings.sensitivity or [(0, 1)]))
        noise = live @ gain / np.sqrt(live.sum()) / (THRESHOLD_SNR * gain)
        return cls(settings, survey, flaws, _shapes(settings, rng), borders_mhz, 1 - live, noise)

    @property
    def quick(self) -> Self:
        return self

    def require_suited(self, population: Population) -> None:
        if not population.has_spectra:
            raise InputError("This population was fitted to fluences alone, so it has no spectra.")

    def drawn_settings(self) -> dict[str, Any]:
        return self.settings.drawn_settings()

    def parameters(self, population: Population) -> dict[str, float]:
        return {}

    def told(self, population: Population, rng: np.random.Generator) -> Survey:
        """The noise makes this search's roll-off, so the fit is told of no other."""
        settings = self.settings
        changes: dict[str, Any] = {
            f"telescope.detection_{name}": None for name in ("snr", "softness", "bandwidth_index")
        }
        if settings.stated:
            changes["telescope.masked_mhz"] = settings.masked_mhz
            changes["telescope.sensitivity"] = settings.sensitivity
            if settings.edges != "eye":
                changes["catalogue.edges"] = settings.edges
            if settings.edges == "box":
                changes["catalogue.box_in_time"] = settings.box_in_time
        return self.survey.changed(changes)

    def observe(
        self,
        bursts: Bursts,
        population: Population,
        threshold_factor: Floats | float,
        rng: np.random.Generator,
    ) -> dict[str, np.ndarray]:
        telescope, count = self.survey.telescope, len(bursts.width_ms)
        threshold = telescope.threshold_at(bursts.width_ms) * threshold_factor
        threshold /= self.settings.threshold_factor
        found, listed = self._found(bursts, threshold, rng)
        low, high, width_ms, fluence_jy_ms, _ = listed
        low, high = listed[:2] = np.sort(
            [self.flaws.measured_edge(x, telescope, rng) for x in (low, high)], axis=0
        )
        listable = (high - low > max(telescope.min_bandwidth_mhz - SLACK_MHZ, 0)) & (
            fluence_jy_ms > 0
        )
        listed[2] = self.flaws.measured_width(width_ms, rng)
        listed[3] = self.flaws.measured_fluence(fluence_jy_ms, rng)

        fate = np.full(count, FATES.index(BELOW_THRESHOLD))
        fate[bursts.nu_peak_mhz < self.borders_mhz[0]] = FATES.index(BELOW_BAND)
        fate[bursts.nu_peak_mhz > self.borders_mhz[-1]] = FATES.index(ABOVE_BAND)
        types = type_index(*telescope.clipped(low, high))
        fate[found] = np.where(listable, types, FATES.index(TOO_NARROW))
        columns = np.full((len(_LISTED), count), np.nan)
        columns[:, found] = listed
        return true_columns(bursts, fate, threshold) | dict(zip(_LISTED, columns, strict=True))

    def _found(
        self, bursts: Bursts, threshold: Floats, rng: np.random.Generator
    ) -> tuple[Integers, Floats]:
        """The bursts that the search finds, and their `_LISTED` columns."""
        settings, shapes = self.settings, self.shapes.of_bursts(bursts, rng)
        rows, true = self._within_reach(bursts, shapes, threshold)
        live = rng.random(true.shape) >= self.chance_masked
        noise = np.outer(threshold[rows], self.noise)
        snr = true / noise + rng.standard_normal(true.shape)
        span, box_snr = best_boxes(snr, live)
        chance = self._chance(bursts[rows], threshold[rows], true / noise * live, snr)
        found = (box_snr >= settings.snr_cut) & (rng.random(len(rows)) < chance)
        rows, true, live, noisy = (x[found] for x in (rows, true, live, snr * noise))

        span = span[:, found]
        if settings.edges == "threshold":
            span = crossings(true * live, threshold[rows], threshold[rows])
        elif settings.edges == "eye":
            seen = self._on_channels(bursts, shapes, rows, smooth=True) * live
            slips = rng.normal(0, settings.edge_scatter, span.shape)
            span = marks(
                seen, threshold[rows], settings.edges_follow_threshold, settings.reach, slips
            )
        inside = within_span(span, settings.channels)
        summed: Mask = live & (inside | (self.survey.catalogue.fluence_over == "band"))
        fluence_jy_ms = (noisy * summed).sum(axis=1) / np.maximum(summed.sum(axis=1), 1)
        width_ms = bursts.width_ms[rows]
        if settings.box_in_time:
            of_fluence, of_width = boxed_in_time(box_snr[found], rng)
            fluence_jy_ms, width_ms = fluence_jy_ms * of_fluence, width_ms * of_width
        window_fluence = (true * inside) @ np.diff(self.borders_mhz)
        return rows, np.array([*self.borders_mhz[span], width_ms, fluence_jy_ms, window_fluence])

    def _chance(
        self, bursts: Bursts, threshold: Floats, true_snr: Floats, snr: Floats
    ) -> Floats | float:
        """That a burst over the cut is found, given its channels without and with their noise."""
        return self.survey.telescope.detection_ceiling or 1

    def _within_reach(
        self, bursts: Bursts, shapes: spectra.Spectra, threshold: Floats
    ) -> tuple[Integers, Floats]:
        """The bursts that luck could lift over the cut, and their channels. Most are far fainter.

        No box has more S/N than the root of the channels' summed squares.
        """
        least = (self.settings.snr_cut - self.most_luck) * threshold
        fluence, every = np.exp(bursts.ln_fluence), np.arange(len(threshold))
        z = (self.borders_mhz[[0, -1]] - bursts.nu_peak_mhz[:, None]) / bursts.sigma_mhz[:, None]
        in_band = fluence * np.diff(shapes.share_below(every, z))[:, 0]
        summed = in_band / np.diff(self.borders_mhz)[0]
        highest = fluence * shapes.highest / bursts.sigma_mhz
        rows = every[summed * highest > (least * self.noise.min()) ** 2]
        true = self._on_channels(bursts, shapes, rows)
        near = true**2 @ ((self.chance_masked < 1) / self.noise**2) > least[rows] ** 2
        return rows[near], true[near]

    def _on_channels(
        self, bursts: Bursts, shapes: spectra.Spectra, rows: Integers, *, smooth: bool = False
    ) -> Floats:
        """Without noise, in Jy ms."""
        z = (self.borders_mhz - bursts.nu_peak_mhz[rows, None]) / bursts.sigma_mhz[rows, None]
        shares = np.diff(shapes.share_below(rows, z, smooth=smooth))
        return np.exp(bursts.ln_fluence[rows, None]) * shares / np.diff(self.borders_mhz)


def _shapes(settings: Channels, rng: np.random.Generator) -> spectra.Shapes:
    if settings.spectra == "sub-bursts":
        return spectra.sub_bursts(rng)
    if settings.spectra == "scintillated":
        return spectra.scintillated(settings.scintillation_index, settings.scintle_sigmas, rng)
    return spectra.skewed(settings.side_ratio if settings.spectra == "skewed" else 1)
