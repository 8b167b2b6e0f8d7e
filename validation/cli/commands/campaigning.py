"""`frbsim campaign`."""

from pathlib import Path
from typing import Any

import pandas as pd
import typer

from validation.campaigns.config import DEFAULT_LABEL, load_plan
from validation.campaigns.running.runner import campaign, rerun_trial, unscored_methods
from validation.cli.console import RESULTS_FOLDER, print_location, print_table, progress, warn
from validation.reports.tables.text_tables import SCORE_KEY, score_table
from validation.reports.text.conclusion import (
    KEY,
    conclusion,
    conclusion_table,
    has_conclusion,
    planning,
)
from validation.reports.text.formatting import number


def run(config: Path, out: Path | None, *, report: bool, all_scores: bool, **options: Any) -> None:
    out = out or RESULTS_FOLDER / config.stem
    done = campaign(config, out, **options)
    keys = set()
    for label, rows in done.summary.groupby("scenario", sort=False):
        if label != DEFAULT_LABEL:
            print(f"\nScenario: {label}")
        if all_scores or not has_conclusion(rows):
            print_table(score_table(rows))
            keys.add(SCORE_KEY)
        else:
            print_table(conclusion_table(rows))
            print(*conclusion(rows), sep="\n")
            keys.add(f"{KEY} --all-scores and summary.csv have the rest.")
    print(*sorted(keys), sep="\n")
    if plans := planning(done.summary):
        print("", *plans, sep="\n")
    warn(done.warnings)
    if report:
        from validation.cli.commands.redrawing import redraw

        redraw(out)
    print_location(out, report)
    require_scores(done.summary, out)


def require_scores(summary: pd.DataFrame, folder: Path) -> None:
    """Exit with 1, so that a script does not take a campaign with no scores for a success."""
    if methods := unscored_methods(summary):
        progress(
            f"Error: every trial failed for {', '.join(methods)}. "
            f"{folder / 'failures.csv'} has the errors."
        )
        raise typer.Exit(1)


def rerun(config: Path, out: Path | None, label: str | None, index: int, **overrides: Any) -> int:
    """Returns the exit code."""
    trial = rerun_trial(
        load_plan(config, **overrides), out or RESULTS_FOLDER / config.stem, label, index
    )
    print(f"Trial {index} of {trial.label}, seed {trial.seed}")
    numbers = ["truth", "estimate", "q05", "q95", "rank"]
    rows = pd.DataFrame(trial.rows, columns=["method", "quantity", *numbers])
    print_table(rows.assign(**{name: rows[name].astype(float).map(number) for name in numbers}))
    for method, error in trial.errors.items():
        progress(f"The {method} method failed: {error}")
    progress("It is stored. Run the campaign again to refresh its scores.")
    return 1 if trial.errors else 0
