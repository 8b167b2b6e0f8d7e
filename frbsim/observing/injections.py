"""The injections by which a simulated observer measures the search's completeness."""

import numpy as np

from frbsim.instrument.injected import Injected
from frbsim.instrument.selection import (
    Injections,
    RollOff,
    injected_of,
    ln_snr,
    snr_terms,
    window_of,
)
from frbsim.instrument.survey import Survey
from frbsim.instrument.telescope import THRESHOLD_SNR, Telescope
from frbsim.observing.imperfections import Imperfections
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats

# In ln F, about that of a burst that fills the band and is found half of the time.
_LN_FLUENCE_RANGE = (-1.5, 3.0)


def fresh_injections(
    like: Bursts,
    acting: Survey,
    told: Survey,
    flaws: Imperfections,
    roll_off: RollOff | None,
    rng: np.random.Generator,
) -> Injected:
    """With the spectra and widths of `like`. The search is `acting`; the observer knows `told`."""
    telescope = acting.telescope
    threshold = telescope.threshold_at(like.width_ms)
    snr = max(roll_off.snr if roll_off else 0, flaws.detection_snr, THRESHOLD_SNR)
    ln_limit = np.log(threshold * telescope.band_width_mhz * snr / THRESHOLD_SNR)
    ln_fluence = ln_limit + rng.uniform(*_LN_FLUENCE_RANGE, len(threshold))
    bursts = Bursts(ln_fluence, like.nu_peak_mhz, like.sigma_mhz, like.width_ms)
    window = window_of(bursts, acting)
    terms = snr_terms(window.fluence, window.bandwidth_mhz, threshold, telescope)
    found = window.eligible & (rng.random(len(threshold)) < _chance(terms, flaws, roll_off))
    return injected_of(bursts, found.astype(float), told)


def repeated_injections(
    telescope: Telescope, flaws: Imperfections, roll_off: RollOff | None, rng: np.random.Generator
) -> Injected:
    """The telescope's own, tried again on the true search."""
    cells = Injections.of(telescope)
    assert cells and telescope.injected
    whole = np.maximum(np.round(cells.tried), 1).astype(int)  # a curve's counts need not be
    shares = rng.binomial(whole, _chance(cells.terms, flaws, roll_off)) / whole
    return telescope.injected.model_copy(update={"found": tuple((shares * cells.tried).tolist())})


def _chance(terms: Floats, flaws: Imperfections, roll_off: RollOff | None) -> Floats:
    with np.errstate(invalid="ignore"):
        chance = roll_off.chance(terms) if roll_off else np.ones(terms.shape[1])
        return (
            chance * flaws.chance_noticed(np.exp(ln_snr(terms))) if flaws.detection_snr else chance
        )
