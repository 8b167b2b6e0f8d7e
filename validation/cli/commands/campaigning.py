"""`frbsim campaign`."""

from pathlib import Path
from typing import Any

import pandas as pd
import typer

from validation.campaigns.config import load_plan
from validation.campaigns.running.runner import campaign, rerun_trial, unscored_methods
from validation.cli.output import Output, progress, redraw
from validation.reports.text.conclusion import (
    campaign_text,
)
from validation.reports.text.formatting import aligned, number


def run(config: Path, output: Output, *, all_scores: bool, **options: Any) -> None:
    out = output.folder(config.stem)
    done = campaign(config, out, force=output.force, **options)
    if output.report:
        redraw(out)
    output.conclude(out, campaign_text(done.summary, all_scores=all_scores), done.warnings)
    require_scores(done.summary, out)


def require_scores(summary: pd.DataFrame, folder: Path) -> None:
    """Exit with 1, so that a script does not take a campaign with no scores for a success."""
    if methods := unscored_methods(summary):
        progress(
            f"Error: every trial failed for {', '.join(methods)}. "
            f"{folder / 'failures.csv'} has the errors."
        )
        raise typer.Exit(1)


def rerun(config: Path, output: Output, label: str | None, index: int, **overrides: Any) -> int:
    """Returns the exit code."""
    trial = rerun_trial(load_plan(config, **overrides), output.folder(config.stem), label, index)
    print(f"Trial {index} of {trial.label}, seed {trial.seed}")
    numbers = ["truth", "estimate", "q05", "q95", "rank"]
    rows = pd.DataFrame(trial.rows, columns=["method", "quantity", *numbers])
    print(aligned(rows.assign(**{name: rows[name].astype(float).map(number) for name in numbers})))
    for method, error in trial.errors.items():
        progress(f"The {method} method failed: {error}")
    progress("It is stored. Run the campaign again to refresh its scores.")
    return 1 if trial.errors else 0
