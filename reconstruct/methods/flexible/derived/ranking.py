"""Fit each named form in the flexible likelihood, rank them, and answer what can be answered.

Forms are compared by AIC, with everything else at its best. A feature is claimed only if its
form beats every form that lacks it. docs/validation.md has the false-alarm rates.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from frbsim.support.arrays import Floats
from frbsim.support.cores import side_by_side
from reconstruct.methods.flexible.fitting.checked_sampling import Fit, with_gradient
from reconstruct.methods.flexible.model.forms import FORMS, NamedShape
from reconstruct.methods.flexible.model.shared_model import SharedModel
from reconstruct.results.energy_scale import EnergyScale
from reconstruct.results.estimates import NORMAL_90, Estimate
from reconstruct.sampling.laplace import Approximation
from reconstruct.sampling.newton import newton_climb

DECISIVE_AIC = 6.0
YES, UNSURE, NO = "yes", "cannot tell", "no evidence"
# Each question's name as a quantity, its text, and the form that says yes.
QUESTIONS = {
    "has_break": ("Is there a break?", "broken power law"),
    "has_cutoff": ("Is there a cut-off?", "Schechter"),
    "is_bimodal": ("Is it bimodal?", "two log-normals"),
}
_LEAST_DIP = 0.2  # in ln dN/dlnE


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


def climb_form(fit: Fit, name: str, lower: float, top: float) -> FormFit:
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


def index_scan(fit: Fit, lowers: Floats, top: float, scale: EnergyScale) -> pd.DataFrame:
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
