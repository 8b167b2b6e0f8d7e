"""A stored warning keeps its code, method and survey, and those of old formats are given theirs."""

import json

import pytest

from frbsim.support import notices
from frbsim.support.notices import Notice
from validation.storage.folders import staged
from validation.storage.migrations import recognised
from validation.storage.records import earlier_run, run_record


def test_notices_come_back_whole_and_scripts_still_find_strings(tmp_path):
    warnings = [
        Notice(notices.CHECK_FAILED, "Words of any kind.", "joint", "L: band"),
        Notice("", "Check failed (paper, but only in words): σ", survey="a"),
        "Calibration: plain text",
    ]
    record = run_record("other", {}, 1, "", warnings) | {"notes": [Notice("new", "A note.")]}
    with staged(tmp_path, record):
        pass
    run = earlier_run(tmp_path)
    for key in ("warnings", "notes"):
        assert list(map(vars, run[key])) == [vars(Notice.of(x)) for x in record[key]]
    assert json.loads((tmp_path / "run.json").read_text("utf-8"))["warnings"] == [
        "L: band: Words of any kind.",
        "a: Check failed (paper, but only in words): σ",
        "Calibration: plain text",
    ]


@pytest.mark.parametrize(
    ("sentence", "code", "method", "survey"),
    [
        ("The total energy depends on the model. It is", notices.TOTAL_DEPENDS_ON_MODEL, "", ""),
        ("The energy function depends on the model. Its", notices.SLOPE_DEPENDS_ON_MODEL, "", ""),
        ("The table has no spectra, so its energy function is", notices.NOT_BAND_CORRECTED, "", ""),
        ("L: high: Check failed (joint, S/N): The", notices.CHECK_FAILED, "joint", "L: high"),
        ("L: Check failed (paper, band cut, upper): Re", notices.CHECK_FAILED, "paper", "L"),
        ("The joint method's fit did not converge (effective", notices.UNCONVERGED, "joint", ""),
        ("Calibration: the joint fit: 1 of 3 did not converge.", notices.CALIBRATION, "", ""),
        ("bursts.csv: Check failed (paper, is in a user's file name", "", "", ""),
    ],
)
def test_an_old_wording_is_recognised(sentence, code, method, survey):
    notice = recognised(sentence, ["L", "L: high"])
    assert (notice, notice.code, notice.method, notice.survey) == (sentence, code, method, survey)
