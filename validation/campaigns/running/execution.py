"""Run the trials that a store lacks, on this machine's cores or on a dask cluster.

A cluster's trials do not go through joblib, which runs them on the client when there is one
thread, and hangs on a failed task.
"""

import gc
import pickle
import signal
import sys
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import closing
from itertools import islice
from typing import Any

import joblib
from tqdm import tqdm

from frbsim.support.errors import InputError
from validation.campaigns.running.store import Store
from validation.campaigns.scenario import Scenario
from validation.campaigns.trials.trial import Trial, run_trial
from validation.storage.numerics import numerics

SCHEDULER_WAIT_S = 10
# Long enough for a batch queue to replace jobs that reached their time limit.
WORKER_WAIT_S = 600
_ANSWER_WAIT_S = 120
_POLL_S = 0.05
_RECOUNT_S = 1
_TASKS_PER_THREAD = 2

Task = tuple[str, int, Scenario, int]  # the arguments of `run_trial`


class WorkersLostError(OSError):
    """The workers could not go on. Every finished trial is in the store."""

    def __init__(self, what_happened: str) -> None:
        super().__init__(f"{what_happened} Finished trials are kept, and the same command resumes.")


def run_on_cluster(
    address: str, tasks: Iterator[Task], announce: Callable[[str], None]
) -> Generator[Trial, None, None]:
    """Trials as they end. dask itself reruns those of a worker that died."""
    with _connected(address) as client:
        running: dict[Any, Task] = {}
        workers, remote = _Workers(client, announce), _remote_function()
        while True:
            room = _TASKS_PER_THREAD * max(workers.threads(), 1) - len(running)
            for task in islice(tasks, max(room, 0)):
                running[client.submit(remote, numerics(), pickle.dumps(task), pure=False)] = task
            if not running:
                return
            # Successes first, so that a failure beside them loses none.
            ended = sorted((x for x in running if x.done()), key=lambda x: x.status != "finished")
            for future in ended:
                if trial := _outcome(future, running[future]):
                    del running[future]
                    yield trial
            if not ended:
                time.sleep(_POLL_S)


def _connected(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs dask. In the project's folder, run: pip install '.[cluster]'"
        ) from None
    try:
        client = Client(address, timeout=SCHEDULER_WAIT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No dask scheduler answers at {address} ({error}). Check the address."
        ) from None
    try:
        client.wait_for_workers(1, timeout=SCHEDULER_WAIT_S)
    except TimeoutError:
        client.close()
        raise InputError(
            f"The scheduler at {address} has no workers after {SCHEDULER_WAIT_S} s. "
            "Start some, then run this again."
        ) from None
    return client


class _Workers:
    """Counts the cluster's threads, and gives up when it has had none for too long."""

    def __init__(self, client: Any, announce: Callable[[str], None]) -> None:
        self._client, self._announce = client, announce
        self._count, self._counted_at, self._seen_at = 1, -float("inf"), time.monotonic()

    def threads(self) -> int:
        now = time.monotonic()
        if now - self._counted_at < _RECOUNT_S:
            return self._count
        before, self._count, self._counted_at = self._count, self._ask(), now
        if before or self._count:
            self._seen_at = now
        if before and not self._count:
            self._announce(f"All workers are gone. Waiting {WORKER_WAIT_S} s for new ones.")
        if now - self._seen_at > WORKER_WAIT_S:
            raise WorkersLostError(
                f"All workers were lost, and none joined in {WORKER_WAIT_S} s. "
                "Check their memory and time limits."
            )
        return self._count

    def _ask(self) -> int:
        client = self._client
        try:
            if client.status == "running":
                answer = client.sync(client.scheduler.ncores, callback_timeout=_ANSWER_WAIT_S)
                return sum(answer.values())
        except (OSError, RuntimeError, AttributeError, CancelledError):
            pass  # which of these depends on how far the client has got in closing
        raise WorkersLostError("The scheduler no longer answers.")


def _outcome(future: Any, task: Task) -> Trial | None:
    """None if the answer went down with its worker, and is being computed again."""
    from distributed import KilledWorker

    subject = f"Trial {task[1]} of {task[0]}"
    try:
        answer = future.result(timeout=SCHEDULER_WAIT_S)
    except KilledWorker:
        raise WorkersLostError(
            f"{subject} was on several workers as they died, and dask gave it up. Check their "
            "memory and time limits."
        ) from None
    except CancelledError:
        raise WorkersLostError("The scheduler has stopped, or has cancelled the trials.") from None
    except Exception as error:
        if isinstance(error, TimeoutError) and future.status != "error":
            return None
        raise WorkersLostError(
            f"{subject} could not be run on the cluster ({type(error).__name__}: {error})."
        ) from error
    if isinstance(answer, str):
        raise WorkersLostError(answer)
    return pickle.loads(answer)


def _remote_function() -> Callable[[str, bytes], bytes | str]:
    """A nested function travels by value, and its task as bytes.

    So the scheduler needs no frbsim, and a worker with none, or another, can say so.
    """

    def trial(expected: str, task: bytes) -> bytes | str:
        from importlib import metadata
        from threading import Lock

        from distributed import get_worker

        worker = f"The worker at {get_worker().address}"
        advice = f"and this machine has frbsim {expected}. Install the same on every node."
        # Python 3.11 cannot parse source in two threads at once, as the digest does.
        with vars(get_worker()).setdefault("frbsim_lock", Lock()):
            try:
                from frbsim.support.shadowing import shadowing

                if cause := shadowing():
                    return f"{worker} cannot import frbsim. {cause}"
                from validation.campaigns.trials.trial import run_trial
                from validation.storage import numerics as theirs
            except ImportError as error:
                versions = [x.version for x in metadata.distributions(name="frbsim")]
                held = (
                    f"has frbsim {versions[0]}, which will not do" if versions else "lacks frbsim"
                )
                return f"{worker} {held} ({error}), {advice}"
            if theirs.numerics() != expected:
                return f"{worker} has frbsim {theirs.numerics()}, {advice}"
        return pickle.dumps(run_trial(*pickle.loads(task)))

    return trial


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
        "loky", n_jobs=jobs, inner_max_num_threads=1, initializer=_start_worker
    )
    with workers, warnings.catch_warnings():
        # Stopping early is what Ctrl-C and a full disk should do; joblib need not remark on it.
        warnings.filterwarnings("ignore", message=".*tasks.*", module="joblib")
        # joblib replaces a worker whose memory has grown, between trials; nothing is lost.
        warnings.filterwarnings("ignore", message="A worker stopped while some jobs")
        yield from joblib.Parallel(return_as="generator_unordered", batch_size=1)(
            joblib.delayed(run_trial)(*task) for task in tasks
        )


def _start_worker() -> None:
    # Ctrl-C reaches the whole process group, but only the parent should answer it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # joblib may collect garbage after every trial. That need not look through the libraries.
    gc.freeze()
    gc.set_threshold(100_000)
