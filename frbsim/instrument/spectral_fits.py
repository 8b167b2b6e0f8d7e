"""An observer's least-squares fit to a noisy spectrum, for tables of fitted parameters.

A Gaussian is exp(a + b u + c u²) with u the frequency, and CHIME/FRB's running power law is
the same with u = ln(ν / 400.1953125 MHz). In (a, b, c) the fit is nearly linear, even when the
peak is far outside the band.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from frbsim.instrument.telescope import THRESHOLD_SNR, Telescope
from frbsim.spectrum import HALF_MAXIMUM_SIGMAS, LN_SQRT_2PI, Bursts
from frbsim.support.arrays import Floats

RUNNING_PIVOT_MHZ = 400.1953125
WIDEST_FIT_BANDS = 5.0  # a flatter or an upturned spectrum is listed with this σ
_CHANNELS = 32
_REACH_SIGMAS = 5.0
_STEPS = 8
_BEST_SNR = 30.0


def fit_snr(snr: Floats) -> Floats:
    """The S/N that limits a fit: scintillation and sub-bursts leave no spectrum better than 30."""
    return snr / np.hypot(1, snr / _BEST_SNR)


def channels_over(peak_mhz: Floats, sigma_mhz: Floats, telescope: Telescope) -> Floats:
    """The centres (c, n) of equal channels over the part of the band that holds each spectrum."""
    half_mhz = np.hypot(telescope.band.outside_mhz(peak_mhz), _REACH_SIGMAS * sigma_mhz)
    low, high = (telescope.band.clip(peak_mhz + x) for x in (-half_mhz, half_mhz))
    return low + (high - low) * (np.arange(_CHANNELS)[:, None] + 0.5) / _CHANNELS


@dataclass(frozen=True)
class FitShapes:
    """Fitted spectra on channels (c, b), and what a unit of S/N tells of each: arrays (b,).

    ln g ≈ slope (ν − pivot) + curvature (ν − pivot)², and the two errors are uncorrelated.
    """

    frequency_mhz: Floats
    spectra: Floats  # Σ g² = 1
    pivot_mhz: Floats
    slope: Floats
    curvature: Floats
    slope_error: Floats
    curvature_error: Floats
    directions: Floats  # (2, c, b): the changes of ln g with its two errors, orthonormal under g²

    @classmethod
    def of(cls, mhz: Floats, ln_g: Floats) -> "FitShapes":
        ln_g = ln_g - ln_g.max(axis=0)
        weights = np.exp(2 * ln_g) + 1e-9
        weights /= weights.sum(axis=0)
        mean_mhz = (weights * mhz).sum(axis=0)
        x = mhz - mean_mhz
        variance = (weights * x**2).sum(axis=0)
        lean_mhz = (weights * x**3).sum(axis=0) / variance
        bow = x**2 - lean_mhz * x - variance
        bow_variance = (weights * bow**2).sum(axis=0)
        return cls(
            frequency_mhz=mhz,
            spectra=np.sqrt(weights),
            pivot_mhz=mean_mhz + lean_mhz / 2,
            slope=(weights * x * ln_g).sum(axis=0) / variance,
            curvature=(weights * bow * ln_g).sum(axis=0) / bow_variance,
            slope_error=variance**-0.5,
            curvature_error=bow_variance**-0.5,
            directions=np.array([x / np.sqrt(variance), bow / np.sqrt(bow_variance)]),
        )

    @classmethod
    def of_gaussians(cls, peak_mhz: Floats, sigma_mhz: Floats, telescope: Telescope) -> "FitShapes":
        mhz = channels_over(peak_mhz, sigma_mhz, telescope)
        return cls.of(mhz, -0.5 * ((mhz - peak_mhz) / sigma_mhz) ** 2)

    def ln_density(self, true: Floats, snr: Floats) -> Floats:
        """Of getting these fits from `true` spectra (c, n, b) with noise, up to a constant.

        A fit is a place where the match to the data is level (the Kac–Rice formula). So only the
        part t of f that lies along its two directions costs exp(−ρ² t² / 2). The rest of f changes
        how sharply the match peaks, and the chance that f itself would have matched better.
        """
        first, second = self.directions
        factors = np.array(
            [np.ones_like(first), first, second, first**2, first * second, second**2]
        )
        sums = np.einsum("cnb,kcb->knb", true, factors * self.spectra, optimize=True)
        match, *along = (sums := sums / np.sqrt(np.einsum("cnb,cnb->nb", true, true)))[:3]
        skews = np.einsum("icb,kcb->ikb", self.directions * self.spectra**2, factors[3:])
        bends = sums[3:] - np.einsum("inb,ikb->knb", along, skews)
        # A level place that is no peak has no sharpness, or less.
        sharpness = (2 * match - bends[0]).clip(0) * (2 * match - bends[2]) - bends[1] ** 2
        squares = along[0] ** 2 + along[1] ** 2
        rest = np.maximum(1 - match**2 - squares, 1e-12)
        lead = snr * (match * (1 - match) - rest) / np.sqrt((1 - match) ** 2 + rest)
        ln_best = np.minimum(log_ndtr(lead) + np.log(2), 0)  # a peak does beat its neighbours
        return np.log(np.maximum(sharpness, 1e-3)) - snr**2 * squares / 2 + ln_best


def ln_chance_in_band(bursts: Bursts, snr: Floats, telescope: Telescope) -> Floats:
    """That the FWHM of the Gaussian fitted to a noisy spectrum reaches into the band.

    Let ln g rise by m for each MHz at its pivot, towards a limit L MHz away, and let c be 1 / σ².
    The FWHM misses the band if (m − c L)² > c · 2 ln 2, which is if c is under that root.
    """
    shapes = FitShapes.of_gaussians(bursts.nu_peak_mhz.ravel(), bursts.sigma_mhz.ravel(), telescope)
    rise, drop = np.abs(shapes.slope), HALF_MAXIMUM_SIGMAS**2
    room_mhz = np.abs(np.take(telescope.band_mhz, shapes.slope > 0) - shapes.pivot_mhz)
    root = np.sqrt(drop**2 + 4 * drop * rise * room_mhz)
    least = (2 * rise * room_mhz + drop - root) / (2 * room_mhz**2)
    error = np.hypot(2 * shapes.curvature_error, shapes.slope_error * (1 - drop / root) / room_mhz)
    scores = (-2 * shapes.curvature - least) / error
    return log_ndtr(scores.reshape(snr.shape) * fit_snr(snr))


def fit_gaussians(
    bursts: Bursts, telescope: Telescope, rng: np.random.Generator
) -> dict[str, Floats]:
    """The fitted centre and σ of each burst, with their standard errors."""
    frequency_mhz = channels_over(bursts.nu_peak_mhz, bursts.sigma_mhz, telescope)
    middle_mhz, unit_mhz = frequency_mhz.mean(axis=0), frequency_mhz.std(axis=0)
    flattest = -0.5 * (unit_mhz / (WIDEST_FIT_BANDS * telescope.band_width_mhz)) ** 2
    u = (frequency_mhz - middle_mhz) / unit_mhz
    (_, b, c), covariance = _fit(bursts, frequency_mhz, u, telescope, rng, flattest)
    by_centre = np.array([-0.5 / c, 0.5 * b / c**2])
    sigma_mhz = unit_mhz / np.sqrt(-2 * c)
    return {
        "nu_centre_mhz": middle_mhz - unit_mhz * b / (2 * c),
        "sigma_mhz": sigma_mhz,
        "nu_centre_error_mhz": unit_mhz
        * np.sqrt(np.einsum("in,nij,jn->n", by_centre, covariance[:, 1:, 1:], by_centre)),
        "sigma_error_mhz": sigma_mhz * np.sqrt(covariance[:, 2, 2]) / (-2 * c),
    }


def fit_running(
    bursts: Bursts, telescope: Telescope, rng: np.random.Generator
) -> dict[str, Floats]:
    """The fitted index γ and running r of each burst."""
    frequency_mhz = channels_over(bursts.nu_peak_mhz, bursts.sigma_mhz, telescope)
    u = np.log(frequency_mhz / RUNNING_PIVOT_MHZ)
    middle, unit = u.mean(axis=0), u.std(axis=0)
    (_, b, c), _ = _fit(bursts, frequency_mhz, (u - middle) / unit, telescope, rng, np.inf)
    running = c / unit**2
    return {"spectral_index": b / unit - 2 * running * middle, "spectral_running": running}


def ln_running_spectrum(frequency_mhz: Floats, index: Floats, running: Floats) -> Floats:
    u = np.log(frequency_mhz / RUNNING_PIVOT_MHZ)
    return (index + running * u) * u


def _fit(
    bursts: Bursts,
    frequency_mhz: Floats,
    u: Floats,
    telescope: Telescope,
    rng: np.random.Generator,
    flattest: Floats | float,
) -> tuple[Floats, Floats]:
    """Gauss–Newton steps. Returns (a, b, c) of shape (3, n), and their covariances (n, 3, 3)."""
    channels_in_band = telescope.band_width_mhz / (frequency_mhz[1] - frequency_mhz[0])
    noise_jy_ms = (
        telescope.threshold_at(bursts.width_ms) * np.sqrt(channels_in_band) / THRESHOLD_SNR
    )
    offset = (frequency_mhz - bursts.nu_peak_mhz) / bursts.sigma_mhz
    ln_true = (
        bursts.ln_fluence - LN_SQRT_2PI - np.log(bursts.sigma_mhz * noise_jy_ms) - offset**2 / 2
    ).T
    snr = np.linalg.norm(np.exp(ln_true), axis=1, keepdims=True)
    ln_true = ln_true + np.log(fit_snr(snr) / snr)
    data = np.exp(ln_true) + rng.standard_normal(ln_true.shape)
    powers = u.T[..., None] ** np.arange(3)

    def solved(model: Floats, residual: Floats, held: np.ndarray) -> tuple[Floats, Floats]:
        slopes = powers * model[..., None]
        slopes[held, :, 2] = 0
        covariance = np.linalg.inv(slopes.mT @ slopes + 1e-9 * np.eye(3))
        return (covariance @ (slopes.mT @ residual[..., None]))[..., 0], covariance

    free = np.zeros(len(data), dtype=bool)
    point = solved(np.exp(ln_true), np.exp(ln_true) * ln_true, free)[0]
    for _ in range(_STEPS):
        model = np.exp(np.minimum((powers @ point[..., None])[..., 0], 30))
        step, covariance = solved(model, data - model, free)
        held = (point[:, 2] >= flattest) & (step[:, 2] > 0)
        if held.any():
            step = solved(model, data - model, held)[0]
        point = point + step / np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
        point[:, 2] = np.minimum(point[:, 2], flattest)
    return point.T, covariance
