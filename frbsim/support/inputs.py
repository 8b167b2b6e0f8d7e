"""Which files a command has read, so that it never writes over one."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_COLLECTIONS: ContextVar[tuple[set[Path], ...]] = ContextVar("inputs", default=())


@contextmanager
def noting_inputs() -> Iterator[set[Path]]:
    """Collect the files read inside, even those that other files name, to keep them from harm."""
    paths: set[Path] = set()
    token = _COLLECTIONS.set((*_COLLECTIONS.get(), paths))
    try:
        yield paths
    finally:
        _COLLECTIONS.reset(token)


def note_input(path: Path) -> None:
    for paths in _COLLECTIONS.get():
        paths.add(path)
