"""Rank the named forms, say whether the energy function bends, and answer what else can be.

Forms are compared by the median of their ΔAIC over the posterior draws. A feature is claimed only
if its form beats every form that lacks it. study/README.md has the false-alarm rates.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from frbsim.support.notices import note, warn
from reconstruct.methods.flexible.derived.emitted import SLICE_NODES, Emission
from reconstruct.methods.flexible.derived.energy_function import (
    SHORTEST_SLOPE,
    Reach,
    cumulative_slope,
)
from reconstruct.methods.flexible.derived.forms import FORMS, FormFit, Imputed, fit_form, own_form
from reconstruct.methods.flexible.fitting.checked_sampling import FlexibleFit
from reconstruct.methods.interface import FitOptions, Result
from reconstruct.results import FEWEST_FOR_SLOPE, EnergyScale, Estimate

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
_DRAWS = {True: 12, False: 32}  # for a brief and a full result
_SCAN_STEP = np.log(10) / 4
_POOR_FIT = 10  # in ln L, behind the spline
_LEVELS = [0.5, 0.05, 0.95]


def with_named_forms(
    result: Result,
    fit: FlexibleFit,
    emissions: Sequence[Emission],
    points: Floats,
    reach: Reach,
    options: FitOptions,
    rng: np.random.Generator,
) -> Result:
    """`emissions` and `reach` are of the posterior draws `points`."""
    source = fit.quadrature.members[0].survey
    scale, function, lower = EnergyScale.of(source), reach.function, reach.half_complete
    if options.min_energy_erg is not None:
        lower = float(np.log(options.min_energy_erg / scale.per_fluence))
    last, top = function.with_count(_FEWEST_ABOVE), function.with_count(_LAST_BURSTS)
    if not reach.lowest <= lower <= last:
        allowed = f"from {scale.text(reach.lowest)} to {scale.text(last)}"
        text = (
            f"No named form was fitted above {scale.text(lower)}. The lower energy needs a tenth "
            f"of the bursts found and {_FEWEST_ABOVE} above it, which holds "
            f"{allowed if last > reach.lowest else 'nowhere'}."
        )
        (note if options.min_energy_erg is None else warn)("no-named-forms", text)
        return result
    options.announce("Fitting the named forms of the energy function")
    chosen = np.linspace(0, len(points) - 1, _DRAWS[options.brief]).astype(int)
    above = _imputer(fit, emissions, points, chosen, top, rng)
    imputed, forms = above(lower), dict(FORMS)
    for name, code in options.forms.items():
        if code:
            forms[name] = own_form(name, code.unpacked(), float(scale.value(lower)))
    fits = {name: fit_form(x, imputed, rng) for name, x in forms.items()}
    for name, found in fits.items():
        if found.highest.min() < -1e290:
            raise InputError(f"The form {name} is not positive above {scale.text(lower)}.")

    answers = _answers({name: fits[name] for name in FORMS}, imputed.span)
    # A campaign's bias in these is the rate of false alarms, or minus that of misses.
    quantities = {key: Estimate(float(x == YES)) for key, (x, _) in answers.items()}
    bends = max(_leads(fits, "power law", -1).values()) > DECISIVE_AIC
    quantities["has_bend"] = Estimate(float(bends))
    if bends:
        quantities |= _either_side(
            lower + fits["broken power law"].values[2].ravel(), lower, reach, scale
        )
    spline = function.at(function.ln_density[chosen], lower + imputed.u)[:, None]
    best = np.max([x.highest for x in fits.values()], axis=0)
    if np.median(imputed.ln_likelihood(spline)[:, 0] - best) > _POOR_FIT:
        warn(
            "poor-forms",
            f"No named form describes the energy function above {scale.text(lower)} as well as the "
            "flexible curve does. Quote that curve, or raise --min-energy.",
        )
    questions = [(QUESTIONS[key][0], *answer) for key, answer in answers.items()]
    tables = {
        "energy_forms": _forms_table(fits, lower, scale, next(iter(options.forms), None)).assign(
            converged=fit.convergence.converged
        ),
        "energy_questions": pd.DataFrame(questions, columns=["question", "answer", "reason"]),
    }
    if not options.brief:
        steps = lower + _SCAN_STEP * np.arange(-2, 6)
        scan = [
            (
                scale.value(x),
                *np.quantile(fit_form(FORMS["power law"], above(x), rng).values, _LEVELS),
            )
            for x in steps[(steps >= reach.lowest) & (steps <= last)]
        ]
        columns = [f"lower_{scale.name}", "differential_index", "q05", "q95"]
        tables["index_against_lower_energy"] = pd.DataFrame(scan, columns=columns)
        grid, total = scale.grid(lower, reach.highest), function.above(np.array([lower]))[chosen]
        spline_share = _found_share(spline, imputed)
        tables["energy_form_curves"] = pd.concat(
            [
                pd.DataFrame(
                    {
                        "form": name,
                        "energy_erg": np.exp(grid) * source.source.erg_per_jy_ms_mhz,
                        "fluence_jy_ms_mhz": np.exp(grid),
                        "count": _counts(x, imputed, total * spline_share, grid - lower),
                    }
                )
                for name, x in fits.items()
            ],
            ignore_index=True,
        )
    return replace(result, quantities=result.quantities | quantities, tables=result.tables | tables)


def _imputer(
    fit: FlexibleFit,
    emissions: Sequence[Emission],
    points: Floats,
    chosen: np.ndarray,
    top: float,
    rng: np.random.Generator,
) -> Callable[[float], Imputed]:
    """The `chosen` draws' bursts above any ln F, on the first survey's flux scale."""
    bursts, functions = [], []
    for emission, shifts in zip(emissions, fit.model.ln_flux_scales(points[chosen]), strict=True):
        own = emission[chosen]
        bursts.append(own.ln_fluences_in_band(rng) - shifts[:, None])
        function = own.energy_function(SLICE_NODES[True]).moved(-shifts[:, None])
        counted = function.completeness * np.exp(-own.ln_miscount(function.grid))
        functions.append(replace(function, completeness=counted))
    end = functions[0].grid[-1]

    def above(lower: float) -> Imputed:
        def completeness(u: Floats) -> Floats:
            return np.stack([x.at(x.completeness, lower + u) for x in functions], axis=1)

        return Imputed.of([x - lower for x in bursts], completeness, top - lower, end - lower)

    return above


def _leads(fits: dict[str, FormFit], name: str, sign: int = 1) -> dict[str, float]:
    """How far this form is ahead of each other in AIC; with `sign` −1, how far behind."""
    return {
        k: sign * float(np.median(x.aic - fits[name].aic)) for k, x in fits.items() if k != name
    }


def _either_side(
    turns: Floats, lower: float, reach: Reach, scale: EnergyScale
) -> dict[str, Estimate]:
    """Where a broken power law turns, in ln F, and the flexible curve's slope on each side."""
    turn, function = float(np.median(turns)), reach.function
    end = max(function.with_count(FEWEST_FOR_SLOPE), min(turn + SHORTEST_SLOPE, reach.highest))
    return {
        f"bend_{scale.name}": Estimate.median_of(scale.value(turns)),
        "slope_below_bend": cumulative_slope(function, (lower, turn)),
        "slope_above_bend": cumulative_slope(function, (turn, end)),
    }


