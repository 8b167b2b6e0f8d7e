"""Astropy quantities give what plain numbers in the documented units do."""

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.time import Time

from frbsim.support.errors import InputError
from reconstruct import DynamicSpectrum, measure_spectra

MHZ, SAMPLES = np.linspace(1200, 1700, 64), np.arange(256)
FLUX = np.random.default_rng(0).normal(size=(64, 256))
FLUX += 4 * np.exp(-((MHZ[:, None] - 1450) ** 2) / (2 * 80**2) - (SAMPLES - 128) ** 2 / (2 * 4**2))
PLAIN = {"flux": FLUX, "freq_mhz": MHZ, "sample_ms": 0.25, "start_mjd": 60000.5}


def catalogue(changes, **options):
    data = DynamicSpectrum(**PLAIN | changes)
    return measure_spectra([data], survey="arecibo-2016", **options).catalogue


def test_quantities_give_the_same_spectrum():
    plain = catalogue({}, flux_scale_jy=0.05)
    assert len(plain) == 1
    others = {"freq_mhz": MHZ / 1e3 * u.GHz, "sample_ms": 0.00025 * u.s}
    for found in (
        catalogue(others, flux_scale_jy=50 * u.mJy, narrow_band_mhz=[1.3, 1.6] * u.GHz),
        catalogue({"flux": 50 * FLUX * u.mJy / u.beam, "start_mjd": Time(60000.5, format="mjd")}),
    ):
        pd.testing.assert_frame_equal(found, plain, rtol=1e-4)


def test_a_unit_of_another_kind_is_named():
    with pytest.raises(InputError, match="frequency is in 'cm'"):
        catalogue({"freq_mhz": MHZ * u.cm})
