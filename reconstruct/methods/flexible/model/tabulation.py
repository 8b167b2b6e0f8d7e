"""A point of the model as a population that can be stored and simulated from."""

import numpy as np

from frbsim.populations.flexible import NO_SPREAD, Conditional, FlexiblePopulation
from frbsim.support.arrays import Floats
from reconstruct.methods.flexible.model.density import Model, ln_share_in_band
from reconstruct.methods.flexible.model.frame import halved
from reconstruct.methods.flexible.model.given import GivenSpectra


def tabulated(
    model: Model, point: Floats, typical: Floats, given: GivenSpectra | None
) -> FlexiblePopulation:
    """`typical` is the y of what is neither fitted nor given."""
    frame, parts = model.frame, model.parts(point[None])
    means, scales, fitted = parts.means[0] @ frame.trends, parts.scales[0], np.array(model.fitted)
    shifts = means * (fitted / scales)[:, None]
    ln_density = halved(parts.g[0] - model.shape.in_band * ln_share_in_band(shifts[0], scales[:1]))
    # The model's terms in x alone are straight between knots, and the square of a mean is not.
    ln_density[1::2] -= (np.diff(shifts) ** 2).sum(axis=0) / 8
    tilts, conditionals = (parts.tilts[0] @ frame.tilt_tables).reshape(3, -1), []
    for j, (origin, unit) in enumerate(zip(frame.origin, frame.units, strict=True)):
        slopes = parts.slopes[0, j, :j] * unit / frame.units[:j]
        mean = halved(means[j]) if fitted[j] else np.full_like(frame.grid, typical[j])
        y = frame.tilt_points[j]
        conditionals.append(
            Conditional(
                mean=_listed(origin + unit * mean - slopes @ frame.origin[:j]),
                slopes=tuple(slopes.tolist()),
                sd=unit * (scales[j] if fitted[j] else NO_SPREAD),
                tilt_range=(origin + unit * y[0], origin + unit * y[-1]),
                tilt=_listed(tilts[j]),
            )
        )
    if given:
        conditionals[:2] = given.conditionals_at(frame.grid)
        ln_density -= given.ln_share_in_band(frame.grid)
    return FlexiblePopulation(
        ln_fluence=tuple(frame.grid.tolist()),
        ln_density=_listed(ln_density),
        peak_range_mhz=frame.peak_range_mhz,
        nu_peak_mhz=conditionals[0],
        ln_sigma=conditionals[1],
        ln_width=conditionals[2],
        **model.search_at(point),
    )


def _listed(table: Floats) -> tuple[float, ...]:
    return tuple(table.round(4).tolist())
