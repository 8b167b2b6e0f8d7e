"""Each row is used for what it has, from the reader to the tables of results."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import erf
from tables import SURVEY, awkward, classified, invented, read

from frbsim import InputError, load_survey, simulate
from frbsim.observing.gaps import gaps_of
from reconstruct import reconstruct
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.likelihood.burst_posteriors import FLUENCE, shows_too_little
from reconstruct.likelihood.unstated import Readings

EDGES = ["nu_low_mhz", "nu_high_mhz"]
POPULATION = {"kind": "spectral", "nu_peak_mhz": {"mean": 1500, "sd": 150}}
POPULATION["ln_sigma"] = {"mean": 4.5, "sd": 0.4}
GAPS = {"no_spectrum_share": [0, 0.6], "fitted_share": [0.3], "no_width_share": [0.2]}
QUICK = {"effective_samples": 50, "checks": False, "jobs": 1}


@pytest.fixture(scope="module")
def simulation():
    return simulate(POPULATION, "arecibo-2016", 200, imperfections=GAPS)


@pytest.fixture(scope="module")
def result(simulation):
    table = simulation.catalogue.assign(mjd=60000.1 + np.arange(200) / 1e4)
    return reconstruct(table, simulation.survey, methods=["naive", "paper", "flexible"], **QUICK)


def test_remarks_part_fits_from_edges():
    table = pd.read_csv(awkward("mixed_edge_methods.csv"))
    reading = read(table)
    rows, fits = classified(reading), (table["bestfit"] == "Gaussian").to_numpy()
    assert not rows["reason"].any() and "mixed-edges" in reading.codes
    assert rows["is_fitted"].tolist() == fits.tolist()
    fwhm_mhz = table["Upper_Freq.(MHz)"] - table["Lower_Freq.(MHz)"]
    np.testing.assert_allclose(2.35482 * rows["sigma_mhz"][fits], fwhm_mhz[fits], rtol=1e-5)
    # The fourth from the top is wholly in band, and its FWHM holds erf(√ln 2) of it.
    summed = table["Fluence(mJy ms)"][4] / 1000 * fwhm_mhz[4]
    assert rows["observed_fluence_jy_ms_mhz"][4] == pytest.approx(
        summed / erf(np.log(2) ** 0.5), rel=2e-3
    )
    assert "is_fitted" not in classified(read(table, edges="threshold"))


def test_only_a_row_with_no_fluence_is_discarded():
    table = invented()
    table.loc[:2, EDGES] = table.loc[2:4, "width_ms"] = np.nan
    table.loc[0, "fluence_jy_ms"] = np.nan
    reading = read(table)
    types = classified(reading)["type"]
    assert types[:3].tolist() == ["discarded", "no-spectrum", "no-spectrum"]
    assert (types == "discarded").sum() == 1 and {"no-spectrum", "no-width"} <= {*reading.codes}


@pytest.mark.parametrize(("times", "is_said"), [(2, False), (10, True)])
def test_it_says_if_rows_without_spectra_are_far_brighter(times, is_said):
    table = invented()
    table.loc[0, [*EDGES, "fluence_jy_ms"]] = np.nan, np.nan, times * table["fluence_jy_ms"].max()
    assert ("bright-without-spectrum" in read(table).codes) == is_said


def test_a_table_in_which_no_row_has_a_spectrum_is_refused():
    table = invented().drop(columns=EDGES).assign(nu_centre_mhz=1200 + np.arange(40), sigma_mhz=0)
    with pytest.raises(InputError, match="--edges none"):
        read(table)


def test_rows_without_spectra_do_not_count_against_those_in_band():
    table = invented(200)
    table.loc[15:, EDGES] = np.nan
    assert not shows_too_little(usable(classify(table, SURVEY), SURVEY), SURVEY)


def test_a_simulation_can_be_given_the_gaps_of_a_table():
    made = simulate(POPULATION, "arecibo-2016", 5000, imperfections=GAPS)
    found = gaps_of(usable(classify(made.catalogue, made.survey), made.survey))
    assert np.mean(found["no_width_share"]) == pytest.approx(0.2, abs=0.03)
    assert np.mean(found["fitted_share"]) == pytest.approx(0.3, abs=0.05)
    assert found["no_spectrum_share"][0] == 0
    assert found["no_spectrum_share"][-1] == pytest.approx(0.6, abs=0.1)


def test_fits_are_not_read_again_and_rows_without_edges_are(simulation):
    survey = load_survey("arecibo-2016").changed({"catalogue.edges": "box"})
    rows = usable(classify(simulation.catalogue, survey), survey)
    bursts = simulation.population.draw(len(rows), survey.telescope, np.random.default_rng(1))
    bursts.nu_peak_mhz[:] = 1450
    drawn = bursts[np.tile(np.arange(len(rows)), (20, 1))]
    again = Readings.drawn(survey, None, 20, 1).of_rows(drawn, rows, np.random.default_rng(2))
    scatter = (again.ln_fluence - drawn.ln_fluence).std(axis=0)
    assert scatter[rows.is_fitted].max() < 1e-9 and scatter[~rows.has_spectrum].min() > 0.02


def test_the_flexible_method_recovers_the_bursts_that_lack_something(simulation, result):
    truth = simulation.truth.set_index("id").loc[simulation.catalogue["id"], FLUENCE].to_numpy()
    bursts = result.bursts.query("method == 'flexible'")
    held = (bursts[f"{FLUENCE}_q05"] < truth) & (truth < bursts[f"{FLUENCE}_q95"])
    table = simulation.catalogue
    lacking = table[[*EDGES, "width_ms"]].isna().any(axis=1).to_numpy()
    assert lacking.sum() > 90 and held[lacking].mean() > 0.75  # 90%, with an error of 3%
    assert bursts["row"].tolist() == list(range(1, 201)) and bursts["mjd"].is_monotonic_increasing


def test_the_paper_s_method_gives_what_the_complete_rows_alone_give(simulation, result):
    complete = simulation.catalogue.dropna(subset=[*EDGES, "width_ms"])
    alone = reconstruct(complete, simulation.survey, methods=["paper"], **QUICK)
    own = result.summary.query("method == 'paper'").reset_index(drop=True)
    pd.testing.assert_frame_equal(own, alone.summary)
    used = result.bursts.query("method == 'paper' and type != 'discarded'")
    assert used["id"].tolist() == complete["id"].astype(str).tolist()
    assert [x.method for x in result.warnings if x.code == "rows-left-out"] == ["paper"]
