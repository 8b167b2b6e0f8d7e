"""A user's function as a method: its scores, its failures, its version and its travels."""

import os
import random
import sys
import time

import numpy as np
import pandas as pd
import pytest
from programs import ROOT, SPECTRAL_TABLE, frbsim, saved, small_campaign
from scipy.special import ndtri

from frbsim import InputError, simulate
from frbsim.support.user_code import UserCode, named_function
from reconstruct import reconstruct
from reconstruct.methods.interface import Estimator
from reconstruct.methods.registry import METHODS
from validation import calibrate, campaign, load_campaign
from validation.campaigns.config import load_plan
from validation.campaigns.trials import trial

RANGE_ERG = [2e38, 1e39]
MINE = """
import functools
import numpy as np
from helping import FACTOR

@functools.cache
def power():
    return 1

def total(catalogue, survey, rng):
    import later
    seen = catalogue["observed_fluence_jy_ms_mhz"].sum()
    return {"total_fluence_jy_ms_mhz": seen * FACTOR * later.ONE ** power()}
"""


def run(*methods, out=None, jobs=1, **changes):
    config = small_campaign(methods=list(methods), population=SPECTRAL_TABLE, trials=2) | changes
    return campaign(config, out, jobs=jobs, progress=False)


def censored(catalogue, survey, rng):
    """The naive recipe over a fixed range, written apart from it."""
    low, high = catalogue.attrs["slope_range_erg"]
    energies = catalogue["observed_fluence_jy_ms_mhz"] * survey.source.erg_per_jy_ms_mhz
    count = energies.between(low, high).sum()
    slope = -count / np.log(energies.clip(low, high) / low).sum()
    return {
        "cumulative_slope": slope - slope / np.sqrt(count) * ndtri(np.arange(1, 400) / 400),
        "count_above_3e38_erg": (energies >= 3e38).sum(),
    }


def test_a_function_is_scored_as_our_own_method_is(monkeypatch):
    ran, real = [], trial.run_method
    monkeypatch.setattr(trial, "run_method", lambda x, *rest: ran.append(x) or real(x, *rest))
    done = run(censored, "naive", bursts=200, slope_range_erg=RANGE_ERG)
    assert [type(x) for x in (*ran, *METHODS.values())] == [Estimator] * 8
    rows = done.trials.set_index(["method", "quantity"]).sort_index()
    same = ["truth", "estimate", "q05", "q95", "covered90"]
    pd.testing.assert_frame_equal(
        *(
            rows.loc[key, same].reset_index(drop=True)
            for key in (("censored", "cumulative_slope"), ("naive", "slope_maximum_likelihood"))
        )
    )
    counts = done.trials.query("quantity == 'count_above_3e38_erg'").groupby("trial")
    assert (counts.size() == 2).all()
    assert (counts[["truth", "estimate"]].nunique() == 1).all(axis=None)


def test_a_slope_is_scored_over_the_range_that_it_comes_with():
    def ranged(catalogue, survey, rng):
        ends = dict(zip(("slope_from_energy_erg", "slope_to_energy_erg"), RANGE_ERG, strict=True))
        return {"cumulative_slope": -1, **ends}

    def bare(catalogue, survey, rng):
        return {"cumulative_slope": -1}

    own, fixed = run(ranged, bare), run(bare, slope_range_erg=RANGE_ERG)
    truths = own.trials.query("quantity == 'cumulative_slope'").groupby("method")["truth"].agg(list)
    assert truths["ranged"] == list(fixed.trials["truth"])
    assert np.isnan(truths["bare"]).all()
    assert [(x.code, "bare" in x) for x in own.warnings] == [("no-truth", True)]


def test_any_other_quantity_is_kept_and_truths_scores_it():
    def mine(catalogue, survey, rng):
        return {"found": len(catalogue), "wide": np.linspace(0, 1, 1999), "has_two": True}

    def truths(truth, survey):
        return {"found": 2 * truth["fate"].str.contains("in-band|chipped|over").sum()}

    summary = run(mine, truths=truths).summary.set_index("quantity")
    assert summary["median_ratio"]["found"] == pytest.approx(0.5, abs=0.02)
    assert summary["width90"]["wide"] == pytest.approx(0.9, abs=0.002)
    assert summary["bias"][["wide", "has_two"]].isna().all()
    assert summary["share_yes"].dropna().to_dict() == {"has_two": 1}


