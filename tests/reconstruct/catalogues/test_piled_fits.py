import numpy as np
import pytest
from populations import ARECIBO, SPECTRAL
from tables import read_catalogue, told

from frbsim import load_survey, simulate
from reconstruct.catalogues.piled_fits import without_piled_fits

SURVEY = ARECIBO.changed({"catalogue.edges": "fitted", "catalogue.fluence_over": "band"})
TABLE = simulate(SPECTRAL, SURVEY, 800).catalogue.drop(columns=["nu_low_mhz", "nu_high_mhz"])
TABLE = TABLE[TABLE["nu_centre_mhz"] > 0].reset_index(drop=True)
# A fitter that cannot put a centre beyond the band.
PILED = TABLE.assign(nu_centre_mhz=TABLE["nu_centre_mhz"].clip(upper=1715))


def test_honest_fits_and_fits_with_errors_are_left_whole():
    for table in (TABLE, PILED.assign(nu_centre_error_mhz=20.0, sigma_error_mhz=20.0)):
        reading = read_catalogue(table, SURVEY)
        assert without_piled_fits(reading) is reading


def test_piled_fits_keep_only_their_half_maxima_in_band():
    table = PILED.copy()
    table.loc[0, ["nu_centre_mhz", "sigma_mhz"]] = 1830, 100
    found = told(without_piled_fits, read_catalogue(table, SURVEY))
    assert (found.survey.catalogue.edges, found.survey.catalogue.edge_fraction) == ("fraction", 0.5)
    assert "limit at 1730 MHz" in found.text("piled-fits")
    centre, sigma, low = (found.table[x] for x in ("nu_centre_mhz", "sigma_mhz", "nu_low_mhz"))
    drop = (low - centre) ** 2 - (centre.clip(1150, 1730) - centre) ** 2
    np.testing.assert_allclose(np.exp(-drop / sigma**2 / 2), 0.5)


def test_a_fluence_over_the_burst_keeps_its_gaussian():
    table, survey = PILED.copy(), SURVEY.changed({"catalogue.fluence_over": "burst"})
    table.loc[0, ["nu_centre_mhz", "sigma_mhz"]] = 1830, 100
    whole = read_catalogue(table, survey)
    halves = without_piled_fits(whole)
    peaks = []
    for row in (whole.table.iloc[0], halves.table.iloc[0]):
        frequency_mhz = np.linspace(row["nu_low_mhz"], 1730, 10_001)
        peaks.append(
            row["fluence_jy_ms"] / np.exp(-(((frequency_mhz - 1830) / 100) ** 2) / 2).mean()
        )
    assert halves.table["nu_low_mhz"][0] < whole.table["nu_low_mhz"][0] - 30
    assert peaks[0] == pytest.approx(peaks[1], rel=1e-3)


def test_fasts_fits_of_20220912a_pile_up(blinkverse):
    found = told(without_piled_fits, read_catalogue(blinkverse, load_survey("fast-2022")))
    assert found.survey.catalogue.edge_fraction == pytest.approx(0.5)
    assert "283 fitted centres" in found.text("piled-fits")
