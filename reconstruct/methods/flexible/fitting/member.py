"""One observation's share of a fit."""

from dataclasses import dataclass

import numpy as np

from frbsim.populations.flexible import FlexiblePopulation
from frbsim.support.arrays import Floats, Integers
from reconstruct.likelihood.burst_posteriors import summarise_bursts
from reconstruct.methods.flexible.fitting.quadrature import Quadrature
from reconstruct.methods.flexible.model.density import Linear, Model
from reconstruct.methods.flexible.model.tabulation import tabulated
from reconstruct.results.estimates import BurstEstimates, Estimate


@dataclass(frozen=True)
class Member:
    """Its methods take points of the whole fit, in which its own scores lie at `places`."""

    model: Model
    quadrature: Quadrature
    places: Integers

    def linear(self, points: Floats) -> Linear:
        return self.model.linear(points[:, self.places])

    def population(self, point: Floats) -> FlexiblePopulation:
        nodes = self.quadrature
        return tabulated(self.model, point[self.places], nodes.typical, nodes.given)

    def bursts(
        self, points: Floats, rng: np.random.Generator, *, brief: bool
    ) -> tuple[dict[str, Estimate], dict[str, BurstEstimates]]:
        """The sample's totals, and each burst's posterior."""
        quadrature, linear = self.quadrature, self.linear(points)
        return summarise_bursts(
            quadrature.fine_nodes(for_quantiles=not brief),
            lambda nodes: quadrature.block(nodes).weigher(linear),
            quadrature.catalogue,
            quadrature.survey,
            len(points),
            rng,
            brief=brief,
        )
