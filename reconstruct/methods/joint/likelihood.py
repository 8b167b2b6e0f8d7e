"""The selection-corrected likelihood of a spectral population.

    L_i = ∫ p(z(ν_l, ν_h, S_i, W_i)) / (2 h d) over the hidden edges,
    ln L = Σ ln L_i − N ln P_det.

A Gaussian's log density is linear in the 15 quadratic features of a node, so all walkers at
once are one matrix product, an exp and a sum. The same weights give the gradient.
"""

from collections.abc import Callable, Iterable
from functools import cached_property, partial

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.survey import Survey
from frbsim.instrument.telescope import Telescope
from frbsim.spectrum import LN_SQRT_2PI
from frbsim.support.arrays import Floats
from reconstruct.likelihood.burst_nodes import BurstRule
from reconstruct.likelihood.kinds import measurement_of
from reconstruct.likelihood.nodes import Nodes
from reconstruct.methods.joint.detection import DETECTION_ORDERS, detection_probability
from reconstruct.methods.joint.parameters import (
    COMPONENT_SIZE,
    LOWER,
    Coordinates,
    Gaussians,
    component_count,
    ln_fading,
    ln_prior,
    unpack,
)

_UPPER = np.triu_indices(4)
_COMPONENTS_AT_ONCE = 64
_MOST_NODES_KEPT = 500_000
_LOWEST_EXPONENT = -70  # lower weights add nothing, and would make slow subnormal numbers
_SMALLEST_TOTAL = 1e-21
# No point this far out has any prior mass, and beyond it the arithmetic overflows.
_FARTHEST = 12
_WIDEST_LN_SCALE = 2.5
_LEAST_DETECTED = 1e-6


def threshold_rule(catalogue: Catalogue, telescope: Telescope) -> BurstRule:
    """The burst nodes of this method, which takes every measurement as exact, and no masks."""
    telescope = telescope.model_copy(update={"masked_mhz": None, "sensitivity": None})
    return BurstRule.start(catalogue, measurement_of(Survey(telescope=telescope)))


