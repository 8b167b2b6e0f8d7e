"""A campaign's conclusion names the best method, and does not claim more than its trials show."""

import numpy as np
import pandas as pd

from validation.campaigns.scores import hours_needed
from validation.reports.figures.campaigns import planning_plates
from validation.reports.text.conclusion import (
    conclusion,
    conclusion_table,
    has_conclusion,
    planning,
)


def scores(**rmses):
    shared = {"quantity": "total_fluence_jy_ms_mhz", "trials": 100, "failed": 0, "unconverged": 0}
    shared |= {"median_ratio": 0.9, "median_ratio_mcse": 0.01, "rmse_mcse": 1.0}
    shared |= {"coverage90": 0.88, "coverage90_mcse": 0.03, "rank_test": np.nan}
    return pd.DataFrame([shared | {"method": name, "rmse": x} for name, x in rmses.items()])


def test_the_best_method_is_named_with_its_coverage():
    assert conclusion(scores(naive=30, flexible=10)) == [
        "Least RMS error in the total energy: flexible. "
        "Its 90% interval held the truth in 88% of 100 trials."
    ]


def test_a_tie_is_called_one():
    assert "to tell from joint)" in conclusion(scores(naive=30, joint=11, flexible=10))[0]


def test_unconverged_trials_are_not_hidden():
    assert "3 did not converge" in conclusion(scores(flexible=10).assign(unconverged=3))[-1]


def test_a_test_of_ranks_keeps_its_whole_table():
    assert has_conclusion(scores(joint=1))
    assert not has_conclusion(scores(joint=1).assign(rank_test="pass"))
    assert list(conclusion_table(scores(naive=2, joint=1))["method"]) == ["naive", "joint"]


def test_each_survey_has_its_own_rivals():
    both = pd.concat(
        [
            scores(naive=30, flexible=10).assign(quantity="a: total_fluence_jy_ms_mhz"),
            scores(naive=100, flexible=300).assign(quantity="b: total_fluence_jy_ms_mhz"),
        ],
        ignore_index=True,
    )
    assert has_conclusion(both)
    first, second = conclusion(both)
    assert "energy: flexible (a)." in first
    assert "energy: naive (b)." in second
    assert len(conclusion_table(both)) == 4


def test_a_forecast_is_concluded_on():
    assert conclusion(scores(flexible=1).assign(quantity="forecast: bursts_count")) == [
        "The forecast number of bursts was 0.900 ± 0.010 times the truth. "
        "Its 90% interval held the truth in 88% of 100 trials."
    ]


def test_the_test_of_sharing_has_its_mistakes_counted():
    def said(bias):
        return conclusion(scores(flexible=1).assign(quantity="surveys_disagree", bias=bias))[0]

    assert "false alarm in 2 of 100" in said(0.02)
    assert "missed the difference in 30 of 100" in said(-0.3)
    assert "right in all 100" in said(0)


def test_four_trials_do_not_claim_a_certain_coverage():
    few = scores(flexible=1).assign(trials=4, coverage90=1.0, coverage90_mcse=0.0)
    # Wilson's lower end for n of n is n / (n + 1.96²).
    assert conclusion_table(few)["in 90% interval (%)"][0] == "100 (51–100)"


def test_an_estimator_of_the_slope_alone_is_concluded_on():
    own = scores(hill=0.2).assign(quantity="cumulative_slope", bias=0.1, bias_mcse=0.02, failed=2)
    assert has_conclusion(own)
    assert list(conclusion_table(own).iloc[0])[:2] == ["hill", "0.100 ± 0.020"]
    assert conclusion(own) == ["hill: 2 trials failed, and 0 did not converge."]
    assert not has_conclusion(own.assign(rmse=np.nan))


def test_a_plan_gives_the_hours_and_draws_them():
    hours = np.array([1.0, 4.0, 64.0])
    shared = {"series": "default", "method": "flexible", "hours": hours, "trials": 20, "failed": 0}
    # Half of this width is 0.1 at 16 hours.
    slope = {"quantity": "cumulative_slope", "width90": 0.8 / np.sqrt(hours), "width90_mcse": 0.01}
    shared |= {"coverage90": 0.85}
    shares = {"share_yes": [0.1, 0.2, 0.5], "share_yes_low": 0.0, "share_yes_high": 0.7}
    summary = pd.concat(
        [pd.DataFrame(shared | slope), pd.DataFrame(shared | shares | {"quantity": "has_break"})]
    )
    assert planning(summary) == [
        "flexible: about 16 hours bring the slope to ±0.1 (90%).",
        "flexible: 64 hours, the most tried, do not get a yes to “Has break?” in 90% of trials.",
    ]
    (plate,) = planning_plates(summary, hours_needed(summary))
    widths, answers = (axes.lines[0].get_ydata() for axes in plate.figure.axes)
    np.testing.assert_allclose([*widths, *answers], [0.4, 0.2, 0.05, 0.1, 0.2, 0.5])
    assert planning(scores(flexible=1)) == []
    assert "only 12 of 60 trials" in planning(summary.assign(coverage90=0.2))[0]
    for lowest, words in (([1e38] * 3, "from 1.0e38 erg"), ([1e38, 1e38, 2e38], "range moves")):
        ends = shared | {"quantity": "slope_from_energy_erg", "median_estimate": lowest}
        assert words in planning(pd.concat([summary, pd.DataFrame(ends)]))[0]


def test_a_method_that_withheld_over_a_tenth_is_not_ranked():
    rows = scores(naive=30, joint=20, flexible=10)
    for withheld, best in ((10, "flexible"), (11, "joint")):
        counts = {"trials": [100, 100, 100 - withheld], "withheld": [0, 0, withheld]}
        ranking, remark = conclusion(rows.assign(**counts))
        assert f"total energy: {best}." in ranking
        assert f"flexible gave no total energy in {withheld} of 100" in remark
