"""How many workers a request gets, and the independent parts of one fit, side by side.

Each part has its own random numbers, whatever the cores. Threads are enough, because the node sums
release Python's lock, and they share the nodes.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from frbsim.support.errors import InputError
from frbsim.support.limits import require_at_most
from frbsim.support.notices import Notices, collecting

T = TypeVar("T")
_CORES = ContextVar("cores", default=1)


@contextmanager
def using_cores(count: int | None) -> Iterator[None]:
    """None is every core. Outside this, as in a campaign's trial, one is used."""
    token = _CORES.set(count or -1)
    try:
        yield
    finally:
        _CORES.reset(token)


def side_by_side(tasks: Iterable[Callable[[], T]]) -> list[T]:
    """Their results, and their notices, in order. A task's own tasks run one after another."""
    cores = _CORES.get()
    if cores == 1:
        return [task() for task in tasks]
    from joblib import Parallel, delayed  # slow to import

    done = Parallel(n_jobs=cores, backend="threading")(delayed(_heard)(task) for task in tasks)
    for _, notices in done:
        notices.pass_on()
    return [result for result, _ in done]


def _heard(task: Callable[[], T]) -> tuple[T, Notices]:
    with collecting() as notices:
        return task(), notices


_MOST_JOBS = 1024
_JOBS_PER_CORE = 4  # more workers would only fill the memory


def checked_jobs(jobs: int | None) -> int | None:
    """None means every core."""
    if jobs is None or jobs == -1:  # joblib's way to ask for every core
        return None
    if jobs < 1:
        raise InputError(f"--jobs must be 1 or more, not {jobs}. Leave it out to use every core.")
    require_at_most(jobs, _MOST_JOBS, "jobs")
    from joblib import cpu_count  # slow to import

    return min(jobs, _JOBS_PER_CORE * cpu_count())
