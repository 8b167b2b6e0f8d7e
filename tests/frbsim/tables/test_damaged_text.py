"""Whatever is done to a table's text, the outcome is a table or an `InputError`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tables import BAND, SURVEY, read_catalogue

from frbsim.support.errors import InputError
from frbsim.tables.cells import parse_errors, parse_numbers, range_end
from reconstruct.catalogues import describe_catalogue

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PIECES = [
    *"0123456789.,;:|&\"'#%-+±<>()[]{}$^_\\/ \t\n\r\0e~−²٣\ufeff",
    *("1e999", "1e-320", "1e300", "9" * 400, "nan", "inf", "\\\\", "\\pm", "\\multicolumn{9}{c}{"),
    *("\\enddata", "\\begin{tabular}", "-9999", " ms", "(GHz)", "x10^", "\n\n", ",,,", "&&"),
]
ROWS = [
    ["B1", "61200.1", "1100", "1300", "3.1(2)", "0.10±0.02"],
    ["B2a", "61200.2", "<1000", "1380", "2", "0.12"],
    ["B2b", "61200.2", "1200", "1500", "4", "2e-1"],
    ["B3", "61200.4", "1050", "1250", "1.5", "0.3"],
]
HEADERS = [
    ["id", "mjd", *pair, "width(ms)", "fluence"]
    for pair in (("fmin", "fmax"), ("fc", "sigma_nu"), ("a", "b"))
]
EDITS = st.lists(
    st.tuples(st.integers(0, 999), st.sampled_from([0, 0, 1, 3, 9, 60]), st.sampled_from(PIECES)),
    min_size=1,
    max_size=5,
)


def damaged(text, edits):
    for place, cut, piece in edits:
        start = place * 7919 % (len(text) + 1)
        text = text[:start] + piece + text[start + cut :]
    return text


@settings(max_examples=500)
@given(
    st.lists(st.sampled_from(PIECES), max_size=8).map("".join) | st.text(max_size=12),
    st.sampled_from([{"."}, {","}, {".", ","}, set()]),
)
def test_a_cell_is_a_finite_number_or_missing(cell, marks):
    cells = np.array([cell, range_end(cell, 0), range_end(cell, 1)], dtype=object)
    parsed = parse_numbers(cells, marks, thousands=True)
    assert not np.isinf(parsed.values).any()
    assert np.isnan(parsed.values[list(parsed.faults)]).all()
    assert not (parse_errors(cells, marks).values < 0).any()


@pytest.mark.parametrize(
    ("delimiter", "end"), [(",", "\n"), (";", "\n"), (" ", "\n"), (" & ", " \\\\\n")]
)
@settings(max_examples=40)
@given(header=st.sampled_from(HEADERS), edits=EDITS, survey=st.sampled_from([SURVEY, BAND, None]))
def test_a_damaged_table_is_read_or_refused(
    tmp_path_factory, delimiter, end, header, edits, survey
):
    path = tmp_path_factory.getbasetemp() / "damaged.txt"
    text = "".join(delimiter.join(row) + end for row in [header, *ROWS])
    path.write_text(damaged(text, edits), encoding="utf-8")
    try:
        if survey is None:
            assert describe_catalogue(path, None).text
        else:
            assert len(read_catalogue(path, survey).table)
    except InputError as error:
        # The reader turns a library's exceptions into refusals, which must not hide our own.
        assert error.__cause__ is None
