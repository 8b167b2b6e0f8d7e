"""Populations and simulated catalogues that many tests share."""

from pathlib import Path

import numpy as np
from scipy.stats import binomtest

from frbsim import load_population, load_survey, simulate
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.methods.joint.likelihood import JointLikelihood, threshold_rule

_FOLDER = Path(__file__).parents[1] / "configs" / "populations"
BOUNDARY = load_population(_FOLDER / "arecibo-boundary.toml")
SPECTRAL = load_population(_FOLDER / "arecibo-spectral.toml")
ARECIBO = load_survey("arecibo-2016")
FAST = load_survey("fast-2019")


def component(ln_fluence, nu_peak_mhz, ln_sigma, **rest):
    """One Gaussian's table, from (mean, sd) pairs."""
    pairs = {"ln_fluence": ln_fluence, "nu_peak_mhz": nu_peak_mhz, "ln_sigma": ln_sigma}
    return {name: {"mean": mean, "sd": sd} for name, (mean, sd) in pairs.items()} | rest


def spectral(*components):
    return load_population({"kind": "spectral", "components": list(components)})


MIXTURE = spectral(
    component((4.0, 0.6), (1300, 80), (4.0, 0.3), weight=2),
    component((6.0, 0.6), (1650, 90), (5.0, 0.3), correlations={"fluence_sigma": 0.5}),
)


def observed(population, survey, bursts, seed=1):
    """The `Catalogue` that a method would receive, and the truth of its rows."""
    simulation = simulate(population, survey, bursts, seed=seed)
    classified = classify(simulation.catalogue, simulation.survey)
    ids = classified["id"][classified["type"] != "discarded"]
    return usable(classified, simulation.survey), simulation.truth.set_index("id").loc[ids]


def assert_share(hits, expected):
    """Independent yes-or-no outcomes agree with a probability. Fails by chance once in 200,000."""
    test = binomtest(int(np.sum(hits)), len(hits), float(np.clip(expected, 0, 1)))
    assert test.pvalue > 5e-6, (np.mean(hits), expected)


def assert_mean(values, expected):
    """Independent values (n, ...) have this mean, to 4.75 standard errors (2 in a million)."""
    values = np.asarray(values, dtype=float)
    error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    mean = values.mean(axis=0)
    assert np.all(np.abs(mean - expected) <= 4.75 * error), (mean, expected, error)


def joint_likelihood(bursts, survey, fineness=3, precision=np.float32, seed=0):
    """With nodes that no fit has moved. A fineness of 3 is about that of a fit's check."""
    rule = threshold_rule(bursts, survey.telescope)
    return JointLikelihood(rule, survey.telescope, fineness, precision, seed=seed)
