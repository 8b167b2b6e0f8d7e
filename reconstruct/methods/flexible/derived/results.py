"""From a fit to its result: each survey's bursts and totals, and the source's energy function."""

from dataclasses import replace
from functools import partial

import numpy as np

from frbsim.instrument.catalogue import SESSION
from frbsim.instrument.selection import RollOff
from frbsim.instrument.survey import Survey, all_bands
from frbsim.populations.flexible import FlexiblePopulation, View
from frbsim.support import notices
from frbsim.support.arrays import Floats
from frbsim.support.notices import concerning, note, warn
from reconstruct.likelihood.burst_posteriors import FLUENCE, missed_quantities
from reconstruct.methods.flexible.derived.emitted import (
    SLICE_NODES,
    Emission,
    source_energy_function,
)
from reconstruct.methods.flexible.derived.energy_function import (
    SLOPE,
    EnergyFunction,
    Reach,
    energy_function_quantities,
    energy_function_table,
)
from reconstruct.methods.flexible.derived.named_forms import with_named_forms
from reconstruct.methods.flexible.derived.rates import rate_limit, rate_quantities, sessions_table
from reconstruct.methods.flexible.fitting.checked_sampling import FlexibleFit, Member
from reconstruct.methods.flexible.model.populations import tabulated
from reconstruct.methods.interface import FitOptions, Posterior, Result
from reconstruct.results import EnergyScale, Estimate

_NO_SPECTRA = (
    "The table has no spectra, so its energy function is corrected for completeness but NOT for "
    "the band: an energy is the fluence times the band's width. --population supplies spectra."
)
_NO_ENERGY_FUNCTION = (
    "There is no energy function: at no energy that was seen would this search find half of the "
    "bursts that peak in its band."
)
_FEWEST_DRAWS = 150


def derive(
    found: FlexibleFit, names: list[str], options: FitOptions, rng: np.random.Generator
) -> Result:
    points = found.sample.thinned(max(options.effective_samples, _FEWEST_DRAWS))
    found.warn_of_doubts("The flexible method's fit")
    each = []
    for name, member in zip(names, found.members, strict=True):
        with concerning(survey=name):
            each.append(_of_member(member, found.best, points, options, rng))
    parts, emissions, reaches = zip(*each, strict=True)
    result, reach = parts[0], reaches[0]
    if len(parts) > 1:
        result, reach = _of_source(found, names, list(parts), list(emissions), points, options)
    result = replace(result, convergence=found.convergence, chains=found.sample.chains)
    if reach and options.energy_forms:
        return with_named_forms(result, found, emissions, points, reach, options, rng)
    return result


