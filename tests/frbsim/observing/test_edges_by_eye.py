"""The simulator's edges by eye against their definition."""

import numpy as np
import pandas as pd
import pytest
from populations import ARECIBO, SPECTRAL
from scipy import stats

from frbsim import Imperfections, InputError, simulate
from frbsim.instrument.eye import MARKINGS, Marker, marking_weights
from frbsim.spectrum import Bursts

LOW, HIGH = ARECIBO.telescope.band_mhz


@pytest.mark.parametrize("follows", [0, 0.5, 1])
def test_a_lower_edge_lies_where_its_definition_says(follows):
    flaws = {"edges_follow_threshold": follows, "edge_scatter": 0.4}
    run = simulate(SPECTRAL, ARECIBO, 6000, imperfections=flaws)
    truth = run.truth.set_index("id").loc[run.catalogue["id"]].reset_index()
    peak, sigma = truth["nu_peak_mhz"], truth["sigma_mhz"]
    outside = np.maximum(peak - HIGH, 0) / sigma
    highest = truth["total_fluence_jy_ms_mhz"] / sigma * stats.norm.pdf(outside)
    mean = (1 - follows) * 1.85 + follows * np.sqrt(2 * np.log(highest / truth["threshold_jy_ms"]))
    reach = np.sqrt(((peak - run.catalogue["nu_low_mhz"]) / sigma) ** 2 - outside**2)
    # These are never clipped, and never have a negative h.
    free = (peak - sigma * np.hypot(mean + 2, outside) > LOW) & (mean > 1.6)
    assert free.sum() > 500
    assert (outside[free] > 0).sum() > 50
    assert stats.kstest((reach - mean)[free] / 0.4, "norm").pvalue > 1e-6


def test_exact_crossings_are_threshold_edges_that_the_fit_is_not_told_of():
    plain = simulate(SPECTRAL, ARECIBO, 300)
    marked = simulate(SPECTRAL, ARECIBO, 300, imperfections={"edges_follow_threshold": 1})
    pd.testing.assert_frame_equal(plain.catalogue, marked.catalogue)
    assert (plain.survey.catalogue.edges, marked.survey.catalogue.edges) == ("threshold", None)


@pytest.mark.parametrize(
    ("changes", "flaws", "said"),
    [({"catalogue.edges": "fitted"}, {}, "no other kind"), ({}, {"skew": 2}, "Gaussian spectra")],
)
def test_what_cannot_be_marked_by_eye_is_refused(changes, flaws, said):
    with pytest.raises(InputError, match=said):
        simulate(
            SPECTRAL, ARECIBO.changed(changes), 20, imperfections=flaws | {"edge_scatter": 0.4}
        )


def test_the_markings_weights_have_the_mean_a_and_one_variance():
    follows = np.linspace(0, 1, 101)
    weights, slopes = marking_weights(follows)
    assert (weights >= 0).all()
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    np.testing.assert_allclose(weights @ MARKINGS, follows, atol=1e-12)
    np.testing.assert_allclose(weights @ MARKINGS**2 - follows**2, 1 / 36)
    np.testing.assert_allclose(slopes[1:-1], np.gradient(weights, follows, axis=0)[1:-1], atol=0.07)


@pytest.mark.parametrize("follows", [0, 1])
def test_the_chance_of_being_kept_is_about_that_of_simulated_markings(follows):
    rng, telescope = np.random.default_rng(1), ARECIBO.telescope
    bursts = SPECTRAL.draw(3000, telescope, rng)
    marker = Marker.of(bursts, telescope)
    reach = marker.mean_reach(follows)
    expected = marker.chance_wide(reach) * marker.chance_bright(reach, None, 0)
    many = Bursts(*(np.tile(x, 100) for x in vars(bursts).values()))
    flaws = Imperfections(edges_follow_threshold=follows, edge_scatter=0.4)
    low, high = np.clip(flaws.edges_by_eye(many, telescope, rng), LOW, HIGH)
    bright = many.fluence_between(low, high) > telescope.threshold_at(many.width_ms) * (high - low)
    kept = (bright & (high - low >= telescope.min_bandwidth_mhz)).reshape(100, -1).mean(axis=0)
    # It is a first-order formula, and each simulated share errs by up to 0.05.
    assert np.abs(kept - expected).mean() < 0.025
    assert kept.mean() == pytest.approx(expected.mean(), rel=0.025)
