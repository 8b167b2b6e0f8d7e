"""One small run of each command, end to end, and what a default run and a rerun do."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from programs import SPECTRAL_TABLE, frbsim, run_json, saved, small_campaign

from frbsim import load_survey
from frbsim.observing.rendering import render
from validation import load_campaign, load_result, report
from validation.reports.figures.registry import PAPER_FIGURES

BURSTS, SURVEY = 80, ["--survey", "arecibo-2016"]
QUICKEST = ["--effective-samples", 50, "--no-checks", "--no-report", "--jobs", 1]


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    """A simulated catalogue, with times in the two sessions of a log."""
    work = tmp_path_factory.mktemp("work")
    config = saved(small_campaign(population=SPECTRAL_TABLE, bursts=BURSTS), work / "c.toml")
    frbsim("simulate", config, "--out", work / "simulated")
    mjd = np.sort(60000.5 + np.arange(BURSTS) % 2 + np.random.default_rng(1).random(BURSTS) / 24)
    table = pd.read_csv(work / "simulated/catalogue.csv")
    table.assign(mjd=mjd).to_csv(work / "bursts.csv", index=False)
    (work / "log.csv").write_text("mjd_start,duration_s\n60000.5,3600\n60001.5,3600\n")
    return work


@pytest.fixture(scope="module")
def default(work):
    options = ["--log", work / "log.csv", "--effective-samples", 50, "--jobs", 1]
    done = frbsim("reconstruct", work / "bursts.csv", *SURVEY, *options, "--out", work / "default")
    (work / "printed.txt").write_text(done.stdout, "utf-8")
    return work / "default"


def page(folder):
    return (folder / "report.html").read_text("utf-8")


def test_simulate(work):
    assert len(pd.read_csv(work / "simulated/catalogue.csv")) == BURSTS
    assert "<img" in page(work / "simulated")


def test_inspect(work):
    assert "[telescope]" in frbsim("inspect", work / "bursts.csv", *SURVEY).stdout


def test_reconstruct_gives_one_answer_in_at_most_forty_files(work, default):
    result = load_result(default)
    assert set(result.summary["method"]) == {"naive", "flexible"}
    assert {"checks", "energy_function", "sessions"} <= set(result.tables)
    assert not {"correlations", "energy_fits"} & set(result.tables)
    assert len([x for x in default.rglob("*") if x.is_file()]) <= 40
    assert all(x["code"] for x in run_json(default)["notices"]["warnings"])
    printed = (work / "printed.txt").read_text("utf-8")
    assert all(
        cell in printed and cell in page(default) for cell in report(result).answer["Estimate"]
    )


def test_report_draws_the_same_page_again(default, tmp_path):
    copy = shutil.copytree(default, tmp_path / "copy")
    (copy / "report.html").unlink()
    frbsim("report", copy)
    assert page(copy) == page(default)


def test_a_figure_of_the_papers_can_still_be_asked_for_by_name(default):
    assert not (default / "figures/cutoffs.png").exists()
    assert list(report(load_result(default)).figures("cutoffs")) == ["cutoffs"]


def test_forecast(default, tmp_path):
    frbsim("forecast", default, "--survey", "fast-2019", "--hours", 2, "--out", tmp_path)
    assert pd.read_csv(tmp_path / "forecast.csv").set_index("quantity")["q95"]["bursts_count"] > 0
    assert "Forecast for 2 hours" in page(tmp_path)


def test_compare(work, default, tmp_path):
    naive = ["--method", "naive", *QUICKEST, "--out", tmp_path / "naive"]
    frbsim("reconstruct", work / "bursts.csv", *SURVEY, *naive)
    frbsim("compare", default, tmp_path / "naive", "--out", tmp_path / "both")
    assert set(pd.read_csv(tmp_path / "both/comparison.csv")["result"]) == {"default", "naive"}
    assert "<img" in page(tmp_path / "both")


def test_rates(work, tmp_path):
    frbsim("rates", work / "bursts.csv", "--log", work / "log.csv", "--out", tmp_path)
    assert list(pd.read_csv(tmp_path / "tables/sessions.csv")["count"]) == [BURSTS / 2] * 2
    assert "<img" in page(tmp_path)


def test_campaign(tmp_path):
    config = saved(small_campaign(methods=["naive"], trials=2), tmp_path / "c.toml")
    frbsim("campaign", config, "--jobs", 1, "--out", tmp_path / "out")
    assert load_campaign(tmp_path / "out").summary["trials"].max() == 2
    assert "Bias and coverage" in page(tmp_path / "out")


@pytest.mark.parametrize(("peak_jy_ms", "figures"), [(2, 2), (0, 0)])
def test_spectra(tmp_path, peak_jy_ms, figures):
    spectrum = peak_jy_ms * np.exp(-0.5 * np.linspace(-4, 4, 64) ** 2)
    data = render(spectrum, 4.0, load_survey("arecibo-2016").telescope, np.random.default_rng(0))
    np.savez(tmp_path / "b.npz", wfall=data.flux, dfs=data.freq_mhz, dt=data.sample_ms / 1e3)
    frbsim("spectra", tmp_path / "b.npz", "--out", tmp_path / "out")
    assert page(tmp_path / "out").count("<img") == figures


def test_where_the_flexible_method_cannot_run_the_default_is_all_that_can(work, tmp_path):
    edges_alone = ["--band", 1150, 1730, "--edges", "threshold"]
    frbsim("reconstruct", work / "bursts.csv", *edges_alone, *QUICKEST, "--out", tmp_path)
    settings = load_result(tmp_path).settings
    assert (settings.methods, settings.paper_analyses) == (("naive", "paper"), True)


@pytest.mark.slow
def test_the_paper_alone_brings_its_null_test_and_every_figure(work, tmp_path):
    options = ["--method", "paper", "--effective-samples", 50, "--jobs", 1, "--out", tmp_path]
    frbsim("reconstruct", work / "bursts.csv", *SURVEY, *options)
    result = load_result(tmp_path)
    assert set(result.summary["method"]) == {"paper"}
    assert result.tables["correlations"].query("figure == '2b'")["null_q05"].notna().sum() == 3
    figures = {x.stem for x in tmp_path.glob("figures/*.png")}
    assert set(PAPER_FIGURES) - figures == {"joint_posterior"}
    assert (tmp_path / "tables/table-paper.mrt").exists()


class TestARerun:
    @pytest.fixture
    def again(self, work, tmp_path):
        def again(*options, code=0):
            quick = ["--no-checks", "--no-report", "--out", tmp_path]
            frbsim("reconstruct", work / "bursts.csv", *options, *quick, code=code)
            return run_json(tmp_path)["settings"]

        first = ["--method", "naive", "--seed", 7, "--slope-range", 1e38, 1e39]
        again.first = again(*SURVEY, *first, "--min-bandwidth", 80, "--log", work / "log.csv")
        return again

    @pytest.mark.parametrize(
        "stated", [[], SURVEY, [*SURVEY, "--seed", 7], ["--min-bandwidth", 80]]
    )
    def test_takes_what_it_does_not_state(self, again, stated):
        assert again(*stated) == again(*SURVEY) == again.first

    @pytest.mark.parametrize("other", [["--seed", 1], ["--method", "all"], ["--min-bandwidth", 60]])
    def test_is_refused_if_it_states_something_else(self, again, other):
        assert again(*other, code=2) == again.first

    def test_that_is_forced_keeps_only_the_methods(self, again):
        forced = again(*SURVEY, "--force")
        assert (forced["fit"]["methods"], forced["fit"]["seed"]) == (["naive"], 1)
        assert "sessions" not in forced["survey"]["telescope"]

    def test_of_a_folder_from_0_3_0_keeps_the_papers_analyses(self, again, tmp_path):
        run = run_json(tmp_path)
        del run["settings"]["fit"]["paper_analyses"], run["survey_options"]
        (tmp_path / "run.json").write_text(json.dumps(run))
        assert again("--method", "naive")["fit"] == again.first["fit"] | {"paper_analyses": True}
