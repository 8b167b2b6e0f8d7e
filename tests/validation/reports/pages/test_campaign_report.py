"""A sweep over a user's own code gives its figures, its table and its paragraph."""

from functools import partial

import numpy as np
import pytest

from frbsim import InputError, simulate
from validation import campaign, load_campaign, report

CODE = """
import numpy as np
import pandas as pd

class Mine:
    def __init__(self, index=1.5):
        self.index = index

    def draw(self, count, rng):
        fluence = 200 * rng.random(count) ** (-1 / self.index)
        columns = {"nu_peak_mhz": 1400.0, "sigma_mhz": 60.0, "width_ms": 2.0}
        return pd.DataFrame({"total_fluence_jy_ms_mhz": fluence, **columns})

def scaled(catalogue, survey, rng, factor=1.0):
    seen = catalogue["observed_fluence_jy_ms_mhz"].to_numpy()
    total = factor * seen.sum() * survey.source.erg_per_jy_ms_mhz
    return {"total_energy_erg": total * rng.lognormal(0, 0.1, 99), "a/b $x": np.median(seen)}

def idle(catalogue, survey, rng):
    return {"answer": 42.0}
"""
QUICK = {"jobs": 1, "progress": False}


@pytest.fixture
def config(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(CODE)
    monkeypatch.chdir(tmp_path)
    shared = {"survey": "arecibo-2016", "bursts": 40, "trials": 3, "population": "mine.py:Mine"}
    return shared | {"methods": ["mine.py:scaled", "mine.py:idle"]}


def test_a_sweep_of_an_estimators_argument_is_drawn_along_it(config):
    done = campaign(config | {"sweep": {"estimators.scaled.factor": [1, 2, 3]}}, **QUICK)
    totals = done.summary.query("quantity == 'total_energy_erg'")
    assert totals["estimators.scaled.factor"].tolist() == [1, 2, 3]
    # The same catalogues serve every value.
    ratios = totals["median_ratio"].to_numpy()
    assert ratios / ratios[0] == pytest.approx([1, 2, 3])

    page = report(done)
    bias, coverage = page.figures()["sweep-total_energy_erg"].axes
    np.testing.assert_allclose(bias.lines[0].get_xydata(), np.c_[[1, 2, 3], ratios])
    assert coverage.lines[0].get_ydata().tolist() == totals["coverage90"].tolist()
    assert coverage.get_xlabel() == "factor of scaled"
    assert page.latex.count(r" \\") == 3
    assert "factor of scaled took the values 1, 2 and 3" in page.methods
    assert "idle, answer: no truth, and a median of 42" in str(page)
    assert "total_energy_erg" in done._repr_html_()
    with pytest.raises(InputError, match="sweep-total_energy_erg"):
        page.figures("nothing")


def test_two_settings_give_a_map_and_a_wider_sweep_resumes(config, tmp_path):
    campaign(config | {"sweep": {"population.index": [1], "bursts": [30]}}, "out", **QUICK)
    sweep = {"population.index": [1, 3], "bursts": [30, 60]}
    campaign(config | {"sweep": sweep}, "out", **QUICK)
    done = load_campaign("out")
    medians = done.summary.query("quantity == 'a/b $x'").groupby("population.index")
    flat, steep = medians["median_estimate"].mean()
    assert flat > steep  # 400 and 252 Jy ms MHz, each to about 8%
    (figure,) = report(done).figures().values()
    ratios = done.summary.query("quantity == 'total_energy_erg'")["median_ratio"].to_numpy()
    np.testing.assert_allclose(figure.axes[0].images[0].get_array(), ratios.reshape(2, 2).T)


def test_one_function_has_named_variants(config):
    double = {"function": "mine.py:scaled", "factor": 2}
    changes = {"methods": ["mine.py:scaled", "double"], "estimators": {"double": double}}
    done = campaign(config | changes, **QUICK)
    ratios = done.summary.query("quantity == 'total_energy_erg'").set_index("method")[
        "median_ratio"
    ]
    assert ratios["double"] / ratios["scaled"] == pytest.approx(2, rel=0.1)
    assert list(report(done).figures()) == ["recovered-total_energy_erg"]

    def constant(catalogue, survey, rng, value):
        return {"value": value}

    variants = [partial(constant, value=x) for x in (1, 2.5)]
    summary = campaign(config | {"methods": variants}, **QUICK).summary
    found = dict(zip(summary["method"], summary["median_estimate"], strict=True))
    assert found == {"constant_value_1": 1, "constant_value_2_5": 2.5}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sweep": {"estimators.scaled.typo": [1]}}, "typo"),
        ({"sweep": {"estimators.naive.factor": [1]}}, "estimators.naive"),
        ({"sweep": {"population.typo": [1]}}, "typo"),
        ({"population": {"code": "mine.py:idle"}}, "idle cannot be made"),
    ],
)
def test_an_argument_that_nothing_takes_is_refused(config, changes, cause):
    with pytest.raises(InputError, match=cause):
        campaign(config | changes, **QUICK)


def test_a_class_in_a_file_is_a_population_anywhere(config):
    assert set(simulate("mine.py:Mine", "arecibo-2016", 5).truth["sigma_mhz"]) == {60}
