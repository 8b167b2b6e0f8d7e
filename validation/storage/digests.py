"""Whether a stored file still holds what was written, however an editor has saved it since."""

import csv
import hashlib
import json
import math
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from frbsim.support.text import decode

SUFFIXES = (".csv", ".toml", ".gz")  # of the files that are read again


def digests_of(path: Path) -> dict[str, Any]:
    """`sha256` is of the bytes. `values` outlasts other line ends, quotes and last digits."""
    return {"sha256": _of_bytes(path), **_of_values(path)}


def change_in(path: Path, written: dict[str, Any]) -> str | None:
    """How the file differs from the one that had these digests, if it does."""
    if _of_bytes(path) == written.get("sha256"):
        return None
    if fault := fault_in(path, last_line_may_be_open=True):
        return fault
    now = _of_values(path)
    if now.get("rows") != written.get("rows"):
        return f"has {now.get('rows')} rows, and was written with {written.get('rows')}"
    if now and now["values"] == written.get("values"):
        return None
    rounded = " (a spreadsheet rounds what it saves)" * (path.suffix == ".csv")
    return f"no longer holds the values that were written{rounded}"


def fault_in(path: Path, *, last_line_may_be_open: bool = False) -> str | None:
    """What shows, with no digest, that a table is not one of ours."""
    if path.suffix != ".csv":
        return None
    try:
        rows = _rows(path)
        if not (header := next(rows, None)):
            return "is empty"
        for mark, name in ((";", "semicolons"), ("\t", "tabs")):
            if mark in header[0]:
                return f"was saved with {name} in place of commas"
        for number, row in enumerate(rows, 1):
            if len(row) != len(header):
                return f"is cut short or garbled in row {number}"
    except (UnicodeDecodeError, csv.Error):
        return "is no longer a table in UTF-8"
    with path.open("rb") as file:
        file.seek(-1, 2)
        return None if last_line_may_be_open or file.read() in b"\r\n" else "is cut short"


def as_first_saved(path: Path) -> bytes:
    """Its bytes without the line ends or byte-order mark that an editor may have given it."""
    raw = path.read_bytes()
    return raw if path.suffix == ".gz" else (decode(raw)[0].rstrip("\n") + "\n").encode()


def _of_bytes(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _of_values(path: Path) -> dict[str, Any]:
    digest, count = hashlib.sha256(), -1
    try:
        if path.suffix == ".toml":
            table = tomllib.loads(decode(path.read_bytes())[0])
            digest.update(json.dumps(table, sort_keys=True, default=str).encode())
            return {"values": digest.hexdigest()}
        for row in _rows(path) if path.suffix == ".csv" else ():
            digest.update(("\0".join(map(_plain, row)) + "\n").encode())
            count += 1
    except (ValueError, csv.Error):
        return {}
    return {"rows": count, "values": digest.hexdigest()} if count >= 0 else {}


def _rows(path: Path) -> Iterator[list[str]]:
    with path.open(encoding="utf-8-sig") as file:
        yield from filter(None, csv.reader(file))


def _plain(cell: str) -> str:
    """Seven digits of a number. Times π, a short decimal no longer lies where rounding tips."""
    try:
        return cell and f"{float(cell) * math.pi + 0.0:.7g}"
    except ValueError:
        return cell.title() if cell in ("TRUE", "FALSE") else cell
