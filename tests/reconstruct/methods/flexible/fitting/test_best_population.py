"""The stored population is the optimum that the chains ended at."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from reconstruct.methods.flexible.fitting.checked_sampling import _best

PEAKS = np.array([[0.0, 0.0], [8.0, 0.0]])


@pytest.mark.parametrize(("ln_height", "expected"), [(4, 1), (-4, 0)])
def test_a_higher_optimum_that_the_chains_found_replaces_the_first(ln_height, expected):
    def ln_posterior(_, points, gradient=False):
        offsets = PEAKS - points[:, None]
        terms = (0, ln_height) - (offsets**2).sum(axis=2) / 2
        return logsumexp(terms, axis=1), (softmax(terms, axis=1)[..., None] * offsets).sum(axis=1)

    model, nodes = SimpleNamespace(monitored=np.asarray), SimpleNamespace(ln_posterior=ln_posterior)
    draws = np.random.default_rng(1).normal(PEAKS[1], 1, (200, 2))
    np.testing.assert_allclose(_best(model, nodes, PEAKS[0], draws), PEAKS[expected], atol=0.01)
