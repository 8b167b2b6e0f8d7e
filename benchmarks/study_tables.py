"""The tables and figures of docs/paper-and-joint.md."""

import sys
from pathlib import Path

import pandas as pd

from benchmarks.markdown import print_table
from validation import load_campaign
from validation.reports.figures.campaigns import overview_plate
from validation.reports.figures.style import journal_style
from validation.reports.text.formatting import percentage, with_error

HEADLINE = ("spectral", "boundary")
RANGE = ("two-components", "bands", "sample-size", "sliding", "min-bandwidth")
STRESS = ("stress-observer", "stress-source", "through-spectra")
TOTAL, BURST = "total_energy_erg", "burst_energy"
SHORTER = {
    "telescope.min_bandwidth_mhz=": "minimum bandwidth ",
    "population.nu_peak_mhz.mean=": "mean peak ",
    "=": " ",
}


def summaries(study, names):
    parts = []
    for name in names:
        summary = load_campaign(study / name).summary
        labels = summary["scenario"].replace({"default": name})
        for long, short in SHORTER.items():
            labels = labels.str.replace(long, short)
        parts.append(summary.assign(scenario=labels))
    return pd.concat(parts, ignore_index=True)


def cell(row, score):
    if score.startswith("coverage"):
        return percentage(row[score], row[f"{score}_mcse"])
    if score == "median_ratio" and row[score] > 1000:
        return "over 1000"
    return with_error(row[score], row[f"{score}_mcse"])


def score_table(summary, keys, columns):
    """`columns` maps a title to a score and the rest of its row's index."""
    rows = summary.set_index(["scenario", "method", "quantity"])
    table = summary[keys].drop_duplicates()
    labels = list(table.itertuples(index=False))
    for title, (score, *rest) in columns.items():
        table[title] = [
            cell(rows.loc[(*x, *rest)], score) if (*x, *rest) in rows.index else "–" for x in labels
        ]
    return table


def campaigns(study):
    headline = {
        "Total energy / truth": ("median_ratio", TOTAL),
        "Its 90% coverage": ("coverage90", TOTAL),
        "Burst RMSE (dex)": ("rmse", BURST),
        "Burst 90% coverage": ("coverage90", BURST),
        "Out-of-band count, 90% coverage": ("coverage90", "out_of_band_count"),
    }
    print_table(score_table(summaries(study, HEADLINE), ["scenario", "method"], headline))
    others = {method: ("median_ratio", method, TOTAL) for method in ("naive", "paper", "joint")}
    others["joint: total covered"] = ("coverage90", "joint", TOTAL)
    others["bursts covered"] = ("coverage90", "joint", BURST)
    others["below-threshold count covered"] = ("coverage90", "joint", "below_threshold_count")
    for names in (RANGE, STRESS):
        print_table(score_table(summaries(study, names), ["scenario"], others))
    for name, names in (("range", HEADLINE + RANGE), ("stress", ("spectral", *STRESS))):
        with journal_style():
            overview_plate(summaries(study, names)).figure.savefig(study / f"{name}.png")

    ranks = load_campaign(study / "sbc").summary.dropna(subset="rank_test")
    print(
        f"\nRank calibration: {ranks['rank_test'].value_counts().to_dict()}, "
        f"least p {ranks['rank_p'].min():.3f}"
    )
    for name in ("sbc", *HEADLINE, *RANGE, *STRESS):
        print(
            *(f"{name}: {text}\n" for text in load_campaign(study / name).warnings), sep="", end=""
        )


if __name__ == "__main__":
    campaigns(Path(sys.argv[1]))
