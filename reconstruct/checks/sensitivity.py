"""How the energy loss moves when the threshold or the minimum bandwidth is set otherwise."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.survey import Survey
from frbsim.support.cores import side_by_side
from frbsim.support.errors import InputError
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.checks.verdict import Findings, Verdict
from reconstruct.methods.interface import HEADLINES, Result

# A shift in the loss smaller than this changes no conclusion, however narrow the interval.
_NEGLIGIBLE_SHIFT = 0.05


def sensitivity_checks(
    method: str,
    table: pd.DataFrame,
    survey: Survey,
    result: Result,
    refit: Callable[[Catalogue, Survey], Result],
) -> Findings:
    """`table` holds the rows as read. A check fails if a refit leaves the 90% interval."""
    telescope = survey.telescope
    assert telescope.threshold_jy_ms is not None
    minimum, band = telescope.min_bandwidth_mhz, telescope.band_width_mhz
    thresholds = [telescope.threshold_jy_ms * x for x in (0.7, 1.3)]
    minima = [minimum / 2, minimum * 1.5] if minimum else [band / 20, band / 10]
    variants = {
        "threshold": ("threshold_jy_ms", "Jy ms", thresholds),
        "minimum bandwidth": ("min_bandwidth_mhz", "MHz", minima),
    }
    loss = result.quantities["energy_loss"]
    ends = loss.quantiles()
    low = min(ends["q05"], loss.value - _NEGLIGIBLE_SHIFT)
    high = max(ends["q95"], loss.value + _NEGLIGIBLE_SHIFT)
    size = len(usable(classify(table, survey), survey))
    rows = [{"setting": "as given", "value": None, "bursts": size, **_headlines(result)}]
    verdicts = []

    def row_at(key: str, value: float) -> dict[str, Any] | None:
        try:
            other = survey.changed({f"telescope.{key}": value})
            catalogue = usable(classify(table, other), other)
            headlines = _headlines(refit(catalogue, other))
        except InputError:
            return None
        return {"setting": key, "value": value, "bursts": len(catalogue), **headlines}

    tasks = (partial(row_at, key, x) for key, _, values in variants.values() for x in values)
    refits = iter(side_by_side(tasks))
    for name, (_, unit, values) in variants.items():
        losses, outcomes = [], []
        for value, row in zip(values, refits, strict=False):
            if row is None:
                outcomes.append(f"cannot be fitted at {value:.3g} {unit}")
                continue
            rows.append(row)
            losses.append(row["energy_loss"])
            outcomes.append(f"is {losses[-1]:.2f} at {value:.3g} {unit}")
        passed = len(losses) == len(values) and all(low <= x <= high for x in losses)
        text = f"With another {name}, the energy loss of {loss.value:.2f} {' and '.join(outcomes)}."
        text += "" if passed else " Its interval does not allow for that."
        verdicts.append(Verdict(method, name, passed, text))
    return Findings(
        verdicts, {"sensitivity": pd.DataFrame([{"method": method} | row for row in rows])}
    )


def _headlines(result: Result) -> dict[str, float]:
    return {name: result.quantities[name].value for name in HEADLINES if name in result.quantities}
