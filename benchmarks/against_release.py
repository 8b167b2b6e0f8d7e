"""This checkout's speed against the last release's, side by side on an idle machine.

    python -m benchmarks.against_release [ROW ...] [--trials N] [--release-trials N] [--bursts N]

The ratios are only printed; this checkout's own costs go into docs/speed.md. The release's costs
are kept in results/bench and reused, so delete that folder on another machine. It needs the
`bench` extra.
"""

import subprocess
import tarfile
import tempfile
from collections.abc import Callable
from functools import partial
from io import BytesIO
from pathlib import Path

import joblib
import pandas as pd

from benchmarks import other_samplers
from benchmarks.run import Checkout, options, trial_count, write_costs
from study.markdown import ROOT
from validation.reports.text.formatting import aligned, number

KEPT = ROOT / "results" / "bench"
RELEASE, VERSION = "94fe5ec", "0.3.0"
_MOST_MEGABYTES = 1000

Row = tuple[str, str, str, str]  # what was compared, the ratio, its target, and a remark


def release_source() -> Path:
    folder = KEPT / RELEASE
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        unfinished = folder.with_suffix(".part")
        with tarfile.open(fileobj=BytesIO(archive)) as files:
            files.extractall(unfinished, filter="data")
        # Or else it would give the installed version as its own.
        (record := unfinished / f"frbsim-{VERSION}.dist-info").mkdir()
        (record / "METADATA").write_text(f"Name: frbsim\nVersion: {VERSION}\n")
        unfinished.rename(folder)
    return folder


def _target(words: str, met: bool) -> str:
    return f"{words}: {'met' if met else 'MISSED'}"


def faster(row: str, measure: str, target: float, release: Checkout, today: Checkout) -> Row:
    """`measure` is cpu_s or clock_s."""
    costs = release.cost(row), today.cost(row)
    write_costs(today, [row])
    before_s, after_s = (getattr(x, measure) for x in costs)
    return (
        f"{number(before_s)} s, now {number(after_s)} s, {measure.removesuffix('_s')}",
        f"{before_s / after_s:.2f}",
        _target(f"at least {target:g}", before_s / after_s >= target),
        "; ".join(x.remark for x in costs if x.remark),
    )


def scaling(_: Checkout, today: Checkout) -> Row:
    write_costs(today, ["trial-tenth", "trial-large", "table-large"])
    few, many = today.cost("trial-tenth"), today.cost("trial-large")
    ratio, megabytes = many.cpu_s / few.cpu_s, many.megabytes
    return (
        f"{number(few.cpu_s)} s, and {number(many.cpu_s)} s for {today.bursts:,} bursts, cpu",
        f"{ratio:.2f}",
        _target("at most 10", ratio <= 10),
        _target(f"{megabytes:.0f} MB, for under {_MOST_MEGABYTES}", megabytes < _MOST_MEGABYTES),
    )


def numpyro(*_: Checkout) -> Row:
    row = other_samplers.measured("numpyro")
    met = float(row["Ratio"]) >= 15
    rates = f"{row['Theirs']}, and ours {row['Ours']} effective samples a second"
    return rates, row["Ratio"], _target("at least 15", met), ""


TARGETS: dict[str, Callable[[Checkout, Checkout], Row]] = {
    row: partial(faster, row, measure, target)
    for row, measure, target in (
        ("default-nancay-2022", "cpu_s", 3),
        ("default-arecibo-2016", "cpu_s", 3),
        ("trial", "cpu_s", 2.5),
        ("calibrate-nancay-2022", "clock_s", 4),
        ("calibrate-arecibo-2016", "clock_s", 4),
        ("report-demo", "clock_s", 4),
        ("report-sweep", "clock_s", 4),
    )
} | {"scaling": scaling, "numpyro": numpyro}


def main() -> None:
    parser = options(__doc__, TARGETS)
    parser.add_argument("--release-trials", type=trial_count, default=6 * joblib.cpu_count())
    chosen, source, rows = parser.parse_args(), release_source(), []
    # The release's fits are kept too, so that a later calibration need not repeat them.
    (fits := KEPT / f"{RELEASE}-runs").mkdir(exist_ok=True)
    kept = KEPT / f"{RELEASE}.json"
    release = Checkout(source, fits, chosen.release_trials, chosen.bursts, kept)
    with tempfile.TemporaryDirectory() as scratch:
        today = Checkout(ROOT, Path(scratch), chosen.trials, chosen.bursts)
        for name in chosen.rows or TARGETS:
            rows.append([name, *TARGETS[name](release, today)])
            table = pd.DataFrame(rows, columns=["Row", "Measured", "Ratio", "Target", "Remark"])
            print(aligned(table), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
