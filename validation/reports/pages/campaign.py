"""A campaign's report: what it found, then what a paper needs, then each scenario in full."""

from collections.abc import Callable, Iterator
from functools import cache, partial

import pandas as pd

from validation.campaigns.config import DEFAULT_LABEL
from validation.campaigns.running.runner import Campaign
from validation.campaigns.scores import hours_needed
from validation.campaigns.trials.rows import BURST_ENERGY
from validation.reports.figures.campaigns import planning_plates, rank_plate
from validation.reports.figures.recovery import recovered_plate
from validation.reports.figures.style import Plate, file_stem
from validation.reports.figures.sweeps import quantities_plate, sweep_plate
from validation.reports.pages.page import (
    Block,
    Bullets,
    Fold,
    Heading,
    Table,
    Verbatim,
    warning_blocks,
)
from validation.reports.tables.text_tables import SCORE_KEY, score_table
from validation.reports.text.campaign_paragraph import campaign_paragraph, scores_table
from validation.reports.text.conclusion import (
    KEY,
    conclusion,
    conclusion_table,
    has_conclusion,
    headlines,
    own_names,
    planning,
    with_rivals,
)

_MOST_FAILURES, _MOST_HEADLINES, _MOST_SCENARIOS_DRAWN = 50, 12, 12
_UNFOLDED = 2  # figures
# The fluences repeat the energies, and the in-band loss is exact.
_NOT_DRAWN = ("total_fluence_jy_ms_mhz", "peak_in_band_fluence_jy_ms_mhz", "in_band_energy_loss")


Drawers = dict[str, Callable[[], Plate]]  # by the figure's file name


def campaign_figures(done: Campaign, *, every: bool = False) -> Drawers:
    """Each headline quantity's figure; or `every` scored quantity's, and every scenario's."""
    rows, labels = with_rivals(done.summary), done.summary["scenario"].unique()
    scored = rows.dropna(subset="rmse")
    names = scored["shown"].unique() if every else headlines(scored)[:_MOST_HEADLINES]
    figures: Drawers = {}
    trials = cache(lambda: _trials(done, labels[0]))

    def recovered(file: str, name: str) -> Plate:
        return recovered_plate(file, trials(), [name])

    for name in names:
        if len(labels) > 1:
            own = rows[rows["shown"] == name]
            figures[f"sweep-{file_stem(name)}"] = partial(sweep_plate, name, own, done.swept)
        elif not name.endswith(BURST_ENERGY):
            file = f"recovered-{file_stem(name)}"
            figures[file] = partial(recovered, file, name)
    for place, label in enumerate(labels if every else (), 1):
        figures |= _scenario_figures(done, place, label, every=True)
    return figures


def _trials(done: Campaign, label: str) -> pd.DataFrame:
    return with_rivals(done.rank_table(label).dropna(subset="truth"))


def finding_blocks(done: Campaign) -> Iterator[Block]:
    summary = done.summary
    yield from warning_blocks(done.warnings)
    if plans := planning(summary):
        yield from (Heading("How many hours?"), Bullets(plans))
        yield from planning_plates(summary, hours_needed(summary))
    if plates := [draw() for draw in campaign_figures(done).values()]:
        yield Heading("Bias and coverage")
        yield from plates[:_UNFOLDED]
        yield from [Fold("Further quantities", [*plates[_UNFOLDED:]])] * (len(plates) > _UNFOLDED)
    for label, rows in summary.groupby("scenario", sort=False):
        yield Heading("Conclusion" if label == DEFAULT_LABEL else f"Scenario: {label}")
        if has_conclusion(rows):
            yield from (Table(conclusion_table(rows), KEY), Bullets(conclusion(rows)))
        else:
            yield Table(score_table(rows), SCORE_KEY)


def campaign_blocks(done: Campaign) -> Iterator[Block]:
    yield from finding_blocks(done)
    paragraph = Verbatim(campaign_paragraph(done), prose=True)
    table = "The scores as a table, which is also scores.tex:", Verbatim(scores_table(done))
    yield Fold("For your paper", ["A draft to check and edit, in LaTeX.", paragraph, *table])
    scenarios = done.summary.groupby("scenario", sort=False)
    for place, (label, rows) in enumerate(scenarios, 1):
        blocks: list[Block] = [Table(score_table(rows), SCORE_KEY, unfolded=True)]
        if scenarios.ngroups <= _MOST_SCENARIOS_DRAWN:
            blocks += [draw() for draw in _scenario_figures(done, place, label).values()]
        yield Fold("Every score" + f": {label}" * (label != DEFAULT_LABEL), blocks)
    if len(done.failures):
        failures = done.failures.head(_MOST_FAILURES)
        yield Heading("Failed trials")
        last_lines = failures["error"].map(lambda text: text.strip().rpartition("\n")[2])
        yield Table(failures.assign(error=last_lines), "In full: failures.csv")


def _scenario_figures(done: Campaign, place: int, label: str, *, every: bool = False) -> Drawers:
    """Unless `every` one is asked for, only those that a sweep's own figures do not repeat."""
    rows, name = with_rivals(done.summary[done.summary["scenario"] == label]), f"scenario-{place}"
    scored = rows.dropna(subset="rmse")
    drawn = scored[~own_names(scored).isin(_NOT_DRAWN)]
    if drawn.empty:
        return {}
    alone, trials = len(rows) == len(done.summary), cache(lambda: _trials(done, label))
    names = [x for x in headlines(scored) if not x.endswith(BURST_ENERGY)][:_MOST_HEADLINES]
    ranked, tested = drawn.dropna(subset="rank_p"), rows.groupby("method")["rank_p"].count()
    tests_ranks = done.record["settings"]["scenarios"].get(label, {}).get("mode") == "sbc"
    figures: Drawers = {}
    if names and not alone:
        figures[f"{name}-recovered"] = lambda: recovered_plate(f"{name}-recovered", trials(), names)
    if every or alone:
        figures[f"{name}-scores"] = lambda: quantities_plate(name, drawn)
    if len(ranked) and (every or alone or tests_ranks):
        figures[f"{name}-ranks"] = lambda: rank_plate(name, ranked, trials(), tested)
    return figures
