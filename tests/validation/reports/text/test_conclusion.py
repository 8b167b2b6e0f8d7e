"""A campaign's conclusion names the best method, and does not claim more than its trials show."""

import numpy as np
import pandas as pd

from validation.reports.text.conclusion import conclusion, conclusion_table, has_conclusion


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
