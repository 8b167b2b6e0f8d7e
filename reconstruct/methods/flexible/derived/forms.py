"""Named forms of the energy function, and their fit to the bursts of a flexible posterior.

A form f is ln dN/dlnE against u = ln(E / lower limit). One posterior draw gives the u of each burst
that peaks in band, and the completeness C. For the N of those bursts that have u > 0,

    ln L(φ) = Σ ln f(u_i | φ) − N ln ∫ f(u | φ) C(u) du.

The fits to several draws are pooled. C stays the spline's, so a wrong form cannot buy likelihood by
calling a complete sample incomplete. Every index is differential: dN/dE ∝ E^−index.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr, softmax

from frbsim.populations.distributions import broken_power_law, power_law, schechter
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError

_BREAK_SOFTNESS = 0.1
_CELLS = 120
_PARTICLES, _MOVES = 48, 3  # for each draw; and at each temperature
_COOLING = 1.3
_COLDEST = 20.0  # the power of the likelihood at which its maximum is read


@dataclass(frozen=True)
class Form:
    """`values` turns the range of u that has data, and unit normals, into the `parameters`.

    Those that are in `energies` are values of u.
    """

    parameters: tuple[str, ...]
    values: Callable[..., Sequence[Floats]]
    curve: Callable[..., Floats]
    energies: tuple[str, ...] = ()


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
    "power law": Form(("differential_index",), lambda _, a: (2.2 + a,), power_law),
    "broken power law": Form(
        ("lower_differential_index", "upper_differential_index", "break"),
        lambda span, a, b, at: (1.8 + 1.5 * a, 2.5 + 1.5 * b, span * (0.05 + 0.9 * ndtr(at))),
        partial(broken_power_law, softness=_BREAK_SOFTNESS),
        ("break",),
    ),
    "Schechter": Form(
        ("differential_index", "cutoff"),
        lambda span, a, at: (1.7 + 1.2 * a, span + 2 * at),
        lambda u, index, at: schechter(u, index, np.exp(np.minimum(u - at, 7))),
        ("cutoff",),
    ),
    "log-normal": Form(("peak", "sd_ln"), _normal_values, _normal, ("peak",)),
    "two log-normals": Form(
        ("first_peak", "first_sd_ln", "second_peak", "second_sd_ln", "height_ratio"),
        lambda span, a, b, peak, sd, ratio: (
            *_normal_values(span, a, b - 0.5),
            span * ndtr(peak),
            0.6 * np.exp(0.5 * sd),
            np.exp(2.5 * ratio - 1.5),
        ),
        _two_normals,
        ("first_peak", "second_peak"),
    ),
}


def own_form(name: str, function: Callable[..., Any], lower: float) -> Form:
    """From a user's dN/dE, whose parameters have ranges as their defaults. u is 0 at `lower`.

    A prior is flat in the log if its range is positive and spans a factor of ten, and else flat.
    """
    if name in FORMS:
        raise InputError(f"One of our forms is named {name} too. Rename your function.")
    defaults = {k: x.default for k, x in list(inspect.signature(function).parameters.items())[1:]}
    ranges = {k: x for k, x in defaults.items() if np.ndim(x)}
    if not ranges or any(x is inspect.Parameter.empty for x in defaults.values()):
        raise InputError(
            f"The form {name} must take the energy, and then parameters whose defaults are their "
            f"ranges, as in {name}(energy, index=(1, 4))."
        )
    for parameter, ends in ranges.items():
        numbers = np.shape(ends) == (2,) and np.asarray(ends).dtype.kind in "iuf"
        if not (numbers and np.isfinite(ends).all() and ends[0] < ends[1]):
            raise InputError(f"In the form {name}, {parameter} needs a range (lowest, highest).")

    def values(_: float, *scores: Floats) -> list[Floats]:
        return [
            low * (high / low) ** ndtr(x) if 0 < 10 * low <= high else low + (high - low) * ndtr(x)
            for (low, high), x in zip(ranges.values(), scores, strict=True)
        ]

    def curve(u: Floats, *values: Floats) -> Floats:
        try:
            density = function(lower * np.exp(u), **dict(zip(ranges, values, strict=True)))
            return np.log(density + np.zeros_like(values[0] * u)) + u
        except Exception as error:
            raise InputError(
                f"The form {name} raised {type(error).__name__}: {error}. Its energy and its "
                "parameters are NumPy arrays that broadcast together."
            ) from None

    return Form(tuple(ranges), values, curve)


@dataclass(frozen=True)
class Imputed:
    """k posterior draws of s surveys' bursts, on a grid of u from 0. Tables are (k, s, grid).

    `counts` has each burst shared between the two nearest points. `exposure` is C du.
    `span` is the range of u that has data.
    """

    u: Floats
    counts: Floats
    exposure: Floats
    span: float

    @classmethod
    def of(
        cls,
        bursts: Sequence[Floats],
        completeness: Callable[[Floats], Floats],
        span: float,
        end: float,
    ) -> "Imputed":
        """`bursts` has each survey's u (k, n), and NaN for those that peak out of band."""
        u = end * np.linspace(0, 1, _CELLS) ** 1.5  # the bursts, and the roll-off, crowd near 0
        counts = np.zeros((len(bursts[0]), len(bursts), _CELLS))
        for survey, own in enumerate(bursts):
            draw, place = np.nonzero(own > 0)[0], np.interp(own[own > 0], u, np.arange(_CELLS))
            cell = np.minimum(place.astype(int), _CELLS - 2)
            first = np.ravel_multi_index((draw, np.full_like(draw, survey), cell), counts.shape)
            np.add.at(counts.ravel(), first, cell + 1 - place)
            np.add.at(counts.ravel(), first + 1, place - cell)
        widths = np.convolve(np.diff(u), [0.5, 0.5])
        return cls(u, counts, completeness(u) * widths, span)

    def ln_likelihood(self, curves: Floats) -> Floats:
        """Of ln f (k, m, grid), up to a constant for each draw. Returns (k, m)."""
        curves = np.maximum(curves - curves.max(axis=-1, keepdims=True), -300)
        ln_found = np.log(np.exp(curves) @ self.exposure.mT + 1e-300)
        each = curves @ self.counts.mT - ln_found * self.counts.sum(axis=-1)[:, None]
        return np.nan_to_num(each.sum(axis=-1), nan=-1e300)


