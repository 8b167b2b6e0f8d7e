"""What a config names outside itself: a user's code, populations and result folders."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

from frbsim.instrument.survey import Survey
from frbsim.populations import load_population, packed
from frbsim.support.errors import InputError
from frbsim.support.inputs import note_input
from frbsim.support.user_code import UserCode
from reconstruct.methods.own import own_function
from reconstruct.methods.registry import with_own_loaded
from validation.campaigns.pilot import Pilot
from validation.storage.records import RUN_FILE, read_run

T = TypeVar("T")


class Pieces:
    """Each is loaded once, however many scenarios use it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.pilots: dict[Path, Pilot] = {}
        self._loaded: dict[Any, Any] = {}

    def pilot(self, table: dict[str, Any]) -> Pilot:
        hours, named = table["hours"], table.get("population")
        if "bursts" in table:
            raise InputError("give bursts or hours, not both.")
        if isinstance(hours, bool) or not (isinstance(hours, Real) and 0 < float(hours) < math.inf):
            raise InputError(f"hours must be a number above 0, not {hours!r:.40}.")
        if not (isinstance(named, str | Path) and (path := self.folder / named).is_dir()):
            raise InputError(
                "hours needs a rate, so population must be a folder from `frbsim reconstruct`"
                + (f", and {self.folder / named} is none." if isinstance(named, str) else ".")
            )
        if path not in self.pilots:
            self.pilots[path] = Pilot(path)
        return self.pilots[path]

    def methods(self, wanted: Sequence[Any]) -> tuple[list[str], dict[str, UserCode]]:
        key = ("methods", *(x if isinstance(x, str) else id(x) for x in wanted))
        return self._once(key, lambda: with_own_loaded(wanted, self.folder))

    def truths(self, given: Any) -> UserCode:
        arguments = ("truth", "survey")
        return self._once(
            ("truths", id(given)), lambda: own_function(given, self.folder, arguments)
        )

    def population(self, given: Any, survey: Survey) -> Any:
        """A mapping stays one, so that dotted names can fill it in."""
        if isinstance(given, Mapping):
            return given
        if isinstance(given, str | Path):
            note_input(path := self.folder / given)
            if (path / RUN_FILE).exists():
                read_run(path)  # it refuses a damaged folder
            key: Any = path, survey.telescope
        else:
            path, key = given, id(given)
        return self._once(key, lambda: packed(load_population(path, survey.telescope)))

    def _once(self, key: Any, load: Callable[[], T]) -> T:
        if key not in self._loaded:
            self._loaded[key] = load()
        return self._loaded[key]
