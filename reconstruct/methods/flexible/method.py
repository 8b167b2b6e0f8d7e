"""The flexible method end to end: fit one population to the observations, and derive the rest."""

from dataclasses import replace
from typing import cast

import numpy as np

from frbsim.instrument.kinds import by_eye
from frbsim.instrument.selection import Injections, stated_roll_off
from frbsim.instrument.survey import Survey
from frbsim.populations.flexible import FlexiblePopulation
from frbsim.support.errors import InputError
from frbsim.support.notices import collecting
from reconstruct.likelihood.kinds import with_errors
from reconstruct.methods.flexible.derived.peak_models import with_independent_peak
from reconstruct.methods.flexible.derived.results import derive
from reconstruct.methods.flexible.fitting.checked_sampling import (
    FlexibleFit,
    sample_checked,
    settle,
)
from reconstruct.methods.flexible.fitting.offsets import survey_offsets
from reconstruct.methods.flexible.fitting.quadrature import Quadrature
from reconstruct.methods.flexible.fitting.shared_quadrature import SharedQuadrature
from reconstruct.methods.flexible.model.density import Model
from reconstruct.methods.flexible.model.frame import Frame
from reconstruct.methods.flexible.model.populations import GivenSpectra, with_whole_population
from reconstruct.methods.flexible.model.shared_model import RescaledModel, SharedModel
from reconstruct.methods.flexible.model.spline import Spline
from reconstruct.methods.interface import FitOptions, Observations, Result

# The sd of ln(a survey's flux scale over the first one's), unless its telescope states another.
FLUX_SCALE_ERROR = 0.2
_ALONE_EFFECTIVE_SAMPLES = 100


def flux_scale_error(survey: Survey) -> float:
    """The sd of the log of its flux scale over the first survey's."""
    stated = survey.telescope.flux_scale_error
    return FLUX_SCALE_ERROR if stated is None else stated


def flux_scale_errors(surveys: list[Survey]) -> list[float]:
    return [0.0, *map(flux_scale_error, surveys[1:])]


def require_poolable(surveys: list[Survey]) -> None:
    if len(surveys) > 1 and not any(x.catalogue.kind.columns for x in surveys):
        raise InputError(
            "No survey has spectra, so nothing says how one band's fluences relate to another's. "
            "Add one with edges or fitted spectra, or fit each alone."
        )


def fit(observations: Observations, options: FitOptions, rng: np.random.Generator) -> Result:
    """A given population, and a fixed prior, are for a single observation."""
    catalogues = [with_errors(*x) for x in observations.values()]
    surveys, population = [x.survey for x in observations.values()], options.population
    first, several = surveys[0], len(surveys) > 1
    population = population and population.seen_by(first.name)
    require_poolable(surveys)
    if population and population.has_tabulated_density and first.catalogue.kind.cuts_sharply:
        whole = cast(FlexiblePopulation, population)
        return with_whole_population(catalogues[0], whole.as_listed_by(first), whole, options, rng)
    nodes = SharedQuadrature.start(
        catalogues,
        list(map(by_eye, surveys)),
        rng,
        given=GivenSpectra.of(population, first.telescope) if population else None,
        frame=Frame.of_telescope(first.telescope) if options.fixed_prior else None,
    )
    model = SharedModel.of(list(map(member_model, nodes.members, flux_scale_errors(surveys))))
    found = sampled(model, nodes, options, rng)
    result = derive(found, list(observations), options, rng)
    if found.model.common.fitted[0] and not options.brief:
        options.announce("Fitting a peak frequency that does not depend on the fluence")
        result = with_independent_peak(result, found, options, rng)
    if not (several and options.test_sharing):
        return result
    alone = {
        name: _alone(name, x, options, rng)
        for name, x in zip(observations, nodes.members, strict=True)
        if x.survey.catalogue.kind.columns
    }
    offsets = survey_offsets(found.model, found.quadrature, found.best)
    return replace(result, alone=alone, offsets=offsets)


def sampled(
    model: SharedModel, nodes: SharedQuadrature, options: FitOptions, rng: np.random.Generator
) -> FlexibleFit:
    start = model.start(nodes.coordinates, nodes.weights)
    nodes, optimum = settle(model, nodes, start, rng)
    return sample_checked(model, nodes, optimum, start, options, rng)


def member_model(nodes: Quadrature, scale_error: float = 0) -> Model:
    frame, given, (has_spectra, _, has_widths) = nodes.frame, nodes.given, nodes.varies
    stated, own = stated_roll_off(nodes.survey.telescope), has_spectra and given is None
    if not has_spectra:
        stated["bandwidth_index"] = 0.0
    model = Model(
        frame,
        Spline(frame),
        (own, own, has_widths),
        stated,
        fits_edges=nodes.rule.has_markings,
        injections=Injections.of(nodes.survey.telescope),
    )
    if given and has_widths:
        model = replace(
            model, width_slopes=tuple(given.population.ln_width.slopes * frame.units[:2])
        )
    return RescaledModel(**vars(model), ln_scale_sd=scale_error) if scale_error else model


def _alone(name: str, nodes: Quadrature, options: FitOptions, rng: np.random.Generator) -> Result:
    """With the priors and the domain of the shared fit, so that it can predict the others."""
    options.announce(f"Fitting {name} alone")
    wanted = min(options.effective_samples, _ALONE_EFFECTIVE_SAMPLES)
    options = FitOptions(effective_samples=wanted, brief=True)
    found = sampled(SharedModel.of([member_model(nodes)]), SharedQuadrature((nodes,)), options, rng)
    with collecting():  # the check of sharing says what matters of this fit
        return derive(found, [""], options, rng)
