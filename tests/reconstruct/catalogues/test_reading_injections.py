"""Injections and completeness curves, however they are written."""

import numpy as np
import pytest
from scipy.stats import norm
from tables import BAND, SURVEY, invented, read

from frbsim.support.errors import InputError
from frbsim.support.notices import collecting
from reconstruct.catalogues import with_files_read
from reconstruct.catalogues.injections import with_injections_read


@pytest.fixture
def naming(tmp_path):
    def survey(text, base=SURVEY):
        (tmp_path / "search.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return base.changed({"telescope.injections": tmp_path / "search.csv"})

    return survey


@pytest.mark.parametrize(
    "text",
    [
        "fluence_jy_ms,width_ms,found|0.04,4,0|0.02,1,1|0.08,1,1|0.08,1,1",
        "Fluence_inj (mJy ms);W (s);Detected|40;0,004;no|20;0,001;yes|80;0,001;yes|80;0,001;yes",
        "injected_snr,width,recovered_snr|6,4,|6,1,7.1|24,1,22.5|24,9,25.0",
        "fluence,width,found,probability|0.04,4,0,0.9|0.02,1,1,0.2|0.08,1,1,0.1|0.08,1,1,0.3",
        "fluence,width,found|0.04,4,0.0e+00|0.02,1,1.000e+00|0.08,1,1.0e+00|0.08,1,1.0e+00",
        "n,fluence,width,found|1,0.04,4,0|2,0.02,1,1|3,0.08,1,1|4,0.08,1,1",
        "fluence,found,tried|0.02,1,2|0.08,1,1|0.08,1,1",
        "snr,snr_inj,width|,6,4|7.1,6,1|22.5,24,1|25.0,24,9",
        *(
            f"fluence,width,recovered_snr|0.04,4,{missed}|0.02,1,7.1|0.08,1,22.5|0.08,1,25"
            for missed in ("-1", "-1.0", "0.000e+00", "-99", "False", "ND", "<6", "nan", "missed")
        ),
        "snr,n_injected,n_found|6,2,1|24,2,2",
        "fluence,n,completeness (%)|0,2,0|0.02,2,50|0.08,2,100",
        "S/N,tried,fraction|6,2,50%|24,2,100%",
    ],
)
def test_the_same_search_however_written(naming, text):
    telescope = with_files_read(naming(text)).telescope
    assert telescope.injections is None
    assert telescope.injected.to_dict() == {
        "fluence_jy_ms_mhz": [10, 40],
        "bandwidth_mhz": [500, 500],
        "tried": [2, 2],
        "found": [1, 2],
    }


@pytest.mark.parametrize("column", ["total_fluence_jy_ms_mhz", "Total fluence (Jy ms MHz)"])
def test_injections_with_spectra_give_what_lies_in_band(naming, column):
    text = f"{column},nu_peak_mhz,sigma_mhz,width_ms,found|40,1500,100,4,1|0.1,1250,100,1,0"
    reading = read(invented(), naming(text), edges="threshold")
    half_mhz = 100 * np.sqrt(2 * np.log(40 * norm.pdf(0) / 100 / 0.04))
    seen = 40 * (norm.cdf(half_mhz / 100) - 0.5)
    assert reading.survey.telescope.injected.fluence_jy_ms_mhz == pytest.approx(
        [seen / 2], rel=1e-3
    )
    assert "without 1 " in reading.text("injections")


def test_a_curve_has_the_weight_of_its_errors_or_says_what_it_was_given(naming):
    text = "fluence,completeness,error|0.02,0.5,0.025|0.08,1,0"
    assert with_files_read(naming(text)).telescope.injected.tried == (400, 400)
    reading = read(invented(), naming("fluence,completeness|0.02,0.5|3,0.9"))
    assert "100 injections" in reading.text("curve-weight")
    assert "injection-widths" in reading.codes and "injections-too-broad" in reading.codes


def test_an_snr_is_in_units_of_the_nominal_threshold(naming):
    reading = read(invented(), naming("snr,found|6,0|60,1", BAND), edges="none")
    telescope = reading.survey.telescope
    assert telescope.injected.fluence_jy_ms_mhz[0] == pytest.approx(500 * telescope.threshold_jy_ms)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fluence,width|1,2", "does not say what was found"),
        ("energy,width,found|1,2,1", "does not say how bright"),
        ("fluence,width,found|1,2,1|1,2,", "row 2.*neither true nor false"),
        ("fluence,width,found|1,2,1|,2,0", "row 2.*missing"),
        ("fluence,bonsai_snr,l2_rfi_grade|1,9,2.5|1,,", "cut on 'l2_rfi_grade'"),
        ("fluence,recovered_snr|1,9|0.1,1.3", "1.3 in row 2"),
        ("fluence,width,recovered|1,2,7.5", "neither true nor false"),
        ("fluence,width (s),found|1,2000,1", "row 1.*check its unit"),
        ("fluence,tried,found|1,20,30", "more found than tried"),
        ("fluence,tried,found|1,50,0", "no injection was found"),
        ("total_fluence (Jy ms),nu_peak,sigma_nu,found|9,1250,90,1", "total_fluence_jy_ms_mhz"),
    ],
)
def test_faulty_injections_are_refused_with_the_cause(naming, text, message):
    with pytest.raises(InputError, match=message):
        with_files_read(naming(text))


def test_their_widths_are_not_used_for_bursts_that_have_none(naming):
    survey = naming("fluence_jy_ms,width_ms,found|0.04,16,0|0.08,16,1")
    with collecting() as said:
        scaled, plain = (with_injections_read(survey, has_widths=x) for x in (True, False))
    ratios = np.divide(*(x.telescope.injected.fluence_jy_ms_mhz for x in (plain, scaled)))
    assert ratios == pytest.approx((16 / survey.telescope.threshold_width_ms) ** 0.5, rel=1e-4)
    assert [x.code for x in said.warnings] == ["injection-widths"]


def test_a_total_fluence_is_converted_like_any_other(naming):
    in_jy, in_mjy = (
        with_files_read(naming(f"{label},nu_peak,sigma_nu,width,found|{value},1250,90,2,1"))
        for label, value in (("total_fluence_jy_ms_mhz", 40), ("total_fluence (mJy ms MHz)", 40000))
    )
    assert in_jy.telescope.injected == in_mjy.telescope.injected


@pytest.mark.parametrize("slip", [1, 1000, 0.001])
@pytest.mark.parametrize("decades", [1, 4])
def test_injections_must_be_found_where_the_bursts_were(naming, slip, decades):
    fluences = 0.01 * np.logspace(-decades, decades, 400)
    rows = "|".join(f"{slip * x},1,{int(x > 0.01)}" for x in fluences)
    survey = naming(f"fluence,width,found|{rows}")
    if slip == 1:
        assert sum(read(invented(), survey).survey.telescope.injected.found) == 200
    else:
        with pytest.raises(InputError, match="do not overlap"):
            read(invented(), survey)
