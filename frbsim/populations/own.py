"""A user's own population: a table of bursts, or an object that draws them (docs/extending.md)."""

import dataclasses
import hashlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import PrivateAttr

from frbsim.instrument.selection import RollOff
from frbsim.instrument.telescope import Telescope
from frbsim.populations.base import BasePopulation
from frbsim.populations.burst_tables import BurstTable
from frbsim.spectrum import Bursts
from frbsim.support.errors import InputError
from frbsim.support.user_code import UserCode, named_function

# Weighted bursts are picked from a pool of at least this many, which favours none by chance.
_FEWEST_WEIGHTED = 10_000
_MOST_CALLS = 1000


class TablePopulation(BasePopulation):
    """Bursts are picked from it with replacement. Only the digest of its numbers is stored."""

    kind: Literal["table"] = "table"
    rows: int
    sha256: str
    _table: BurstTable | None = PrivateAttr(default=None)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TablePopulation) and self.sha256 == other.sha256

    def __hash__(self) -> int:
        return hash(self.sha256)

    @classmethod
    def of(cls, frame: pd.DataFrame, origin: str) -> Self:
        table = BurstTable.of(frame, origin)
        # Rounded, so that a table is the same however its last digits were parsed.
        numbers = np.hstack([table.components.reshape(len(table), -1), table.weights[:, None]])
        digest = hashlib.sha256(numbers.astype("<f4").tobytes()).hexdigest()
        population = cls(rows=len(frame), sha256=digest)
        population._table = table
        return population

    def draw(self, count: int, telescope: Telescope, rng: np.random.Generator) -> Bursts:
        if self._table is None:
            raise InputError("A table's bursts are not stored with results. Give the table again.")
        return self._table.picked(count, rng)


class ObjectPopulation(BasePopulation):
    """Anything with `draw(count, rng)`, or a subclass that changes one of our populations.

    It defines no quantities, since those of a parent class need not hold. It has `code` once it
    is `packed` for a campaign.
    """

    kind: Literal["object"] = "object"
    code: UserCode | None = None
    _source: Any = PrivateAttr(default=None)

    @classmethod
    def of(cls, source: Any) -> Self:
        population = cls()
        population._source = source
        return population

    def packed(self) -> "ObjectPopulation":
        return self if self.code else ObjectPopulation(code=UserCode.of(self._source))

    def seen_by(self, name: str | None) -> Self:
        """Each simulation gets a fresh copy of a packed one."""
        source = self.code.unpacked() if self.code else self._source
        return self.of(source.seen_by(name) if isinstance(source, BasePopulation) else source)

    @property
    def fitted_roll_off(self) -> RollOff | None:
        return getattr(self._source, "fitted_roll_off", None)

    @property
    def fitted_edges(self) -> float | None:
        return getattr(self._source, "fitted_edges", None)

    def draw(self, count: int, telescope: Telescope, rng: np.random.Generator) -> Bursts:
        if isinstance(self._source, BasePopulation):
            return self._source.draw(count, telescope, rng)
        table = self._drawn(count, rng)
        if np.ptp(table.weights):
            return self._drawn(max(10 * count, _FEWEST_WEIGHTED), rng).picked(count, rng)
        for _ in range(_MOST_CALLS):  # it may cut some of its bursts, or count their components
            if len(table) >= count:
                # A simulation stops at its last detection, so the order must mean nothing.
                return table.bursts(rng.permutation(len(table))[:count])
            table = table.joined(self._drawn(count, rng))
        raise InputError(f"{self._origin} must return about as many bursts as `count` asks for.")

    @property
    def _origin(self) -> str:
        return f"{type(self._source).__name__}.draw(count, rng)"

    def _drawn(self, count: int, rng: np.random.Generator) -> BurstTable:
        try:
            frame = self._source.draw(count, rng)
        except Exception as error:
            raise InputError(f"{self._origin} raised {type(error).__name__}: {error}") from error
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"{self._origin} must return a DataFrame, not {frame!r:.60}.")
        return BurstTable.of(frame, self._origin)


def names_code(given: object) -> bool:
    return isinstance(given, str) and bool(re.fullmatch(r".+\.py:\w+", given))


def own_population(given: Any, arguments: Mapping[str, Any], folder: Path) -> ObjectPopulation:
    """From `pop.py:Mine`, a class, or a function that makes one; or from an object."""
    if isinstance(given, str):
        with named_function(given, folder) as maker:
            return own_population(maker, arguments, folder)
    name = getattr(given, "__name__", type(given).__name__)
    is_made = hasattr(given, "draw") and not isinstance(given, type)
    if is_made and arguments and not dataclasses.is_dataclass(given):
        raise InputError(f"To change the settings of a {name}, give its class and not an object.")
    try:
        if not is_made:
            given = given(**arguments)
        elif arguments:
            given = dataclasses.replace(given, **arguments)
    except Exception as error:
        raise InputError(f"{name} cannot be made: {type(error).__name__}: {error}") from error
    if not callable(getattr(given, "draw", None)):
        raise InputError(f"{name} makes no population: that needs draw(count, rng).")
    return ObjectPopulation.of(given).packed()
