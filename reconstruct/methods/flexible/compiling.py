"""Numba compiles what each step of a chain repeats: on such small arrays NumPy is all overhead."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


@cache
def machine_code(function: Callable[..., Any]) -> Any:
    """Numba keeps the code beside the source, or else in the user's cache folder."""
    import numba  # slow to import

    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # neither can be written to, so each process compiles for itself
        return numba.njit(function, **options)


def compiled(function: Callable[P, T]) -> Callable[P, T]:
    """Numba is imported at the first call, which keeps it out of commands that fit nothing.

    The cache notices edits to the function's own file alone, so pass it other modules' constants.
    """

    @wraps(function)
    def call(*arguments: P.args, **named: P.kwargs) -> T:
        return machine_code(function)(*arguments, **named)

    return call
