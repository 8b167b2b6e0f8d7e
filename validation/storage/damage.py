"""Refuse a damaged folder before anything is read from it, and name the file.

From format 3 on, each file has digests that outlast an editor's way of saving it. Format 2 has
one digest of all of a result's files, and otherwise the older formats have none, so there the
tables are held against each other.
"""

import csv
import hashlib
import json
import math
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from frbsim.instrument.catalogue import MISSED_FATES
from frbsim.populations import population_file
from frbsim.support.errors import InputError
from frbsim.support.text import decode
from reconstruct.catalogues import read_own_csv
from reconstruct.results import QUANTILES, labelled

Run = dict[str, Any]

MAIN_TABLES = {"summary": "summary.csv", "bursts": "bursts.csv", "catalogue": "classified.csv"}
TRIALS_FILE = "trials.csv"  # it is large, and scores can be read without it
_TABLES = {
    "campaign": ["summary.csv", "failures.csv", TRIALS_FILE],
    "simulate": ["truth.csv"],
    "compare": ["comparison.csv"],
    "forecast": ["forecast.csv"],
    "rates": ["summary.csv"],
    "spectra": ["spectra.csv", "fits.csv"],
}
# What run.json must have: of every kind, and of each. `object` allows null.
_KEYS: dict[str, dict[str, type]] = {
    "": {"settings": dict, "seed": object, "input_sha256": object, "versions.frbsim": str},
    "reconstruct": {"input": str, "settings.fit.methods": list, "populations": dict}
    | dict.fromkeys(("notes", "details", "draws", "tables", "posteriors"), list),
    "campaign": {"settings.trials": int, "settings.scenarios": dict},
    "simulate": {"settings.bursts": int, "settings.survey.telescope.band_mhz": list},
    "rates": {"input": str, "notes": list, "tables": list},
    "compare": {"settings.results": list},
    "forecast": {"input": str, "hours": object, "notes": list, "settings.surveys": dict},
}
SUFFIXES = (".csv", ".toml", ".gz")  # of the files that are read again


def require_whole(record: Path, run: Run) -> None:
    """`run` is what the file `record` holds."""
    folder, kind = record.parent, run["kind"]
    if key := next(_lacking_keys(run), None):
        raise damaged(record, f"has no proper '{key}'", run)
    paths = result_files(folder, run) if kind == "reconstruct" else []
    paths += [folder / table_name(x) for x in run["tables"]] if kind == "rates" else []
    paths += [
        folder / x for x in _TABLES.get(kind, ()) if x != TRIALS_FILE or (folder / x).exists()
    ]
    for path in paths:
        if not path.is_file():
            raise damaged(path, "is missing", run)
    old_digest = run["format_version"] == 2 and run.get("sha256")
    readings = (Path.read_bytes, as_first_saved)
    if old_digest and old_digest in (digest_of_result(folder, run, x) for x in readings):
        return
    for path in paths:
        written = run.get("digests", {}).get(path.relative_to(folder).as_posix())
        if fault := change_in(path, written) if written else fault_in(path):
            raise damaged(path, fault, run)
    if run["format_version"] < 3 and (short := next(_short_tables(folder, run), None)):
        raise damaged(folder / short, "lacks rows that the folder's other files imply", run)
    if old_digest:
        newest = max(paths, key=lambda x: x.stat().st_mtime_ns)
        text = "was saved last, and it or a file beside it no longer holds what was written"
        raise damaged(newest, text, run)


def damaged(path: Path, fault: str, run: Run) -> InputError:
    return InputError(
        f"{path} {fault}. Restore it from a copy, or run the `frbsim {run['kind']}` command that "
        "made the folder again."
    )


def table_name(name: str) -> str:
    return f"tables/{name}.csv"


def posterior_name(method: str) -> str:
    return f"posterior-{method}.jsonl.gz"


