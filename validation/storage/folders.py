"""Output folders: one writer at a time, all files or none, and never over a user's file.

A file is frbsim's to replace only if the folder's run.json lists it and it is not an input.
No option lifts that rule.
"""

import errno
import json
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w
from filelock import FileLock, SoftFileLock, Timeout

from frbsim.support.errors import InputError
from frbsim.support.message_text import shortened
from reconstruct.catalogues import write_csv
from validation.storage.damage import SUFFIXES, Run, digests_of
from validation.storage.records import RUN_FILE, as_stored, differences, earlier_run, for_storing

REPORT_FILE = "report.html"
STAGING_PREFIX = ".frbsim-staging-"

# By their names in a folder: tables for CSV, settings for TOML, and text or bytes as they are.
Files = dict[str, pd.DataFrame | dict[str, Any] | str | bytes]
LOCK_FILE = ".lock"
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
# Without flock the file itself is the lock, and names its holder: a process and its host.
_HOLDER = re.compile(rb"(\d{1,10})\n(\S+)\n(?:\d+\n)?")


def unlike(run: Run, identity: Run, restated: Callable[[Any], Any]) -> dict[str, str]:
    """The keys of `identity` in which `run` differs, each with words on its first difference.

    `restated` writes stored settings as they would be written today, with any newer defaults.
    """
    if run["kind"] != identity["kind"]:
        return {"kind": ""}
    try:
        run = run | {"settings": restated(run["settings"])}
    except (InputError, KeyError, TypeError):
        return {"settings": ""}
    found = {key: differences({key: run.get(key)}, {key: x}) for key, x in identity.items()}
    return {key: next(iter(x.values())).removeprefix(f"{key}.") for key, x in found.items() if x}


@contextmanager
def claimed(
    folder: Path,
    identity: Run,
    names: Iterable[str],
    *,
    force: bool,
    inputs: Collection[Path] = (),
    restated: Callable[[Any], Any] = lambda settings: settings,
    begun: bool = False,
) -> Iterator[None]:
    """Lock a folder that is empty or holds the run of this `identity`; with `force`, any folder.

    `names` are files that will be written, so that a refusal comes before the work. `begun`
    says that the folder holds this command's trials, though it may have no run.json yet.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")
    if _abandoned(folder):
        with locked(folder):
            pass
    run = earlier_run(folder)
    _require_replaceable(folder, names, run, inputs)
    if not force:
        if run is None and not begun and any(x.name != LOCK_FILE for x in folder.glob("*")):
            raise _occupied(folder, "other files")
        if run and (different := unlike(run, identity, restated)):
            first = f": {shortened(x)}" if (x := different.get("settings")) else ""
            how = "" if "kind" in different else f" (not the same {', '.join(different)}{first})"
            raise _occupied(folder, f"the output of another `frbsim {run['kind']}`{how}")
    with locked(folder):
        yield


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create the folder and keep other processes out."""
    created, path = not folder.exists(), folder / LOCK_FILE
    try:
        if is_foreign(path):
            raise _not_ours(path)
        folder.mkdir(parents=True, exist_ok=True)
        lock = acquired(path)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written: {error.strerror}. Choose another --out."
        ) from None
    try:
        with lock:
            for scratch in _abandoned(folder):
                _settle(scratch, folder)
            yield
    finally:
        if created and all(x == path for x in folder.iterdir()):
            path.unlink(missing_ok=True)
            folder.rmdir()


