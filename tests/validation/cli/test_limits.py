"""What is beyond a limit is one message, before any work."""

import pytest
from programs import ROOT, frbsim, saved, small_campaign

from frbsim import InputError
from validation import campaign
from validation.campaigns.trials import trial

FIT = ["reconstruct", ROOT / "tests/stored/format-1/simulation/catalogue.csv"]
FIT += ["--survey", "arecibo-2016"]
HUGE = 10**12


def refused(tmp_path, *command):
    message = frbsim(*command, "--out", tmp_path / "out", code=2).stderr
    assert len(message.splitlines()) == 1
    assert not (tmp_path / "out").exists()
    return message


@pytest.mark.parametrize(
    ("changes", "what"),
    [
        ({"trials": HUGE}, "trials"),
        ({"trials": 600_000, "sweep": {"bursts": [50, 60]}}, "trials"),
        ({"bursts": HUGE}, "bursts"),
        ({"sweep": {"bursts": [50, HUGE]}}, "bursts"),
        ({"effective_samples": HUGE}, "effective samples"),
        ({"sweep": {f"x{i}": list(range(100)) for i in range(9)}}, "sweep cells"),
    ],
)
def test_a_campaign_beyond_a_limit(tmp_path, changes, what):
    message = refused(tmp_path, "campaign", saved(small_campaign(**changes), tmp_path / "c.toml"))
    assert what in message
    assert "beyond the limit" in message


@pytest.mark.parametrize(
    "command",
    [
        ["campaign", ROOT / "configs/quick.toml", "--trials"],
        ["campaign", ROOT / "configs/boundary.toml", "--rerun"],
        ["simulate", ROOT / "configs/quick.toml", "--bursts"],
        [*FIT, "--calibrate"],
        [*FIT, "--effective-samples"],
        [*FIT, "--jobs"],
    ],
    ids=lambda command: command[-1],
)
def test_an_option_beyond_a_limit(tmp_path, command):
    assert "beyond the limit" in refused(tmp_path, *command, HUGE)


TOML = {
    "arrays": "a = " + "[" * 5000 + "]" * 5000,
    "tables": "a = " + "{a = " * 5000 + "1" + "}" * 5000,
    "a few too many": "a = " + "[" * 40 + "]" * 40,
    "dotted key": "a." * 3000 + "a = 1",
    "quoted keys": "[" + '"a" . ' * 3000 + "a]",
    "size": "#" * 3_000_000,
}


@pytest.mark.parametrize("name", TOML)
def test_a_toml_file_beyond_a_limit(tmp_path, name):
    (path := tmp_path / "deep.toml").write_text(TOML[name])
    for command in (["campaign", path], [*FIT, "--survey", path], [*FIT, "--population", path]):
        assert "beyond the limit" in refused(tmp_path, *command)


def test_an_endless_integer_is_a_mistake(tmp_path):
    (path := tmp_path / "c.toml").write_text("trials = " + "9" * 5000)
    assert "not valid TOML" in refused(tmp_path, "campaign", path)


def test_a_mapping_that_holds_itself_is_a_mistake():
    sweep = {}
    sweep["again"] = sweep
    with pytest.raises(InputError, match="nested beyond"):
        campaign(small_campaign(sweep=sweep))


@pytest.mark.parametrize("command", ["campaign", "calibration"])
def test_a_run_whose_every_trial_fails_exits_with_1(tmp_path, monkeypatch, command):
    def failing(*_):
        raise ZeroDivisionError("boom")

    monkeypatch.setattr(trial, "run_method", failing)
    words = ["campaign", saved(small_campaign(), tmp_path / "c.toml")]
    if command == "calibration":
        words = [*FIT, "--method", "paper", "--calibrate", 2, "--no-checks", "--no-report"]
    errors = frbsim(*words, "--out", tmp_path / "out", "--jobs", 1, code=1).stderr
    assert "every trial failed" in errors
    assert "boom" in next(tmp_path.rglob("failures.csv")).read_text()
