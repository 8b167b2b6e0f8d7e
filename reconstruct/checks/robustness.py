"""Does the answer hang on a few bursts, or on the survey's stated limits?"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import ROW_TYPES, Catalogue
from frbsim.instrument.survey import Survey
from frbsim.support.arrays import Floats
from frbsim.support.cores import side_by_side
from frbsim.support.errors import InputError
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.catalogues.screening.validity import find_outliers
from reconstruct.checks.verdict import Evidence, Verdict
from reconstruct.likelihood.burst_posteriors import FLUENCE, PEAK_IN_BAND
from reconstruct.methods.flexible.derived.energy_function import SLOPE
from reconstruct.methods.interface import HEADLINES, Result
from reconstruct.results import FEWEST_FOR_SLOPE, NORMAL_90

_LISTED = 5
_MOST_FROM_ONE = 0.1
_MOST_FROM_LISTED = 0.2
LEFT_OUT = 3
_NEGLIGIBLE = 0.1  # in ln(total) or in the slope: less changes no conclusion
_MEDIAN_ERROR = 1.25  # of a median, over that of a mean
_COMPARED = {
    "energy_loss": "the energy loss",
    "total_fluence_jy_ms_mhz": "the total fluence in Jy ms MHz",
    "cumulative_slope": "the cumulative slope",
    "out_of_band_count": "the bursts missed outside the band",
    "below_threshold_count": "those missed below the threshold",
}
# A shift in the loss smaller than this changes no conclusion, however narrow the interval.
_NEGLIGIBLE_SHIFT = 0.05


def dominance_check(
    method: str, catalogue: Catalogue, ids: np.ndarray, fluences: Floats
) -> Evidence:
    """Does the total rest on a few bursts' unseen fluence?"""
    fluences = np.minimum(fluences, 1e300)
    share = fluences / fluences.sum()
    unseen = (fluences - catalogue.window_fluence) / fluences.sum()
    largest, most_unseen = np.argsort(-share)[:_LISTED], np.argsort(-unseen)[:_LISTED]
    # In a small catalogue any five bursts carry much of the total.
    allowance = 1 + 50 / len(catalogue)
    passed = bool(
        unseen.max() < _MOST_FROM_ONE * allowance
        and unseen[most_unseen].sum() < _MOST_FROM_LISTED * allowance
    )
    text = (
        f"The {len(largest)} most energetic bursts carry {share[largest].sum():.0%} of the total. "
        f"{unseen[most_unseen].sum():.0%} of the total is the unseen part of {len(most_unseen)} "
        f"bursts, and {unseen.max():.0%} that of burst {ids[most_unseen[0]]} alone."
    )
    table = pd.DataFrame(
        {
            "method": method,
            "id": ids[largest],
            "type": np.array(ROW_TYPES)[catalogue.type_index[largest]],
            "share_of_total": share[largest],
            "unseen_share_of_total": unseen[largest],
        }
    )
    return Evidence([Verdict(method, "dominant bursts", passed, text)], {"dominant_bursts": table})


