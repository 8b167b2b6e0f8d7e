"""The flexible method on several surveys of one source."""

from dataclasses import dataclass, replace

import numpy as np

from frbsim.instrument.selection import RollOff, stated_roll_off
from frbsim.instrument.survey import Survey, all_bands
from frbsim.populations.flexible import FlexiblePopulation, View
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.likelihood.errors import with_errors
from reconstruct.methods.flexible.derived.emitted import SLICE_NODES
from reconstruct.methods.flexible.derived.energy_function import (
    EnergyFunction,
    Reach,
    energy_function_quantities,
    energy_function_table,
)
from reconstruct.methods.flexible.derived.peak_models import compared_with, rival_effective_samples
from reconstruct.methods.flexible.derived.shared_energies import shared_energy_function
from reconstruct.methods.flexible.fitting.checked_sampling import (
    Fit,
    sample_checked,
    settle,
    with_gradient,
)
from reconstruct.methods.flexible.fitting.offsets import survey_offsets
from reconstruct.methods.flexible.fitting.quadrature import Errors, Quadrature
from reconstruct.methods.flexible.fitting.shared_quadrature import SharedQuadrature
from reconstruct.methods.flexible.method import NO_ENERGY_FUNCTION, derive, fit, kept_points
from reconstruct.methods.flexible.model.density import Model
from reconstruct.methods.flexible.model.shared_model import RescaledModel, SharedModel
from reconstruct.methods.flexible.model.spline import Spline
from reconstruct.methods.flexible.model.tabulation import tabulated
from reconstruct.methods.interface import FitOptions, Observations, Posterior, Result
from reconstruct.results.energy_scale import EnergyScale
from reconstruct.results.estimates import Estimate
from reconstruct.sampling.laplace import Approximation
from reconstruct.sampling.newton import newton_climb
from reconstruct.sampling.sampler import Sample

# The sd of ln(a survey's flux scale over the first one's), unless its telescope states another.
FLUX_SCALE_ERROR = 0.2
_ALONE_EFFECTIVE_SAMPLES = 100


@dataclass(frozen=True)
class _SharedFit:
    model: SharedModel
    quadrature: SharedQuadrature
    best: Floats
    sample: Sample
    errors: Errors

    @property
    def members(self) -> list[Fit]:
        return [
            Fit(
                model,
                nodes,
                self.best[at],
                replace(self.sample, draws=self.sample.draws[:, at]),
                self.errors,
            )
            for model, nodes, at in zip(
                self.model.members, self.quadrature.members, self.model.places, strict=True
            )
        ]


def require_poolable(surveys: list[Survey]) -> None:
    if all(not x.catalogue.kind.has_spectra for x in surveys):
        raise InputError(
            "No survey has spectra, so nothing says how one band's fluences relate to another's. "
            "Add one with edges or fitted spectra, or fit each alone."
        )


def flux_scale_error(survey: Survey) -> float:
    """The sd of the log of its flux scale over the first survey's."""
    stated = survey.telescope.flux_scale_error
    return FLUX_SCALE_ERROR if stated is None else stated


def flux_scale_errors(surveys: list[Survey]) -> list[float]:
    return [0.0, *map(flux_scale_error, surveys[1:])]


def fit_several(catalogues: Observations, options: FitOptions, rng: np.random.Generator) -> Result:
    test_sharing = options.test_sharing
    if len(catalogues) == 1:
        return fit(*catalogues[""], options, rng)
    surveys = [survey for _, survey in catalogues.values()]
    first = SharedQuadrature.start([with_errors(*x) for x in catalogues.values()], surveys, rng)
    model = SharedModel.of(list(map(_member, first.members, flux_scale_errors(surveys))))
    found = _fit(model, first, options, rng)
    derived = [derive(x, options, rng) for x in found.members]
    doubts = found.members[0].warnings("The flexible method's fit")
    parts = [replace(x, warnings=[w for w in x.warnings if w not in doubts]) for x, _ in derived]
    points = kept_points(found.sample, options)
    ln_scales = model.ln_flux_scales(points)
    for part, draws in zip(parts[1:], ln_scales[1:], strict=True):
        part.quantities["flux_scale"] = Estimate.median_of(
            np.exp(draws if draws.any() else draws[:1])
        )
    posterior = _posterior(found, list(catalogues), points)
    shared = Result({}, {}, posterior, found.members[0].convergence, warnings=doubts)
    functions = shared_energy_function(
        [x for _, x in derived], ln_scales, SLICE_NODES[options.brief]
    )
    shared = _with_energy_function(
        shared, parts, *functions, catalogues, np.median(ln_scales, axis=1)
    )
    if not options.brief:
        options.announce("Fitting a peak frequency that does not depend on the fluence")
        rivals = _with_independent_peak(found, options, rng).members
        parts = [
            compared_with(*each, options, rng)
            for each in zip(parts, found.members, rivals, strict=True)
        ]
    alone = {
        name: _alone(name, nodes, options, rng)
        for name, nodes in zip(catalogues, first.members, strict=True)
        if test_sharing and nodes.survey.catalogue.kind.has_spectra
    }
    offsets = survey_offsets(model, found.quadrature, found.best) if test_sharing else []
    return replace(
        shared, parts=dict(zip(catalogues, parts, strict=True)), alone=alone, offsets=offsets
    )


