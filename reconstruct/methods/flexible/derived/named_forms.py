"""Fit each named form in the flexible likelihood, rank them, and answer what can be answered.

Forms are compared by AIC, with everything else at its best. A feature is claimed only if its
form beats every form that lacks it. docs/validation.md has the false-alarm rates.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from frbsim.support.arrays import Floats
from frbsim.support.cores import side_by_side
from frbsim.support.notices import note, warn
from reconstruct.methods.flexible.derived.emitted import Emission, source_energy_function
from reconstruct.methods.flexible.derived.energy_function import Reach
from reconstruct.methods.flexible.fitting.checked_sampling import (
    FlexibleFit,
    sample_checked,
    with_gradient,
)
from reconstruct.methods.flexible.model.forms import FORMS, NamedShape
from reconstruct.methods.flexible.model.shared_model import SharedModel
from reconstruct.methods.interface import FitOptions, Result
from reconstruct.results import NORMAL_90, EnergyScale, Estimate
from reconstruct.sampling.laplace import Approximation, newton_climb

DECISIVE_AIC = 6.0
YES, UNSURE, NO = "yes", "cannot tell", "no evidence"
# Each question's name as a quantity, its text, and the form that says yes.
QUESTIONS = {
    "has_break": ("Is there a break?", "broken power law"),
    "has_cutoff": ("Is there a cut-off?", "Schechter"),
    "is_bimodal": ("Is it bimodal?", "two log-normals"),
}
_LEAST_DIP = 0.2  # in ln dN/dlnE

_FEWEST_ABOVE = 20
_LAST_BURSTS = 3  # a break or a second peak needs more bursts than this above it
_SAMPLING = FitOptions(effective_samples=100)
# The ranking needs no draws, so a form that does not lead may not hold up the run.
_MOST_STEPS_BEHIND = 60
_SCAN_STEP = np.log(10) / 4
_POOR_FIT = 10  # in ln L, behind the spline


@dataclass(frozen=True)
class FormFit:
    """`profile` is ln L plus the log prior of all but the form's own parameters."""

    model: SharedModel
    shape: NamedShape
    start: Floats
    optimum: Approximation
    profile: float

    @property
    def aic(self) -> float:
        return 2 * len(self.shape.form.parameters) - 2 * self.profile


def climb_form(fit: FlexibleFit, name: str, lower: float, top: float) -> FormFit:
    """From the flexible fit's optimum. `top` is the ln F where the data end."""
    shape = NamedShape(fit.model.common.frame, FORMS[name], lower, top - lower)
    model, below = fit.model.changed(shape=shape), fit.best[shape.spline.kept]
    starts = [
        model.carried_from(fit.model, fit.best, np.append(below, x)) for x in shape.form.starts
    ]
    climbs = [newton_climb(with_gradient(model, fit.quadrature), x, enough=0.1) for x in starts]
    best = int(np.argmax([height for _, height in climbs]))
    optimum, height = climbs[best]
    own = optimum.centre[shape.spline.size : shape.size]
    return FormFit(model, shape, starts[best], optimum, height + float(own @ own) / 2)


def answers(fits: dict[str, FormFit], claims: bool) -> dict[str, tuple[str, str]]:
    """For each of `QUESTIONS`, the answer and the reason."""
    found = {}
    for key, (_, name) in QUESTIONS.items():
        leads = {other: x.aic - fits[name].aic for other, x in fits.items() if other != name}
        if key != "is_bimodal":  # two log-normals can mimic any form, so only a clear win counts
            leads["two log-normals"] += 2 * DECISIVE_AIC
        rivals = [other for other, lead in leads.items() if lead < DECISIVE_AIC]
        if key == "is_bimodal" and not _has_dip(fits[name]):
            found[key] = NO, "The best two log-normals have no dip between them."
        elif "power law" in rivals:
            lead = leads["power law"]
            gain = "little" if lead > 0 else "nothing"
            found[key] = NO, f"The form “{name}” gains {gain} on a power law (ΔAIC {lead:.1f})."
        elif rivals:
            text = f"The form “{name}” beats a power law, but not {' or '.join(rivals)}."
            found[key] = UNSURE, text
        elif not claims:
            found[key] = (
                UNSURE,
                f"The form “{name}” leads, but so it may for days of unequal depth.",
            )
        else:
            lead = min(x for other, x in leads.items() if other != "two log-normals")
            found[key] = YES, f"The form “{name}” leads those without one by ΔAIC {lead:.1f}."
    return found


