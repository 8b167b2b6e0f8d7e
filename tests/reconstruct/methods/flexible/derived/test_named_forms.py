"""The named forms find a feature that is there, and claim none that is not."""

import pytest
from populations import ARECIBO, component

from frbsim import simulate
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.methods.interface import FitOptions, only
from reconstruct.methods.registry import run_method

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
    assert any("No named form was fitted" in x and "holds from" in x for x in result.warnings)
