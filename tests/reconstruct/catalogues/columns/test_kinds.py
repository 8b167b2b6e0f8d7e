"""Each kind of catalogue is recognised or asked for, and gives the columns that the fits need."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from tables import BAND, SURVEY, classified, frame, invented, read, seen

from frbsim.instrument.survey import load_survey
from frbsim.support.errors import InputError
from reconstruct.catalogues import describe_catalogue

FWHM = 2.354820045
TABLE = invented()
PLAIN = TABLE.drop(columns=["nu_low_mhz", "nu_high_mhz"])
CENTRE, SIGMA = np.linspace(950, 1600, 40), np.resize([60.0, 110, 900], 40)
LOW, HIGH = CENTRE - SIGMA * FWHM / 2, CENTRE + SIGMA * FWHM / 2


def test_threshold_crossings_leave_the_survey_as_it_is():
    reading = read(TABLE)
    assert reading.survey == SURVEY and not reading.warnings and not reading.said.notes


@pytest.mark.parametrize(
    ("columns", "edges"),
    [
        ({"center_freq (MHz)": CENTRE, "sigma_nu (MHz)": SIGMA}, None),
        ({"nu_c [GHz]": CENTRE / 1000, "bw_fwhm [GHz]": SIGMA * FWHM / 1000}, None),
        ({"Peak frequency (MHz)": CENTRE, "FWHM (MHz)": SIGMA * FWHM}, None),
        ({"fmin": LOW, "fmax": HIGH, "fc": CENTRE, "sigma_f": SIGMA}, None),
        ({"fmin": LOW, "fmax": HIGH, "how": "Gaussian FWHM"}, None),
        ({"fc": CENTRE, "Bandwidth (1σ, MHz)": SIGMA}, None),
        ({"fmin": LOW, "fmax": HIGH}, "fitted"),
        ({"fc": CENTRE, "bandwidth": SIGMA * FWHM}, "fitted"),
        ({"peak_freq": CENTRE, "bandwidth": SIGMA * FWHM}, "fitted"),
    ],
)
def test_fits_are_kept_unclipped_however_far_or_broad(columns, edges):
    reading = read(PLAIN.assign(**columns), BAND, edges=edges, fluence_over="band")
    assert reading.survey.catalogue.edges == "fitted"
    found = reading.table[["nu_centre_mhz", "sigma_mhz", "nu_low_mhz", "nu_high_mhz"]]
    np.testing.assert_allclose(found.T, [CENTRE, SIGMA, LOW, HIGH], atol=1e-5)
    assert seen(reading) == pytest.approx(500 * TABLE["fluence_jy_ms"])
    assert 0 < reading.survey.telescope.threshold_jy_ms < TABLE["fluence_jy_ms"].median()


@pytest.mark.parametrize(
    ("columns", "question"),
    [
        ({"fmin": LOW.clip(1), "fmax": HIGH}, "--edges fitted"),
        ({"peak_freq": CENTRE, "bandwidth": SIGMA}, "--edges fitted.*sigma=bandwidth"),
        ({"fc": CENTRE, "breadth": SIGMA}, "no column for bandwidth"),
        ({"fmin": LOW}, "no column for nu_high"),
        ({"alpha": TABLE["nu_low_mhz"], "omega": TABLE["nu_high_mhz"]}, "'alpha' and 'omega' look"),
        ({"fmin": 1100, "fmax": 1300, "edges": "Gaussian fit"}, "not where on it"),
        ({"fc": CENTRE / 1000, "sigma_nu": SIGMA / 1000}, "nu_centre=NAME:GHz"),
        ({"sp_idx": 10, "sp_run": -12}, "--survey chime"),
    ],
)
def test_what_the_columns_do_not_show_is_asked(columns, question):
    with pytest.raises(InputError, match=question):
        read(PLAIN.assign(**columns))


def test_a_failed_fit_is_a_bad_row_among_measured_edges():
    table = PLAIN.assign(fc=1250 + np.arange(40), bw=[82_600, *range(200, 239)])
    with pytest.raises(InputError, match=r"row 1.*failed fit"):
        read(table)
    assert len(seen(read(table, discard_bad_rows=True))) == 39


def test_fractional_edges_need_no_threshold():
    labelled = TABLE.rename(columns={"nu_low_mhz": "fmin (FWTM)", "nu_high_mhz": "fmax (FWTM)"})
    for reading in (read(labelled, BAND), read(TABLE, BAND, edges="fraction")):
        conventions = reading.survey.catalogue
        assert (conventions.edges, conventions.edge_fraction) == ("fraction", 0.1)
        assert reading.table["nu_low_mhz"].tolist() == TABLE["nu_low_mhz"].tolist()
        assert reading.survey.telescope.threshold_jy_ms and "nominal-threshold" in reading.codes


@pytest.mark.parametrize(
    "table", [PLAIN, PLAIN[["id", "fluence_jy_ms"]], PLAIN.assign(fmin="", fmax="", width_ms="")]
)
def test_fluences_alone_are_read(table):
    reading = read(table, BAND)
    assert reading.survey.catalogue.edges == "none" and not reading.warnings
    assert reading.table[["nu_low_mhz", "nu_high_mhz"]].isna().all(axis=None)
    assert seen(reading) == pytest.approx(500 * TABLE["fluence_jy_ms"])


def test_fluences_alone_are_doubted_if_over_the_burst_or_in_other_units():
    assert "no-bandwidths" in read(PLAIN, BAND, fluence_over="burst").codes
    assert "mJy ms" in read(pd.DataFrame({"fluence": 1000 * PLAIN["fluence_jy_ms"]}), BAND).text(
        "unit-assumed"
    )


@pytest.mark.parametrize(("given", "used", "code"), [(20, 20, "no-width"), (5, 0, "widths-unused")])
def test_missing_widths_cost_no_bursts(given, used, code):
    reading = read(PLAIN.assign(width_ms=PLAIN["width_ms"].where(PLAIN.index < given)), BAND)
    assert len(seen(reading)) == 40 and code in reading.codes
    assert reading.table["width_ms"].count() == used


@pytest.mark.parametrize(
    ("columns", "named"),
    [
        ({"fluence": ["0.50 ± 0.04"]}, {}),
        ({"fluence": ["0.50(4)"]}, {}),
        ({"fluence": ["0.50+0.05/-0.03"]}, {}),
        ({"fluence (mJy ms)": ["500 (40)"]}, {}),
        ({"Fluence": [0.5], "e_Fluence": [0.04]}, {}),
        ({"fluence": [0.5], "fluence_e": [0.04]}, {}),
        ({"Fluence": [0.5], "Fluence_err": ["+0.05/-0.03"]}, {}),
        ({"fluence": [0.5], "fluence_err_up": [0.05], "fluence_err_low": [0.03]}, {}),
        ({"fluence (mJy ms)": [500], "fluence_err": [40]}, {}),
        ({"fluence": [0.5], "fluence error (%)": [8]}, {}),
        ({"fluence": [0.5], "dS": [40]}, {"fluence_error": {"name": "dS", "unit": "mJy ms"}}),
    ],
)
def test_errors_come_from_cells_or_columns(columns, named):
    table = read(pd.DataFrame(columns), BAND, columns=named).table
    assert table[["fluence_jy_ms", "fluence_error_jy_ms"]].iloc[0].tolist() == pytest.approx(
        [0.5, 0.04]
    )


def test_the_error_of_a_fwhm_becomes_that_of_sigma():
    table = frame("fc,fc_err,fwhm (MHz),fwhm_err,fluence\n1250,7,235.482,23.5482,0.5")
    errors = read(table, BAND).table[["nu_centre_error_mhz", "sigma_error_mhz"]]
    assert errors.iloc[0].tolist() == pytest.approx([7, 10])


@pytest.mark.parametrize(
    ("names", "fraction"),
    [(("sp_idx", "sp_run", "bc_width"), 0.1), (("SpInd", "SpRun", "BcWidth"), 0.5)],
)
def test_chimes_parameters_give_edges_at_a_share_of_the_peak(names, fraction):
    survey = load_survey("chime").changed({"catalogue.edge_fraction": fraction})
    index, running = np.array([[40, -60], [-3, -8], [90, -70], [2, 0], [-9, 0], [-20, 32.0]]).T
    table = pd.DataFrame(dict(zip(names, (index, running, 0.004), strict=True)))
    reading = read(table.assign(fluence=np.arange(1.0, 7)), survey)
    nu = np.linspace(400.2, 800.2, 40_001)
    u = np.log(nu / 400.1953125)
    shapes = np.exp(index[:, None] * u + running[:, None] * u**2)
    expected = [nu[shape >= shape.max() * fraction][[0, -1]] for shape in shapes]
    np.testing.assert_allclose(reading.table[["nu_low_mhz", "nu_high_mhz"]], expected, atol=0.02)
    assert reading.survey.catalogue.edges == "running" and "program-conventions" in reading.codes
    assert (reading.table["width_ms"] == 4).all()


@pytest.mark.parametrize("columns", [{"telescope": "CHIME"}, {"fmin": 400.2}])
def test_chimes_edges_under_other_names_are_at_a_tenth(columns):
    table = PLAIN.assign(fmin=TABLE["nu_low_mhz"] / 2, fmax=TABLE["nu_high_mhz"] / 2)
    reading = read(table.assign(**columns), load_survey("chime"))
    assert reading.survey.catalogue.edges == "fraction" and "program-conventions" in reading.codes


def test_a_label_that_speaks_of_a_fit_is_a_doubt():
    table = TABLE.rename(columns={"nu_low_mhz": "f_low_fit", "nu_high_mhz": "f_high_fit"})
    assert "unclear-edges" in read(table).codes
    assert not read(table, edges="threshold").warnings


def test_what_was_assumed_is_remarked():
    remarks = " ".join(read(frame("fc,sigma_nu,fluence\n1250,90,0.5"), BAND).said.notes)
    assert "--fluence-over band" in remarks and "--column width=NAME" in remarks


def test_burstfits_fluence_is_cut_to_the_band():
    reading = read(
        frame("mu_f,sigma_f,S,sigma_t\n1500,100,2,1\n1400,100,1,2"), BAND, burstfit_s="band"
    )
    assert seen(reading) == pytest.approx([500, 500 * (norm.cdf(1) - norm.cdf(-4))], rel=1e-5)
    assert reading.table["width_ms"][0] == pytest.approx(2.5066, rel=1e-4)


@pytest.mark.parametrize(
    ("header", "sigma_mhz"),
    [("bandwidth (mhz),tau_w_ms", 100 / FWHM / 2**0.5), ("bandwidth (MHz),dtdnu (ms/MHz)", 100)],
)
def test_frbguis_two_bandwidths(header, sigma_mhz):
    reading = read(frame(f"center_f,{header},fluence\n1250,100,1,0.5"), BAND)
    assert reading.table["sigma_mhz"][0] == pytest.approx(sigma_mhz)
    assert "program-conventions" in reading.codes
    assert classified(reading)["type"].tolist() == ["in-band"]


@pytest.mark.parametrize(
    ("changes", "edges"),
    [
        ({}, None),
        ({"edge_method": "by eye"}, None),
        ({"edge_method": ["by eye", "threshold"] * 20}, None),
        ({"search": "threshold"}, None),
        ({"edge_method": "threshold crossing"}, "threshold"),
    ],
)
def test_edges_are_crossings_only_if_the_table_says_so(tmp_path, changes, edges):
    invented().assign(**changes).to_csv(path := tmp_path / "bursts.csv", index=False)
    assert read(path).survey.catalogue.edges == edges
    assert ('edges = "threshold"' in describe_catalogue(path, SURVEY).text) == bool(edges)