def result_files(folder: Path, run: Run) -> list[Path]:
    """Those that `load_result` reads."""
    paths = [folder / name for name in MAIN_TABLES.values()]
    paths += [population_file(folder, kind) for kind in run["populations"].values()]
    paths += [folder / f"draws-{method}.csv" for method in run["draws"]]
    paths += [folder / table_name(name) for name in run["tables"]]
    return paths + [folder / posterior_name(method) for method in run["posteriors"]]


def digest_of_result(
    folder: Path, run: Run, read: Callable[[Path], bytes] = Path.read_bytes
) -> str:
    digest = hashlib.sha256()
    for path in result_files(folder, run):
        digest.update(read(path))
    return digest.hexdigest()


def _lacking_keys(run: Run) -> Iterator[str]:
    keys = _KEYS[""] | {"warnings": list, "numerics": str} | _KEYS.get(run["kind"], {})
    if run["kind"] == "reconstruct":
        several = isinstance(run.get("settings"), dict) and "surveys" in run["settings"]
        keys["settings.surveys" if several else "settings.survey"] = dict
        keys |= {"sha256": object} if run["format_version"] == 2 else {}
    keys |= {"digests": dict} if run["format_version"] > 2 else {}
    for key, kind in keys.items():
        *parents, last = key.split(".")
        table: Any = run
        for parent in parents:
            table = table.get(parent) if isinstance(table, dict) else None
        if not (isinstance(table, dict) and last in table and isinstance(table[last], kind)):
            yield key


def _short_tables(folder: Path, run: Run) -> Iterator[str]:
    def table(name: str, *columns: str) -> pd.DataFrame:
        found = read_own_csv(folder / name)
        if lacking := [x for x in columns if x not in found]:
            raise damaged(folder / name, f"has no column '{lacking[0]}'", run)
        return found

    settings, numbers = run["settings"], ("quantity", "estimate", *QUANTILES)
    if run["kind"] == "reconstruct":
        methods = settings["fit"]["methods"]
        bursts = len(table("bursts.csv", "id", "method", "type"))
        due = len(table("classified.csv", "id", "type")) * len(methods)
        yield from ["classified.csv"] * (due < bursts) + ["bursts.csv"] * (bursts < due)
        rows = table("summary.csv", "method", *numbers).to_dict("records")
        have = {(x["method"], labelled(x.get("survey", ""), x["quantity"])) for x in rows}
        drawn = {(method, x) for method in run["draws"] for x in table(f"draws-{method}.csv")}
        if drawn - have or set(methods) - {x["method"] for x in rows}:
            yield "summary.csv"
        if "calibrated_coverage" in run["tables"]:
            calibrated = sum(x["method"] not in methods for x in rows)
            yield from ["summary.csv"] * (calibrated < len(table("tables/calibrated_coverage.csv")))
    elif run["kind"] == "campaign":
        keys = ["scenario", "method", "quantity"]
        summary = table("summary.csv", *keys, "trials")
        yield from ["summary.csv"] * bool(set(settings["scenarios"]) - set(summary["scenario"]))
        if (folder / TRIALS_FILE).exists():
            trials = pd.read_csv(folder / TRIALS_FILE, usecols=keys.__contains__, dtype="category")
            yield from [TRIALS_FILE] * int(len(trials) < summary["trials"].sum())
            yield from ["summary.csv"] * (len(summary) < len(trials.drop_duplicates()))
    elif run["kind"] == "simulate":
        found = ~table("truth.csv", "fate")["fate"].isin(MISSED_FATES)
        yield from ["truth.csv"] * int(found.sum() < settings["bursts"])
    elif run["kind"] == "compare":
        labels = table("comparison.csv", "result", "method", *numbers)["result"]
        yield from ["comparison.csv"] * int(labels.nunique() < len(settings["results"]))
    elif run["kind"] == "forecast":
        last_rows = table("forecast.csv", "survey", *numbers)["quantity"] == "extrapolated_fraction"
        yield from ["forecast.csv"] * int(last_rows.sum() < len(settings["surveys"]))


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
