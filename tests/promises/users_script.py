"""A user's script, written from the manual of frbsim 0.3.0. Never edit it to follow the code."""

import json
import pkgutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import frbsim
import reconstruct
import validation
from frbsim.observing.rendering import render
from reconstruct.catalogues import read_log
from reconstruct.spectra import observe_through_spectra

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


def has(thing, names):
    """Attributes of an object, or columns of a table, or keys."""
    known = thing if isinstance(thing, pd.DataFrame | dict | set) else dir(thing)
    assert not (absent := [x for x in names.split() if x not in known]), absent


def is_a(thing, name):
    assert isinstance(thing, pkgutil.resolve_name(name))


def as_seen(catalogue, survey, rng):
    assert catalogue.attrs["slope_range_erg"] is None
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
has(shown, "result answer latex methods bibtex figures html save")
is_a(shown, "validation.reports.notebook.Report")
is_a(timed, "reconstruct.analyses.rates.Rates")
has(timed, "name sha256 summary tables warnings notes")
has(read_log(work / "log.csv", None), "starts_mjd ends_mjd hours thresholds_jy_ms")

# The Python guide: simulate, fit, calibrate, and assume a population for a few bursts.
population = {
    "kind": "spectral",
    "nu_peak_mhz": {"mean": 1500, "sd": 150},
    "ln_sigma": {"mean": 4.5, "sd": 0.4},
}
is_a(frbsim.load_population(population), "frbsim.SpectralPopulation")
low = frbsim.load_survey("arecibo-2016").changed({"name": "low", "telescope.hours_observed": 2})
high = low.changed({"name": "high", "telescope.band_mhz": [1350, 1900]})
flaws = frbsim.Imperfections(fluence_step_jy_ms=0.001)
runs = [
    frbsim.simulate(population, x, 60, seed=k, imperfections=flaws)
    for k, x in enumerate((low, high))
]
is_a(runs[0], "frbsim.Simulation")
is_a(runs[0].survey, "frbsim.Survey")
has(runs[0], "catalogue truth survey emitted")
quick = {"effective_samples": 50, "checks": False, "jobs": 1}
fit = reconstruct.reconstruct(
    runs[0].catalogue, low, methods=["naive", "paper", "joint"], components=1, seed=2, **quick
)
is_a(fit, "reconstruct.Reconstruction")
has(fit, "summary bursts catalogue warnings notes details tables draws populations survey surveys")
has(fit, "name sha256 settings results posteriors numerics parts")
assert all(isinstance(x, str) for x in fit.warnings + fit.notes + fit.details)
total = fit.summary.set_index(["method", "quantity"]).loc["joint", "total_energy_erg"]
true = runs[0].truth.set_index("id").loc[runs[0].catalogue["id"], "energy_erg"].sum()
assert 0.6 < total["estimate"] / true < 1.6
is_a(fit.populations["paper"], "frbsim.BoundaryPopulation")
is_a(result.populations["flexible"], "frbsim.FlexiblePopulation")
few = reconstruct.reconstruct(
    runs[0].catalogue.head(5), low, population=fit.populations["joint"], checks=False
)
assert few.bursts.query("method == 'joint'")["energy_erg"].gt(0).any()
calibrated = validation.calibrate(fit, 2, work / "calibration", jobs=1, progress=False)
assert "joint-calibrated" in set(calibrated.summary["method"])
has(calibrated.tables, "calibrated_coverage calibration_scores")
trials = validation.load_campaign(work / "calibration")
is_a(trials, "validation.Campaign")
has(trials, "summary failures warnings folder numerics trials")

# Several surveys, and a forecast.
both = reconstruct.reconstruct([x.catalogue for x in runs], [low, high], **quick)
assert list(both.surveys) == list(both.parts) == ["low", "high"]
assert set(both.summary["survey"]) == {"", "low", "high"}
deep = low.changed({"name": "deep", "telescope.threshold_jy_ms": 0.01})
ahead = reconstruct.forecast(both, [high, deep], 4, seed=2)
is_a(ahead, "reconstruct.Forecast")
has(ahead, "summary hours warnings notes")
assert ahead.summary.query("rank == 1")["survey"].eq("deep").all()


# Dynamic spectra.
def bell(freq_mhz):
    return 2 * np.exp(-(((freq_mhz - 1400) / 120) ** 2))


