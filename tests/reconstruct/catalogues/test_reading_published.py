"""The paper's printed tables, and the real catalogues, with the presets."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tables import read_catalogue

from frbsim.instrument.catalogue import DISCARDED, TYPES
from frbsim.instrument.survey import Conventions, load_survey
from frbsim.support.errors import InputError
from reconstruct.catalogues import describe_catalogue
from reconstruct.catalogues.rows.classification import classify

DATA = Path(__file__).parents[2] / "data"
PRESETS = {1: "arecibo-2016", 2: "gbt-2017", 3: "fast-2019"}
# Unit and explanation for each printed column, in the words of the tables' notes.
EXPLAINED = {
    "id": ("---", "Burst ID"),
    "nu1": ("MHz", "Observed lower spectral boundary"),
    "nu2": ("MHz", "Observed upper spectral boundary"),
    "nup": ("MHz", "True peak frequency"),
    "nu1_adjusted": ("MHz", "Adjusted lower spectral boundary"),
    "nu2_adjusted": ("MHz", "Adjusted upper spectral boundary"),
    "dnu_obs": ("MHz", "Observed bandwidth"),
    "W_obs": ("ms", "Boxcar-equivalent pulse width"),
    "Fnu_obs": ("Jy.ms", "Observed frequency-equivalent fluence"),
    "E_obs": ("10+30J", "Observed energy"),
    "nup_obs": ("MHz", "Observed peak frequency"),
    "Fnu_thre": ("Jy.ms", "Burst-specific fluence threshold"),
    "sigma_nu": ("MHz", "? Gaussian spectral width of the intrinsic spectrum"),
    "F": ("Jy.ms.MHz", "Intrinsic integrated fluence"),
    "E": ("10+30J", "Intrinsic energy"),
    "Type": ("---", "Burst classification"),
}


def printed(number):
    return pd.read_csv(DATA / f"paper_table{number}.csv", comment="#", dtype=str)


def machine_readable(frame, labels):
    rule = "-" * 80
    lines = ["Title: Bursts", "Authors: Hu", "Table: Bursts", "=" * 80]
    lines += ["Byte-by-byte Description of file: t.txt", rule]
    lines += ["   Bytes Format Units Label Explanations", rule]
    for i, (name, label) in enumerate(zip(frame, labels, strict=True)):
        unit, text = EXPLAINED[name]
        style = {"id": "I14", "Type": "A14"}.get(name, "F14.3")
        lines.append(f"{15 * i + 1:4}-{15 * i + 14:3} {style} {unit} {label} {text}")
    rows = (" ".join(f"{cell:>14}" for cell in row) for row in frame.replace("--", "").to_numpy())
    return "\n".join([*lines, rule, *rows])


@pytest.mark.parametrize("number", PRESETS)
@pytest.mark.parametrize("form", ["tex", "csv", "likely labels", "unknown labels"])
def test_the_papers_tables_give_their_printed_types(tmp_path, number, form):
    frame, path = printed(number), DATA / f"paper_table{number}.{form}"
    if form.endswith("labels"):
        likely = [name.replace("_adjusted", "p").replace("_", "") for name in frame]
        labels = likely if form == "likely labels" else [f"X{i}" for i in range(len(likely))]
        (path := tmp_path / "t.txt").write_text(machine_readable(frame, labels))
    survey = load_survey(PRESETS[number])
    reading = read_catalogue(path, survey)
    table = classify(reading.table, survey)
    assert reading.warnings == []
    assert table["id"].tolist() == frame["id"].tolist()
    assert table["type"].tolist() == frame["Type"].tolist()
    pairs = {"nu_low_mhz": "nu1", "nu_high_mhz": "nu2", "width_ms": "W_obs"}
    pairs |= {"fluence_jy_ms": "Fnu_obs", "nu_1_mhz": "nu1_adjusted", "nu_2_mhz": "nu2_adjusted"}
    for ours, theirs in pairs.items():
        if theirs in frame:
            np.testing.assert_array_equal(table[ours], frame[theirs].astype(float))


def counts(reading, survey):
    types = classify(reading.table, survey)["type"]
    return [int((types == kind).sum()) for kind in (*TYPES, DISCARDED)]


@pytest.mark.parametrize(
    ("number", "expected"), [(1, [117, 27, 309, 25, 0]), (2, [45, 18, 24, 6, 0])]
)
def test_blinkverse_holds_the_papers_samples(blinkverse, number, expected):
    survey = load_survey(PRESETS[number])
    reading = read_catalogue(blinkverse, survey)
    assert counts(reading, survey) == expected
    assert reading.warnings == []
    assert reading.table["id"].astype(int).is_monotonic_increasing
    assert reading.table["nu_low_mhz"][:10].tolist() == printed(number)["nu1"].map(float).tolist()


def test_nancay(blinkverse):
    survey = load_survey("nancay-2022")
    reading = read_catalogue(blinkverse, survey)
    assert counts(reading, survey) == [251, 326, 104, 15, 0]
    # A band that is cut to the piles instead leaves one lower-chipped burst too narrow.
    cut = survey.changed({"telescope.band_mhz": [1258, 1730], "telescope.edge_tolerance_mhz": 0})
    assert counts(reading, cut) == [251, 325, 104, 15, 1]
    assert not any("pile up" in text for text in reading.warnings)
    narrow = read_catalogue(blinkverse, survey.changed({"telescope.edge_tolerance_mhz": 4}))
    assert any(text.endswith("--edge-tolerance 30,4") for text in narrow.warnings)


def test_fast_2024(data_folder):
    survey = load_survey("fast-2024")
    path = data_folder / "All_Drifting_Burst-Cluster_Table.xlsx"
    reading = read_catalogue(path, survey)
    assert counts(reading, survey) == [249, 380, 263, 79, 7]
    assert ["2 bad rows" in text for text in reading.warnings] == [True]
    with pytest.raises(InputError, match="observed in another band"):
        read_catalogue(path, load_survey("arecibo-2016"))


@pytest.mark.parametrize("preset", ["fast-2019", "gbt-2017"])
@pytest.mark.parametrize(
    ("name", "reference", "cause"),
    [
        ("chime_catalog1.tsv", None, "many sources"),
        ("aggarwal2021_B006.npz", None, "frbsim spectra"),
        ("FRB_PULSE_1753998052269.csv", "2304.14665", "fitted edges"),
    ],
)
def test_tables_that_the_method_cannot_use(data_folder, preset, name, reference, cause):
    select = {"Reference": reference} if reference else {}
    with pytest.raises(InputError, match=cause):
        read_catalogue(
            data_folder / name, load_survey(preset).changed({"catalogue.select": select})
        )


def test_one_chime_repeater_is_read_in_the_right_units(data_folder):
    catalogue = {
        "select": {"RpName": "20180916B"},
        "columns": {"width": "BcWidth", "mjd": "MJDinf"},
    }
    survey = load_survey({"telescope": {"band_mhz": [400.2, 800.2]}, "catalogue": catalogue})
    table = read_catalogue(data_folder / "chime_catalog1.tsv", survey).table
    assert (table["nu_low_mhz"] < table["nu_high_mhz"]).all()
    assert 1 < table["width_ms"].median() < 20


def test_inspect_lists_the_samples_until_one_is_chosen(blinkverse, monkeypatch):
    monkeypatch.setattr(
        "reconstruct.catalogues.inspection.sample_lines", lambda *_: ["every sample"]
    )
    several = Conventions(select={"Source": "FRB20121102A", "Telescope": "Arecibo"})
    assert "every sample" in describe_catalogue(blinkverse, None, conventions=several).text
    assert "every sample" not in describe_catalogue(blinkverse, load_survey("nancay-2022")).text


def test_inspect_lists_the_blinkverse_samples(blinkverse):
    inspection = describe_catalogue(blinkverse, None)
    assert "478 478 FRB20121102A Arecibo" in " ".join(inspection.text.split())
    assert "--select Reference=" in inspection.refusal
    entries = re.findall(r"^ +(\d+) +\d+  FRB.*\n((?: {10}.*\n)+)", inspection.text, re.MULTILINE)
    large = [advice for rows, advice in entries if int(rows) >= 30]
    found = [re.search(r"An energy function from ([\d,]+)", advice) for advice in large]
    bursts = [int(match[1].replace(",", "")) for match in found if match]
    assert len(large) == 23 and len(bursts) >= 12 and sum(bursts) >= 6000
    assert not any("cannot be read" in advice for advice in large)


@pytest.mark.parametrize(
    ("preset", "kind", "count"),
    [("fast-2022", "fitted", 1076), ("fast-2021", "none", 1863), ("fast-2019", "none", 1652)],
)
def test_presets_for_other_kinds_keep_every_burst_and_their_hours(blinkverse, preset, kind, count):
    survey = load_survey(preset)
    reading = read_catalogue(blinkverse, survey)
    assert (reading.survey.catalogue.edges, len(reading.table)) == (kind, count)
    assert counts(reading, reading.survey)[-1] == 0
    assert reading.survey.telescope.hours_observed == survey.telescope.hours_observed


def test_a_presets_hours_are_not_those_of_a_part_of_its_sample(blinkverse):
    survey = load_survey("arecibo-2016")
    assert read_catalogue(blinkverse, survey).survey.telescope.hours_observed == 59
    part = read_catalogue(blinkverse, survey.changed({"catalogue.select": {"MJD": "57644."}}))
    assert 0 < len(part.table) < 478
    assert part.survey.telescope.hours_observed is None


@pytest.mark.parametrize(
    ("name", "column", "source"),
    [
        ("chimefrb2023repeaters.csv", "repeater_name", "FRB20201130A"),
        ("chime_catalog1.tsv", "RpName", "FRB20180916B"),
    ],
)
def test_a_chime_repeaters_bursts_count_once(data_folder, name, column, source):
    path = data_folder / name
    rows = pd.read_csv(path, sep="," if name.endswith("csv") else "\t", comment="#", dtype=str)
    rows = rows[rows[column].str.strip() == source].rename(columns={"Name": "tns_name"})
    fluences = rows.drop_duplicates("tns_name").rename(columns=str.lower)["fluence"].astype(float)
    survey = load_survey("chime").changed({"catalogue.select": {column: source}})
    reading = read_catalogue(path, survey)
    assert len(reading.table) == len(fluences) < len(rows)
    assert reading.table["fluence_jy_ms"].sum() == pytest.approx(fluences.sum())
    assert reading.survey.catalogue.edges == "running"
