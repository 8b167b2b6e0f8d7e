"""The selection allows for fits that cannot be listed."""

import numpy as np
import pytest

from frbsim import load_survey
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
