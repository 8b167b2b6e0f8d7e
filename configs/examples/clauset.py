"""The power-law recipe of Clauset, Shalizi and Newman (2009, arXiv:0706.1062) as an estimator.

Each observed energy is tried as the cut. The slope above it is the most likely one. The cut that is
kept is the one whose power law lies nearest to the data, by the Kolmogorov–Smirnov distance.
"""

import numpy as np

FEWEST = 30  # bursts above a cut


def clauset(catalogue, survey, rng):
    seen = catalogue["observed_fluence_jy_ms_mhz"].to_numpy()
    energies = np.sort(seen) * survey.source.erg_per_jy_ms_mhz
    if len(energies) < FEWEST:
        raise ValueError(f"the recipe needs {FEWEST} bursts")
    fits = [fit_above(energies, cut) for cut in np.unique(energies[: len(energies) - FEWEST + 1])]
    _, cut, slope, count = min(fits)
    return {
        "cumulative_slope": rng.normal(slope, abs(slope) / np.sqrt(count), 1000),
        "slope_from_energy_erg": cut,
    }


def fit_above(energies, cut):
    ln_excess = np.log(energies[energies >= cut] / cut)
    count, slope = len(ln_excess), -1 / ln_excess.mean()
    below = 1 - np.exp(slope * ln_excess)
    steps = np.arange(count + 1) / count
    return max((steps[1:] - below).max(), (below - steps[:-1]).max()), cut, slope, count
