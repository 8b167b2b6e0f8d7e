"""What a campaign's scenario found: which method recovers the total and the slope."""

from typing import Any

import numpy as np
import pandas as pd

from reconstruct.results import Support, quantity_of, unlabelled
from validation.campaigns.scores import hours_needed, wilson_interval
from validation.campaigns.trials.rows import DISAGREE, LOWER_BOUND
from validation.reports.tables.text_tables import of_users, share_cells
from validation.reports.text.formatting import BLANK, number, with_error

KEY = "± is the Monte Carlo error, and brackets hold a 95% interval. Slopes are cumulative."
_TOTAL = "total_fluence_jy_ms_mhz"
_RECIPES = {
    "slope_maximum_likelihood": "maximum-likelihood recipe",
    "slope_least_squares": "least-squares recipe",
}
_SLOPES = ("cumulative_slope", *_RECIPES)
_SAME_END = 1.25  # a range's end may move by this factor, and count as one
_FORECASTS = {"bursts_count": "number of bursts", "seen_energy_fraction": "share of energy seen"}


def own_names(scores: pd.DataFrame) -> pd.Series:
    """Each row's quantity, without the survey that it belongs to."""
    return scores["quantity"].map({x: unlabelled(x)[1] for x in scores["quantity"].unique()})


def has_conclusion(scores: pd.DataFrame) -> bool:
    """A test of ranks is in its other scores, and so is a campaign with no truth."""
    errors = _scored(scores, [_TOTAL, *_SLOPES])["rmse"]
    return bool(errors.notna().any() and scores["rank_test"].isna().all())


def conclusion_table(scores: pd.DataFrame) -> pd.DataFrame:
    rows: dict[str, dict[str, str]] = {}
    scores = scores.assign(covered=share_cells(scores, "coverage90", scores["trials"]))
    for row in _scored(scores, [_TOTAL]).itertuples():
        rows[_name(row)] = {
            "total energy / truth": with_error(row.median_ratio, row.median_ratio_mcse),
            "in 90% interval (%)": row.covered,
        }
    for row in _scored(scores, _SLOPES).itertuples():
        rows.setdefault(_name(row), {}).update(
            {
                "slope − truth": with_error(row.bias, row.bias_mcse),
                "in its interval (%)": row.covered,
            }
        )
    table = pd.DataFrame.from_dict(rows, orient="index").reindex(list(rows))
    return table.fillna(BLANK).reset_index(names="method")


def conclusion(scores: pd.DataFrame) -> list[str]:
    """The method with the least RMS error in each, and any trials that went wrong."""
    # Surveys have different truths, so only one survey's rows are rivals.
    surveys = scores["quantity"].map(lambda name: unlabelled(name)[0])
    sentences = [
        _least_error(what, rivals)
        for _, own in scores.groupby(surveys, sort=False)
        for what, quantities in (("total energy", [_TOTAL]), ("slope", _SLOPES))
        if len(rivals := _scored(own, quantities).dropna(subset="rmse")) > 1
    ]
    sentences += [
        f"The forecast {_FORECASTS[unlabelled(row.quantity)[1]]} was "
        f"{with_error(row.median_ratio, row.median_ratio_mcse)} times the truth.{_held(row)}"
        for row in _scored(scores, list(_FORECASTS)).itertuples()
    ]
    sentences += map(_sharing_errors, _scored(scores, [DISAGREE]).itertuples())
    sentences += [
        f"{_name(row)} gave no {what} in {row.withheld:.0f} of its trials."
        for what, quantity in (("total", _TOTAL), ("slope", _SLOPES[0]))
        for row in scores[own_names(scores) == quantity].itertuples()
        if getattr(row, "withheld", 0) > 0  # older folders lack the column
    ]
    sentences += [
        f"{_name(row)}: its lower bound held in {row.bound_held:.0%} of {row.trials} trials."
        for row in _scored(scores, [LOWER_BOUND + _TOTAL]).itertuples()
        if "bound_held" in scores
    ]
    counted = [_scored(scores, [_TOTAL]), of_users(scores).drop_duplicates("method")]
    troubles = [
        f"{_name(row)}: {row.failed} trials failed, and {row.unconverged} did not converge."
        for row in pd.concat(counted).itertuples()
        if row.failed or row.unconverged
    ]
    return sentences + list(dict.fromkeys(troubles))


