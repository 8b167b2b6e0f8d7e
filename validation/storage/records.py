"""run.json: what made a folder, and which of its files are frbsim's."""

import json
import platform
from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from frbsim.support.errors import InputError
from frbsim.support.notices import Notice
from frbsim.support.settings import dotted_items
from frbsim.support.text import decode
from validation.storage.damage import require_whole
from validation.storage.migrations import SENTENCES, migrated
from validation.storage.numerics import numerics

FORMAT_VERSION = 4
RUN_FILE = "run.json"
_LIBRARIES = ("frbsim", "numpy", "scipy", "emcee", "pandas", "astropy", "joblib", "matplotlib")


def run_record(
    kind: str, settings: dict[str, Any], seed: int | None, sha256: Any, warnings: Sequence[str]
) -> dict[str, Any]:
    """The contents of run.json. `kind` is the command that made the folder."""
    versions = {"python": platform.python_version()} | {x: metadata.version(x) for x in _LIBRARIES}
    return {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "settings": settings,
        "seed": seed,
        "input_sha256": sha256,
        "versions": versions,
        "numerics": numerics(),
        "warnings": list(warnings),
    }


def for_storing(run: dict[str, Any]) -> dict[str, Any]:
    """Users' scripts read lists of strings, so the notices' other fields lie beside them."""
    return run | {"notices": {k: list(map(_fields, run[k])) for k in SENTENCES if k in run}}


def as_stored(folder: Path) -> dict[str, Any]:
    """Its run.json, neither checked nor migrated."""
    return json.loads(decode((folder / RUN_FILE).read_bytes())[0])


def _fields(sentence: str) -> dict[str, str]:
    return {k: x for k, x in vars(Notice.of(sentence)).items() if x and k != "text"}


def _notices(run: dict[str, Any], key: str) -> list[Notice]:
    return [
        Notice.of(x.removeprefix(f"{fields['survey']}: ") if "survey" in fields else x, **fields)
        for x, fields in zip(run[key], run["notices"][key], strict=True)
    ]


def require_known_format(version: int, path: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this frbsim knows only up to "
            f"{FORMAT_VERSION}. Upgrade frbsim."
        )


def read_run(folder: Path, kind: str | None = None) -> dict[str, Any]:
    """The run.json of a folder that is whole; with `kind`, it must come from that command."""
    run = earlier_run(folder)
    if run is None:
        raise InputError(
            f"{folder} has no {RUN_FILE}. Give a folder that frbsim has finished writing."
        )
    if kind is not None and run["kind"] != kind:
        raise InputError(
            f"{folder} was made by `frbsim {run['kind']}`. Give one from `frbsim {kind}`."
        )
    require_whole(folder / RUN_FILE, run)
    return run


def earlier_run(folder: Path) -> dict[str, Any] | None:
    """A folder's run.json, if it has one."""
    path = folder / RUN_FILE
    if not (path.exists() or path.is_symlink()):
        return None
    try:
        run = as_stored(folder)
        version = int(run["format_version"])
        if version <= FORMAT_VERSION:
            run["files"] = [name for name in run["files"] if _is_inside(name)]
            run |= {"kind": str(run["kind"]), "format_version": version}
            if version < 3:
                return migrated(run)
            run |= {key: _notices(run, key) for key in SENTENCES if key in run}
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        why = f": it lacks {error}" if isinstance(error, KeyError) else ""
        raise InputError(
            f"{path} is not as frbsim wrote it{why}. Move it away, or use another folder."
        ) from None
    require_known_format(version, path)
    return run


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, str]:
    """Each setting that differs, by its dotted name, with words that say how."""
    before, after = (
        # Simulated edges are at the threshold either way. For a fit, see `result_folder`.
        {k: x for k, x in _leaves(table) if not (k.endswith(".edges") and x == "threshold")}
        for table in (old, new)
    )
    return {
        name: f"{name} was {before.get(name)} and is now {after.get(name)}"
        for name in sorted(before.keys() | after.keys())
        if before.get(name) != after.get(name)
    }


def _leaves(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A number in a name indexes a list of tables, such as a scenario's other surveys."""
    for name, value in dotted_items(table, prefix):
        if isinstance(value, list) and value and all(isinstance(x, Mapping) for x in value):
            yield from _leaves({str(i): x for i, x in enumerate(value)}, f"{name}.")
        else:
            yield name, value


def _is_inside(name: str) -> bool:
    return not Path(name).is_absolute() and ".." not in Path(name).parts