def changing(catalogue):
    catalogue.loc[0, "width_ms"] = -1
    return {"x": 1}


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda x: x["energy"], "raised KeyError: 'energy'"),
        (lambda x: sys.exit(0), "raised SystemExit"),
        (lambda x: input(), "raised EOFError"),
        (lambda x: os._exit(7), "ended its process with exit code 7"),
        (lambda x: time.sleep(3600), "was stopped after 0.5 s"),
        (changing, "changed the table"),
        (lambda x: None, "returned None. It must return a dict"),
        (lambda x: {1: 2}, "returned the name 1"),
        (lambda x: {"a": "1.5"}, "returned for 'a' '1.5'"),
        (lambda x: {"a": np.nan}, "not finite"),
        (lambda x: {"a": np.ones((30, 2))}, "shape (30, 2)"),
        (lambda x: {"a": (1.0, 0.1)}, "returned 2 numbers for 'a'"),
        (lambda x: {"cumulative_slope": 1, "slope_from_energy_erg": -3}, "It must rise"),
    ],
)
@pytest.mark.slow
def test_a_faulty_function_costs_only_its_own_result(act, message):
    def faulty(catalogue, survey, rng):
        return act(catalogue)

    limit_s = 0.5 if "stopped" in message else 600
    done = run(faulty, "naive", trials=1, time_limit_s=limit_s)
    ((method, error),) = done.failures[["method", "error"]].to_numpy()
    assert method == "faulty"
    assert message in error
    pd.testing.assert_frame_equal(done.trials, run("naive", trials=1).trials)


def test_no_state_passes_from_one_trial_to_the_next(tmp_path):
    calls = []

    def careless(catalogue, survey, rng):
        calls.append(print("it may print"))
        return {"calls": len(calls), "noise": np.random.rand() + random.random()}  # noqa: NPY002

    first, second = (run(careless).trials for _ in range(2))
    pd.testing.assert_frame_equal(first, second)
    assert first.groupby("quantity")["estimate"].nunique().to_dict() == {"calls": 1, "noise": 2}


@pytest.fixture
def files(tmp_path):
    for name, text in {"mine": MINE, "helping": "FACTOR = 2\n", "later": "ONE = 1\n"}.items():
        (tmp_path / f"{name}.py").write_text(text)
    config = saved(small_campaign(methods=["mine.py:total", "naive"]), tmp_path / "c.toml")
    return ["campaign", config, "--out", tmp_path / "out", "--jobs", 1, "--no-report"]


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("mine", "n 1", "n 2"),
        ("mine", "seen *", "seen /"),
        ("helping", "2", "3"),
        ("later", "1", "3"),
    ],
)
def test_trials_of_edited_code_are_not_mixed_with_the_old(tmp_path, files, name, old, new):
    frbsim(*files, "--trials", 1)
    path = tmp_path / f"{name}.py"
    path.write_text("# a comment changes nothing\n\n" + path.read_text())
    frbsim(*files, "--trials", 2)
    totals = load_campaign(tmp_path / "out").trials.query("quantity == 'total_fluence_jy_ms_mhz'")
    by_method = totals.pivot(index="trial", columns="method", values="estimate")
    assert list(by_method["total"] / by_method["naive"]) == pytest.approx([2, 2])
    path.write_text(path.read_text().replace(old, new))
    assert "estimators.total.version was" in frbsim(*files, code=2).stderr
    assert not (tmp_path / "__pycache__").exists()


def test_the_version_follows_closures_and_tables():
    def making(table):
        return lambda *_: table.sum()

    versions = [UserCode.of(making(pd.DataFrame({"a": [x], "b": "t"}))).version for x in (1, 1, 2)]
    assert versions[0] == versions[1] != versions[2]


@pytest.mark.parametrize(
    ("base", "member", "use"),
    [
        ("", "model_scale = {}", "Cfg.model_scale"),
        ("", "_abc_scale = {}", "Cfg._abc_scale"),
        ("", "__scale__ = {}", "Cfg.__scale__"),
        ("", "__call__ = staticmethod(lambda: {})", "Cfg()()"),
        ("", "def __new__(cls): return {}", "Cfg()"),
        ("BaseModel", "scale: float = {}", "Cfg().scale"),
        ("BaseModel", "scale: float = Field(default_factory=lambda: {})", "Cfg().scale"),
    ],
)
def test_the_version_follows_a_member_of_a_class_whatever_its_name(tmp_path, base, member, use):
    def version(scale):
        (tmp_path / "m.py").write_text(
            f"from pydantic import BaseModel, Field\nclass Cfg({base}):\n"
            f"    {member.format(scale)}\ndef est():\n    return {use}\n"
        )
        with named_function("m.py:est", tmp_path) as function:
            assert function() == scale
            return UserCode.of(function).version

    assert version(1.0) == version(1.0) != version(10.0)


