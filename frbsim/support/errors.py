"""The one exception that stands for a user's mistake."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Input that cannot be used: a mistake in a table, a setting or an argument.

    It is a ``ValueError``. The message names the file, the row or key, and the fix.
    """


@contextmanager
def about(origin: str) -> Iterator[None]:
    """Name the file or setting that any `InputError` raised inside is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
