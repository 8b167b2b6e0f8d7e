"""A user's function as an estimator (docs/extending.md)."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.survey import Survey
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from frbsim.support.isolation import numbers_from
from frbsim.support.user_code import UserCode, named_function
from reconstruct.methods.interface import FitOptions, Result
from reconstruct.methods.naive import slope_span
from reconstruct.results import EnergyScale, Estimate

MethodLike = str | Callable[..., Any]
ESTIMATOR_ARGUMENTS = ("catalogue", "survey", "rng")
SLOPES = ("cumulative_slope", "slope_maximum_likelihood", "slope_least_squares")
# Fewer cannot give a 90% interval, and two are more likely a value with its error.
_FEWEST_DRAWS = 19
_ANY_LN_FLUENCE = (-30.0, 40.0)


def own_function(
    given: object, folder: Path, arguments: Sequence[str], options: Mapping[str, Any] | None = None
) -> UserCode:
    """From a function, or from `mine.py:name` or `package.module:name` as seen from `folder`."""
    if isinstance(given, str) and ":" in given:
        with named_function(given, folder) as function:
            code = own_function(function, folder, arguments, options)
        return code.model_copy(update={"name": given.rpartition(":")[2]})
    if not callable(given):
        raise InputError(f"{given!r:.60} is no function. Name one as mine.py:function.")
    code = UserCode.of(partial(given, **options) if options else given)
    try:
        inspect.signature(given).bind(*arguments, **options or {})
    except TypeError:
        listed = ", ".join([*arguments, *(options or ())])
        raise InputError(f"{code.name} must take the arguments ({listed}).") from None
    return code


def fit_with(
    code: UserCode,
    time_limit_s: float | None,
    catalogue: Catalogue,
    survey: Survey,
    options: FitOptions,
    rng: np.random.Generator,
) -> Result:
    assert catalogue.rows is not None
    table = catalogue.rows.reset_index(drop=True)
    table.attrs = {"slope_range_erg": options.slope_range_erg}
    seed = int(rng.integers(2**32))
    numbers = numbers_from(code, (table, survey, rng), seed, time_limit_s)
    scale = EnergyScale.of(survey)
    spans: dict[str, tuple[float, ...]] = {
        name: (x,) for name, x in scale.count_names(*_ANY_LN_FLUENCE).items()
    }
    if numbers.keys() & SLOPES:
        spans |= dict.fromkeys(SLOPES, _slope_span(code.name, numbers, catalogue, scale, options))
    quantities = {}
    for name, draws in numbers.items():
        if 1 < draws.size < _FEWEST_DRAWS:
            raise InputError(
                f"{code.name} returned {draws.size} numbers for '{name}'. Return one, or "
                f"{_FEWEST_DRAWS} or more draws, such as rng.normal(value, error, 1000)."
            )
        kept = draws if draws.size > 1 else None
        quantities[name] = Estimate(float(np.median(draws)), kept, span=spans.get(name, ()))
    return Result(quantities)


def _slope_span(
    name: str,
    numbers: dict[str, Floats],
    catalogue: Catalogue,
    scale: EnergyScale,
    options: FitOptions,
) -> tuple[float, ...]:
    """In ln F. From a start alone it runs to the tenth brightest burst, as the recipes' does."""
    names = [f"slope_{end}_{scale.name}" for end in ("from", "to")]
    ends = options.slope_range_erg or [float(np.median(numbers[x])) for x in names if x in numbers]
    if not options.slope_range_erg and names[0] not in numbers:
        return ()
    if (np.diff([0, *ends]) <= 0).any():
        raise InputError(f"{name} returned the slope's range {ends}. It must rise, from above 0.")
    span = tuple(np.log(np.divide(ends, scale.per_fluence)).tolist())
    if len(span) == 2:
        return span
    seen = catalogue.window_fluence
    return slope_span(np.log(seen[seen > 0]), span[0]) or ()
