"""A burst counts once, however its components are listed; and two bursts stay two."""

import numpy as np
import pandas as pd
import pytest
from tables import BAND, SURVEY, frame, invented, read, seen

from frbsim.support.errors import InputError

MS = 1 / 86_400_000
SHARED = frame("""
    id,sub_num,mjd,nu_low,nu_high,width,fluence
    A1,0,61200.1,1100,1300,3,0.10
    A2,0,61201.20000000,1250,1450,9,0.90
    A2,1,61201.20000003,1180,1390,9,0.90
    A2,2,61201.20000007,1090,1310,9,0.90
    A3,0,61202.3,1200,1420,2,0.08
    A4,0,61203.4,1050,1210,4,0.12
""")
OWN = SHARED.assign(fluence=[0.1, 0.5, 0.3, 0.2, 0.08, 0.12])


def spectra(*ids):
    rows = [(name, 1100 + 10 * i, 1300 + 10 * i, 2, 0.1 + 0.01 * i) for i, name in enumerate(ids)]
    return pd.DataFrame(rows, columns=["id", "nu_low", "nu_high", "width", "fluence"])


@pytest.mark.parametrize(
    "table",
    [
        SHARED,
        SHARED.drop(columns="sub_num"),
        SHARED.drop(columns="mjd"),
        SHARED.drop(columns="id"),
        SHARED.drop(columns=["mjd", "sub_num"]),
        SHARED.drop(columns=["id", "mjd"]),
        SHARED.drop(columns=["id", "sub_num"]),
        SHARED.drop(columns="sub_num").assign(id=[11, 12, 907, 908, 13, 14]),
        SHARED.assign(id=["A1", "A2", "", "", "A3", "A4"]),
        SHARED.assign(fluence=[0.1, 0.9, "", "", 0.08, 0.12]).assign(
            nu_low=[1100, 1090, 1180, 1250, 1200, 1050],
            nu_high=[1300, 1450, 1390, 1310, 1420, 1210],
        ),
        SHARED.drop(columns=["mjd", "sub_num"]).assign(id=[1.1, 2.1, 2.2, 2.3, 3.1, 4.1]),
        SHARED.iloc[[3, 0, 4, 1, 5, 2]],
    ],
    ids=[
        *("all", "id and time", "id and number", "time and number", "id", "number", "time"),
        *(
            "ids of their own",
            "id printed once",
            "fluence printed once",
            "numbered ids",
            "shuffled",
        ),
    ],
)
def test_a_repeated_fluence_counts_once_between_the_outermost_edges(table):
    reading = read(table)
    assert sorted(seen(reading)) == pytest.approx([0.08 * 220, 0.12 * 160, 0.1 * 200, 0.9 * 360])
    assert "3 rows" in reading.text("components-merged")
    assert reading.table["width_ms"].max() == 9


def test_fluences_of_their_own_are_summed():
    assert seen(read(OWN))[1] == pytest.approx(0.5 * 200 + 0.3 * 210 + 0.2 * 220)
    assert seen(read(OWN, fluence_over="band"))[1] == pytest.approx(500)
    assert seen(read(OWN, BAND, edges="none"))[1] == pytest.approx(500)


def test_errors_of_summed_fluences_add_in_quadrature():
    table = OWN.assign(fluence_err=[0.01, 0.12, 0.04, 0.03, 0.01, 0.01])
    assert read(table, fluence_over="band").table["fluence_error_jy_ms"][1] == pytest.approx(0.13)


def test_separate_components_share_a_repeated_fluence():
    reading = read(SHARED, sub_bursts="separate")
    assert reading.table["fluence_jy_ms"].tolist()[1:4] == pytest.approx([0.3] * 3)
    assert "components-separate" in reading.codes


