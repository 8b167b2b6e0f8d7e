"""Cells, column names and units: the right value, a discard with its reason, or a refusal."""

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from tables import read_catalogue

from frbsim.instrument.survey import load_survey
from frbsim.support.errors import InputError

SURVEY = load_survey("arecibo-2016")
NO_THRESHOLD = load_survey({"telescope": {"band_mhz": [1150, 1730]}})
GOOD = {"nu_low": [1200, 1300], "nu_high": [1500, 1600], "width": [2, 3], "fluence": [0.1, 0.2]}


def read(survey=SURVEY, without=(), catalogue=None, **columns):
    frame = pd.DataFrame(GOOD | columns).drop(columns=list(without))
    changes = {f"catalogue.{key}": value for key, value in (catalogue or {}).items()}
    return read_catalogue(frame, survey.changed(changes))


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("0.38 ± 0.04", 0.38),
        ("0.38+0.04/-0.02", 0.38),
        ("0.38 −0.02 +0.04", 0.38),
        ("0.38(4)", 0.38),
        ("3.8(4)e-1", 0.38),
        ("3.8D-01", 0.38),
        ("~.38", 0.38),
        ("０．３８", 0.38),
        ("0,38", 0.38),
        ("0.38 Jy ms", 0.38),
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1.234", 1.234),
    ],
)
def test_printed_numbers(cell, value):
    assert read(fluence=[0.1, cell]).table["fluence_jy_ms"][1] == value


@pytest.mark.parametrize(
    ("column", "cell", "reason"),
    [
        *[("fluence", cell, "no fluence") for cell in ("", "--", "—", "null", "−9999", None)],
        ("fluence", "<0.4", "the fluence is a limit"),
    ],
)
def test_incomplete_rows_stay_with_their_reason(column, cell, reason):
    table = read(**{column: [GOOD[column][0], cell]}).table
    assert table["reason"].tolist() == ["", reason]
    assert table["id"].tolist() == ["1", "2"]


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        *[("width", cell) for cell in ("<2", 0, "")],
        *[("nu_low", cell) for cell in (0, ">1300", "<1300")],
        *[("nu_high", cell) for cell in ("n/a", 1300)],
    ],
)
def test_a_row_with_a_fluence_does_without_its_width_or_its_edges(column, cell):
    table = read(**{column: [GOOD[column][0], cell]}).table
    assert table["reason"].tolist() == ["", ""]
    lacking = table.loc[1, ["width_ms", "nu_low_mhz", "nu_high_mhz"]].isna().tolist()
    assert lacking == [column == "width", column != "width", column != "width"]


def test_a_limit_flag_makes_a_limit_and_its_value_is_not_kept():
    table = read(l_fluence=["", "<"]).table
    assert table["reason"][1] == "the fluence is a limit"
    assert np.isnan(table["fluence_jy_ms"][1])


@pytest.mark.parametrize(
    ("column", "cell", "message", "reason"),
    [
        ("width", -1.5, r"the width is negative \(-1.5", "the width is negative"),
        ("nu_low", 1700, r"wrong order \(1700 above 1600", "the edges are in the wrong order"),
        ("width", "2, 3", "'2, 3' is not a number", "the width is unreadable"),
        ("width", "2-3", "is not a number", "the width is unreadable"),
        ("width", "1_2", "is not a number", "the width is unreadable"),
        ("width", "2¹", "is not a number", "the width is unreadable"),
        ("width", True, "is not a number", "the width is unreadable"),
        ("width", "2 s", "'2 s' is not in ms", "the width is unreadable"),
        ("fluence", "1,234", "ambiguous", "the fluence is unreadable"),
        ("fluence", np.inf, "not a finite number", "the fluence is unreadable"),
    ],
)
def test_bad_rows_are_errors_unless_discarded(column, cell, message, reason):
    columns = {column: [GOOD[column][0], cell]}
    with pytest.raises(InputError, match=f"table, row 2: .*{message}.*--discard-bad-rows"):
        read(**columns)
    reading = read(catalogue={"discard_bad_rows": True}, **columns)
    assert reading.table["reason"].tolist() == ["", reason]
    assert "row 2" in reading.text("bad-rows")