def answer_quantities(fits: dict[str, FormFit], claims: bool) -> dict[str, Estimate]:
    """1 for yes. A campaign's bias in these is the rate of false alarms, or minus the misses'."""
    return {
        key: Estimate(float(answer == YES)) for key, (answer, _) in answers(fits, claims).items()
    }


def answers_table(fits: dict[str, FormFit], claims: bool) -> pd.DataFrame:
    rows = [(QUESTIONS[key][0], *answer) for key, answer in answers(fits, claims).items()]
    return pd.DataFrame(rows, columns=["question", "answer", "reason"])


def forms_table(
    fits: dict[str, FormFit], draws: dict[str, Floats], scale: EnergyScale
) -> pd.DataFrame:
    """A row for each parameter of each form, the best form first."""
    rows, best = [], min(x.aic for x in fits.values())
    ranked = sorted(fits, key=lambda name: fits[name].aic)
    tied = [name for name in ranked if fits[name].aic - best < DECISIVE_AIC]
    for name in ranked:
        shape = fits[name].shape
        verdict = "ruled out" if name not in tied else "best" if len(tied) == 1 else UNSURE
        for parameter, values in zip(shape.form.parameters, shape.values(draws[name]), strict=True):
            if parameter.endswith("_energy"):
                parameter = parameter.replace("energy", scale.name)
                values = scale.value(shape.lower + values)
            quantiles = np.quantile(values, [0.5, 0.05, 0.95], method="weibull")
            rows.append(
                {
                    "form": name,
                    "delta_aic": fits[name].aic - best,
                    "ranking": verdict,
                    f"lower_{scale.name}": float(scale.value(shape.lower)),
                    "parameter": parameter.replace("index", "differential_index"),
                    **dict(zip(("estimate", "q05", "q95"), quantiles, strict=True)),
                }
            )
    return pd.DataFrame(rows)


def index_scan(fit: FlexibleFit, lowers: Floats, top: float, scale: EnergyScale) -> pd.DataFrame:
    """The power law's index above each lower limit, with the interval of a normal approximation."""
    rows = []
    climbs = side_by_side(partial(climb_form, fit, "power law", x, top) for x in lowers)
    for lower, found in zip(lowers, climbs, strict=True):
        step = np.zeros(found.model.size)
        own = found.shape.spline.size
        step[own] = NORMAL_90 * np.linalg.norm(found.optimum.factor[own])
        index = found.shape.values(found.optimum.centre + np.outer([0, -1, 1], step))[0][:, 0]
        rows.append((float(scale.value(lower)), *index))
    return pd.DataFrame(rows, columns=[f"lower_{scale.name}", "differential_index", "q05", "q95"])


def _has_dip(fit: FormFit) -> bool:
    curve = fit.shape.curve(fit.optimum.centre, np.linspace(0, fit.shape.span, 200))
    before, after = np.maximum.accumulate(curve), np.maximum.accumulate(curve[::-1])[::-1]
    return bool((np.minimum(before, after) - curve).max() > _LEAST_DIP)


def with_named_forms(
    result: Result,
    fit: FlexibleFit,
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
        (note if options.min_energy_erg is None else warn)("no-named-forms", text)
        return result
    options.announce("Fitting the named forms of the energy function")
    climbs = side_by_side(partial(climb_form, fit, name, lower, top) for name in FORMS)
    fits = dict(zip(FORMS, climbs, strict=True))
    if options.brief:
        return replace(
            result, quantities=result.quantities | answer_quantities(fits, options.claims_features)
        )

    leading = min(fits, key=lambda name: fits[name].aic)

    def sample(name: str, rng: np.random.Generator) -> FlexibleFit:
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
    sampled[leading].warn_of_doubts(f"The fit of the leading form ({leading})")
    if _shortfall(fit, list(fits.values())) > _POOR_FIT:
        warn(
            "poor-forms",
            f"No named form describes the energy function above {scale.text(lower)} as well as the "
            "flexible curve does. Quote that curve, or raise --min-energy.",
        )
    return replace(result, tables=result.tables | tables)


def _shortfall(fit: FlexibleFit, forms: list[FormFit]) -> float:
    """How far the best form's ln L is behind the spline's."""
    named = max(fit.quadrature.ln_likelihood(x.model, x.optimum.centre) for x in forms)
    return fit.quadrature.ln_likelihood(fit.model, fit.best) - named


def _curves(
    sampled: dict[str, FlexibleFit], ln_fluence: np.ndarray, rng: np.random.Generator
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