@contextmanager
def staged(
    folder: Path, run: Run, *, inputs: Collection[Path] = (), keep_others: bool = False
) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` only once all are written.

    Files that an earlier run of the same command listed as its own are removed, unless
    `keep_others` or they are `inputs`. No other file ever is.
    """
    with _scratch(folder) as scratch:
        yield scratch
        fresh, earlier = _files(scratch), earlier_run(folder)
        _require_replaceable(folder, fresh, earlier, inputs)
        kept = {x for x in _own(earlier, run) if keep_others or _is_among(folder / x, inputs)}
        digests = {x: digests_of(scratch / x) for x in sorted(fresh) if x.endswith(SUFFIXES)}
        listed = {"files": sorted(fresh | kept)}
        # A folder that is only redrawn keeps its record, and with that its format.
        record = as_stored(folder) if keep_others else for_storing(run) | {"digests": digests}
        text = json.dumps(record | listed, indent=2, ensure_ascii=False)
        (scratch / "run.part").write_text(text + "\n", encoding="utf-8")
        (scratch / "run.part").replace(scratch / RUN_FILE)


def write_files(files: Files, folder: Path) -> None:
    for name, contents in files.items():
        (path := folder / name).parent.mkdir(exist_ok=True)
        if isinstance(contents, pd.DataFrame):
            write_csv(contents, path)
        elif isinstance(contents, bytes):
            path.write_bytes(contents)
        else:
            text = contents if isinstance(contents, str) else tomli_w.dumps(contents)
            path.write_text(text, encoding="utf-8")


@contextmanager
def _scratch(folder: Path) -> Iterator[Path]:
    """Settled on any exit. A failed write names its file, which the system's error may not."""
    scratch = folder / STAGING_PREFIX
    try:
        scratch = Path(tempfile.mkdtemp(prefix=STAGING_PREFIX, dir=folder))
        yield scratch
    except OSError as error:
        written = [scratch / x for x in _files(scratch)]
        path = Path(error.filename or max(written, key=os.path.getmtime, default=scratch))
        if path.is_relative_to(scratch):
            path = folder / str(path.relative_to(scratch)).replace("run.part", RUN_FILE)
        raise OSError(
            f"{path}: {error.strerror or error}. The folder is as it was. Check the disk's space, "
            "quota and permissions."
        ) from error
    finally:
        _settle(scratch, folder)


def _settle(scratch: Path, folder: Path) -> None:
    """Move a scratch folder in if its run.json shows it complete, and then remove it.

    If this is cut short, the next writer finishes it. Else the files moved so far would be
    listed nowhere, and count as the user's.
    """
    if run := earlier_run(scratch):
        for stale in _own(earlier_run(folder), run) - set(run["files"]):
            if (folder / stale).resolve().is_relative_to(folder.resolve()):
                (folder / stale).unlink(missing_ok=True)
        for name in (*(_files(scratch) - {RUN_FILE}), RUN_FILE):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (scratch / name).replace(folder / name)
    shutil.rmtree(scratch, ignore_errors=True)


def _require_replaceable(
    folder: Path, names: Iterable[str], run: Run | None, inputs: Collection[Path]
) -> None:
    listed = {RUN_FILE, *run["files"]} if run else set()
    for name in (*sorted(names), RUN_FILE):
        path = folder / name
        if _is_among(path, inputs):
            raise InputError(
                f"{path} is an input, and the output would replace it. Choose another --out."
            )
        if os.path.lexists(path) and (name not in listed or path.is_dir()):
            raise _not_ours(path)
        for parent in (folder / x for x in Path(name).parents[:-1]):
            if os.path.lexists(parent) and not parent.is_dir():
                raise _not_ours(parent)


def _own(earlier: Run | None, run: Run) -> set[str]:
    return set(earlier["files"]) if earlier and earlier["kind"] == run["kind"] else set()


def _is_among(path: Path, inputs: Collection[Path]) -> bool:
    """A folder among the inputs stands for its run.json, without which it would not open."""
    files = (x / RUN_FILE if x.is_dir() else x for x in inputs)
    return path.exists() and any(x.exists() and path.samefile(x) for x in files)


def _files(folder: Path) -> set[str]:
    return {x.relative_to(folder).as_posix() for x in folder.rglob("*") if x.is_file()}


def _abandoned(folder: Path) -> list[Path]:
    return [x for x in folder.glob(f"{STAGING_PREFIX}*") if x.is_dir()]


def _not_ours(path: Path) -> InputError:
    return InputError(
        f"{path} is in the way, and no {RUN_FILE} lists it as frbsim's. "
        "Move it away, or choose another --out."
    )


def _occupied(folder: Path, what: str) -> InputError:
    return InputError(
        f"{folder} already holds {what}. Choose another --out, or add --force, which replaces "
        "only frbsim's own files."
    )


def is_foreign(path: Path) -> bool:
    """Whether it is a user's file, which locking would empty."""
    if path.is_symlink() or path.is_dir():
        return True
    return bool(_contents(path)) and not _HOLDER.fullmatch(_contents(path))


def acquired(path: Path) -> AbstractContextManager[object]:
    """The lock of a folder, also on network file systems that have no `flock`.

    The system frees an flock on any exit, and filelock a file whose holder here has died.
    """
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
