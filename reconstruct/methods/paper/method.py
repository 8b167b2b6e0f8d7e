"""The paper method end to end: fit the edges, count the missed bursts, then take E(F)."""

from collections.abc import Callable
from typing import cast

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.survey import Survey
from frbsim.populations.boundary import EDGE_PARAMETERS, BoundaryPopulation, edge_quantities
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from frbsim.support.notices import note, warn
from reconstruct.likelihood.burst_posteriors import FLUENCE, energy_quantities, pool_over_draws
from reconstruct.likelihood.inversion import warn_if_receiver_ignored
from reconstruct.likelihood.nodes import Nodes
from reconstruct.methods.interface import (
    HARDLY_SEEN,
    MIN_DETECTED_FRACTION,
    FitOptions,
    Posterior,
    Result,
)
from reconstruct.methods.paper.binned_fit import EdgeFit
from reconstruct.methods.paper.expectation import (
    edge_reach,
    expected_fluence,
    ln_edge_weights,
    node_blocks,
)
from reconstruct.methods.paper.probabilities import out_of_band_probability, type_probabilities
from reconstruct.results import BurstEstimates, Estimate
from reconstruct.sampling.sampler import warn_if_unconverged

NO_THRESHOLD = (
    "There are no energies, because the survey has no fluence threshold: the edges say where a "
    "spectrum crosses it, and without its level σ and F are not determined. The edges are fitted."
)
_BRIEF_ORDERS, _FULL_ORDERS = (32, 11), (64, 22)  # of the nodes that give intervals


def fit(
    catalogue: Catalogue, survey: Survey, options: FitOptions, rng: np.random.Generator
) -> Result:
    warn_if_receiver_ignored("paper", survey)
    convergence, chains = None, 0
    if options.population and options.population.describes_edges:
        draws = cast(BoundaryPopulation, options.population).edge_parameters[None]
        if out_of_band_probability(draws, survey.telescope.band_mhz)[0] > 1 - MIN_DETECTED_FRACTION:
            raise InputError(HARDLY_SEEN)
    else:
        edge_fit = EdgeFit(catalogue, survey.telescope)
        found = edge_fit.sample(options.effective_samples, rng)
        draws = edge_fit.parameters(found.thinned(options.effective_samples))
        convergence, chains = found.convergence, found.chains
        warn_if_unconverged(convergence, "The paper method's fit")
        if edge_fit.leans_on_prior(found.draws):
            warn(
                "prior-bounds",
                "The paper method's fit reaches the bounds of its flat priors: too few edges "
                "are inside the band to fix the population, so the bounds set its intervals.",
            )
    median = np.median(draws, axis=0)
    quantities = _population_quantities(draws, median, len(catalogue), survey, rng)

    bursts: dict[str, BurstEstimates] = {}
    marginals = {}
    if survey.telescope.threshold_jy_ms is not None:
        each = draws if convergence else draws.repeat(options.effective_samples, axis=0)
        bursts, total = _energies(catalogue, survey, each, median, options, rng)
        quantities |= energy_quantities(catalogue, survey, bursts[FLUENCE].values, total)
        marginals = _marginals(catalogue, bursts[FLUENCE].quantile(0.5))
    else:
        note("no-threshold", NO_THRESHOLD)

    def population(parameters: Floats) -> BoundaryPopulation:
        edges = dict(zip(EDGE_PARAMETERS, parameters.tolist(), strict=True))
        return BoundaryPopulation.model_validate(edges | marginals)

    return Result(
        quantities,
        bursts,
        Posterior(
            options.population or population(median), len(draws), lambda i: population(draws[i])
        ),
        convergence,
        chains=chains,
    )


def _population_quantities(
    draws: Floats, median: Floats, detected: int, survey: Survey, rng: np.random.Generator
) -> dict[str, Estimate]:
    band_mhz = survey.telescope.band_mhz
    missed = np.minimum(out_of_band_probability(draws, band_mhz), 1 - 1e-9)
    values = edge_quantities(draws) | {"out_of_band_probability": missed}
    for name, probability in type_probabilities(draws, band_mhz).items():
        values[f"{name.replace('-', '_')}_probability"] = probability
    quantities = {name: Estimate.median_of(value) for name, value in values.items()}
    # The estimate is the paper's expected number; the interval is for the number that occurred.
    share = quantities["out_of_band_probability"].value
    counts = rng.negative_binomial(detected, 1 - missed, size=None if len(draws) > 1 else 4000)
    quantities["out_of_band_count"] = Estimate(detected * share / (1 - share), counts.astype(float))
    return quantities


def _energies(
    catalogue: Catalogue,
    survey: Survey,
    draws: Floats,
    median: Floats,
    options: FitOptions,
    rng: np.random.Generator,
) -> tuple[dict[str, BurstEstimates], Estimate]:
    telescope = survey.telescope
    expected, unsettled = expected_fluence(catalogue, telescope, median)
    if unsettled.any():
        warn(
            "unsettled-fluences",
            f"The paper method's E(F) did not settle for {unsettled.sum()} bursts.",
        )

    def weigher(nodes: Nodes) -> Callable[[slice], Floats]:
        ln_weights_of = ln_edge_weights(nodes, draws)

        def weights_of(chosen: slice) -> Floats:
            ln_weights = ln_weights_of(chosen)
            ln_weights -= ln_weights.max(axis=1, keepdims=True)
            return np.exp(ln_weights.astype(np.float32).clip(-60, 0))

        return weights_of

    orders = _BRIEF_ORDERS if options.brief else _FULL_ORDERS
    reach = edge_reach(draws[:: len(draws) // 32 + 1], telescope)
    blocks = node_blocks(catalogue, telescope, orders, reach)
    pooled, (totals, *_) = pool_over_draws(
        blocks, weigher, catalogue.window_fluence, len(draws), rng, brief=options.brief
    )
    bursts = {FLUENCE: BurstEstimates(expected, pooled.pop(FLUENCE).quantiles)}
    # The paper gives a spectrum only for bursts in band.
    for name, estimates in pooled.items():
        bursts[name] = BurstEstimates(np.where(catalogue.in_band, estimates.values, np.nan))
    total = Estimate(float(expected.sum()), totals)
    if total.value > total.quantiles()["q95"] * (1 + 1e-6):
        warn(
            "total-above-interval",
            "The paper method's total energy lies above its own 90% interval. E(F) is a mean, and "
            "for bright bursts seen through a narrow window it is set by a very improbable tail.",
        )
    return bursts, total


def _marginals(catalogue: Catalogue, fluences: Floats) -> dict[str, dict[str, float]]:
    """The paper fits no F or W; these let its population be simulated at the right scale."""
    logs = {"ln_fluence": np.log(fluences), "ln_width": np.log(catalogue.width_ms)}
    finite = {name: x[np.isfinite(x)] for name, x in logs.items()}
    return {
        name: {"mean": x.mean(), "sd": max(x.std(), 1e-3)} for name, x in finite.items() if x.size
    }
