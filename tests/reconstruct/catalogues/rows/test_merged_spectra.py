"""A burst of several components has the sum of their energies, whatever the kind of table."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import norm
from tables import BAND, SURVEY, awkward, classified, read, seen

from frbsim.instrument.survey import load_survey


def whole_fluences(table):
    """Of Gaussians with fluences averaged over 1000–1500 MHz, in Jy ms MHz."""
    spectra = norm(table["nu_centre_mhz"], table["sigma_mhz"])
    share = np.maximum(spectra.cdf(1500) - spectra.cdf(1000), spectra.sf(1000) - spectra.sf(1500))
    return 500 * table["fluence_jy_ms"].to_numpy() / share


def test_two_components_that_add_up_to_a_slope():
    path = awkward("two_components_run_away.csv")
    merged = read(path, BAND, fluence_over="band").table.query("id == 'T81'")
    parts = read(path, BAND, fluence_over="band", sub_bursts="separate").table.query("id == 'T81'")
    assert whole_fluences(merged)[0] == pytest.approx(whole_fluences(parts).sum(), rel=0.011)
    assert whole_fluences(merged)[0] * BAND.source.erg_per_jy_ms_mhz == pytest.approx(1e37, rel=0.3)
    assert 1260 < merged["nu_centre_mhz"].item() < 1490


def test_any_gaussians_keep_their_seen_and_their_whole_fluence():
    rng = np.random.default_rng(0)
    sigma = np.exp(rng.uniform(np.log(10), np.log(3000), 300))
    parts = pd.DataFrame(
        {
            "id": np.repeat([f"B{i}" for i in range(120)], [2, 3] * 60),
            "nu_centre_mhz": rng.uniform(1000, 1500, 300)
            + sigma * rng.uniform(-1, 1, 300) ** 3 * 4,
            "sigma_mhz": sigma,
            "fluence_jy_ms": rng.lognormal(0, 1.5, 300),
        }
    )
    merged = read(parts, BAND, fluence_over="band", discard_bad_rows=True).table
    sums = parts.assign(whole=whole_fluences(parts)).groupby("id", sort=False).sum()
    used = (merged["reason"] == "").to_numpy()
    assert used.sum() > 60  # most of the 120, so that the comparisons below are not empty
    np.testing.assert_allclose(merged["fluence_jy_ms"][used], sums["fluence_jy_ms"][used])
    np.testing.assert_allclose(whole_fluences(merged[used]), sums["whole"][used], rtol=0.011)


def test_running_spectra_keep_their_energy():
    def whole_fluences(table):
        u = np.linspace(-6, 6, 24_001)[:, None]
        ln_shapes = (table["spectral_index"].to_numpy() + 1) * u
        ln_shapes += table["spectral_running"].to_numpy() * u**2
        shapes = np.exp(ln_shapes - ln_shapes.max(axis=0))
        inside = ((u >= 0) & (u <= np.log(2))).ravel()
        return table["fluence_jy_ms"].to_numpy() * shapes.sum(axis=0) / shapes[inside].sum(axis=0)

    rng = np.random.default_rng(0)
    running = -np.exp(rng.uniform(np.log(3), np.log(200), 120))
    parts = pd.DataFrame(
        {
            "id": np.repeat([f"B{i}" for i in range(60)], 2),
            "spectral_index": -2 * running * rng.uniform(0, 0.7, 120),
            "spectral_running": running,
            "fluence_jy_ms": rng.lognormal(0, 0.5, 120),
        }
    )
    merged = read(parts, load_survey("chime")).table
    assert (merged["spectral_running"] < 0).all()
    ratios = whole_fluences(merged) / whole_fluences(parts).reshape(-1, 2).sum(axis=1)
    assert ratios.min() > 0.98 and ratios.max() < 1.02


@pytest.mark.parametrize("second_low_mhz", [1150, 1200, 1250, 1350])
def test_a_gap_between_crossings_neither_loses_the_burst_nor_inflates_it(second_low_mhz):
    def whole_fluence(row):
        span, threshold = row.nu_2_mhz - row.nu_1_mhz, row.threshold_jy_ms

        def share(z):
            return 2 * norm.cdf(z) - 1

        def window_fluence(z):
            return threshold / norm.pdf(z) * span / (2 * z) * share(z)

        observed = row.observed_fluence_jy_ms_mhz
        return observed / share(brentq(lambda z: window_fluence(z) - observed, 1e-3, 8))

    low = np.array([1050, second_low_mhz])
    parts = pd.DataFrame({"id": "B1", "nu_low": low, "nu_high": low + 100, "width": 1})
    parts["fluence"] = [0.05, 0.04]
    merged = read(parts, SURVEY)
    apart = classified(read(parts, SURVEY, sub_bursts="separate"))
    assert seen(merged) == pytest.approx([9])
    expected = sum(map(whole_fluence, apart.itertuples()))
    assert whole_fluence(next(classified(merged).itertuples())) == pytest.approx(expected, rel=0.1)
