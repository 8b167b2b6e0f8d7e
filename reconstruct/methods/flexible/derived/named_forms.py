"""Add the named forms of the energy function to a flexible result."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from frbsim.support.cores import side_by_side
from reconstruct.methods.flexible.derived.emitted import Emission, source_energy_function
from reconstruct.methods.flexible.derived.energy_function import Reach
from reconstruct.methods.flexible.derived.ranking import (
    FormFit,
    answer_quantities,
    answers_table,
    climb_form,
    forms_table,
    index_scan,
)
from reconstruct.methods.flexible.fitting.checked_sampling import Fit, sample_checked
from reconstruct.methods.flexible.model.forms import FORMS
from reconstruct.methods.interface import FitOptions, Result
from reconstruct.results.energy_scale import EnergyScale

_FEWEST_ABOVE = 20
_LAST_BURSTS = 3  # a break or a second peak needs more bursts than this above it
_SAMPLING = FitOptions(effective_samples=100)
# The ranking needs no draws, so a form that does not lead may not hold up the run.
_MOST_STEPS_BEHIND = 60
_SCAN_STEP = np.log(10) / 4
_POOR_FIT = 10  # in ln L, behind the spline


def with_named_forms(
    result: Result,
    fit: Fit,
    reach: Reach,
    options: FitOptions,
    rng: np.random.Generator,
) -> Result:
    source = fit.quadrature.members[0].survey
    scale, function, lower = EnergyScale.of(source), reach.function, reach.half_complete
    if options.min_energy_erg is not None:
        lower = float(np.log(options.min_energy_erg / scale.per_fluence))
    last, top = function.with_count(_FEWEST_ABOVE), function.with_count(_LAST_BURSTS)
    if not reach.lowest <= lower <= last:
        allowed = (
            f"from {scale.text(reach.lowest)} to {scale.text(last)}"
            if last > reach.lowest
            else "nowhere"
        )
        text = (
            f"No named form was fitted above {scale.text(lower)}. The lower energy needs a tenth "
            f"of the bursts found and {_FEWEST_ABOVE} above it, which holds {allowed}."
        )
        if options.min_energy_erg is None:
            return replace(result, notes=[*result.notes, text])
        return replace(result, warnings=[*result.warnings, text])
    options.announce("Fitting the named forms of the energy function")
    climbs = side_by_side(partial(climb_form, fit, name, lower, top) for name in FORMS)
    fits = dict(zip(FORMS, climbs, strict=True))
    if options.brief:
        return replace(
            result, quantities=result.quantities | answer_quantities(fits, options.claims_features)
        )

    leading = min(fits, key=lambda name: fits[name].aic)

    def sample(name: str, rng: np.random.Generator) -> Fit:
        options.announce(f"Sampling the form “{name}”")
        x, most_steps = fits[name], None if name == leading else _MOST_STEPS_BEHIND
        return sample_checked(
            x.model, fit.quadrature, x.optimum, x.start, _SAMPLING, rng, most_steps
        )

    tasks = (partial(sample, *x) for x in zip(fits, rng.spawn(len(fits)), strict=True))
    sampled = dict(zip(fits, side_by_side(tasks), strict=True))
    draws = {name: x.sample.draws for name, x in sampled.items()}
    forms = forms_table(fits, draws, scale)
    forms["converged"] = forms["form"].map({k: x.convergence.converged for k, x in sampled.items()})
    steps = lower + _SCAN_STEP * np.arange(-2, 6)
    tables = {
        "energy_forms": forms,
        "energy_questions": answers_table(fits, options.claims_features),
        "energy_form_curves": _curves(sampled, scale.grid(lower, reach.highest), rng),
        "index_against_lower_energy": index_scan(
            fit, steps[(steps >= reach.lowest) & (steps <= last)], top, scale
        ),
    }
    warnings = sampled[leading].warnings(f"The fit of the leading form ({leading})")
    if _shortfall(fit, list(fits.values())) > _POOR_FIT:
        warnings.append(
            f"No named form describes the energy function above {scale.text(lower)} as well as the "
            "flexible curve does. Quote that curve, or raise --min-energy."
        )
    return replace(result, tables=result.tables | tables, warnings=result.warnings + warnings)


def _shortfall(fit: Fit, forms: list[FormFit]) -> float:
    """How far the best form's ln L is behind the spline's."""
    named = max(fit.quadrature.ln_likelihood(x.model, x.optimum.centre) for x in forms)
    return fit.quadrature.ln_likelihood(fit.model, fit.best) - named


def _curves(
    sampled: dict[str, Fit], ln_fluence: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """Each form's median N(>E)."""
    tables = []
    for name, fit in sampled.items():
        points = fit.sample.thinned(_SAMPLING.effective_samples)
        emissions = [Emission.of_member(x, points, rng) for x in fit.members]
        function = source_energy_function(emissions, fit.model.ln_flux_scales(points), 256)[0]
        source = fit.quadrature.members[0].survey.source
        columns = {
            "form": name,
            "energy_erg": np.exp(ln_fluence) * source.erg_per_jy_ms_mhz,
            "fluence_jy_ms_mhz": np.exp(ln_fluence),
            "count": np.median(function.above(ln_fluence), axis=0),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
