"""The real samples' tables in the manual and the README."""

from pathlib import Path

import pandas as pd

from reconstruct import Reconstruction
from study.markdown import write_table
from validation import load_result
from validation.reports.tables.text_tables import estimate_cells
from validation.reports.text.findings import leading_rows, slope_range

SAMPLES = ("arecibo-2016", "nancay-2022", "fast-2024", "fast-2022")
LEADING = {
    "cumulative_slope": "Cumulative slope",
    "count_above_1e38_erg": "N(>1e38 erg)",
    "count_above_3e38_erg": "N(>3e38 erg)",
    "total_energy_erg": "Total energy, erg",
    "least_total_energy_erg": "Its lower bound",
    "energy_loss": "Energy loss",
}
PAPERS_LOSS = "0.49"  # of the Arecibo sample
OTHERS = {
    ("cumulative_slope", "flexible"): "The slope, raw",
    ("energy_loss", "flexible"): "The loss, raw",
    ("edges_follow_threshold", "flexible"): "a of the edges, raw",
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
    column["Converged"] = "yes" if tables["convergence"]["converged"].all() else "no"
    column["Checks failed"] = "; ".join(failed_checks(result)["check"]) or "none"
    if "flexible-calibrated" in set(summary["method"]):
        coverage = tables["calibrated_coverage"].query("method == 'flexible'")
        means = coverage[["raw_coverage90", "coverage90"]].mean()
        column["Mean coverage: raw, calibrated"] = ", ".join(map("{:.0%}".format, means))
        scores = tables["calibration_scores"].query("method == 'flexible'")
        column["Calibration trials"] = scores["trials"].max()
        column["Of those, unconverged"] = scores["unconverged"].max()
    return column


def null_test(result: Reconstruction) -> pd.DataFrame:
    rows = result.tables["correlations"].query("x == 'total_fluence_jy_ms_mhz'").set_index("y")
    return pd.DataFrame(
        {
            f"{rows['n'][name]} bursts in band": f"F against {title}",
            "τ_b": f"{rows['tau_b'][name]:.3f}",
            "Selection alone": f"{rows['null_q05'][name]:.2f} to {rows['null_q95'][name]:.2f}",
        }
        for name, title in {"width_ms": "width", "sigma_mhz": "σ"}.items()
    )


def write(study: Path) -> None:
    results = {x: load_result(study / x) for x in SAMPLES if (study / x / "run.json").exists()}
    if len(results) < len(SAMPLES):
        print("Leaving the real samples as they are, for want of some.")
        return
    table = pd.DataFrame({f"`{k}`": column_of(x) for k, x in results.items()}, dtype=object)
    write_table("real-samples", table.rename_axis("").reset_index())
    losses = {
        "Hu, Huang et al.": PAPERS_LOSS,
        "Their method, refitted": table.loc["Loss, `paper`", "`arecibo-2016`"],
        "frbsim, calibrated": table.loc["Energy loss", "`arecibo-2016`"],
    }
    write_table("arecibo", pd.DataFrame([losses]))
    write_table("null-test", null_test(results["arecibo-2016"]))
    verdicts = (
        {"Sample": f"`{name}`", "What the failed check says": text}
        for name, result in results.items()
        for text in failed_checks(result)["verdict"]
    )
    write_table("failed-checks", pd.DataFrame(verdicts))
