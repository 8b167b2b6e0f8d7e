"""How much better the shared fit becomes if one survey may differ in one respect.

The offset has the same prior as the parameter that it is added to. The significance is the signed
root of twice the gain in the log posterior's optimum, which is about a unit normal if the surveys
share one population. The gradient at the shared optimum would be cheaper, but the curvature that
scales it turns negative when the difference is large.
"""

import math
from functools import partial

import numpy as np

from frbsim.support.arrays import Floats
from reconstruct.methods.flexible.fitting.checked_sampling import with_gradient
from reconstruct.methods.flexible.fitting.shared_quadrature import SharedQuadrature
from reconstruct.methods.flexible.model.shared_model import SharedModel
from reconstruct.methods.interface import Offset
from reconstruct.sampling.laplace import newton_climb

# Gains in the log posterior: one that ends a climb, 2σ, and 5σ.
_ENOUGH, _UNREMARKABLE, _DECISIVE = 0.01, 2.0, 12.5


def survey_offsets(model: SharedModel, nodes: SharedQuadrature, best: Floats) -> list[Offset]:
    offsets, count = [], len(model.members)
    optimum = _shared_optimum(model, nodes, best)
    # Of two surveys, the first one's offsets are the second's reversed.
    for member in range(1 if count == 2 else 0, count):
        has_spectra = nodes.members[member].survey.catalogue.kind.columns
        for respect, score in model.members[member].level_scores().items():
            if respect in ("peak", "sigma") and not has_spectra:
                continue
            sigmas = _sigmas(model, nodes, member, score, best, optimum)
            offsets.append(Offset(member, respect, sigmas))
    return offsets


def _shared_optimum(
    model: SharedModel, nodes: SharedQuadrature, best: Floats
) -> tuple[Floats, float]:
    """With an offset of 0 as its last score; and its height."""
    found, height = newton_climb(with_gradient(model, nodes), best, enough=_ENOUGH)
    return np.append(found.centre, 0), height


def _sigmas(
    model: SharedModel,
    nodes: SharedQuadrature,
    member: int,
    score: int,
    best: Floats,
    optimum: tuple[Floats, float],
) -> float:
    """A climb can exploit the nodes, so a gain that matters is measured on independent ones."""
    start, height = optimum
    while True:
        slope = partial(ln_offset_posterior, model, nodes, member, score)
        freed, higher = newton_climb(slope, start, enough=_ENOUGH)
        gain = higher - height
        if gain < _UNREMARKABLE:
            break
        points = _members_points(model, member, score, np.array([start, freed.centre]))
        for own, quadrature, at in zip(model.members, nodes.members, points, strict=True):
            excess = quadrature.working.at(own, at)[0] - quadrature.fine.at(own, at)[0]
            gain -= excess[1] - excess[0]
        if gain > _DECISIVE:
            break
        linears = [own.linear(at) for own, at in zip(model.members, points, strict=True)]
        errors = nodes.errors(linears)
        if errors.passes or (finer := nodes.refined(errors)) is None:
            break
        nodes = finer.following(linears)
        start, height = _shared_optimum(model, nodes, best)
    return math.copysign(math.sqrt(2 * max(gain, 0)), freed.centre[-1])


def ln_offset_posterior(
    model: SharedModel, nodes: SharedQuadrature, member: int, score: int, points: Floats
) -> tuple[Floats, Floats]:
    """And its gradient. The last column of `points` is added to that score of that member."""
    heights, slopes = model.ln_prior(points[:, :-1])
    heights, by_offset = heights - points[:, -1] ** 2 / 2, -points[:, -1]
    for k, own in enumerate(_members_points(model, member, score, points)):
        height, slope = nodes.members[k].working.at(model.members[k], own, gradient=True)
        heights += height
        slopes[:, model.places[k]] += slope
        by_offset += slope[:, score] * (k == member)
    return heights, np.column_stack([slopes, by_offset])


def _members_points(model: SharedModel, member: int, score: int, points: Floats) -> list[Floats]:
    each = [points[:, at] for at in model.places]
    each[member][:, score] += points[:, -1]
    return each
