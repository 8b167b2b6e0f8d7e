"""Named forms of the energy function. Above a lower limit, one replaces g and joins it there.

Each is ln dN/dlnE against u = ln(E / lower limit). Every index is differential: dN/dE ∝ E^−index.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr

from frbsim.populations.distributions import broken_power_law, power_law, schechter
from frbsim.support.arrays import Floats
from reconstruct.methods.flexible.model.frame import Frame
from reconstruct.methods.flexible.model.spline import Pullback, Spline

_BREAK_SOFTNESS = 0.1
_STEP = 1e-5


@dataclass(frozen=True)
class Form:
    """`values` turns the range of u that has data, and unit normals, into the `parameters`.

    Those named "…_energy" are values of u. `starts` are the scores from which to climb.
    """

    parameters: tuple[str, ...]
    values: Callable[..., tuple[Floats, ...]]
    curve: Callable[..., Floats]
    starts: tuple[tuple[float, ...], ...]


def _normal(u: Floats, peak: Floats, sd: Floats) -> Floats:
    return -(((u - peak) / sd) ** 2) / 2


def _normal_values(_: float, peak: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """The peak's prior scales with the sd, so that a broad tail can pass for a power law."""
    return (2 * peak - 0.3) * np.exp(0.7 * sd), np.exp(0.7 * sd)


def _two_normals(u: Floats, *values: Floats) -> Floats:
    """The last value is the second's peak over the first's height at the lower limit."""
    first = _normal(u, *values[:2]) - _normal(np.zeros(1), *values[:2])
    return np.logaddexp(first, _normal(u, *values[2:4]) + np.log(values[4]))


FORMS = {
    "power law": Form(("index",), lambda _, a: (2.2 + a,), power_law, ((0,),)),
    "broken power law": Form(
        ("lower_index", "upper_index", "break_energy"),
        lambda span, a, b, at: (1.8 + 1.5 * a, 2.5 + 1.5 * b, span * (0.05 + 0.9 * ndtr(at))),
        partial(broken_power_law, softness=_BREAK_SOFTNESS),
        ((0, 0, -0.7), (0, 0, 0.7)),
    ),
    "Schechter": Form(
        ("index", "cutoff_energy"),
        lambda span, a, at: (1.7 + 1.2 * a, span + 2 * at),
        lambda u, index, at: schechter(u, index, np.exp(np.minimum(u - at, 7))),
        ((0, 0),),
    ),
    "log-normal": Form(("peak_energy", "sd_ln"), _normal_values, _normal, ((0, 0.3),)),
    "two log-normals": Form(
        ("first_peak_energy", "first_sd_ln", "second_peak_energy", "second_sd_ln", "height_ratio"),
        lambda span, a, b, peak, sd, ratio: (
            *_normal_values(span, a, b - 0.5),
            span * ndtr(peak),
            0.6 * np.exp(0.5 * sd),
            np.exp(2.5 * ratio - 1.5),
        ),
        _two_normals,
        ((0.3, -0.5, 0, 0, 0.3), (0.1, 0.3, 0.8, 0, -0.5)),
    ),
}


class NamedShape:
    """The spline below `lower`, and the form above. `span` is the range of u that has data."""

    in_band = True

    def __init__(self, frame: Frame, form: Form, lower: float, span: float) -> None:
        self.form, self.lower, self.span = form, lower, span
        self.spline, self._u = Spline(frame, lower), np.maximum(frame.knots - lower, 0)
        self.heavy = np.append(self.spline.heavy, np.zeros(len(form.parameters), dtype=bool))
        self.size = len(self.heavy)

    def values(self, points: Floats) -> tuple[Floats, ...]:
        """The form's parameters, each of shape (..., 1)."""
        scores = points[..., self.spline.size : self.size, None]
        return self.form.values(self.span, *np.moveaxis(scores, -2, 0))

    def curve(self, points: Floats, u: Floats) -> Floats:
        values = self.values(points)
        return self.form.curve(u, *values) - self.form.curve(np.zeros(1), *values)

    def __call__(self, scores: Floats) -> tuple[Floats, Pullback]:
        below, by_spline = self.spline(scores[:, : self.spline.size])

        def pullback(by_g: Floats) -> Floats:
            steps = _STEP * np.eye(self.size)[self.spline.size :, None]
            up, down = self.curve(np.array([scores + steps, scores - steps]), self._u)
            return np.hstack([by_spline(by_g), ((up - down) * by_g).sum(axis=2).T / (2 * _STEP)])

        return below + self.curve(scores, self._u), pullback
