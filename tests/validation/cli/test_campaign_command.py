import re

import pytest
from programs import HOSTILE, frbsim, run_json, saved, small_campaign

from validation import load_campaign, report


@pytest.mark.usefixtures("whole_figures")
@pytest.mark.slow
def test_a_campaign_prints_scores_and_draws_its_report(tmp_path):
    config = saved(
        small_campaign(scenarios={HOSTILE: {}, "b": {"methods": ["naive"]}}), tmp_path / "c.toml"
    )
    printed = frbsim("campaign", config, "--out", tmp_path / "out", "--jobs", 1).stdout
    assert "Least RMS error in the total energy" in printed
    assert "rho" not in printed
    assert str(tmp_path / "out/report.html") in printed
    assert "<script" not in (tmp_path / "out/report.html").read_text()
    names = {path.stem for path in tmp_path.glob("out/figures/*.pdf")}
    assert {"sweep-total_energy_erg", "scenario-1-recovered"} <= names
    others = ["scenario-1-scores", "scenario-1-ranks"]
    assert names.isdisjoint(others)
    assert list(report(load_campaign(tmp_path / "out")).figures(*others)) == others
    assert "deluxetable" in (tmp_path / "out/scores.tex").read_text()
    every = frbsim("campaign", config, "--out", tmp_path / "out", "--all-scores", "--no-report")
    assert re.search(r"paper +rho +4 .*±", every.stdout)


def test_a_scenario_without_rerun_does_not_start_the_whole_campaign(tmp_path):
    config = saved(small_campaign(), tmp_path / "c.toml")
    command = ["campaign", config, "--out", tmp_path / "out", "--scenario", "default"]
    assert "--rerun" in frbsim(*command, code=2).stderr


def test_a_campaign_takes_a_slope_range_and_so_does_its_rerun(tmp_path):
    config = saved(small_campaign(trials=1, methods=["naive"]), tmp_path / "c.toml")
    command = ["campaign", config, "--out", tmp_path / "out", "--slope-range", 1e38, 1e39]
    frbsim(*command, "--jobs", 1, "--no-report")
    scenario = run_json(tmp_path / "out")["settings"]["scenarios"]["default"]
    assert scenario["slope_range_erg"] == [1e38, 1e39]
    frbsim(*command, "--rerun", 0)
