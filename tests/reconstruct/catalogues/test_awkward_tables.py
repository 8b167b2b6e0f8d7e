"""Tables shaped as published ones are: read, or refused for their real cause, with sound advice."""

import re
import shlex
import tomllib

import numpy as np
import pandas as pd
import pytest
from programs import frbsim
from tables import BAND, SURVEY, classified, invented, read, read_catalogue, warned

from frbsim.instrument.survey import load_survey
from reconstruct.catalogues import describe_catalogue
from validation.cli import survey_declarations
from validation.cli.survey_options import optional_survey

TABLE = invented(200)


def saved(tmp_path, content):
    path = tmp_path / "bursts.txt"
    path.write_text(content if isinstance(content, str) else content.to_csv(index=False))
    return path


def test_edges_at_the_last_channels_centre_are_clipped():
    table = TABLE.copy()
    table.loc[:29, "nu_low_mhz"] = 1000.0122
    reading = read(table)
    assert not reading.warnings
    assert set(classified(reading)["type"][:30]) <= {"lower-chipped", "over-band"}


def test_a_dead_stretch_is_named():
    low, high = TABLE["nu_low_mhz"], TABLE["nu_high_mhz"]
    table = TABLE.assign(
        nu_low_mhz=low.mask(low.between(1200, 1290), 1290),
        nu_high_mhz=high.mask(high.between(1200, 1290), 1200),
    )
    assert "1200 or 1290 MHz" in read(table.query("nu_low_mhz < nu_high_mhz")).text("dead-stretch")


def test_the_tolerance_for_a_pile_can_be_pasted(tmp_path):
    table = TABLE.assign(
        nu_low_mhz=TABLE["nu_low_mhz"].where(TABLE.index > 39, 1024),
        nu_high_mhz=TABLE["nu_high_mhz"].where(TABLE.index < 160, 1492),
    )
    command = ["inspect", saved(tmp_path, table), "--band", 1000, 1500]
    (option,) = set(re.findall(r"--edge-tolerance [\d,]+", frbsim(*command).stderr))
    assert option == "--edge-tolerance 24,8"
    assert "pile up" not in frbsim(*command, *option.split()).stderr


def test_a_row_wholly_outside_is_said_to_be_discarded():
    table = TABLE.copy()
    table.loc[3, ["nu_low_mhz", "nu_high_mhz"]] = 401, 403
    assert "discarded" in warned(read(table)) and "clipped" not in warned(read(table))


@pytest.mark.parametrize("cell", ["1070-1420", "1070--1420", "1070 – 1420"])
def test_a_range_in_one_cell(tmp_path, cell):
    path = saved(tmp_path, f"1 & 3.2 (0.3) & {cell} & 142 (4) \\\\\n2 & 5 & 1100-1300 & 99 \\\\\n")
    columns = {"nu_low": "col3", "nu_high": "col3", "width": "col2"}
    table = read(path, columns=columns | {"fluence": {"name": "col4", "unit": "mJy ms"}}).table
    assert table.loc[0, ["nu_low_mhz", "nu_high_mhz", "fluence_jy_ms"]].tolist() == [
        *(1070, 1420, 0.142)
    ]


@pytest.mark.parametrize(
    "text",
    [
        "id & MJD & DM & Width & Fluence & fmin & fmax\n"
        "1 & 61200.1 & & 3 & 0.1 & 1100 & 1300\n2 & 61201.1 & 300 & 2 & 0.2 & 1150 & 1400\n",
        "MJD,Freq low （GHz）,Freq high （GHz）,Width （ms）,Fluence （Jy ms）\n"
        "61200.1,1.1,1.3,3,0.1\n61201.1,1.15,1.4,2,0.2\n",
        '"MJD(bary, infinite freq)",fc,spectral_extent_MHz,width,fluence\n'
        "61200.1,1200,200,3,0.1\n61201.1,1275,250,2,0.2\n",
        "mjd_top,mjd_inf,fmin,fmax,width,fluence\n"
        "61200.2,61200.1,1100,1300,3,0.1\n61201.2,61201.1,1150,1400,2,0.2\n",
    ],
    ids=["ampersands", "full-width brackets", "remark on the MJD", "two MJDs"],
)
def test_usable_tables_are_read(tmp_path, text):
    reading = read(saved(tmp_path, text))
    assert reading.table[["mjd", "nu_low_mhz", "nu_high_mhz", "width_ms"]].to_numpy().tolist() == [
        [61200.1, 1100, 1300, 3],
        [61201.1, 1150, 1400, 2],
    ]
    assert not reading.warnings
    assert ("'mjd_inf' was taken" in " ".join(reading.said.details)) == ("mjd_top" in text)


