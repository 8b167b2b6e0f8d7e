"""A user's script, written against frbsim 0.3.0. Never edit it to follow the code."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import frbsim
import reconstruct
import validation

work = Path(sys.argv[1])
rng = np.random.default_rng(1)
theory = pd.DataFrame(
    {
        "total_fluence_jy_ms_mhz": 40 * (1 + rng.pareto(1.2, 3000)),
        "nu_peak_mhz": rng.normal(1450, 120, 3000),
        "sigma_mhz": rng.lognormal(4.3, 0.3, 3000),
        "width_ms": rng.lognormal(1, 0.4, 3000),
    }
)


def as_seen(catalogue, survey, rng):
    total = catalogue["observed_fluence_jy_ms_mhz"].sum()
    return {"total_fluence_jy_ms_mhz": total * rng.lognormal(0, 0.1, 200)}


config = {"survey": "arecibo-2016", "population": theory, "bursts": 60, "methods": [as_seen]}
validation.campaign(config, work / "own", trials=3, jobs=1, progress=False)
scores = validation.load_campaign(work / "own").summary.set_index(["method", "quantity"])
own = scores.loc["as_seen", "total_fluence_jy_ms_mhz"]
assert own["trials"] == 3
assert 0.3 < own["median_ratio"] < 1.1
assert own["width90"] > 0

log = pd.DataFrame({"mjd_start": 60000.0 + np.arange(5), "duration_s": 3600})
log.to_csv(work / "log.csv", index=False)
table = frbsim.simulate(theory, "arecibo-2016", 120, seed=1).catalogue
table["mjd"] = np.sort(60000 + np.arange(120) % 4 + rng.random(120) / 24)
timed = reconstruct.rates(table, work / "log.csv")
assert timed.tables["sessions"]["count"].tolist() == [30, 30, 30, 30, 0]
assert {"weibull_shape", "weibull_rate_per_hour"} <= set(timed.summary["quantity"])

survey = frbsim.load_survey("arecibo-2016").changed(
    {"telescope.log": str(work / "log.csv"), "catalogue.edges": "threshold"}
)
result = reconstruct.reconstruct(
    table,
    survey,
    methods=["flexible"],
    effective_samples=50,
    checks=False,
    slope_range_erg=(7e37, 3e38),
    epochs=60002,
    jobs=1,
)
rows = result.summary.set_index("quantity")
assert rows.loc["cumulative_slope", "q95"] < 0
assert 1300 < rows.loc["typical_peak_mhz", "estimate"] < 1600
assert result.tables["sessions"]["rate_per_hour_q95"].gt(0).all()
assert set(result.tables["epochs"]["epoch"]) == {"1", "2", "2-1"}
assert {"chain", "draw"} <= set(result.draws["flexible"])
assert {"divergences", "tail_effective_samples"} <= set(result.tables["convergence"])

shown = validation.report(result)
assert "deluxetable" in shown.latex
assert list(shown.figures("energy_function")) == ["energy_function"]
print("Finished:", result)
