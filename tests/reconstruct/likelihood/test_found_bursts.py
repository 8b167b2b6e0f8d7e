"""Bursts drawn from the selection nodes are those that a full simulation finds."""

import numpy as np
import pytest
from populations import ARECIBO, assert_share
from scipy import stats

from frbsim import simulate
from frbsim.instrument.catalogue import TYPES
from reconstruct.likelihood.found_bursts import FoundBursts
from reconstruct.methods.flexible.model.populations import draw_flexible_population
from validation.campaigns.trials.truths import integrated


@pytest.mark.parametrize("edges", ["threshold", "none"])
def test_found_bursts_and_their_share_match_simulation(edges):
    survey = ARECIBO.changed({"catalogue.edges": edges, "catalogue.fluence_over": "band"})
    rng = np.random.default_rng(1)
    population = draw_flexible_population(survey, rng)
    bursts, mass = FoundBursts.around([population], survey, 1000, rng).draw(population, 1000, rng)
    truth = simulate(population, survey, 1000).truth
    found = truth["fate"].isin(TYPES)
    assert_share(found, mass / integrated(population, [survey.telescope.band_mhz], rng)[1])
    ours = vars(bursts) | {"total_fluence_jy_ms_mhz": np.exp(bursts.ln_fluence)}
    for name in ("total_fluence_jy_ms_mhz", "nu_peak_mhz", "sigma_mhz", "width_ms"):
        assert stats.ks_2samp(ours[name], truth[name][found]).pvalue > 1e-6, name