def influence_check(
    method: str,
    catalogue: Catalogue,
    ids: np.ndarray,
    result: Result,
    refit: Callable[[Catalogue, tuple[float, ...]], Result],
) -> Evidence:
    """Do the few most energetic bursts decide what the fit makes of all the others?

    Leaving them out takes their own energy from the total, and their number from each N(>E). Any
    further change has come through the population, which they should not be able to steer.
    `refit` also takes the ln F between which to give the slope.
    """
    fluences = result.bursts[FLUENCE].values if result.bursts else catalogue.window_fluence
    order, slope = np.argsort(-fluences), result.quantities.get(SLOPE)
    top, rest = order[:LEFT_OUT], np.sort(order[LEFT_OUT:])
    try:
        without = refit(catalogue[rest], slope.span if slope else ())
    except InputError:
        return Evidence()  # the warning of a small catalogue says more
    samples = without.convergence.effective_samples if without.convergence else math.inf

    def allowed(draws: np.ndarray) -> float:
        """What is negligible, and twice the refit's own Monte Carlo error."""
        sd = float(np.ptp(np.quantile(draws, [0.05, 0.95]))) / (2 * NORMAL_90)
        return _NEGLIGIBLE + 2 * _MEDIAN_ERROR * sd / math.sqrt(samples)

    changes, passed = [], True
    total = result.quantities.get(FLUENCE) or result.quantities.get(PEAK_IN_BAND)
    if total and (totals := total.draws) is not None:
        ratio = without.bursts[FLUENCE].values.sum() / fluences[rest].sum()
        passed &= abs(math.log(ratio)) <= allowed(np.log(totals))
        changes.append(f"the other bursts' total changes by {ratio - 1:+.0%}")
    if slope and slope.draws is not None and (other := without.quantities.get(SLOPE)):
        # At most: the range ends where FEWEST_FOR_SLOPE bursts are left, or else lower.
        own = math.log(1 - LEFT_OUT / FEWEST_FOR_SLOPE) / (slope.span[1] - slope.span[0])
        margin = allowed(slope.draws)
        passed &= own - margin <= other.value - slope.value <= margin
        changes.append(
            f"the slope goes from {slope.value:.2f} to {other.value:.2f}, where their number "
            f"alone could take it to {slope.value + own:.2f}"
        )
    if not changes:
        return Evidence()
    text = (
        f"Without the {LEFT_OUT} most energetic bursts ({', '.join(map(str, ids[top]))}), "
        f"{', and '.join(changes)}."
    )
    text += "" if passed else " They steer the fit by more than their own share."
    return Evidence([Verdict(method, "influence", bool(passed), text)])


def outlier_check(
    method: str,
    catalogue: Catalogue,
    ids: np.ndarray,
    result: Result,
    refit: Callable[[Catalogue], Result],
) -> Evidence:
    """What the fit gives without any bursts far beyond the rest. To have some is to fail."""
    outliers = find_outliers(catalogue)
    if not outliers:
        return Evidence()
    rows = np.unique(np.concatenate([x.rows for x in outliers]))
    text = f"Leaving out burst {', '.join(map(str, ids[rows]))}"
    try:
        without = refit(catalogue[np.delete(np.arange(len(catalogue)), rows)]).quantities
    except InputError:
        return Evidence([Verdict(method, "outliers", False, f"{text} leaves too few to fit.")])
    changes = [
        f"{words} from {result.quantities[name].value:.3g} to {without[name].value:.3g}"
        for name, words in _COMPARED.items()
        if name in without and name in result.quantities
    ]
    text += f" takes {', '.join(changes)}." if changes else " changes which energies can be shown."
    return Evidence([Verdict(method, "outliers", False, text)])


def sensitivity_checks(
    method: str,
    table: pd.DataFrame,
    survey: Survey,
    result: Result,
    refit: Callable[[Catalogue, Survey], Result],
    *,
    of_threshold: bool,
) -> Evidence:
    """How the energy loss moves when the threshold or the minimum bandwidth is set otherwise.

    `table` holds the rows as read. A check fails if a refit leaves the 90% interval.
    """
    telescope = survey.telescope
    assert telescope.threshold_jy_ms is not None
    minimum, band = telescope.min_bandwidth_mhz, telescope.band.width_mhz
    thresholds = [telescope.threshold_jy_ms * x for x in (0.7, 1.3)]
    minima = [minimum / 2, minimum * 1.5] if minimum else [band / 20, band / 10]
    variants = {"threshold": ("threshold_jy_ms", "Jy ms", thresholds)} if of_threshold else {}
    variants["minimum bandwidth"] = ("min_bandwidth_mhz", "MHz", minima)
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
            losses.append(row.get("energy_loss", loss.value))
            outcomes.append(f"is {losses[-1]:.2f} at {value:.3g} {unit}")
        passed = len(losses) == len(values) and all(low <= x <= high for x in losses)
        text = f"With another {name}, the energy loss of {loss.value:.2f} {' and '.join(outcomes)}."
        text += "" if passed else " Its interval does not allow for that."
        verdicts.append(Verdict(method, name, passed, text))
    return Evidence(
        verdicts, {"sensitivity": pd.DataFrame([{"method": method} | row for row in rows])}
    )


def _headlines(result: Result) -> dict[str, float]:
    return {name: result.quantities[name].value for name in HEADLINES if name in result.quantities}
