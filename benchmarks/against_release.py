"""This checkout's speed against that of release 0.2.0, on one machine. Name rows to run only those.

Both run the same commands. The release's figures are kept in results/bench, since they take
an hour: delete that folder on another machine. The real samples need `frbsim fetch blinkverse`.
"""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from study.markdown import ROOT, write_table
from validation.reports.text.formatting import number

KEPT = ROOT / "results" / "bench"
RELEASE = "56777d6"
ALL = ("--method", "all")  # the release's default
SEEDS = (1, 2, 3)
TRIALS, RELEASE_TRIALS = 200, 12  # of a calibration
_FLEXIBLE = """seed = 1
methods = ["flexible"]
survey = "arecibo-2016"
population = {population}
bursts = {bursts}
trials = {trials}
effective_samples = {effective_samples}
"""


class Cost(NamedTuple):
    """Of a whole command, with its workers. `converged` is that of a flexible fit."""

    cpu_s: float
    clock_s: float
    megabytes: float
    converged: bool | None = None


def release_checkout() -> Path:
    folder = KEPT / RELEASE
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        unfinished = folder.with_suffix(".part")
        with tarfile.open(fileobj=BytesIO(archive)) as files:
            files.extractall(unfinished, filter="data")
        # Or else it would give the installed version as its own.
        (record := unfinished / "frbsim-0.2.0.dist-info").mkdir()
        (record / "METADATA").write_text("Name: frbsim\nVersion: 0.2.0\n")
        unfinished.rename(folder)
    return folder


def cost_of(checkout: Path, *words: object, out: Path | None = None) -> Cost:
    """`frbsim WORDS --out ...`, as that checkout has it."""
    with tempfile.TemporaryDirectory() as scratch:
        out, log = out or Path(scratch, "out"), Path(scratch, "log")
        command = [sys.executable, "-m", "validation.cli", *map(str, words), "--out", str(out)]
        start = time.perf_counter()
        with log.open("w") as lines:
            # With -m, the working directory comes before the installed package.
            process = subprocess.Popen(command, cwd=checkout, stdout=lines, stderr=lines)
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
        clock_s = time.perf_counter() - start
        if process.returncode:
            raise RuntimeError(f"{' '.join(command)} failed:\n{log.read_text()}")
        converged = None
        if (table := out / "tables" / "convergence.csv").exists():
            converged = bool(pd.read_csv(table).query("method == 'flexible'")["converged"].all())
    megabytes = usage.ru_maxrss / 1024 ** (2 if sys.platform == "darwin" else 1)
    return Cost(usage.ru_utime + usage.ru_stime, clock_s, megabytes, converged)


def release_cost(name: str, measure: Callable[[Path], Cost]) -> Cost:
    path = KEPT / f"{name}.json"
    if not path.exists():
        cost = measure(release_checkout())
        path.write_text(json.dumps(cost._asdict()))
    return Cost(**json.loads(path.read_text()))


def real_cost(checkout: Path, survey: str, *options: object, out: Path | None = None) -> Cost:
    fetch = [sys.executable, "-m", "validation.cli", "fetch", "blinkverse"]
    table = subprocess.check_output(fetch, cwd=ROOT, text=True).strip()
    return cost_of(checkout, "reconstruct", table, "--survey", survey, *options, out=out)


def _release_default(survey: str) -> Cost:
    """Its folder is kept, so that a calibration can go on from the fit."""
    out = KEPT / f"{RELEASE}-{survey}"
    return release_cost(f"default-{survey}", lambda x: real_cost(x, survey, "--force", out=out))


def trial_cost(checkout: Path, bursts: int, trials: int, effective_samples: int) -> Cost:
    """Of each flexible trial of a campaign on one worker, with its share of the start-up."""
    population = json.dumps(str(ROOT / "configs" / "populations" / "arecibo-spectral.toml"))
    with tempfile.TemporaryDirectory() as scratch:
        config = Path(scratch, "flexible.toml")
        config.write_text(
            _FLEXIBLE.format(
                population=population,
                bursts=bursts,
                trials=trials,
                effective_samples=effective_samples,
            )
        )
        whole = cost_of(checkout, "campaign", config, "--jobs", 1, "--no-report")
    return Cost(whole.cpu_s / trials, whole.clock_s / trials, whole.megabytes)


