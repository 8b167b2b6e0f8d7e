"""The named forms find a feature that is there, and claim none that is not."""

import numpy as np
import pytest
from populations import ARECIBO, component

from frbsim import InputError, simulate
from reconstruct import reconstruct
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.methods.flexible.derived.forms import FORMS, Imputed, fit_form
from reconstruct.methods.interface import FitOptions, only
from reconstruct.methods.registry import run_method
from validation import report

# Bursts that the band holds whole, in a table of fluences alone, are the quickest to fit.
SURVEY = ARECIBO.changed(
    {
        "catalogue.edges": "none",
        "catalogue.fluence_over": "band",
        "telescope.detection_snr": 7,
        "telescope.detection_bandwidth_index": 0,
    }
)
WHOLE = {"kind": "spectral", **component((6, 1), (1440, 10), (3.5, 0.1))}
POWER_LAW = {"form": "power-law", "min_fluence": 10, "index": 2.2}
BROKEN = POWER_LAW | {
    "form": "broken-power-law",
    "index": 1.2,
    "break_fluence": 800,
    "upper_index": 3,
}


def fitted(size, energies=None, flaws=None, seed=1, **options):
    population = WHOLE | {"energies": energies}
    table = simulate(population, SURVEY, size, seed=seed, imperfections=flaws).catalogue
    options = FitOptions(effective_samples=50, energy_forms=True, **options)
    return run_method("flexible", only(usable(classify(table, SURVEY), SURVEY), SURVEY), options, 1)


def claimed(result):
    return {k for k in ("has_break", "has_cutoff", "is_bimodal") if result.quantities[k].value}


def test_a_power_law_has_its_index_and_no_feature():
    # About 2% of power laws seem to have a feature, so three running do once in 100,000.
    for seed in (1, 2, 3):
        tables = fitted(400, POWER_LAW, seed=seed).tables
        rankings = tables["energy_forms"].query("form == 'power law'")["ranking"]
        if (rankings != "ruled out").all():
            break
    assert set(tables["energy_questions"]["answer"]) == {"no evidence"}
    (row,) = tables["energy_forms"].query("form == 'power law'").itertuples()
    sd = (row.q95 - row.q05) / 3.29
    assert row.parameter == "differential_index"
    assert abs(row.estimate - 2.2) < 5 * sd  # 5, since the sd of 100 effective samples errs too
    # Maximum likelihood on n complete bursts errs by (index − 1) / √n, and here n is 100 to 400.
    # The estimate of that errs by 13%, with the index and the draws, and 4.5 times that is 1.8.
    assert 1.2 / 400**0.5 / 1.8 < sd < 1.8 * 1.2 / 100**0.5
    assert row.ranking == "cannot tell"
    scan = tables["index_against_lower_energy"]
    assert (abs(scan["differential_index"] - 2.2) < 5 * (scan["q95"] - scan["q05"]) / 3.29).all()


def test_a_sharp_break_is_found():
    # Two log-normals can mimic a break however sharp, and by chance tie with it in a few percent
    # of catalogues. So one of three must show it, and none may show anything else.
    for seed in (1, 2, 3):
        if claims := claimed(fitted(1500, BROKEN, seed=seed, brief=True)):
            break
    assert claims == {"has_break"}


def test_two_peaks_are_found():
    # The lead is about 150 in AIC, give or take 2 √150, and 6 is decisive.
    flaws = {"energy_distribution": "two-peaked"}
    assert claimed(fitted(400, flaws=flaws, brief=True)) == {"is_bimodal"}


@pytest.mark.parametrize("min_energy_erg", [1e30, 1e45])
def test_a_lower_energy_outside_the_data_is_refused_with_the_range(min_energy_erg):
    result = fitted(100, POWER_LAW, brief=True, min_energy_erg=min_energy_erg)
    assert "has_break" not in result.quantities
    assert "no-named-forms" in [x.code for x in result.warnings]


def test_a_power_laws_fit_is_its_closed_form_through_any_completeness():
    rng = np.random.default_rng(1)
    u = rng.exponential(1 / 1.2, 6000)
    found = u[rng.random(6000) < np.exp(-0.3 * u)]  # which are exponential too, at the rate 1.5
    imputed = Imputed.of(
        [np.tile(found, (16, 1))], lambda x: np.exp(-0.3 * x) * np.ones((16, 1, 1)), 5, 12
    )
    fit = fit_form(FORMS["power law"], imputed, rng)
    rate, sd = 1 / found.mean(), 1 / found.mean() / np.sqrt(len(found))
    # 768 particles are worth over 200 draws, so the mean errs by 0.07 sd, and the sd by 5%.
    assert fit.values.mean() == pytest.approx(1 + rate - 0.3, abs=0.35 * sd)
    assert fit.values.std() == pytest.approx(sd, rel=0.25)
    assert np.ptp(fit.highest) < 0.05


def two_slopes(energy, lower=(0, 4), upper=(0, 6), knee=(1e37, 1e40), sharpness=10):
    return energy**-lower * (1 + (energy / knee) ** sharpness) ** ((lower - upper) / sharpness)


def test_a_users_form_is_fitted_and_quoted_and_the_headline_has_the_bend():
    table = simulate(WHOLE | {"energies": BROKEN}, SURVEY, 1000).catalogue
    result = reconstruct(table, SURVEY, forms=[two_slopes], effective_samples=50, checks=False)
    rows = result.tables["energy_forms"].set_index("parameter").iloc[:3]
    assert set(rows["form"]) == {"two_slopes"}
    knee_erg = 800 * SURVEY.source.erg_per_jy_ms_mhz
    errors = (rows["estimate"] - [1.2, 3, knee_erg]) / ((rows["q95"] - rows["q05"]) / 3.29)
    assert (errors.abs() < 5).all()
    found = result.summary.query("method == 'flexible'").set_index("quantity")["estimate"]
    assert found["slope_above_bend"] == pytest.approx(-2, abs=0.6)  # 250 bursts give 0.13
    assert found["slope_below_bend"] > -1
    page = report(result)
    assert all("bend" in text for text in (str(page), page.latex, page.methods))
    assert "two_slopes" in str(page)


@pytest.mark.parametrize(
    "form", ["cauchy", lambda energy, index: energy**-index, lambda energy, index=(3, 1): energy]
)
def test_a_form_that_cannot_be_fitted_is_refused_before_the_fit(form):
    table = simulate(WHOLE, SURVEY, 30).catalogue
    with pytest.raises(InputError):
        reconstruct(table, SURVEY, forms=[form])
