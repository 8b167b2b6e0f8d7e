"""What the fit assumes of a least-squares Gaussian, against such fits to noisy channels."""

import numpy as np
import pytest

from frbsim import load_survey
from frbsim.instrument.selection import ln_snr, search_terms, window_of
from frbsim.instrument.spectral_fits import FitShapes, fit_gaussians, fit_snr
from frbsim.spectrum import Bursts


@pytest.mark.parametrize("errors", [{}, {"nu_centre_error_mhz": 30, "sigma_error": 0.2}])
@pytest.mark.parametrize(
    ("fluence", "peak_mhz", "sigma_mhz"),
    [(40, 1450, 100), (60, 1750, 100), (300, 1870, 100), (300, 2000, 250), (50, 1130, 40)],
)
def test_the_chance_that_a_fit_is_listed_is_the_share_of_noisy_fits_in_band(
    fluence, peak_mhz, sigma_mhz, errors
):
    told = {"edges": "fitted", "fluence_over": "burst", **errors}
    survey = load_survey("arecibo-2016").changed({f"catalogue.{k}": x for k, x in told.items()})
    bursts = Bursts(*np.outer([np.log(fluence), peak_mhz, sigma_mhz, 4], np.ones(2000)))
    kind = survey.catalogue.kind
    listed = kind.listing(bursts, survey, None, np.random.default_rng(0)).bandwidth_mhz > 0
    chance = np.exp(kind.chance_kept(bursts, kind.window(bursts, survey), survey, None)[0])
    # The formula is of first order, and 0.06 low at most. The share has an sd of 0.011.
    assert chance[0] == pytest.approx(listed.mean(), abs=0.1)


@pytest.mark.parametrize(("fluence", "peak_mhz"), [(60, 1700), (400, 1900), (2500, 2000)])
def test_the_density_of_a_fit_sums_to_the_share_of_noisy_fits_that_peak_in_band(fluence, peak_mhz):
    survey = load_survey("arecibo-2016").changed({"catalogue.edges": "fitted"})
    telescope = survey.telescope
    bursts = Bursts(*np.outer([np.log(fluence), peak_mhz, 110, 4], np.ones(4000)))
    fits = fit_gaussians(bursts, telescope, np.random.default_rng(0))
    snr = fit_snr(np.exp(ln_snr(search_terms(bursts, window_of(bursts, survey), telescope))))[0]

    centre, ln_sigma = map(
        np.ravel, np.meshgrid(np.arange(1501, 1730, 2), np.arange(3.425, 6, 0.05))
    )
    shapes = FitShapes.of_gaussians(centre, sigma := np.exp(ln_sigma), telescope)
    true = np.exp(-(((shapes.frequency_mhz - peak_mhz) / 110) ** 2) / 2)
    volumes = 2 * 0.05 / sigma**4 / (shapes.slope_error * shapes.curvature_error)
    share = np.exp(shapes.ln_density(true[:, None], snr))[0] @ volumes * snr**2 / (2 * np.pi)
    # Left out: fits narrower than 30 MHz, of which it expects too many from a far peak.
    expected = np.mean((fits["nu_centre_mhz"] < 1730) & (fits["sigma_mhz"] > 30))
    assert share == pytest.approx(expected, abs=0.04)  # the sd is 0.008 at most
