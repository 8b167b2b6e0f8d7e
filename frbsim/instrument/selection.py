"""Which bursts a search finds. The simulator and the fit both use this.

With S the fluence that the search sees, b its bandwidth, Δ the band's and T the threshold,

    q = 6 S / (T b^κ Δ^(1−κ)),      P(q) = logistic((ln q − ln q₅₀) / k).

κ is 0 for a search of the whole band, and ½ for one matched to the burst.
"""

import math
from dataclasses import dataclass

import numpy as np
from pydantic import Field, PositiveFloat
from scipy.special import expit

from frbsim.instrument.eye import outside_mhz
from frbsim.instrument.survey import Survey
from frbsim.instrument.telescope import THRESHOLD_SNR, Telescope
from frbsim.spectrum import HALF_MAXIMUM_SIGMAS, Bursts, ln_normal_mass
from frbsim.support.arrays import Floats, Mask
from frbsim.support.settings import Settings

MATCHED = 0.5  # κ


class RollOff(Settings):
    """q₅₀, k and κ."""

    snr: PositiveFloat = 7.0
    softness: float = Field(default=0.1, ge=0.01, le=2)
    bandwidth_index: float = Field(default=MATCHED, ge=0, le=1)

    def chance(self, terms: Floats) -> Floats:
        """P, from `snr_terms`."""
        slopes = logit_slopes(math.log(self.snr), self.softness, self.bandwidth_index)
        return expit(np.tensordot(slopes, terms, 1))


def stated_roll_off(telescope: Telescope) -> dict[str, float]:
    """Those of `RollOff`'s settings that the telescope gives."""
    given = {name: getattr(telescope, f"detection_{name}") for name in RollOff.model_fields}
    return {name: value for name, value in given.items() if value is not None}


def roll_off_of(survey: Survey, fitted: RollOff | None) -> RollOff | None:
    """What a simulated search does: the survey's settings, else those fitted with the population.

    None is a sharp cut, which only threshold edges define.
    """
    stated = stated_roll_off(survey.telescope)
    if fitted is None and "snr" not in stated and survey.catalogue.kind.crosses_threshold:
        return None
    return (fitted or RollOff()).model_copy(update=stated)


def snr_terms(
    fluence: Floats, bandwidth_mhz: Floats, threshold_jy_ms: Floats, telescope: Telescope
) -> Floats:
    """1, ln q at κ = 0, and ln(b / Δ), along a new first axis."""
    band_mhz = telescope.band_width_mhz
    with np.errstate(divide="ignore", invalid="ignore"):
        whole_band = np.log(THRESHOLD_SNR * fluence / (threshold_jy_ms * band_mhz))
        return np.array(np.broadcast_arrays(1.0, whole_band, np.log(bandwidth_mhz / band_mhz)))


def ln_snr(terms: Floats, bandwidth_index: float = MATCHED) -> Floats:
    return terms[1] - bandwidth_index * terms[2]


def logit_slopes(
    ln_half_snr: Floats | float, softness: Floats | float, bandwidth_index: Floats | float
) -> Floats:
    """What multiplies `snr_terms` to give logit P, along a new last axis."""
    return np.stack([-ln_half_snr / softness, 1 / softness, -bandwidth_index / softness], axis=-1)


@dataclass(frozen=True)
class Window:
    """Bursts as one survey meets them. The edges are of its kind, and not clipped.

    Edges marked by eye scatter, so for them these are the threshold's crossings.

    `fluence` and `bandwidth_mhz` are the S and b of the search. A burst that is not `eligible`
    is never listed, however high its S/N.
    """

    low_mhz: Floats
    high_mhz: Floats
    fluence: Floats
    bandwidth_mhz: Floats
    eligible: Mask


def window_of(bursts: Bursts, survey: Survey) -> Window:
    telescope, conventions = survey.telescope, survey.catalogue
    if conventions.kind.must_top_threshold:
        low, high = bursts.edges_mhz(telescope.threshold_at(bursts.width_ms))
    else:
        half_mhz = HALF_MAXIMUM_SIGMAS * bursts.sigma_mhz
        if conventions.kind.ends_at_fraction:
            drop = -2 * math.log(conventions.edge_fraction) * bursts.sigma_mhz**2
            half_mhz = np.sqrt(outside_mhz(bursts.nu_peak_mhz, telescope) ** 2 + drop)
        low, high = bursts.nu_peak_mhz - half_mhz, bursts.nu_peak_mhz + half_mhz
    seen_low, seen_high = np.clip(low, *telescope.band_mhz), np.clip(high, *telescope.band_mhz)
    seen_mhz = seen_high - seen_low
    eligible = (seen_mhz > 0) & (seen_mhz >= telescope.min_bandwidth_mhz * (1 - 1e-9))
    if conventions.kind.crosses_threshold:
        return Window(low, high, bursts.fluence_between(seen_low, seen_high), seen_mhz, eligible)
    ln_share, bandwidth_mhz = band_share(bursts.nu_peak_mhz, bursts.sigma_mhz, telescope)
    if conventions.kind.lists_gaussians and conventions.fluence_over == "burst":
        eligible = seen_mhz > 0
    elif conventions.kind.marked_by_eye or not conventions.kind.has_measured_edges:
        eligible = np.ones_like(eligible)
    return Window(low, high, np.exp(bursts.ln_fluence + ln_share), bandwidth_mhz, eligible)


def band_share(peak_mhz: Floats, sigma_mhz: Floats, telescope: Telescope) -> tuple[Floats, Floats]:
    """The log of a spectrum's share in band, and its equivalent bandwidth there, (∫f)² / ∫f².

    With that bandwidth and κ = ½, q is the S/N of a filter matched to the spectrum.
    """
    low, high = ((limit - peak_mhz) / sigma_mhz for limit in telescope.band_mhz)
    ln_share = ln_normal_mass(low, high)
    ln_square = ln_normal_mass(math.sqrt(2) * low, math.sqrt(2) * high)
    return ln_share, 2 * math.sqrt(math.pi) * sigma_mhz * np.exp(2 * ln_share - ln_square)
