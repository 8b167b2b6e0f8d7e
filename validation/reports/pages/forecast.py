"""A forecast's table and page."""

from pathlib import Path
from typing import Any

import pandas as pd

from reconstruct.catalogues import read_own_csv
from validation.reports.pages.page import Bullets, Heading, Table, warning_blocks, write_page
from validation.reports.tables.text_tables import survey_table

FILE = "forecast.csv"
KEY = "Intervals are 90%, for one observing run. The survey with the most bursts is first."


def forecast_table(summary: pd.DataFrame) -> pd.DataFrame:
    return survey_table(summary.assign(extrapolated=False), None)


def heading(hours: float | None) -> str:
    return f"Forecast for {f'{hours:g} hours' if hours else 'as long as the source was observed'}"


def write_forecast_report(summary: pd.DataFrame, record: dict[str, Any], folder: Path) -> None:
    table = Table(forecast_table(summary), KEY, unfolded=True)
    blocks = [f"From the fit to {record['input']}.", table, *warning_blocks(record["warnings"])]
    blocks += [Heading("What it assumes"), Bullets(record["notes"])]
    write_page(heading(record["hours"]), blocks, record, folder)


def redraw_forecast_report(folder: Path, record: dict[str, Any], scratch: Path) -> None:
    write_forecast_report(read_own_csv(folder / FILE), record, scratch)
