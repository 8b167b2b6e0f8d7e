"""The report of `frbsim rates`, whose blocks a reconstruction with a log shares."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from validation.reports.figures.timing import session_plates, wait_plates
from validation.reports.pages.page import Block, Bullets, Fold, Heading, Table, write_page
from validation.reports.tables.text_tables import plain_table
from validation.reports.text import rates_and_epochs
from validation.reports.text.formatting import in_words


def write_rates_report(
    summary: pd.DataFrame, tables: dict[str, pd.DataFrame], record: dict[str, Any], folder: Path
) -> None:
    def blocks() -> Iterator[Block]:
        yield rates_and_epochs.sessions_sentence(tables["sessions"])
        yield Bullets(record["warnings"], alarming=True)
        if len(summary):
            yield from waiting_blocks(tables["weibull"], tables["wait_counts"])
        yield Heading("Sessions", 3)
        yield from session_plates(tables["sessions"])
        yield sessions_table(tables["sessions"])
        yield Fold("How the tables were read", [Bullets(record["notes"])])

    write_page(f"Rates of {record['input']}", blocks(), record, folder)


def waiting_blocks(variants: pd.DataFrame, counts: pd.DataFrame) -> Iterator[Block]:
    yield Heading("Waiting times", 3)
    yield from rates_and_epochs.clustering_sentences(variants)
    yield Table(
        rates_and_epochs.weibull_table(variants), rates_and_epochs.WEIBULL_KEY, prominent=True
    )
    yield from wait_plates(counts)


def sessions_table(sessions: pd.DataFrame) -> Table:
    shown = sessions.drop(columns=["method", "survey"], errors="ignore")
    shown = plain_table(shown.assign(start_mjd=shown["start_mjd"].map("{:.4f}".format)))
    heads = {name: in_words(name) for name in shown} | {"start_mjd": "Start (MJD)"}
    return Table(shown.rename(columns=heads), "In full: tables/sessions.csv")
