"""The manual's examples run, what it names exists, and the study writes its tables."""

import re
import shlex
import shutil
import tomllib

import pandas as pd
import pytest
import typer
from programs import ROOT, frbsim

from frbsim import load_survey, simulate
from frbsim.instrument.survey import Survey
from study import stored
from study.manual_tables import OF_RESULTS
from study.markdown import NOT_RERUN, pages, write_table
from study.write import OF_CAMPAIGNS, OF_SCRIPTS, write
from validation import campaign, load_campaign, load_result
from validation.campaigns.config import load_plan
from validation.cli.application import app

PAGES = pages()
# The last use of an option wins, so these only make the commands brief.
BRIEF = ["--effective-samples", 50, "--no-checks", "--jobs", 1]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def text_of(page):
    return (ROOT / "docs" / page).read_text("utf-8")


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)


def commands(page):
    return [shlex.split(line)[1:] for line in "".join(examples(page, "sh")).splitlines()]


def tables_in(root):
    text = "".join(page.read_text("utf-8") for page in pages(root))
    return re.findall(r"<!-- table: (\S+) -->\n(.*?)<!-- end -->", text, re.DOTALL)


@pytest.fixture
def own_estimator(tmp_path, monkeypatch):
    """A working folder with the second tutorial's two files."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for name, language in (("mine.py", "python"), ("mine.toml", "toml")):
        (tmp_path / name).write_text(examples("tutorial-estimator.md", language)[0], "utf-8")
    return tmp_path


@pytest.mark.slow
def test_the_first_tutorial_runs(data_folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    said = ""
    for words in commands("tutorial.md"):
        words += [*BRIEF, "--no-report"] if words[0] == "reconstruct" else []
        said += frbsim(*words, *(["--calibrate", 2] if "--calibrate" in words else [])).stdout
    assert all(x in said for x in examples("tutorial.md", "text")[0].splitlines() if x != "...")
    assert "flexible-calibrated" in set(load_result("result").summary["method"])


def test_the_tutorials_survey_is_the_preset():
    shown = load_survey(tomllib.loads(examples("tutorial.md", "toml")[0]))
    assert shown.changed({"name": "nancay-2022"}) == load_survey("nancay-2022")


@pytest.mark.slow
def test_the_second_tutorial_runs(own_estimator):
    (words,) = commands("tutorial-estimator.md")
    said = frbsim(*words, "--trials", 2, "--jobs", 1).stdout
    title, heads, *_ = examples("tutorial-estimator.md", "text")[0].splitlines()
    assert all(" ".join(x.split()) in " ".join(said.split()) for x in (title, heads))
    scores = load_campaign("scores").summary.query("method == 'in_band'")
    assert scores.query("quantity == 'cumulative_slope'")["coverage90"].count() == 3
    for name in ("figures/sweep-cumulative_slope.pdf", "scores.tex", "failures.csv"):
        assert f"scores/{name}" in text_of("tutorial-estimator.md")
        assert (own_estimator / "scores" / name).exists()


def test_the_readmes_campaign_is_the_second_tutorials():
    shown = tomllib.loads(re.search(r"<<END\n(.*?)END", text_of("../README.md"), re.DOTALL)[1])
    tutorial = tomllib.loads(examples("tutorial-estimator.md", "toml")[0])
    assert shown == tutorial | {"methods": tutorial["methods"][1:]}


@pytest.mark.slow
def test_the_python_example_runs(whole_figures, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(examples("api.md", "python")[0], names)
    assert "checks" in names["result"].tables
    assert "flexible-calibrated" in set(names["calibrated"].summary["method"])
    assert {"energy_function.pdf", "report.html"} <= {x.name for x in tmp_path.iterdir()}


@pytest.mark.slow
def test_the_page_on_campaigns_runs(own_estimator):
    names = {"__name__": "notebook"}
    exec("\n".join(examples("extending.md", "python")), names)
    assert names["narrow"].failures.empty
    simulate("mine.toml", "arecibo-2016", 200).catalogue.to_csv("bursts.csv", index=False)
    (words,) = commands("extending.md")
    frbsim(*words, *BRIEF, "--no-report", "--hours", 10, "--calibrate", 2)
    assert "in_band-calibrated" in set(load_result("result").summary["method"])
    plan = load_plan(tomllib.loads(examples("extending.md", "toml")[1]))
    expected = [x.bursts for x in plan.scenarios.values()]
    assert expected[::2] == [200, 600, 1800]
    assert expected[1] < expected[0]


def test_the_examples_of_settings_load():
    survey, config = (tomllib.loads(examples(x, "toml")[0]) for x in ("surveys.md", "extending.md"))
    assert load_survey(survey).telescope == load_survey("arecibo-2016").telescope
    assert len(load_plan(config).scenarios) == 8


@pytest.mark.parametrize("package", ["frbsim", "reconstruct", "validation"])
def test_every_public_name_exists_and_is_documented(package):
    module = __import__(package)
    for name in module.__all__:
        assert callable(getattr(module, name))
        assert name in text_of("api.md")


def test_every_preset_and_every_key_of_a_survey_is_documented():
    tables = [Survey.model_fields[x].annotation for x in ("telescope", "source", "catalogue")]
    names = {key for table in tables for key in table.model_fields}
    names -= {"sessions", "injected"}  # what frbsim reads from a log or from injections
    names |= {x.stem for x in (ROOT / "frbsim/presets").glob("*.toml")}
    assert sorted(x for x in names if f"`{x}`" not in text_of("surveys.md")) == []


@each_page
def test_every_option_that_a_page_names_exists(page):
    each = typer.main.get_command(app).commands.values()
    known = {x for c in each for option in c.params for x in option.opts + option.secondary_opts}
    named = set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", page.read_text("utf-8")))
    assert named - known <= {"--help", "--version"}


def anchors_of(page):
    """As GitHub and the site make them from the headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings}


