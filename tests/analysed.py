"""Simulated reconstructions that the tests of the analyses share."""

from dataclasses import replace
from functools import cache

import numpy as np

from frbsim import load_survey, simulate
from frbsim.support.notices import collecting
from reconstruct import reconstruct
from reconstruct.analyses import analyse

ARECIBO = load_survey("arecibo-2016").changed({"catalogue.keep_hours": True})
BOUNDARY = {
    "kind": "boundary",
    "mu_low_mhz": 1390.0,
    "mu_high_mhz": 1835.0,
    "sigma_low_mhz": 158.0,
    "sigma_high_mhz": 224.0,
    "rho": 0.7,
}


def spectral(**correlations):
    return {
        "kind": "spectral",
        "nu_peak_mhz": {"mean": 1600.0, "sd": 200.0},
        "ln_sigma": {"mean": 4.8, "sd": 0.58},
        "correlations": correlations,
    }


def simulated(population, bursts, seed=1):
    """A catalogue with a burst a minute, on average."""
    catalogue = simulate(population, ARECIBO, bursts, seed=seed).catalogue
    minutes = np.random.default_rng(seed).exponential(size=bursts).cumsum()
    return catalogue.assign(mjd=60000 + minutes / 1440)


def fitted(catalogue, survey=ARECIBO, **options):
    """By the methods that the paper's analyses are about; a flexible fit takes far longer."""
    if "population" not in options:
        joint = ["joint"] * (survey.telescope.threshold_jy_ms is not None)
        options.setdefault("methods", ["naive", "paper", *joint])
    return reconstruct(
        catalogue, survey, components=1, effective_samples=100, checks=False, **options
    )


def analysed(result):
    """With the analyses' tables, and what they said."""
    with collecting() as said:
        found = analyse(result)
    return replace(found, warnings=said.warnings, details=said.details)


@cache
def correlated():
    return analysed(fitted(simulated(spectral(fluence_sigma=0.7), 300)))
