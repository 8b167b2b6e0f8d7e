"""Draw the bursts that a survey finds in a flexible population, without those that it misses.

A steep energy function can have a thousand faint bursts for each that is found, which is too many
to simulate. So the found ones are drawn from a large set of selection nodes, by their weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from frbsim.instrument.selection import roll_off_of, snr_terms, window_of
from frbsim.instrument.survey import Survey
from frbsim.populations.flexible import FlexiblePopulation
from frbsim.spectrum import LN_SQRT_2PI, Bursts
from frbsim.support.arrays import Floats
from reconstruct.likelihood.nodes import Nodes
from reconstruct.likelihood.selection_nodes import SelectionRule

_PILOT_BURSTS = 24_000
_PILOT_WORTH = 200  # as many found bursts
# About one burst in fifty is then drawn twice.
_NODES_PER_BURST, _FEWEST_NODES = 64, 32_768


@dataclass(frozen=True)
class FoundBursts:
    survey: Survey
    nodes: Nodes
    varies: tuple[bool, bool, bool]

    @classmethod
    def around(
        cls,
        populations: Sequence[FlexiblePopulation],
        survey: Survey,
        bursts: int,
        rng: np.random.Generator,
    ) -> "FoundBursts":
        """Nodes that serve these populations and their like, for catalogues of this size."""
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
        return cls(survey, next(rule.blocks(count, count, int(rng.integers(2**31)))), varies)

    def draw(
        self, population: FlexiblePopulation, count: int, rng: np.random.Generator
    ) -> tuple[Bursts, float]:
        """The bursts, and the sum of `weights`."""
        weights = self.weights(population)
        chosen = rng.choice(len(weights), count, p=weights / weights.sum())
        return self.nodes.bursts[:, 0][chosen], float(weights.sum())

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
        return weights * _chance(population, self.survey, self.nodes.snr_terms[..., 0])


def _pilot(
    population: FlexiblePopulation, survey: Survey, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Bursts that are even in ln F, weighted to those that are found."""
    even = population.model_copy(update={"ln_density": (0.0,) * len(population.ln_density)})
    bursts, telescope = even.draw(count, survey.telescope, rng), survey.telescope
    window = window_of(bursts, survey)
    terms = snr_terms(
        window.fluence, window.bandwidth_mhz, telescope.threshold_at(bursts.width_ms), telescope
    )
    weights = np.exp(np.interp(bursts.ln_fluence, population.ln_fluence, population.ln_density))
    with np.errstate(invalid="ignore"):
        weights = np.where(window.eligible, weights * _chance(population, survey, terms), 0)
    # No single lucky burst may shape the nodes.
    weights = np.minimum(weights, np.sort(weights)[-10]) + 1e-300
    return np.array(list(vars(bursts).values())), weights / weights.sum()


def _chance(population: FlexiblePopulation, survey: Survey, terms: Floats) -> Floats | float:
    roll_off = roll_off_of(survey, population.detection)
    return roll_off.chance(terms) if roll_off else 1.0
