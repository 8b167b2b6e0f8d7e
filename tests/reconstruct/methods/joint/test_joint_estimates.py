"""What the joint method reports, against the simulator's truth."""

import numpy as np
import pytest
from populations import (
    ARECIBO,
    FAST,
    MIXTURE,
    SPECTRAL,
    assert_mean,
    assert_share,
    component,
    joint_likelihood,
    observed,
    spectral,
)
from scipy import stats
from scipy.stats import norm

from frbsim import InputError, simulate
from frbsim.instrument.catalogue import MISSED_GROUPS, TYPES
from reconstruct.likelihood.burst_posteriors import pool_over_draws
from reconstruct.likelihood.inversion import invert
from reconstruct.methods.interface import FitOptions, only
from reconstruct.methods.joint import fitting
from reconstruct.methods.joint.parameters import Coordinates
from reconstruct.methods.registry import run_method
from reconstruct.sampling.diagnostics import Convergence
from reconstruct.sampling.sampler import Sample

F = "total_fluence_jy_ms_mhz"
CASES = {
    "gaussian": (SPECTRAL, ARECIBO),
    "mixture": (MIXTURE, ARECIBO),
    "edge tolerance": (spectral(component((3.5, 1), (1350, 150), (4.3, 0.5))), FAST),
}


def under_the_truth(bursts, population, survey, draws, seed=0):
    """With the nodes that a fit uses unless it has had to refine them."""
    likelihood = joint_likelihood(bursts, survey, 3 if draws > 1 else 6, seed=seed)
    points = np.repeat(likelihood.frame.point(population.mixture)[None], draws, axis=0)
    weigher, rng = likelihood.weigher(points), np.random.default_rng([1, seed])
    return pool_over_draws(
        likelihood.blocks, weigher, bursts.window_fluence, draws, rng, brief=draws > 1
    )


def given_population(bursts, population, draws):
    options = FitOptions(effective_samples=draws, population=population)
    return run_method("joint", only(bursts, ARECIBO), options, 1)


@pytest.mark.parametrize(("population", "survey"), CASES.values(), ids=CASES)
def test_burst_quantiles_cover(population, survey):
    bursts, truth = observed(population, survey, 4000)
    estimates, _ = under_the_truth(bursts, population, survey, 1)
    # Given the population, bursts are independent.
    for name in (F, "sigma_mhz", "nu_peak_mhz"):
        true = truth[name].to_numpy()
        np.testing.assert_allclose(
            estimates[name].values[bursts.in_band], true[bursts.in_band], 1e-6
        )
        for level in (0.05, 0.16, 0.5, 0.84, 0.95):
            assert_share((true < estimates[name].quantile(level))[~bursts.in_band], level)


def test_a_draw_of_each_burst_scatters_as_the_truth_does_and_is_one_spectrum():
    bursts, truth = observed(SPECTRAL, ARECIBO, 4000)
    estimates, _ = under_the_truth(bursts, SPECTRAL, ARECIBO, 1)
    for name in (F, "sigma_mhz", "nu_peak_mhz"):
        above = estimates[name].draw > truth[name].to_numpy()
        assert_share(above[~bursts.in_band], 0.5)
        beyond = estimates[name].draw > estimates[name].quantile(0.9)
        assert_share(beyond[~bursts.in_band], 0.1)
    fluence, sigma_mhz, peak_mhz = (estimates[x].draw for x in (F, "sigma_mhz", "nu_peak_mhz"))
    low, high = (norm.cdf(x, peak_mhz, sigma_mhz) for x in (bursts.nu_low_mhz, bursts.nu_high_mhz))
    np.testing.assert_allclose(fluence * (high - low), bursts.window_fluence, rtol=1e-4)


def test_quantiles_with_two_hidden_edges_match_plain_integration(monkeypatch):
    def truth_for_draws(target, *_):
        point = Coordinates(ARECIBO.telescope).point(SPECTRAL.mixture)
        found = Sample(np.tile(point, (50, 1)), Convergence(50, 1, True))
        target.refine(found)
        return found

    # The nodes are those that a fit chooses; the weights are the true population's.
    monkeypatch.setattr(fitting, "sample", truth_for_draws)
    bursts = observed(SPECTRAL, ARECIBO, 200)[0]
    estimates = run_method("joint", only(bursts, ARECIBO), FitOptions(1, 2), 1).bursts
    law = stats.multivariate_normal(SPECTRAL.mixture.means[0], SPECTRAL.mixture.covariances[0])
    beyond = np.arange(0.5, 400) / 400
    low, high = np.meshgrid(1150 - 2000 * beyond**2, 1730 + 3000 * beyond**2)
    for row in np.flatnonzero(bursts.type_index == 3)[:5]:
        burst = bursts[row]
        found = invert(low, high, (1150, 1730), burst.threshold_jy_ms, burst.window_fluence)
        z = found.ln_fluence, (low + high) / 2, np.log(found.sigma_mhz), np.log(burst.width_ms)
        weights = law.pdf(np.dstack(np.broadcast_arrays(*z))) * np.exp(found.ln_jacobian)
        weights *= np.outer(beyond, beyond)
        values = {F: np.exp(z[0]), "nu_peak_mhz": z[1], "sigma_mhz": found.sigma_mhz}
        for name, value in (values | {"nu_low_true_mhz": low, "nu_high_true_mhz": high}).items():
            for level in (0.05, 0.5, 0.95):
                below = weights[value < estimates[name].quantile(level)[row]].sum() / weights.sum()
                # What a study of 1000 bursts could just detect.
                limit = 3 * np.sqrt(level * (1 - level) / 1000)
                assert below == pytest.approx(level, abs=limit), name


