"""What a campaign's scenario found: how each method did, and which did best."""

from typing import Any

import numpy as np
import pandas as pd

from reconstruct.methods.flexible.derived.energy_function import SLOPE
from reconstruct.methods.flexible.derived.rates import RATE
from reconstruct.results import COUNT_ABOVE, Support, labelled, quantity_of, unlabelled
from validation.campaigns.config import DEFAULT_LABEL
from validation.campaigns.scores import MOST_MISSING, hours_needed, planned_trials, wilson_interval
from validation.campaigns.trials.rows import BURST_ENERGY, DISAGREE, LOWER_BOUND
from validation.reports.tables.text_tables import SCORE_KEY, of_users, score_table, share_cells
from validation.reports.text.formatting import BLANK, aligned, number, with_error

KEY = "± is the Monte Carlo error, and brackets hold a 95% interval. Slopes are cumulative."
_TOTALS = ("total_energy_erg", "total_fluence_jy_ms_mhz")
_RECIPES = {
    "slope_maximum_likelihood": "maximum likelihood",
    "slope_least_squares": "least squares",
}
_SLOPES = (SLOPE, *_RECIPES)
_MEAN_ERROR = "bias", 0, "mean estimate − truth"
_SAME_END = 1.25  # a range's end may move by this factor, and count as one
_FORECASTS = {"bursts_count": "number of bursts", "seen_energy_fraction": "share of energy seen"}


def own_names(scores: pd.DataFrame) -> pd.Series:
    """Each row's quantity, without the survey that it belongs to."""
    return scores["quantity"].map({x: unlabelled(x)[1] for x in scores["quantity"].unique()})


def with_rivals(table: pd.DataFrame) -> pd.DataFrame:
    """Scores or trials, with the quantity that each row is `shown` as, and its `rival`'s name.

    Every recipe for the slope is a rival for the one slope. Scores also gain the number of trials
    that were `lost`, having failed or given no value, and that as the share `missing`.
    """
    names = {x: unlabelled(x) for x in table["quantity"].unique()}
    shown = {k: labelled(survey, SLOPE if x in _SLOPES else x) for k, (survey, x) in names.items()}
    recipes = {k: f", {_RECIPES[x]}" if x in _RECIPES else "" for k, (_, x) in names.items()}
    quantities, methods = (table[x].astype(object) for x in ("quantity", "method"))
    rivals = [method + recipes[x] for method, x in zip(methods, quantities, strict=True)]
    table = table.assign(shown=quantities.map(shown), rival=rivals)
    if "trials" not in table:
        return table
    lost = table.filter(["failed", "withheld"]).sum(axis=1).astype(int)
    if "withheld" not in table:  # a stored folder may lack it
        lost = planned_trials(table) - table["trials"]
    return table.assign(lost=lost, missing=lost / (lost + table["trials"]).clip(lower=1))


def headlines(rows: pd.DataFrame) -> list[str]:
    """Of the quantities `shown`: the slope and the total, a user's, and then rates and counts."""
    stems = {x: quantity_of(x).stem for x in rows["shown"].unique()}
    repeated = {x.replace(*_TOTALS) for x in stems if x.endswith(_TOTALS[0])}
    main = [x for stem in (SLOPE, "total") for x in stems if stems[x] == stem and x not in repeated]
    users = [x for x in of_users(rows)["shown"] if stems[x] not in ("slope_from", "slope_to")]
    rest = [x for stem in (RATE, COUNT_ABOVE, BURST_ENERGY) for x in stems if stems[x] == stem]
    return list(dict.fromkeys(main + users + rest))


def concluded(summary: pd.DataFrame) -> pd.DataFrame:
    """The rows of the slope, the total and a user's quantities, of those that have a truth."""
    rows = with_rivals(summary)
    scored = rows.dropna(subset="rmse")
    users = set(of_users(scored)["shown"])
    names = [x for x in headlines(scored) if x in users or quantity_of(x).stem in (SLOPE, "total")]
    return pd.concat([rows[:0], *(rows[rows["shown"] == x] for x in names)])


def quantity_words(name: str, *, unit: bool = True) -> str:
    quantity = quantity_of(name)
    if quantity.name == BURST_ENERGY:
        return labelled(quantity.survey, "Energy of a chipped burst" + " (dex)" * unit)
    return quantity.heading if unit else labelled(quantity.survey, quantity.label)


def bias_score(name: str) -> tuple[str, float, str]:
    """The score that shows a quantity's bias, its value without any, and what it is."""
    if quantity_of(name).support in (Support.AMOUNT, Support.POSITIVE):
        return "median_ratio", 1, "median estimate / truth"
    return _MEAN_ERROR


def has_conclusion(scores: pd.DataFrame) -> bool:
    """A test of ranks is in its other scores, and so is a campaign with no truth."""
    errors = _scored(scores, [*_TOTALS, *_SLOPES])["rmse"]
    return bool(errors.notna().any() and scores["rank_test"].isna().all())


