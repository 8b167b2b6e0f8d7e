"""Ways in which real bursts and real measurements depart from the model. All are off by default.

Skew (a skew-normal) and a second component keep a burst's total fluence. Scintillation
multiplies it by independent gamma-distributed gains of mean 1, one to a scintle.
"""

from collections.abc import Mapping
from typing import Annotated, Literal, Self, cast

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat
from scipy.special import log_ndtr, ndtr

from frbsim.instrument.eye import EYE_SCATTER, Marker
from frbsim.instrument.telescope import THRESHOLD_SNR, Telescope
from frbsim.spectrum import LN_SQRT_2PI, Bursts, CompositeBursts
from frbsim.support.arrays import Floats, Mask
from frbsim.support.limits import MAX_BURSTS
from frbsim.support.settings import Settings

Shares = Annotated[tuple[Annotated[float, Field(ge=0, le=1)], ...], Field(min_length=1)]


class Listed(Settings):
    """The session, threshold and time of each burst in a real table, for a simulation to copy."""

    session: tuple[NonNegativeInt, ...] | None = None
    threshold_factor: tuple[PositiveFloat, ...] | None = None
    mjd: tuple[float, ...] | None = None

    @classmethod
    def of(cls, extras: Mapping[str, Floats]) -> Self | None:
        """Thresholds are rounded to a hundredth of their log, so that many bursts share each."""
        columns = {}
        if "session" in extras and np.isfinite(extras["session"]).all():
            columns["session"] = extras["session"].tolist()
        if "threshold_factor" in extras:
            ln_factors = np.log(np.nan_to_num(extras["threshold_factor"], nan=1)).round(2)
            columns["threshold_factor"] = [float(f"{x:.4g}") for x in np.exp(ln_factors)]
        return cls.model_validate(columns) if columns else None

    @property
    def schedule(self) -> pd.DataFrame:
        return pd.DataFrame(self.to_dict())


