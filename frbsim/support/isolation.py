"""Call a user's function in another process, so that whatever it does costs only its own result.

Not through multiprocessing, which lets no dask worker have children. A process serves one call
after another, and ends when its input closes.
"""

import atexit
import faulthandler
import os
import pickle
import random
import signal
import subprocess
import sys
import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from frbsim.support.user_code import UserCode

_idle: list[subprocess.Popen[bytes]] = []


def numbers_from(
    code: UserCode, arguments: tuple[Any, ...], seed: int, time_limit_s: float | None
) -> dict[str, Floats]:
    """What the function returns, each an array of no or one dimension. A failure is an InputError.

    `seed` is for the global generators, so that a function that uses them is repeatable too.
    """
    process, started = _process(), None
    assert process.stdin and process.stdout
    try:
        pickle.dump((code, arguments, seed, time_limit_s), process.stdin)
        process.stdin.flush()
        started = pickle.load(process.stdout)
        answer = pickle.load(process.stdout)
    except (EOFError, OSError, pickle.UnpicklingError):
        _end(process)
        if started and time_limit_s and time.time() - started >= time_limit_s:
            raise InputError(
                f"{code.name} was stopped after {time_limit_s:g} s. If it needs longer, set "
                "time_limit_s."
            ) from None
        raise InputError(
            f"{code.name} ended its process with exit code {process.returncode}. It may have "
            "crashed, or run out of memory."
        ) from None
    except BaseException:
        _end(process)
        raise
    _idle.append(process)
    if isinstance(answer, str):
        raise InputError(f"{code.name} {answer}")
    return answer


def _process() -> subprocess.Popen[bytes]:
    with suppress(IndexError):
        while (process := _idle.pop()).poll() is not None:
            _end(process)
        return process
    # Ctrl-C reaches the whole process group, but only the caller should answer it.
    program = f"import signal; signal.signal({signal.SIGINT:d}, signal.SIG_IGN); "
    program += f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
    command = [sys.executable, "-P", "-c", program, *map(str, sys.path)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def _end(process: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), process:
        process.kill()
    process.wait()


@atexit.register
def _end_idle() -> None:
    while _idle:
        _end(_idle.pop())


def serve() -> None:
    """The other process. The function's own input is empty, and what it prints goes to stderr."""
    calls, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb", buffering=0)
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(2, 1)
    if hasattr(os, "register_at_fork"):  # or its children would hide its end from the caller
        os.register_at_fork(after_in_child=answers.close)
    with suppress(EOFError, BrokenPipeError):
        while True:
            code, arguments, seed, time_limit_s = pickle.load(calls)
            pickle.dump(time.time(), answers)
            if time_limit_s:  # this stops compiled code too, and needs no living caller
                faulthandler.dump_traceback_later(time_limit_s, exit=True, file=nowhere)
            random.seed(seed)
            np.random.seed(seed % 2**32)  # noqa: NPY002
            answer = _answer(code.unpacked, arguments)
            faulthandler.cancel_dump_traceback_later()
            sys.stdout.flush()
            pickle.dump(answer, answers)


def _answer(
    unpacked: Callable[[], Callable[..., Any]], arguments: tuple[Any, ...]
) -> dict[str, Floats] | str:
    """Or the rest of a sentence that says what was wrong."""
    tables = [(x, x.copy(deep=True)) for x in arguments if isinstance(x, pd.DataFrame)]
    try:
        function = unpacked()
        with threadpool_limits(1):
            returned = function(*arguments)
    except BaseException as error:
        steps = traceback.extract_tb(error.__traceback__)[1:]
        where = "".join(f" ({x.filename}, line {x.lineno})" for x in steps[:1])
        summary = f"raised {type(error).__name__}: {error}{where}"
        return (
            "".join([summary, "\n", *traceback.format_list(steps), summary])
            if steps[1:]
            else summary
        )
    if not all(table.equals(before) for table, before in tables):
        return "changed the table that it was given. Work on a copy: table = table.copy()."
    if not isinstance(returned, Mapping | pd.Series) or not len(returned):
        return f'returned {returned!r:.60}. It must return a dict such as {{"name": 1.5}}.'
    numbers = {}
    for name, value in returned.items():
        if not (isinstance(name, str) and name.isprintable() and name.strip()) or ": " in name:
            return f"returned the name {name!r:.60}. A name is one line of text, without ': '."
        if fault := _fault_in(value):
            return f"returned for '{name}' {fault}. A value is a number, or a 1-D array of draws."
        numbers[str(name)] = np.array(value, dtype=float)
    return numbers


def _fault_in(value: Any) -> str | None:
    try:
        array = np.asarray(value)
    except Exception:
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        return f"{value!r:.60}"
    if array.ndim > 1 or not array.size:
        return f"an array of shape {array.shape}"
    if np.ma.is_masked(value) or not np.isfinite(array).all():
        return "a value that is not finite"
    return None
