"""Every method's population draws are stored, whatever their kind."""

import pytest
from programs import ROOT

from frbsim import InputError
from reconstruct import reconstruct
from validation import load_result
from validation.cli.output import write_folder
from validation.storage.result_folder import files_of, result_record

SIMULATION = ROOT / "tests/stored/format-1/simulation"


@pytest.fixture(scope="module")
def fresh():
    table, survey = SIMULATION / "catalogue.csv", SIMULATION / "survey.toml"
    return reconstruct(table, survey, methods="all", effective_samples=50, checks=False)


@pytest.fixture
def folder(fresh, tmp_path):
    write_folder(tmp_path, result_record(fresh), files_of(fresh), (), report=False)
    return tmp_path


def test_a_loaded_result_has_exactly_the_draws_of_the_fresh_one(fresh, folder):
    loaded = load_result(folder)
    assert fresh.settings.methods == ("naive", "paper", "joint", "flexible")
    assert list(loaded.posteriors) == list(fresh.posteriors) == ["paper", "joint", "flexible"]
    for method, kept in fresh.posteriors.items():
        draws = [loaded.posteriors[method].draw(i) for i in range(kept.size)]
        assert draws == [kept.draw(i) for i in range(kept.size)]
        assert draws[0] != draws[1]


def test_damaged_draws_are_named(folder):
    path = folder / "posterior-paper.jsonl.gz"
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match=r"posterior-paper\.jsonl\.gz no longer holds"):
        load_result(folder)
