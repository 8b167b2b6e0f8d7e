"""What each command costs, for the table `speed` of docs/speed.md. Run it on an idle machine.

    python -m benchmarks.run [ROW ...] [--trials N] [--bursts N]

Every row runs whole commands of a checkout, so `against_release` can give it another one. The real
samples need `frbsim fetch blinkverse`, or FRBSIM_DATA.
"""

import argparse
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import pandas as pd
import tomli_w

from frbsim.support.settings import read_toml
from study.markdown import ROOT, write_table
from validation.campaigns.running.store import STORE_NAME
from validation.reports.text.formatting import number
from validation.storage.fetching import fetch
from validation.storage.result_folder import CALIBRATION_FOLDER

CALIBRATION_TRIALS = 200
_POLL_S = 0.1
_TRIALS_OF_478 = 8
_TRIALS_TO_REPORT = 4  # a report's cost hardly depends on their number
_CONFIGS = ROOT / "configs"
# Edges by eye, of which the fit is told nothing.
_UNSTATED_EDGES = {
    "methods": ["flexible"],
    "survey": "arecibo-2016",
    "effective_samples": 100,
    "imperfections": {"detection_snr": 7, "edge_scatter": 0.4, "edges_follow_threshold": 0.5},
    "population": {
        "kind": "spectral",
        "nu_peak_mhz": {"mean": 1690, "sd": 190},
        "ln_sigma": {"mean": 4.65, "sd": 0.35},
        "energies": {"form": "power-law", "min_fluence": 12.2, "index": 2.3},
    },
}
_SWEEP = {
    "methods": ["naive", "paper", "joint"],
    "survey": "arecibo-2016",
    "effective_samples": 50,
    "population": str(_CONFIGS / "populations" / "arecibo-spectral.toml"),
    "sweep": {"bursts": [150, 200, 300, 400]},
}


@dataclass(frozen=True)
class Cost:
    """`megabytes` are the most that any one process held."""

    cpu_s: float
    clock_s: float
    megabytes: float
    remark: str = ""

    def plus(self, other: "Cost", times: float = 1) -> "Cost":
        cpu_s, clock_s = self.cpu_s + times * other.cpu_s, self.clock_s + times * other.clock_s
        return Cost(cpu_s, clock_s, max(self.megabytes, other.megabytes))

    def over(self, count: int) -> "Cost":
        return Cost(self.cpu_s / count, self.clock_s / count, self.megabytes)


class Checkout:
    """It measures each row once, in the folder `scratch`, and reuses what `kept` holds.

    A calibration runs `trials` of its trials, and the larger table has `bursts` rows.
    """

    def __init__(
        self, source: Path, scratch: Path, trials: int, bursts: int, kept: Path | None = None
    ) -> None:
        self.source, self.scratch, self.trials, self.bursts = source, scratch, trials, bursts
        self._kept, self._compiled = kept, False
        stored = json.loads(kept.read_text()) if kept and kept.exists() else {}
        self._costs = {name: Cost(**cost) for name, cost in stored.items()}

    def cost(self, row: str) -> Cost:
        key = f"{row} from {self.trials} trials" if row.startswith("calibrate") else row
        if key not in self._costs:
            if not self._compiled:  # or else the first row would pay for that
                self.campaign("compiling", _UNSTATED_EDGES | {"bursts": 60}, 1)
                self._compiled = True
            print(f"Measuring {row} in {self.source}", file=sys.stderr)
            self._costs[key] = ROWS[row][1](self)
            if self._kept:
                self._kept.write_text(json.dumps({k: vars(x) for k, x in self._costs.items()}))
        return self._costs[key]

    def run(self, *words: object) -> Cost:
        """Of `frbsim WORDS`, with its workers."""
        command = [sys.executable, "-m", "validation.cli", *map(str, words)]
        with tempfile.TemporaryFile("w+") as log:
            start = time.perf_counter()
            # With -m, the working directory comes before the installed package.
            process = subprocess.Popen(command, cwd=self.source, stdout=log, stderr=log)
            _, status, usage = os.wait4(process.pid, 0)
            clock_s = time.perf_counter() - start
            process.returncode = os.waitstatus_to_exitcode(status)
            if process.returncode:
                log.seek(0)
                raise RuntimeError(f"{' '.join(command)} failed:\n{log.read()}")
        megabytes = usage.ru_maxrss / 1024 ** (2 if sys.platform == "darwin" else 1)
        return Cost(usage.ru_utime + usage.ru_stime, clock_s, megabytes)

    def config(self, name: str, settings: dict[str, Any]) -> Path:
        (path := self.scratch / f"{name}.toml").write_text(tomli_w.dumps(settings))
        return path

    def campaign(self, name: str, settings: dict[str, Any], trials: int) -> Cost:
        """Of fresh trials on one worker, without their report."""
        shutil.rmtree(out := self.scratch / name, ignore_errors=True)
        options = "--trials", trials, "--jobs", 1, "--no-report", "--out", out
        return self.run("campaign", self.config(name, settings), *options)

    def reconstruct(self, survey: str, *options: object) -> Cost:
        """In the survey's own folder, so that a calibration goes on from its default run."""
        out = self.scratch / survey
        return self.run(
            "reconstruct", fetch("blinkverse"), "--survey", survey, *options, "--out", out
        )


def default_run(survey: str, checkout: Checkout) -> Cost:
    shutil.rmtree(checkout.scratch / survey, ignore_errors=True)
    return checkout.reconstruct(survey)


