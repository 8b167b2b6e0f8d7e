"""The speed figures in docs/speed.md that need no other program.

Name sections to run only those. Work on one core is timed in CPU seconds, and the rest by the
clock: run it on an idle machine.
"""

import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import baseline, gradient_descent
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.likelihood.inversion import invert
from reconstruct.methods.interface import only
from reconstruct.methods.registry import run_method
from study.markdown import write_table
from validation.campaigns.config import load_plan
from validation.campaigns.running.runner import run_plan
from validation.campaigns.trials.injection import simulate_scenario
from validation.campaigns.trials.trial import run_trial

CONFIGS = Path(__file__).parents[1] / "configs"
FRBSIM = str(Path(sys.executable).with_name("frbsim"))


def scenario_of(config, **changes):
    return load_plan(CONFIGS / f"{config}.toml", **changes).scenarios["default"]


def catalogue_of(scenario, seed):
    simulation = simulate_scenario(scenario, seed)
    return usable(classify(simulation.catalogue, scenario.survey), scenario.survey)


def timed(function, *arguments, clock=time.process_time, **options):
    start = clock()
    value = function(*arguments, **options)
    return clock() - start, value


def trial_seconds(scenario, seeds):
    seconds, trials = timed(lambda: [run_trial("", seed, scenario, seed) for seed in seeds])
    if errors := [trial.errors for trial in trials if trial.errors]:
        raise RuntimeError(errors)
    return seconds / len(trials)


def in_fresh_process(function, *arguments):
    """The function's value, and the peak memory in MB of a process that did nothing else."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_with_peak_memory, function, *arguments).result()


def _with_peak_memory(function, *arguments):
    value = function(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss is inherited from the parent
        return value, int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return value, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024**2


def trials():
    """One trial of 478 bursts, at an effective sample size of 400."""
    scenario = scenario_of("boundary")
    catalogue, band = catalogue_of(scenario, 0), scenario.survey.telescope.band_mhz
    fit_s, (median, reached) = timed(
        baseline.fit_edges, catalogue, band, scenario.effective_samples, 0
    )
    energy_s, fluences = timed(baseline.fluences, catalogue, median, band)
    ours = run_method("paper", only(catalogue, scenario.survey), scenario.fit_options, 0)
    ratio = np.median(fluences / ours.bursts[FLUENCE].values)
    yield (
        "The baseline, on 478 bursts",
        f"{fit_s + energy_s:.0f} s for {reached:.0f} effective samples; F is {ratio:.3f} of ours",
    )
    for method in ("paper", "joint"):
        seconds = trial_seconds(scenario_of("boundary", methods=[method]), range(20))
        gain = (fit_s + energy_s) / seconds
        yield f"A trial of `{method}`", f"{seconds:.2f} s, {gain:.0f} times the baseline's speed"


def inversion():
    """Appendix B's gradient descent against Newton's method."""
    scenario = scenario_of("boundary", bursts=2000)
    band, catalogue = scenario.survey.telescope.band_mhz, catalogue_of(scenario, 0)
    bursts = catalogue[catalogue.in_band]
    columns = (bursts.nu_low_mhz, bursts.nu_high_mhz, bursts.threshold_jy_ms, bursts.window_fluence)
    slow_s, slow = timed(
        lambda: [
            gradient_descent.solve_sigma(a, b, band, t, s)
            for a, b, t, s in zip(*columns, strict=True)
        ]
    )
    fast_s, fast = timed(lambda: [invert(*columns[:2], band, *columns[2:]) for _ in range(100)])
    yield (
        "Solving for one burst's σ",
        f"{1e4 * fast_s / len(bursts):.2f} µs, and {1e6 * slow_s / len(bursts):.0f} µs by the "
        f"paper's gradient descent; they agree to {np.abs(slow / fast[0].sigma_mhz - 1).max():.0e}",
    )


def _naive_campaign(count):
    with tempfile.TemporaryDirectory() as out:
        run_plan(
            load_plan(CONFIGS / "boundary.toml", methods=["naive"], trials=count),
            out,
            jobs=1,
            progress=False,
        )


def memory():
    """The campaign's own process, with the naive method so that many trials are quick."""
    for count in (400, 4000):
        megabytes = in_fresh_process(_naive_campaign, count)[1]
        yield f"A campaign's own process, over {count:,} trials", f"{megabytes:.0f} MB"


def scaling():
    """One trial against the number of bursts. against_release.py has the flexible method's."""
    for method in ("paper", "joint"):
        for bursts, repeats in ((5000, 3), (50_000, 1)):
            scenario = scenario_of("spectral", methods=[method], bursts=bursts)
            seconds, megabytes = in_fresh_process(trial_seconds, scenario, range(repeats))
            yield (
                f"A trial of `{method}`, {bursts:,} bursts",
                f"{seconds:.1f} s, {megabytes:.0f} MB",
            )


def start_up():
    """The best of 15 runs."""
    seconds = [
        min(
            timed(
                subprocess.run, command, check=True, capture_output=True, clock=time.perf_counter
            )[0]
            for _ in range(15)
        )
        for command in ([FRBSIM, "--help"], [sys.executable, "-c", "import typer"])
    ]
    yield "`frbsim --help`", f"{seconds[0] / seconds[1]:.1f} times as long as importing Typer"


SECTIONS = {x.__name__: x for x in (trials, inversion, memory, scaling, start_up)}

if __name__ == "__main__":
    with threadpool_limits(1):
        for name in sys.argv[1:] or SECTIONS:
            rows = pd.DataFrame(SECTIONS[name](), columns=["What", "Cost"])
            write_table("costs", rows, update=True)
