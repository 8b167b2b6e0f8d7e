"""The speed figures in docs/speed.md that need no other program.

Name sections to run only those. Work on one core is timed in CPU seconds, and the rest by the
clock: run it on an idle machine.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import baseline, gradient_descent
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.likelihood.inversion import invert
from reconstruct.methods.interface import only
from reconstruct.methods.registry import run_method
from validation.campaigns.config import load_plan
from validation.campaigns.running.runner import run_plan
from validation.campaigns.trials.injection import simulate_scenario
from validation.campaigns.trials.trial import run_trial

CONFIGS = Path(__file__).parents[1] / "configs"
FRBSIM = str(Path(sys.executable).with_name("frbsim"))


def scenario_of(config, **changes):
    return load_plan(CONFIGS / f"{config}.toml", **changes).scenarios["default"]


def catalogue_of(scenario, seed):
    simulation = simulate_scenario(scenario, seed)[1]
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
    print(
        f"baseline: {fit_s + energy_s:.1f} s ({fit_s:.1f} s to an ESS of {reached:.0f}, "
        f"{energy_s:.1f} s for E(F))"
    )
    ours = run_method("paper", only(catalogue, scenario.survey), scenario.fit_options, 0)
    print(f"its median F over ours: {np.median(fluences / ours.bursts[FLUENCE].values):.4f}")
    for method in ("paper", "joint"):
        seconds = trial_seconds(scenario_of("boundary", methods=[method]), range(20))
        print(
            f"{method}: {seconds:.3f} s, "
            f"{(fit_s + energy_s) / seconds:.0f} times the baseline's speed"
        )


def flexible():
    """A trial of 478 bursts to an effective sample size of 100, against the joint method's."""
    joint, ours = (
        trial_seconds(scenario_of("spectral", methods=[method], effective_samples=100), range(8))
        for method in ("joint", "flexible")
    )
    print(f"joint: {joint:.2f} s; flexible: {ours:.2f} s, {ours / joint:.1f} times as long")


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
    print(
        f"gradient descent: {1e6 * slow_s / len(bursts):.0f} µs a burst; Newton: "
        f"{1e4 * fast_s / len(bursts):.2f} µs"
    )
    print(f"largest relative difference in σ: {np.abs(slow / fast[0].sigma_mhz - 1).max():.0e}")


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
        print(f"{count} trials: {in_fresh_process(_naive_campaign, count)[1]:.0f} MB")


def scaling():
    """One trial against the number of bursts. against_release.py has the flexible method's."""
    for method in ("paper", "joint"):
        for bursts, repeats in ((500, 8), (5000, 3), (50_000, 1)):
            scenario = scenario_of("spectral", methods=[method], bursts=bursts)
            seconds, megabytes = in_fresh_process(trial_seconds, scenario, range(repeats))
            print(f"{method}, {bursts} bursts: {seconds:.2f} s, {megabytes:.0f} MB")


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
    print(
        f"--help: {seconds[0]:.3f} s; import typer: {seconds[1]:.3f} s; "
        f"{seconds[0] / seconds[1]:.1f} times"
    )


SECTIONS = {x.__name__: x for x in (trials, flexible, inversion, memory, scaling, start_up)}

if __name__ == "__main__":
    print(f"{os.cpu_count()} cores")
    with threadpool_limits(1):
        for name in sys.argv[1:] or SECTIONS:
            print(f"\n{name}: {SECTIONS[name].__doc__}", flush=True)
            SECTIONS[name]()
