import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tables import read_catalogue

from frbsim.instrument.survey import load_survey
from frbsim.support.errors import InputError
from reconstruct.catalogues import read_own_csv, write_csv

AWKWARD = ["=1+1", "+1", "-x", "@a", "'=b", "'c", "#1", "007", "NA", 'a,"b"', "$x$ <b>"]


def test_no_text_cell_is_a_formula_and_numbers_are_untouched():
    buffer = io.StringIO()
    write_csv(pd.DataFrame({"=x": ["=1+1", " @a", -2], "bias": [-0.1, 1e-300, np.nan]}), buffer)
    assert list(csv.reader(buffer.getvalue().splitlines())) == [
        ["'=x", "bias"],
        ["'=1+1", "-0.1"],
        ["' @a", "1e-300"],
        ["-2", ""],
    ]


@given(
    st.lists(
        st.tuples(st.sampled_from(AWKWARD) | st.text("a1=-'#\", \t\r\né"), st.floats()), min_size=1
    )
)
def test_reading_undoes_writing(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "own.csv"
    frame = pd.DataFrame(rows, columns=["id", "estimate"])
    write_csv(frame, path)
    pd.testing.assert_frame_equal(read_own_csv(path), frame, check_exact=True)


def test_a_written_catalogue_reads_back_exactly(tmp_path):
    draws = np.random.default_rng(0).random((6, len(AWKWARD)))
    frame = pd.DataFrame(
        {
            "id": AWKWARD,
            "mjd": 57000 + draws[0],
            "nu_low_mhz": 1150 + 200 * draws[1],
            "nu_high_mhz": 1730 - 200 * draws[2],
            "nu_peak_mhz": 1400 + draws[3],
            "width_ms": 1 + draws[4],
            "fluence_jy_ms": 0.1 + draws[5],
        }
    )
    write_csv(frame, tmp_path / "catalogue.csv")
    table = read_catalogue(tmp_path / "catalogue.csv", load_survey("arecibo-2016")).table
    pd.testing.assert_frame_equal(
        table, frame.assign(reason="", row=frame.index + 1), check_exact=True
    )


def test_a_missing_or_empty_file_is_named(tmp_path):
    (tmp_path / "empty.csv").touch()
    for name in ("absent.csv", "empty.csv"):
        with pytest.raises(InputError, match=name):
            read_own_csv(tmp_path / name)
