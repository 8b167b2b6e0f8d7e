"""Each guard fires on the fault that it is for, names the row, and is silent on sound results."""

from dataclasses import replace

import numpy as np
import pytest
from programs import ROOT

from frbsim.support import notices
from reconstruct import pipeline, reconstruct
from reconstruct.checks.guards import guarded
from validation import load_result

TOTAL = "total_fluence_jy_ms_mhz"
ONE = load_result(ROOT / "tests/stored/format-2/result")
SEVERAL = load_result(ROOT / "tests/stored/format-2-several/result")


def changed(result, table, where, **values):
    frame = getattr(result, table).copy()
    rows = frame.eval(f"method == 'flexible' and {where}")
    assert rows.any()
    for name, value in values.items():
        frame.loc[rows, name] = value
    return replace(result, **{table: frame})


def found(result):
    return [x for x in guarded(result).warnings if x.code in notices.GUARDS]


def exact(name):
    value = ONE.summary.query("method == 'flexible' and quantity == @name")["estimate"].item()
    return changed(ONE, "summary", f"quantity == '{name}'", q05=value, q95=value)


@pytest.mark.parametrize("result", [ONE, SEVERAL], ids=["one", "several"])
def test_a_sound_result_is_left_as_it_is(result):
    after = guarded(result)
    assert after.warnings == result.warnings
    assert after.tables["convergence"].equals(result.tables["convergence"])


BURST = ONE.catalogue["id"].iloc[7]
ROW = f"id == '{BURST}'"


@pytest.mark.parametrize(
    ("result", "code", "row"),
    [
        (changed(ONE, "bursts", ROW, nu_peak_mhz=11_000), notices.OUTSIDE_MODEL, f"burst {BURST} "),
        (changed(ONE, "bursts", ROW, **{TOTAL: 1e9}), notices.OUTSIDE_MODEL, f"burst {BURST} "),
        (changed(ONE, "bursts", ROW, energy_ratio=9e-4), notices.FAR_ABOVE_SEEN, f"burst {BURST} "),
        (changed(ONE, "bursts", ROW, **{TOTAL: np.nan}), notices.NOT_FINITE, f"burst {BURST} "),
        (changed(ONE, "summary", f"quantity == '{TOTAL}'", q95=np.inf), notices.NOT_FINITE, TOTAL),
        (exact(TOTAL), notices.NO_WIDTH, "Burst "),
        (exact("cumulative_slope"), notices.NO_WIDTH, "cumulative_slope"),
    ],
    ids=["peak", "fluence", "thousandfold", "lost burst", "infinite", "total", "slope"],
)
def test_an_absurd_result_is_named_and_not_converged(result, code, row):
    (notice,) = found(result)
    assert (notice.code, notice.method) == (code, "flexible")
    assert row in notice
    tables = guarded(result).tables
    assert list(tables["convergence"].query("converged")["method"]) == ["paper", "joint"]
    assert not tables["peak_models"]["converged"].any()


def test_exact_spectra_may_give_an_exact_total():
    known = {"type": "in-band", f"{TOTAL}_q05": 1.0, f"{TOTAL}_q95": 1.0}
    assert found(changed(exact(TOTAL), "bursts", "id != ''", **known)) == []


def test_a_burst_of_one_survey_among_several_is_named_with_it():
    burst = SEVERAL.parts["high"].catalogue["id"].iloc[0]
    odd = changed(SEVERAL, "bursts", f"survey == 'high' and id == '{burst}'", energy_ratio=1e-6)
    (notice,) = found(odd)
    assert (notice.code, notice.survey) == (notices.FAR_ABOVE_SEEN, "high")
    assert not guarded(odd).tables["convergence"]["converged"].any()


def test_a_negative_loss_is_explained_and_leaves_the_fit_converged():
    odd = changed(ONE, "summary", "quantity == 'energy_loss'", estimate=-0.04)
    (notice,) = found(odd)
    assert notice.code == notices.NEGATIVE_LOSS
    assert "-0.04" in notice
    assert guarded(odd).tables["convergence"]["converged"].all()


@pytest.mark.parametrize(("low", "high"), [(5e37, 8e37), (3e38, 3e40)], ids=["short", "few"])
def test_a_slope_over_little_says_how_little(low, high):
    odd = changed(ONE, "summary", "quantity == 'slope_from_energy_erg'", estimate=low)
    odd = changed(odd, "summary", "quantity == 'slope_to_energy_erg'", estimate=high)
    count = ONE.bursts.query("method == 'flexible'")["energy_erg"].between(low, high).sum()
    (notice,) = found(odd)
    assert notice.code == notices.WEAK_SLOPE
    assert f"{np.log10(high / low):.2f} dex, in which lie {count} bursts" in notice


def test_guards_run_without_the_checks(monkeypatch):
    def overflowing(*arguments):
        result = run_method(*arguments)
        result.bursts[TOTAL].values[7] = np.inf
        return result

    run_method = pipeline.run_method
    monkeypatch.setattr(pipeline, "run_method", overflowing)
    table = ONE.catalogue[["id", "nu_low_mhz", "nu_high_mhz", "width_ms", "fluence_jy_ms"]]
    result = reconstruct(table, ONE.survey, methods=["paper"], effective_samples=50, checks=False)
    assert result.warnings[0].code == notices.NOT_FINITE
    assert f"burst {BURST} " in result.warnings[0]
    assert not result.tables["convergence"]["converged"].any()
