"""The paper's printed rows, and what an independent implementation found in the real bursts.

A tolerance is half the last digit given, plus Monte Carlo error where there is any.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from populations import ARECIBO, BOUNDARY, FAST, SPECTRAL, joint_likelihood
from scipy.stats import binom

from frbsim import load_survey
from frbsim.instrument.catalogue import TYPES
from frbsim.populations.boundary import EDGE_PARAMETERS
from reconstruct import reconstruct
from reconstruct.catalogues import read_catalogue
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.methods.joint.detection import DETECTION_ORDERS, detected_fraction
from reconstruct.methods.joint.parameters import PRIOR_MEAN, ln_prior
from reconstruct.methods.paper.binned_fit import EdgeFit
from reconstruct.methods.paper.expectation import expected_fluence
from reconstruct.sampling.laplace import by_differences, climb

F = "total_fluence_jy_ms_mhz"
# The printed energies follow from this distance, though the paper's text says 972 Mpc.
AS_PRINTED = {"source.distance_mpc": 949}
IN_THE_GBT_BAND = {"mu_low_mhz": 5000, "mu_high_mhz": 7500}
COLUMNS = {
    "nu1": "nu_low_mhz",
    "nu2": "nu_high_mhz",
    "nup": "nu_peak_mhz",
    "W_obs": "width_ms",
    "Fnu_obs": "fluence_jy_ms",
}
fitted = partial(reconstruct, checks=False)


def printed_rows(number, survey, population=BOUNDARY):
    path = Path(__file__).parents[2] / "data" / f"paper_table{number}.csv"
    printed = pd.read_csv(path, comment="#", na_values="--")
    measured = printed.filter(["id", *COLUMNS]).rename(columns=COLUMNS)
    return printed, fitted(measured, survey, methods=["paper"], population=population)


def summary_of(found):
    return found.summary.set_index("quantity")


def type_counts(table):
    return [int((table["type"] == name).sum()) for name in (*TYPES, "discarded")]


def test_table_1():
    printed, found = printed_rows(1, ARECIBO.changed(AS_PRINTED))
    bursts = found.bursts
    assert list(bursts["type"]) == list(printed["Type"])
    np.testing.assert_allclose(bursts[F], printed["F"], rtol=5e-4)
    np.testing.assert_allclose(found.catalogue["threshold_jy_ms"], printed["Fnu_thre"], atol=5e-4)
    # 949 is itself rounded, which is worth 0.1% of an energy.
    for ours, theirs in (("energy_erg", "E"), ("observed_energy_erg", "E_obs")):
        np.testing.assert_allclose(bursts[ours] / 1e37, printed[theirs], rtol=1e-3, atol=0.005)
    assert bursts[["sigma_mhz", "nu_peak_mhz"]].isna().all(axis=None)


def test_table_2():
    printed, found = printed_rows(2, "gbt-2017", BOUNDARY.changed(IN_THE_GBT_BAND))
    assert list(found.catalogue["type"]) == list(printed["Type"])
    assert list(found.catalogue["nu_1_mhz"]) == list(printed["nu1_adjusted"])
    assert list(found.catalogue["nu_2_mhz"]) == list(printed["nu2_adjusted"])
    assert found.bursts["energy_erg"].isna().all()
    assert any("no fluence threshold" in note for note in found.notes)


def test_table_3():
    printed, found = printed_rows(3, FAST.changed(AS_PRINTED))
    assert list(found.bursts["type"]) == list(printed["Type"])
    in_band = printed["Type"] == "in-band"
    bursts, printed = found.bursts[in_band], printed[in_band]
    assert len(bursts) == 9
    np.testing.assert_allclose(bursts["sigma_mhz"], printed["sigma_nu"], rtol=0.02)
    np.testing.assert_allclose(bursts[F], printed["F"], rtol=0.02)
    np.testing.assert_allclose(bursts["energy_erg"] / 1e37, printed["E"], rtol=0.02)
    np.testing.assert_allclose(bursts["nu_peak_mhz"], printed["nup_obs"], atol=1)


def test_the_published_probabilities():
    estimates = summary_of(printed_rows(1, ARECIBO)[1])["estimate"]
    names = ["lower_chipped", "upper_chipped", "over_band", "out_of_band"]
    percentages = [100 * estimates[f"{name}_probability"] for name in names]
    assert percentages == pytest.approx([5.71, 67.07, 0.78, 1.67], abs=0.005)
    assert estimates["k"] == pytest.approx(0.44, abs=0.005)


@pytest.fixture(scope="module")
def given(blinkverse):
    return fitted(blinkverse, ARECIBO, methods=["paper"], population=BOUNDARY)


@pytest.fixture(scope="module")
def fresh(blinkverse):
    return fitted(blinkverse, ARECIBO, methods=["paper"], effective_samples=4000)


def test_arecibo_with_the_papers_population(given):
    assert type_counts(given.catalogue) == [117, 27, 309, 25, 0]
    estimates = summary_of(given)["estimate"]
    assert estimates["in_band_energy_loss"] == pytest.approx(0.0646, abs=5e-5)
    assert estimates["energy_loss"] == pytest.approx(0.4908, abs=5e-5)
    assert given.bursts["energy_ratio"].min() == pytest.approx(0.0051, abs=5e-5)


def quantile_errors(low, high, size):
    """Of the 5%, 50% and 95% points of a near-normal sample with this 90% interval."""
    return (high - low) / 3.29 * np.array([2.11, 1.25, 2.11]) / np.sqrt(size)


# The reference does not state the length of its chain, so this much is assumed.
REFERENCE_DRAWS = 1000


@pytest.mark.parametrize(
    ("name", "expected", "digit"),
    [
        ("mu_low_mhz", (1377, 1389, 1402), 1),
        ("mu_high_mhz", (1800, 1826, 1857), 1),
        ("sigma_low_mhz", (147, 157, 169), 1),
        ("sigma_high_mhz", (192, 215, 244), 1),
        ("rho", (0.63, 0.69, 0.74), 0.01),
    ],
)
def test_arecibo_fitted_afresh(fresh, name, expected, digit):
    found = summary_of(fresh).loc[name, ["q05", "estimate", "q95"]].to_numpy(dtype=float)
    errors = quantile_errors(expected[0], expected[2], 1 / (1 / 4000 + 1 / REFERENCE_DRAWS))
    # Most of that error is the reference's, which is fixed. Three are 6.7 times our own.
    assert np.all(abs(found - expected) <= digit / 2 + 3 * errors), found
    assert fresh.results["paper"].convergence.converged


def test_the_loss_of_the_fresh_fit(fresh):
    low, median, high = summary_of(fresh).loc["energy_loss", ["q05", "estimate", "q95"]]
    assert median == pytest.approx(0.45, abs=0.005 + 4.5 * quantile_errors(low, high, 4000)[1])
    # The reference's interval is that of Σ E(F) over the parameters' posterior.
    bursts, draws = fresh.usable, fresh.draws["paper"][list(EDGE_PARAMETERS)].dropna().to_numpy()
    draws = draws[np.random.default_rng(1).choice(len(draws), 300, replace=False)]
    totals = [expected_fluence(bursts, ARECIBO.telescope, x)[0].sum() for x in draws]
    losses = 1 - bursts.window_fluence.sum() / np.array(totals)
    for level, end in ((0.05, 0.35), (0.5, 0.45), (0.95, 0.60)):
        fewest, most = binom.ppf([1e-5, 1 - 1e-5], len(draws), level)
        assert np.sum(losses < end - 0.005) <= most
        assert np.sum(losses < end + 0.005) >= fewest


@pytest.mark.parametrize(("symmetrise", "rho"), [(True, 0.15), (False, -0.10)])
def test_gbt(blinkverse, symmetrise, rho):
    survey = load_survey("gbt-2017").changed({"catalogue.symmetrise_edges": symmetrise})
    table = classify(read_catalogue(blinkverse, survey).table, survey)
    assert (type_counts(table) == [45, 18, 24, 6, 0]) == symmetrise
    fit = EdgeFit(usable(table, survey), survey.telescope)
    best = fit.parameters(climb(by_differences(fit._ln_likelihood), fit._start, fit.binned.total))
    assert best[4] == pytest.approx(rho, abs=0.005)


def test_the_joint_likelihood_of_arecibo_peaks_at_the_reference(given):
    likelihood = joint_likelihood(given.usable, ARECIBO, 20, np.float64)
    likelihood.detection_orders = DETECTION_ORDERS[2]
    frame = likelihood.frame

    def without_prior(points):
        value, gradient = likelihood.ln_posterior_with_gradient(points)
        prior, prior_gradient = ln_prior(points)
        return value - prior, gradient - prior_gradient

    best = climb(without_prior, PRIOR_MEAN, 478)[None]
    found = frame.mixture(best)[0].quantities()
    for name, expected in SPECTRAL.quantities().items():
        # A whole digit: the reference's own quadrature and optimiser have errors too.
        assert found[name] == pytest.approx(expected, abs=1 if "mhz" in name else 0.01), name
    assert detected_fraction(best, frame, DETECTION_ORDERS[2]) == pytest.approx(0.84, abs=0.005)


def test_the_one_component_posterior_of_arecibo_agrees_with_the_reference(blinkverse):
    found = fitted(blinkverse, ARECIBO, methods=["joint"], components=1)
    summary = summary_of(found)
    reference = SPECTRAL.quantities() | {"detected_fraction": 0.84, "energy_loss": 0.46}
    # The optimum is within half an sd of the median, and 1000 samples place these ends to 0.05 sd.
    for name, expected in reference.items():
        assert summary.loc[name, "q16"] < expected < summary.loc[name, "q84"], name
    assert found.results["joint"].convergence.converged
