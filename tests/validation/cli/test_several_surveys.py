"""Two surveys from the command line to a stored result, and forecasts from it."""

import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from populations import SPECTRAL
from programs import ROOT, SPECTRAL_TABLE, frbsim

from frbsim import InputError, load_survey, simulate
from reconstruct import forecast, reconstruct
from reconstruct.checks import sharing
from reconstruct.checks.replicates import UnseenModelError
from reconstruct.checks.sharing import sharing_checks
from reconstruct.methods.interface import Observation, Result
from validation import campaign, load_result, report
from validation.reports.figures.energy_function import cumulative_plates

pytestmark = pytest.mark.slow

FILES = {name: ROOT / f"configs/surveys/{name}.toml" for name in ("lower", "upper", "fluences")}
PAIR = ("lower", "upper")
BURSTS = 100
RUNS = {name: simulate(SPECTRAL, FILES[name], BURSTS, seed=k) for k, name in enumerate(FILES)}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("several")
    for name in PAIR:
        RUNS[name].catalogue.to_csv(root / f"{name}.csv", index=False)
    surveys = [word for name in PAIR for word in ("--survey", FILES[name])]
    brief = ["--effective-samples", 50, "--no-checks", "--no-report", "--calibrate", 2, "--jobs", 1]
    frbsim(
        "reconstruct", *(root / f"{x}.csv" for x in PAIR), *surveys, *brief, "--out", root / "both"
    )
    return root / "both"


@pytest.fixture(scope="module")
def result(folder):
    return load_result(folder)


def agrees(row, truth):
    """Within five sd, since 50 effective samples fix the sd only to 15%."""
    return abs(np.log(truth / row["estimate"])) < 5 * np.log(row["q95"] / row["q05"]) / 3.29


def test_each_survey_has_its_total_and_the_two_share_a_slope(result):
    rows = result.summary.query("method == 'flexible'").set_index(["survey", "quantity"])
    for name in PAIR:
        truth = RUNS[name].truth
        total = truth["total_fluence_jy_ms_mhz"][truth["id"].isin(RUNS[name].catalogue["id"])].sum()
        assert agrees(rows.loc[name, "total_fluence_jy_ms_mhz"], total)
    assert agrees(rows.loc["upper", "flux_scale"], 1)
    assert ("", "cumulative_slope") in rows.index
    assert result.bursts.query("method == 'flexible'")["survey"].value_counts().eq(BURSTS).all()
    assert "flexible-calibrated" in set(result.summary["method"])


def test_the_stored_result_redraws_and_says_what_was_not_tested(folder, result):
    frbsim("report", folder)
    assert (folder / "figures/frequencies.png").exists()
    assert "was not tested" in str(report(result))


def test_a_notebook_shows_the_numbers_and_the_warnings_as_text(result):
    page = replace(result, warnings=["<b>odd</b>"])._repr_html_()
    assert "cumulative_slope" in page
    assert "&lt;b&gt;odd" in page
    assert f"{2 * BURSTS} bursts in 2 surveys" in repr(result)


def test_a_forecast_for_the_fitted_surveys_gives_back_their_counts(result):
    # Each watched at a rate of its own, so only the sum of count over expectation is fixed.
    found = forecast(result, [FILES[x] for x in PAIR], 59).summary
    expected = found.query("quantity == 'bursts_count'")["estimate"]
    assert (BURSTS / expected).sum() == pytest.approx(2, rel=4.5 / np.sqrt(2 * BURSTS))
    assert expected.is_monotonic_decreasing


def test_a_forecast_grows_with_the_hours_and_says_what_it_extrapolates(result, monkeypatch):
    # The high band sees mostly the wings of fitted bursts, so its share may be small.
    monkeypatch.setattr("reconstruct.forecasts.tables._MUCH_EXTRAPOLATED", 0.01)
    # One seed gives both the same rates, so they differ by Poisson noise alone.
    short, long = (forecast(result, FILES["lower"], x).summary["estimate"][0] for x in (1e4, 1e5))
    assert long / short == pytest.approx(10, rel=4.5 / np.sqrt(short))
    lower = load_survey(FILES["lower"])
    deep = lower.changed({"name": "deep", "telescope.threshold_jy_ms": 0.005})
    high = lower.changed({"name": "high", "telescope.band_mhz": (2400, 2900)})
    others = forecast(result, [lower, deep, high], 100)
    shares = others.summary.set_index(["quantity", "survey"])["estimate"]
    for name, respect in {"deep": "energy_range", "high": "frequency"}.items():
        assert (
            shares[f"unseen_{respect}_fraction", name]
            > shares[f"unseen_{respect}_fraction", "lower"]
        )
    warned = [text.split(":")[0] for text in others.warnings if "no fitted survey saw" in text]
    assert warned
    assert set(warned) == {k for k, x in shares["extrapolated_fraction"].items() if x > 0.01}


