"""Do the surveys see one population?

Each is fitted alone, and must predict the others. The prediction takes the other survey's roll-off
from the shared fit, and its flux scale from the prior. One test covers all of its distributions,
so that false alarms do not add up.

A band predicts its neighbour only loosely, so that test misses a plain shift in the bursts'
properties. The shared fit is therefore also tried with an offset for each survey.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np
from scipy.special import ndtr

from frbsim.populations.flexible import FlexiblePopulation
from frbsim.support.arrays import Floats
from reconstruct.checks.predictive import WIDTHS, summarise_replicates, worst_misfit
from reconstruct.checks.replicates import REPLICATES, UnseenModelError, matched_observer, replicate
from reconstruct.checks.verdict import FALSE_ALARM, Verdict, tail_probability
from reconstruct.methods.flexible.method import flux_scale_errors
from reconstruct.methods.interface import Observations, Offset, Posterior, Result
from reconstruct.methods.registry import FLEXIBLE

_PREDICTED, _OFFSETS = "predicted by", "offset from the rest"
_DIFFERENCES = {
    "slope": ("a steeper energy function", "a flatter energy function"),
    "peak": ("lower peak frequencies", "higher peak frequencies"),
    "sigma": ("narrower spectra", "wider spectra"),
    "width": ("shorter bursts", "longer bursts"),
}
_RIDGE = 0.02  # on the correlations, many of which are nearly 1


def sharing_checks(
    catalogues: Observations, fit: Result, rng: np.random.Generator, count: int = REPLICATES
) -> Iterator[tuple[str, Verdict]]:
    """Each verdict, after the survey that it is about."""
    for name, verdict in _verdicts(catalogues, fit, rng, count):
        yield name, replace(verdict, of_sharing=True)


def _verdicts(
    catalogues: Observations, fit: Result, rng: np.random.Generator, count: int
) -> Iterator[tuple[str, Verdict]]:
    yield from _offset_checks(list(catalogues), fit.offsets)
    errors = dict(
        zip(catalogues, flux_scale_errors([x for _, x in catalogues.values()]), strict=True)
    )
    for source, alone in fit.alone.items():
        for name, (catalogue, survey) in catalogues.items():
            if name == source:
                continue
            assert alone.posterior and fit.posterior
            error = float(np.hypot(errors[source], errors[name]))
            predicting = _carried(alone.posterior, fit.posterior, name, error, rng)
            observer = matched_observer(catalogue, survey)
            try:
                summaries = summarise_replicates(
                    catalogue,
                    replicate(catalogue, predicting, *observer, rng, count),
                    survey=survey,
                    with_fluence=True,
                    grid_mhz=observer[1].edge_grid_mhz,
                    also=WIDTHS,
                    out_of_sample=True,
                )
            except UnseenModelError:
                text = f"Fitted alone, {source} allows populations that {name} would hardly see."
                yield name, Verdict(FLEXIBLE.name, f"{_PREDICTED} {source}", False, text)
                continue
            p_value = _chance(np.hstack([x.steadied for x in summaries]))
            passed = p_value > FALSE_ALARM
            text = f"Fitted alone, {source} {'predicts' if passed else 'does not predict'} {name}."
            text += "" if passed else f" {worst_misfit(summaries)}"
            if not (alone.convergence and alone.convergence.converged):
                text += " That fit did not converge."
            yield name, Verdict(FLEXIBLE.name, f"{_PREDICTED} {source}", passed, text, p_value)


def _offset_checks(names: list[str], offsets: list[Offset]) -> Iterator[tuple[str, Verdict]]:
    """The false-alarm rate is divided among all the offsets."""
    for member, name in enumerate(names):
        own = sorted((x for x in offsets if x.member == member), key=lambda x: -abs(x.sigmas))
        if not own:
            continue
        p_values = [min(2 * len(offsets) * float(ndtr(-abs(x.sigmas))), 1) for x in own]
        found = [
            f"{_DIFFERENCES[x.respect][x.sigmas > 0]} ({abs(x.sigmas):.1f}σ)"
            for x, p_value in zip(own, p_values, strict=True)
            if p_value <= FALSE_ALARM
        ]
        text = (
            f"Beside the rest, {name} has {', or '.join(found)}."
            if found
            else f"No offset of {name} from the rest exceeds {abs(own[0].sigmas):.1f}σ."
        )
        yield name, Verdict(FLEXIBLE.name, _OFFSETS, not found, text, p_values[0])


def _carried(
    alone: Posterior, shared: Posterior, name: str, error: float, rng: np.random.Generator
) -> Posterior:
    scales = rng.lognormal(0, error, alone.size)
    partners = rng.integers(shared.size, size=alone.size)

    def draw(index: int) -> FlexiblePopulation:
        own, other = cast(
            list[FlexiblePopulation], [alone.draw(index), shared.draw(partners[index])]
        )
        if not own.varies[2]:  # it listed no widths, so those go untested
            own = own.model_copy(update={"ln_width": other.ln_width})
        view = (other.surveys or {})[name]
        return own.through(view.model_copy(update={"flux_scale": scales[index]}))

    return Posterior(draw(0), alone.size, draw)


def _chance(table: Floats) -> float:
    """Of a Mahalanobis distance as large as row 0's. Under the model, rows are exchangeable."""
    table = table[:, table.std(axis=0) > 1e-9]
    scores = (table - table.mean(axis=0)) / table.std(axis=0)
    correlations = scores.T @ scores / len(scores) + _RIDGE * np.eye(scores.shape[1])
    distances = (scores * np.linalg.solve(correlations, scores.T).T).sum(axis=1)
    return tail_probability(distances[0], distances[1:])
