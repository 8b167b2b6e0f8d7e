"""Hours in place of bursts, from the stored fit of 60 bursts in 2 hours."""

import numpy as np
import pandas as pd
import pytest
from populations import assert_mean
from programs import BOUNDARY_TABLE, ROOT, small_campaign

from frbsim import InputError, load_population, load_survey
from frbsim.instrument.selection import roll_off_of
from frbsim.observing.imperfections import Imperfections
from frbsim.observing.observation import is_detected, observe
from validation import campaign
from validation.campaigns.config import load_plan
from validation.campaigns.scores import hours_needed
from validation.campaigns.trials.injection import simulate_scenario

RESULT = ROOT / "tests/stored/format-2/result"
PLAN = {"population": str(RESULT), "methods": ["naive"], "hours": 10}


def test_the_count_is_poisson_at_the_results_rate():
    (scenario,) = load_plan(PLAN | {"hours": 0.8}).scenarios.values()
    assert (scenario.bursts, scenario.slope_range_erg) == (24, (5.7e37, 2.6e38))
    # Any population will do for the count, and this one is quick.
    scenario = scenario.model_copy(update={"population": load_population(BOUNDARY_TABLE)})
    counts = np.array([len(simulate_scenario(scenario, x).catalogue) for x in range(150)])
    assert_mean(counts, 24)
    assert_mean((counts - 24) ** 2, 24)


def test_another_survey_finds_the_share_that_a_simulation_finds():
    survey, rng = load_survey(RESULT / "survey.toml"), np.random.default_rng(1)
    other = survey.changed({"telescope.band_mhz": [1300, 1600], "telescope.threshold_jy_ms": 0.1})
    plan = load_plan(PLAN | {"hours": 1000, "sweep": {"survey": ["arecibo-2016", other]}})
    own, planned = (x.bursts for x in plan.scenarios.values())
    assert own == 30_000
    population = load_population(RESULT)
    bursts = population.draw(200_000, survey.telescope, rng)
    found = [
        is_detected(observe(bursts, x, Imperfections(), rng, roll_off=roll_off)["fate"]).sum()
        for x in (survey, other)
        for roll_off in [roll_off_of(x, population.detection)]
    ]
    # The counts' Poisson error, and 1% for the integrals' own.
    assert planned / own == pytest.approx(found[1] / found[0], rel=4.5 / found[1] ** 0.5 + 0.02)
    assert found[1] < 0.8 * found[0]  # or else the above would say little


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bursts": 50}, "bursts or hours, not both"),
        ({"hours": -1}, "hours must be a number above 0"),
        ({"hours": "ten"}, "hours must be a number above 0"),
        ({"hours": 1e9}, "beyond the limit"),
        ({"hours": 0.1, "methods": ["flexible"]}, "3 bursts are too few to fit. Give the hours"),
        ({"population": BOUNDARY_TABLE}, "must be a folder from"),
        ({"imperfections": {"flux_scale": 2}}, "rate does not hold"),
        ({"sweep": {"source.redshift": [1]}}, "unchanged"),
        ({"slope_range_erg": [37, 38]}, "two energies in erg"),
        ({"slope_range_erg": [1e38, 1e37]}, "the lower first"),
    ],
)
def test_a_plan_that_cannot_hold_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        campaign(PLAN | changes)


def test_a_sweep_of_hours_narrows_one_slope_and_resumes(tmp_path):
    config = PLAN | {"trials": 3, "sweep": {"hours": [3, 30]}}
    done = campaign(config, tmp_path, jobs=1, progress=False)
    slopes = done.summary.query("quantity == 'slope_maximum_likelihood'")
    assert slopes[["series", "hours", "bursts"]].to_numpy().tolist() == [
        ["default", 3, 90],
        ["default", 30, 900],
    ]
    # √10 times narrower. The log of a median of three widths scatters by 0.15.
    assert abs(np.log(np.divide(*slopes["width90"]) / 10**0.5)) < 0.7
    truths = done.trials.query("quantity == 'slope_maximum_likelihood'")["truth"]
    assert truths.std() < 0.05
    more = campaign(config | {"sweep": {"hours": [3]}}, tmp_path, jobs=1, progress=False)
    first = [x.trials.query("scenario == 'hours=3'") for x in (done, more)]
    pd.testing.assert_frame_equal(*first)


def test_a_campaign_with_a_count_plans_nothing():
    done = campaign(small_campaign(trials=1, methods=["naive"]), jobs=1, progress=False)
    assert hours_needed(done.summary).empty


def needed(quantity="cumulative_slope", **columns):
    rows = {"series": "s", "method": "m", "quantity": quantity, "hours": [1.0, 10, 100]}
    rows |= {"trials": 20, "failed": 0, "width90": np.nan, "share_yes": np.nan} | columns
    return tuple(hours_needed(pd.DataFrame(rows))[["hours", "side"]].iloc[0])


def test_the_hours_needed_are_interpolated_and_never_extrapolated():
    widths = np.array([1, 10, 100]) ** -0.5
    assert needed(width90=widths) == (pytest.approx(25), "")
    assert needed(width90=widths / 10) == (1, "fewer")
    assert needed(width90=widths * 10) == (100, "more")
    assert needed("has_break", share_yes=[0, 0.8, 1]) == (pytest.approx(10**1.5), "")


def test_the_few_trials_that_gave_an_answer_do_not_speak_for_the_rest():
    few = {"trials": [2, 20, 20], "failed": [18, 0, 0]}
    assert needed(width90=[0.1, 0.1, 0.05], **few) == (10, "fewer")
    assert needed("has_break", share_yes=[1, 0.9, 1], **few)[0] == pytest.approx(10)