def test_the_rest_of_the_table_settles_a_thousands_mark():
    for low, width in (("1,300", "2.5"), ("1.300", "2,5")):
        table = read(nu_low=["1200", low], width=["2", width]).table
        assert (table["nu_low_mhz"][1], table["width_ms"][1]) == (1300, 2.5)


def test_a_summary_row_is_not_a_burst():
    assert read(id=["B1", "Mean"]).table["reason"][1] == "a summary row"


def test_width_and_fluence_are_needed_only_with_a_threshold():
    assert read(NO_THRESHOLD, without=["width"], fluence=["<1", ""]).table["reason"].eq("").all()
    with pytest.raises(InputError, match=r"no column for width.*--column width=NAME"):
        read(without=["width"])
    with pytest.raises(InputError, match="holds no measured fluence"):
        read(fluence=["", ""])
    with pytest.raises(InputError, match=r"nu_peak.*--no-symmetrise"):
        read(catalogue={"symmetrise_edges": True})


def test_two_plausible_columns_are_an_error_until_one_is_chosen():
    with pytest.raises(InputError, match=r"'width' \(col3\) or 'Width' \(col5\)"):
        read(Width=[4, 5])
    table = read(Width=[4, 5], catalogue={"columns": {"width": "Width"}}).table
    assert table["width_ms"].tolist() == [4, 5]


def test_own_names_win_and_lookalikes_do_not_compete():
    others = {name: [0.09, 0.09] for name in ("width_err", "e_fluence", "F", "log_fluence", "bw")}
    table = read(width_ms=[4, 5], **others, **{"width (MHz)": [9, 9]}).table
    assert table[["width_ms", "fluence_jy_ms"]].to_numpy().tolist() == [[4, 0.1], [5, 0.2]]


def test_a_named_centre_and_bandwidth_replace_recognised_edges():
    columns = {"nu_centre": "c", "bandwidth": "b"}
    table = read(c=[1400, 1400], b=[100, 200], catalogue={"columns": columns}).table
    assert table["nu_low_mhz"].tolist() == [1350, 1300]


@pytest.mark.parametrize(
    ("unit", "value"), [("Jy s", 100), ("mJy.ms", 1e-4), ("10-2Jy.ms", 1e-3), ("MJy ms", 1e5)]
)
def test_a_unit_in_the_survey_wins(unit, value):
    columns = {"fluence": {"name": "f (Jy ms)", "unit": unit}}
    reading = read(NO_THRESHOLD, catalogue={"columns": columns}, **{"f (Jy ms)": [0.1, 0.2]})
    assert reading.table["fluence_jy_ms"][0] == value


@pytest.mark.parametrize("label", ["width (bins)", "width [MHz]", "width (log ms)", "Width (log)"])
def test_an_unknown_unit_is_never_taken_for_the_default(label):
    with pytest.raises(InputError, match="cannot be converted to ms"):
        read(without=["width"], **{label: [2, 3]})


def test_a_name_that_contradicts_the_metadata_is_refused():
    table = Table(GOOD | {"width_ms": [2, 3]}, units={"width_ms": "s"})
    with pytest.raises(InputError, match="in 's' by the table's units, but in ms"):
        read_catalogue(table, SURVEY)


@pytest.mark.parametrize(
    ("catalogue", "message"),
    [
        ({"columns": {"width": "widht"}}, "no column 'widht'.*Did you mean 'width'"),
        ({"columns": {"nu_low": "nu_high", "nu_high": "nu_low"}}, "wrong order in every row"),
        ({"columns": {"width": "fluence", "fluence": "fluence"}}, "cannot be both"),
        ({"select": {"Telescope": "FAST"}}, "no column 'Telescope'"),
        ({"select": {"width": "7"}}, "no row has '7' in 'width'.*such as '2', '3'"),
    ],
)
def test_wrong_conventions(catalogue, message):
    with pytest.raises(InputError, match=message):
        read(catalogue=catalogue)


def test_selected_rows_keep_their_numbers_and_other_rows_are_not_judged():
    table = read(day=["one", "two"], width=[-1, 3], catalogue={"select": {"day": "tw"}}).table
    assert table["id"].to_dict() == {0: "2"}
