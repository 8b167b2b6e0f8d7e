"""A slip in a table must be named, not fitted in silence."""

from unittest.mock import Mock

import numpy as np
import pytest
from populations import ARECIBO, SPECTRAL, observed

from frbsim import InputError, simulate
from reconstruct import pipeline, reconstruct
from reconstruct.catalogues.screening.validity import find_outliers
from reconstruct.checks import suite
from reconstruct.checks.verdict import Evidence


@pytest.fixture
def table():
    return simulate(SPECTRAL, ARECIBO, 150).catalogue


def test_an_absurd_fluence_is_named_with_what_leaving_it_out_does(table, monkeypatch):
    # The other checks would refit five times with the absurd burst in, which can take minutes.
    monkeypatch.setattr(suite, "sensitivity_checks", lambda *_, **__: Evidence())
    monkeypatch.setattr(suite, "narrowed", Mock(side_effect=InputError("No band is cut.")))
    table.loc[40, "fluence_jy_ms"] = 1e6
    options = {"methods": "joint", "components": 1, "effective_samples": 50}
    monkeypatch.setattr(pipeline, "analyse", lambda result: result)
    result = reconstruct(table, ARECIBO, **options)
    name = f"burst {table['id'][40]}"
    assert any(x.code == "outlier" and name in x for x in result.warnings)
    (verdict,) = result.tables["checks"].query("check == 'outliers'").itertuples()
    assert not verdict.passed
    assert f"Leaving out {name} takes the energy loss from" in verdict.verdict
    before, after = verdict.verdict.split("below the threshold from ")[1].rstrip(".").split(" to ")
    assert float(before) > 3 * float(after)


@pytest.mark.parametrize(("column", "factor"), [("width_ms", 1e3), ("width_ms", 1e-3)])
def test_two_widths_in_the_wrong_unit_are_named(table, column, factor):
    table.loc[[3, 9], column] *= factor
    table.loc[[3, 9], "fluence_jy_ms"] *= max(factor, 1) ** 0.5
    warnings = reconstruct(table, ARECIBO, methods="naive", checks=False).warnings
    (found,) = [text for text in warnings if text.code == "outlier" and "width" in text]
    assert {str(x) for x in table["id"][[3, 9]]} <= set(found.replace(",", " ").split())


def test_a_shallow_power_law_has_no_outliers():
    catalogue, rng = observed(SPECTRAL, ARECIBO, 150)[0], np.random.default_rng(1)
    alarms = 0
    for _ in range(1000):
        catalogue.window_fluence[:] = rng.pareto(0.5, 150) + 1
        alarms += any(x.quantity == "fluence" for x in find_outliers(catalogue))
    assert alarms <= 7  # three gaps at 3e-4 give 0.9, and more than 7 one time in 200,000


def test_identical_widths_are_named_before_any_fit(table):
    table["width_ms"] = 1.0
    with pytest.raises(InputError, match="widths that differ, and every burst has the same"):
        reconstruct(table, ARECIBO, methods="joint")
    options = {"methods": ["joint", "flexible"], "effective_samples": 50, "checks": False}
    result = reconstruct(table, ARECIBO, **options)
    assert result.settings.methods == ("flexible",)
    loss = result.results["flexible"].quantities["energy_loss"].quantiles()
    assert 0 < loss["q05"] < loss["q95"] < 1
    assert "no-spread" in [x.code for x in result.warnings]


def test_identical_fluences_are_named_too(table):
    with pytest.raises(InputError, match="fluences that differ"):
        reconstruct(table.assign(fluence_jy_ms=1.0), ARECIBO, methods=["joint", "flexible"])