def planning(summary: pd.DataFrame) -> list[str]:
    """The hours that each goal needs, from all of a campaign's scenarios together."""
    needed, sentences = hours_needed(summary), []
    for row in needed.itertuples():
        quantity, hours = quantity_of(row.quantity), number(row.hours, 2)
        if quantity.support is Support.YES_OR_NO:
            goal = f"get a yes to “{quantity.label}?” in {row.goal:.0%} of trials"
        else:
            goal = f"bring the slope to ±{row.goal:g} (90%)"
        text = {
            "": f"about {hours} hours {goal}",
            "fewer": f"{hours} hours already {goal}, and fewer may do",
            "more": f"{hours} hours, the most tried, do not {goal}",
        }[row.side]
        series = f", {row.series}" if needed["series"].nunique() > 1 else ""
        own = summary[(summary["series"] == row.series) & (summary["method"] == row.method)]
        doubts = "" if quantity.support is Support.YES_OR_NO else _doubts(own, row.quantity)
        sentences.append(f"{_name(row)}{series}: {text}.{doubts}")
    return sentences


def _doubts(scores: pd.DataFrame, slope: str) -> str:
    """A width is a precision only of a stated slope, and only if the interval holds the truth."""
    survey, text = quantity_of(slope).survey, ""
    ends = [
        (quantity_of(name).unit, rows["median_estimate"])
        for name, rows in scores.groupby("quantity")
        if quantity_of(name).stem in ("slope_from", "slope_to") and unlabelled(name)[0] == survey
    ]
    if any(x.max() > _SAME_END * x.min() for _, x in ends):
        text = " The slope's range moves with the hours: slope_range_erg would fix it."
    elif ends:
        span = " to ".join(number(x.median(), 2) for _, x in ends)
        text = f" The slope is measured from {span} {ends[0][0]}."
    rows = scores[scores["quantity"] == slope].dropna(subset="coverage90")
    if trials := rows["trials"].sum():
        held = round((rows["coverage90"] * rows["trials"]).sum())
        if wilson_interval(held / trials, trials)[1] < 0.9:
            text += (
                f" But its interval held the truth in only {held} of {trials} trials, "
                "so that width overstates its precision."
            )
    return text


def _least_error(what: str, rivals: pd.DataFrame) -> str:
    best = rivals.loc[rivals["rmse"].idxmin()]
    near = rivals["rmse"] - best.rmse <= 2 * np.hypot(rivals["rmse_mcse"], best.rmse_mcse)
    tied = [_name(row) for row in rivals[near].drop(best.name, errors="ignore").itertuples()]
    text = f"Least RMS error in the {what}: {_name(best)}"
    text += f" (too few trials to tell from {'; '.join(tied)})." if tied else "."
    return text + _held(best)


def _held(row: Any) -> str:
    if pd.isna(row.coverage90):
        return ""
    return f" Its 90% interval held the truth in {row.coverage90:.0%} of {row.trials} trials."


def _sharing_errors(row: Any) -> str:
    """The answer and the truth are each 0 or 1, so the bias is the share of wrong answers."""
    wrong = round(abs(row.bias) * row.trials)
    if not wrong:
        return f"The test of sharing was right in all {row.trials} trials."
    mistake = "raised a false alarm" if row.bias > 0 else "missed the difference"
    return f"The test of sharing {mistake} in {wrong} of {row.trials} trials."


def _name(row: Any) -> str:
    survey, quantity = unlabelled(row.quantity)
    method = _RECIPES.get(quantity, row.method)
    return f"{method} ({survey})" if survey else method


def _scored(scores: pd.DataFrame, quantities: list[str] | tuple[str, ...]) -> pd.DataFrame:
    return scores[own_names(scores).isin(quantities) & (scores["trials"] > 0)]
