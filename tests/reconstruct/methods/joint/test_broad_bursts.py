"""Catalogues in which most bursts overfill the band, and their peaks vary little."""

from dataclasses import replace

import numpy as np
import pytest
from populations import ARECIBO, component, spectral
from programs import ROOT
from scipy.stats import multivariate_normal, norm

from frbsim import load_population, load_survey, simulate
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.catalogues.screening.validity import validity_warnings
from reconstruct.likelihood.burst_nodes import BurstRule
from reconstruct.likelihood.kinds import Measurer
from reconstruct.likelihood.kinds.edges import ThresholdEdges
from reconstruct.methods.joint.fitting import Fitter
from reconstruct.sampling.laplace import by_differences
from validation.campaigns.config import load_plan
from validation.campaigns.trials.injection import Injection

SURVEY = load_survey("arecibo-2016")
BROAD = load_population(
    {
        "kind": "spectral",
        "nu_peak_mhz": {"mean": 1470, "sd": 70},
        "ln_sigma": {"mean": 5.5, "sd": 0.3},
        "ln_fluence": {"mean": 5.5, "sd": 1},
    }
)


def observed(population, size):
    return usable(classify(simulate(population, SURVEY, size).catalogue, SURVEY), SURVEY)


@pytest.mark.parametrize("tolerance_mhz", [0, 20])
def test_nodes_that_follow_a_population_integrate_its_narrow_ridge(tolerance_mhz):
    catalogue = observed(BROAD, 40)
    over_band = catalogue[catalogue.type_index == 3]
    # Peaks of 1500 ± 60 MHz and half-widths of 500 ± 250 MHz.
    mean, covariance = np.array([1000, 2000]), 60**2 + 250**2 * np.array([[1, -1], [-1, 1]])
    limits = [1150 + tolerance_mhz, 1730 - tolerance_mhz]
    low_only = norm.cdf(limits[0], mean[0], np.sqrt(covariance[0, 0]))
    exact = low_only - multivariate_normal.cdf(limits, mean, covariance)
    survey = SURVEY.changed({"telescope.edge_tolerance_mhz": tolerance_mhz})

    class EdgesAlone(ThresholdEdges):
        def realise(self, at):
            return replace(super().realise(at), ln_weight=self.true_edges(at.t, at.offsets)[2])

    def masses(nodes):
        edges = np.stack([nodes.nu_low_mhz, nodes.nu_high_mhz], axis=-1)
        return multivariate_normal.pdf(edges, mean, covariance) * np.exp(nodes.ln_weight)

    rule = BurstRule.start(over_band, Measurer(survey, EdgesAlone)).adapted(masses, 1)
    found = np.concatenate([masses(nodes).sum(axis=0) for nodes in rule.blocks(40, 2)])
    assert found == pytest.approx(exact, rel=1e-3)


def test_the_fit_does_not_collapse_onto_the_nodes():
    catalogue = observed(BROAD, 300)
    assert np.mean(catalogue.type_index == 3) > 0.6
    found = Fitter(catalogue, SURVEY.telescope, np.random.default_rng(1)).fit(1, 60)
    assert found.quadrature_error < 0.2
    truths = BROAD.quantities()
    for name, draws in found.fine.frame.mixture(found.sample.draws).quantities().items():
        # 5 sd, as there are 14 of them and the sd itself comes from 60 effective samples.
        assert abs(draws.mean() - truths[name]) < 5 * draws.std(), name


@pytest.mark.usefixtures("unshifted_seeds")  # few of the prior's populations are like this one
def test_a_rule_with_the_right_value_and_the_wrong_gradient_is_refined():
    plan = load_plan(ROOT / "configs/sbc.toml")
    scenario = plan.scenarios["default"]
    catalogue = Injection.of(scenario, scenario.trial_seed(plan.seed, 8)).catalogue
    fitter = Fitter(catalogue, scenario.survey.telescope, np.random.default_rng(1))
    (optimum,) = fitter._find_optima(1)
    working, points = fitter._quadrature.working, optimum.draw_normal(16, np.random.default_rng(2))
    stated = working.ln_posterior_with_gradient(points)[1]
    stepped = by_differences(working.ln_posterior, 2e-3)(points)[1]
    assert np.median(np.linalg.norm((stated - stepped) @ optimum.factor, axis=1)) < 0.5


def test_catalogues_outside_the_validated_range_are_warned_of():
    ordinary = BROAD.changed({"components.0.ln_sigma.mean": 4.2})
    assert validity_warnings(observed(ordinary, 50)) == []
    assert "With 49 usable bursts" in validity_warnings(observed(ordinary, 49))[0]
    assert "are in band" in validity_warnings(observed(BROAD, 300))[0]


@pytest.mark.parametrize("kind", ["threshold", "fraction", "fitted", "running", "none"])
@pytest.mark.parametrize(("ln_sigma", "is_broad"), [(4.0, False), (6.0, True)])
def test_every_kind_with_spectra_is_warned_of_a_band_that_shows_little(kind, ln_sigma, is_broad):
    survey = ARECIBO.changed({"catalogue.edges": kind})
    population = spectral(component((6.5, 0.5), (1440, 80), (ln_sigma, 0.2)))
    listed = classify(simulate(population, survey, 200).catalogue, survey)
    warnings = validity_warnings(usable(listed, survey), survey.catalogue.kind)
    assert bool(warnings) == (is_broad and kind != "none")
