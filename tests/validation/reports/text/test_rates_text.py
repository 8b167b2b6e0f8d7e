"""What is said of clustering and of epochs claims no more than their intervals show."""

import pandas as pd
import pytest

from reconstruct.analyses.rates import EVERY_WAIT, OWN_RATES, WITHIN_SESSIONS
from validation.reports.text.rates_and_epochs import (
    clustering_sentences,
    epoch_sentences,
    epochs_table,
)


@pytest.mark.parametrize(
    ("shapes", "words"),
    [
        ((0.5, 0.6, 0.7), "so the bursts cluster"),
        ((0.5, 0.6, 0.95), "consistent with a Poisson"),
        ((0.5, 0.6), "does not show whether they cluster"),
        ((1.3, 1.3, 1.0), "consistent with a Poisson"),
        ((2.0, 2.0, 2.0), "more regular"),
    ],
)
def test_clustering_is_claimed_only_by_the_shape_within_sessions(shapes, words):
    rows = [
        {
            "variant": name,
            "quantity": "weibull_shape",
            "estimate": k,
            "q05": k - 0.1,
            "q95": k + 0.1,
        }
        for name, k in zip((EVERY_WAIT, OWN_RATES, WITHIN_SESSIONS), shapes, strict=False)
    ]
    (sentence,) = clustering_sentences(pd.DataFrame(rows))
    assert words in sentence


def test_only_a_marked_difference_is_told_with_its_unit():
    rows = [
        ("1", "mu_peak_mhz", 1400, 1390, 1410, False),
        ("2", "mu_peak_mhz", 1300, 1290, 1310, False),
        ("2-1", "mu_peak_mhz", -100, -114, -86, True),
        ("2-1", "cumulative_slope", 0.2, 0.01, 0.4, False),
    ]
    epochs = pd.DataFrame(rows, columns=["epoch", "quantity", "estimate", "q05", "q95", "differs"])
    assert epoch_sentences(epochs) == [
        "The epochs differ in mean peak frequency, by -100 (-114 to -86) MHz from epoch 1 to 2."
    ]
    assert list(epochs_table(epochs)["Epoch 2 − 1"].str.endswith("differs")) == [True, False]
    assert "No difference" in epoch_sentences(epochs.assign(differs=False))[0]