drawn = render(bell(np.linspace(1155, 1725, 64)), 3.0, low.telescope, rng)
spectrum = reconstruct.DynamicSpectrum(drawn.flux, drawn.freq_mhz, sample_ms=drawn.sample_ms)
measured = reconstruct.measure_spectra([spectrum])
is_a(measured, "reconstruct.spectra.measuring.SpectraResult")
has(measured, "table fits catalogue warnings sha256 bursts")
assert abs(measured.table["nu_peak_mhz"][0] - 1400) < 20
seen = observe_through_spectra(lambda x: bell(x)[None], np.array([3.0]), low, rng)
assert seen["nu_low_mhz"][0] < 1400 < seen["nu_high_mhz"][0]

try:
    frbsim.load_survey("nowhere")
except frbsim.InputError as error:
    print(error)


# The command line, and the folder that it writes.
def run(*words):
    command = [sys.executable, "-m", "validation.cli", *map(str, words)]
    done = subprocess.run(command, cwd=work, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


of_a_survey = (
    "--band --burstfit-s --column --completeness --detection-bandwidth-index "
    "--detection-ceiling --detection-snr --detection-softness --discard-bad-rows --distance "
    "--edge-error --edge-fraction --edge-tolerance --edges --fluence-error --fluence-over "
    "--hours --injections --keep-flagged --log --min-bandwidth --no-symmetrise "
    "--nu-centre-error --redshift --select --sigma-error --sub-bursts --survey --symmetrise "
    "--threshold --threshold-width --unmasked-bandwidth --width-error"
)
options = {
    "campaign": (
        "--all-scores --force --jobs --no-report --out --report --rerun --scenario --scheduler "
        "--seed --slope-range --trials"
    ),
    "compare": ("--force --no-report --out --report"),
    "fetch": ("--out"),
    "forecast": ("--force --hours --no-report --out --report --seed --survey"),
    "rates": ("--column --force --log --no-report --out --report --seed --select --survey"),
    "reconstruct": (
        "--calibrate --checks --components --effective-samples --epochs --force --jobs --method "
        "--min-energy --no-checks --no-report --out --population --report --scheduler --seed "
        "--slope-range"
    ),
    "simulate": ("--bursts --force --no-report --out --report --seed --survey"),
    "spectra": ("--flux-scale --force --narrow-band --no-report --out --report --survey"),
}
options["reconstruct"] += f" {of_a_survey}"
options["inspect"] = of_a_survey
for command, flags in options.items():
    has(set(run(command, "--help").split()), flags)

table.head(80).to_csv(work / "bursts.csv", index=False)
four = "--method naive --method paper --method joint --method flexible --effective-samples 50"
run(*f"reconstruct bursts.csv --survey arecibo-2016 --hours 4 {four} --jobs 1 --out out".split())
files = {x.name for x in (work / "out").rglob("*")}
has(files, "run.json report.html summary.csv bursts.csv classified.csv survey.toml results.tex")
for method, kind in (("paper", "boundary"), ("joint", "spectral"), ("flexible", "flexible")):
    has(files, f"draws-{method}.csv population-{kind}.toml posterior-{method}.jsonl.gz")
    has(files, f"table-{method}.tex table-{method}.mrt")
figures = (
    "energy_function differential_energy_function roll_off predictive-checks cutoffs ratios "
    "observed_against_intrinsic intrinsic_pairs sensitivity_cutoff edge_plane edge_posterior "
    "peak_bandwidth_plane joint_posterior chipped_energies energy_distributions energy_posterior "
    "null_test observed_edges cell_counts"
)
has(files, " ".join(f"{x}.png {x}.pdf" for x in figures.split()))
stored = validation.load_result(work / "out")
has(stored.tables, "checks convergence energy_function energy_recipes correlations energy_fits")
has(stored.tables, "energy_fit_draws waiting_times burst_rate threshold_tolerance")
has(stored.summary, "method quantity estimate q025 q05 q16 q84 q95 q975 extrapolated")
has(stored.bursts, "type reason nu_peak_mhz sigma_mhz total_fluence_jy_ms_mhz energy_erg_q05")
has(stored.bursts, "nu_low_true_mhz nu_high_true_mhz_q95 total_fluence_jy_ms_mhz_draw")
has(stored.tables["correlations"], "figure sample x y n method tau_b p trend null_q05 verdict")
record = json.loads((work / "out/run.json").read_text("utf-8"))
has(record, "format_version settings seed numerics files digests warnings notes details notices")
assert record["warnings"] == stored.warnings
assert len(record["notices"]["warnings"]) == len(stored.warnings)
assert all(x["code"] for x in record["notices"]["warnings"] if "method" in x)
assert stored.numerics in run("--version")
print("Finished:", result)
