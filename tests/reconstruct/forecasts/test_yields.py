"""Forecasts from a population that is known exactly."""

import numpy as np
import pytest
from programs import ROOT

from frbsim import load_survey
from frbsim.populations import load_population
from frbsim.populations.flexible import View
from reconstruct.forecasts.tables import _completed
from reconstruct.forecasts.yields import FittedSource
from reconstruct.methods.interface import Posterior

POPULATION = load_population(ROOT / "tests/stored/format-2/result/population-flexible.toml")
LOWER, FLUENCES = (load_survey(ROOT / f"configs/surveys/{x}.toml") for x in ("lower", "fluences"))
BURSTS = 10_000


def source_of(population, *surveys, draws=40):
    posterior = Posterior(population, draws, lambda _: population)
    fitted = [(x, BURSTS) for x in surveys]
    return FittedSource.of(posterior, fitted, (-np.inf, np.inf), np.random.default_rng(1))


def counts(source, survey):
    return source.yields(survey, 1, np.random.default_rng(2))["bursts_count"]


@pytest.mark.parametrize("width_ms", [None, 4.0])
def test_a_fitted_survey_gets_its_count_back_with_or_without_widths(width_ms):
    views = {"fluences": View(detection=POPULATION.detection, width_ms=width_ms)}
    source = source_of(POPULATION.model_copy(update={"surveys": views}), FLUENCES)
    # Six times the error of two sets of selection nodes and a median of 40 counts, together 0.5%.
    assert counts(source, FLUENCES).value == pytest.approx(BURSTS, rel=0.03)


@pytest.mark.slow
def test_only_a_new_telescope_has_an_unknown_flux_scale():
    source = source_of(POPULATION, LOWER, draws=200)

    def spread(**changes):
        return np.log(counts(source, LOWER.changed(changes)).draws).std()

    poisson = np.sqrt(2 / BURSTS)
    exact = {"name": "new", "telescope.flux_scale_error": 0}
    # The sd of 200 draws errs by 5%. Without one of the two Poisson terms it is 29% lower.
    assert spread() == pytest.approx(poisson, rel=0.23)
    assert spread(**exact) == pytest.approx(poisson, rel=0.23)
    # A flux scale does what a threshold does.
    threshold = LOWER.telescope.threshold_jy_ms
    deeper, shallower = (
        counts(source, LOWER.changed(exact | {"telescope.threshold_jy_ms": x})).value
        for x in threshold * np.exp([-0.2, 0.2])
    )
    assert spread(name="new") == pytest.approx(np.log(deeper / shallower) / 2, rel=0.25)


def test_a_survey_is_known_by_its_name_and_band_though_the_fit_numbered_it():
    other_band = LOWER.changed({"telescope.band_mhz": (1200, 1500)})
    numbered = [LOWER.changed({"name": "lower 1"}), other_band.changed({"name": "lower 2"})]
    source = source_of(POPULATION, *numbered, draws=2)
    assert [_completed(x, source).name for x in (LOWER, other_band)] == ["lower 1", "lower 2"]
    elsewhere = numbered[0].changed({"telescope.band_mhz": (1300, 1600)})
    assert not source.was_fitted_to(_completed(elsewhere, source))


def test_another_telescope_in_the_same_band_is_not_taken_for_a_nameless_one():
    source = source_of(POPULATION, LOWER.changed({"name": None}), draws=2)
    assert not source.was_fitted_to(_completed(LOWER, source))


def test_a_new_search_has_its_own_ceiling_or_none():
    lossy = POPULATION.detection.model_copy(update={"ceiling": 0.5})
    source = source_of(POPULATION.model_copy(update={"detection": lossy}), LOWER)
    new = LOWER.changed({"name": "new", "telescope.flux_scale_error": 0})
    cells = {"fluence_jy_ms_mhz": [1e4], "bandwidth_mhz": [580], "tried": [1e4], "found": [2500]}
    stated = {f"telescope.detection_{k}": x for k, x in POPULATION.detection.to_dict().items()}
    whole = counts(source, new.changed(stated)).value
    assert counts(source, new).value == pytest.approx(2 * BURSTS, rel=0.03)
    injected = counts(source, new.changed(stated | {"telescope.injected": cells}))
    assert injected.value == pytest.approx(whole / 4, rel=0.04)
