"""Thresholds that differ between sessions or bursts, as factors r of the survey's nominal one.

A threshold r times higher finds a burst of fluence F just as the nominal one finds F / r. So every
burst's nodes, and the selection nodes, are those of the nominal threshold, moved by ln r in ln F.
What a threshold finds of a population is smooth in ln r, so a few levels serve any number of them.
"""

import numpy as np

from frbsim.instrument.catalogue import THRESHOLD_FACTOR, Catalogue
from frbsim.instrument.survey import Survey
from frbsim.support.arrays import Floats

_FEWEST_LEVELS = 4
_LEVELS_PER_E_FOLD = 2


def ln_factors(catalogue: Catalogue) -> Floats:
    return np.log(catalogue.extras.get(THRESHOLD_FACTOR, np.ones(len(catalogue))))


def levels_of(ln_values: Floats) -> Floats:
    """The values themselves if they are few, or else Chebyshev's points over their range."""
    distinct = np.unique(ln_values)
    count = max(_FEWEST_LEVELS, int(np.ceil(_LEVELS_PER_E_FOLD * np.ptp(distinct))))
    if len(distinct) <= count:
        return distinct
    shares = (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
    return distinct[0] + np.ptp(distinct) * shares


def interpolation(levels: Floats, ln_values: Floats) -> Floats:
    """Lagrange's weights (levels, values), which carry a function from the levels to the values."""
    weights = np.ones((len(levels), len(ln_values)))
    for i, j in zip(*np.nonzero(1 - np.eye(len(levels))), strict=True):
        weights[i] *= (ln_values - levels[j]) / (levels[i] - levels[j])
    return weights


def by_threshold(catalogue: Catalogue, survey: Survey) -> list[tuple[Survey, int]]:
    """For simulations: a few surveys of one threshold each, with the bursts nearest to each."""
    ln_values, telescope = ln_factors(catalogue), survey.telescope
    if not (ln_values.any() and telescope.threshold_jy_ms):
        return [(survey, len(catalogue))]
    nearest = np.abs(ln_values[:, None] - levels_of(ln_values)).argmin(axis=1)
    groups = [ln_values[nearest == k] for k in np.unique(nearest)]
    thresholds = telescope.threshold_jy_ms * np.exp([x.mean() for x in groups])
    return [
        (survey.changed({"telescope.threshold_jy_ms": threshold}), len(x))
        for threshold, x in zip(thresholds.tolist(), groups, strict=True)
    ]
