"""Score a forecast: let the other telescope watch the true source for as long, and compare."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from frbsim.instrument.catalogue import TYPES
from frbsim.instrument.survey import Survey
from frbsim.observing.observation import is_detected
from frbsim.observing.observers import ModelObserver
from frbsim.observing.watching import draw_bursts
from reconstruct.forecasts.yields import TYPE_COUNTS, Source, is_same_telescope
from reconstruct.methods.flexible.method import flux_scale_error
from reconstruct.methods.interface import Posterior
from reconstruct.results import labelled
from validation.campaigns.trials.injection import Injection
from validation.campaigns.trials.rows import score_estimate


def forecast_rows(
    posterior: Posterior, injections: Sequence[Injection], survey: Survey, rng: np.random.Generator
) -> list[dict[str, Any]]:
    fitted = [(x.simulation.survey, x.catalogue) for x in injections]
    found = Source.of(posterior, fitted, (-np.inf, np.inf), rng).yields(survey, 1, rng)
    truths = _watched(injections, survey, rng)
    return [
        score_estimate(name, found[name], truth, rng) | {"quantity": labelled("forecast", name)}
        for name, truth in truths.items()
        if name in found and np.isfinite(truth)
    ]


def _watched(
    injections: Sequence[Injection], survey: Survey, rng: np.random.Generator
) -> dict[str, float]:
    same = [x for x in injections if is_same_telescope(survey, x.simulation.survey)]
    watcher = (same or injections)[0]
    population, flaws = watcher.population, watcher.scenario.imperfections
    if not same:
        scale = flaws.flux_scale * rng.lognormal(0, flux_scale_error(survey))
        flaws = flaws.model_copy(update={"flux_scale": scale})
    expected = sum(x.simulation.emitted or rng.gamma(len(x.simulation.truth)) for x in injections)
    bursts = draw_bursts(population, max(rng.poisson(expected), 1), survey, flaws, rng)
    truth = ModelObserver.of(survey, flaws, population).observe(bursts, population, 1, rng)
    detected = is_detected(truth["fate"])
    seen, whole = (truth[f"{x}_fluence_jy_ms_mhz"][detected].sum() for x in ("window", "total"))
    counts = np.bincount(truth["fate"][detected], minlength=len(TYPES))
    return {
        "bursts_count": float(detected.sum()),
        **dict(zip(TYPE_COUNTS, map(float, counts), strict=True)),
        "seen_fluence_jy_ms_mhz": seen,
        "seen_energy_fraction": seen / whole if whole else np.nan,
    }
