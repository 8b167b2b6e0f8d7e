"""The flexible method's tables in docs/validation.md, from whichever campaigns a folder holds."""

import sys
from pathlib import Path

import pandas as pd

from benchmarks.markdown import print_table
from benchmarks.run import CONFIGS, catalogue_of
from reconstruct.catalogues.screening.validity import validity_warnings
from validation import load_campaign
from validation.campaigns.config import load_plan
from validation.campaigns.scoring.scores import score_rows
from validation.campaigns.trials.rows import DISAGREE
from validation.reports.text.formatting import with_error

TOTAL, BURSTS = "total_fluence_jy_ms_mhz", "burst_energy"
PEAK_IN_BAND = "peak_in_band_fluence_jy_ms_mhz"
SLOPES = ("cumulative_slope", "slope_maximum_likelihood", "slope_least_squares")
QUESTIONS = ("has_break", "has_cutoff", "is_bimodal")
OF_PARTS = (TOTAL, BURSTS, SLOPES[0], "bursts_count", "seen_energy_fraction")
OF_TIME = ("rate_per_hour", "session_rate", "weibull_shape", "weibull_shape_with_own_rates")
FEWEST_ABOVE = 10
# A count that few trials report is there by the luck of the draw, or of the 50% point.
LEAST_REPORTED = 0.9


def shown(rows: pd.DataFrame, score: str) -> str:
    if rows.empty:
        return "–"
    scores, scale = score_rows(rows), 100 if score.startswith("coverage") else 1
    return with_error(scale * scores[score], scale * scores[f"{score}_mcse"])


def of(trials: pd.DataFrame, quantity: str, method: str = "flexible") -> pd.DataFrame:
    return trials[(trials["quantity"] == quantity) & (trials["method"] == method)]


def totals(trials: pd.DataFrame) -> list[dict[str, object]]:
    total = of(trials, TOTAL)
    row = {
        "trials": len(total),
        "unconverged": int((total["converged"] == 0).sum()),
        "total / truth": shown(total, "median_ratio"),
        "total covered": shown(total, "coverage90"),
        "bursts covered": shown(of(trials, BURSTS), "coverage90"),
        "slope covered": shown(of(trials, SLOPES[0]), "coverage90"),
    }
    return [row]


def misses(trials: pd.DataFrame) -> list[dict[str, object]]:
    total = of(trials, TOTAL)
    converged = total.query("converged == 1").eval("estimate / truth")
    row: dict[str, object] = {
        "peak in band / truth": shown(of(trials, PEAK_IN_BAND), "median_ratio"),
        "converged totals / truth": f"{converged.min():.2f} to {converged.max():.2f}",
    }
    return [row]


def counts(trials: pd.DataFrame) -> list[dict[str, object]]:
    ours = trials.query("method == 'flexible' and quantity.str.startswith('count_above')")
    return [
        {
            "above, erg": str(name).split("_")[2],
            "true count": round(rows["truth"].median()),
            **{
                f"{label} {column}": shown(of(trials, str(name), method), score)
                for label, method in (("ours", "flexible"), ("observed", "naive"))
                for column, score in (("/ truth", "median_ratio"), ("covered", "coverage90"))
            },
        }
        for name, rows in ours.groupby("quantity", sort=False)
        if rows["truth"].median() >= FEWEST_ABOVE
        and len(rows) >= LEAST_REPORTED * ours["trial"].nunique()
    ]


def slopes(trials: pd.DataFrame) -> list[dict[str, object]]:
    labels = {"ours": "flexible", "max. likelihood": "naive", "least squares": "naive"}
    return [
        {
            f"{label}: {column}": shown(of(trials, quantity, method), score)
            for (label, method), quantity in zip(labels.items(), SLOPES, strict=True)
            for column, score in (("bias", "bias"), ("covered", "coverage90"))
        }
    ]


def shifts(trials: pd.DataFrame) -> list[dict[str, object]]:
    slope, count = of(trials, SLOPES[0]), of(trials, "count_above_1e38_erg")
    return [{"slope bias": shown(slope, "bias"), "N(>1e38) / truth": shown(count, "median_ratio")}]


