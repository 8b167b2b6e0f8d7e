from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from injection import ARECIBO, FREQ_MHZ, assert_mean, bell, inject, wrap

from frbsim.instrument.survey import load_survey
from frbsim.observing.rendering import render
from frbsim.spectrum import Bursts
from frbsim.support.errors import InputError
from reconstruct.catalogues import read_catalogue
from reconstruct.catalogues.rows.classification import classify
from reconstruct.spectra import entries, measure_spectra, measuring, observe_through_spectra


def gaussians(peak_jy_ms, peak_mhz, sigma_mhz):
    height, peak, sigma = (np.c_[values] for values in (peak_jy_ms, peak_mhz, sigma_mhz))
    return lambda freq_mhz: height * np.exp(-0.5 * ((freq_mhz - peak) / sigma) ** 2)


def rendered(spectrum_jy_ms):
    return render(spectrum_jy_ms, 4.0, ARECIBO.telescope, np.random.default_rng(0))


@pytest.mark.parametrize("name", ["arecibo-2016", "fast-2019"])
def test_measurements_match_the_forward_model(name):
    survey, rng, count = load_survey(name), np.random.default_rng(0), 120
    band_mhz = survey.telescope.band_mhz
    peak_mhz, sigma_mhz = rng.uniform(*band_mhz, count), rng.uniform(30, 150, count)
    width_ms = rng.lognormal(1.3, 0.6, count)
    threshold = survey.telescope.threshold_at(width_ms)
    height = 40 * threshold
    truth = Bursts(np.log(height * sigma_mhz * np.sqrt(2 * np.pi)), peak_mhz, sigma_mhz, width_ms)
    low_mhz, high_mhz = np.clip(truth.edges_mhz(threshold), *band_mhz)

    table = observe_through_spectra(gaussians(height, peak_mhz, sigma_mhz), width_ms, survey, rng)
    assert table.notna().all(axis=None)
    assert_mean(table["nu_low_mhz"] - low_mhz, 0)
    assert_mean(table["nu_high_mhz"] - high_mhz, 0)
    assert (table["nu_high_mhz"] - high_mhz).std() < 580 / 64
    assert_mean(table["width_ms"] / width_ms, 1)
    seen = classify(table, survey)["observed_fluence_jy_ms_mhz"]
    assert_mean(seen / truth.fluence_between(low_mhz, high_mhz), 1)


def test_campaigns_measure_what_the_command_measures():
    spectrum = bell(1600, 80)
    rng = np.random.default_rng(0)
    quick = observe_through_spectra(lambda _: spectrum[None], np.array([4.0]), ARECIBO, rng)
    full = measure_spectra([rendered(spectrum)], survey=ARECIBO).catalogue
    pd.testing.assert_frame_equal(full.drop(columns="id"), quick)


def test_missed_bursts_keep_their_rows():
    spectra = gaussians([1e-4, 2, 2], [1400, 1400, 3000], [80, 80, 80])
    table = observe_through_spectra(spectra, np.full(3, 4.0), ARECIBO, np.random.default_rng(0))
    assert table.isna().sum(axis=1).tolist() == [4, 0, 4]
    with pytest.raises(InputError, match="2 widths"):
        observe_through_spectra(spectra, np.ones(2), ARECIBO, np.random.default_rng(0))


def test_dead_channels_do_not_lower_the_fluence():
    data = rendered(30 * bell(1400, 50))
    masked = replace(data, flux=np.where((abs(FREQ_MHZ - 1400) < 30)[:, None], 0, data.flux))
    catalogue = measure_spectra([data, masked], survey=ARECIBO).catalogue
    assert catalogue["id"].tolist() == ["simulated", "simulated_2"]
    assert catalogue["fluence_jy_ms"][1] == pytest.approx(catalogue["fluence_jy_ms"][0], rel=0.01)


@pytest.mark.parametrize(
    ("live_above_mhz", "scale_jy", "rows", "note"),
    [
        (0, 1e-3, 0, entries.BELOW_THRESHOLD),
        (1300, 1, 1, measuring.EDGE_OUTSIDE),
        (1450, 1, 0, entries.NOT_COVERED),
    ],
)
def test_doubtful_entries_are_explained(live_above_mhz, scale_jy, rows, note):
    data = rendered(10 * bell(1400, 70))
    data.flux[live_above_mhz > FREQ_MHZ] = np.nan
    result = measure_spectra([data], survey=ARECIBO, flux_scale_jy=scale_jy)
    assert len(result.catalogue) == rows
    assert note in result.table["notes"][0]


@pytest.mark.parametrize(
    ("survey", "scale_jy", "lacking"),
    [(None, 1, "survey"), (ARECIBO, None, "flux scale"), (load_survey("gbt-2017"), 1, "threshold")],
)
def test_a_catalogue_needs_a_scale_and_a_threshold(survey, scale_jy, lacking):
    data = replace(rendered(bell()), flux_scale_jy=None)
    result = measure_spectra([data], survey=survey, flux_scale_jy=scale_jy)
    assert result.catalogue is None
    assert any(x.code == "no-catalogue" and lacking in x for x in result.warnings)


def test_a_survey_may_be_named():
    data = rendered(bell(1600, 80))
    named, given = (measure_spectra([data], survey=x).catalogue for x in ("arecibo-2016", ARECIBO))
    assert len(named) == 1
    pd.testing.assert_frame_equal(named, given)


def test_two_bursts_of_one_file_are_read_back_as_two():
    flux = inject(np.random.default_rng(0), (100, 4, 60), (300, 4, 80))
    data = wrap(flux, name="scan7", flux_scale_jy=1.0, start_mjd=61200.25)
    catalogue = measure_spectra([data], survey=ARECIBO).catalogue
    assert read_catalogue(catalogue, ARECIBO).table["id"].tolist() == ["scan7-1", "scan7-2"]
    assert read_catalogue(catalogue.round(8), ARECIBO).table["id"].tolist() == ["scan7"]
