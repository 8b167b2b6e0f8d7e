"""The manual's way of taking a result's draws into ArviZ."""

import re

import numpy as np
import pytest
from populations import ARECIBO, SPECTRAL, observed
from programs import ROOT

from reconstruct.combining import draws_table
from reconstruct.methods.interface import FitOptions, only
from reconstruct.methods.registry import run_method


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::RuntimeWarning:arviz")
@pytest.mark.parametrize("method", ["paper", "joint"])
def test_the_manuals_example_gives_every_quantity_its_chains(method, tmp_path, monkeypatch):
    bursts = only(observed(SPECTRAL, ARECIBO, 300)[0], ARECIBO)
    result = run_method(method, bursts, FitOptions(1, 50, brief=True), 1)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "result").mkdir()
    draws_table(result).to_csv("result/draws-joint.csv", index=False)
    names = {}
    exec(re.findall(r"```python\n(.*?)```", (ROOT / "docs/methods.md").read_text(), re.S)[0], names)

    assert names["draws"].sizes["chain"] == result.chains >= 4
    sampled = {k: x.draws for k, x in result.quantities.items() if x.draws is not None}
    assert set(names["summary"].index) == set(sampled)
    for name, draws in sampled.items():
        np.testing.assert_allclose(names["draws"][name], draws.reshape(-1, result.chains).T)
