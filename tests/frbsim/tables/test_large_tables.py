"""Large and sparse files: read within bounds on memory, or refused at a stated limit."""

import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest
from tables import invented, read

from frbsim.instrument.survey import Conventions
from frbsim.support.errors import InputError
from frbsim.tables import delimited, files, grid, raw
from frbsim.tables.files import read_table
from frbsim.tables.roles import Schema
from reconstruct.catalogues.columns.layout import burst_schema


def with_small_blocks(monkeypatch, rows):
    monkeypatch.setattr(grid, "BLOCK_ROWS", rows)
    monkeypatch.setattr(delimited, "BLOCK_ROWS", rows)
    monkeypatch.setattr(delimited, "_STRETCH_CHARACTERS", 10 * rows)


def book(tmp_path, strays):
    made = openpyxl.Workbook()
    table = invented(20)
    for row in [table.columns.tolist(), *table.to_numpy().tolist()]:
        made.active.append(row)
    for place in strays:
        made.active[place] = "x"
    made.save(tmp_path / "bursts.xlsx")
    return tmp_path / "bursts.xlsx"


@pytest.mark.parametrize("stray", ["XFD1048576", "XFD5"])
def test_a_stray_cell_is_passed_over(tmp_path, stray):
    reading = read(book(tmp_path, [stray]))
    pd.testing.assert_frame_equal(reading.table, read(invented(20)).table)
    assert "1 stray cell" in reading.said.details[0]


def test_a_workbook_beyond_its_limit_is_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="limit of 10,000,000 cells"):
        read(book(tmp_path, [f"XFD{row}" for row in range(1, 700)]))
    monkeypatch.setattr(files, "MAX_CELLS", 100)
    monkeypatch.setattr(openpyxl, "load_workbook", None)  # it must not come to parsing
    with pytest.raises(InputError, match="limit of 100 cells"):
        read(book(tmp_path, []))


def test_a_long_table_is_not_held_as_text(tmp_path, monkeypatch):
    with_small_blocks(monkeypatch, 1000)
    invented(20_000).to_csv(path := tmp_path / "bursts.csv", index=False)
    tracemalloc.start()
    try:
        table, _ = read_table(path, burst_schema(Conventions()))
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    # Six cells as text take over 350 bytes a row.
    assert held < 175 * len(table)


@pytest.mark.parametrize(("delimiter", "decimal"), [(",", "."), (";", ",")])
def test_blocks_change_nothing(tmp_path, monkeypatch, delimiter, decimal):
    table = invented(1500).assign(id=[f"{n:05}" for n in range(1500)], run=np.arange(1500) / 4)
    lines = table.to_csv(index=False, sep=delimiter, decimal=decimal, float_format="%.5f").split()
    cells = [line.split(delimiter) for line in lines]
    cells[400][2], cells[700][4], cells[1100][5] = "<1000", "", "1_0"
    cells[499:501] = [["a remark in the table"]] * 2
    cells[900], cells[1200] = cells[0], [*cells[1200], "7"]
    cells[600][0], cells[800], cells[1000] = "# 00599", [""] * 7, ["--"] * 7
    for row in cells[1300:1400]:
        row[0] = f'"{row[0]}{delimiter} quoted"'
    cells[1450][6] = '"000 in many' + "\n" * 3000 + 'lines"'
    text = "\n".join(delimiter.join(row) for row in cells) + "\nNotes on the table\n"
    (path := tmp_path / "bursts.csv").write_text(text)
    whole = read(path, discard_bad_rows=True, select={"run": "000"})
    with_small_blocks(monkeypatch, 250)
    blocked = read(path, discard_bad_rows=True, select={"run": "000"})
    pd.testing.assert_frame_equal(blocked.table, whole.table)
    assert (blocked.warnings, blocked.said.details) == (whole.warnings, whole.said.details)
    assert len(whole.table) > 1490 and whole.table["id"][7] == "00007"


@pytest.mark.parametrize("rows", [2500, 2501])
def test_one_row_too_many_is_refused_before_any_is_parsed(tmp_path, monkeypatch, rows):
    for module in (raw, files):
        monkeypatch.setattr(module, "MAX_ROWS", 2500)
    (path := tmp_path / "t.csv").write_text(
        "# 1 title\nnu1,nu2\n" + "1100,1200\n" * rows + "\nNote"
    )
    if rows == 2500:
        assert len(read_table(path, Schema({}))[0]) == rows
    else:
        monkeypatch.setattr(files, "read_delimited", None)
        with pytest.raises(InputError, match="limit of 2,500 rows"):
            read_table(path, Schema({}))