def conclusion_table(scores: pd.DataFrame) -> pd.DataFrame:
    rows: dict[str, dict[str, str]] = {}
    scores = scores.assign(covered=share_cells(scores, "coverage90", scores["trials"]))
    for row in _scored(scores, _TOTALS).itertuples():
        rows[_name(row)] = {
            "total energy / truth": with_error(row.median_ratio, row.median_ratio_mcse),
            "in 90% interval (%)": row.covered,
        }
    for row in _scored(scores, _SLOPES).dropna(subset="rmse").itertuples():
        rows.setdefault(_name(row), {}).update(
            {
                "slope − truth": with_error(row.bias, row.bias_mcse),
                "in its interval (%)": row.covered,
            }
        )
    table = pd.DataFrame.from_dict(rows, orient="index").reindex(list(rows))
    return table.fillna(BLANK).reset_index(names="method")


def conclusion(scores: pd.DataFrame) -> list[str]:
    """The method with the least RMS error in each, what its table lacks, and what went wrong."""
    scores = with_rivals(scores)
    main = scores[own_names(scores).isin([*_TOTALS, *_SLOPES])]
    main = main[main["shown"].isin(headlines(main))]
    sentences = []
    # Surveys have different truths, so only one survey's rows are rivals.
    for name, rows in main.groupby("shown", sort=False):
        what = "slope" if quantity_of(str(name)).name == SLOPE else "total energy"
        if len(rivals := rows[rows["missing"] <= MOST_MISSING].dropna(subset="rmse")) > 1:
            sentences.append(_least_error(what, rivals))
        sentences += [
            f"{_name(row)} gave no {what} in {row.lost - row.failed} of {row.lost + row.trials} "
            f"trials{', so it is not ranked' * (row.missing > MOST_MISSING)}."
            for row in rows[rows["lost"] > rows["failed"]].itertuples()
        ]
    sentences += [
        f"The forecast {_FORECASTS[unlabelled(row.quantity)[1]]} was "
        f"{with_error(row.median_ratio, row.median_ratio_mcse)} times the truth.{_held(row)}"
        for row in _scored(scores, list(_FORECASTS)).itertuples()
    ]
    sentences += map(_sharing_errors, _scored(scores, [DISAGREE]).itertuples())
    sentences += [
        f"{_name(row)}: its lower bound held in {row.bound_held:.0%} of {row.trials} trials."
        for row in _scored(scores, [LOWER_BOUND + _TOTALS[1]]).itertuples()
        if "bound_held" in scores
    ]
    users = of_users(scores[scores["trials"] > 0])
    in_table = own_names(users).isin([*_TOTALS, *_SLOPES]) & users["rmse"].notna()
    sentences += map(
        _of_user, users[~in_table & users["shown"].isin(headlines(users))].itertuples()
    )
    for method, rows in scores.groupby("method", sort=False):
        failed, unconverged = rows["failed"].max(), rows["unconverged"].max()
        if failed or unconverged:
            sentences.append(
                f"{method}: {failed} trials failed, and {unconverged} did not converge."
            )
        elif not rows["trials"].any():
            sentences.append(f"{method} gave nothing that could be scored.")
    return sentences


def _of_user(row: Any) -> str:
    # The median of a count that is mostly 0 says nothing of its bias.
    score, _, label = bias_score(row.quantity) if row.median_ratio else _MEAN_ERROR
    text = f"{row.method}, {row.quantity}: "
    if pd.isna(row.rmse):
        text += f"no truth, and a median of {number(getattr(row, 'median_estimate', np.nan))}"
    else:
        text += f"{label} is {with_error(getattr(row, score), getattr(row, f'{score}_mcse'))}"
    text += f", in {row.trials} of {row.lost + row.trials} trials" * bool(row.lost)
    return f"{text}.{_held(row)}"


def campaign_text(summary: pd.DataFrame, *, all_scores: bool = False) -> str:
    lines, keys = [], set()
    for label, rows in summary.groupby("scenario", sort=False):
        lines += [f"\nScenario: {label}"] * (label != DEFAULT_LABEL)
        if all_scores or not has_conclusion(rows):
            lines.append(aligned(score_table(rows)))
            keys.add(SCORE_KEY)
        else:
            lines += [aligned(conclusion_table(rows)), *conclusion(rows)]
            keys.add(f"{KEY} --all-scores and summary.csv have the rest.")
    plans = planning(summary)
    return "\n".join([*lines, *sorted(keys), *[""] * bool(plans), *plans])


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
    method = f"{row.method}, {_RECIPES[quantity]}" if quantity in _RECIPES else row.method
    return f"{method} ({survey})" if survey else method


def _scored(scores: pd.DataFrame, quantities: list[str] | tuple[str, ...]) -> pd.DataFrame:
    return scores[own_names(scores).isin(quantities) & (scores["trials"] > 0)]
