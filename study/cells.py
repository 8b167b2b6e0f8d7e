"""The cells of the study's tables, from the rows of a campaign's trials.csv."""

from collections.abc import Callable, Iterable
from functools import partial

import pandas as pd

from validation import Campaign
from validation.campaigns.scores import score_rows
from validation.reports.text.formatting import with_error

TOTAL, BURSTS, SLOPE = "total_fluence_jy_ms_mhz", "burst_energy", "cumulative_slope"
RECIPES = {"Maximum likelihood": "slope_maximum_likelihood", "Least squares": "slope_least_squares"}

Campaigns = dict[str, Campaign]
Row = dict[str, object]
Rows = Callable[[pd.DataFrame], Iterable[Row]]


def of(trials: pd.DataFrame, quantity: str, method: str = "flexible") -> pd.DataFrame:
    rows = trials[(trials["quantity"] == quantity) & (trials["method"] == method)]
    rows.attrs = {"run": trial_count(trials), "quantity": quantity}
    return rows


def trial_count(trials: pd.DataFrame) -> int:
    return len(trials.drop_duplicates(["scenario", "trial"]))


def unconverged(trials: pd.DataFrame, method: str = "flexible") -> int:
    return trial_count(trials[(trials["method"] == method) & (trials["converged"] == 0)])


def shown(rows: pd.DataFrame, score: str) -> str:
    """With its Monte Carlo error, and the number of trials that gave a value if some did not."""
    scores = score_rows(rows, rows.attrs.get("quantity", "")) if len(rows) else {}
    if pd.isna(scores.get(score)):
        return "–"
    scale = 100 if score.startswith(("coverage", "bound_held")) else 1
    text = with_error(scale * scores[score], scale * scores[f"{score}_mcse"])
    run = rows.attrs.get("run", scores["trials"])
    return text + f" ({scores['trials']} of {run})" * (scores["trials"] < run)


def scored(title: str, rows: pd.DataFrame, score: str = "median_ratio") -> Row:
    """A score, and the coverage beside it."""
    first = f"{title} / truth" if score == "median_ratio" else f"{title}: {score}"
    return {first: shown(rows, score), f"{title}: covered": shown(rows, "coverage90")}


def how_often(rows: pd.DataFrame) -> str:
    return f"{rows['estimate'].sum():.0f} of {len(rows)}"


def each_scenario(make: Rows, title: str = "Truth") -> Callable[[Campaigns], pd.DataFrame]:
    """The maker of a table that has these rows for every scenario."""
    return partial(_each_scenario, make, title)


def _each_scenario(make: Rows, title: str, campaigns: Campaigns) -> pd.DataFrame:
    return pd.DataFrame(
        {title: name if label == "default" else label, **row}
        for name, done in campaigns.items()
        for label, trials in done.trials.groupby("scenario", sort=False)
        for row in make(trials)
    )


def side_by_side(columns: dict[str, Row]) -> pd.DataFrame:
    """A row that is empty in every column is left out."""
    table = pd.DataFrame(columns, dtype=object)
    return table.mask(table == "–").dropna(how="all").rename_axis("").reset_index()