def _of_member(
    member: Member, best: Floats, points: Floats, options: FitOptions, rng: np.random.Generator
) -> tuple[Result, Emission, Reach | None]:
    """On the survey's own flux scale."""
    catalogue, survey = member.quadrature.catalogue, member.quadrature.survey
    has_spectra, conventions = member.quadrature.varies[0], survey.catalogue
    quantities, bursts = (
        member.bursts(points, rng, brief=options.brief) if has_spectra else ({}, {})
    )
    emission = Emission.of_member(member, points, rng)
    slice_nodes = SLICE_NODES[options.brief]
    if conventions.kind.needs_threshold:
        missed = emission.missed(slice_nodes // 2, rng)
        quantities |= missed_quantities(missed, survey, extrapolated=True)
    model = member.model
    ln_half_snr, *rest, follows = model.parts(points[:, member.places]).roll_off.T
    for name, draws in zip(RollOff.model_fields, (np.exp(ln_half_snr), *rest), strict=True):
        if name in model.stated or name not in model.fixed:
            quantities[f"detection_{name}"] = Estimate.median_of(
                draws[: 1 if name in model.stated else None]
            )
    if not options.brief:
        quantities |= emission.typical_bursts(
            member.quadrature.sample.ln_fluence, member.quadrature.weights
        )
    if member.model.fits_edges:
        quantities["edges_follow_threshold"] = Estimate.median_of(follows)
    if not has_spectra:
        warn(notices.NOT_BAND_CORRECTED, _NO_SPECTRA)
    # A result outlives its fit, so it holds a copy that has not built the nodes.
    population = replace(member, quadrature=replace(member.quadrature)).population
    result = Result(
        quantities,
        bursts,
        Posterior(population(best), len(points), lambda i: population(points[i])),
    )
    function = emission.energy_function(slice_nodes)
    seen = catalogue.window_fluence
    fluences = bursts[FLUENCE].values if bursts else seen
    result, reach = _with_energy_function(result, function, fluences, seen, survey, options)
    if reach:
        ln_limit = rate_limit([reach], EnergyScale.of(survey), options.min_energy_erg)
        quantities |= rate_quantities(reach, ln_limit, survey)
        if survey.telescope.sessions and SESSION in catalogue.extras:
            result.tables["sessions"] = sessions_table(emission, reach, ln_limit, rng)
    return result, emission, reach


def _of_source(
    found: FlexibleFit,
    names: list[str],
    parts: list[Result],
    emissions: list[Emission],
    points: Floats,
    options: FitOptions,
) -> tuple[Result, Reach | None]:
    """What several surveys share. Each part gains its flux scale, and the source's rate then."""
    ln_scales, members = found.model.ln_flux_scales(points), found.quadrature.members
    for part, draws in zip(parts[1:], np.exp(ln_scales[1:]), strict=True):
        part.quantities["flux_scale"] = Estimate.median_of(draws if np.ptp(draws) else draws[:1])
    function, during = source_energy_function(emissions, ln_scales, SLICE_NODES[options.brief])
    fluences, seen = (
        np.concatenate(list(map(np.divide, each, np.exp(np.median(ln_scales, axis=1)))))
        for each in (
            [x.bursts[FLUENCE].values for x in parts],
            [x.catalogue.window_fluence for x in members],
        )
    )
    posterior = Posterior(
        _with_views(found, names, found.best),
        len(points),
        lambda i: _with_views(found, names, points[i]),
    )
    parts = [replace(x, convergence=found.convergence) for x in parts]
    shared = Result({}, {}, posterior, parts=dict(zip(names, parts, strict=True)))
    whole = all_bands([x.survey for x in members])
    shared, reach = _with_energy_function(shared, function, fluences, seen, whole, options)
    for part, own, nodes in zip(parts, during, members, strict=True):
        if reach and (hours := nodes.survey.telescope.hours_observed):
            counts, scale = own.above(np.array([reach.half_complete]))[:, 0], EnergyScale.of(whole)
            part.quantities["source_rate_per_hour"] = Estimate.median_of(counts / hours)
            lowest = Estimate(float(scale.value(reach.half_complete)))
            shared.quantities[f"rate_above_{scale.name}"] = lowest
    return shared, reach


def _with_energy_function(
    result: Result,
    function: EnergyFunction,
    fluences: Floats,
    seen: Floats,
    survey: Survey,
    options: FitOptions,
) -> tuple[Result, Reach | None]:
    reach = Reach.of(function, np.log(fluences))
    if reach is None:
        note("no-energy-function", _NO_ENERGY_FUNCTION)
        return result, None
    scale = EnergyScale.of(survey)
    result.quantities.update(energy_function_quantities(reach, scale, options.slope_range_erg))
    if options.slope_range_erg and SLOPE not in result.quantities:
        note(
            "slope-out-of-reach",
            "There is no slope over the range that was asked for: the energy function is known "
            f"only from {scale.text(reach.lowest)} to {scale.text(reach.highest)}.",
        )
    if not options.brief:
        result.tables["energy_function"] = energy_function_table(reach, survey, seen)
    return replace(result, count_above=partial(_count_above, function)), reach


def _count_above(function: EnergyFunction, ln_fluence: float) -> Estimate:
    draws = function.above(np.array([ln_fluence]))[:, 0]
    return Estimate(float(np.median(draws)), draws, span=(ln_fluence,))


def _with_views(found: FlexibleFit, names: list[str], point: Floats) -> FlexiblePopulation:
    """The shared population, and how each survey saw it."""
    model, views = found.model, {}
    scales = np.exp(model.ln_flux_scales(point[None])[:, 0])
    for name, member, scale in zip(names, found.members, scales, strict=True):
        widths_ms = member.quadrature.sample.width_ms
        views[name] = View(
            **member.model.search_at(point[member.places]),
            flux_scale=scale,
            width_ms=None if member.model.fitted[2] else float(np.median(widths_ms)),
        )
    table = tabulated(model.common, point[: model.common.size], found.quadrature.typical, None)
    first = found.members[0]
    return table.model_copy(update=first.model.search_at(point[first.places]) | {"surveys": views})
