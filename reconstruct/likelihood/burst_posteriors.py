"""Each burst's posterior, and the sample's total: nodes reweighted by population draws."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from frbsim.instrument.band import Band
from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.survey import Survey
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats, Integers
from frbsim.support.notices import TOTAL_WITHHELD, note
from reconstruct.likelihood.nodes import Nodes
from reconstruct.likelihood.unstated import Readings
from reconstruct.results import BURST_LEVELS, BurstEstimates, Estimate

FLUENCE, PEAK_IN_BAND = "total_fluence_jy_ms_mhz", "peak_in_band_fluence_jy_ms_mhz"
# What is tabulated for each burst: its name, the node's field, and whether that is a log.
_TABULATED = {
    FLUENCE: ("ln_fluence", True),
    "nu_peak_mhz": ("nu_peak_mhz", False),
    "sigma_mhz": ("sigma_mhz", False),
    "nu_low_true_mhz": ("nu_low_mhz", False),
    "nu_high_true_mhz": ("nu_high_mhz", False),
}
_IN_BAND_LOSS = "in_band_energy_loss"
# With fewer bursts wholly in band, the total's interval fails (docs/validation.md).
_LEAST_IN_BAND, _BOUND_LEVEL = 0.12, 0.025
_TOO_LITTLE = (
    "There is no total, and no share not seen: only {} of {} bursts lie wholly in band, so much "
    "energy could peak outside it and leave no trace. Quote the lower bound, or the total of the "
    "bursts that peak in band. A wider band, or a second telescope's table, would give a total."
)
_MOST_GUESSED = 0.05  # of the fluence seen, in rows whose bandwidth is a stand-in
_DRAWS_AT_ONCE = 64
_READ_NODES, _STRIDE = 400, 7919  # a prime, so that neighbouring nodes get unrelated draws
_EVERYWHERE = Band((0, np.inf))

# For a block of nodes, a function from a slice of m draws to weights (m, n, b) in any scale.
Weigher = Callable[[Nodes], Callable[[slice], Floats]]
# Bursts (m, b) of these rows, as these m draws read them (unstated.py).
Rereader = Callable[[Bursts, Integers, slice | Integers], Bursts]


def pool_over_draws(
    blocks: Iterable[Nodes],
    weigher: Weigher,
    seen: Floats,
    draws: int,
    rng: np.random.Generator,
    *,
    brief: bool,
    band: Band = _EVERYWHERE,
    reread: Rereader | None = None,
) -> tuple[dict[str, BurstEstimates], Floats]:
    """Medians, quantiles and a draw for each burst, and three total fluences (3, draws).

    The totals are of every burst; of those that peak in `band`; and of those, with only the fluence
    that was `seen` of the others.
    """
    bursts = len(seen)
    names = [FLUENCE] if brief else list(_TABULATED)
    tables = {name: np.empty((bursts, len(BURST_LEVELS))) for name in names}
    drawn, chances = {name: np.empty(bursts) for name in names}, rng.spawn(1)[0].random(bursts)
    totals = np.zeros((3, draws))
    for nodes in blocks:
        if len(nodes.ln_fluence) == 1 and not reread:
            pooled = np.ones_like(nodes.ln_fluence)
            totals += _totals(nodes.bursts, band, seen[nodes.rows])
        else:
            pooled = _accumulate(nodes, weigher(nodes), totals, band, seen[nodes.rows], reread, rng)
        if reread:
            nodes, pooled = _each_read_again(nodes, pooled, reread, draws)
        running = pooled.cumsum(axis=0)
        node = (running[:-1] < chances[nodes.rows] * running[-1]).sum(axis=0)
        for name in names:
            field, is_log = _TABULATED[name]
            values = getattr(nodes, field)
            quantiles, one = _quantiles(values, pooled), values[node, np.arange(len(node))]
            with np.errstate(over="ignore"):
                tables[name][nodes.rows] = np.exp(quantiles) if is_log else quantiles
                drawn[name][nodes.rows] = np.exp(one) if is_log else one
    middle = int(np.searchsorted(BURST_LEVELS, 0.5))
    return {k: BurstEstimates(x[:, middle], x, drawn[k]) for k, x in tables.items()}, totals


def summarise_bursts(
    blocks: Iterable[Nodes],
    weigher: Weigher,
    catalogue: Catalogue,
    survey: Survey,
    draws: int,
    rng: np.random.Generator,
    *,
    brief: bool,
    readings: Readings | None = None,
    may_withhold: bool = False,
) -> tuple[dict[str, Estimate], dict[str, BurstEstimates]]:
    """The sample's totals and each burst's posterior, for a method that models the fluences."""

    def reread(bursts: Bursts, rows: Integers, chosen: slice | Integers) -> Bursts:
        assert readings
        return readings[chosen].of_rows(bursts, replace(catalogue, rows=None)[rows], rng)

    bursts, (total, inside, least) = pool_over_draws(
        blocks,
        weigher,
        catalogue.window_fluence,
        draws,
        rng,
        brief=brief,
        band=survey.telescope.band,
        reread=reread if readings else None,
    )
    fluences = bursts[FLUENCE].values
    quantities = energy_quantities(catalogue, survey, fluences, Estimate.median_of(total))
    if may_withhold and shows_too_little(catalogue, survey):
        bound = Estimate(float(np.quantile(least, _BOUND_LEVEL)))
        bounds = energy_quantities(catalogue, survey, fluences, bound)
        quantities = {k if k == _IN_BAND_LOSS else f"least_{k}": x for k, x in bounds.items()}
        note(
            TOTAL_WITHHELD,
            _TOO_LITTLE.format(catalogue.in_band.sum(), catalogue.has_spectrum.sum()),
        )
    elif readings and draws > 1:
        quantities |= readings.share_of_width(np.log(total))
    if survey.source.redshift is not None:
        quantities["peak_in_band_energy_erg"] = Estimate.median_of(
            inside * survey.source.erg_per_jy_ms_mhz
        )
    return quantities | {PEAK_IN_BAND: Estimate.median_of(inside)}, bursts


def shows_too_little(catalogue: Catalogue, survey: Survey) -> bool:
    """Whether a source's bursts could gather outside the band, unseen by any fit."""
    return bool(survey.catalogue.kind.columns) and catalogue.share_in_band < _LEAST_IN_BAND