def test_names_that_a_spreadsheet_would_run_stay_text(tmp_path):
    names = ["-slope", "=1+1", "'quoted", "#1", "NA", "1", r"$\frac$", "<b>x"]

    def odd(catalogue, survey, rng):
        return {name: rng.normal(3.8, 0.3, 50) for name in names}

    def truths(truth, survey):
        return dict.fromkeys(names, 3.8)

    done = run(odd, out=tmp_path, truths=truths)
    assert list(done.summary["quantity"]) == names
    assert set(done.rank_table("default")["quantity"]) == set(names)
    frbsim("report", tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "-slope" in page and "<b>x" not in page


def test_a_stored_campaign_is_redrawn_without_the_code(tmp_path, files):
    frbsim(*files)
    (tmp_path / "mine.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    frbsim("report", tmp_path / "out")
    assert "total" in (tmp_path / "out/report.html").read_text()
    assert not (tmp_path / "ran").exists()


def naive(catalogue, survey, rng):
    return {"x": 1}


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda a, b, c: {}, "define it with def"),
        (changing, "must take the arguments (catalogue, survey, rng)"),
        (naive, "Two methods are named naive"),
        ("absent.py:f", "absent.py: No such file"),
        ("no_such_package.x:f", "cannot be loaded: ModuleNotFoundError"),
        (f"{ROOT}/configs/examples/clauset.py:hill", "It has: clauset, fit_above."),
    ],
)
def test_a_function_that_cannot_serve_is_refused_at_once(method, message):
    with pytest.raises(InputError) as error:
        load_plan(small_campaign(methods=[method]))
    assert message in str(error.value)


def test_each_of_several_surveys_gets_its_own_call():
    def counting(catalogue, survey, rng):
        return {"lowest_mhz": survey.telescope.band_mhz[0]}

    surveys = [ROOT / f"configs/surveys/{name}.toml" for name in ("lower", "upper")]
    config = small_campaign(methods=[counting, "flexible"], population=SPECTRAL_TABLE)
    (scenario,) = load_plan(config | {"survey": surveys}).scenarios.values()
    rows = trial.run_trial("", 0, scenario.model_copy(update={"methods": ("counting",)}), 1).rows
    assert {x["quantity"]: x["estimate"] for x in rows} == {
        f"{name}: lowest_mhz": x.survey.telescope.band_mhz[0]
        for name, x in scenario.members().items()
    }


def test_calibration_moves_a_biased_function_to_the_truth():
    def tenth(catalogue, survey, rng):
        assert {"id", "type", "nu_1_mhz"} <= set(catalogue)
        seen = catalogue["observed_fluence_jy_ms_mhz"].sum()
        return {"total_fluence_jy_ms_mhz": seen / 10}

    # Of bursts in band, what is seen follows the total closely: β is 1.1 ± 0.1.
    inside = {"nu_peak_mhz": {"mean": 1440, "sd": 70}, "ln_sigma": {"mean": 4.2, "sd": 0.3}}
    table = simulate({"kind": "spectral", **inside}, "arecibo-2016", 60).catalogue
    options = {"components": 1, "effective_samples": 50, "checks": False}
    fitted = reconstruct(table, "arecibo-2016", methods=[tenth, "joint"], **options)
    summary = calibrate(fitted, 30, jobs=1, progress=False).summary
    totals = summary.query("quantity == 'total_fluence_jy_ms_mhz'").set_index("method")["estimate"]
    # Every truth is at least what was seen, which is ten times its estimate.
    assert totals["tenth-calibrated"] >= 9 * totals["tenth"]

    stored = type(fitted.settings).parse(fitted.settings.to_dict(), "")
    assert stored == fitted.settings
    with pytest.raises(InputError, match="not stored with results"):
        stored.estimators["tenth"].unpacked()
