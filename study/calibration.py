"""Does calibration hold end to end? Field catalogues are each fitted, calibrated and scored.

    python -m study.calibration results/study

It adds a catalogue at a time to calibration.csv in that folder, so the same command resumes.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from reconstruct import reconstruct
from study.cells import SLOPE, TOTAL
from study.markdown import ROOT
from study.stored import store
from validation import calibrate
from validation.calibration import matched_plan
from validation.campaigns.config import load_plan
from validation.campaigns.trials.injection import Injection
from validation.storage.numerics import numerics

FIELD = ROOT / "configs/field.toml"
METHODS = {"flexible": "uncalibrated", "flexible-calibrated": "calibrated"}


def catalogue_rows(seed: int, index: int, trials: int, jobs: int | None) -> pd.DataFrame:
    """A row for each method and quantity, which is empty if it was not given."""
    scenario = load_plan(FIELD).scenarios["default"]
    real = Injection.of(scenario, scenario.trial_seed(seed, index))
    table, survey = real.simulation.catalogue, real.simulation.survey
    options = {"methods": ["flexible"], "effective_samples": 100, "checks": False, "jobs": 1}
    result = reconstruct(table, survey, seed=index, **options)
    (matched,) = matched_plan(result, trials).scenarios.values()
    truths = {TOTAL: real.truths[TOTAL], SLOPE: np.nan}
    if span := matched.asked.get(SLOPE):
        truths[SLOPE] = np.diff(np.log(real.counter()(np.array(span))))[0] / np.ptp(span)
    result = calibrate(result, trials, jobs=jobs, progress=False)
    keys = ["method", "quantity"]
    wanted = pd.MultiIndex.from_product([METHODS, truths], names=keys)
    rows = result.summary.set_index(keys).reindex(wanted)[["estimate", "q05", "q95"]].reset_index()
    lines = result.tables["calibrated_coverage"].set_index("quantity")
    return rows.assign(
        catalogue=index,
        trials=trials,
        code=numerics(),
        edges=real.simulation.drawn["edges"],
        truth=rows["quantity"].map(truths),
        **{name: rows["quantity"].map(lines[name]) for name in ("beta", "reason")},
    )


def scores(rows: pd.DataFrame) -> pd.DataFrame:
    """Errors and widths of the total are in ln. The answer is calibrated wherever it can be."""
    keys, found = ["catalogue", "quantity"], {}
    each = {title: rows[rows["method"] == x].set_index(keys) for x, title in METHODS.items()}
    each["the answer"] = each["calibrated"].dropna(subset="q05").combine_first(each["uncalibrated"])
    for quantity, name, scale in ((SLOPE, "Slope", np.positive), (TOTAL, "Total", np.log)):
        for title, table in each.items():
            own = table.xs(quantity, level="quantity")[["truth", "estimate", "q05", "q95"]]
            x = scale(own.dropna())
            errors = x["estimate"] - x["truth"]
            given = {"Given": f"{len(x)} of {len(own)}"}
            scored = {
                "Held": str(x["truth"].between(x["q05"], x["q95"]).sum()),
                "Bias": f"{errors.mean():.3f} ± {errors.sem():.3f}",
                "RMS error": f"{np.sqrt(np.mean(errors**2)):.3f}",
                "Median width": f"{(x['q95'] - x['q05']).median():.2f}",
            }
            found[f"{name}, {title}"] = given | scored if len(x) else given
    return pd.DataFrame(found, dtype=object).T.rename_axis("").reset_index()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path)
    for name, default in {"catalogues": 100, "trials": 45, "seed": 2, "jobs": None}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    given.study.mkdir(parents=True, exist_ok=True)
    path = given.study / "calibration.csv"
    done = set(pd.read_csv(path)["catalogue"]) if path.exists() else set()
    for index in sorted(set(range(given.catalogues)) - done):
        rows = catalogue_rows(given.seed, index, given.trials, given.jobs)
        rows.to_csv(path, mode="a", header=not path.exists(), index=False)
        every = pd.read_csv(path)  # scored each time, so that a stopped run has its table
        trials, code = (" or ".join(map(str, every[x].unique())) for x in ("trials", "code"))
        size = f"{every['catalogue'].nunique()} catalogues, each calibrated with {trials} trials"
        store(given.study, "calibration", scores(every), size, code)
        print(size, flush=True)


if __name__ == "__main__":
    main()
