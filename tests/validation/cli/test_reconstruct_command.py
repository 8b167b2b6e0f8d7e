import re

import pandas as pd
import pytest
from programs import (
    BOUNDARY_TABLE,
    HOSTILE,
    SPECTRAL_TABLE,
    frbsim,
    run_json,
    saved,
    small_campaign,
)

from frbsim import load_population, load_survey
from reconstruct.catalogues import read_own_csv
from validation import load_result

pytestmark = pytest.mark.slow

QUICK = ["--components", 1, "--effective-samples", 100]


QUICKEST = ["--method", "naive", "--no-checks", "--no-report"]


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    config = saved(small_campaign(population=SPECTRAL_TABLE, bursts=200), folder / "c.toml")
    frbsim("simulate", config, "--out", folder / "sim", "--no-report")
    return folder / "sim"


@pytest.fixture(scope="module")
def result(simulated, tmp_path_factory):
    folder = tmp_path_factory.mktemp("result")
    table = read_own_csv(simulated / "catalogue.csv")
    table["id"] = HOSTILE + table["id"]
    table.loc[0, "fluence_jy_ms"] = 0.001
    table.to_csv(folder / "<b>$x.csv", index=False)
    survey = simulated / "survey.toml"
    frbsim(
        "reconstruct",
        folder / "<b>$x.csv",
        "--survey",
        survey,
        "--out",
        folder / "out",
        *QUICK,
        *("--method", "naive", "--method", "paper", "--method", "joint"),
        "--calibrate",
        3,
        "--jobs",
        1,
    )
    return folder / "out"


def test_a_result_folder_holds_every_row_and_its_provenance(result):
    bursts, run = read_own_csv(result / "bursts.csv"), run_json(result)
    assert bursts["method"].value_counts().to_dict() == {"naive": 200, "paper": 200, "joint": 200}
    assert set(bursts.query("type == 'discarded'")["reason"]) == {"below the threshold"}
    chipped = bursts[bursts["type"].str.contains("chipped|over")]
    assert chipped.query("method == 'paper'")[["sigma_mhz", "nu_peak_mhz"]].isna().all(axis=None)
    joint = chipped.query("method == 'joint'")
    for name in ("energy_erg", "sigma_mhz", "nu_peak_mhz"):
        assert (
            joint[name]
            .between(joint[f"{name}_q05"], joint[f"{name}_q95"], inclusive="neither")
            .all()
        )
    assert (
        run["format_version"],
        run["seed"],
        len(run["input_sha256"]),
        run["calibration_trials"],
    ) == (4, 1, 64, 3)
    assert all((result / name).is_file() for name in run["files"])


def test_the_report_is_self_contained_and_keeps_text_as_text(result):
    page = (result / "report.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert "&lt;b&gt;$x.csv" in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert (
        page.count("<img")
        == len(list(result.glob("figures/*.png")))
        == len(list(result.glob("figures/*.pdf")))
        > 10
    )
    headings = re.findall("<h2>(.*?)</h2>", page)
    assert headings[0] == "The answer"
    assert headings[-2:] == ["Method", "Provenance"]
    assert f"'{HOSTILE}" in (result / "bursts.csv").read_text()


def test_report_redraws_the_same_page_without_a_fit(tmp_path, monkeypatch):
    survey = saved({"telescope": {"band_mhz": [1150, 1730]}}, tmp_path / "s.toml")
    population = saved({"population": BOUNDARY_TABLE}, tmp_path / "p.toml")
    frbsim(
        "simulate",
        population,
        "--survey",
        survey,
        "--bursts",
        60,
        "--out",
        tmp_path / "sim",
        "--no-report",
    )
    out = tmp_path / "out"
    frbsim(
        "reconstruct",
        tmp_path / "sim/catalogue.csv",
        "--band",
        1150,
        1730,
        "--out",
        out,
        "--no-checks",
        *QUICK,
    )
    page = (out / "report.html").read_text()
    assert "There are no energies, because the survey has no fluence threshold" in page
    assert "uncalibrated" in page
    assert "not checked" in page
    (out / "report.html").unlink()
    monkeypatch.delattr("emcee.EnsembleSampler")
    frbsim("report", out)
    assert (out / "report.html").read_text() == page