@pytest.mark.parametrize(
    "form",
    [
        "{}_a {}_b",
        "{}a {}b",
        "{}-A {}-B",
        "{}.1 {}.2",
        "{}(a) {}(b)",
        "{}_sb1 {}_sb2",
        "{}-i {}-ii",
    ],
)
def test_the_whole_bursts_own_row_is_used(form):
    table = spectra("E101", "E102", "E103", *form.replace("{}", "E102").split())
    reading = read(table)
    assert reading.table["id"].tolist() == ["E101", "E102", "E103"]
    assert seen(reading) == pytest.approx([20, 22, 24])
    parts = read(table, sub_bursts="separate").table["id"].tolist()
    assert len(parts) == 4 and "E102" not in parts


def test_a_row_that_sums_the_others_is_the_whole_burst():
    table = pd.DataFrame({"id": [1, 1, 1, 2, 3, 3, 3], "fluence": [5, 2, 3, 1, 8, 7, 1]})
    reading = read(table, BAND)
    assert reading.table["fluence_jy_ms"].tolist() == [5, 1, 8]
    assert "for 2" in reading.text("components-merged")


def test_a_plain_id_beside_a_second_component_is_the_first():
    assert seen(read(spectra("B5", "B6", "B6b"))) == pytest.approx([20, 22 + 24])


def test_merged_fits_give_the_gaussian_of_their_sum():
    table = pd.DataFrame({"id": ["B1", "B1", "B2"], "center_freq": [1230, 1270, 1300]})
    merged = read(table.assign(sigma_nu=60, fluence=[1, 1, 2]), BAND, fluence_over="band").table
    assert merged["nu_centre_mhz"][0] == pytest.approx(1250)
    assert merged["sigma_mhz"][0] == pytest.approx(np.hypot(60, 20), rel=0.01)


@pytest.mark.parametrize(
    "ids",
    [
        ["FRB20300101A", "FRB20300101B", "FRB20300102A"],
        ["20300101-1", "20300101-2", "20300102-1"],
        ["B1", "B11", "B111"],
    ],
)
def test_bursts_of_one_day_are_not_components(ids):
    reading = read(spectra(*ids))
    assert len(reading.table) == 3 and not reading.warnings


def test_a_sessions_bursts_are_not_components_though_two_are_close():
    table = invented(12).assign(id=[f"S3_{number}" for number in range(1, 13)])
    table.loc[5, "mjd"] = table["mjd"][4] + 300 * MS
    reading = read(table)
    assert len(reading.table) == 12 and not reading.warnings


def test_numbers_that_start_again_each_day_are_not_merged():
    reading = read(invented(12).assign(id=[1, 2, 3, 4] * 3))
    assert len(reading.table) == 12 and "shared-ids" in reading.codes


def test_close_bursts_whose_rounded_fluences_agree_by_chance_stay_apart():
    table = invented(600).assign(width_ms=1.0).round({"fluence_jy_ms": 2})
    table.loc[1::3, "mjd"] = table["mjd"][::3].to_numpy() + 50 * MS
    assert (np.diff(table["fluence_jy_ms"])[::3] == 0).any()
    assert len(read(table).table) == 600


def test_unclear_ids_are_kept_and_named():
    reading = read(spectra("1.1", "1.2", "2.1", "3.1"))
    assert len(reading.table) == 4 and "possible-components" in reading.codes


def test_runs_of_one_fluence_are_noticed_without_ids_or_times():
    table = invented(40).drop(columns=["id", "mjd"]).assign(width_ms=1.0)
    table.loc[1::8, "fluence_jy_ms"] = table["fluence_jy_ms"][::8].to_numpy()
    assert "5 rows" in read(table).text("repeated-fluences")
    assert not read(table.sort_values("fluence_jy_ms")).warnings


def test_a_bad_component_is_not_hidden_by_its_neighbours():
    table = SHARED.assign(nu_low=[1100, 1250, 1490, 1090, 1200, 1050])
    with pytest.raises(InputError, match="wrong order"):
        read(table)
    assert len(seen(read(table, SURVEY, discard_bad_rows=True))) == 3


def test_a_large_table_keeps_its_total():
    bursts = invented(4000)
    rows = pd.concat([bursts.assign(mjd=bursts["mjd"] + 5 * part * MS) for part in range(3)])
    assert sum(seen(read(rows))) == pytest.approx(sum(seen(read(bursts))))
