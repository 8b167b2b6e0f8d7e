"""A campaign's report."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from validation.campaigns.running.runner import Campaign
from validation.campaigns.scoring.planning import hours_needed
from validation.reports.figures.campaigns import overview_plate, scenario_plates
from validation.reports.figures.planning import planning_plates
from validation.reports.pages.page import Block, Bullets, Heading, Table, warning_blocks, write_page
from validation.reports.tables.text_tables import SCORE_KEY, of_users, score_table
from validation.reports.text.conclusion import (
    KEY,
    conclusion,
    conclusion_table,
    has_conclusion,
    own_names,
    planning,
)

_FIRST_SHOWN = (
    *("total_energy_erg", "energy_loss", "burst_energy", "out_of_band_count"),
    *("cumulative_slope", "slope_maximum_likelihood", "slope_least_squares"),
)
_MOST_FAILURES = 50


def write_campaign_report(campaign: Campaign, record: dict[str, Any], folder: Path) -> None:
    write_page(f"Campaign {campaign.folder.resolve().name}", _blocks(campaign), record, folder)


def _blocks(campaign: Campaign) -> Iterator[Block]:
    summary = campaign.summary
    yield from warning_blocks(campaign.warnings)
    if plans := planning(summary):
        yield from (Heading("How many hours?"), Bullets(plans))
        yield from planning_plates(summary, hours_needed(summary))
    energies = summary["rmse"][summary["quantity"] == "burst_energy"]
    if summary["scenario"].nunique() > 1 and energies.notna().any():
        yield overview_plate(summary)
    for position, (label, rows) in enumerate(summary.groupby("scenario", sort=False), 1):
        yield Heading(f"Scenario: {label}")
        if has_conclusion(rows):
            yield from conclusion(rows)
            yield Table(conclusion_table(rows), KEY)
        first = own_names(rows).isin(_FIRST_SHOWN) | rows.index.isin(of_users(rows).index)
        first |= rows.reindex(columns=["share_yes"])["share_yes"].notna()
        yield Table(score_table(rows[first]), SCORE_KEY, unfolded=True)
        yield from scenario_plates(f"scenario-{position}", rows, campaign.rank_table(label))
        yield Heading("Every score", 3)
        yield Table(score_table(rows))
    if len(campaign.failures):
        failures = campaign.failures.head(_MOST_FAILURES)
        yield Heading("Failed trials")
        last_lines = failures["error"].map(lambda text: text.strip().rpartition("\n")[2])
        yield Table(failures.assign(error=last_lines), "In full: failures.csv")
