"""Which bursts a search finds. The simulator and the fit both use this.

With S the fluence that the search sees, b its bandwidth, Δ the band's and T the threshold,

    q = 6 S / (T b^κ Δ^(1−κ)),      P(q) = c · logistic((ln q − ln q₅₀) / k).

κ is 0 for a search of the whole band, and ½ for one matched to the burst. The ceiling c is the
share found of even bright bursts. A catalogue cannot tell it, so it is 1 unless stated or injected.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import Field, PositiveFloat
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from frbsim.instrument.injected import Injected
from frbsim.instrument.kinds import Window, by_eye
from frbsim.instrument.survey import Survey
from frbsim.instrument.telescope import THRESHOLD_SNR, Telescope
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from frbsim.support.settings import Settings

MATCHED = 0.5  # κ
_STRAY = 1e-12  # keeps a missed bright injection's log finite
_NO_CUT = 0.01  # an S/N that every burst exceeds


class RollOff(Settings):
    """q₅₀, k, κ and c."""

    snr: PositiveFloat = 7.0
    softness: float = Field(default=0.1, ge=0.01, le=2)
    bandwidth_index: float = Field(default=MATCHED, ge=0, le=1)
    ceiling: float | None = Field(default=None, gt=0, le=1)

    def chance(self, terms: Floats) -> Floats:
        """P, from `snr_terms`."""
        slopes = logit_slopes(math.log(self.snr), self.softness, self.bandwidth_index)
        return (self.ceiling or 1) * expit(np.tensordot(slopes, terms, 1))


@dataclass(frozen=True)
class Injections:
    """A telescope's injected cells, with their `snr_terms` (3, cells)."""

    terms: Floats
    tried: Floats
    found: Floats

    @classmethod
    def of(cls, telescope: Telescope) -> "Injections | None":
        if not (cells := telescope.injected):
            return None
        fluence, bandwidth_mhz, tried, found = map(np.array, vars(cells).values())
        terms = snr_terms(fluence, bandwidth_mhz, telescope.threshold_at(np.ones(1)), telescope)
        return cls(terms, tried, found)

    @property
    def uncounted(self) -> "Injections":
        return Injections(self.terms, 0 * self.tried, 0 * self.found)

    def ln_likelihood(self, logits: Floats, ceiling: Floats) -> tuple[Floats, Floats, Floats]:
        """For m roll-offs; and its gradients in their `logit_slopes` (m, 3) and in c (m,)."""
        logit, ceiling = logits @ self.terms, ceiling[:, None]
        rising, falling, missed = expit(logit), expit(-logit), self.tried - self.found
        lost = (1 - ceiling) + ceiling * falling + _STRAY
        terms = self.found * (np.log(ceiling) + log_expit(logit)) + missed * np.log(lost)
        by_ln_chance = self.found - missed * ceiling * rising / lost
        by_ceiling = (by_ln_chance / ceiling).sum(axis=1)
        return terms.sum(axis=1), (by_ln_chance * falling) @ self.terms.T, by_ceiling


def injected_of(bursts: Bursts, found: Floats, survey: Survey) -> Injected:
    """What the threshold or the minimum bandwidth excludes says nothing of P, and is left out."""
    kept = window_of(bursts, survey).eligible
    window = window_of(bursts[kept], by_eye(survey))
    seen = window.fluence > 0
    if not seen.any():
        raise InputError(
            "No injection tops the threshold in band over the minimum bandwidth. Check their "
            "units: frequencies in MHz, and a total fluence in Jy ms MHz."
        )
    columns = window.fluence, window.bandwidth_mhz, bursts.width_ms[kept], np.asarray(found)[kept]
    return Injected.of(*(x[seen].astype(float) for x in columns))


@lru_cache(maxsize=16)
def _measured_roll_off(telescope: Telescope) -> RollOff:
    """The likeliest one for its injections, with what it states held fixed."""
    injections, stated = Injections.of(telescope), stated_roll_off(telescope)
    assert injections

    def roll_off(x: Floats) -> RollOff:
        free: dict[str, Any] = dict(
            zip(RollOff.model_fields, (*np.exp(x[:2]), *x[2:]), strict=True)
        )
        return RollOff.model_construct(None, **free | stated)

    def cost(x: Floats) -> float:
        r = roll_off(x)
        logits = logit_slopes(
            np.log([r.snr]), np.array([r.softness]), np.array([r.bandwidth_index])
        )
        return -float(injections.ln_likelihood(logits, np.array([r.ceiling]))[0][0])

    middle = np.average(ln_snr(injections.terms), weights=injections.tried)
    limits = [(None, None), (math.log(0.011), math.log(1.9)), (0, 1), (0.01, 1)]
    best = minimize(cost, [middle, -1, MATCHED, 0.9], bounds=limits, method="L-BFGS-B").x
    return RollOff(**{k: float(x) for k, x in vars(roll_off(best)).items()})


def stated_roll_off(telescope: Telescope) -> dict[str, float]:
    """Those of `RollOff`'s settings that the telescope gives."""
    given = {name: getattr(telescope, f"detection_{name}") for name in RollOff.model_fields}
    return {name: value for name, value in given.items() if value is not None}


def roll_off_of(survey: Survey, fitted: RollOff | None) -> RollOff | None:
    """What a simulated search does: as the survey states, or was fitted, or its injections show.

    None is a sharp cut, which only threshold edges define.
    """
    stated = stated_roll_off(survey.telescope)
    if fitted is None and survey.telescope.injected:
        return _measured_roll_off(survey.telescope)
    if fitted is None and "snr" not in stated and survey.catalogue.kind.cuts_sharply:
        return RollOff(snr=_NO_CUT, **stated) if "ceiling" in stated else None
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


def window_of(bursts: Bursts, survey: Survey) -> Window:
    return survey.catalogue.kind.window(bursts, survey)


def search_terms(bursts: Bursts, window: Window, telescope: Telescope) -> Floats:
    """The `snr_terms` of bursts, as a search meets them."""
    threshold_jy_ms = telescope.threshold_at(bursts.width_ms)
    return snr_terms(window.fluence, window.bandwidth_mhz, threshold_jy_ms, telescope)
