import joblib
import pytest

from frbsim import InputError
from frbsim.support.cores import checked_jobs


def test_jobs_are_limited():
    assert checked_jobs(2) == 2
    assert checked_jobs(1024) == min(1024, 4 * joblib.cpu_count())
    with pytest.raises(InputError, match="1,025 jobs are beyond the limit"):
        checked_jobs(1025)
