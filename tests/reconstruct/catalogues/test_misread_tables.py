"""Tables shaped like published ones, each with the value that is right for it."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from tables import BAND, SURVEY, awkward, classified, frame, in_band, invented, read, seen, warned

from frbsim.instrument.survey import Source, load_survey
from frbsim.support.errors import InputError
from frbsim.support.notices import collecting
from reconstruct.catalogues import write_csv
from reconstruct.catalogues.rows.classification import usable
from validation.cli.survey_options import selection_of

CHIME = load_survey("chime")
FLAGGED = pd.read_csv(awkward("flagged_events.csv"))


def fluences(table, **conventions):
    return read(table, BAND, **conventions).table["fluence_jy_ms"].tolist()


def test_seconds_of_the_day_in_an_id_are_no_mjd():
    assert fluences(awkward("id_ends_in_seconds_of_day.csv")) == [3, 30, 4, 5]


@pytest.mark.parametrize(
    "stem", ["20300101_101203", "61200_61201", "FRB20300101A_61200_52814", "B52814", "300101"]
)
def test_a_whole_burst_and_its_parts_count_once_whatever_its_id(stem):
    table = pd.DataFrame({"id": [stem, f"{stem}_a", f"{stem}_b", "B7"], "fluence": [3, 1, 2, 5]})
    assert fluences(table) == [3, 5]


@pytest.mark.parametrize(
    ("stem", "count"), [("61200_52814", 1), ("20300101_101203", 1), ("FRB121102_61200", 2)]
)
def test_only_an_id_that_ends_in_a_day_counts_that_days_bursts(stem, count):
    assert len(fluences(pd.DataFrame({"id": [f"{stem}a", f"{stem}b"], "fluence": [1, 2]}))) == count


@pytest.mark.parametrize("sub_bursts", ["merged", "separate"])
@pytest.mark.parametrize("dropped", [[], [0], [4, 5]])
def test_parts_of_parts_count_once(sub_bursts, dropped):
    table = pd.read_csv(awkward("parts_of_parts.csv")).drop(dropped)
    for seed in range(3):
        shuffled = table.sample(frac=1, random_state=seed)
        assert sum(fluences(shuffled, sub_bursts=sub_bursts)) == pytest.approx(20)


def test_parts_stand_in_for_a_part_without_a_fluence():
    table = pd.read_csv(awkward("parts_of_parts.csv"))
    table.loc[0, "fluence_jy_ms"] = np.nan
    assert sorted(fluences(table)) == pytest.approx([4, 5, 11])


def test_one_centre_in_every_row_is_the_receivers():
    path = awkward("receiver_centre_with_burst_span.csv")
    survey = in_band(1400, 1520).changed({"telescope.threshold_jy_ms": 5})
    reading = read(path, survey)
    assert classified(reading)["type"].tolist() == ["no edges"] * 12
    assert "'central frequency' is 1460" in reading.text("receiver-centre")
    named = read(path, survey, columns={"nu_centre": "central frequency"})
    assert named.table["nu_low_mhz"][1] == 1425
    retuned = pd.read_csv(path).assign(**{"central frequency": [1460, 1462] * 6})
    assert read(retuned, survey).survey.catalogue.edges == "none"


@pytest.mark.parametrize("spelling", [{0: 0, 1: 1}, {0: False, 1: True}, {0: "", 1: "WAHR"}])
def test_flagged_events_are_discarded_with_their_reasons(spelling):
    table = FLAGGED.assign(**{x: FLAGGED[x].map(spelling) for x in FLAGGED.filter(like="flag")})
    reading = read(table, CHIME)
    assert reading.table["reason"].value_counts().to_dict() == {
        "": 8,
        "flagged as excluded from population studies": 3,
        "flagged as seen in a side lobe": 1,
    }
    assert "flagged-rows" in reading.codes and "right columns" not in warned(reading)
    assert len(seen(read(table, CHIME, keep_flagged=True))) == 12


def test_a_flag_that_is_neither_true_nor_false_is_named():
    assert "'maybe'" in read(FLAGGED.assign(excluded_flag="maybe"), CHIME).text("unclear-flags")


def test_chimes_errors_on_index_and_running():
    reading = read(FLAGGED.assign(sp_idx_err=2.5, sp_run_err=4.0), CHIME)
    extras = usable(classified(reading), reading.survey).extras
    assert {*extras["spectral_index_error"], *extras["spectral_running_error"]} == {2.5, 4}


def test_the_brightest_discards_are_named_with_their_share():
    table = pd.read_csv(awkward("brightest_lack_widths.csv"))
    survey = SURVEY.changed({"telescope.threshold_jy_ms": 0.05})
    share = (2.024 + 2.448 + 5.288) / table["fluence_jy_ms"].sum()
    assert not classified(read(table, survey))["reason"].any()
    rows = ", ".join(f"{burst}: the width is negative" for burst in (196, 606, 1052))
    bad = read(table.fillna({"width_ms": -1}), survey, discard_bad_rows=True)
    assert f"the 3 brightest bursts ({rows}), with {share:.0%}" in bad.text("brightest-discarded")
    mended = table.fillna({"width_ms": {34: 1}}).fillna({"width_ms": -1})
    assert "2 of the 10 brightest" in warned(read(mended, survey, discard_bad_rows=True))
    assert "brightest" not in warned(read(table.fillna(1), survey))


def test_a_lower_limit_on_a_fluence_is_used_and_marked(tmp_path):
    table = invented(6).assign(fluence_jy_ms=["0.2", ">5", "0.3", "≥ 7", "0.4", "0.5"])
    reading = read(table)
    extras = usable(classified(reading), reading.survey).extras
    assert extras["fluence_jy_ms"].tolist() == [0.2, 5, 0.3, 7, 0.4, 0.5]
    assert extras["fluence_is_lower_limit"].tolist() == [0, 1, 0, 1, 0, 0]
    assert (
        "2 of 6 bursts (id B2, B4)" in reading.text("lower-limits")
        and "lower-limits" in reading.codes
    )
    write_csv(reading.table, tmp_path / "again.csv")
    pd.testing.assert_frame_equal(read(tmp_path / "again.csv").table, reading.table)
    assert "fluence_is_lower_limit" not in read(invented(6)).table


def test_a_sum_with_a_lower_limit_is_one():
    merged = read(frame("id,fluence\nB1,>4\nB1,1\nB2,2"), BAND).table
    assert merged[["fluence_jy_ms", "fluence_is_lower_limit"]].values.tolist() == [[5, 1], [2, 0]]


def test_errors_whose_unit_comes_before_err():
    table = pd.read_csv(awkward("unit_before_err.csv"))
    in_mjy = table.assign(fluence_mjy_ms_error=1000 * table.pop("fluence_jyms_err"))
    for source in (awkward("unit_before_err.csv"), in_mjy):
        errors = read(source).table["fluence_error_jy_ms"]
        assert errors.tolist() == pytest.approx([0.08, 0.18, 0.05, 0.32])


def test_errors_of_a_name_that_starts_with_s():
    table = read(awkward("two_sided_sigma_errors.csv"), in_band(1000, 1800)).table
    assert table["sigma_error_mhz"].tolist() == [20] * 6
    other = frame("center_freq,sig_nu / MHz,error sig_nu / MHz,fluence\n1250,80,20,1")
    assert read(other, BAND).table["sigma_error_mhz"].tolist() == [20]


@pytest.mark.parametrize("label", ["err", "fluence_err_68pc", "fluence_total_error"])
def test_errors_that_are_not_used_are_named(label):
    reading = read(invented().assign(DM=560, DM_err=1, **{label: 0.01}))
    assert label in reading.text("unused-errors") and "DM_err" not in warned(reading)
    assert "DM_err" in reading.text("unused-columns")


def test_descriptions_give_the_kind_and_what_fluences_are_averaged_over():
    reading = read(awkward("described_fwhm.mrt"), BAND)
    conventions = reading.survey.catalogue
    assert (conventions.edges, conventions.fluence_over) == ("fitted", "band")
    assert seen(reading) == pytest.approx([200, 450, 125, 800, 50, 350])
    assert reading.table["sigma_mhz"][0] == pytest.approx(210 / 2.35482)


def test_a_prefixed_fluence_is_read_or_pointed_at():
    table = read(awkward("prefixed_fluence.csv"), BAND).table
    assert table[["fluence_jy_ms", "width_ms"]].values.tolist() == [
        [0.4, 2],
        [0.9, 3.5],
        [0.25, 1.5],
    ]
    with pytest.raises(InputError, match=r"'my_fluence' looks like one.*fluence=my_fluence"):
        read(frame("width,my_fluence\n2,0.4"), BAND)


def test_burstfits_s_as_its_authors_scale_it():
    """B6 of Aggarwal et al. (2021), with 51 unmasked channels of 12.5 MHz."""
    table = frame("mu_f,sigma_f,S,sigma_t\n1393,183,0.468,1.1\n1417,102,0.325,0.6")
    survey, spectra = in_band(974, 1774), norm([1393, 1417], [183, 102])
    stated = read(table, survey, burstfit_s="fwhm", unmasked_bandwidth_mhz=637.5)
    whole = np.array(seen(stated)) / (spectra.cdf(1774) - spectra.cdf(974))
    assert whole.sum() == pytest.approx(372, abs=1) and not stated.warnings
    assumed = read(table, survey)
    assert sum(seen(assumed)) == pytest.approx(sum(seen(stated)) * (800 / 637.5) ** 0.5)
    assert "burstfit-convention" in assumed.codes and "burstfit-masks" in assumed.codes
    assert seen(read(table, assumed.survey)) == seen(assumed)
    with pytest.raises(InputError, match=r"unmasked-bandwidth is 0\.6375"):
        read(table, survey, unmasked_bandwidth_mhz=0.6375)


def test_burstfits_tau_is_scaled_from_1_ghz_and_unusable_fluences_go():
    table = frame("mu_f,sigma_f,S,sigma_t,tau,use_fluence\n1400,20,1,1,8,True\n1300,50,9,1,,False")
    found = read(table, BAND).table
    assert found["width_ms"][0] == pytest.approx(np.hypot(2.5066, 8 / 1.4**4), rel=1e-3)
    assert found["reason"].tolist() == ["", "flagged as having no usable fluence"]
    assert np.isnan(found["fluence_jy_ms"][1])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"redshift": 0.193, "distance_mpc": 0.972}, "about 97. Mpc, but 0.972"),
        ({"redshift": 0.0193, "distance_mpc": 972}, "but 972 Mpc"),
        ({"redshift": 0.003, "distance_mpc": 0.013}, "but 0.013 Mpc"),
        ({"redshift": 193}, "decimal point"),
    ],
)
def test_a_slip_in_the_source_is_refused_though_a_stored_one_opens(source, message):
    survey = load_survey({"telescope": {"band_mhz": [1000, 1500]}, "source": source})
    with pytest.raises(InputError, match=message):
        read(invented(), survey)


def test_distances_of_other_cosmologies_and_nearby_galaxies_pass():
    from astropy.cosmology import WMAP9, Planck18

    pairs = [(0, 0.009), (0.0001, 3.6), (0.193, 949)]
    pairs += [(z, x.luminosity_distance(z).value) for z in (0.03, 2) for x in (WMAP9, Planck18)]
    with collecting() as said:
        for redshift, mpc in [*pairs, (0.193, 815)]:
            Source(redshift=redshift, distance_mpc=mpc).check()
    assert [(x.code, "815 Mpc" in x) for x in said.warnings] == [("distance-disagrees", True)]


def test_the_gbt_bursts_are_from_five_hours():
    assert load_survey("gbt-2017").telescope.hours_observed == 5


@pytest.mark.parametrize(
    ("options", "ids"),
    [
        (["MJD<61202"], "12"),
        (["mjd <= 61202"], "123"),
        (["mjd>61200", "mjd<61203"], "23"),
        (["61201<=mjd<61203"], "23"),
        (["mjd>=2026-06-11"], "34"),
        (["date<61201.5"], "12"),
        (["note=<5"], "4"),
    ],
)
def test_select_takes_ranges(options, ids):
    table = invented(4).assign(id=list("1234"), mjd=61200.0 + np.arange(4), note=[*"123", "<5"])
    table["date"] = pd.date_range("2026-06-09", periods=4)
    assert "".join(read(table, select=selection_of(options)).table["id"]) == ids


def test_what_a_range_loses_is_said():
    table = invented()
    assert "cut-on-bursts" in read(table, select={"width_ms<": 3}).codes
    with pytest.raises(InputError, match=r"no row has mjd<59880.*run from 61200"):
        read(table, select={"mjd<": 59880})
    with pytest.raises(InputError, match="write the bound"):
        read(table, select={"mjd<": "June"})
    table.loc[3, "mjd"] = np.nan
    assert "1 row" in read(table, select={"mjd>": 59880}).text("unselectable-rows")


def test_vizier_calls_chimes_excluded_flag_flag():
    table = FLAGGED.rename(columns={"excluded_flag": "Flag"}).drop(columns="sidelobe_flag")
    assert len(seen(read(table, CHIME))) == 9
    assert len(seen(read(invented().assign(Flag=1)))) == 40
