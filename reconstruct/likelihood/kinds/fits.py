"""Tables of spectra that were fitted: a Gaussian, or CHIME/FRB's running power law.

A fit that peaks outside the band has large and strongly correlated errors, of which tables give
no covariance. So a node is weighted by the density with which its spectrum, with noise, gives the
listed fit (`FitShapes.ln_density`). The open coordinates are ln σ and the slope of ln f at a pivot,
where the data fix that slope whatever σ is.

Tables of fluences alone have their nodes here too.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.selection import ln_snr, snr_terms
from frbsim.instrument.spectral_fits import FitShapes, channels_over, fit_snr, ln_running_spectrum
from frbsim.instrument.survey import Survey
from frbsim.instrument.telescope import Telescope
from frbsim.support.arrays import Floats
from reconstruct.catalogues.rows.rounding import stated_errors
from reconstruct.likelihood.kinds.measurement import LARGEST_SHARE, Measurement, Placed
from reconstruct.likelihood.nodes import Nodes

_LEAST_SNR = 4.0  # no search lists a burst with less
# Least squares ties the errors of centre and σ together. Ones that scatter more came otherwise.
_LEAST_SQUARES_SCATTER = 0.2

WHOLLY_SEEN_SIGMA_BANDS = 0.08  # at the band's centre, such a spectrum loses under 10⁻⁹


def _implied_snrs(shapes: FitShapes, bursts: Catalogue) -> Floats:
    """The ρ (2, b) that would give a Gaussian's stated errors on its centre and on its σ."""
    given, absent = bursts.extras, np.full(len(bursts), np.nan)
    sigma_mhz = given["sigma_mhz"]
    on_sigma = sigma_mhz**3 * shapes.curvature_error
    lever = 2 * (given["nu_centre_mhz"] - shapes.pivot_mhz) / sigma_mhz
    on_centre = np.hypot(sigma_mhz**2 * shapes.slope_error, lever * on_sigma)
    stated = np.array([given.get(x, absent) for x in ("nu_centre_error_mhz", "sigma_error_mhz")])
    return np.array([on_centre, on_sigma]) / np.where(stated > 0, stated, np.nan)


class _Fits(Measurement):
    """ρ is what the stated errors imply, or else follows from the burst's S/N."""

    open = 2

    @staticmethod
    def shapes(bursts: Catalogue, telescope: Telescope) -> FitShapes:
        raise NotImplementedError

    @cached_property
    def _shapes(self) -> FitShapes:
        return self.shapes(self.bursts, self.telescope)

    @cached_property
    def _snr(self) -> Floats:
        bursts, spectra, mhz = self.bursts, self._shapes.spectra, self._shapes.frequency_mhz
        bandwidth_mhz = spectra.sum(axis=0) ** 2 * (mhz[1] - mhz[0])
        terms = snr_terms(
            bursts.window_fluence, bandwidth_mhz, bursts.threshold_jy_ms, self.telescope
        )
        listed = bursts.extras.get("snr", np.nan)
        snr = fit_snr(np.where(listed > 0, listed, np.exp(ln_snr(terms))))
        return np.maximum(
            np.where(np.isfinite(x := bursts.extras.get("fit_snr", snr)), x, snr), _LEAST_SNR
        )

    def open_start(self) -> list[tuple[Floats | float, Floats | float]]:
        shapes, error = self._shapes, self._shapes.curvature_error / self._snr
        bend = np.maximum(
            -shapes.curvature, np.maximum(error, self.telescope.band_width_mhz**-2 / 50)
        )
        return [
            (-0.5 * np.log(2 * bend), 0.6 * error / bend),
            (shapes.slope / shapes.slope_error, 1.2 / self._snr),
        ]

    def realise(self, at: Placed) -> Nodes:
        shapes, t, sigma_mhz = self._shapes, at.t, np.exp(at.t[0])
        slope = t[1] * shapes.slope_error
        x = (shapes.frequency_mhz - shapes.pivot_mhz)[:, None]
        ln_f = x * (slope - x / (2 * sigma_mhz**2))
        f = np.exp(np.maximum(ln_f - ln_f.max(axis=0), -50))
        ln_weight = shapes.ln_density(f, self._snr) + 2 * t[0] + np.log(shapes.slope_error)
        peak_mhz = shapes.pivot_mhz + slope * sigma_mhz**2
        return self.from_band_fluence(at, ln_weight, peak_mhz, sigma_mhz)


