"""The flexible method end to end: fit, then derive bursts, totals and the energy function."""

from dataclasses import replace

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.selection import stated_roll_off
from frbsim.instrument.survey import Survey
from frbsim.populations.flexible import FlexiblePopulation
from frbsim.support.arrays import Floats
from reconstruct.likelihood.burst_posteriors import FLUENCE, missed_quantities
from reconstruct.likelihood.errors import with_errors
from reconstruct.methods.flexible.derived.emitted import SLICE_NODES, Emission
from reconstruct.methods.flexible.derived.energy_function import (
    Reach,
    energy_function_quantities,
    energy_function_table,
)
from reconstruct.methods.flexible.derived.named_forms import with_named_forms
from reconstruct.methods.flexible.derived.peak_models import with_independent_peak
from reconstruct.methods.flexible.fitting.checked_sampling import Fit, sample_checked, settle
from reconstruct.methods.flexible.fitting.quadrature import Quadrature
from reconstruct.methods.flexible.model.density import Model
from reconstruct.methods.flexible.model.frame import Frame
from reconstruct.methods.flexible.model.given import GivenSpectra, with_whole_population
from reconstruct.methods.flexible.model.spline import Spline
from reconstruct.methods.interface import FitOptions, Posterior, Result
from reconstruct.methods.spread import widths_vary
from reconstruct.results import notices
from reconstruct.results.energy_scale import EnergyScale
from reconstruct.results.estimates import Estimate
from reconstruct.results.notices import Notice
from reconstruct.sampling.sampler import Sample

NOT_BAND_CORRECTED = Notice(
    notices.NOT_BAND_CORRECTED,
    "The table has no spectra, so its energy function is corrected for completeness but NOT for "
    "the band: an energy is the fluence times the band's width. --population supplies spectra.",
)
UNLISTED_FITS = (
    "With fluences over each burst's own width, a fit whose FWHM misses the band cannot be listed, "
    "and that loss is not corrected. Counts may be low by 10% or more if many bursts peak near "
    "the band's limits. Give fluences over the whole band if you can."
)
NO_ENERGY_FUNCTION = (
    "There is no energy function: at no energy that was seen would this search find half of the "
    "bursts that peak in its band."
)
_FEWEST_DRAWS = 150


def fit(
    catalogue: Catalogue, survey: Survey, options: FitOptions, rng: np.random.Generator
) -> Result:
    catalogue, kind, population = (
        with_errors(catalogue, survey),
        survey.catalogue.kind,
        options.population,
    )
    if kind == "threshold" and isinstance(population, FlexiblePopulation):
        return with_whole_population(catalogue, survey, population, options, rng)
    given = GivenSpectra.of(population, survey.telescope) if population else None
    has_spectra, stated = kind != "none" or given is not None, stated_roll_off(survey.telescope)
    if not has_spectra:
        stated["bandwidth_index"] = 0.0
    varies = (has_spectra, has_spectra, widths_vary(catalogue))
    frame = Frame.of_telescope(survey.telescope) if options.fixed_prior else None
    seed = int(rng.integers(2**31))
    quadrature = Quadrature.start(catalogue, survey, varies, seed, given=given, frame=frame)
    own = has_spectra and given is None
    model = Model(quadrature.frame, Spline(quadrature.frame), (own, own, varies[2]), stated)
    if given and varies[2]:
        slopes = given.population.ln_width.slopes * model.frame.units[:2]
        model = replace(model, width_slopes=tuple(slopes))
    start = model.start(model.frame.coordinates(quadrature.sample), quadrature.weights)
    quadrature, optimum = settle(model, quadrature, start, rng)
    sampled = sample_checked(
        model,
        quadrature,
        optimum,
        start,
        options.effective_samples,
        rng,
        options.announce,
        patient=options.patient,
    )
    found = Fit(model, *sampled)
    result = derive(found, options, rng)[0]
    if own and not options.brief:
        options.announce("Fitting a peak frequency that does not depend on the fluence")
        result = with_independent_peak(result, found, options, rng)
    return (
        result if has_spectra else replace(result, warnings=[NOT_BAND_CORRECTED, *result.warnings])
    )


def kept_points(sample: Sample, options: FitOptions) -> Floats:
    return sample.thinned(max(options.effective_samples, _FEWEST_DRAWS))


def derive(found: Fit, options: FitOptions, rng: np.random.Generator) -> tuple[Result, Emission]:
    model, quadrature = found.model, found.quadrature
    catalogue, survey = quadrature.catalogue, quadrature.survey
    points = kept_points(found.sample, options)
    has_spectra = quadrature.varies[0]
    quantities, bursts = found.bursts(points, rng, brief=options.brief) if has_spectra else ({}, {})
    emission = found.emission(points, rng)
    slice_nodes = SLICE_NODES[options.brief]
    if survey.catalogue.kind.crosses_threshold:
        quantities |= missed_quantities(
            emission.missed(slice_nodes // 2, rng), survey, extrapolated=True
        )
    ln_half_snr, softness, index = model.parts(points).roll_off.T
    roll_off = {"snr": np.exp(ln_half_snr), "softness": softness, "bandwidth_index": index}
    quantities |= {
        f"detection_{name}": Estimate.median_of(draws[:1] if name in model.stated else draws)
        for name, draws in roll_off.items()
    }
    result = Result(
        quantities,
        bursts,
        Posterior(found.population(found.best), len(points), lambda i: found.population(points[i])),
        found.convergence,
        warnings=found.warnings("The flexible method's fit"),
    )
    loses_fits = (survey.catalogue.kind, survey.catalogue.fluence_over) == ("fitted", "burst")
    if loses_fits and "fit_snr" in catalogue.extras:
        result = replace(result, warnings=[*result.warnings, UNLISTED_FITS])
    function = emission.energy_function(slice_nodes, survey.telescope.band_mhz)
    reach = Reach.of(
        function, np.log(bursts[FLUENCE].values if bursts else catalogue.window_fluence)
    )
    if reach is None:
        return replace(result, notes=[NO_ENERGY_FUNCTION]), emission
    quantities |= energy_function_quantities(function, reach, EnergyScale.of(survey))
    if not options.brief:
        table = energy_function_table(function, reach, survey, catalogue.window_fluence)
        result = replace(result, tables={"energy_function": table})
    if options.energy_forms:
        result = with_named_forms(result, found, function, reach, options, rng)
    return result, emission
