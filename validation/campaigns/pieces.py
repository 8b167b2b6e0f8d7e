"""What a config names outside itself: a user's code, populations and result folders.

A plan takes a result folder's best fit as the truth, watched for some hours by some survey.
With N_k bursts found by fitted survey k, and M the integral of the population times the chance of
detection, the source's scale is Σ_k (N_k / M_k) / Σ_k hours_k. A survey finds M times that an hour.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar, cast

from frbsim.instrument.survey import Survey
from frbsim.observing.imperfections import Imperfections
from frbsim.populations import Population, load_population, packed
from frbsim.populations.flexible import FlexiblePopulation
from frbsim.populations.own import names_code, own_population
from frbsim.support.errors import InputError
from frbsim.support.inputs import note_input
from frbsim.support.notices import Notice, Notices
from frbsim.support.user_code import UserCode
from reconstruct.checks.replicates import matched_observer
from reconstruct.forecasts.tables import forecast
from reconstruct.forecasts.yields import found_masses, is_same_telescope
from reconstruct.likelihood.thresholds import by_threshold
from reconstruct.methods.own import ESTIMATOR_ARGUMENTS, own_function
from reconstruct.methods.registry import METHODS, named_generator, renamed, with_own_loaded
from validation.storage.records import RUN_FILE, read_run
from validation.storage.result_folder import load_result

_SLOPE_ENDS = ["slope_from_energy_erg", "slope_to_energy_erg"]


class Pilot:
    """The observations that a plan starts from."""

    def __init__(self, folder: Path) -> None:
        self._result, self._population = load_result(folder), load_population(folder)
        hours = self._result.survey.telescope.hours_observed
        if hours is None:
            raise InputError(
                f"The hours of {folder} are not known, so the source has no rate. Reconstruct it "
                "with --hours, or give bursts in place of hours."
            )
        parts = self._result.parts.values()
        self._hours, self._observers = hours, []
        self._found: list[tuple[Survey, int]] = []  # each threshold's survey, with its count
        for part in parts:
            survey, flaws = matched_observer(part.usable, part.survey)
            self._observers.append((survey.with_telescope(sessions=None), flaws))
            self._found += by_threshold(part.usable, self._observers[-1][0])
        self._rates: dict[str, float] = {}
        self.rate_per_hour = sum(count for _, count in self._found) / hours

    def defaults(self, survey: Survey | None) -> dict[str, Any]:
        """The settings that a config may leave out. A fitted survey measures as it did before."""
        fitted = self._observers
        if survey is None and fitted[1:]:
            raise InputError("The result is of several surveys. Say with 'survey' which to plan.")
        chosen, flaws = survey or fitted[0][0], Imperfections()
        for known, measuring in fitted:
            # A preset may have got its threshold from its table.
            alike = chosen.telescope.threshold_jy_ms is None or (
                chosen.for_simulated_data().telescope == known.telescope
                and chosen.catalogue.edges in (None, known.catalogue.edges)
            )
            if alike and is_same_telescope(chosen, known):
                chosen, flaws = known, measuring
        chosen = chosen.model_copy(update={"source": self._result.survey.source})
        return {"survey": chosen, "imperfections": flaws} | self._slope_range()

    def _slope_range(self) -> dict[str, Any]:
        """Left to follow each catalogue, the range would grow with the hours."""
        summary = self._result.summary
        rows = summary[summary["method"] == self._result.settings.leading_method]
        ends = (
            rows.drop_duplicates("quantity").set_index("quantity")["estimate"].reindex(_SLOPE_ENDS)
        )
        if ends.isna().any():
            return {}
        return {"slope_range_erg": [float(f"{x:.2g}") for x in ends]}

    def found_per_hour(self, survey: Survey) -> float:
        if [x for x, _ in self._found] == [survey]:
            return self.rate_per_hour
        if (key := survey.model_dump_json()) not in self._rates:
            # It refuses what cannot be carried to this survey, and says what is extrapolated.
            Notices(list(map(Notice.of, forecast(self._result, survey).warnings))).pass_on()
            scale = sum(count / self._mass(x) for x, count in self._found)
            self._rates[key] = self._mass(survey) * scale / self._hours
        return self._rates[key]

    def _mass(self, survey: Survey) -> float:
        population = cast(FlexiblePopulation, self._population)
        return float(found_masses([population], survey, named_generator(0, "rate"))[0])


def is_code(population: Any) -> bool:
    """Whether it is a user's class or object, and not one of ours, a file or a table."""
    if isinstance(population, Mapping):
        return "code" in population
    drawing = hasattr(population, "draw") and not isinstance(population, Population)
    return names_code(population) or drawing or callable(population)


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

    def methods(
        self, wanted: Sequence[Any], estimators: Any, changes: Mapping[str, Any]
    ) -> tuple[list[str], dict[str, UserCode]]:
        """`estimators` has a table of arguments for each name, which may give its `function`."""
        if not isinstance(estimators, Mapping):
            raise InputError("estimators must be a table for each name, such as [estimators.hill].")
        tables = {
            name: dict(x) if isinstance(x, Mapping) else {"function": x}
            for name, x in estimators.items()
        }
        for dotted, value in changes.items():
            name, _, argument = dotted.partition(".")
            tables.setdefault(name, {})[argument or "function"] = value
        variants = {name: x.pop("function") for name, x in tables.items() if "function" in x}
        plain = [x for x in wanted if not (isinstance(x, str) and x in variants)]
        key = ("methods", *(x if isinstance(x, str) else id(x) for x in plain))
        loaded, own = self._once(key, lambda: with_own_loaded(plain, self.folder))
        sources = {k: x for k, x in zip(loaded, plain, strict=True) if k in own} | variants
        if unknown := [x for x in tables if x not in sources or x.lower() in METHODS]:
            raise InputError(
                f"estimators.{unknown[0]} is no function of yours. Name one in methods, or give "
                'this table function = "mine.py:name" and a name that no other method has.'
            )
        rest, own = iter(loaded), dict(own)
        names = [x if isinstance(x, str) and x in variants else next(rest) for x in wanted]
        for name in (x for x in names if x in tables):
            code = own_function(sources[name], self.folder, ESTIMATOR_ARGUMENTS, tables[name])
            own[name] = renamed(code, name)
        return names, {name: own[name] for name in names if name in own}

    def coded(self, given: Any, changes: Mapping[str, Any]) -> Population:
        """A user's class or object, with these arguments. A table names it as `code`."""
        table = {**given, **changes} if isinstance(given, Mapping) else {"code": given, **changes}
        code = table.pop("code")
        key = ("population", code if isinstance(code, str) else id(code), repr(table))
        return self._once(key, lambda: own_population(code, table, self.folder))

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