def calibration(survey: str, checkout: Checkout) -> Cost:
    """The default run and its trials, on every core. Fewer than all of them are scaled up."""
    whole, trials = checkout.cost(f"default-{survey}"), checkout.trials
    if not (checkout.scratch / survey).exists():
        default_run(survey, checkout)
    shutil.rmtree(folder := checkout.scratch / survey / CALIBRATION_FOLDER, ignore_errors=True)
    ends_s: list[float] = []
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(checkout.reconstruct, survey, "--calibrate", trials, "--no-report")
        while not wait([running], _POLL_S).done:
            ends_s += [time.perf_counter()] * (_stored_trials(folder) - len(ends_s))
    cost = whole.plus(running.result())
    if trials == CALIBRATION_TRIALS:
        return cost
    # Each worker's first trial also pays for its start, so the pace is that of the later ones.
    cores = joblib.cpu_count()
    more_s = (ends_s[-1] - ends_s[cores - 1]) * (CALIBRATION_TRIALS - trials) / (trials - cores)
    cost = cost.plus(Cost(cores * more_s, more_s, 0))
    return replace(cost, remark=f"scaled up from {trials} trials")


def _stored_trials(folder: Path) -> int:
    address = f"{(folder / STORE_NAME).as_uri()}?mode=ro"
    with suppress(sqlite3.OperationalError), closing(sqlite3.connect(address, uri=True)) as store:
        return store.execute("SELECT count(*) FROM trials").fetchone()[0]
    return 0


def trial(bursts: int, trials: int, checkout: Checkout) -> Cost:
    """Of each, less the command's start-up."""
    whole = checkout.campaign("trial", _UNSTATED_EDGES | {"bursts": bursts}, trials)
    idle = checkout.campaign("idle", _UNSTATED_EDGES | {"bursts": 60, "methods": ["naive"]}, 1)
    return whole.plus(idle, -1).over(trials)


def report(settings: dict[str, Any], checkout: Checkout) -> Cost:
    checkout.campaign("report", settings, _TRIALS_TO_REPORT)
    return checkout.run("report", checkout.scratch / "report")


def large_table(checkout: Checkout) -> Cost:
    config = checkout.config("large", _UNSTATED_EDGES | {"bursts": checkout.bursts})
    simulated, out = checkout.scratch / "simulated", checkout.scratch / "large"
    checkout.run("simulate", config, "--no-report", "--out", simulated)
    options = "--survey", simulated / "survey.toml", "--method", "naive", "--out", out
    return checkout.run("reconstruct", simulated / "catalogue.csv", *options)


# Each row's words, in which {many} and {few} are numbers of bursts, and what measures it.
ROWS: dict[str, tuple[str, Callable[[Checkout], Cost]]] = {
    **{
        f"{row}-{survey}": (words.format(f"`{survey}`"), partial(measure, survey))
        for row, words, measure in (
            ("default", "A default run of {}", default_run),
            ("calibrate", f"{{}} with `--calibrate {CALIBRATION_TRIALS}`", calibration),
        )
        for survey in ("nancay-2022", "arecibo-2016")
    },
    "trial": ("A flexible trial of 478 bursts", partial(trial, 478, _TRIALS_OF_478)),
    "trial-tenth": ("A flexible trial of {few:,} bursts", lambda x: trial(x.bursts // 10, 2, x)),
    "trial-large": ("A flexible trial of {many:,} bursts", lambda x: trial(x.bursts, 1, x)),
    "table-large": ("Reading and reporting {many:,} bursts, by `naive`", large_table),
    "report-demo": (
        "The report of `make demo`",
        partial(report, read_toml(_CONFIGS / "demo.toml")),
    ),
    "report-sweep": ("The report of a sweep of four scenarios", partial(report, _SWEEP)),
}


def write_costs(checkout: Checkout, rows: Iterable[str]) -> None:
    cells = []
    for row in rows:
        cost = checkout.cost(row)
        words = ROWS[row][0].format(many=checkout.bursts, few=checkout.bursts // 10)
        numbers = map(number, (cost.cpu_s, cost.clock_s, cost.megabytes))
        cells.append([words, *numbers, cost.remark])
    columns = ["Work", "CPU, s", "Clock, s", "Memory, MB", "Remark"]
    write_table("speed", pd.DataFrame(cells, columns=columns), update=True)


def options(description: str | None, rows: Iterable[str]) -> argparse.ArgumentParser:
    def row(name: str) -> str:
        if name not in rows:
            raise argparse.ArgumentTypeError(f"choose from {', '.join(rows)}")
        return name

    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("rows", nargs="*", type=row, help=f"{', '.join(rows)}; all by default")
    parser.add_argument(
        "--trials", type=trial_count, default=CALIBRATION_TRIALS, help="of a calibration"
    )
    parser.add_argument("--bursts", type=int, default=50_000, help="of the largest catalogue")
    return parser


def trial_count(text: str) -> int:
    if int(text) < (least := 2 * joblib.cpu_count()):
        raise argparse.ArgumentTypeError(f"give at least {least}, which is two for each core")
    return min(int(text), CALIBRATION_TRIALS)


if __name__ == "__main__":
    chosen = options(__doc__, ROWS).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        today = Checkout(ROOT, Path(folder), chosen.trials, chosen.bursts)
        for name in chosen.rows or ROWS:
            write_costs(today, [name])