def test_a_result_serves_as_a_population(result, simulated, tmp_path):
    frbsim("simulate", result, "--survey", "nancay-2022", "--out", tmp_path / "sim", "--no-report")
    other = load_survey(tmp_path / "sim/survey.toml")
    assert (other.telescope.band_mhz, other.source.redshift) == ((1226, 1740), 0.193)
    assert run_json(tmp_path / "sim")["population"] == load_population(result).to_dict()

    catalogue = [
        "reconstruct",
        simulated / "catalogue.csv",
        "--survey",
        "arecibo-2016",
        "--no-checks",
        "--no-report",
    ]
    given = frbsim(*catalogue, "--population", result, "--out", tmp_path / "given", *QUICK)
    assert "--calibrate" not in given.stdout
    assert load_result(tmp_path / "given").populations == load_result(result).populations


def test_a_boundary_population_is_not_carried_to_another_telescope(simulated, tmp_path):
    frbsim(
        "reconstruct",
        simulated / "catalogue.csv",
        "--survey",
        "arecibo-2016",
        "--method",
        "paper",
        "--no-checks",
        "--no-report",
        "--out",
        tmp_path,
        *QUICK,
    )
    assert (
        "Only a joint fit" in frbsim("simulate", tmp_path, "--survey", "fast-2019", code=2).stderr
    )
    elsewhere = [simulated / "catalogue.csv", "--survey", "arecibo-2016", "--threshold", 0.03]
    refused = frbsim("reconstruct", *elsewhere, "--population", tmp_path, code=2)
    assert "Only a joint fit" in refused.stderr


def test_compare_sets_results_side_by_side(result, simulated, tmp_path):
    frbsim(
        "reconstruct",
        simulated / "catalogue.csv",
        "--survey",
        "arecibo-2016",
        "--out",
        tmp_path / "plain",
        *QUICKEST,
    )
    printed = frbsim("compare", result, tmp_path / "plain", "--out", tmp_path / "both").stdout
    assert printed.split()[:4] == ["quantity", "method", "out", "plain"]
    table = read_own_csv(tmp_path / "both/comparison.csv")
    own = table.query("result == 'out'").drop(columns="result")
    pd.testing.assert_frame_equal(own, load_result(result).summary)
    assert "<img" in (tmp_path / "both/report.html").read_text()
    assert "two or more" in frbsim("compare", result, result, code=2).stderr
    assert "made by `frbsim simulate`" in frbsim("compare", result, simulated, code=2).stderr


def test_a_survey_of_options_equals_its_preset(simulated, tmp_path):
    options = "--band 1150 1730 --threshold 0.057 --threshold-width 4 --min-bandwidth 60"
    options += " --redshift 0.193 --distance 972"
    for name, survey in (("a", options.split()), ("b", ["--survey", "arecibo-2016"])):
        frbsim(
            "reconstruct", simulated / "catalogue.csv", *survey, "--out", tmp_path / name, *QUICKEST
        )
    assert (tmp_path / "a/bursts.csv").read_text() == (tmp_path / "b/bursts.csv").read_text()


def test_a_new_redshift_drops_the_presets_distance(simulated, tmp_path):
    frbsim(
        "reconstruct",
        simulated / "catalogue.csv",
        "--survey",
        "arecibo-2016",
        "--redshift",
        0.5,
        "--out",
        tmp_path,
        *QUICKEST,
    )
    assert load_result(tmp_path).survey.source.to_dict() == {"redshift": 0.5}


