"""The total energy, and even the slope, can hang on whether brighter bursts peak elsewhere.

The data may allow both. So the model is also fitted with a peak that ignores the fluence, and the
answer says when their slopes disagree.
"""

import numpy as np
import pandas as pd

from frbsim.support.arrays import Floats
from frbsim.support.notices import (
    SLOPE_DEPENDS_ON_MODEL,
    collecting,
    concerning,
    warn,
)
from reconstruct.methods.flexible.derived.emitted import SLICE_NODES, Emission
from reconstruct.methods.flexible.derived.energy_function import SLOPE, cumulative_slope
from reconstruct.methods.flexible.fitting.checked_sampling import (
    FlexibleFit,
    Member,
    sample_checked,
    with_gradient,
)
from reconstruct.methods.interface import HEADLINES, FitOptions, Result, headline_row
from reconstruct.results import Estimate
from reconstruct.sampling.laplace import newton_climb

SLOPE_DISAGREEMENT = "The energy function depends on the model"
_MOST_EFFECTIVE_SAMPLES = 200
_NEGLIGIBLE_SLOPE = 0.1


def with_independent_peak(
    result: Result, fit: FlexibleFit, options: FitOptions, rng: np.random.Generator
) -> Result:
    model = fit.model.changed(peak_follows_fluence=False)
    start = model.carried_from(fit.model, fit.best)
    optimum = newton_climb(with_gradient(model, fit.quadrature), start)[0]
    wanted = FitOptions(effective_samples=min(options.effective_samples, _MOST_EFFECTIVE_SAMPLES))
    other = sample_checked(model, fit.quadrature, optimum, start, wanted, rng)
    points = other.sample.thinned(2 * wanted.effective_samples)
    rows = [
        {"peak": name, "ln_likelihood": fit.quadrature.ln_likelihood(x.model, x.best)}
        | vars(x.convergence)
        for name, x in (("follows the fluence", fit), ("independent", other))
    ]
    other.warn_of_doubts("The flexible fit with an independent peak")
    parts = result.parts or {"": result}
    for (name, part), member in zip(parts.items(), other.members, strict=True):
        with concerning(survey=name):
            _compare(part, member, points, rows, rng)
    return result


def _compare(
    result: Result, other: Member, points: Floats, rows: list[dict], rng: np.random.Generator
) -> None:
    """Adds the table. `other` is the same survey's share of the other fit."""
    with collecting():  # the first fit has said all this
        ours, theirs = result.quantities, other.bursts(points, rng, brief=True)[0]
    if (slope := ours.get(SLOPE)) and slope.span:
        function = Emission.of_member(other, points, rng).energy_function(SLICE_NODES[True])
        theirs[SLOPE] = cumulative_slope(function, slope.span)
    rows = [
        row | headline_row(found, (*HEADLINES, SLOPE))
        for row, found in zip(rows, (ours, theirs), strict=True)
    ]
    if SLOPE in theirs and disagree(ours[SLOPE], theirs[SLOPE]):
        both = _either(ours[SLOPE], theirs[SLOPE], ".2f")
        warn(
            SLOPE_DEPENDS_ON_MODEL, f"{SLOPE_DISAGREEMENT}. Its cumulative slope {both} Quote both."
        )
    result.tables["peak_models"] = pd.DataFrame(rows)


def disagree(first: Estimate, second: Estimate) -> bool:
    """Whether either slope is outside the other's 90% interval, by enough to matter."""
    return abs(first.value - second.value) > _NEGLIGIBLE_SLOPE and any(
        not a.quantiles()["q05"] <= b.value <= a.quantiles()["q95"]
        for a, b in ((first, second), (second, first))
    )


def _either(first: Estimate, second: Estimate, style: str) -> str:
    one, other = (
        f"{x.value:{style}} ({x.quantiles()['q05']:{style}} to {x.quantiles()['q95']:{style}})"
        for x in (first, second)
    )
    return f"is {one} if the peak frequency may depend on the fluence, and {other} if it may not."