def missed_quantities(
    missed: dict[str, tuple[Floats, Floats]], survey: Survey, *, extrapolated: bool = False
) -> dict[str, Estimate]:
    """From each group's draws of its count and its total fluence."""
    quantities = {}
    for group, (count, fluence) in missed.items():
        beneath = extrapolated or group == "below_threshold"
        quantities[f"{group}_count"] = Estimate.median_of(count, extrapolated=beneath)
        if survey.source.redshift is not None:
            energy = fluence * survey.source.erg_per_jy_ms_mhz
            quantities[f"{group}_energy_erg"] = Estimate.median_of(energy, extrapolated=beneath)
    return quantities


def energy_quantities(
    catalogue: Catalogue, survey: Survey, fluences: Floats, total: Estimate
) -> dict[str, Estimate]:
    """The sample's energy and what the telescope lost of it, from its total fluence."""
    observed, in_band = catalogue.window_fluence, catalogue.in_band

    def of_total(function: Callable) -> Estimate:
        draws = None if total.draws is None else function(total.draws)
        return Estimate(float(function(total.value)), draws)

    quantities = {}
    if survey.source.redshift is not None:
        quantities["total_energy_erg"] = of_total(lambda x: x * survey.source.erg_per_jy_ms_mhz)
    quantities["total_fluence_jy_ms_mhz"] = total
    # An average over a bandwidth that is not listed does not say how much was seen.
    is_guessed = observed[~catalogue.has_spectrum].sum() > _MOST_GUESSED * observed.sum()
    if (
        survey.catalogue.kind.columns and not is_guessed
    ) or survey.catalogue.fluence_over == "band":
        quantities["energy_loss"] = of_total(lambda x: 1 - observed.sum() / x)
    if in_band.any() and survey.catalogue.kind.needs_threshold:
        loss = 1 - observed[in_band].sum() / fluences[in_band].sum()
        quantities[_IN_BAND_LOSS] = Estimate(float(loss))
    return quantities


