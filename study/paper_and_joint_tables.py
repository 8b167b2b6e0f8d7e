"""The tables and figures of docs/paper-and-joint.md."""

import pandas as pd

from study.flexible_tables import Campaigns
from study.markdown import ROOT, score_cell
from validation.reports.figures.recovery import recovered_plate
from validation.reports.figures.style import journal_style
from validation.reports.figures.sweeps import sweep_plate
from validation.reports.text.conclusion import with_rivals

HEADLINE = ("spectral", "boundary")
RANGE = ("two-components", "bands", "sample-size", "sliding", "min-bandwidth")
STRESS = ("stress-observer", "stress-source", "through-spectra")
TOTAL, BURST = "total_energy_erg", "burst_energy"
SHORTER = {
    "telescope.min_bandwidth_mhz=": "minimum bandwidth ",
    "population.nu_peak_mhz.mean=": "mean peak ",
    "=": " ",
}


def summaries(campaigns: Campaigns) -> pd.DataFrame:
    parts = []
    for name, done in campaigns.items():
        labels = done.summary["scenario"].replace({"default": name})
        for long, short in SHORTER.items():
            labels = labels.str.replace(long, short)
        parts.append(done.summary.assign(scenario=labels))
    return pd.concat(parts, ignore_index=True)


def cell(row: pd.Series, score: str) -> str:
    if score in ("trials", "unconverged"):
        return f"{row[score]:.0f}"
    if score == "median_ratio" and row["median_ratio_mcse"] > row[score] / 2:
        return f"roughly {row[score]:.2g}"
    return score_cell(row, score)


def score_table(summary: pd.DataFrame, keys: list[str], columns: dict[str, tuple]) -> pd.DataFrame:
    """`columns` maps a title to a score and the rest of its row's index."""
    rows = summary.set_index(["scenario", "method", "quantity"])
    table = summary[keys].drop_duplicates()
    labels = list(table.itertuples(index=False))
    for title, (score, *rest) in columns.items():
        table[title] = [
            cell(rows.loc[(*x, *rest)], score) if (*x, *rest) in rows.index else "–" for x in labels
        ]
    return table.rename(columns={"scenario": "Truth", "method": "Method"})


def by_method(campaigns: Campaigns) -> pd.DataFrame:
    columns = {
        "Trials": ("trials", TOTAL),
        "Total / truth": ("median_ratio", TOTAL),
        "Total covered": ("coverage90", TOTAL),
        "RMSE of a chipped burst, dex": ("rmse", BURST),
        "Chipped bursts covered": ("coverage90", BURST),
        "Out-of-band count covered": ("coverage90", "out_of_band_count"),
    }
    return score_table(summaries(campaigns), ["scenario", "method"], columns)


def by_scenario(campaigns: Campaigns) -> pd.DataFrame:
    columns = {
        "Trials": ("trials", "joint", TOTAL),
        **{f"`{x}`": ("median_ratio", x, TOTAL) for x in ("naive", "paper", "joint")},
        "Total covered": ("coverage90", "joint", TOTAL),
        "Chipped bursts covered": ("coverage90", "joint", BURST),
        "Below-threshold count covered": ("coverage90", "joint", "below_threshold_count"),
        "Unconverged": ("unconverged", "joint", TOTAL),
    }
    return score_table(summaries(campaigns), ["scenario"], columns)


def ranks(campaigns: Campaigns) -> pd.DataFrame:
    tested = summaries(campaigns).dropna(subset="rank_test")
    row = {
        "Trials": tested["trials"].max(),
        "Unconverged": tested["unconverged"].max(),
        "Quantities that pass": f"{tested['rank_test'].eq('pass').sum()} of {len(tested)}",
        "Least p-value": f"{tested['rank_p'].min():.2g}",
    }
    return pd.DataFrame([row])


TABLES = {
    "simpler-headline": (by_method, *HEADLINE),
    "simpler-ranks": (ranks, "sbc"),
    "simpler-range": (by_scenario, *RANGE),
    "simpler-stress": (by_scenario, *STRESS),
}


def draw(campaigns: Campaigns) -> None:
    with journal_style():
        for name, sources in (("range", HEADLINE + RANGE), ("stress", ("spectral", *STRESS))):
            if set(sources) <= set(campaigns):
                rows = with_rivals(summaries({x: campaigns[x] for x in sources}))
                plate = sweep_plate(TOTAL, rows[rows["shown"] == TOTAL], {})
                plate.figure.savefig(ROOT / "docs" / "figures" / f"{name}.png")
        if done := campaigns.get("spectral"):
            names = ["total_energy_erg", "energy_loss", "out_of_band_count"]
            plate = recovered_plate("recovered", with_rivals(done.trials), names)
            plate.figure.savefig(ROOT / "docs" / "figures" / "recovered.png")
