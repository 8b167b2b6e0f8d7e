"""Place both sets of nodes where a fit needs them, and check them against finer ones.

A flexible model exploits any error in either quadrature, and then looks converged and precise.
So the check uses independent nodes, at posterior draws.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.selection import ln_snr
from frbsim.instrument.survey import Survey
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats, Integers
from reconstruct.likelihood.burst_nodes import QUANTILE_FINENESS, BurstRule
from reconstruct.likelihood.kinds import measurement_of
from reconstruct.likelihood.nodes import Nodes
from reconstruct.likelihood.selection_nodes import SelectionRule
from reconstruct.likelihood.thresholds import interpolation, levels_of, ln_factors
from reconstruct.methods.flexible.fitting.likelihood import Likelihood, NodeBlock, Selection
from reconstruct.methods.flexible.model.density import Linear
from reconstruct.methods.flexible.model.frame import Frame, typical_spectrum
from reconstruct.methods.flexible.model.populations import GivenSpectra

# The most that finer nodes may change ln L, as a standard deviation over the posterior (Talbot &
# Golomb 2023). Spread over some 40 directions, that moves each by a sixth of its width.
TOLERANCE = 1.0
EFFECTIVE_NODES_PER_BURST = 4
CHECK_FINENESS = 3
_SELECTION_NODES_PER_BURST = 8
_SELECTION_STEP = 1024
_SELECTION_BLOCK = 32_768
_MOST_KEPT = 400_000
_MOST_NODES = 4_000_000  # 0.5 GB of features
_MOST_FINENESS, _MOST_GROWTH = 16, 48
_WORST_SHARE, _WORST_GROWTH = 0.08, 4
_MARGIN = 0.03  # in ln F, for what lies in the domain's soft walls
_VAGUE_PEAK_SPREAD = 0.2
_MOST_IN_SAMPLE = 200_000


@dataclass(frozen=True)
class NodeErrors:
    """Of ln L, from each set of nodes, and the fewest effective selection nodes for each burst.

    `burst_variances` has each burst's own squared error, in the order of its nodes.
    """

    bursts: float
    selection: float
    effective_per_burst: float
    burst_variances: Floats = field(default_factory=lambda: np.ones(0), kw_only=True, repr=False)

    @property
    def total(self) -> float:
        return math.hypot(self.bursts, self.selection)

    def times(self, factor: float) -> Self:
        return replace(self, bursts=factor * self.bursts, selection=factor * self.selection)

    @property
    def passes(self) -> bool:
        return self.total <= TOLERANCE and self.effective_per_burst >= EFFECTIVE_NODES_PER_BURST


@dataclass(frozen=True)
class Quadrature:
    """`sample` and `weights` are what the bursts could have been. `varies` is of ν_p, σ and W."""

    catalogue: Catalogue
    survey: Survey
    frame: Frame
    given: GivenSpectra | None
    varies: tuple[bool, bool, bool]
    rule: BurstRule
    sample: Bursts
    weights: Floats
    sample_ln_factors: Floats  # of its bursts' thresholds
    seed: int
    fineness: float = 0.9
    selection_growth: float = 1

    @classmethod
    def start(
        cls,
        catalogue: Catalogue,
        survey: Survey,
        varies: tuple[bool, bool, bool],
        seed: int,
        *,
        given: GivenSpectra | None = None,
        frame: Frame | None = None,
    ) -> "Quadrature":
        """Nodes that follow a vague population, and a frame around them."""
        peak_mhz, ln_sigma = typical_spectrum(survey.telescope)
        brightest = np.log(catalogue.window_fluence.max())

        def vague(nodes: Nodes) -> Floats:
            offset = (nodes.nu_peak_mhz / peak_mhz - 1) / _VAGUE_PEAK_SPREAD
            breadth = (np.log(nodes.sigma_mhz) - ln_sigma) / 0.8
            spectra = given(nodes.bursts) if given else -(offset**2 + breadth**2) / 2
            ln_weight = nodes.ln_weight + spectra - 0.7 * nodes.ln_fluence
            ln_weight -= 3 * np.maximum(nodes.ln_fluence - brightest - 2, 0)
            if (sd := catalogue.extras.get("ln_width_sd")) is not None:
                score = np.log(nodes.width_ms / catalogue.extras["usual_width_ms"][0]) / sd[0]
                ln_weight -= np.isnan(catalogue.width_ms[nodes.rows]) * score**2 / 2
            weights = np.exp(ln_weight - ln_weight.max(axis=0))
            return weights / weights.sum(axis=0)

        rule = BurstRule.start(catalogue, measurement_of(survey, with_spectra=varies[0]))
        rule = rule.adapted(vague, seed, 2)
        sample, weights, ln_snrs, factors = _sampled(rule, vague, seed)
        faint = float(np.quantile(ln_snrs, 0.1, weights=weights, method="inverted_cdf"))
        frame = frame or Frame.around(sample, weights, catalogue.window_fluence, faint, survey)
        nodes = cls(catalogue, survey, frame, given, varies, rule, sample, weights, factors, seed)
        # Where the bursts' nodes are many, more of the others cost less than a round of refining.
        return replace(nodes, selection_growth=1 + (rule.size(1) > 2 * nodes._selection_count))

    @property
    def is_alone(self) -> bool:
        """Whether no given population, and no other band, says what lies outside this one."""
        return (
            self.given is None and self.frame.telescope.band_mhz == self.survey.telescope.band_mhz
        )

    @cached_property
    def typical(self) -> Floats:
        """The bursts' mean y."""
        return np.average(self.frame.coordinates(self.sample), axis=1, weights=self.weights)

    def picks(self, count: int, among: Floats | float = 1.0) -> Integers:
        """Places in `sample` that stand for equal shares of the bursts, in order of fluence."""
        order = np.argsort(self.sample.ln_fluence)
        running = np.cumsum((self.weights * among)[order])
        return order[np.searchsorted(running, running[-1] * (np.arange(count) + 0.5) / count)]

    @cached_property
    def working(self) -> Likelihood:
        return Likelihood(
            len(self.catalogue),
            lambda: map(self.block, self.rule.blocks(self.fineness, self.seed)),
            self._selections(1, self.seed),
        ).kept()

    @cached_property
    def fine(self) -> Likelihood:
        """Unless they are few, its nodes are made again for each use, to take no memory."""
        fine = Likelihood(
            len(self.catalogue),
            lambda: map(self.block, self.fine_nodes()),
            self._selections(4, self.seed + 1),
        )
        few = (
            CHECK_FINENESS * self.rule.size(self.fineness) + 4 * self._selection_count < _MOST_KEPT
        )
        return fine.kept() if few else fine

    def fine_nodes(self, *, for_quantiles: bool = False) -> Iterable[Nodes]:
        if for_quantiles:
            fineness = max(self.fineness, QUANTILE_FINENESS)
            return self.rule.for_quantiles().blocks(fineness, self.seed + 1)
        return self.rule.blocks(CHECK_FINENESS * self.fineness, self.seed + 1)

    def block(self, nodes: Nodes) -> NodeBlock:
        """Each burst's nodes come together."""
        bursts, (order, sums) = (
            Bursts(*(x.T.ravel() for x in vars(nodes.bursts).values())),
            nodes.ln_weight.shape,
        )
        ln_weight = nodes.ln_weight.T.ravel() + (self.given(bursts) if self.given else 0)
        rows, values = self.frame.features(bursts, ln_weight)
        for table in (nodes.snr_terms, nodes.markings):
            values += [] if table is None else [x.T.ravel() for x in table]
        by_node = np.array(values, dtype=np.float32).T.copy()
        return NodeBlock(rows, by_node, order * np.arange(sums + 1))

    def following(self, linear: Linear) -> "Quadrature":
        """New nodes, moved to where these populations put the bursts."""

        def pooled(nodes: Nodes) -> Floats:
            return self.block(nodes).shares(linear.table).mean(axis=0, dtype=float)

        rule = self.rule.adapted(pooled, self.seed + 2, 2 * self.fineness)
        sample, weights, _, factors = _sampled(rule, pooled, self.seed)
        sample = self.frame.brought_in(sample)
        return replace(
            self,
            rule=rule,
            sample=sample,
            weights=weights,
            sample_ln_factors=factors,
            seed=self.seed + 3,
        )

    def errors(self, linear: Linear) -> NodeErrors:
        working, fine, size = self.working, self.fine, len(self.catalogue)
        each = working.by_burst(linear) - fine.by_burst(linear)
        bursts = each.sum(axis=1)
        selection = size * (working.over_selection(linear) - fine.over_selection(linear))
        effective = np.quantile(working.effective_selection_nodes(linear), 0.1)
        # A large constant error counts too: it shows that the fit has exploited the nodes.
        of_bursts, of_selection = (
            float(max(x.std(), abs(x.mean()) / math.sqrt(size))) for x in (bursts, selection)
        )
        return NodeErrors(
            of_bursts, of_selection, float(effective) / size, burst_variances=each.var(axis=0)
        )

    def refined(self, errors: NodeErrors) -> "Quadrature | None":
        """More nodes in whichever set falls short; None if there is no room for them."""
        few = errors.effective_per_burst < EFFECTIVE_NODES_PER_BURST
        # A population that exploits one set of nodes inflates the other's error too. Selection
        # nodes are the more often at fault, so they may grow faster.
        bursts, selection = (
            1 if x < 0.7 * TOLERANCE else min(max(1.5 * x / TOLERANCE, 1.5), most)
            for x, most in (
                (errors.bursts, 2 if errors.bursts > errors.selection else 1.5),
                (errors.selection, 4),
            )
        )
        if self.selection_growth == _MOST_GROWTH and errors.selection > max(
            errors.bursts, TOLERANCE
        ):
            return None  # more nodes for the bursts would not help
        # A few bursts, such as bright ones that fill the band, often make most of the error.
        rule, variances = self.rule, errors.burst_variances
        if bursts > 1 and variances.size:
            worst = variances > np.quantile(variances, 1 - _WORST_SHARE)
            if variances[worst].sum() > variances.sum() / 2:
                rule = self.rule.grown(worst, _WORST_GROWTH)
                bursts = 1 if rule.size(1) > 1.05 * self.rule.size(1) else bursts
        finer = replace(
            self,
            rule=rule,
            fineness=min(self.fineness * bursts, _MOST_FINENESS),
            selection_growth=min(self.selection_growth * max(selection, 1 + few / 2), _MOST_GROWTH),
        )
        same = (finer.fineness, finer.selection_growth) == (self.fineness, self.selection_growth)
        same &= rule.size(1) == self.rule.size(1)
        crowded = finer.rule.size(finer.fineness) + finer._selection_count > _MOST_NODES
        return None if same or crowded else finer

    def thinned(self, linear: Linear) -> "Quadrature":
        """Refining can overshoot. This has the fewest selection nodes that pass twice over."""
        for growth in (x for x in (2, 4, 8) if x <= self.selection_growth / 1.5):
            errors = (fewer := replace(self, selection_growth=growth)).errors(linear)
            if NodeErrors(
                errors.bursts, 2 * errors.selection, errors.effective_per_burst / 2
            ).passes:
                return fewer
        return self

    @property
    def _selection_count(self) -> int:
        steps = max(_SELECTION_NODES_PER_BURST * len(self.catalogue) / _SELECTION_STEP, 2)
        return _SELECTION_STEP * math.ceil(self.selection_growth * steps)

    def ln_detected(self, linear: Linear, ln_factors: Floats) -> Floats:
        """ln ∫ λ P (m, factors), at thresholds that are these factors above the nominal one."""
        levels = levels_of(ln_factors)
        selections = self.working.selections
        if not np.array_equal(levels, self._levels):
            blocks = (partial(self._selection, self._selection_count, self.seed, x) for x in levels)
            selections = list(map(Selection, blocks))
        ln_sums = np.hstack([x.summed(linear) for x in selections])
        return ln_sums @ interpolation(levels, ln_factors) + np.log(linear.ceiling)[:, None]

    @cached_property
    def _levels(self) -> Floats:
        return levels_of(ln_factors(self.catalogue))

    def _selections(self, growth: int, seed: int) -> list[Selection]:
        """Each threshold has nodes in proportion to the bursts for which it stands."""
        shares = interpolation(self._levels, ln_factors(self.catalogue)).mean(axis=1)
        steps = np.ceil(np.abs(shares) * self._selection_count / _SELECTION_STEP - 1e-6).clip(2)
        return [
            Selection(
                partial(self._selection, growth * _SELECTION_STEP * int(n), seed + 100 * k, x),
                share,
            )
            for k, (n, x, share) in enumerate(zip(steps, self._levels, shares, strict=True))
        ]

    def _selection(self, count: int, seed: int, ln_factor: float) -> Iterator[NodeBlock]:
        if ln_factor not in self._selection_rules:
            self._selection_rules[ln_factor] = self._selection_rule(ln_factor)
        for nodes in self._selection_rules[ln_factor].blocks(count, _SELECTION_BLOCK, seed):
            yield self.block(replace(nodes, ln_fluence=nodes.ln_fluence + ln_factor))

    @cached_property
    def _selection_rules(self) -> dict[float, SelectionRule]:
        return {}

    def _selection_rule(self, ln_factor: float) -> SelectionRule:
        first, last = self.frame.knots[[0, -1]] - ln_factor
        return SelectionRule.following(
            replace(self.sample, ln_fluence=self.sample.ln_fluence - self.sample_ln_factors),
            self.weights,
            self.survey,
            ln_fluence_range=(first - _MARGIN, last + _MARGIN),
            varies=self.varies,
            measured_like=self.catalogue,
        )


def _sampled(
    rule: BurstRule, pooled: Callable[[Nodes], Floats], seed: int
) -> tuple[Bursts, Floats, Floats, Floats]:
    """Nodes as one flat sample, with their weights, their ln S/N and their thresholds' ln r."""
    fineness, parts = min(1, max(_MOST_IN_SAMPLE / rule.size(1), 0.3)), []
    for nodes in rule.blocks(fineness, seed):
        own = pooled(nodes), ln_snr(nodes.snr_terms), ln_factors(rule.catalogue[nodes.rows])
        parts.append(np.reshape(np.broadcast_arrays(*vars(nodes.bursts).values(), *own), (7, -1)))
    *columns, weights, ln_snrs, factors = np.hstack(parts)
    return Bursts(*columns), weights, ln_snrs, factors
