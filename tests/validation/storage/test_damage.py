"""Every reader of a folder names a damaged file, and minds none that was only saved again."""

import csv
import json
import re
import shutil

import pandas as pd
import pytest
from programs import ROOT, frbsim, saved, small_campaign

from frbsim import InputError
from validation import load_campaign, load_result
from validation.storage.records import read_run

STORED = ROOT / "tests/stored"
SIMULATION = STORED / "format-1/simulation"
FIT = ["reconstruct", SIMULATION / "catalogue.csv", "--survey", SIMULATION / "survey.toml"]
FIT += ["--method", "naive", "--method", "paper", "--effective-samples", 50, "--no-checks"]


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    root = tmp_path_factory.mktemp("fresh")
    config = saved(small_campaign(trials=2, methods=["naive"]), root / "c.toml")
    commands = {
        "result": FIT,
        "simulation": ["simulate", config],
        "campaign": ["campaign", config, "--jobs", 1],
        "comparison": ["compare", root / "result", STORED / "format-1/result"],
        "forecast": ["forecast", STORED / "format-2-disagreeing/result", "--survey", "fast-2019"],
    }
    for name, command in commands.items():
        frbsim(*command, "--no-report", "--out", root / name)
    return root


@pytest.fixture
def copy(fresh, tmp_path):
    def of(name):
        source = STORED / name if "/" in name else fresh / name
        return shutil.copytree(
            source, tmp_path / "copy", ignore=shutil.ignore_patterns("calibration")
        )

    return of


