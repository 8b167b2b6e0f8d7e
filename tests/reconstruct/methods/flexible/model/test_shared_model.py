"""The likelihood of several surveys, against differences and against its members'."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from populations import SPECTRAL
from programs import ROOT

from frbsim import simulate
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.methods.flexible.fitting.offsets import ln_offset_posterior
from reconstruct.methods.flexible.fitting.shared_quadrature import SharedQuadrature
from reconstruct.methods.flexible.model.density import Model
from reconstruct.methods.flexible.model.shared_model import RescaledModel, SharedModel
from reconstruct.methods.flexible.model.spline import Spline


@cache
def shared(other):
    runs = [
        simulate(SPECTRAL, ROOT / f"configs/surveys/{name}.toml", 40, seed=seed)
        for seed, name in enumerate(("lower", other))
    ]
    catalogues = [usable(classify(x.catalogue, x.survey), x.survey) for x in runs]
    rng = np.random.default_rng(1)
    nodes = SharedQuadrature.start(catalogues, [x.survey for x in runs], rng)
    first, second = (Model(x.frame, Spline(x.frame), x.varies, {}) for x in nodes.members)
    model = SharedModel.of([first, RescaledModel(**vars(second), ln_scale_sd=0.2)])
    point = model.start(nodes.coordinates, nodes.weights) + 0.3 * rng.standard_normal(model.size)
    return model, nodes, point


@pytest.mark.parametrize("other", ["upper", "fluences"])
def test_the_gradient_is_that_of_differences(other):
    model, nodes, point = shared(other)
    steps = 0.01 * np.eye(model.size)
    above, below = (nodes.ln_posterior(model, point + x)[0] for x in (steps, -steps))
    gradient = nodes.ln_posterior(model, point[None], gradient=True)[1][0]
    # The nodes are in single precision.
    assert gradient == pytest.approx((above - below) / 0.02, rel=0.01, abs=0.03)


@pytest.mark.parametrize("respect", ["slope", "peak", "sigma", "width"])
def test_an_offset_of_every_member_is_a_move_of_the_shared_parameter(respect):
    model, nodes, point = shared("upper")
    score = model.common.level_scores()[respect]
    at_zero, moved = np.append(point, 0), np.append(point, 0.3)
    gains = [
        np.diff(ln_offset_posterior(model, nodes, k, score, np.array([at_zero, moved]))[0])
        for k in (0, 1)
    ]
    both = np.array([point, point + 0.3 * np.eye(model.size)[score]])
    whole = np.diff(nodes.ln_posterior(model, both)[0] - model.ln_prior(both)[0])
    assert sum(gains) + 0.3**2 == pytest.approx(whole, abs=1e-3)
    steps = moved + np.outer([0, 0.01, -0.01], np.eye(model.size + 1)[-1])
    heights, slopes = ln_offset_posterior(model, nodes, 1, score, steps)
    assert slopes[0, -1] == pytest.approx((heights[1] - heights[2]) / 0.02, rel=0.01, abs=0.03)


def test_nodes_far_outside_the_domain_do_not_guide_the_selection_nodes():
    model, nodes, point = shared("fluences")
    own, linear = nodes.members[1], model.linear(point[None])[1]
    spread = tuple(replace(x, factor=30 * x.factor) for x in own.rule.groups)
    moved = replace(own, rule=replace(own.rule, groups=spread)).following(linear)
    knots = own.frame.knots
    assert knots[0] < np.average(moved.sample.ln_fluence, weights=moved.weights) < knots[-1]
    assert np.isfinite(moved.working.over_selection(linear)).all()


def test_the_likelihoods_add_and_the_prior_counts_once():
    model, nodes, point = shared("upper")
    own = [
        x.working.at(member, point[None, at])[0]
        for x, member, at in zip(nodes.members, model.members, model.places, strict=True)
    ]
    whole = nodes.ln_posterior(model, point[None])[0]
    assert whole == pytest.approx(sum(own) + model.ln_prior(point[None])[0])


def test_only_the_roll_offs_and_the_flux_scale_are_not_shared():
    model = shared("upper")[0]
    assert len(np.intersect1d(*model.places)) == model.common.size == model.size - 7


def test_a_flux_scale_moves_the_energy_function():
    model, _, point = shared("upper")
    point = np.array([-1, *point[1:-1], 1.5])  # a slope of −1.9, so that the move shows
    first, second = (
        x.parts(point[None, at]) for x, at in zip(model.members, model.places, strict=True)
    )
    knots = model.common.frame.knots
    inside = knots - 0.3 > knots[0]
    moved = np.interp(knots - 0.3, knots, first.g[0])
    assert np.abs(second.g[0] - first.g[0]).max() > 0.2
    assert second.g[0][inside] == pytest.approx(moved[inside], abs=0.03)  # lines against a cubic


def test_an_energy_function_may_begin_abruptly():
    # A power law with a least energy takes a bend of this score. A wall there made chains diverge.
    model, nodes, point = shared("upper")
    abrupt = np.array([point[0], -300, *point[2:]])
    assert np.isfinite(nodes.ln_posterior(model, abrupt[None], gradient=True)[0]).all()
