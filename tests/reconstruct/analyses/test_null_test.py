import numpy as np
import pytest
from analysed import ARECIBO, correlated, fitted, simulated, spectral
from scipy.stats import kendalltau, ks_2samp, norm

from frbsim import load_population, simulate
from reconstruct.analyses.burst_quantities import burst_quantities
from reconstruct.analyses.correlations import (
    TRIALS,
    correlations,
    made_independent,
    null_pool,
    null_taus,
)
from reconstruct.catalogues.rows.classification import classify, usable

FLUENCE = "total_fluence_jy_ms_mhz"


def row(table, x, y):
    return table[(table["x"] == x) & (table["y"] == y)].iloc[0]


def test_a_mixture_keeps_its_marginals_and_loses_its_dependence():
    near, far = spectral(fluence_sigma=0.5), spectral()
    far |= {"weight": 0.5, "ln_fluence": {"mean": 8, "sd": 0.5}, "ln_sigma": {"mean": 6, "sd": 0.3}}
    parts = [{k: v for k, v in part.items() if k != "kind"} for part in (near, far)]
    population = load_population({"kind": "spectral", "components": parts})
    rng, size = np.random.default_rng(1), 20_000
    before, after = (x.draw(size, None, rng) for x in (population, made_independent(population)))
    assert kendalltau(before.ln_fluence, before.sigma_mhz).statistic > 0.4
    assert kendalltau(after.ln_fluence, after.sigma_mhz).pvalue > 1e-6
    for name in vars(before):
        assert ks_2samp(getattr(before, name), getattr(after, name)).pvalue > 1e-6


@pytest.mark.parametrize("size", [60, 1500])
def test_the_range_holds_nine_in_ten_uncorrelated_catalogues(size):
    """The catalogues' τ_b comes from the simulator's truth, with no inversion or resampling."""
    rng, population, catalogues = np.random.default_rng(2), load_population(spectral()), 100
    pool = burst_quantities(null_pool(population, ARECIBO, 200_000, rng), ARECIBO).dropna()
    taus = null_taus(pool[FLUENCE].to_numpy(), pool["sigma_mhz"].to_numpy(), size, rng)
    low, high = np.quantile(taus, [0.05, 0.95])

    truth = simulate(population, ARECIBO, 5 * size * catalogues, seed=3).truth
    in_band = truth[truth["fate"] == "in-band"][[FLUENCE, "sigma_mhz"]].to_numpy()
    samples = in_band[: size * catalogues].reshape(catalogues, size, 2)
    measured = np.array([kendalltau(*sample.T).statistic for sample in samples])
    error = np.sqrt(0.9 * 0.1 * (1 / catalogues + 1 / TRIALS))
    assert np.mean((low <= measured) & (measured <= high)) == pytest.approx(0.9, abs=4.5 * error)
    # The log of an sd from n values has an error of 1 / √(2n).
    error = np.sqrt(1 / (2 * catalogues) + 1 / (2 * TRIALS))
    assert abs(np.log(taus.std() / measured.std())) < 4.5 * error
    # Selection alone makes the energetic bursts look narrower.
    assert measured.mean() < -0.1


def test_it_stays_quiet_on_a_fit_to_an_uncorrelated_truth():
    found = fitted(simulated(spectral(), 300))
    table = correlations(found, np.random.default_rng(1))["correlations"]
    table = table[table["null_population"] == "joint"]
    assert len(table) == 19
    spread = (table["null_q95"] - table["null_q05"]) / (2 * norm.ppf(0.95))
    distance = (table["tau_b"] - table["null_median"]).abs() / spread
    # Chance puts any of the pairs so far out once in 100,000 runs.
    assert distance.max() < norm.isf(1e-5 / (2 * len(table)))
    # P, which knows nothing of selection, is fooled.
    assert (table["p"] < 1e-6).sum() >= 3


def test_it_fires_on_a_correlated_truth():
    found = row(correlated().tables["correlations"], FLUENCE, "sigma_mhz")
    assert found["tau_b"] > found["null_q95"]
    assert found["beyond_selection"]
    assert found["verdict"] == "Above what selection alone gives."


def test_in_band_quantities_are_the_true_ones():
    simulation = simulate(spectral(), ARECIBO, 200)
    catalogue = usable(classify(simulated(spectral(), 200), ARECIBO), ARECIBO)
    found = burst_quantities(catalogue, ARECIBO).dropna()
    truth = simulation.truth[simulation.truth["fate"] == "in-band"]
    for name in (FLUENCE, "sigma_mhz", "nu_peak_mhz"):
        np.testing.assert_allclose(found[name], truth[name], rtol=1e-6)


def test_trend_lines_follow_the_rule_of_the_paper():
    table = correlated().tables["correlations"].query("figure != '4'")
    assert (table["trend"] == ((table["tau_b"].abs() > 0.5) & (table["p"] < 0.05))).all()
    assert (table["trend"] == table["trend_slope"].notna()).all()
    assert table["trend"].any()