def halved(path):
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join(lines[: len(lines) // 2]))


def cut_in_a_row(path):
    path.write_bytes(path.read_bytes()[:-30])


def with_semicolons(path):
    pd.read_csv(path).to_csv(path, sep=";", decimal=",", index=False)


def emptied(path):
    path.write_bytes(b"")


def deleted(path):
    path.unlink()


def edit_record(folder, change):
    run = json.loads((folder / "run.json").read_text("utf-8"))
    change(run)
    (folder / "run.json").write_text(json.dumps(run))


@pytest.mark.parametrize("harm", [halved, cut_in_a_row, with_semicolons, emptied, deleted])
@pytest.mark.parametrize(
    ("name", "file"),
    [
        *(
            (f"{version}result", file)
            for version in ("", "format-1/", "format-2/")
            for file in ("classified.csv", "summary.csv", "bursts.csv")
        ),
        *(
            (f"{version}campaign", file)
            for version in ("", "format-1/", "format-2/")
            for file in ("summary.csv", "trials.csv")
        ),
        ("result", "draws-paper.csv"),
        ("format-2/result", "tables/energy_function.csv"),
        ("format-2-several/result", "classified.csv"),
        ("simulation", "truth.csv"),
        ("format-1/simulation", "truth.csv"),
        ("comparison", "comparison.csv"),
        ("forecast", "forecast.csv"),
    ],
)
@pytest.mark.slow
def test_report_names_a_damaged_table(copy, name, file, harm):
    folder = copy(name)
    harm(folder / file)
    message = frbsim("report", folder, code=2).stderr
    assert message.startswith(f"Error: {folder / file} ")
    assert ("semicolons" in message.replace(str(folder), "")) == (harm is with_semicolons)
    assert not (folder / "report.html").exists()


@pytest.mark.parametrize("name", ["comparison", "forecast"])
def test_older_folders_of_these_kinds_have_no_digests_and_are_still_checked(copy, name):
    folder = copy(name)
    edit_record(folder, lambda run: run.update(format_version=2, digests={}))
    read_run(folder)
    (path,) = folder.glob("*.csv")
    path.write_text("".join(path.read_text("utf-8").splitlines(keepends=True)[:3]), "utf-8")
    assert str(path) in frbsim("report", folder, code=2).stderr


@pytest.mark.parametrize("name", ["result", "format-2/result"])
def test_every_reader_of_a_result_refuses(copy, name, tmp_path):
    folder = copy(name)
    halved(folder / "classified.csv")
    for command in (
        ["forecast", folder, "--survey", "fast-2019"],
        ["compare", folder, STORED / "format-1/result"],
        ["simulate", folder],
        [*FIT, "--population", folder],
    ):
        assert "classified.csv" in frbsim(*command, "--out", tmp_path / "out", code=2).stderr
    with pytest.raises(InputError, match=r"classified\.csv"):
        load_result(folder)


@pytest.mark.parametrize("name", ["result", "format-2/result"])
@pytest.mark.parametrize("file", ["summary.csv", "population-boundary.toml"])
def test_a_changed_digit_is_found(copy, name, file):
    path = copy(name) / file
    path.write_text(re.sub(r"(\d\.\d)", r"1\1", path.read_text("utf-8"), count=1), "utf-8")
    with pytest.raises(InputError, match=f"{file} .*no longer holds"):
        load_result(path.parent)


@pytest.mark.parametrize(
    "name", ["result", "simulation", "campaign", "comparison", "forecast", "format-2/result"]
)
def test_a_record_that_lacks_any_key_is_named_or_does_without(copy, name):
    folder = copy(name)
    whole, refused = (folder / "run.json").read_text("utf-8"), set()
    for key in json.loads(whole):
        (folder / "run.json").write_text(whole, "utf-8")
        edit_record(folder, lambda run, key=key: run.pop(key))
        try:
            read_run(folder)
        except InputError as error:
            assert "run.json" in str(error)
            assert f"'{key}" in str(error)
            refused.add(key)
    optional = {"calibration_trials", "checked", "population", "compared", "trials_by_numerics"}
    optional |= {"survey_options", "drawn", "swept"}
    assert set(json.loads(whole)) - refused <= optional


def for_windows(path):
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().rstrip().replace(b"\n", b"\r\n"))


def by_a_spreadsheet(path):
    """With fifteen digits, its own truth values, and text in quotes."""
    table = pd.read_csv(path, keep_default_na=False, na_values=[""], dtype={"id": str})
    for name in table.select_dtypes(bool):
        table[name] = table[name].map({True: "TRUE", False: "FALSE"})
    table.to_csv(path, index=False, float_format="%.15G", quoting=csv.QUOTE_ALL)


@pytest.mark.parametrize(
    ("name", "save"),
    [("result", for_windows), ("result", by_a_spreadsheet), ("format-2/result", for_windows)],
)
def test_files_that_were_only_saved_again_read_as_before(copy, name, save):
    folder = copy(name)
    before = load_result(folder)
    for path in folder.rglob("*.csv"):
        save(path)
    for path in (*folder.glob("*.toml"), folder / "run.json"):
        for_windows(path)
    after = load_result(folder)
    assert after.populations == before.populations
    for table in ("summary", "bursts", "catalogue"):
        pair = (getattr(x, table) for x in (before, after))
        pd.testing.assert_frame_equal(*pair, check_dtype=False, rtol=1e-13)


def test_a_user_can_vouch_for_an_edit(copy):
    folder = copy("result")
    table = pd.read_csv(folder / "summary.csv")
    table.assign(mine=1).to_csv(folder / "summary.csv", index=False)
    edit_record(folder, lambda run: run["digests"].pop("summary.csv"))
    assert "mine" in load_result(folder).summary


def test_scores_open_without_their_large_table_of_trials(copy):
    (folder := copy("campaign")).joinpath("trials.csv").unlink()
    assert len(load_campaign(folder).summary)


def test_the_same_command_mends_a_damaged_result(copy):
    folder = copy("result")
    halved(folder / "classified.csv")
    frbsim(*FIT, "--no-report", "--out", folder)
    assert len(load_result(folder).catalogue) == 50


def test_a_redrawn_folder_keeps_its_digests(copy):
    frbsim("report", folder := copy("forecast"))
    halved(folder / "forecast.csv")
    assert "was written with" in frbsim("report", folder, code=2).stderr
