"""Draw the bursts that a survey finds in a flexible population, without those that it misses.

A steep energy function can have a thousand faint bursts for each that is found, which is too many
to simulate. So the found ones are drawn from a large set of selection nodes, by their weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from frbsim.instrument.selection import roll_off_of, search_terms, window_of
from frbsim.instrument.survey import Survey
from frbsim.populations.flexible import FlexiblePopulation
from frbsim.spectrum import LN_SQRT_2PI, Bursts
from frbsim.support.arrays import Floats
from reconstruct.likelihood.nodes import Nodes
from reconstruct.likelihood.selection_nodes import SelectionRule, chance_kept

_PILOT_BURSTS = 24_000
_RARELY_LISTED = 0.01
_PILOT_WORTH = 200  # as many found bursts
# About one burst in fifty is then drawn twice.
_NODES_PER_BURST, _FEWEST_NODES = 64, 32_768


@dataclass(frozen=True)
class FoundBursts:
    survey: Survey
    nodes: Nodes
    varies: tuple[bool, bool, bool]
    kept: Floats  # each node's chance of being listed, over the ways of marking its edges

    @classmethod
    def around(
        cls,
        populations: Sequence[FlexiblePopulation],
        survey: Survey,
        bursts: int,
        rng: np.random.Generator,
    ) -> "FoundBursts":
        """Nodes that serve these populations and their like, for catalogues of this size."""
        survey = populations[0].as_listed_by(survey)
        samples, weights = zip(
            *(_pilot(x, survey, _PILOT_BURSTS // len(populations), rng) for x in populations),
            strict=True,
        )
        table, varies = populations[0].ln_fluence, populations[0].varies
        rule = SelectionRule.following(
            Bursts(*np.hstack(samples)),
            np.concatenate(weights) * _PILOT_WORTH / len(populations),
            survey,
            ln_fluence_range=(table[0], table[-1]),
            varies=varies,
        )
        count = max(_NODES_PER_BURST * bursts, _FEWEST_NODES)
        blocks = list(rule.blocks(count, _FEWEST_NODES, int(rng.integers(2**31))))
        with np.errstate(all="ignore"):
            each = (x.bursts[:, 0] for x in blocks)
            ln_kept = [chance_kept(x, window_of(x, survey), None, survey)[0] for x in each]
        return cls(survey, Nodes.stacked(blocks), varies, np.exp(np.concatenate(ln_kept)))

    def draw(
        self, population: FlexiblePopulation, count: int, rng: np.random.Generator
    ) -> tuple[Bursts, float]:
        """Bursts of which about `count` will be listed once marked, and the sum of `weights`."""
        listed = self.weights(population)
        weights = listed / np.maximum(self._chance_listed(population), _RARELY_LISTED)
        size = round(count * weights.sum() / listed.sum())
        chosen = rng.choice(len(weights), size, p=weights / weights.sum())
        return self.nodes.bursts[:, 0][chosen], float(listed.sum())

    def _chance_listed(self, population: FlexiblePopulation) -> Floats:
        return self.kept * np.ravel(self.nodes.marked(population.edges_follow_threshold))

    def weights(self, population: FlexiblePopulation) -> Floats:
        """Each node's part of ∫ e^g P times the normalised Gaussians and the tilts."""
        bursts = self.nodes.bursts[:, 0]
        x, (low, high) = bursts.ln_fluence, population.peak_range_mhz
        y = [bursts.nu_peak_mhz, np.log(bursts.sigma_mhz), np.log(bursts.width_ms)]
        ln_weight = self.nodes.ln_weight[:, 0] + np.interp(
            x, population.ln_fluence, population.ln_density
        )
        ln_weight += population.ln_shape(x, y, self.varies)
        ln_weight -= (
            LN_SQRT_2PI + np.log([part.sd for part in population.conditionals])
        ) @ self.varies
        weights = np.exp(ln_weight) * ((y[0] >= low) & (y[0] <= high))
        weights *= np.ravel(self.nodes.marked(population.edges_follow_threshold))
        return weights * _chance(population, self.survey, self.nodes.snr_terms[..., 0])


def _pilot(
    population: FlexiblePopulation, survey: Survey, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Bursts that are even in ln F, weighted to those that are found."""
    bursts, telescope = population.evened().draw(count, survey.telescope, rng), survey.telescope
    window = window_of(bursts, survey)
    terms = search_terms(bursts, window, telescope)
    weights = np.exp(np.interp(bursts.ln_fluence, population.ln_fluence, population.ln_density))
    with np.errstate(all="ignore"):
        kept = np.exp(chance_kept(bursts, window, None, survey)[0])
        weights = np.nan_to_num(weights * kept * _chance(population, survey, terms))
    # No single lucky burst may shape the nodes.
    weights = np.minimum(weights, np.sort(weights)[-10]) + 1e-300
    return np.array(list(vars(bursts).values())), weights / weights.sum()


def _chance(population: FlexiblePopulation, survey: Survey, terms: Floats) -> Floats | float:
    roll_off = roll_off_of(survey, population.detection)
    return roll_off.chance(terms) if roll_off else 1.0
