"""One writer at a time, also on network file systems that have no `flock`."""

import errno
import re
from contextlib import AbstractContextManager
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

from frbsim.support.errors import InputError

LOCK_FILE = ".lock"
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
# Without flock the file itself is the lock, and names its holder: a process and its host.
_HOLDER = re.compile(rb"(\d{1,10})\n(\S+)\n(?:\d+\n)?")


def is_foreign(path: Path) -> bool:
    """Whether it is a user's file, which locking would empty."""
    if path.is_symlink() or path.is_dir():
        return True
    return bool(_contents(path)) and not _HOLDER.fullmatch(_contents(path))


def acquired(path: Path) -> AbstractContextManager[object]:
    """The system frees an flock on any exit, and filelock a file whose holder here has died."""
    try:
        if not _contents(path):
            try:
                return FileLock(path, fallback_to_soft=False).acquire(timeout=0)
            except OSError as error:
                if error.errno not in _NO_FLOCK:
                    raise
                if not _contents(path):
                    path.unlink(missing_ok=True)
        return SoftFileLock(path).acquire(timeout=0.2)  # time to clear a dead holder's, and retry
    except Timeout:
        advice = "Wait, or choose another --out."
        if holder := _HOLDER.fullmatch(_contents(path)):
            who = f"process {int(holder[1])} on {holder[2].decode(errors='replace')}"
            advice += f" It is {who}: if that was killed, delete {path}."
        raise InputError(f"Another process is writing to {path.parent}. {advice}") from None


def _contents(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(1024)
    except (FileNotFoundError, NotADirectoryError):
        return b""
