"""The tables of the README and docs/validation.md: the field, real bursts, and the real samples."""

import pandas as pd

from reconstruct import Reconstruction
from study.cells import (
    BURSTS,
    RECIPES,
    SLOPE,
    TOTAL,
    Campaigns,
    Row,
    of,
    scored,
    shown,
    side_by_side,
    trial_count,
    unconverged,
)
from validation.campaigns.trials.rows import LOWER_BOUND
from validation.reports.tables.text_tables import estimate_cells
from validation.reports.text.findings import leading_rows, slope_range

Results = dict[str, Reconstruction]

SAMPLES = ("arecibo-2016", "nancay-2022", "fast-2022", "fast-2024")
_FIELD_COLUMNS = {
    ("field", "box"): "Boxes",
    ("field", "eye"): "Marks by eye",
    ("field-stated", "box"): "Boxes, stated",
}
_IN_THE_ANSWER = {
    SLOPE: "Cumulative slope",
    "bend_energy_erg": "It bends at, erg",
    "count_above_1e38_erg": "N(>1e38 erg)",
    "total_energy_erg": "Total energy, erg",
    "least_total_energy_erg": "Its lower bound",
    "energy_loss": "Energy loss",
}
_BESIDE_IT = {
    (SLOPE, "flexible"): "The slope, raw",
    ("energy_loss", "flexible"): "The loss, raw",
} | {(name, "naive"): f"Slope by {title.lower()}" for title, name in RECIPES.items()}


def pooled_counts(trials: pd.DataFrame, method: str = "flexible") -> pd.DataFrame:
    """A row for each trial, because its counts above several energies are not independent."""
    counts = trials[trials["quantity"].str.startswith("count_above") & (trials["method"] == method)]
    by_trial = counts.select_dtypes("number").groupby("trial")
    rows = by_trial.mean().assign(ratio=by_trial["ratio"].median(), count=by_trial.size())
    rows.attrs = {"run": trial_count(trials)}
    return rows


def headline(campaigns: Campaigns) -> pd.DataFrame:
    trials = campaigns["field"].trials

    def column(method: str, slope: str) -> Row:
        return {
            **scored("Slope", of(trials, slope, method), "bias"),
            **scored("N(>E)", pooled_counts(trials, method)),
            **scored("Total energy", of(trials, TOTAL, method)),
        }

    recipes = {title: column("naive", name) for title, name in RECIPES.items()}
    return side_by_side({"frbsim": column("flexible", SLOPE)} | recipes)


def _scores(trials: pd.DataFrame) -> Row:
    slope = of(trials, SLOPE)
    return {
        "Trials": trial_count(trials),
        "Unconverged": unconverged(trials),
        **scored("Slope", slope, "bias"),
        "Slope: interval's width": shown(slope, "width90"),
        **scored("N(>E)", pooled_counts(trials)),
        **scored("Total", of(trials, TOTAL)),
        "Its lower bound: held": shown(of(trials, LOWER_BOUND + TOTAL), "bound_held"),
        **scored("Single bursts", of(trials, BURSTS)),
    }


def field(campaigns: Campaigns) -> pd.DataFrame:
    columns = {}
    for (name, edges), title in _FIELD_COLUMNS.items():
        if done := campaigns.get(name):
            chosen = done.drawn["trial"][done.drawn["edges"] == edges]
            columns[title] = _scores(done.trials[done.trials["trial"].isin(chosen)])
    return side_by_side(columns)


def real_bursts(campaigns: Campaigns) -> pd.DataFrame:
    return side_by_side(
        {
            str(label).capitalize(): _scores(trials)
            | {"Observed total / truth": shown(of(trials, TOTAL, "naive"), "median_ratio")}
            for label, trials in campaigns["real-bursts"].trials.groupby("scenario", sort=False)
        }
    )


def _failed(result: Reconstruction) -> pd.DataFrame:
    checks = result.tables.get("checks", pd.DataFrame(columns=["method", "check", "verdict"]))
    return checks.query("method == 'flexible' and not passed") if len(checks) else checks


def _sample_column(result: Reconstruction) -> Row:
    summary, tables, answer = result.summary, result.tables, leading_rows(result)["text"]
    keys = zip(summary["quantity"], summary["method"], strict=True)
    cells = dict(zip(keys, estimate_cells(summary), strict=True))
    column: Row = {"Bursts": len(result.usable), "Slope's range": slope_range(result) or None}
    column |= {label: answer.get(name) for name, label in _IN_THE_ANSWER.items()}
    column |= {label: cells.get(key) for key, label in _BESIDE_IT.items()}
    column["Converged"] = "yes" if tables["convergence"]["converged"].all() else "no"
    column["Checks failed"] = "; ".join(_failed(result)["check"]) or "none"
    if "checks" not in tables:
        column["Checks failed"] = "not run"
    column["Calibration trials"] = 0
    if "flexible-calibrated" in set(summary["method"]):
        scores = tables["calibration_scores"].query("method == 'flexible'")
        column["Calibration trials"] = scores["trials"].max()
        column["Of those, unconverged"] = scores["unconverged"].max()
        coverage = tables["calibrated_coverage"].query("method == 'flexible'")
        for title, name in (("raw", "raw_coverage90"), ("calibrated", "coverage90")):
            mean = coverage[name].mean()
            column[f"Mean coverage, {title}"] = None if pd.isna(mean) else f"{100 * mean:.0f}"
    return column


def real_samples(results: Results) -> pd.DataFrame:
    return side_by_side({f"`{name}`": _sample_column(x) for name, x in results.items()})


def failed_checks(results: Results) -> pd.DataFrame:
    rows = [
        (f"`{name}`", text)
        for name, result in results.items()
        for text in _failed(result)["verdict"]
    ]
    return pd.DataFrame(rows, columns=["Sample", "What the failed check says"])


# Each table's name, its maker, and the folders that it is made from.
OF_CAMPAIGNS = {
    "headline": (headline, "field"),
    "field": (field, "field", "field-stated"),
    "real-bursts": (real_bursts, "real-bursts"),
}
OF_RESULTS = {"real-samples": (real_samples, *SAMPLES), "failed-checks": (failed_checks, *SAMPLES)}
