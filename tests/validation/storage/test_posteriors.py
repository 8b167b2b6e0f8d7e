"""Every method's population draws are stored, whatever their kind."""

import pytest
from programs import ROOT, frbsim

from frbsim import InputError
from reconstruct import reconstruct
from reconstruct.methods.registry import METHODS
from validation import load_result
from validation.storage.posteriors import kept_posteriors, read_posterior, write_posterior

SIMULATION = ROOT / "tests/stored/format-1/simulation"
CATALOGUE, SURVEY = SIMULATION / "catalogue.csv", SIMULATION / "survey.toml"


@pytest.mark.parametrize("method", [name for name, x in METHODS.items() if x.population_kind])
def test_draws_come_back_exactly(method, tmp_path):
    options = {"components": 1, "effective_samples": 50, "checks": False}
    result = reconstruct(CATALOGUE, SURVEY, methods=[method], **options)
    kept = kept_posteriors(result)[method]
    write_posterior(kept, tmp_path / "draws")
    loaded = read_posterior(tmp_path / "draws", kept.best)
    draws = [loaded.draw(i) for i in range(loaded.size)]
    assert draws == [kept.draw(i) for i in range(kept.size)]
    assert draws[0] != draws[1]
    assert draws[0].kind == METHODS[method].population_kind


def test_damaged_draws_are_named(tmp_path):
    options = ["--method", "paper", "--effective-samples", 50, "--no-checks", "--no-report"]
    frbsim("reconstruct", CATALOGUE, "--survey", SURVEY, *options, "--out", tmp_path)
    path = tmp_path / "posterior-paper.jsonl.gz"
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match=r"posterior-paper\.jsonl\.gz no longer holds"):
        load_result(tmp_path)
