"""The trial store: SQLite with one writer, and one transaction for each finished trial."""

import json
import sqlite3
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from frbsim.support.errors import InputError
from validation.campaigns.config import Plan, Scenario
from validation.campaigns.trials.rows import ROW_NUMBERS
from validation.campaigns.trials.trial import Trial
from validation.storage.numerics import FORMAT_1_NUMERICS, numerics
from validation.storage.records import differences, require_known_format

STORE_NAME = "trials.sqlite"
READER_WAIT_S = 3600
_ATTEMPT_S = 2.0  # Ctrl-C goes unheard while SQLite waits
_TABLES = {"shared", "scenarios", "trials", "errors", "scores"}
_WHOLE_NUMBERS = ("count", "converged", "discarded")
_NUMBER_COLUMNS = ", ".join(
    f"{x} {'INTEGER' if x in _WHOLE_NUMBERS else 'REAL'}" for x in ROW_NUMBERS
)
# Each takes a store from one format to the next, so a new store goes through them all.
_TO_FORMAT_1 = f"""
CREATE TABLE IF NOT EXISTS shared (name TEXT PRIMARY KEY, value TEXT);
CREATE TABLE IF NOT EXISTS scenarios (label TEXT PRIMARY KEY, settings TEXT);
CREATE TABLE IF NOT EXISTS trials (key TEXT, trial INTEGER, seed INTEGER, PRIMARY KEY (key, trial));
CREATE TABLE IF NOT EXISTS errors (key TEXT, trial INTEGER, method TEXT, error TEXT);
CREATE TABLE IF NOT EXISTS scores (
    key TEXT, trial INTEGER, position INTEGER, method TEXT, quantity TEXT, {_NUMBER_COLUMNS},
    PRIMARY KEY (key, trial, position)
) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS by_quantity ON scores (key, method, quantity, trial);
"""
_TO_FORMAT_2 = f"ALTER TABLE trials ADD COLUMN numerics TEXT DEFAULT '{FORMAT_1_NUMERICS}';"
_TO_FORMAT_3 = "ALTER TABLE trials ADD COLUMN drawn TEXT DEFAULT '{}';"
_TO_FORMAT_4 = ""  # its number alone, so that a frbsim which lacks `drawn` asks for an upgrade
_MIGRATIONS = (_TO_FORMAT_1, _TO_FORMAT_2, _TO_FORMAT_3, _TO_FORMAT_4)
_ROWS_AT_ONCE = 5000

T = TypeVar("T")


class OtherSettingsError(InputError):
    """A sound store that the plan cannot resume."""


def is_store(path: Path) -> bool | None:
    """Whether frbsim made this file, or had just begun to; None if it is too damaged to tell."""
    if not path.is_file():
        return False
    try:
        with closing(sqlite3.connect(path, timeout=_ATTEMPT_S)) as database:
            names = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
    except sqlite3.OperationalError as error:
        raise OSError(f"{path} cannot be read ({error}). Close whatever has it open.") from error
    except sqlite3.DatabaseError:
        return None
    return names >= _TABLES or not path.stat().st_size


def _shared(database: sqlite3.Connection) -> dict[str, Any]:
    return {name: json.loads(value) for name, value in database.execute("SELECT * FROM shared")}