def test_another_folder_is_not_overwritten_without_force(simulated, tmp_path):
    command = [
        "reconstruct",
        simulated / "catalogue.csv",
        "--survey",
        "arecibo-2016",
        "--out",
        tmp_path,
        *QUICKEST,
    ]
    (tmp_path / "notes.txt").write_text("mine")
    assert "--force" in frbsim(*command, code=2).stderr
    frbsim(*command, "--force")
    frbsim(*command)
    assert "not the same settings" in frbsim(*command, "--threshold", 0.05, code=2).stderr
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_failure_while_writing_leaves_nothing(simulated, tmp_path, monkeypatch):
    def full(files, folder):
        (folder / "summary.csv").write_text("half")
        raise OSError("No space left on device")

    monkeypatch.setattr("validation.cli.output.write_files", full)
    frbsim(
        "reconstruct",
        simulated / "catalogue.csv",
        "--survey",
        "arecibo-2016",
        "--out",
        tmp_path / "out",
        *QUICKEST,
        code=1,
    )
    assert not list(tmp_path.iterdir())


HEADER = "id,nu_low_mhz,nu_high_mhz,width_ms,fluence_jy_ms\n"


ROWS = "".join(f"b{i},{1200 + i},{1500 + i},2,0.3\n" for i in range(8))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (None, [], "mine.csv"),
        (HEADER + ROWS, [], "mine.csv: 8 usable bursts are too few"),
        (HEADER + ROWS + "bad,1200,1500,-2,0.3\n", [], "width"),
        (HEADER + ROWS + "bad,1500,1200,2,0.3\n", [], "order"),
        (HEADER.replace("fluence_jy_ms", "other") + ROWS, [], "fluence"),
        (HEADER + ROWS, ["--components", 7], "components"),
        (HEADER + ROWS, ["--method", "best"], "no method 'best'"),
        (HEADER + ROWS, ["--column", "width"], "ROLE=NAME"),
        (HEADER + ROWS, ["--band", 1730, 1150], "in that order"),
        (HEADER + ROWS, ["--population", "absent.toml"], "absent.toml"),
        (HEADER + ROWS, ["--method", "naive", "--calibrate", 5], "Calibration needs"),
        (HEADER + ROWS, ["--calibrate", 5, "--jobs", 0], "--jobs"),
    ],
)
def test_bad_input_is_one_message_and_writes_nothing(tmp_path, text, options, message):
    if text:
        (tmp_path / "mine.csv").write_text(text)
    command = [
        "reconstruct",
        tmp_path / "mine.csv",
        "--survey",
        "arecibo-2016",
        "--out",
        tmp_path / "out",
    ]
    errors = frbsim(*command, *options, code=2).stderr
    assert message in errors
    assert len(errors.splitlines()) == 1
    assert not (tmp_path / "out").exists()


def test_inspect_needs_no_survey(simulated):
    assert "[telescope]" in frbsim("inspect", simulated / "catalogue.csv").stdout
    assert (
        "band"
        in frbsim(
            "inspect",
            simulated / "catalogue.csv",
            "--survey",
            "gbt-2017",
            "--no-symmetrise",
            code=2,
        ).stderr
    )


def test_a_users_estimator_runs_from_the_command_line_and_keeps_its_draws(simulated, tmp_path):
    (tmp_path / "mine.py").write_text(
        "def count(catalogue, survey, rng):\n"
        "    return {'rows': len(catalogue) + rng.normal(0, 0.01, 100)}\n"
    )
    fit = ["reconstruct", simulated / "catalogue.csv", "--survey", "arecibo-2016", *QUICKEST]
    fit += ["--method", f"{tmp_path / 'mine.py'}:count", "--slope-range", 1e38, 1e39]
    frbsim(*fit, "--out", tmp_path / "out")
    (tmp_path / "mine.py").unlink()  # reading a folder never needs the user's code
    result = load_result(tmp_path / "out")
    assert result.draws["count"]["rows"].mean() == pytest.approx(200, abs=0.01)  # 10 sd
    assert result.settings.slope_range_erg == (1e38, 1e39)
