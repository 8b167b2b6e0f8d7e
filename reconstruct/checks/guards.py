"""Guards against absurd numbers. They simulate nothing, so every result passes through them.

A sampler converges as readily on nonsense as on the truth: one misread row can hold nearly all
of a total. A method that trips a guard in `ABSURD` is therefore marked as not converged.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import DISCARDED, IN_BAND
from frbsim.populations.flexible import FlexiblePopulation
from frbsim.support import notices
from frbsim.support.notices import Notice
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.results import COUNT_ABOVE, QUANTILES, EnergyScale, quantity_of

MOST_OVER_SEEN = 1000
SHORTEST_SLOPE_DEX = 0.5
FEWEST_UNDER_SLOPE = 25  # Poisson noise alone is then a fifth of the count
_NO_WIDTH = 1e-6  # as a share of the estimate
_VISIBLE = 1e-3  # the least share of a total that shows in three digits
_SLOPE = "cumulative_slope"
# No catalogue can fix these exactly, whereas exact spectra do fix a total.
_NEVER_EXACT = (_SLOPE, COUNT_ABOVE, "mu_peak", "mean_nu_peak")
_MOST_NAMED = 3
_CHECK_ROW = "Check that in the table, and correct it or leave it out."

Finding = tuple[str, str]  # a code, and what was found


def guarded(result: Reconstruction) -> Reconstruction:
    """A copy whose warnings begin with what the guards found."""
    found = []
    for method in result.settings.methods:
        for survey, part in result.parts.items():
            found += [_notice(*x, method, survey) for x in _of_bursts(part, method)]
        for survey, view in result.views.items():
            found += [_notice(*x, method, survey) for x in _of_quantities(view, method)]
        found += [_notice(*x, method, "") for x in _of_slope(result, method)]
    found.sort(key=lambda x: x.code not in notices.ABSURD)
    absurd = {x.method for x in found if x.code in notices.ABSURD}
    tables = {
        name: x.assign(converged=x["converged"] & ~x["method"].isin(absurd))
        for name, x in result.tables.items()
        if absurd and {"converged", "method"} <= set(x)
    }
    return replace(result, warnings=[*found, *result.warnings], tables=result.tables | tables)


def _notice(code: str, text: str, method: str, survey: str) -> Notice:
    start = "Do not quote the {} method: " if code in notices.ABSURD else "In the {} method, "
    return Notice(code, start.format(method) + text, method, survey)


def _rows(table: pd.DataFrame, method: str) -> pd.DataFrame:
    return table[table["method"] == method]


def _named(names: pd.Series, kind: str = "burst ") -> str:
    more = f" (and {len(names) - _MOST_NAMED} more)" * (len(names) > _MOST_NAMED)
    return ", ".join(f"{kind}{x}" for x in names.iloc[:_MOST_NAMED]) + more


def _of_bursts(part: Reconstruction, method: str) -> Iterator[Finding]:
    every = _rows(part.bursts, method)
    rows = every[every["type"] != DISCARDED].sort_values(FLUENCE, ascending=False)
    ids, fluence = rows["id"], rows[FLUENCE]
    if fluence.isna().all():
        return  # it gives no burst an energy
    if (lost := fluence.isna() | np.isinf(rows.filter(like=FLUENCE)).any(axis=1)).any():
        yield notices.NOT_FINITE, f"the energy of {_named(ids[lost])} is not finite. {_CHECK_ROW}"

    population = part.populations.get(method)
    if population and population.has_tabulated_density and population.has_spectra:
        model = cast(FlexiblePopulation, population)
        (low, high), (least, most) = model.peak_range_mhz, np.exp(model.ln_fluence)[[0, -1]]
        peak = rows["nu_peak_mhz"]
        if (outside := (peak < low) | (peak > high) | (fluence < least) | (fluence > most)).any():
            text = (
                f"it puts {_named(ids[outside])} outside its own model, at a peak of "
                f"{peak[outside].iloc[0]:.0f} MHz and {fluence[outside].iloc[0]:.2g} Jy ms MHz. "
                f"The model spans {low:.0f} to {high:.0f} MHz, and {least:.2g} to {most:.2g} "
                f"Jy ms MHz. {_CHECK_ROW}"
            )
            yield notices.OUTSIDE_MODEL, text

    seen = fluence * rows["energy_ratio"]
    if (inflated := fluence >= MOST_OVER_SEEN * seen).any():
        times = (fluence / seen)[inflated].iloc[0]
        text = f"it gives {_named(ids[inflated])} {times:.2g} times the energy that was seen."
        yield notices.FAR_ABOVE_SEEN, f"{text} {_CHECK_ROW}"

    widths = rows[f"{FLUENCE}_q95"] - rows[f"{FLUENCE}_q05"]
    summary = _rows(part.summary, method).set_index("quantity")
    if FLUENCE in summary.index and _has_no_width(summary)[FLUENCE]:
        clipped = ("nu_low_mhz" in part.survey.catalogue.kind.columns) & (rows["type"] != IN_BAND)
        if widths.max() > _VISIBLE * seen.sum() or clipped.mean() > 0.5:
            text = (
                "the total's interval has no width, though not every burst's energy is known. "
                f"Burst {ids.iloc[0]} holds {fluence.iloc[0] / fluence.sum():.0%} of it."
            )
            yield notices.NO_WIDTH, f"{text} {_CHECK_ROW}"

    if (loss := summary["estimate"].get("energy_loss", 0)) < -_VISIBLE:
        text = (
            f"the share of the energy not seen is negative ({loss:.2g}): the fitted energies sum "
            "to less than the listed ones. Faint bursts outnumber bright ones, so noise has more "
            "often raised a listed fluence than lowered it. The fit takes that back, most from "
            f"burst {ids.iloc[np.argmax(seen - fluence)]}. Read it as no measurable loss. If it is "
            "far below zero, check the table's errors and what its fluences are averaged over."
        )
        yield notices.NEGATIVE_LOSS, text


def _has_no_width(rows: pd.DataFrame) -> pd.Series:
    return rows["q95"] - rows["q05"] <= _NO_WIDTH * rows["estimate"].abs()


def _of_quantities(part: Reconstruction, method: str) -> Iterator[Finding]:
    rows = _rows(part.own_rows(part.summary), method)
    names, infinite = rows["quantity"], np.isinf(rows[["estimate", *QUANTILES]]).any(axis=1)
    if (lost := rows["estimate"].isna() | infinite).any():
        yield notices.NOT_FINITE, f"its value is not finite for {_named(names[lost], '')}."
    due = names.isin([x for x in names if quantity_of(x).stem in _NEVER_EXACT])
    if not part.settings.given_populations and (stuck := due & _has_no_width(rows)).any():
        text = (
            f"its interval has no width for {_named(names[stuck], '')}, so the sampler was stuck."
        )
        yield notices.NO_WIDTH, f"{text} Try another --seed, and look for outlying rows."


def _of_slope(result: Reconstruction, method: str) -> Iterator[Finding]:
    rows, scale = _rows(result.own_rows(result.summary), method), EnergyScale.of(result.survey)
    values = dict(zip(rows["quantity"], rows["estimate"], strict=True))
    ends = [f"slope_{end}_{scale.name}" for end in ("from", "to")]
    if not {_SLOPE, *ends} <= values.keys():
        return
    low, high = (values[end] / scale.per_fluence for end in ends)
    count = 0
    for part in result.parts.values():
        fluence = _rows(part.bursts, method)[FLUENCE].dropna().to_numpy()
        fluence = (fluence if len(fluence) else part.usable.window_fluence) / part.flux_scale
        count += int(((fluence >= low) & (fluence <= high)).sum())
    if (dex := np.log10(high / low)) < SHORTEST_SLOPE_DEX or count < FEWEST_UNDER_SLOPE:
        text = (
            f"the cumulative slope spans {dex:.2f} dex, in which lie {count} bursts. With under "
            f"{SHORTEST_SLOPE_DEX} dex or {FEWEST_UNDER_SLOPE} bursts it is a rough local "
            "gradient, and not a power law's index. Prefer the counts above each energy."
        )
        yield notices.WEAK_SLOPE, text