def test_totals_cover_and_are_unbiased():
    bursts, truth = observed(SPECTRAL, ARECIBO, 300 * 30)
    ranks, ln_ratios = [], []
    for rows in np.arange(len(bursts)).reshape(300, 30):
        # Each catalogue needs its own stream, or all share one Monte Carlo error.
        totals = under_the_truth(bursts[rows], SPECTRAL, ARECIBO, 128, seed=rows[0])[1][0]
        true = truth[F].to_numpy()[rows].sum()
        ranks.append(((totals < true).sum() + 0.5) / 129)
        ln_ratios.append(np.log(totals / true).mean())
    assert stats.kstest(ranks, "uniform").pvalue > 1e-5
    assert_share(abs(np.array(ranks) - 0.5) < 0.45, 0.9)
    assert_mean(ln_ratios, 0)


def test_a_given_narrow_population_gives_intervals_that_cover():
    narrow = spectral(component((4.0, 0.1), (1700, 8), (3.7, 0.04)))
    bursts, truth = observed(narrow, ARECIBO, 1000)
    estimates = given_population(bursts, narrow, 50).bursts[F]
    for level in (0.05, 0.16, 0.5, 0.84, 0.95):
        assert_share((truth[F].to_numpy() < estimates.quantile(level))[~bursts.in_band], level)


@pytest.mark.parametrize(
    ("population", "size"),
    [(SPECTRAL, 100), (spectral(component((2.3, 0.8), (1850, 200), (4.5, 0.4))), 20)],
    ids=["mostly seen", "mostly missed"],
)
def test_missed_bursts_match_simulation(population, size):
    found = given_population(observed(population, ARECIBO, size)[0], population, 1000).quantities
    # One long run, cut after every `size` detections, is many independent catalogues.
    truth = simulate(population, ARECIBO, 500 * size, seed=2).truth
    catalogue = truth["fate"].isin(TYPES).cumsum().shift(fill_value=0) // size
    for group, fates in MISSED_GROUPS.items():
        chosen = truth["fate"].isin(fates)
        for name, values in (("count", chosen), ("energy_erg", chosen * truth["energy_erg"])):
            true, estimate = values.groupby(catalogue).sum(), found[f"{group}_{name}"]
            assert stats.ks_2samp(true, estimate.draws, method="asymp").pvalue > 1e-5
            assert stats.ttest_ind(true, estimate.draws, equal_var=False).pvalue > 1e-6
            assert estimate.extrapolated == (group == "below_threshold")


def test_a_given_population_that_is_never_seen_is_an_error():
    elsewhere = spectral(component((5, 1), (6000, 100), (4, 0.3)))
    with pytest.raises(InputError, match="hardly see"):
        given_population(observed(SPECTRAL, ARECIBO, 30)[0], elsewhere, 50)


@pytest.mark.parametrize(("population", "expected"), [(SPECTRAL, 1), (MIXTURE, 2)])
@pytest.mark.slow
def test_auto_chooses_the_true_number_of_components(population, expected):
    # A choice of model has false alarms of its own, so it gets up to three catalogues.
    for seed in range(1, 4):
        bursts, truth = observed(population, ARECIBO, 200, seed)
        result = run_method("joint", only(bursts, ARECIBO), FitOptions("auto", 100, brief=True), 1)
        if len(result.posterior.best.components) == expected:
            break
    assert [row["components"] for row in result.models] == [expected]
    lengths = {len(x.draws) for x in result.quantities.values() if x.draws is not None}
    assert lengths == {result.posterior.size}
    # The total has a long upper tail, so up to three bursts count only to their 95% points.
    total, excess = result.quantities[F], np.sort(truth[F] - result.bursts[F].quantile(0.95))
    margin = 5 * total.draws.std()
    assert -margin < truth[F].sum() - total.value < margin + excess[-3:].clip(0).sum()
    for name, true in population.quantities().items():
        draws = result.quantities[name].draws
        # 5 sd, as there are 14 of them and the sd itself comes from 100 draws.
        assert abs(np.median(draws) - true) < 5 * draws.std(), name
        # Nor may a posterior pass by being wide: 200 bursts seen whole would give `complete`.
        kind, _, axis = name.partition("_")
        if kind in ("mean", "sd", "corr"):
            sd = 1 if kind == "corr" else population.quantities()[f"sd_{axis}"]
            complete = sd / np.sqrt(400 if kind == "sd" else 200)
            # A sample's correlation ρ scatters by (1 − ρ²)/√n.
            least = 0.6 * (1 - np.median(draws) ** 2 if kind == "corr" else 1)
            assert least < draws.std() / complete < (3.5 if expected == 1 else 6), name
