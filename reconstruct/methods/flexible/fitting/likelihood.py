"""One likelihood over burst nodes and selection nodes:

    ln L = Σ_i ln Σ_k w_ik λ(z_ik) P(q_ik)  −  N ln Σ_j v_j λ(z_j) P(q_j).

ln λ and logit P are linear in fixed features of a node, so all chains at once are two matrix
products, and the same weights give the gradient. The sums are in single precision.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logsumexp

from frbsim.support.arrays import Floats
from reconstruct.methods.flexible.model.density import Linear, Model

_CHAINS_AT_ONCE = 24
# Lower weights add nothing, and would make slow subnormal numbers.
_LOWEST_EXPONENT, _LARGEST_LOGIT = -48, 24
_SMALLEST_TOTAL = 1e-14


@dataclass(frozen=True)
class Block:
    """n nodes for each of b sums, as `features` (FEATURES, n b) and S/N `terms` (3, n b)."""

    features: Floats
    terms: Floats
    sums: int

    def weights(self, coefficients: Floats, logits: Floats) -> tuple[Floats, Floats, Floats]:
        """Each node's share of its sum (m, n, b), P there, and the logs of the sums (m, b)."""
        shape = (len(coefficients), -1, self.sums)
        weights = (coefficients @ self.features).reshape(shape)
        found = (-logits @ self.terms).reshape(shape)
        np.exp(found.clip(-_LARGEST_LOGIT, _LARGEST_LOGIT, out=found), out=found)
        found += 1
        np.reciprocal(found, out=found)
        np.exp(weights.clip(_LOWEST_EXPONENT, -_LOWEST_EXPONENT, out=weights), out=weights)
        weights *= found
        totals = np.ones(weights.shape[1], dtype=np.float32) @ weights
        ln_totals = np.log(totals)
        rough = np.flatnonzero(np.abs(ln_totals).max(axis=1) > -np.log(_SMALLEST_TOTAL))
        if rough.size:  # the safe way costs far more, so it waits for an outlier
            logit = (logits[rough] @ self.terms).reshape(len(rough), *shape[1:])
            exponent = (coefficients[rough] @ self.features).reshape(logit.shape)
            exponent += np.minimum(logit + _LARGEST_LOGIT, 0) + np.log(found[rough])
            largest = exponent.max(axis=1)
            weights[rough] = np.exp(np.maximum(exponent - largest[:, None], _LOWEST_EXPONENT))
            totals[rough] = weights[rough].sum(axis=1)
            ln_totals[rough] = np.log(totals[rough]) + largest
        weights *= (1 / totals)[:, None]
        return weights, found, ln_totals

    def summed(self, linear: Linear, *, gradient: bool) -> Floats:
        """Columns: Σ ln of the sums and, if asked, its gradient in the coefficients and logits."""
        coefficients, logits = single(linear)
        rows = []
        for part in _batches(len(logits)):
            weights, found, ln_totals = self.weights(coefficients[part], logits[part])
            columns = [ln_totals.sum(axis=1, dtype=float, keepdims=True)]
            if gradient:
                flat = weights.reshape(len(weights), -1)
                np.subtract(1, found, out=found)
                found *= weights
                columns += [(self.features @ flat.T).T, found.reshape(flat.shape) @ self.terms.T]
            rows.append(np.hstack(columns))
        return rows[0] if len(rows) == 1 else np.vstack(rows)

    def weigher(self, linear: Linear) -> Callable[[slice], Floats]:
        coefficients, logits = single(linear)
        return lambda chosen: self.weights(coefficients[chosen], logits[chosen])[0]

    def emitted_and_found(self, linear: Linear, part: slice) -> tuple[Floats, Floats]:
        """ln v λ and P at each node, (m, n, b), with no limit on their range."""
        coefficients, logits = (x[part] for x in single(linear))
        shape = (len(logits), -1, self.sums)
        return (coefficients @ self.features).reshape(shape), expit(logits @ self.terms).reshape(
            shape
        )


@dataclass(frozen=True)
class Likelihood:
    """Each call of `bursts` or `selection` gives its blocks. The latter's make one sum."""

    size: int
    bursts: Callable[[], Iterable[Block]]
    selection: Callable[[], Iterable[Block]]

    def over_bursts(self, linear: Linear, *, gradient: bool = False) -> Floats:
        return np.sum([block.summed(linear, gradient=gradient) for block in self.bursts()], axis=0)

    def over_selection(self, linear: Linear, *, gradient: bool = False) -> Floats:
        parts = np.array([block.summed(linear, gradient=gradient) for block in self.selection()])
        ln_total = np.logaddexp.reduce(parts[..., :1], axis=0)
        return np.hstack(
            [ln_total, (np.exp(parts[..., :1] - ln_total) * parts[..., 1:]).sum(axis=0)]
        )

    def effective_selection_nodes(self, linear: Linear) -> Floats:
        """(Σ vλP)² / Σ (vλP)²."""
        ln_sums, ln_squares = [], []
        for block in self.selection():
            weights, _, ln_totals = block.weights(*single(linear))
            ln_sums.append(ln_totals[:, 0])
            ln_squares.append(
                2 * ln_totals[:, 0] + np.log((weights.astype(float) ** 2).sum(axis=(1, 2)))
            )
        return np.exp(2 * logsumexp(ln_sums, axis=0) - logsumexp(ln_squares, axis=0))

    def at(self, model: Model, points: Floats, *, gradient: bool = False) -> tuple[Floats, Floats]:
        """ln L up to a constant, and its gradient if that is asked for."""
        linear = model.linear(points)
        sums = self.over_bursts(linear, gradient=gradient)
        sums -= self.size * self.over_selection(linear, gradient=gradient)
        return sums[:, 0], linear.pullback(sums[:, 1:-3], sums[:, -3:]) if gradient else 0 * points


def single(linear: Linear) -> tuple[Floats, Floats]:
    return linear.coefficients.astype(np.float32), linear.logits.astype(np.float32)


def _batches(count: int) -> list[slice]:
    return [slice(first, first + _CHAINS_AT_ONCE) for first in range(0, count, _CHAINS_AT_ONCE)]