class JointLikelihood:
    """One catalogue's likelihood under one rule. Points have shape (m, 15 K − 1).

    The sums over nodes are in single precision, which is twice as fast and errs by about
    10⁻⁵ in each burst's ln L; `precision` can make them double.
    """

    def __init__(
        self,
        rule: BurstRule,
        telescope: Telescope,
        fineness: float,
        precision: type = np.float32,
        *,
        seed: int = 0,
    ) -> None:
        self.frame, self.size = Coordinates(telescope), len(rule.catalogue)
        self.detection_orders = DETECTION_ORDERS[0]
        self._nodes, self._precision = partial(rule.blocks, fineness, seed), precision
        self._kept = list(self._nodes()) if rule.size(fineness) <= _MOST_NODES_KEPT else None
        # Features about the data's centre lose fewer digits; the likelihood does not change.
        sample = self._kept or rule.blocks(0.3, seed)
        typical = [self._coordinates(x)[:, len(x.sigma_mhz) // 2] for x in sample]
        self.centre = np.median(np.hstack(typical), axis=1)

    @property
    def blocks(self) -> Iterable[Nodes]:
        """A large catalogue's nodes are made again when needed, which halves its memory."""
        return self._kept or self._nodes()

    @cached_property
    def _features(self) -> list[Floats]:
        return [self._features_of(nodes) for nodes in self.blocks]

    def ln_unselected(self, points: Floats) -> Floats:
        """Σ ln L_i: the likelihood without its correction for selection."""
        return self._sum_over_bursts(unpack(points), gradient=False)[0]

    def ln_likelihood(self, points: Floats) -> Floats:
        value, detected, _ = self._evaluate(points, gradient=False)
        return value - ln_fading(detected)[0]

    def ln_posterior(self, points: Floats) -> Floats:
        return self._evaluate(points, gradient=False)[0] + ln_prior(points)[0]

    def ln_posterior_with_gradient(self, points: Floats) -> tuple[Floats, Floats]:
        value, _, gradient = self._evaluate(points, gradient=True)
        prior, prior_gradient = ln_prior(points)
        return value + prior, gradient + prior_gradient

    def weigher(self, points: Floats) -> Callable[[Nodes], Callable[[slice], Floats]]:
        """Node weights under these populations, as `pool_over_draws` asks for them."""
        coefficients = self._coefficients(unpack(points))

        def for_nodes(nodes: Nodes) -> Callable[[slice], Floats]:
            features = self._features_of(nodes)

            def weights_of(chosen: slice) -> Floats:
                weights = _node_weights(coefficients[chosen], features)[0]
                return weights[:, 0] if weights.shape[1] == 1 else weights.sum(axis=1)

            return weights_of

        return for_nodes

    def _evaluate(self, points: Floats, *, gradient: bool) -> tuple[Floats, Floats, Floats]:
        """ln L with the prior's fading, P_det, and if asked the gradient of the first."""
        body = points[:, : component_count(points) * COMPONENT_SIZE]
        widest = body.reshape(len(points), -1, COMPONENT_SIZE)[..., 4:8].max(axis=(1, 2))
        sane = (np.abs(points).max(axis=1) < _FARTHEST) & (widest < _WIDEST_LN_SCALE)
        parts = unpack(np.where(sane[:, None], points, 0))
        value, sums = self._sum_over_bursts(parts, gradient=gradient)
        each, each_gradient = detection_probability(
            parts, self.frame, self.detection_orders, gradient=gradient
        )
        shares = np.exp(parts.ln_weights)
        detected = (shares * each).sum(axis=1)
        allowed = sane & (detected >= _LEAST_DETECTED)
        detected = np.where(allowed, detected, 1)
        fading, fading_slope = ln_fading(detected)
        value = np.where(allowed, value - self.size * np.log(detected) + fading, -np.inf)
        if not gradient:
            return value, detected, np.empty(0)
        pull = shares * ((self.size - fading_slope) / detected)[:, None]
        by_component = self._component_gradient(parts, sums) - pull[..., None] * each_gradient
        by_weight = sums[..., 0] - pull * each
        slopes = np.concatenate([by_component.reshape(len(points), -1), by_weight[:, 1:]], axis=1)
        return value, detected, np.where(allowed[:, None], slopes, 0)

    def _sum_over_bursts(self, parts: Gaussians, *, gradient: bool) -> tuple[Floats, Floats]:
        """Σ ln L_i and, if asked, the features summed with the nodes' weights (m, K, 16)."""
        coefficients = self._coefficients(parts)
        count, components, size = coefficients.shape
        value = np.full(count, -self.size * np.log(self.frame.unit_mhz))
        sums = np.zeros(coefficients.shape)
        batch = _COMPONENTS_AT_ONCE // components
        for features in self._features:
            for rows in (slice(first, first + batch) for first in range(0, count, batch)):
                weights, totals, ln_offset = _node_weights(coefficients[rows], features)
                value[rows] += np.log(totals).sum(axis=1, dtype=float) + ln_offset
                if gradient:
                    weights *= (1 / totals)[:, None, None]
                    flat = weights.reshape(-1, features[0].size) @ features.reshape(size, -1).T
                    sums[rows] += flat.reshape(-1, components, size)
        return value, sums

    def _coordinates(self, nodes: Nodes) -> Floats:
        s = nodes.bursts.ln_peak_over(self.frame.telescope.threshold_at(nodes.width_ms))
        return self.frame.coordinates(nodes.sigma_mhz, nodes.nu_peak_mhz, s, nodes.width_ms)

    def _features_of(self, nodes: Nodes) -> Floats:
        """Shape (16, n, b): 1, y, the products of y, and the node's own log weight."""
        y = self._coordinates(nodes) - self.centre[:, None, None]
        rows = [np.ones_like(y[:1]), y, y[_UPPER[0]] * y[_UPPER[1]], nodes.ln_weight[None]]
        return np.concatenate(rows, dtype=self._precision)

    def _coefficients(self, parts: Gaussians) -> Floats:
        """Shape (m, K, 16): each weighted component's log density in terms of the features."""
        precision = parts.whitening.mT @ parts.whitening
        mean = parts.means - self.centre
        linear = (precision @ mean[..., None])[..., 0]
        ln_norm = (parts.ln_scales + linear * mean / 2 + LN_SQRT_2PI).sum(axis=-1)
        constant = parts.ln_weights - ln_norm
        quadratic = -precision[..., _UPPER[0], _UPPER[1]] * np.where(np.equal(*_UPPER), 0.5, 1)
        rows = [constant[..., None], linear, quadratic, np.ones_like(constant)[..., None]]
        return np.concatenate(rows, axis=-1, dtype=self._precision)

    def _component_gradient(self, parts: Gaussians, sums: Floats) -> Floats:
        """∂ Σ ln L_i / ∂(μ, ln τ, β), from the features summed with the nodes' weights."""
        count, mean = sums[..., :1], parts.means - self.centre
        second = np.empty((*sums.shape[:2], 4, 4))
        second[..., _UPPER[0], _UPPER[1]] = second[..., _UPPER[1], _UPPER[0]] = sums[..., 5:15]
        offset = sums[..., 1:5] - count * mean
        scatter = second - mean[..., None] * offset[..., None, :]
        scatter -= sums[..., 1:5, None] * mean[..., None, :]
        whitened = parts.whitening @ scatter
        by_mean = (parts.whitening.mT @ (parts.whitening @ offset[..., None]))[..., 0]
        by_scale = (whitened * parts.whitening).sum(axis=-1) - count
        by_slope = (whitened * np.exp(-parts.ln_scales)[..., None])[..., LOWER[0], LOWER[1]]
        return np.concatenate([by_mean, by_scale, by_slope], axis=-1)


def _node_weights(coefficients: Floats, features: Floats) -> tuple[Floats, Floats, Floats | float]:
    """Weights (m, K, n, b), each burst's total (m, b), and the log of any factor taken out (m,)."""
    count, components, size = coefficients.shape
    ones = np.ones(components * features.shape[1], dtype=features.dtype)
    ln_offset: Floats | float = 0.0
    # Shifting by each burst's largest exponent doubles the cost, so it waits for an outlier.
    for shifted in (False, True):
        exponent = coefficients.reshape(-1, size) @ features.reshape(size, -1)
        exponent = exponent.reshape(count, -1, features.shape[-1])
        if shifted:
            largest = exponent.max(axis=1)
            exponent -= largest[:, None]
            ln_offset = largest.sum(axis=1, dtype=float)
        weights = np.exp(
            exponent.clip(_LOWEST_EXPONENT, -_LOWEST_EXPONENT, out=exponent), out=exponent
        )
        totals = ones @ weights
        if totals.min() > _SMALLEST_TOTAL and totals.max() < 1 / _SMALLEST_TOTAL:
            break
    return weights.reshape(count, components, *features.shape[1:]), totals, ln_offset