@pytest.mark.parametrize(
    ("table", "doubt"),
    [
        (TABLE.assign(width=TABLE["width_ms"] / 1000).drop(columns="width_ms"), "taken as ms"),
        (TABLE.rename(columns={"fluence_jy_ms": "F"}), "vague name"),
        (TABLE.iloc[:, 4:].assign(center_f=TABLE.index + 1150, bandwidth=150), "frbgui"),
    ],
)
def test_the_printed_survey_file_keeps_a_doubt_alive(tmp_path, table, doubt):
    path = saved(tmp_path, table)
    first = describe_catalogue(path, SURVEY)
    printed = tomllib.loads(first.text[first.text.index("# A survey file") :])
    assert doubt in " ".join(first.warnings)
    assert doubt in warned(read_catalogue(path, load_survey(printed)))


def test_each_blinkverse_sample_gets_a_command_that_selects_it(tmp_path):
    samples = [("FRB20300101A", "DishA", "one"), ("FRB20300101A", "DishB", "one")]
    samples += [("FRB20300101A", "DishA", "one-more"), ("FRB20300202A", "DishC", "")]
    keys = np.repeat(samples, [5, 4, 3, 2], axis=0)
    export = pd.DataFrame(keys, columns=["Source", "Telescope", "Reference"]).assign(
        PulseID=range(14),
        Observing_band="1000-1500",
        Freq_low="",
        Freq_high="",
        Fluence=TABLE["fluence_jy_ms"][:14],
    )
    listing = frbsim("inspect", saved(tmp_path, export), code=2).stdout
    commands = [shlex.split(line)[2:] for line in re.findall("frbsim reconstruct .*", listing)]
    counts = [re.search(r"no edges +(\d+)", frbsim("inspect", *c).stdout)[1] for c in commands]
    assert counts == ["5", "4", "3", "2"]


@pytest.mark.parametrize("band", [[], ["--band", 1000, 1500]])
def test_inspect_exits_2_for_a_refused_table(tmp_path, band):
    frbsim("inspect", saved(tmp_path, "a,b\n1,2\n3,4\n"), *band, code=2)


def test_options_reach_the_survey():
    options = dict.fromkeys(survey_declarations._OPTIONS) | {"survey": "chime"}
    options |= {"detection_snr": 9, "detection_softness": 0.2, "detection_bandwidth_index": 0}
    survey = optional_survey(options | {"edge_fraction": 0.5, "fluence_error": 0.2})
    telescope, conventions = survey.telescope, survey.catalogue
    assert (telescope.detection_snr, telescope.detection_softness) == (9, 0.2)
    assert telescope.detection_bandwidth_index == 0
    assert (conventions.edges, conventions.edge_fraction) == ("fraction", 0.5)
    assert conventions.fluence_error == 0.2


def test_a_presets_hours_are_not_those_of_another_table():
    preset, table = load_survey("fast-2021"), TABLE[["id", "fluence_jy_ms"]]
    reading = read(table, preset)
    assert reading.survey.telescope.hours_observed is None
    assert "--hours" in reading.text("hours-unknown")
    for survey, hours in ((preset, 3), (preset, 82), (BAND, 82)):
        given = survey.changed({"telescope.hours_observed": hours})
        assert read(table, given).survey.telescope.hours_observed == hours


def test_a_row_of_totals_is_no_burst_and_changes_no_kind():
    table = TABLE[:20].drop(columns="id").assign(how="Gaussian FWHM")
    total = table.sum(numeric_only=True).to_frame().T.assign(mjd="Total")
    reading = read(pd.concat([table, total]))
    assert reading.survey.catalogue.edges == "fitted"
    assert reading.table["reason"].tolist() == [""] * 20 + ["a summary row"]


def test_reconstruct_says_why_a_preset_gives_no_rate(tmp_path):
    command = ["reconstruct", saved(tmp_path, TABLE), "--survey", "fast-2024", "--method", "naive"]
    done = frbsim(*command, "--no-report", "--out", tmp_path / "result")
    assert "Give its own with --hours" in done.stdout
    assert "hours_observed" not in (tmp_path / "result/survey.toml").read_text()
