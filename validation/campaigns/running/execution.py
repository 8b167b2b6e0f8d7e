"""Run the trials that a store lacks, on this machine's cores or on a dask cluster."""

import signal
import sys
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import closing

import joblib
from tqdm import tqdm

from validation.campaigns.running.cluster import Task, WorkersLostError, run_on_cluster
from validation.campaigns.running.store import Store
from validation.campaigns.trials.trial import Trial, run_trial

_RESTARTS_WITHOUT_PROGRESS = 3


def announce(text: str) -> None:
    """Say why a run is waiting, without breaking its progress bar."""
    tqdm.write(text, file=sys.stderr)


def run_pending(store: Store, *, jobs: int | None, scheduler: str | None, progress: bool) -> None:
    total, finished = store.planned_count(), store.finished_count()
    bar = tqdm(
        total=total,
        initial=finished,
        unit="trial",
        disable=not progress,
        smoothing=0.02,
        mininterval=0.2 if sys.stderr.isatty() else 10,
        delay=0.01,
    )
    fruitless = 0
    with bar:
        while finished < total:
            trials = (
                run_on_cluster(scheduler, _tasks(store), announce)
                if scheduler
                else _run_here(min(jobs or joblib.cpu_count(), total - finished), _tasks(store))
            )
            try:
                with closing(trials):
                    for trial in trials:
                        store.add(trial)
                        bar.update()
                return
            except BrokenExecutor as error:
                before, finished = finished, store.finished_count()
                fruitless = 0 if finished > before else fruitless + 1
                if fruitless == _RESTARTS_WITHOUT_PROGRESS:
                    raise WorkersLostError(
                        f"The workers were lost ({type(error).__name__}); check their memory and "
                        "time limits."
                    ) from error


def _tasks(store: Store) -> Iterator[Task]:
    plan = store.plan
    return (
        (label, i, plan.scenario_of(label, i), plan.scenarios[label].trial_seed(plan.seed, i))
        for label, i in store.pending()
    )


def _run_here(jobs: int, tasks: Iterator[Task]) -> Generator[Trial, None, None]:
    workers = joblib.parallel_config(
        "loky", n_jobs=jobs, inner_max_num_threads=1, initializer=_ignore_interrupts
    )
    with workers, warnings.catch_warnings():
        # Stopping early is what Ctrl-C and a full disk should do; joblib need not remark on it.
        warnings.filterwarnings("ignore", message=".*tasks.*", module="joblib")
        # joblib replaces a worker whose memory has grown, between trials; nothing is lost.
        warnings.filterwarnings("ignore", message="A worker stopped while some jobs")
        yield from joblib.Parallel(return_as="generator_unordered", batch_size=1)(
            joblib.delayed(run_trial)(*task) for task in tasks
        )


def _ignore_interrupts() -> None:
    """Ctrl-C reaches the whole process group, but only the parent should answer it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