def _accumulate(
    nodes: Nodes,
    weights_of: Callable[[slice], Floats],
    totals: Floats,
    band: Band,
    seen: Floats,
    reread: Rereader | None,
    rng: np.random.Generator,
) -> Floats:
    """Add one fluence per burst and draw to `totals`; return the weights pooled over draws.

    The fluences are the nodes' own. Interpolating between them would inflate the total,
    because F is so convex in the hidden edge.
    """
    (order, size), every = nodes.ln_fluence.shape, nodes.bursts
    pooled = np.zeros((order, size))
    for first in range(0, totals.shape[1], _DRAWS_AT_ONCE):
        chosen = slice(first, first + _DRAWS_AT_ONCE)
        weights = weights_of(chosen)
        sums = weights.sum(axis=1)
        pooled += np.einsum("mnb,mb->nb", weights, 1 / sums)
        node = _node_at(weights, sums * rng.random(sums.shape, dtype=np.float32))
        picked = every[node, np.arange(size)]
        totals[:, chosen] += _totals(
            reread(picked, nodes.rows, chosen) if reread else picked, band, seen
        )
    return pooled


def _totals(bursts: Bursts, band: Band, seen: Floats) -> Floats:
    """`pool_over_draws`'s three, of bursts (m, b)."""
    with np.errstate(over="ignore"):
        every = np.exp(bursts.ln_fluence)
    inside = band.contains(bursts.nu_peak_mhz)
    return np.sum([every, np.where(inside, every, 0), np.where(inside, every, seen)], axis=2)


def _each_read_again(
    nodes: Nodes, pooled: Floats, reread: Rereader, draws: int
) -> tuple[Nodes, Floats]:
    """Equal nodes for each burst, picked evenly by weight, each as another draw reads it."""
    running = pooled.cumsum(axis=0) / pooled.sum(axis=0)
    levels = (np.arange(_READ_NODES) + 0.5) / _READ_NODES
    node = (
        np.array([np.searchsorted(x[:-1], levels) for x in running.T]).T,
        np.arange(len(nodes.rows)),
    )
    read = reread(nodes.bursts[node], nodes.rows, np.arange(_READ_NODES) * _STRIDE % draws)
    # The edges stay those of the fit, which the listed ones fix.
    edges_mhz = nodes.nu_low_mhz[node], nodes.nu_high_mhz[node]
    even = np.ones_like(read.ln_fluence)
    return Nodes(nodes.rows, even, read.ln_fluence, *edges_mhz, read.sigma_mhz, read.width_ms), even


def _node_at(weights: Floats, levels: Floats) -> Integers:
    """Where running sums of weights (m, n, b) reach levels (m, b). Two steps are quicker."""
    draws, order, size = weights.shape
    length = math.isqrt(order)
    runs = weights[:, : order - order % length].reshape(draws, -1, length, size).sum(axis=2)
    before = np.pad(runs, [(0, 0), (1, 0), (0, 0)]).cumsum(axis=1)
    run = (before[:, 1:] < levels[:, None]).sum(axis=1, keepdims=True)
    places = np.minimum(length * run + np.arange(length)[:, None], order - 1)
    running = np.take_along_axis(weights, places, 1).cumsum(axis=1)
    running += np.take_along_axis(before, run, 1)
    return np.minimum(places[:, 0] + (running[:, :-1] < levels[:, None]).sum(axis=1), order - 1)


def _quantiles(values: Floats, weights: Floats) -> Floats:
    """Quantiles (b, levels) of nodes (n, b), each spread halfway to its neighbours in value."""
    if len(values) == 1:
        return np.repeat(values.T, len(BURST_LEVELS), axis=1)
    order = np.argsort(values, axis=0)
    values = np.take_along_axis(values, order, 0)
    weights = np.take_along_axis(weights, order, 0) / weights.sum(axis=0)
    borders = np.vstack([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])
    running = weights.cumsum(axis=0)
    node, burst = (running < BURST_LEVELS[:, None, None]).sum(axis=1), np.arange(values.shape[1])
    short = (running[node, burst] - BURST_LEVELS[:, None]) / weights[node, burst]
    return (borders[node + 1, burst] - short * np.diff(borders, axis=0)[node, burst]).T