@dataclass(frozen=True)
class FormFit:
    """`values` (parameters, k, m) are posterior draws. `highest` (k,) is each draw's best ln L."""

    form: Form
    values: Floats
    highest: Floats
    best: Floats  # (parameters, k)

    @property
    def aic(self) -> Floats:
        return 2 * len(self.form.parameters) - 2 * self.highest

    def curves(self, u: Floats) -> Floats:
        """ln f (k, m, u) of the posterior draws."""
        return self.form.curve(u, *self.values[..., None])


def fit_form(form: Form, imputed: Imputed, rng: np.random.Generator) -> FormFit:
    """Sequential Monte Carlo for all the draws at once. It needs no gradient, and finds every mode.

    Particles start in the prior, and the likelihood is raised to ever higher powers. At 1 they are
    the posterior's, and beyond that they close on its maximum.
    """

    def ln_likelihood(scores: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values = form.values(imputed.span, *scores[..., None])
            return imputed.ln_likelihood(form.curve(imputed.u, *values))

    count, size = len(imputed.counts), len(form.parameters)
    draws, scores = np.arange(count)[:, None], rng.standard_normal((size, count, _PARTICLES))
    heights, power = ln_likelihood(scores), 0.0
    hottest = -int(np.log(10 * imputed.counts[0].sum() + 10) / np.log(_COOLING))
    for step in [*range(hottest, 0), *[0] * 5, *range(1, int(np.log(_COLDEST) / np.log(_COOLING)))]:
        power, last = _COOLING**step, power
        running = softmax((power - last) * heights, axis=1).cumsum(axis=1)
        levels = (np.arange(_PARTICLES) + rng.random((count, 1))) / _PARTICLES
        kept = (running[:, None, :-1] < levels[..., None]).sum(axis=-1)
        scores, heights = scores[:, draws, kept], heights[draws, kept]
        for _ in range(_MOVES):
            # A step is the difference of two other particles, so it follows the posterior's shape.
            first, second = (
                scores[:, draws, x] for x in rng.integers(_PARTICLES, size=(2, *heights.shape))
            )
            length = rng.choice([0.2, 1.7 / size**0.5], heights.shape, p=[0.3, 0.7])
            offers = scores + length * (first - second) + 1e-4 * rng.standard_normal(scores.shape)
            offered = ln_likelihood(offers)
            gain = power * (offered - heights) + ((scores**2 - offers**2) / 2).sum(axis=0)
            taken = gain > -rng.standard_exponential(heights.shape)
            scores, heights = np.where(taken, offers, scores), np.where(taken, offered, heights)
        if step == 0:
            posterior = np.array(form.values(imputed.span, *scores))
    best = scores[:, draws[:, 0], heights.argmax(axis=1)]
    return FormFit(form, posterior, heights.max(axis=1), np.array(form.values(imputed.span, *best)))
