"""Sessions, waiting times and epochs, in sentences and tables of text."""

import pandas as pd

from reconstruct.analyses.rates import EVERY_WAIT, WITHIN_SESSIONS
from reconstruct.analyses.weibull import RATE, SHAPE
from reconstruct.results import quantity_of
from validation.reports.text.formatting import BLANK, aligned, in_words, number, with_interval

WEIBULL_KEY = (
    "Intervals are 90%. k = 1 is a Poisson process. Only k < 1 within sessions shows clustering. "
    "The rate is of detections, and is not corrected for completeness."
)
EPOCHS_KEY = (
    "Intervals are 90%, and uncalibrated. A difference is marked only if it stands out after "
    "allowing for the number of comparisons, so an unmarked interval may exclude 0."
)


def sessions_sentence(sessions: pd.DataFrame) -> str:
    count, hours = sessions["count"], sessions["hours"].sum()
    return (
        f"{count.sum()} bursts in {len(sessions)} sessions ({(count == 0).sum()} empty) of "
        f"{hours:.4g} hours in all: {number(count.sum() / hours)} an hour."
    )


def weibull_table(variants: pd.DataFrame) -> pd.DataFrame:
    cells = _cells(variants).pivot(index="variant", columns="quantity", values="text")
    cells = cells.reindex(index=variants["variant"].unique(), columns=[SHAPE, RATE]).fillna(BLANK)
    return cells.reset_index().set_axis(["Weibull fit", "Shape k", "Rate per hour"], axis="columns")


def clustering_sentences(variants: pd.DataFrame) -> list[str]:
    """Sub-bursts and a rate that varies both give k < 1, so only a k without them has a verdict."""
    if variants.empty:
        return []
    shapes = _cells(variants[variants["quantity"] == SHAPE]).set_index("variant")
    pooled = shapes.loc[EVERY_WAIT]
    start = f"The waiting times have a Weibull shape of k = {pooled['text']}"
    if WITHIN_SESSIONS not in shapes.index:
        return [f"{start}. With no k within sessions, that does not show whether they cluster."]
    k = shapes.loc[WITHIN_SESSIONS]
    verdict = (
        f"which is {'more regular than' if k['q05'] > 1 else 'consistent with'} a Poisson process"
    )
    return [
        f"Within sessions, the waiting times have a Weibull shape of k = {k['text']}, "
        f"{'so the bursts cluster' if k['q95'] < 1 else verdict}. With every wait and one rate for "
        f"all sessions, as in most papers, k = {pooled['text']}."
    ]


def rates_text(summary: pd.DataFrame, tables: dict[str, pd.DataFrame], notes: list[str]) -> str:
    groups = [sessions_sentence(tables["sessions"])]
    if len(summary):
        groups += [f"{aligned(weibull_table(tables['weibull']))}\n{WEIBULL_KEY}"]
        groups += clustering_sentences(tables["weibull"])
    return "\n\n".join([*groups, *["\n".join(notes)] * bool(notes)])


def epochs_table(epochs: pd.DataFrame) -> pd.DataFrame:
    """A column for each epoch and each difference."""
    cells = _cells(epochs).astype({"epoch": str})
    cells.loc[_differs(epochs), "text"] += " differs"
    wide = cells.pivot(index="quantity", columns="epoch", values="text")
    wide = wide.reindex(index=cells["quantity"].unique(), columns=cells["epoch"].unique())
    wide = wide.fillna(BLANK).rename(
        index=in_words, columns=lambda x: f"Epoch {x.replace('-', ' − ')}"
    )
    return wide.reset_index(names="What")


def epoch_sentences(epochs: pd.DataFrame) -> list[str]:
    if epochs.empty:
        return []
    changes = []
    for row in _cells(epochs[_differs(epochs)]).itertuples():
        quantity, (later, earlier) = quantity_of(row.quantity), row.epoch.split("-")
        words = f"{quantity.label[0].lower()}{quantity.label[1:]}"
        change = f"{row.text} {quantity.unit}".strip()
        changes.append(f"{words}, by {change} from epoch {earlier} to {later}")
    if changes:
        return [f"The epochs differ in {'; '.join(changes)}."]
    return ["No difference between the epochs stands out. epochs.csv says how large one could be."]


def _differs(epochs: pd.DataFrame) -> pd.Series:
    return epochs["differs"].eq(True)  # an epoch's own row may have no verdict


def _cells(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(text=list(map(with_interval, rows["estimate"], rows["q05"], rows["q95"])))
