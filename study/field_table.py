"""The field campaign's tables in docs/validation.md: all its trials, and boxes and marks apart."""

from collections.abc import Iterator

import pandas as pd

from study.flexible_tables import BURSTS, SLOPE, TOTAL, Campaigns, of, scored, shown
from study.markdown import score_cell
from validation import Campaign
from validation.campaigns.scores import score_rows
from validation.campaigns.trials.rows import LOWER_BOUND

EDGES = {"All": ("box", "eye"), "Boxes": ("box",), "Marks by eye": ("eye",)}


def groups(done: Campaign) -> Iterator[tuple[str, int, pd.DataFrame]]:
    """Each with its number of trials, those that failed included."""
    for title, edges in EDGES.items():
        chosen = done.drawn["trial"][done.drawn["edges"].isin(edges)]
        yield title, len(chosen), done.trials[done.trials["trial"].isin(chosen)]


def pooled_counts(trials: pd.DataFrame) -> pd.DataFrame:
    """A row for each trial, because its counts above several energies are not independent."""
    counts = trials[trials["quantity"].str.startswith("count_above")].query("method == 'flexible'")
    by_trial = counts.select_dtypes("number").groupby("trial")
    return by_trial.mean().assign(ratio=by_trial["ratio"].median(), count=by_trial.size())


def column(count: int, trials: pd.DataFrame) -> dict[str, object]:
    total, slope, bound = (of(trials, x) for x in (TOTAL, SLOPE, LOWER_BOUND + TOTAL))
    held = score_cell(score_rows(bound, LOWER_BOUND + TOTAL), "bound_held") if len(bound) else None
    return {
        "Trials": count,
        "Total: given": f"{100 * len(total) / count:.0f}",
        **scored("Total", total),
        "Total: ln(q95 / q05)": f"{score_rows(total, TOTAL)['ln_width90']:.2f}",
        "Its lower bound: held": held,
        "Slope: given": f"{100 * len(slope) / count:.0f}",
        **scored("Slope", slope, "bias"),
        "Slope: q95 − q05": shown(slope, "width90"),
        **scored("N(>E)", pooled_counts(trials)),
        **scored("Single bursts", of(trials, BURSTS)),
    }


def field(campaigns: Campaigns) -> pd.DataFrame:
    (done,) = campaigns.values()
    columns = {title: column(count, trials) for title, count, trials in groups(done) if count}
    if len(columns) == 2:  # one kind of edges, which is all the trials
        del columns["All"]
    return pd.DataFrame(columns, dtype=object).rename_axis("").reset_index()


TABLES = {"field": (field, "field"), "field-stated": (field, "field-stated")}
