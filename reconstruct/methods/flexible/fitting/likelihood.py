"""One likelihood over burst nodes and selection nodes:

    ln L = Σ_i ln Σ_k w_ik λ(z_ik) P(q_ik)  −  N ln Σ_j v_j λ(z_j) P(q_j).

Where thresholds differ, each burst has its own last term (likelihood/thresholds.py).
ln λ and logit P are linear in fixed features of a node. With edges marked by eye, w and v are
themselves linear in the weights of the ways of marking them. kernel.py does the sums.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.special import logsumexp

from frbsim.support.arrays import Floats, Integers
from reconstruct.methods.flexible.model.density import Linear, Model

_LANES, _JOINED = 8, 32
_NO_GRADIENTS, _NO_SHARES = np.empty((0, 0, _LANES)), np.empty((0, 0, _LANES), np.float32)


@dataclass(frozen=True)
class NodeBlock:
    """Nodes as the kernel takes them. Sum s runs over those from `starts[s]` to `starts[s + 1]`."""

    rows: Integers
    values: Floats
    starts: Integers

    @classmethod
    def joined(cls, blocks: Sequence["NodeBlock"]) -> "NodeBlock":
        sizes = np.concatenate([[0], *(np.diff(x.starts) for x in blocks)])
        rows, values = np.vstack([x.rows for x in blocks]), np.vstack([x.values for x in blocks])
        return cls(rows, values, sizes.cumsum())

    def summed(self, linear: Linear, *, gradient: bool = False) -> Floats:
        """Columns: Σ ln of the sums and, if asked, its gradient in the table."""
        tables = _in_lanes(linear.table)
        gradients = np.zeros(tables.shape) if gradient else _NO_GRADIENTS
        ln_sums = self._run(tables, 1, gradients, _NO_SHARES)
        both = np.concatenate([ln_sums, gradients], axis=1) if gradient else ln_sums
        return _from_lanes(both, len(linear.table))

    def ln_sums(self, table: Floats) -> Floats:
        """Each sum by itself, (m, sums)."""
        ln_sums = self._run(_in_lanes(table), len(self.starts) - 1, _NO_GRADIENTS, _NO_SHARES)
        return _from_lanes(ln_sums, len(table))

    def shares(self, table: Floats) -> Floats:
        """Each node's share of its sum, (m, n, b), for b sums of n nodes."""
        tables, sums = _in_lanes(table), len(self.starts) - 1
        shares = np.empty((len(tables), len(self.rows), _LANES), np.float32)
        self._run(tables, 1, _NO_GRADIENTS, shares)
        by_point = shares.reshape(len(tables), sums, -1, _LANES).transpose(0, 3, 2, 1)
        return by_point.reshape(len(tables) * _LANES, -1, sums)[: len(table)]

    def weigher(self, linear: Linear) -> Callable[[slice], Floats]:
        return lambda chosen: self.shares(linear.table[chosen])

    def _run(self, tables: Floats, outputs: int, gradients: Floats, shares: Floats) -> Floats:
        from reconstruct.methods.flexible.fitting.kernel import node_sums  # slow to import

        ln_sums = np.zeros((len(tables), outputs, _LANES))
        node_sums(self.rows, self.values, self.starts, tables, ln_sums, gradients, shares)
        return ln_sums


@dataclass(frozen=True)
class Selection:
    """One threshold's sum over the selection nodes. Each call of `blocks` gives its parts.

    `share` is that of the catalogue's bursts for which it stands.
    """

    blocks: Callable[[], Iterable[NodeBlock]]
    share: float = 1.0

    def summed(self, linear: Linear, *, gradient: bool = False) -> Floats:
        parts = [block.summed(linear, gradient=gradient) for block in self.blocks()]
        if len(parts) == 1:
            return parts[0]
        ln_parts, slopes = np.split(np.array(parts), [1], axis=2)
        ln_total = np.logaddexp.reduce(ln_parts, axis=0)
        return np.hstack([ln_total, (np.exp(ln_parts - ln_total) * slopes).sum(axis=0)])

    def effective_nodes(self, linear: Linear) -> Floats:
        """(Σ vλP)² / Σ (vλP)²."""
        ln_sums, ln_squares = [], []
        for block in self.blocks():
            shares = block.shares(linear.table)[..., 0].astype(float)
            ln_sums.append(block.summed(linear)[:, 0])
            ln_squares.append(2 * ln_sums[-1] + np.log(np.einsum("mn,mn->m", shares, shares)))
        return np.exp(2 * logsumexp(ln_sums, axis=0) - logsumexp(ln_squares, axis=0))


@dataclass(frozen=True)
class Likelihood:
    """Each call of `bursts` gives its blocks."""

    size: int
    bursts: Callable[[], Iterable[NodeBlock]]
    selections: Sequence[Selection]

    def kept(self) -> "Likelihood":
        """With its blocks made once, and joined so that the kernel is called less often."""
        blocks = iter(self.bursts())
        bursts = [NodeBlock.joined(x) for x in iter(lambda: list(islice(blocks, _JOINED)), [])]
        selections = [Selection(list(x.blocks()).copy, x.share) for x in self.selections]
        return Likelihood(self.size, bursts.copy, selections)

    def over_bursts(self, linear: Linear, *, gradient: bool = False) -> Floats:
        first, *rest = (block.summed(linear, gradient=gradient) for block in self.bursts())
        return sum(rest, first)

    def by_burst(self, linear: Linear) -> Floats:
        return np.hstack([block.ln_sums(linear.table) for block in self.bursts()])

    def over_selection(self, linear: Linear, *, gradient: bool = False) -> Floats:
        """The mean over the bursts, each at its own threshold."""
        first, *rest = (x.share * x.summed(linear, gradient=gradient) for x in self.selections)
        return sum(rest, first)

    def effective_selection_nodes(self, linear: Linear) -> Floats:
        return 1 / np.sum([x.share**2 / x.effective_nodes(linear) for x in self.selections], axis=0)

    def at(self, model: Model, points: Floats, *, gradient: bool = False) -> tuple[Floats, Floats]:
        """ln L up to a constant, with the model's extra terms; and its gradient if asked for."""
        linear = model.linear(points)
        sums = self.over_bursts(linear, gradient=gradient)
        sums -= self.size * self.over_selection(linear, gradient=gradient)
        return sums[:, 0] + linear.ln_extra, linear.pullback(
            sums[:, 1:]
        ) if gradient else 0 * points


def _in_lanes(table: Floats) -> Floats:
    """From (m, rows) to (groups, rows, lanes). Spare lanes repeat the last point."""
    if spare := -len(table) % _LANES:
        table = np.vstack([table, *[table[-1]] * spare])
    return np.ascontiguousarray(table.reshape(-1, _LANES, table.shape[1]).mT, dtype=np.float32)


def _from_lanes(lanes: Floats, count: int) -> Floats:
    return lanes.mT.reshape(-1, lanes.shape[1])[:count]
