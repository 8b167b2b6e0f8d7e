"""What an observing log costs a default fit: Nançay's own, and one of 500 unequal sessions."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.against_release import ALL, ROOT, cost_of, main, real_cost, row_of
from frbsim import load_survey, simulate
from reconstruct.catalogues import with_files_read
from validation.storage.fetching import fetch

SESSIONS, BURSTS = 500, 700
FLEXIBLE = ("--method", "flexible")  # the others step aside when thresholds differ


def nancay() -> dict:
    log = fetch("nancay-log")
    without, with_log = (real_cost(ROOT, "nancay-2022", *ALL, *x) for x in ((), ("--log", log)))
    return row_of(
        "No log and Nançay's log: every method, CPU", without.cpu_s, with_log.cpu_s, 1 / 1.5
    )


def many_sessions() -> dict:
    """The thresholds span a factor of ten."""
    survey_file, seconds = ROOT / "configs" / "surveys" / "lower.toml", []
    population = ROOT / "configs" / "populations" / "power-law.toml"
    with tempfile.TemporaryDirectory() as scratch:
        log, table = Path(scratch, "log.csv"), Path(scratch, "bursts.csv")
        sessions = {
            "mjd_start": 60000.1 + np.arange(SESSIONS),
            "duration_s": 3600,
            "threshold_jy_ms": 0.057 * 10 ** np.random.default_rng(1).random(SESSIONS),
        }
        pd.DataFrame(sessions).to_csv(log, index=False)
        for changes, options in (({}, ()), ({"telescope.log": str(log)}, ("--log", log))):
            survey = with_files_read(load_survey(survey_file).changed(changes))
            simulate(population, survey, BURSTS, seed=1).catalogue.to_csv(table, index=False)
            words = ["reconstruct", table, "--survey", survey_file, *FLEXIBLE, *options]
            seconds.append(cost_of(ROOT, *words).cpu_s)
    return row_of(
        f"One session and {SESSIONS} unequal ones: a flexible fit with its checks, CPU",
        *seconds,
        1 / 3,
    )


if __name__ == "__main__":
    main({"nancay": nancay, "many-sessions": many_sessions})
