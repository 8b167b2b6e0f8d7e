"""No trial leaves a score for its outcome, and a truth with a closed form is exact."""

from types import SimpleNamespace

import numpy as np
import pytest
from programs import ROOT

from frbsim import load_population, load_survey
from frbsim.observing.imperfections import Imperfections
from frbsim.observing.watching import draw_bursts
from validation import campaign
from validation.campaigns.config import load_plan
from validation.campaigns.trials.injection import Injection
from validation.campaigns.trials.truths import true_counts

SPECTRA = {"kind": "spectral", "nu_peak_mhz": {"mean": 1250, "sd": 180}}
SPECTRA |= {"ln_sigma": {"mean": 4.1, "sd": 0.35}}
POWER_LAW = SPECTRA | {"energies": {"form": "power-law", "min_fluence": 4, "index": 2.3}}
CONFIG = {"survey": "fast-2019", "bursts": 200, "population": POWER_LAW, "methods": ["naive"]}


def test_every_count_is_scored_in_every_trial():
    summary = campaign(CONFIG, trials=30, jobs=1, progress=False).summary
    counts = summary[summary["quantity"].str.startswith("count_above")]
    assert len(counts) >= 2
    assert set(counts["trials"]) == {30}
    assert set(summary["trials"] + summary["failed"] + summary["withheld"]) == {30}


def test_a_count_that_is_often_zero_is_not_too_high():
    """About one burst is expected, so the trials that had three would be three times too high."""
    scenario = load_plan(CONFIG).scenarios["default"]
    grid = np.arange(0, 12, 0.01)
    x = grid[np.argmax(Injection.of(scenario, 1).counter()(grid) < 1)]
    asked = {"asked": {"count_above_1e40_erg": [x]}}
    done = campaign(CONFIG | asked, trials=60, jobs=1, progress=False)
    rows = done.trials.query("quantity == 'count_above_1e40_erg'")
    assert (len(rows), rows["estimate"].min()) == (60, 0)
    assert rows["estimate"].mean() == pytest.approx(1, abs=4.5 / np.sqrt(60))


def test_what_a_function_withholds_is_counted():
    def shy(catalogue, survey, rng):
        return {"total_energy_erg": 1e40} if rng.random() < 0.5 else {"other": 1.0}

    summary = campaign(CONFIG | {"methods": [shy]}, trials=25, jobs=1, progress=False).summary
    assert (summary["trials"] + summary["withheld"]).tolist() == [25, 25]
    assert summary["withheld"].sum() == 25


def test_a_power_laws_true_slope_is_exact():
    count_above = Injection.of(load_plan(CONFIG).scenarios["default"], 1).counter()
    x = np.array([2.0, 5.0, 9.0])
    assert np.diff(np.log(count_above(x))) / np.diff(x) == pytest.approx(-1.3, abs=2e-4)


@pytest.mark.parametrize(
    ("table", "flaws"),
    [
        (SPECTRA | {"correlations": {"fluence_peak": 0.6}}, {"flux_scale": 2}),
        (SPECTRA, {"energy_distribution": "power-law"}),
        (SPECTRA, {"energy_distribution": "two-peaked"}),
        (POWER_LAW | {"correlations": {"fluence_peak": -0.5}}, {}),
        ({"kind": "repeater", "peak_trend": 0.05, "hump_count": 3}, {}),
    ],
)
def test_a_closed_form_agrees_with_drawing(table, flaws):
    rng, survey = np.random.default_rng(1), load_survey(ROOT / "configs/surveys/lower.toml")
    population = load_population(table).chosen_for(survey.telescope, rng)
    flaws, band, size = Imperfections(**flaws), survey.telescope.band, 200_000
    bursts = draw_bursts(population, size, survey, flaws, rng)
    inside = bursts.ln_fluence[band.contains(bursts.nu_peak_mhz)]
    x = np.quantile(inside, [0.1, 0.5, 0.9, 0.99])
    drawn = (inside > x[:, None]).sum(axis=1)
    exact = true_counts(SimpleNamespace(emitted=size), population, flaws, rng, [band.limits_mhz])(x)
    assert (np.abs(drawn - exact) < 4.5 * np.sqrt(exact)).all()
