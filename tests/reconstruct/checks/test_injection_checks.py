"""A search's injections: their likelihood, the roll-off that they give, and their checks."""

import numpy as np
import pytest
from populations import ARECIBO, SPECTRAL, observed
from programs import ROOT
from scipy import stats

from frbsim import load_population
from frbsim.instrument.injected import Injected
from frbsim.instrument.selection import Injections, RollOff, logit_slopes, roll_off_of, snr_terms
from reconstruct.checks.predictive import injection_checks
from reconstruct.methods.interface import Posterior

TRUE = RollOff(snr=9, softness=0.15, bandwidth_index=0.4, ceiling=0.7)
POPULATION = load_population(ROOT / "tests/stored/format-2/result/population-flexible.toml")
CATALOGUE = observed(SPECTRAL, ARECIBO, 200)[0]


def survey_with_injections(count, ln_fluences=(0, 9), seed=1):
    rng, telescope = np.random.default_rng(seed), ARECIBO.telescope
    fluence, bandwidth = np.exp(rng.uniform(*ln_fluences, count)), rng.uniform(60, 580, count)
    width = rng.lognormal(1, 0.5, count)
    chance = TRUE.chance(snr_terms(fluence, bandwidth, telescope.threshold_at(width), telescope))
    injected = Injected.of(fluence, bandwidth, width, (rng.random(count) < chance) * 1.0)
    return ARECIBO.changed({"telescope.injected": injected.to_dict()})


def verdicts(survey, **changes):
    population = POPULATION.model_copy(update={"detection": TRUE.model_copy(update=changes)})
    posterior, rng = Posterior(population, 1, lambda _: population), np.random.default_rng(1)
    return {x.check: x for x in injection_checks("x", CATALOGUE, survey, posterior, rng).verdicts}


def test_the_likelihood_is_binomial():
    cells = Injections.of(survey_with_injections(500).telescope)
    logits = logit_slopes(np.log([9, 7]), np.array([0.15, 0.3]), np.array([0.4, 0.4]))
    others = TRUE, RollOff(snr=7, softness=0.3, bandwidth_index=0.4, ceiling=0.9)
    expected = [stats.binom.logpmf(cells.found, cells.tried, x.chance(cells.terms)) for x in others]
    found = cells.ln_likelihood(logits, np.array([0.7, 0.9]))[0]
    assert np.diff(found) == pytest.approx(np.diff(np.sum(expected, axis=1)))


def test_a_simulated_search_has_the_roll_off_of_its_injections():
    found = roll_off_of(survey_with_injections(200_000), None)
    # Five standard errors: 130,000 injections fix the ceiling, and 13,000 the rest.
    assert found.ceiling == pytest.approx(0.7, abs=0.007)
    assert found.snr == pytest.approx(9, rel=0.05)
    assert found.softness == pytest.approx(0.15, abs=0.012)
    assert found.bandwidth_index == pytest.approx(0.4, abs=0.06)


def test_a_wrong_roll_off_fails_and_the_true_one_passes():
    surveys = [survey_with_injections(3000, seed=seed) for seed in range(3)]
    assert any(verdicts(x)["injections"].passed for x in surveys)  # each has a 1% false alarm
    assert not verdicts(surveys[0], ceiling=0.95)["injections"].passed
    assert not verdicts(surveys[0], snr=20)["injections"].passed


def test_bursts_beyond_what_was_injected_are_pointed_out():
    assert verdicts(survey_with_injections(500))["injected range"].passed
    assert not verdicts(survey_with_injections(500, (6, 9)))["injected range"].passed
