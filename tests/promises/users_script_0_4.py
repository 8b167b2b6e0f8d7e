"""What the manual of frbsim 0.4.0 adds, as a user's script. Never edit it to follow the code."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import frbsim
import reconstruct
import validation

work = Path(sys.argv[1])


def has(thing, names):
    assert not (absent := [x for x in names.split() if x not in thing]), absent


def run(*words):
    command = [sys.executable, "-m", "validation.cli", *map(str, words)]
    done = subprocess.run(command, cwd=work, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


# A campaign in the field, with an estimator whose argument is swept.
def brightest(catalogue, survey, rng, share=0.5):
    whole = catalogue[catalogue["type"] == "in-band"]
    energies = whole["observed_fluence_jy_ms_mhz"] * survey.source.erg_per_jy_ms_mhz
    return {"least_total_energy_erg": share * energies.sum(), "has_bright": len(whole) > 0}


config = {
    "survey": "arecibo-2016",
    "population": {"kind": "repeater", "energy_form": "power-law", "slope": -1.2},
    "observer": {"edges": ["box", "eye"], "reach": {"min": 1.5, "max": 2.2}, "stated": False},
    "split_by": ["edges"],
    "bursts": 60,
    "methods": [brightest, "naive"],
    "sweep": {"estimators": {"brightest": {"share": [0.1, 0.2]}}},
}
field = validation.campaign(config, work / "field", trials=3, jobs=1, progress=False)
has(field.summary, "withheld bound_held share_yes width90 scatter estimators.brightest.share")
assert field.summary.query("quantity == 'least_total_energy_erg'")["bound_held"].eq(1).all()
has(field.drawn, "scenario trial edges spectra masked_share")
assert set(field.scores_by("edges")["value"]) <= {"box", "eye"}
has({x.name for x in (work / "field").iterdir()}, "drawn.csv split.csv trials.csv failures.csv")
has(dir(validation.report(field)), "latex methods figures html save")

# A table of boxes, with a mask, whose rows lack some spectra and widths.
population = {
    "kind": "spectral",
    "nu_peak_mhz": {"mean": 1450, "sd": 150},
    "ln_sigma": {"mean": 4.4, "sd": 0.4},
    "energies": {"form": "power-law", "min_fluence": 15, "index": 2.2},
}
survey = frbsim.load_survey("arecibo-2016").changed(
    {
        "telescope.masked_mhz": [[1300, 1330], [1514, 1578, 0.7]],
        "telescope.sensitivity": [[1150, 0.72], [1730, 1.0]],
        "catalogue.edges": "box",
        "catalogue.box_in_time": True,
        "source.ra_deg": 82.995,
        "source.dec_deg": 33.148,
    }
)
observer = frbsim.Channels(spectra="gaussian")
simulation = frbsim.simulate(population, survey, 150, seed=1, observer=observer)
assert simulation.drawn["edges"] == "box"
table = simulation.catalogue.copy()
table.loc[::10, ["nu_low_mhz", "nu_high_mhz"]] = np.nan
table.loc[5::10, "width_ms"] = np.nan
frbsim.Imperfections(no_spectrum_share=[0.1], no_width_share=[0.1], fitted_share=[0, 0.5])


def cauchy(energy, knee=(1e37, 1e40), index=(1, 4), height=1):
    return height / (1 + (energy / knee) ** index)


quick = {"effective_samples": 50, "checks": False, "jobs": 1}
result = reconstruct.reconstruct(table, survey, forms=[cauchy], **quick)
assert set(result.summary["method"]) == {"naive", "flexible"}
has(set(result.summary["quantity"]), "has_bend peak_in_band_energy_erg unstated_share_of_width")
has(result.bursts, "row type reason")
assert "no-spectrum" in set(result.bursts["type"])
has(result.tables, "energy_forms energy_form_curves energy_questions peak_models")
has(set(result.tables["energy_forms"]["form"]), "cauchy Schechter")
assert all(isinstance(x.code, str) for x in result.warnings)

log = pd.DataFrame({"mjd_start": 60000.0 + np.arange(3), "duration_s": 3600})
times = 60000 + np.arange(60) % 3 + np.random.default_rng(1).random(60) / 24
timed = reconstruct.rates(pd.DataFrame({"mjd": np.sort(times)}), log)
assert "weibull_shape_within_sessions" in set(timed.summary["quantity"])

# The command line: its new options, and a command that is run again on its folder.
has(set(run("reconstruct", "--help").split()), "--form --mask --box-in-time --keep-hours")
has(set(run("campaign", "--help").split()), "--observer")
has(set(run("simulate", "--help").split()), "--observer")
frbsim.simulate(population, "arecibo-2016", 60, seed=2).catalogue.to_csv(
    work / "bursts.csv", index=False
)
again = "reconstruct bursts.csv --no-checks --no-report --jobs 1 --out out"
run(*f"{again} --survey arecibo-2016 --mask none --method all --effective-samples 50".split())
run(*f"{again} --calibrate 2".split())
stored = validation.load_result(work / "out")
has(set(stored.summary["method"]), "naive paper joint flexible flexible-calibrated")
has(stored.tables["calibrated_coverage"], "reason")
assert json.loads((work / "out/run.json").read_text("utf-8"))["format_version"] >= 4
print("Finished:", result)
