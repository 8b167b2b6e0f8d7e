"""Settings: frozen, strict about keys, read from TOML, and explained when wrong."""

import difflib
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from frbsim.support.errors import InputError
from frbsim.support.limits import MAX_TOML_BYTES, MAX_TOML_DEPTH
from frbsim.support.message_text import shortened
from frbsim.support.text import read_text

_TOO_DEEP = f"is nested beyond the limit of {MAX_TOML_DEPTH} levels. No setting lies that deep."
# tomllib's time and memory grow as the square of a dotted key's length, so it must not see one.
_LONG_DOTTED_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MAX_TOML_DEPTH}}}"""
)
_SLIPS = {
    "[“”‘’]": 'Replace curly quotes with straight ones (").',
    "\u00a0": "Replace no-break spaces with ordinary ones.",
    r"\\": "Write a path with / in place of each backslash.",
    r"=\s*[-+]?\d+,\d": "Write a number with a decimal point, and no comma.",
    "^```": "Remove the fence around the text.",
}


class Settings(BaseModel):
    """The base of everything that a user can write in a TOML file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        for key, value in data.items() if isinstance(data, Mapping) else ():
            if key not in cls.model_fields:
                close = difflib.get_close_matches(str(key), cls.model_fields, n=1)
                known = ", ".join(cls.model_fields)
                fix = f"did you mean '{close[0]}'?" if close else f"the keys here are {known}"
                raise ValueError(f"unknown key '{key}'; {fix}")
            # pydantic would read true as 1.
            kind = cls.model_fields[key].annotation
            if isinstance(value, bool) and bool not in (kind, *get_args(kind)):
                raise ValueError(f"'{key}' is not a switch; give it a value")
        return data

    @classmethod
    def parse(cls, data: Any, origin: str) -> Self:
        """Validate `data`; `origin` names where it came from in the error."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            problems = "; ".join(_explain(detail) for detail in error.errors())
            raise InputError(f"{origin}: {problems}") from None

    def to_dict(self) -> dict[str, Any]:
        """Plain values that `parse` accepts and TOML or JSON can hold."""
        return self.model_dump(mode="json", exclude_none=True)

    def changed(self, changes: Mapping[str, Any], origin: str = "settings") -> Self:
        """A validated copy with settings replaced by their dotted names."""
        stated = self.model_dump(mode="json", exclude_unset=True)
        return self.parse(with_changes(stated, changes, origin), origin)


def _explain(detail: ErrorDetails) -> str:
    key = ".".join(str(part) for part in detail["loc"])
    if detail["type"] == "missing":
        return f"'{key}' is missing; add it"
    if detail["type"] == "value_error":
        problem = str(detail["ctx"]["error"])
    else:
        problem = f"{detail['msg'][0].lower()}{detail['msg'][1:]}, not {detail['input']!r:.60}"
    return f"{key}: {problem}" if key else problem


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file in any common encoding."""
    text = read_text(path, MAX_TOML_BYTES)
    if _LONG_DOTTED_KEY.search(text):
        raise InputError(f"{path} {_TOO_DEEP}")
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} {_TOO_DEEP}") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_advice(text, error)}") from None
    require_shallow(table, str(path))
    return table


def _advice(text: str, error: ValueError) -> str:
    """The line that tomllib stopped at, and the likeliest fix."""
    place = re.search(r"\(at line (\d+), column \d+\)$", str(error))
    line = text.split("\n")[int(place[1]) - 1].strip(" \t") if place else ""
    fix = next((f" {fix}" for pattern, fix in _SLIPS.items() if re.search(pattern, line)), "")
    return fix + (f" The line is: {shortened(line)}" if line else "")


def require_shallow(table: Mapping[str, Any], origin: str) -> None:
    """Refuse nesting that would exhaust the stack of whatever walks the table."""
    level: list[Any] = [table]
    for _ in range(MAX_TOML_DEPTH):
        inner = (
            x for node in level for x in (node.values() if isinstance(node, Mapping) else node)
        )
        level = [x for x in inner if isinstance(x, Mapping | list | tuple)]
    if level:
        raise InputError(f"{origin} {_TOO_DEEP}")


def dotted_items(
    table: Mapping[str, Any], prefix: str = "", whole: Callable[[Any], bool] = lambda _: False
) -> Iterator[tuple[str, Any]]:
    """Each leaf of nested tables, with its dotted name. A table that is `whole` is a leaf."""
    for key, value in table.items():
        if isinstance(value, Mapping) and not whole(value):
            yield from dotted_items(value, f"{prefix}{key}.", whole)
        else:
            yield f"{prefix}{key}", value


def with_changes(table: Any, changes: Mapping[str, Any], origin: str) -> Any:
    """A copy of nested tables with values set by dotted name; a number indexes a list."""

    def replaced(node: Any, path: list[str], name: str) -> Any:
        if not path:
            return changes[name]
        key, *rest = path
        if isinstance(node, Mapping):
            return {**node, key: replaced(node.get(key, {}), rest, name)}
        if isinstance(node, list) and key.isdecimal() and len(key) < 9 and int(key) < len(node):
            return [replaced(x, rest, name) if i == int(key) else x for i, x in enumerate(node)]
        raise InputError(f"{origin}: there is no setting '{name}'. Check its dotted name.")

    for name in changes:
        if name.count(".") >= MAX_TOML_DEPTH:
            raise InputError(f"{origin}: '{name:.40}…' {_TOO_DEEP}")
        table = replaced(table, name.split("."), name)
    return table