def row_of(what: str, before_s: float, after_s: float, aim: float, remark: str = "") -> dict:
    """`aim` is for the gain in speed, and is under 1 where the second task is the larger."""
    gain, sense = (before_s / after_s, "fast") if aim > 1 else (after_s / before_s, "long")
    return {
        "What": what,
        "First, s": number(before_s),
        "Second, s": number(after_s),
        "Ratio": f"{gain:.2f} times as {sense}",
        "Aim": f"{max(aim, 1 / aim):.2g}: {'met' if before_s / after_s >= aim else '**missed**'}",
        "Remark": remark,
    }


def default_run(survey: str, aim: float) -> dict:
    before = _release_default(survey)
    after = pd.DataFrame([real_cost(ROOT, survey, *ALL, "--seed", seed) for seed in SEEDS])
    remark = (
        f"{after.converged.sum()} of {len(SEEDS)} seeds converged, in "
        f"{after.cpu_s.min():.0f} to {after.cpu_s.max():.0f} s"
    )
    what = f"0.2.0 and today: every method on `{survey}`, CPU"
    return row_of(what, before.cpu_s, after.cpu_s.mean(), aim, remark)


def calibration(survey: str, aim: float) -> dict:
    """The release fits on one core, and its trials are scaled up from a few."""

    def of_trials(checkout: Path) -> Cost:
        options, out = ("--calibrate", RELEASE_TRIALS, "--no-report"), KEPT / f"{RELEASE}-{survey}"
        whole, idle = (real_cost(checkout, survey, *options, out=out) for _ in range(2))
        return Cost(whole.cpu_s - idle.cpu_s, whole.clock_s - idle.clock_s, whole.megabytes)

    before_s = _release_default(survey).cpu_s
    before_s += release_cost(f"trials-{survey}", of_trials).clock_s * TRIALS / RELEASE_TRIALS
    shutil.rmtree(out := KEPT / survey, ignore_errors=True)
    after = real_cost(ROOT, survey, *ALL, "--calibrate", TRIALS, out=out)
    what = f"0.2.0 and today: `--calibrate {TRIALS}` of `{survey}`, clock"
    return row_of(what, before_s, after.clock_s, aim, f"0.2.0 from {RELEASE_TRIALS} trials")


def trial() -> dict:
    before = release_cost("trial", lambda x: trial_cost(x, 478, 24, 100))
    after = trial_cost(ROOT, 478, 24, 100)
    what = "0.2.0 and today: a flexible trial of 478 bursts, CPU"
    return row_of(what, before.cpu_s, after.cpu_s, 2, "Mean of 24, with stated edges")


def scaling() -> dict:
    few, many = trial_cost(ROOT, 5000, 3, 400), trial_cost(ROOT, 50_000, 1, 400)
    what = "5,000 and 50,000 bursts: a flexible trial, CPU"
    return row_of(what, few.cpu_s, many.cpu_s, 1 / 12, f"The second in {many.megabytes:.0f} MB")


def workers() -> dict:
    command = ["campaign", ROOT / "configs" / "boundary.toml", "--trials", 200, "--no-report"]
    one, two = (cost_of(ROOT, *command, "--jobs", jobs) for jobs in (1, 2))
    remark = f"Two use {two.cpu_s / one.cpu_s:.2f} times the CPU time of one"
    what = "One worker and two: 200 trials of `boundary`, clock"
    return row_of(what, one.clock_s, two.clock_s, 1.8, remark)


ROWS: dict[str, Callable[[], dict]] = {
    "default-arecibo-2016": lambda: default_run("arecibo-2016", 8),
    "default-fast-2022": lambda: default_run("fast-2022", 8),
    "default-nancay-2022": lambda: default_run("nancay-2022", 2),
    "calibrate-nancay-2022": lambda: calibration("nancay-2022", 3),
    "calibrate-arecibo-2016": lambda: calibration("arecibo-2016", 6),
    "trial": trial,
    "scaling": scaling,
    "workers": workers,
}


def main(rows: dict[str, Callable[[], dict]]) -> None:
    if unknown := set(sys.argv[1:]) - set(rows):
        sys.exit(f"There is no row {', '.join(sorted(unknown))}. Choose from {', '.join(rows)}.")
    trial_cost(ROOT, 100, 1, 50)  # so that no row pays for the first compilation
    for name in sys.argv[1:] or rows:
        write_table("speed", pd.DataFrame([rows[name]()]), update=True)


if __name__ == "__main__":
    main(ROWS)