def _answers(fits: dict[str, FormFit], span: float) -> dict[str, tuple[str, str]]:
    """For each of `QUESTIONS`, the answer and the reason."""
    found = {}
    for key, (_, name) in QUESTIONS.items():
        leads = _leads(fits, name)
        if key != "is_bimodal":  # two log-normals can mimic any form, so only a clear win counts
            leads["two log-normals"] += 2 * DECISIVE_AIC
        rivals = [other for other, lead in leads.items() if lead < DECISIVE_AIC]
        if key == "is_bimodal" and not _has_dip(fits[name], span):
            found[key] = NO, "The best two log-normals have no dip between them."
        elif "power law" in rivals:
            lead = leads["power law"]
            gain = "little" if lead > 0 else "nothing"
            found[key] = NO, f"The form “{name}” gains {gain} on a power law (ΔAIC {lead:.1f})."
        elif rivals:
            text = f"The form “{name}” beats a power law, but not {' or '.join(rivals)}."
            found[key] = UNSURE, text
        else:
            lead = min(x for other, x in leads.items() if other != "two log-normals")
            found[key] = YES, f"The form “{name}” leads those without one by ΔAIC {lead:.1f}."
    return found


def _has_dip(fit: FormFit, span: float) -> bool:
    curves = fit.form.curve(np.linspace(0, span, 200)[:, None], *fit.best)
    before, after = np.maximum.accumulate(curves), np.maximum.accumulate(curves[::-1])[::-1]
    return bool(np.median((np.minimum(before, after) - curves).max(axis=0)) > _LEAST_DIP)


def _forms_table(
    fits: dict[str, FormFit], lower: float, scale: EnergyScale, quoted: str | None
) -> pd.DataFrame:
    """A row for each parameter of each form. First comes the one to quote, or else the best."""
    best = min(fits, key=lambda name: np.median(fits[name].aic - fits["power law"].aic))
    behind = {best: 0.0} | {k: max(x, 0) for k, x in _leads(fits, best).items()}
    rows, tied = [], [name for name, x in behind.items() if x < DECISIVE_AIC]
    for name in sorted(behind, key=lambda x: (x != quoted, behind[x])):
        form = fits[name].form
        verdict = "ruled out" if name not in tied else "best" if len(tied) == 1 else UNSURE
        for parameter, values in zip(form.parameters, fits[name].values, strict=True):
            if parameter in form.energies:
                parameter, values = f"{parameter}_{scale.name}", scale.value(lower + values)
            rows.append(
                {
                    "form": name,
                    "delta_aic": behind[name],
                    "ranking": verdict,
                    f"lower_{scale.name}": float(scale.value(lower)),
                    "parameter": parameter,
                    **dict(
                        zip(("estimate", "q05", "q95"), np.quantile(values, _LEVELS), strict=True)
                    ),
                }
            )
    return pd.DataFrame(rows)


def _found_share(curves: Floats, imputed: Imputed) -> Floats:
    """Of the bursts of ln f (k, m, grid): the share that is found, summed over the surveys."""
    density = np.exp(curves - curves.max(axis=-1, keepdims=True))
    return (density @ imputed.exposure.mT).sum(axis=-1) / np.trapezoid(density, imputed.u)


def _counts(fit: FormFit, imputed: Imputed, found: Floats, u: Floats) -> Floats:
    """The form's median N(>u), scaled so that it has as many bursts `found` as the spline has."""
    with np.errstate(all="ignore"):
        curves = fit.curves(imputed.u)
    density = np.exp(curves - curves.max(axis=-1, keepdims=True))
    cells = (density[..., 1:] + density[..., :-1]) * np.diff(imputed.u)
    shares = cells[..., ::-1].cumsum(axis=-1)[..., ::-1] / cells.sum(axis=-1, keepdims=True)
    counts = np.median(shares * (found / _found_share(curves, imputed))[..., None], axis=(0, 1))
    return np.exp(np.interp(u, imputed.u[:-1], np.log(counts + 1e-300)))