class Store:
    """The trials of a plan. Opening it refuses a store that was made with other settings.

    `plan` is the one given, as the stored trials need it: see `_resumed`.
    """

    def __init__(self, path: Path, plan: Plan, announce: Callable[[str], None]) -> None:
        self._path, self._announce = path, announce
        self._database = sqlite3.connect(path, timeout=_ATTEMPT_S)
        try:
            self.plan = self._patiently(lambda: self._open(plan))
        except BaseException:
            self.close()
            raise
        self._keys = {label: x.key[:16] for label, x in self.plan.scenarios.items()}
        # The cause of a failure, such as a full disk, may have gone. Each is tried once a run.
        self._to_retry = {
            (self._keys[label], trial)
            for label, trial in self.failures()[["scenario", "trial"]].itertuples(index=False)
        }

    @property
    def retry_count(self) -> int:
        """The trials that failed in an earlier run, and are still to be run again."""
        return len(self._to_retry)

    def close(self) -> None:
        self._database.close()

    def finished_count(self) -> int:
        query = "SELECT count(*) FROM trials WHERE key = ? AND trial < ?"
        stored = sum(self._query(query, label).fetchone()[0] for label in self._distinct_labels())
        return stored - self.retry_count

    def planned_count(self) -> int:
        return len(self._distinct_labels()) * self.plan.trials

    def pending(self) -> Iterator[tuple[str, int]]:
        """Trial by trial across the scenarios, so that a stopped run has some of each.

        The iterator does not touch the database, because joblib advances it in another thread.
        """
        finished = {label: bytearray(self.plan.trials) for label in self._distinct_labels()}
        for label, flags in finished.items():
            for (trial,) in self._query(
                "SELECT trial FROM trials WHERE key = ? AND trial < ?", label
            ):
                flags[trial] = (self._keys[label], trial) not in self._to_retry
        return (
            (label, i)
            for i in range(self.plan.trials)
            for label in finished
            if not finished[label][i]
        )

    def add(self, trial: Trial) -> None:
        """Commit a trial, in place of any earlier record of it."""
        self._patiently(lambda: self._add(trial))
        self._to_retry.discard((self._keys[trial.label], trial.index))

    def _add(self, trial: Trial) -> None:
        identity = (self._keys[trial.label], trial.index)
        names = ("method", "quantity", *ROW_NUMBERS)
        columns = f"(key, trial, position, {', '.join(names)})"
        with self._database as database:
            for table in ("trials", "errors", "scores"):
                database.execute(f"DELETE FROM {table} WHERE key = ? AND trial = ?", identity)
            database.execute(
                "INSERT INTO trials VALUES (?, ?, ?, ?, ?)",
                (*identity, trial.seed, numerics(), json.dumps(trial.drawn)),
            )
            database.executemany(
                "INSERT INTO errors VALUES (?, ?, ?, ?)",
                [(*identity, *x) for x in trial.errors.items()],
            )
            database.executemany(
                f"INSERT INTO scores {columns} VALUES (?, ?, ?{', ?' * len(names)})",
                [(*identity, i, *map(row.get, names)) for i, row in enumerate(trial.rows)],
            )

    def trials_by_numerics(self) -> dict[str, int]:
        query = "SELECT numerics, count(*) FROM trials WHERE key = ? AND trial < ? GROUP BY 1"
        counts: Counter[str] = Counter()
        for label in self._distinct_labels():
            counts.update(dict(self._query(query, label).fetchall()))
        return dict(sorted(counts.items()))

    def quantities(self, label: str, method: str) -> list[str]:
        query = (
            "SELECT quantity FROM scores WHERE key = ? AND trial < ? AND method = ? "
            "GROUP BY quantity ORDER BY avg(position)"
        )
        return [name for (name,) in self._query(query, label, method)]

    def rows_of(self, label: str, method: str, quantity: str) -> pd.DataFrame:
        """`ROW_NUMBERS` for each trial."""
        query = (
            f"SELECT {', '.join(ROW_NUMBERS)} FROM scores INDEXED BY by_quantity "
            "WHERE key = ? AND trial < ? AND method = ? AND quantity = ? ORDER BY trial"
        )
        return pd.DataFrame(
            self._query(query, label, method, quantity).fetchall(), columns=ROW_NUMBERS, dtype=float
        )

    def all_rows(self) -> Iterator[pd.DataFrame]:
        """The rows of trials.csv in bounded pieces; the first only names the columns."""
        stored = self._database.execute("SELECT * FROM scores LIMIT 0").description
        names = [name for name, *_ in stored if name not in ("key", "position")]
        yield pd.DataFrame(columns=["scenario", *names])
        query = (
            f"SELECT {', '.join(names)} FROM scores WHERE key = ? AND trial < ? ORDER BY trial, "
            "position"
        )
        for label in self._keys:
            cursor = self._query(query, label)
            while rows := cursor.fetchmany(_ROWS_AT_ONCE):
                yield pd.DataFrame([(label, *row) for row in rows], columns=["scenario", *names])

    def drawn(self) -> pd.DataFrame:
        """A row for each trial that drew its source or observer. Lists are given as JSON."""
        query = "SELECT trial, drawn FROM trials WHERE key = ? AND trial < ? AND drawn != '{}'"
        rows = [
            {"scenario": label, "trial": trial}
            | {k: json.dumps(x) if isinstance(x, list) else x for k, x in json.loads(text).items()}
            for label in self._keys
            for trial, text in self._query(f"{query} ORDER BY trial", label)
        ]
        return pd.DataFrame(rows)

    def failures(self) -> pd.DataFrame:
        query = (
            "SELECT trial, seed, method, error FROM errors JOIN trials USING (key, trial) "
            "WHERE key = ? AND trial < ? ORDER BY trial, method"
        )
        rows = [(label, *row) for label in self._keys for row in self._query(query, label)]
        return pd.DataFrame(rows, columns=["scenario", "trial", "seed", "method", "error"])

    def _query(self, query: str, label: str, *values: Any) -> sqlite3.Cursor:
        """A query whose first two values are the scenario and the number of trials planned."""
        return self._database.execute(query, (self._keys[label], self.plan.trials, *values))

    def _distinct_labels(self) -> list[str]:
        return list({key: label for label, key in self._keys.items()}.values())

    def _patiently(self, write: Callable[[], T]) -> T:
        """A reader's open transaction holds up every write, and is no reason to stop."""
        deadline, announced = time.monotonic() + READER_WAIT_S, False
        while True:
            try:
                return write()
            except sqlite3.OperationalError as error:
                self._database.rollback()
                if not is_busy(error) or time.monotonic() > deadline:
                    raise
            if not announced:
                self._announce(
                    f"Another program is holding {self._path}. "
                    f"Waiting up to {READER_WAIT_S} s for it to let go."
                )
            announced = True

    def _open(self, plan: Plan) -> Plan:
        """Nothing is written to a store that is refused."""
        database = self._database
        version = database.execute("PRAGMA user_version").fetchone()[0]
        require_known_format(version, self._path)
        if version:
            plan = self._resumed(plan)
        for number, script in enumerate(_MIGRATIONS[version:], version + 1):
            database.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")
        with database:
            database.executemany(
                "INSERT OR IGNORE INTO shared VALUES (?, ?)",
                [(k, json.dumps(x)) for k, x in plan.shared.items()],
            )
            database.executemany(
                "INSERT OR IGNORE INTO scenarios VALUES (?, ?)",
                [(label, json.dumps(x.to_dict())) for label, x in plan.scenarios.items()],
            )
        return plan

    def _resumed(self, plan: Plan) -> Plan:
        """The plan, with the stored scenarios that key its trials."""
        shared = _shared(self._database)
        stored = {
            label: Scenario.parse(json.loads(settings), str(self._path))
            for label, settings in self._database.execute("SELECT * FROM scenarios").fetchall()
            if label in plan.scenarios
        }
        if conflicts := _conflicts(plan, shared, stored):
            raise OtherSettingsError(
                f"{self._path.parent} holds trials with other settings: {'; '.join(conflicts)}. "
                "Choose another --out, or discard them with --force."
            )
        kept = {label: x.with_pieces_of(plan.scenarios[label]) for label, x in stored.items()}
        return replace(plan, scenarios=plan.scenarios | kept)


def is_busy(error: sqlite3.OperationalError) -> bool:
    return getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY")


def _conflicts(plan: Plan, shared: dict[str, Any], stored: dict[str, Scenario]) -> list[str]:
    both = shared.keys() & plan.shared.keys()
    found = list(differences(*({k: x[k] for k in both} for x in (shared, plan.shared))).values())
    for label, before in stored.items():
        found += [
            words
            for name, words in differences(
                before.to_dict(), plan.scenarios[label].to_dict()
            ).items()
            # Where each trial has its own truth, these follow from a fit, whose last digits differ
            # from one processor to the next. The stored ones stay in force.
            if not (plan.truths and name.startswith(("population.", "asked.", "observer.")))
            # So may an integral's, and with it the number of bursts expected in some hours.
            and not (before.hours and name == "bursts")
        ]
    return list(dict.fromkeys(found))