def test_a_forecast_says_which_width_and_flux_scale_it_assumes():
    survey = tomllib.loads(FILES["lower"].read_text()) | {"catalogue": {"edges": "fraction"}}
    run = simulate(SPECTRAL, survey, 60, seed=3)
    bare = run.catalogue.drop(columns="width_ms")
    brief = {"methods": ["flexible"], "checks": False, "effective_samples": 50}
    found = forecast(reconstruct(bare, run.survey, **brief), FILES["upper"])
    assert any("taken to last 4 ms" in text for text in found.warnings)
    assert any("20% for upper" in text for text in found.notes)


def test_the_forecast_command_ranks_and_refuses(folder, tmp_path):
    surveys = ["--survey", FILES["fluences"], "--survey", FILES["lower"]]
    frbsim("forecast", folder, *surveys, "--hours", 10, "--out", tmp_path / "next")
    assert (
        pd.read_csv(tmp_path / "next/forecast.csv").query("rank == 1")["survey"].eq("lower").all()
    )
    frbsim("report", tmp_path / "next")
    assert "--hours" in frbsim("forecast", folder, *surveys, "--hours", -1, code=2).output
    assert "--survey" in frbsim("forecast", folder, code=2).output


def prediction(result, upper):
    """The verdict on a catalogue in the upper survey, with the stored fit as the lower's alone."""
    observations = {name: Observation(x.usable, x.survey) for name, x in result.parts.items()}
    observations["upper"] = observations["upper"]._replace(catalogue=upper)
    known = Result({}, posterior=result.posteriors["flexible"])
    fit = replace(known, alone={"lower": known})
    ((name, verdict),) = sharing_checks(observations, fit, np.random.default_rng(1), 400)
    assert name == "upper"
    return verdict


def test_the_test_of_sharing_fires_only_on_another_population(result):
    def passes(population, seed):
        other = simulate(population, FILES["upper"], BURSTS, seed=seed)
        read = reconstruct(other.catalogue, other.survey, methods=["naive"], checks=False)
        return prediction(result, read.usable).passed

    # It fires on 1% of the fit's own catalogues, so on three in a row once in a million.
    own = result.posteriors["flexible"].best.seen_by("upper")
    assert any(passes(own, seed) for seed in (7, 8, 9))
    assert not passes(SPECTRAL_TABLE | {"ln_sigma": {"mean": 3.5, "sd": 0.2}}, 7)


def test_a_survey_that_another_fit_would_hardly_reach_fails_the_test(result, monkeypatch):
    def unseen(*_):
        raise UnseenModelError

    monkeypatch.setattr(sharing, "replicate", unseen)
    assert not prediction(result, result.parts["upper"].usable).passed


def test_observed_bursts_are_drawn_on_the_shared_flux_scale(result):
    summary = result.summary.copy()
    summary.loc[summary["quantity"] == "flux_scale", "estimate"] = 1e-3
    steps = next(cumulative_plates(replace(result, summary=summary))).figure.axes[0].lines[0]
    upper = result.parts["upper"]
    brightest = upper.usable.window_fluence.max() * upper.survey.source.erg_per_jy_ms_mhz
    assert steps.get_xdata().max() == pytest.approx(1e3 * brightest)


def test_what_cannot_be_pooled_is_refused():
    tables, surveys = [RUNS[x].catalogue for x in PAIR], [FILES[x] for x in PAIR]
    with pytest.raises(InputError, match="2 tables and 3 surveys"):
        reconstruct(tables, list(FILES.values()))
    with pytest.raises(InputError, match="for one survey"):
        reconstruct(tables, surveys, population=SPECTRAL)
    bare = [simulate(SPECTRAL, FILES["fluences"], 40, seed=seed).catalogue for seed in (1, 2)]
    config = {"trials": 1, "bursts": 50, "survey": [str(x) for x in surveys]}
    config["population"] = str(ROOT / "configs/populations/arecibo-boundary.toml")
    with pytest.raises(InputError, match="defined by one telescope"):
        campaign(config)
    with pytest.raises(InputError, match="No survey has spectra"):
        reconstruct(bare, [FILES["fluences"]] * 2)


def test_a_campaign_scores_each_survey_the_sharing_and_a_forecast():
    config = {"trials": 1, "bursts": [60, 50], "effective_samples": 50, "test_sharing": True}
    config |= {"survey": [str(FILES[x]) for x in ("lower", "fluences")]}
    config |= {"population": SPECTRAL_TABLE, "forecast": str(FILES["upper"])}
    done = campaign(config, jobs=1, progress=False)
    rows = done.trials.query("method == 'flexible'").set_index("quantity")
    assert done.failures.empty
    assert rows["truth"]["surveys_disagree"] == 0
    total = "total_fluence_jy_ms_mhz"
    assert rows["truth"][f"lower: {total}"] == rows["truth"][f"lower alone: {total}"]
    for name in (f"lower: {total}", "forecast: bursts_count"):
        assert agrees(rows.loc[name], rows["truth"][name])