class FittedGaussians(_Fits):
    @staticmethod
    def shapes(bursts: Catalogue, telescope: Telescope) -> FitShapes:
        spectra = bursts.extras["nu_centre_mhz"], bursts.extras["sigma_mhz"]
        return FitShapes.of_gaussians(*spectra, telescope)

    @classmethod
    def errors(cls, catalogue: Catalogue, survey: Survey) -> dict[str, Floats]:
        found, told = super().errors(catalogue, survey), survey.catalogue
        snrs = _implied_snrs(cls.shapes(catalogue, survey.telescope), catalogue)
        independent = told.nu_centre_error_mhz is not None or told.sigma_error is not None
        if {"nu_centre_error_mhz", "sigma_error_mhz"} <= catalogue.extras.keys():
            ratios = np.abs(np.diff(np.log(snrs), axis=0))
            ratios = ratios[np.isfinite(ratios)]
            independent = bool(ratios.size and np.median(ratios) > _LEAST_SQUARES_SCATTER)
        if not independent:
            return found | {"fit_snr": np.sqrt(np.fmin(*snrs) * np.fmax(*snrs))}
        stated = stated_errors(catalogue, survey)
        ln_sigma_error = np.minimum(stated["sigma"], LARGEST_SHARE)
        return found | {"peak_error_mhz": stated["centre"], "ln_sigma_error": ln_sigma_error}

    @classmethod
    def for_rows(cls, rows: Catalogue) -> type[Measurement]:
        return IndependentFits if "peak_error_mhz" in rows.extras else cls


class FittedRunnings(_Fits):
    @staticmethod
    def shapes(bursts: Catalogue, telescope: Telescope) -> FitShapes:
        """Its edges are about 2σ from the peak, or the band's own."""
        middle_mhz = (bursts.nu_low_mhz + bursts.nu_high_mhz) / 2
        scale_mhz = np.maximum(bursts.bandwidth_mhz, 0.01 * telescope.band_width_mhz) / 3
        mhz = channels_over(middle_mhz, scale_mhz, telescope)
        index, running = bursts.extras["spectral_index"], bursts.extras["spectral_running"]
        return FitShapes.of(mhz, ln_running_spectrum(mhz, index, running))

    @classmethod
    def errors(cls, catalogue: Catalogue, survey: Survey) -> dict[str, Floats]:
        found = super().errors(catalogue, survey)
        if (error := catalogue.extras.get("spectral_running_error")) is not None:
            # The running is the curvature in ln ν, so its error gives the S/N of the fit.
            shapes = cls.shapes(catalogue, survey.telescope)
            snr = shapes.curvature_error * shapes.pivot_mhz**2 / np.where(error > 0, error, np.nan)
            found["fit_snr"] = fit_snr(snr)
        return found


class IndependentFits(Measurement):
    """The centre and ln σ have independent errors, which may be 0."""

    def error_names(self) -> list[str]:
        return ["ln_sigma_error", "peak_error_mhz", *super().error_names()]

    def realise(self, at: Placed) -> Nodes:
        peak_mhz = self.bursts.extras["nu_centre_mhz"] + at.offsets["peak_error_mhz"]
        sigma_mhz = self.bursts.extras["sigma_mhz"] * np.exp(at.offsets["ln_sigma_error"])
        return self.from_band_fluence(at, 0, peak_mhz, sigma_mhz)


def reach_mhz(sigma_mhz: Floats, telescope: Telescope) -> Floats:
    """About how far from the band's centre a burst of this σ can peak and still be seen."""
    return telescope.band_width_mhz / 2 + 2 * sigma_mhz


class UnknownSpectra(Measurement):
    """Only the population says what the spectrum was: t is ln σ, and the peak over its reach."""

    open = 2

    def open_start(self) -> list[tuple[Floats | float, Floats | float]]:
        return [(float(np.log(self.telescope.band_width_mhz / 5)), 0.8), (0.0, 0.5)]

    def spectra(self, t: Floats) -> tuple[Floats, Floats, Floats]:
        """ν_p and σ, and the log of d(ν_p, ln σ)/dt."""
        sigma_mhz = np.exp(t[0])
        reach = reach_mhz(sigma_mhz, self.telescope)
        return self.telescope.band_centre_mhz + reach * t[1], sigma_mhz, np.log(reach)

    def realise(self, at: Placed) -> Nodes:
        peak_mhz, sigma_mhz, ln_weight = self.spectra(at.t)
        if self.survey.catalogue.fluence_over == "burst":
            bandwidth_mhz = self.band.searched(peak_mhz, sigma_mhz)[1]
            at = replace(at, fluence=at.fluence * bandwidth_mhz / self.telescope.band_width_mhz)
        return self.from_band_fluence(at, ln_weight, peak_mhz, sigma_mhz)


class AsObserved(Measurement):
    """With nothing known of the spectra, F is the fluence that was seen."""

    def realise(self, at: Placed) -> Nodes:
        peak_mhz = np.full_like(at.fluence, self.telescope.band_centre_mhz)
        sigma_mhz = np.full_like(
            at.fluence, WHOLLY_SEEN_SIGMA_BANDS * self.telescope.band_width_mhz
        )
        return self.from_band_fluence(at, 0, peak_mhz, sigma_mhz)
