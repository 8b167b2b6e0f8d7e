"""How many workers a request for `jobs` gets."""

from frbsim.support.errors import InputError
from frbsim.support.limits import require_at_most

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
