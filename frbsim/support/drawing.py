"""Settings that each simulation draws afresh.

Such a setting is a value, which fixes it; a range `{ min = a, max = b }`, from which it is drawn
uniformly; or a list of values and ranges, of which one is picked with equal chances.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, TypeAdapter, ValidationError

from frbsim.support.settings import Settings

_DRAWABLE = "drawable"


class Between(Settings):
    min: float
    max: float


def is_range(table: Mapping[str, Any]) -> bool:
    return table.keys() == Between.model_fields.keys()


def number(least: float, most: float) -> Any:
    return Annotated[float, Field(ge=least, le=most, strict=True)]


def drawable(default: Any, value_type: Any) -> Any:
    """A field whose values, and the ends of whose ranges, are of this type."""
    values = TypeAdapter(value_type)

    def option(given: Any) -> Any:
        if not isinstance(given, Mapping | Between):
            return values.validate_python(given)
        ends = dict(given)
        if not (is_range(ends) and all(type(option(x)) is float for x in ends.values())):
            raise ValueError("a range is of numbers, as in { min = 0.1, max = 0.5 }")
        if ends["min"] > ends["max"]:
            raise ValueError("its min is above its max")
        return Between(**ends)

    def checked(given: Any) -> Any:
        try:
            if isinstance(given, list | tuple) and given:
                return tuple(map(option, given))
            return None if given is None and default is None else option(given)
        except ValidationError as error:
            raise ValueError(f"{error.errors()[0]['msg'].lower()}, not {given!r:.60}") from None

    field = Field(default=default)
    field.metadata += [AfterValidator(checked), _DRAWABLE]
    return field


class Drawable(Settings):
    """Settings of which some are `drawable`."""

    def picked(self, rng: np.random.Generator) -> Self:
        """A copy in which each is one value."""
        return self.model_copy(update={k: _pick(x, rng) for k, x in self.drawables().items()})

    def drawables(self) -> dict[str, Any]:
        fields = type(self).model_fields
        return {k: x for k, x in self if _DRAWABLE in fields[k].metadata and x is not None}


def _pick(options: Any, rng: np.random.Generator) -> Any:
    chosen = options[rng.integers(len(options))] if isinstance(options, tuple) else options
    if isinstance(chosen, Between):
        return float(f"{rng.uniform(chosen.min, chosen.max):.6g}")
    return chosen