def answers(trials: pd.DataFrame) -> list[dict[str, object]]:
    said = {name: of(trials, name)["estimate"] for name in QUESTIONS}
    row: dict[str, object] = {k: f"{x.sum():.0f} of {len(x)}" for k, x in said.items() if len(x)}
    return [row] if row else []


def each_part(trials: pd.DataFrame) -> list[dict[str, object]]:
    """Each survey's headline quantities, the shared slope, and a forecast's."""
    ours = trials[trials["method"] == "flexible"]
    chosen = ours[ours["quantity"].str.endswith(OF_PARTS)]
    return [
        {
            "quantity": name,
            "trials": len(rows),
            "unconverged": int((rows["converged"] == 0).sum()),
            "/ truth": shown(rows, "median_ratio"),
            "covered": shown(rows, "coverage90"),
            "interval / estimate": round(rows.eval("(q95 - q05) / abs(estimate)").median(), 2),
        }
        for name, rows in chosen.groupby("quantity", sort=False)
    ]


def disagreements(trials: pd.DataFrame) -> list[dict[str, object]]:
    said = of(trials, DISAGREE)["estimate"]
    return [{DISAGREE: f"{said.sum():.0f} of {len(said)}"}]


def ranks_by_range(trials: pd.DataFrame) -> list[dict[str, object]]:
    """The split depends on the catalogue alone, so ranks should be uniform on each side."""
    plan = load_plan(CONFIGS / "flexible-sbc.toml")
    scenario = plan.scenarios["default"]
    warned = {
        trial: bool(
            validity_warnings(catalogue_of(scenario, scenario.trial_seed(plan.seed, trial)))
        )
        for trial in trials["trial"].unique().tolist()
    }
    return [
        {
            "outside the validated range": outside,
            **totals(rows)[0],
            "least p": min(
                score_rows(x)["rank_p"] for _, x in rows.dropna(subset="rank").groupby("quantity")
            ),
        }
        for outside, rows in trials.groupby(trials["trial"].map(warned))
    ]


def edges(trials: pd.DataFrame) -> list[dict[str, object]]:
    return [{"mean fitted a": round(of(trials, "edges_follow_threshold")["estimate"].mean(), 2)}]


def in_time(trials: pd.DataFrame) -> list[dict[str, object]]:
    """What a log or epochs add: estimates with their coverage, and how often each answer is yes."""
    rows = []
    for name, own in trials.groupby("quantity", sort=False):
        if name in OF_TIME:
            rows.append(
                {
                    "quantity": name,
                    "/ truth": shown(own, "median_ratio"),
                    "covered": shown(own, "coverage90"),
                }
            )
        elif str(name).startswith(("has_change", "has_unequal")):
            rows.append({"quantity": name, "yes": f"{own['estimate'].sum():.0f} of {len(own)}"})
    return rows


TABLES = {
    "energy-functions": (totals, counts, slopes, answers),
    "flexible": (totals, misses, answers),
    "flexible-stress": (totals, shifts),
    "flexible-sbc": (totals, misses, ranks_by_range),
    "kinds": (totals, shifts),
    "edges": (totals, shifts, edges),
    "injections": (totals, counts),
    "sessions": (totals, shifts, in_time),
    "epochs": (in_time,),
    "real-bursts": (totals, shifts),
    "several": (each_part,),
    "sharing": (each_part, disagreements),
    "forecasts": (each_part,),
}


def main(study: Path) -> None:
    for name, makers in TABLES.items():
        if not (study / name / "trials.csv").exists():
            continue
        done = load_campaign(study / name)
        for make in makers:
            rows = [
                {"truth": label, **row}
                for label, trials in done.trials.groupby("scenario", sort=False)
                for row in make(trials)
            ]
            print(f"\n{name}: {make.__name__}")
            print_table(pd.DataFrame(rows))
        print(f"\n{len(done.failures)} failed.", done.summary["rank_test"].value_counts().to_dict())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
