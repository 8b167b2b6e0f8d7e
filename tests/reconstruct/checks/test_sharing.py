"""The offsets between surveys, from simulated catalogues to the verdict."""

from dataclasses import replace

import numpy as np
import pytest
from programs import ROOT, SPECTRAL_TABLE

from frbsim import simulate
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.checks.predictive import summarise_replicates
from reconstruct.checks.sharing import sharing_checks
from reconstruct.methods.flexible.fitting.checked_sampling import settle
from reconstruct.methods.flexible.fitting.offsets import survey_offsets
from reconstruct.methods.flexible.fitting.shared_quadrature import SharedQuadrature
from reconstruct.methods.flexible.model.density import Model
from reconstruct.methods.flexible.model.shared_model import SharedModel
from reconstruct.methods.flexible.model.spline import Spline
from reconstruct.methods.interface import Offset, Result


def verdicts_on(offsets):
    fit = Result({}, offsets=offsets)
    catalogues = {name: (None, simulate_one(SPECTRAL_TABLE, 0).survey) for name in "ab"}
    return list(sharing_checks(catalogues, fit, np.random.default_rng(1)))


def simulate_one(table, seed):
    return simulate(table, ROOT / "configs/surveys/lower.toml", 100, seed=seed)


def fitted_beside(other):
    runs = simulate_one(SPECTRAL_TABLE, 1), simulate_one(other, 2)
    rng = np.random.default_rng(1)
    nodes = SharedQuadrature.start(
        [usable(classify(x.catalogue, x.survey), x.survey) for x in runs],
        [x.survey for x in runs],
        rng,
    )
    model = SharedModel.of([Model(x.frame, Spline(x.frame), x.varies, {}) for x in nodes.members])
    nodes, optimum = settle(model, nodes, model.start(nodes.coordinates, nodes.weights), rng)
    return model, nodes, optimum.centre


def assert_chance(offsets):
    """Each is about a unit normal, and beyond 4.75 twice in a million."""
    assert {x.respect for x in offsets} == {"slope", "peak", "sigma", "width"}
    assert max(abs(x.sigmas) for x in offsets) < 4.75


def test_two_surveys_of_one_population_have_no_offset():
    assert_chance(survey_offsets(*fitted_beside(SPECTRAL_TABLE)))


# Each change is about ten standard errors for two samples of 100 bursts, and three are named.
@pytest.mark.parametrize(
    ("name", "change", "said"),
    [
        ("ln_sigma", -1.2, "narrower spectra"),
        ("ln_width", 1.3, "longer bursts"),
        ("nu_peak_mhz", -450, "lower peak frequencies"),
    ],
)
def test_a_shift_between_two_surveys_is_named(name, change, said):
    own = SPECTRAL_TABLE[name]
    other = SPECTRAL_TABLE | {name: own | {"mean": own["mean"] + change}}
    ((survey, verdict),) = verdicts_on(survey_offsets(*fitted_beside(other)))
    assert (survey, verdict.passed) == ("b", False)
    assert said in verdict.verdict


def test_an_error_in_the_nodes_is_not_taken_for_an_offset(monkeypatch):
    model, nodes, best = fitted_beside(SPECTRAL_TABLE)
    second = nodes.members[1]
    # Selection nodes that overweight long bursts make this survey's bursts look short.
    tilted = replace(second, given=lambda bursts: 3 * np.log(bursts.width_ms).clip(-3, 5))
    vars(second)["working"] = replace(second.working, selections=tilted.working.selections)
    assert_chance(survey_offsets(model, nodes, best))
    monkeypatch.setattr("reconstruct.methods.flexible.fitting.offsets._UNREMARKABLE", np.inf)
    ((_, unchecked),) = verdicts_on(survey_offsets(model, nodes, best))
    assert "shorter bursts" in unchecked.verdict


def test_the_false_alarm_rate_is_divided_among_the_offsets():
    quiet = [Offset(1, respect, 0.0) for respect in ("peak", "sigma", "width")]
    ((_, alone),) = verdicts_on([Offset(1, "slope", -2.8)])
    ((_, among_four),) = verdicts_on([Offset(1, "slope", -2.8), *quiet])
    assert "steeper energy function (2.8σ)" in alone.verdict
    assert among_four.passed
    assert "No offset of b" in among_four.verdict
    assert among_four.p_value == pytest.approx(4 * 0.00511, rel=0.01)


def test_a_prediction_treats_the_data_as_one_more_replicate():
    runs = [simulate_one(SPECTRAL_TABLE, seed) for seed in range(3)]
    first, second, third = (usable(classify(x.catalogue, x.survey), x.survey) for x in runs)
    options = {"survey": runs[0].survey, "with_fluence": True, "out_of_sample": True}
    ours = summarise_replicates(first, iter([second, third]), **options)
    swapped = summarise_replicates(second, iter([first, third]), **options)
    assert len(ours) == 6
    for one, other in zip(ours, swapped, strict=True):
        assert np.array_equal(one.table, other.table[[1, 0, 2]])