class Imperfections(Settings):
    """Ways in which simulated bursts, and their measurement, depart from the model.

    It is the ``[imperfections]`` table of a campaign. Every departure is off by default. Below, F
    is a burst's total fluence in Jy ms MHz, and σ the standard deviation of its spectrum in MHz.

    Attributes
    ----------
    fluence_noise, width_noise : float, default 0
        The standard deviation of the measured value's natural log: 0.2 is about 20%.
    edge_noise_mhz : float, default 0
        The standard deviation of Gaussian noise on each edge that the band does not clip.
    edges_follow_threshold : float, optional
        Marks the edges by eye: from 0, at a fixed share of the spectrum's maximum, to 1, where
        it crosses the threshold. It is 1 if only ``edge_scatter`` is given.
    edge_scatter : float, optional
        The scatter of each edge marked by eye, from 0 to 2, in units of σ.
    edge_grid_mhz : float, default 0
        Edges are rounded to channels of this width.
    edge_grid_offset_mhz : float, default 0
        How far above the band's lower limit that grid starts.
    fluence_step_jy_ms, width_step_ms : float, default 0
        Values are rounded to this step, and never to zero.
    detection_snr : float, default 0
        The S/N at which half of the bursts are noticed. A burst at the threshold that fills
        the band has S/N 6.
    detection_softness : float, default 1
        The standard deviation of the noise in that S/N.
    threshold_factor : float, default 1
        The analysis assumes this multiple of the true threshold.
    flux_scale : float, default 1
        The survey's fluences are this many times the true ones.
    detection_unknown : bool, default False
        The analysis is not told the roll-off of the telescope's search.
    lists_fit_errors : bool, default False
        A catalogue of fitted spectra has the fits' errors.
    no_spectrum_share, no_width_share : sequence of float, optional
        The share of rows that lack their spectrum, or their width. The rows are sorted by fluence
        into one equal group for each number, so ``[0, 0, 0.8]`` blanks 80% of the brightest third.
    fitted_share : sequence of float, optional
        Likewise, the share of rows that give a fitted Gaussian in place of their edges.
    injections : int, default 0
        The observer gets this many injected bursts, from which to measure the completeness.
    weibull_shape : float, optional
        The Weibull shape of the waits between detected bursts: below 1 they cluster. Without it
        the times are uniform in each session. This and the next two need a survey with sessions.
    rate_scatter : float, default 0
        The standard deviation of ln(rate) from day to day.
    log_unknown : bool, default False
        The analysis gets the times and the total hours, but not the sessions or their thresholds.
    listed : optional
        The session and the threshold of each burst of a real table. Calibration sets it.
    energy_distribution : {"log-normal", "power-law", "two-peaked"}, default "log-normal"
        Replaces a log-normal F by a power law with the same median, or by two peaks with the
        same mean and spread of ln F.
    power_law_index : float, default 1.5
        The cumulative index of that power law: N(>F) ∝ F^−index.
    peak_separation : float, default 5
        The distance between those two peaks, in units of either's standard deviation.
    skew : float, default 0
        The shape parameter of skew-normal spectra, which keep their mean and σ.
    second_component_share : float, default 0
        The share of the fluence, up to 0.5, that is in a shifted copy of the spectrum.
    second_component_offset : float, default -2.5
        That copy's shift, in units of σ.
    scintillation_index : float, default 0
        The modulation index of scintillation, from 0 to 1.
    scintillation_bandwidth_mhz : float, default 20
        The width of a scintle.
    """

    fluence_noise: NonNegativeFloat = 0.0
    width_noise: NonNegativeFloat = 0.0
    edge_noise_mhz: NonNegativeFloat = 0.0

    # a and s of edges marked by eye: 1 and 0 if left out. With either, the fit is not told of them.
    edges_follow_threshold: float | None = Field(default=None, ge=0, le=1)
    edge_scatter: float | None = Field(default=None, ge=0, le=2)

    edge_grid_mhz: NonNegativeFloat = 0.0
    edge_grid_offset_mhz: float = 0.0
    fluence_step_jy_ms: NonNegativeFloat = 0.0
    width_step_ms: NonNegativeFloat = 0.0

    detection_snr: NonNegativeFloat = 0.0
    detection_softness: PositiveFloat = 1.0
    threshold_factor: PositiveFloat = 1.0
    flux_scale: float = Field(default=1.0, ge=0.01, le=100)
    detection_unknown: bool = False
    lists_fit_errors: bool = False
    no_spectrum_share: Shares | None = None
    no_width_share: Shares | None = None
    fitted_share: Shares | None = None
    injections: int = Field(default=0, ge=0, le=MAX_BURSTS)

    weibull_shape: float | None = Field(default=None, ge=0.1, le=10)
    rate_scatter: float = Field(default=0.0, ge=0, le=3)
    log_unknown: bool = False
    listed: Listed | None = None

    energy_distribution: Literal["log-normal", "power-law", "two-peaked"] = "log-normal"
    power_law_index: PositiveFloat = 1.5
    peak_separation: PositiveFloat = 5.0

    skew: float = Field(default=0.0, ge=-20, le=20)
    second_component_share: float = Field(default=0.0, ge=0, le=0.5)
    second_component_offset: float = Field(default=-2.5, ge=-6, le=6)
    scintillation_index: float = Field(default=0.0, ge=0, le=1)
    scintillation_bandwidth_mhz: PositiveFloat = 20.0

    @property
    def gaussian_spectra(self) -> bool:
        return not (self.skew or self.second_component_share or self.scintillation_index)

    @property
    def marks_by_eye(self) -> bool:
        return self.edges_follow_threshold is not None or self.edge_scatter is not None

    def with_fitted_edges(self, follows_threshold: float | None) -> Self:
        """What these leave out of the marking is as a fit to edges by eye found it."""
        if follows_threshold is None:
            return self
        fitted = {"edges_follow_threshold": follows_threshold, "edge_scatter": EYE_SCATTER}
        return self.model_copy(update={k: x for k, x in fitted.items() if getattr(self, k) is None})

    def edges_by_eye(
        self, bursts: Bursts, telescope: Telescope, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Not yet clipped to the band."""
        marker, follows = Marker.of(bursts, telescope), self.edges_follow_threshold
        reach = marker.mean_reach(1.0 if follows is None else follows)
        if not self.edge_scatter:
            return marker.edges_mhz(reach, reach)
        return marker.edges_mhz(*rng.normal(reach, self.edge_scatter, (2, len(reach))))

    @property
    def keeps_population(self) -> bool:
        """Whether the emitted bursts still follow the population's parameters."""
        return (
            self.gaussian_spectra
            and self.energy_distribution == "log-normal"
            and self.flux_scale == 1
        )

    def reshaped_energies(self, ln_fluence: Floats, mean: float, sd: float) -> Floats:
        """ln F, of this mean and sd, with another distribution. Each row is as likely."""
        z = (ln_fluence - mean) / sd
        if self.energy_distribution == "power-law":
            # N(>F) ∝ F^−index, with the median and the bursts' order kept.
            return mean - (log_ndtr(-z)[None] + np.log(2)) / self.power_law_index
        half = self.peak_separation / 2
        return mean + sd * (z + half * np.array([[-1], [1]])) / np.hypot(1, half)

    def noticed(
        self, mean_over_threshold: Floats, band_share: Floats, rng: np.random.Generator
    ) -> Mask:
        """Which of these bursts the search finds."""
        snr = THRESHOLD_SNR * mean_over_threshold * np.sqrt(band_share)
        return rng.random(snr.shape) < self.chance_noticed(snr)

    def chance_noticed(self, snr: Floats) -> Floats:
        """Noise in the measured S/N: half of the bursts are found at `detection_snr`."""
        return ndtr((snr - self.detection_snr) / self.detection_softness)

    def measured_edge(
        self, edge_mhz: Floats, telescope: Telescope, rng: np.random.Generator
    ) -> Floats:
        """An edge after noise and channelisation. One that the band clipped stays clipped."""
        measured = edge_mhz
        if self.edge_noise_mhz:
            measured = measured + rng.normal(0, self.edge_noise_mhz, edge_mhz.shape)
        if self.edge_grid_mhz:
            origin_mhz = telescope.band_mhz[0] + self.edge_grid_offset_mhz
            channel = np.round((measured - origin_mhz) / self.edge_grid_mhz)
            measured = origin_mhz + channel * self.edge_grid_mhz
            # An observer reports the outermost channel as the band's limit.
            for limit in telescope.band_mhz:
                measured = np.where(
                    np.abs(measured - limit) < self.edge_grid_mhz / 2, limit, measured
                )
        clipped = np.isin(edge_mhz, telescope.band_mhz)
        return np.where(clipped, edge_mhz, telescope.band.clip(measured))

    def measured_fluence(self, fluence_jy_ms: Floats, rng: np.random.Generator) -> Floats:
        return _noisy_and_rounded(fluence_jy_ms, self.fluence_noise, self.fluence_step_jy_ms, rng)

    def measured_width(self, width_ms: Floats, rng: np.random.Generator) -> Floats:
        return _noisy_and_rounded(width_ms, self.width_noise, self.width_step_ms, rng)


def _noisy_and_rounded(
    value: Floats, noise: float, step: float, rng: np.random.Generator
) -> Floats:
    if noise:
        value = value * rng.lognormal(0, noise, value.shape)
    # No catalogue prints a zero width or fluence.
    return np.maximum(np.round(value / step), 1) * step if step else value


_CHANNELS = 1024


class ShapedSpectra:
    """The spectra of n bursts, tabulated across a telescope's band."""

    def __init__(
        self, bursts: Bursts, flaws: Imperfections, telescope: Telescope, rng: np.random.Generator
    ) -> None:
        self._bursts, self._flaws, self._telescope = bursts, flaws, telescope
        self._gains = None
        if flaws.scintillation_index:
            scintles = round(telescope.band_width_mhz / flaws.scintillation_bandwidth_mhz)
            variance = flaws.scintillation_index**2
            size = (len(bursts.width_ms), min(max(scintles, 1), _CHANNELS))
            self._gains = rng.gamma(1 / variance, variance, size)
        self._borders_mhz = np.linspace(*telescope.band_mhz, _CHANNELS + 1)
        self._channels_jy_ms = self.at((self._borders_mhz[1:] + self._borders_mhz[:-1]) / 2)

    def at(self, frequency_mhz: Floats) -> Floats:
        """Fluence in Jy ms, shape (n, c), at c frequencies inside the band."""
        bursts = self._bursts
        z = (frequency_mhz - bursts.nu_peak_mhz[:, None]) / bursts.sigma_mhz[:, None]
        spectra = (np.exp(bursts.ln_fluence) / bursts.sigma_mhz)[:, None] * self._summed(z)
        if self._gains is None:
            return spectra
        scintles = self._gains.shape[1]
        share = (frequency_mhz - self._telescope.band_mhz[0]) / self._telescope.band_width_mhz
        return spectra * self._gains[:, np.clip((share * scintles).astype(int), 0, scintles - 1)]

    def edges_mhz(self, threshold_jy_ms: Floats) -> tuple[Floats, Floats, Mask]:
        """The outermost crossings within the band, and which bursts cross anywhere at all.

        A burst that is above threshold only outside the band gets its peak as both edges.
        """
        bursts = self._bursts
        above = self._channels_jy_ms > threshold_jy_ms[:, None]
        seen = above.any(axis=1)
        peak_mhz, highest = self._peaks()
        low = np.where(seen, self._borders_mhz[above.argmax(axis=1)], peak_mhz)
        last = _CHANNELS - above[:, ::-1].argmax(axis=1)
        high = np.where(seen, self._borders_mhz[last], peak_mhz)
        bright = np.exp(bursts.ln_fluence) / bursts.sigma_mhz * highest > threshold_jy_ms
        band_low, band_high = self._telescope.band_mhz
        return low, high, seen | (bright & ((low < band_low) | (high > band_high)))

    def fluence_between(self, low_mhz: Floats, high_mhz: Floats) -> Floats:
        """Each spectrum's integral over its own window inside the band, in Jy ms MHz."""
        overlap_mhz = np.minimum(self._borders_mhz[1:], high_mhz[:, None]) - np.maximum(
            self._borders_mhz[:-1], low_mhz[:, None]
        )
        return (self._channels_jy_ms * np.maximum(overlap_mhz, 0)).sum(axis=1)

    def _peaks(self) -> tuple[Floats, Floats]:
        """Each spectrum's peak, taken to be at its highest component, and `_summed` there."""
        bursts = self._bursts
        if bursts.are_gaussian:
            return bursts.nu_peak_mhz, self._profile(np.linspace(-8, 8, 1601)).max()
        offsets = cast(CompositeBursts, bursts).parts[..., 1]
        heights = self._summed(offsets)
        offset = offsets[np.arange(len(offsets)), heights.argmax(axis=1)]
        return bursts.nu_peak_mhz + bursts.sigma_mhz * offset, heights.max(axis=1)

    def _summed(self, z: Floats) -> Floats:
        """Of every component, for z of shape (n, c)."""
        if self._bursts.are_gaussian:
            return self._profile(z)
        total = np.zeros_like(z)
        for share, offset, sd in cast(CompositeBursts, self._bursts).parts.transpose(1, 2, 0)[
            ..., None
        ]:
            total += share / sd * self._profile((z - offset) / sd)
        return total

    def _profile(self, z: Floats) -> Floats:
        """A density in units of σ; one skewed component still has mean 0 and variance 1."""
        skew, share = self._flaws.skew, self._flaws.second_component_share
        shift = np.sqrt(2 / np.pi) * skew / np.hypot(1, skew)
        scale = np.sqrt(1 - shift**2)

        def component(z: Floats) -> Floats:
            x = z * scale + shift
            density = scale * np.exp(-(x**2) / 2 - LN_SQRT_2PI)
            return 2 * density * ndtr(skew * x) if skew else density

        if not share:
            return component(z)
        return (1 - share) * component(z) + share * component(
            z - self._flaws.second_component_offset
        )