@each_page
def test_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors_of(target), f"{name}#{anchor}"


def test_the_code_points_only_to_pages_that_exist():
    folders = ("frbsim", "reconstruct", "validation", "configs", "study", "benchmarks")
    files = [x for y in folders for kind in ("py", "toml") for x in (ROOT / y).rglob(f"*.{kind}")]
    named = {x for file in files for x in re.findall(r"docs/[\w-]+\.md", file.read_text("utf-8"))}
    assert named
    assert [x for x in named if not (ROOT / x).exists()] == []


def test_each_table_of_the_study_has_one_place_and_its_runs_are_in_the_makefile():
    tables = tables_in(ROOT)
    assert len(tables) == len(dict(tables))
    for name in (*OF_CAMPAIGNS, *OF_RESULTS, *OF_SCRIPTS):
        assert "Code: " in dict(tables)[name] or NOT_RERUN in dict(tables)[name]
    words = re.split(r"[\s,();/]+", (ROOT / "Makefile").read_text())
    assert all(x in words for _, *sources in OF_RESULTS.values() for x in sources)
    for _, *sources in OF_CAMPAIGNS.values():
        assert all(x in words and (ROOT / f"configs/{x}.toml").exists() for x in sources)


def test_the_study_writes_what_was_run_and_marks_the_rest(tmp_path):
    root, study = tmp_path / "root", tmp_path / "study"
    for page in PAGES:
        (copy := root / page.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(page, copy)
    write_table("kinds", pd.DataFrame({"a": ["old"]}), root, caption="Code: 0.0.1.")
    config = tomllib.loads((ROOT / "configs/field.toml").read_text("utf-8"))
    config |= {"trials": 3, "bursts": 60, "methods": ["naive"]}
    done = campaign(config, study / "field", jobs=1, progress=False)
    stored.store(study, "search", pd.DataFrame({"Given": ["noise"]}), "5 files")
    write(study, root)
    write(study, root)
    tables = dict(tables_in(root))
    slopes = done.trials.query("quantity == 'slope_least_squares'")
    bias = re.search(r"Slope: bias \| – \| .* \| (\S+) ± (\S+) \|", tables["headline"])
    expected = (slopes["estimate"] - slopes["truth"]).mean()
    assert float(bias[1]) == pytest.approx(expected, abs=float(bias[2]) / 4)  # its rounding
    assert "3 trials of `field`" in tables["headline"]
    assert "| noise |" in tables["search"]
    assert NOT_RERUN not in tables["headline"] + tables["search"]
    assert tables["kinds"].count(NOT_RERUN) == tables["kinds"].count("| old |") == 1


def test_a_script_replaces_a_table_or_only_its_own_rows(tmp_path):
    page, around = tmp_path / "README.md", "Before\n<!-- table: t -->\n{}<!-- end -->\nAfter\n"
    page.write_text(around.format(""))
    write_table("t", pd.DataFrame({"a": ["x", "y"], "b": ["1", None]}), tmp_path)
    write_table("t", pd.DataFrame({"a": ["x", "z"], "b": [r"\2", "3"]}), tmp_path, update=True)
    rows = "\n| a | b |\n| --- | --- |\n| x | \\2 |\n| y | – |\n| z | 3 |\n\n"
    assert page.read_text("utf-8") == around.format(rows)
    write_table("t", pd.DataFrame({"c": ["w"]}), tmp_path)
    assert page.read_text() == around.format("\n| c |\n| --- |\n| w |\n\n")
