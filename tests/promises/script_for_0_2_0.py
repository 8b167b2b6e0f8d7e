"""A user's script, written against frbsim 0.2.0. Never edit it to follow the code."""

import json
import sys
from pathlib import Path

import frbsim
import reconstruct
import validation

work = Path(sys.argv[1])
population = {
    "kind": "spectral",
    "nu_peak_mhz": {"mean": 1500, "sd": 150},
    "ln_sigma": {"mean": 4.5, "sd": 0.4},
}
low = frbsim.load_survey("arecibo-2016").changed({"name": "low", "telescope.hours_observed": 2})
high = low.changed({"name": "high", "telescope.band_mhz": [1350, 1900]})
runs = [frbsim.simulate(population, x, 50, seed=k) for k, x in enumerate((low, high))]
quick = {"effective_samples": 50, "checks": False}

alone = reconstruct.reconstruct(runs[0].catalogue, low, methods=["flexible"], **quick)
rows = alone.summary.set_index(["method", "quantity"]).loc["flexible"]
truth = runs[0].truth.set_index("id").loc[runs[0].catalogue["id"], "energy_erg"].sum()
assert 0.5 < rows.loc["total_energy_erg", "estimate"] / truth < 2
assert rows.loc["cumulative_slope", "q05"] < rows.loc["cumulative_slope", "q95"] < 0
assert {"energy_function", "peak_models", "convergence"} <= set(alone.tables)
assert isinstance(alone.populations["flexible"], frbsim.FlexiblePopulation)
posterior = alone.posterior_of("flexible")
assert len(frbsim.simulate(posterior.draw(posterior.size - 1), high, 5, seed=1).catalogue) == 5

shown = validation.report(alone)
assert len(shown.answer)
assert "frbsim" in shown.methods
assert shown.bibtex.lstrip().startswith("@")
assert all(text in str(shown) for text in alone.warnings)

both = reconstruct.reconstruct([x.catalogue for x in runs], [low, high], **quick)
assert list(both.surveys) == list(both.parts) == ["low", "high"]
assert set(both.summary["survey"]) == {"", "low", "high"}
assert both.parts["low"].flux_scale == 1
assert 0.3 < both.parts["high"].flux_scale < 3
assert len(both.parts["high"].usable) == 50
assert {"cumulative_slope", "high: total_energy_erg"} <= set(both.draws["flexible"])
assert all(f"high: {text}" in both.warnings for text in both.parts["high"].warnings)
assert "high" in validation.report(both).methods

deep = low.changed({"name": "deep", "telescope.threshold_jy_ms": 0.01})
ahead = reconstruct.forecast(both, [high, deep], 4, seed=2)
assert ahead.hours == 4
assert ahead.summary.query("rank == 1")["survey"].eq("deep").all()
(work / "said.json").write_text(json.dumps(ahead.warnings + ahead.notes + both.warnings))
print("Finished:", "; ".join(both.warnings + both.notes + both.details))
