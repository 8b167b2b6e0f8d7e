"""Numba compiles what each step of a chain repeats: on such small arrays NumPy is all overhead."""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")
_COMPILING = "Compiling the flexible fit, which takes some seconds. Later runs reuse this."
_NO_CACHE = (
    "Compiling the flexible fit, which takes some seconds. To reuse this in later runs, set "
    "NUMBA_CACHE_DIR to a folder that you can write to."
)


@cache
def machine_code(function: Callable[..., Any]) -> Any:
    """Numba keeps the code beside the source, or else in the user's cache folder."""
    import numba  # slow to import
    from numba.core.caching import FunctionCache

    class ForgivingCache(FunctionCache):
        """A file that is cut short, or cannot be written, only costs another compilation."""

        def load_overload(self, *key: Any) -> Any:
            try:
                if code := super().load_overload(*key):
                    return code
            except Exception:  # a damaged pickle can raise anything
                with suppress(OSError):
                    self.flush()
            _say_once(_COMPILING)
            return None

        def save_overload(self, *entry: Any) -> None:
            with suppress(OSError):
                super().save_overload(*entry)

    dispatcher: Any = numba.njit(function, nogil=True, error_model="numpy")
    try:
        dispatcher._cache = ForgivingCache(function)
        # Numba watches only the function's own file, but compiles in what that imports.
        dispatcher._cache._cache_file._source_stamp = _source_digest()
    except RuntimeError:
        _say_once(_NO_CACHE)
    return dispatcher


@cache
def _say_once(text: str) -> None:
    """On standard error, unless the user's program directs its log elsewhere."""
    logging.getLogger(__name__).warning(text)


@cache
def _source_digest() -> bytes:
    """Of this package, which holds all that is compiled."""
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(x.read_bytes() for x in sources)).digest()


def compiled(function: Callable[P, T]) -> Callable[P, T]:
    """Numba is imported at the first call, which keeps it out of commands that fit nothing.

    The cache notices edits to this package alone, so pass it other packages' constants.
    """

    @wraps(function)
    def call(*arguments: P.args, **named: P.kwargs) -> T:
        return machine_code(function)(*arguments, **named)

    return call