def _member(nodes: Quadrature, flux_scale_error: float) -> Model:
    stated = stated_roll_off(nodes.survey.telescope)
    model = Model(nodes.frame, Spline(nodes.frame), nodes.varies, stated)
    return RescaledModel(**vars(model), ln_scale_sd=flux_scale_error) if flux_scale_error else model


def _fit(
    model: SharedModel, nodes: SharedQuadrature, options: FitOptions, rng: np.random.Generator
) -> _SharedFit:
    start = model.start(nodes.coordinates, nodes.weights)
    return _sampled(model, *settle(model, nodes, start, rng), start, options, rng)


def _sampled(
    model: SharedModel,
    nodes: SharedQuadrature,
    optimum: Approximation,
    start: Floats,
    options: FitOptions,
    rng: np.random.Generator,
) -> _SharedFit:
    wanted, announce = options.effective_samples, options.announce
    return _SharedFit(model, *sample_checked(model, nodes, optimum, start, wanted, rng, announce))


def _with_independent_peak(
    found: _SharedFit, options: FitOptions, rng: np.random.Generator
) -> _SharedFit:
    model, start = found.model.with_independent_peak(found.best)
    optimum = newton_climb(with_gradient(model, found.quadrature), start)[0]
    options = replace(options, effective_samples=rival_effective_samples(options))
    return _sampled(model, found.quadrature, optimum, start, options, rng)


def _alone(name: str, nodes: Quadrature, options: FitOptions, rng: np.random.Generator) -> Result:
    """With the priors and the domain of the shared fit, so that it can predict the others."""
    options.announce(f"Fitting {name} alone")
    wanted = min(options.effective_samples, _ALONE_EFFECTIVE_SAMPLES)
    options = replace(options, effective_samples=wanted, brief=True)
    found = _fit(SharedModel.of([_member(nodes, 0)]), SharedQuadrature((nodes,)), options, rng)
    return derive(found.members[0], options, rng)[0]


def _posterior(found: _SharedFit, names: list[str], points: Floats) -> Posterior:
    model, typical = found.model, found.quadrature.typical

    def population(point: Floats) -> FlexiblePopulation:
        views, scales = {}, np.exp(model.ln_flux_scales(point[None])[:, 0])
        for k, (name, member) in enumerate(zip(names, model.members, strict=True)):
            ln_snr, softness, index = member.parts(point[None, model.places[k]]).roll_off[0]
            widths_ms = found.quadrature.members[k].sample.width_ms
            views[name] = View(
                detection=RollOff(snr=np.exp(ln_snr), softness=softness, bandwidth_index=index),
                flux_scale=scales[k],
                width_ms=None if member.fitted[2] else float(np.median(widths_ms)),
            )
        table = tabulated(model.common, point[: model.common.size], typical, None)
        return table.model_copy(update={"detection": views[names[0]].detection, "surveys": views})

    return Posterior(population(found.best), len(points), lambda i: population(points[i]))


def _with_energy_function(
    shared: Result,
    parts: list[Result],
    function: EnergyFunction,
    during: list[EnergyFunction],
    catalogues: Observations,
    ln_scales: Floats,
) -> Result:
    """It also gives each of `parts` the source's rate during that survey."""
    surveys = [survey for _, survey in catalogues.values()]
    whole, scale = all_bands(surveys), EnergyScale.of(surveys[0])
    fluences, seen = (
        np.concatenate([x / np.exp(shift) for x, shift in zip(each, ln_scales, strict=True)])
        for each in (
            [part.bursts[FLUENCE].values for part in parts],
            [catalogue.window_fluence for catalogue, _ in catalogues.values()],
        )
    )
    reach = Reach.of(function, np.log(fluences))
    if reach is None:
        return replace(shared, notes=[NO_ENERGY_FUNCTION])
    quantities = energy_function_quantities(function, reach, scale)
    for part, own, survey in zip(parts, during, surveys, strict=True):
        if hours := survey.telescope.hours_observed:
            counts = own.above(np.array([reach.half_complete]))[:, 0]
            part.quantities["source_rate_per_hour"] = Estimate.median_of(counts / hours)
            quantities[f"rate_above_{scale.name}"] = Estimate(
                float(scale.value(reach.half_complete))
            )
    table = energy_function_table(function, reach, whole, seen)
    return replace(shared, quantities=quantities, tables={"energy_function": table})
