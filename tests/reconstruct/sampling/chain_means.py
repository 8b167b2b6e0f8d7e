"""A test of a mean over correlated draws."""

import numpy as np
from scipy import stats


def assert_chain_mean(values, expected):
    """With a chance of 10⁻⁴ of failing. Errors are from 20 batches, and not from `diagnose`."""
    batches = np.array([x.mean(axis=0) for x in np.array_split(values, 20)])
    error = batches.std(axis=0, ddof=1) / np.sqrt(20)
    limit = stats.t.isf(0.5e-4 / np.size(error), 19)
    assert np.all(abs(values.mean(axis=0) - expected) < limit * error), (values.mean(axis=0), error)
