"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import tomllib

import pandas as pd
import pytest
from programs import ROOT, frbsim

from frbsim import load_survey
from study.markdown import pages, write_table
from study.write import CAMPAIGN_TABLES
from validation import load_campaign, load_result
from validation.campaigns.config import load_plan

PAGES = pages()


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


@pytest.mark.slow
def test_the_tutorial_runs(data_folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The last use of an option wins, so these only make the commands brief.
    brief = ["--effective-samples", 50, "--no-checks", "--no-report"]
    said = ""
    for line in "".join(examples("tutorial.md", "sh")).splitlines():
        words = shlex.split(line)[1:]
        words += brief if words[0] == "reconstruct" else []
        calibrates = ["--calibrate", 2, "--jobs", 1] if "--calibrate" in words else []
        said += frbsim(*words, *calibrates).stdout
    assert all(x in said for x in examples("tutorial.md", "text")[0].splitlines() if x != "...")
    assert "flexible-calibrated" in set(load_result("result").summary["method"])
    assert (tmp_path / "next/report.html").exists()


def test_the_tutorials_survey_is_the_preset():
    shown = load_survey(tomllib.loads(examples("tutorial.md", "toml")[0]))
    assert shown.changed({"name": "nancay-2022"}) == load_survey("nancay-2022")


@pytest.mark.slow
def test_the_python_example_runs():
    names = {}
    exec(examples("api.md", "python")[0], names)
    assert "checks" in names["result"].tables
    assert "flexible-calibrated" in set(names["calibrated"].summary["method"])


@pytest.mark.slow
def test_the_page_on_extending_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, (config, plan) = examples("extending.md", "python"), examples("extending.md", "toml")
    (tmp_path / "mine.py").write_text(code[0])
    (tmp_path / "mine.toml").write_text(config)
    brief = ["--effective-samples", 50, "--no-checks", "--hours", 10]
    for line in "".join(examples("extending.md", "sh")).splitlines():
        words = shlex.split(line)[1:]
        frbsim(
            *words,
            *{"reconstruct": [*brief, "--jobs", 1], "campaign": ["--jobs", 1]}.get(words[0], []),
        )
    scores = load_campaign("scores").summary.query("method == 'hill'").set_index("quantity")
    assert scores["rmse"][["cumulative_slope", "brightest_erg"]].notna().all()
    assert "hill-calibrated" in set(load_result("result").summary["method"])
    names = {"__name__": "notebook"}
    exec("\n".join(code), names)
    assert names["two_tones"].failures.empty
    assert set(names["in_the_field"].scores_by("edges")["value"]) == {"box", "eye"}
    expected = [x.bursts for x in load_plan(tomllib.loads(plan)).scenarios.values()]
    assert expected[::2] == [200, 600, 1800]
    assert expected[1] < expected[0]


def test_the_configuration_examples_load():
    survey, campaign = map(tomllib.loads, examples("configuration.md", "toml"))
    assert load_survey(survey).telescope == load_survey("arecibo-2016").telescope
    assert len(load_plan(campaign).scenarios) == 8


@pytest.mark.parametrize("package", ["frbsim", "reconstruct", "validation"])
def test_every_public_name_exists_and_is_documented(package):
    module = __import__(package)
    for name in module.__all__:
        assert callable(getattr(module, name))
        assert name in (ROOT / "docs/api.md").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_each_table_of_the_study_has_one_place_and_is_filled():
    text = "".join(page.read_text() for page in PAGES)
    places = re.findall(r"<!-- table: (\S+) -->\n\n\| .*?\n\n<!-- end -->", text, re.DOTALL)
    assert len(places) == len(set(places)) == text.count("<!-- table: ")
    assert set(CAMPAIGN_TABLES) <= set(places)
    makefile = (ROOT / "Makefile").read_text()
    for _, *sources in CAMPAIGN_TABLES.values():
        assert all(x in makefile and (ROOT / f"configs/{x}.toml").exists() for x in sources)


def test_a_script_replaces_a_table_or_only_its_own_rows(tmp_path):
    page, around = tmp_path / "README.md", "Before\n<!-- table: t -->\n{}<!-- end -->\nAfter\n"
    page.write_text(around.format(""))
    write_table("t", pd.DataFrame({"a": ["x", "y"], "b": ["1", None]}), tmp_path)
    write_table("t", pd.DataFrame({"a": ["x", "z"], "b": [r"\2", "3"]}), tmp_path, update=True)
    rows = "\n| a | b |\n| --- | --- |\n| x | \\2 |\n| y | – |\n| z | 3 |\n\n"
    assert page.read_text("utf-8") == around.format(rows)
    write_table("t", pd.DataFrame({"c": ["w"]}), tmp_path)
    assert page.read_text() == around.format("\n| c |\n| --- |\n| w |\n\n")
