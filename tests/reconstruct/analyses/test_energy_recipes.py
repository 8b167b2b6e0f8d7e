"""The usual recipes, against closed forms and a published sample."""

import numpy as np
import pandas as pd
import pytest
from analysed import ARECIBO, simulated, spectral
from scipy import stats

from frbsim import load_survey
from reconstruct import reconstruct
from reconstruct.analyses.energy_recipes import conventions, energy_recipes, recipe_rows
from reconstruct.catalogues import read_catalogue
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.methods.naive import observed_counts, observed_slopes, slopes_above
from reconstruct.results import EnergyScale

SCALE = EnergyScale("energy", "erg", 1e36)


def test_maximum_likelihood_is_the_pareto_fit():
    energies = stats.pareto(1.4).rvs(500, random_state=1)
    slope = slopes_above(np.log(energies), np.log(1.5))["maximum likelihood"]
    above = energies[energies > 1.5]
    assert slope.value == pytest.approx(-stats.pareto.fit(above, floc=0, fscale=1.5)[0])
    assert slope.error == pytest.approx(-slope.value / np.sqrt(len(above)))


def test_least_squares_is_the_regression_of_cumulative_counts():
    exact = np.log(np.arange(1, 41)) / -1.3
    assert slopes_above(exact, exact.min())["least squares"].value == pytest.approx(-1.3)
    tied = np.log(stats.pareto(1.4).rvs(200, random_state=2).round(1))
    line = stats.linregress(tied, np.log([(tied >= x).sum() for x in tied]))
    slope = slopes_above(tied, 0.0)["least squares"]
    assert (slope.value, slope.error) == pytest.approx((line.slope, line.stderr))


def test_a_slope_spans_its_cut_and_the_tenth_brightest():
    ln_fluences = np.log(np.arange(1.0, 42))
    for cut_erg, lowest in ((None, 21), (5e36, 5)):
        slope = observed_slopes(ln_fluences, SCALE, cut_erg)["slope_maximum_likelihood"]
        assert np.exp(slope.span) == pytest.approx([lowest, 32])
        spread = 1.6449 * slope.value / np.sqrt(42 - lowest)
        assert slope.quantiles()["q05"] == pytest.approx(slope.value + spread, rel=1e-4)
    assert observed_slopes(ln_fluences, SCALE, 35e36) == {}
    assert observed_slopes(np.zeros(50), SCALE, 1e35) == {}


def test_counts_run_from_the_faintest_burst_to_the_last_three():
    counts = observed_counts(np.log([2, 4, 5, 11, 12, 31, 200.0]), SCALE)
    values = {name: x.value for name, x in counts.items()}
    assert values == {"count_above_3e36_erg": 6, "count_above_1e37_erg": 4}
    count = counts["count_above_1e37_erg"]
    assert count.span == pytest.approx((np.log(10),))
    assert count.quantiles()["q95"] == pytest.approx(stats.gamma(4).ppf(0.95))


def test_each_convention_is_its_formula():
    table = simulated(spectral(), 60)
    result = reconstruct(table, ARECIBO.for_simulated_data(), methods=["naive"])
    catalogue, source, telescope = result.usable, ARECIBO.source, ARECIBO.telescope
    area_cm2 = 4 * np.pi * (source.distance_mpc * 3.0857e24) ** 2
    per_hz, stretch = area_cm2 * 1e-26 * catalogue.extras["fluence_jy_ms"], 1 + source.redshift
    expected = {
        "band centre": per_hz * 1e6 * np.mean(telescope.band_mhz) / stretch,
        "band width": per_hz * 1e6 * np.ptp(telescope.band_mhz) / stretch,
        "burst bandwidth": per_hz * 1e6 * catalogue.bandwidth_mhz / stretch,
        "burst bandwidth, no 1+z": per_hz * 1e6 * catalogue.bandwidth_mhz,
        "spectral": per_hz / stretch**2,
    }
    found = conventions(catalogue, result.survey)
    assert list(found) == list(expected)
    for name, energies in expected.items():
        assert found[name].energies == pytest.approx(energies, rel=1e-4)
    rows = energy_recipes(result, None)["energy_recipes"].set_index(["convention", "recipe"])
    own = result.summary.set_index("quantity")["estimate"]
    assert rows["cumulative_slope"]["burst bandwidth", "least squares"] == pytest.approx(
        own["slope_least_squares"]
    )


@pytest.mark.parametrize(
    ("cut_erg", "bursts", "slope", "error"), [(1e38, 190, -1.27, 0.09), (3e38, 55, -2.10, 0.28)]
)
def test_the_fast_sample_of_20220912a(blinkverse, cut_erg, bursts, slope, error):
    reading = read_catalogue(blinkverse, load_survey("fast-2022"))
    # The published energies are 7.21e37 erg per Jy ms, so the cuts move with that small change.
    ratio = 500 * reading.survey.source.erg_per_jy_ms_mhz / 7.21e37
    assert ratio == pytest.approx(1, abs=0.01)
    catalogue = usable(classify(reading.table, reading.survey), reading.survey)
    rows = pd.DataFrame(recipe_rows(catalogue, reading.survey, cut_erg * ratio))
    rows = rows.set_index(["convention", "recipe"])
    row = rows.loc["band width", "maximum likelihood"]
    assert row["total_energy"] == pytest.approx(7.41e40 * ratio, rel=0.001)
    assert row["bursts"] == rows["bursts"]["spectral", "maximum likelihood"] == bursts
    assert (row["cumulative_slope"], row["standard_error"]) == pytest.approx(
        (slope, error), abs=0.01
    )
