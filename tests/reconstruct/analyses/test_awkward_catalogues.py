"""Every analysis and figure, on a full reconstruction and on ones that lack something."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from analysed import ARECIBO, BOUNDARY, analysed, correlated, fitted, simulated, spectral

from frbsim.populations.boundary import EDGE_PARAMETERS
from reconstruct.analyses import correlations
from reconstruct.catalogues import read_own_csv, write_csv
from validation.reports.figures.paper.planes import comparison_plate
from validation.reports.figures.registry import PAPER_FIGURES, drawn
from validation.reports.figures.style import journal_style

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def few_trials(monkeypatch):
    monkeypatch.setattr(correlations, "TRIALS", 19)


def plates(reconstruction):
    with journal_style():
        return {plate.name: plate for plate in drawn(reconstruction, *PAPER_FIGURES)}


def of_types(in_band):
    catalogue = simulated(BOUNDARY, 120)
    inside = (catalogue["nu_low_mhz"] > 1150) & (catalogue["nu_high_mhz"] < 1730)
    return catalogue[inside == in_band]


@pytest.mark.usefixtures("whole_figures")
@pytest.mark.slow
def test_every_figure_is_drawn_from_what_a_folder_holds(tmp_path):
    tables = {"band_cut_draws": correlated().draws["paper"][list(EDGE_PARAMETERS)] * 1.01}
    for name, table in correlated().tables.items():
        write_csv(table, tmp_path / name)
        tables[name] = read_own_csv(tmp_path / name)
        pd.testing.assert_frame_equal(tables[name], table, check_dtype=False)
    drawn = plates(replace(correlated(), tables=tables))
    assert len(drawn) == 15
    assert "Figure 8c" in drawn["edge_posterior"].caption
    with journal_style():
        for plate in drawn.values():
            assert "Figure" in plate.caption
            plate.figure.savefig(io.BytesIO(), format="png", dpi=30)


def test_no_threshold_and_no_times(few_trials):
    survey = ARECIBO.changed({"telescope.threshold_jy_ms": None, "telescope.hours_observed": None})
    before = fitted(simulated(BOUNDARY, 100).drop(columns="mjd"), survey)
    found = analysed(before)
    assert set(found.tables) - set(before.tables) == {"correlations"}
    assert found.tables["correlations"]["beyond_selection"].iloc[0]  # the truth has ρ = 0.7
    assert any("no burst has an MJD" in note for note in found.details)
    assert "sensitivity_cutoff" not in plates(found)
    # The same seed gives the same answer, and nothing is said twice.
    again = analysed(found)
    pd.testing.assert_frame_equal(again.tables["correlations"], found.tables["correlations"])
    assert again.details == found.details


def test_ten_bursts_with_a_given_population_and_no_redshift(few_trials):
    survey = ARECIBO.changed({"source": {}})
    found = analysed(fitted(simulated(spectral(), 10), survey, population=spectral()))
    assert "energy_fits" not in found.tables
    assert "fluence" in plates(found)["energy_distributions"].title


def test_no_chipped_bursts_and_only_the_naive_method():
    found = analysed(fitted(of_types(in_band=True), methods="naive"))
    assert found.tables["correlations"]["null_q05"].isna().all()
    assert not {"chipped_energies", "edge_plane", "null_test"} & set(plates(found))
    assert comparison_plate({"naive": found}) is None


def test_no_in_band_bursts_and_infinite_energies(few_trials):
    found = fitted(of_types(in_band=False), population=BOUNDARY)
    bursts = found.bursts.copy()
    bursts.loc[bursts.index[-2:], "total_fluence_jy_ms_mhz"] = np.inf, 1e120
    found = analysed(replace(found, bursts=bursts))
    fits = found.tables["energy_fits"].query("method == 'paper'")
    assert (fits["left_out"] == 1).all()
    assert fits["verdict"].str.contains("outliers").all()
    assert "infinite-energies" in [x.code for x in found.warnings]
    assert "2 of the paper method's estimates" in plates(found)["chipped_energies"].caption


@pytest.mark.slow
def test_a_comparison_keeps_awkward_labels():
    with journal_style():
        plate = comparison_plate({"_old": correlated(), r"$\new{$": correlated()})
        plate.figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert plate.figure.legends[0].get_texts()[0].get_text() == "_old"
