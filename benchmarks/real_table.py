"""The real samples' figures in docs/validation.md, from whichever results a folder holds."""

import sys
from pathlib import Path

import pandas as pd

from benchmarks.markdown import print_table
from reconstruct import Reconstruction
from validation import load_result
from validation.reports.tables.text_tables import estimate_cells
from validation.reports.text.answer import leading_rows, slope_range

SAMPLES = ("arecibo-2016", "gbt-2017", "nancay-2022", "fast-2024", "fast-2022")
LEADING = {
    "cumulative_slope": "Cumulative slope",
    "count_above_1e38_erg": "N(>1e38 erg)",
    "count_above_3e38_erg": "N(>3e38 erg)",
    "total_energy_erg": "Total energy, erg",
    "least_total_energy_erg": "Its lower bound",
    "energy_loss": "Energy loss",
}
OTHERS = {
    ("slope_maximum_likelihood", "naive"): "Slope by maximum likelihood",
    ("slope_least_squares", "naive"): "Slope by least squares",
    ("energy_loss", "joint"): "Loss, `joint`",
    ("energy_loss", "paper"): "Loss, `paper`",
}


def failed_checks(result: Reconstruction) -> pd.DataFrame:
    return result.tables["checks"].query("method == 'flexible' and not passed")


def column_of(result: Reconstruction) -> dict[str, object]:
    summary, tables, ours = result.summary, result.tables, leading_rows(result)["text"]
    keys = zip(summary["quantity"], summary["method"], strict=True)
    cells = dict(zip(keys, estimate_cells(summary), strict=True))
    column: dict[str, object] = {"Bursts": len(result.usable), "Slope's range": slope_range(result)}
    column |= {label: ours.get(name) for name, label in LEADING.items()}
    column |= {label: cells.get(key) for key, label in OTHERS.items()}
    column["Checks failed"] = "; ".join(failed_checks(result)["check"]) or "none"
    if "flexible-calibrated" in set(summary["method"]):
        coverage = tables["calibrated_coverage"].query("method == 'flexible'")
        means = coverage[["raw_coverage90", "coverage90"]].mean()
        column["Mean coverage, raw and held out"] = ", ".join(map("{:.0%}".format, means))
        scores = tables["calibration_scores"].query("method == 'flexible'")
        column["Unconverged trials"] = scores["unconverged"].max()
    return column


def main(study: Path) -> None:
    results = {x: load_result(study / x) for x in SAMPLES if (study / x / "run.json").exists()}
    columns = {name: column_of(result) for name, result in results.items()}
    print_table(pd.DataFrame(columns, dtype=object).rename_axis("").reset_index())
    for name, result in results.items():
        print(f"\n{name}", *failed_checks(result)["verdict"], sep="\n")
        if (models := result.tables.get("peak_models")) is not None:
            print_table(models.filter(regex="^(peak$|energy_loss|cumulative_slope)").round(2))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
