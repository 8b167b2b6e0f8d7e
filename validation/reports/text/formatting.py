"""Numbers and names as text for people."""

import math
import re

import pandas as pd

from reconstruct.results import quantity_of

BLANK = "–"
_HEADS = {"p": "P", "null": "Selection alone"}
_QUANTILE = re.compile(r"(?:(.+)_)?q(05|16|84|95)")


def in_words(name: str) -> str:
    """A quantity's name, or a column's: `sigma_mhz_q05` is "σ (MHz), 5%"."""
    if level := _QUANTILE.fullmatch(name):
        return f"{in_words(level[1])}, {int(level[2])}%" if level[1] else f"{int(level[2])}%"
    return _HEADS.get(name) or quantity_of(name).heading


def number(value: float, digits: int = 3) -> str:
    if math.isnan(value):
        return BLANK
    if abs(value) < 1e5 and (value == round(value) or abs(value) >= 10 ** (digits - 1)):
        return f"{value:.0f}"
    return f"{value:#.{digits}g}".replace(".e", "e").replace("e+", "e").removesuffix(".")


def with_interval(value: float, low: float, high: float) -> str:
    return (
        number(value) if math.isnan(low) else f"{number(value)} ({number(low)} to {number(high)})"
    )


def with_error(value: float, error: float) -> str:
    """The value to the first or second digit of its error, sharing any power of ten."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return number(value)
    power = math.floor(math.log10(max(abs(value), error)))
    power = 0 if -4 < power < 5 else power
    value, error = value / 10.0**power, error / 10.0**power
    places = min(max(0, -math.floor(math.log10(error / 2.5))), 4)
    text = f"{value:z.{places}f} ± {error:.{places}f}"
    return f"({text})e{power}" if power else text


def percentage(share: float, error: float = math.nan) -> str:
    if math.isnan(share):
        return BLANK
    return f"{100 * share:.1f}" + ("" if math.isnan(error) else f" ± {100 * error:.1f}")


def share_between(share: float, low: float, high: float) -> str:
    """In percent, with the ends of its interval."""
    if math.isnan(share) or math.isnan(low):
        return percentage(share)
    places = int(high - low < 0.1)
    return f"{100 * share:.{places}f} ({100 * low:.{places}f}–{100 * high:.{places}f})"


def aligned(table: pd.DataFrame) -> str:
    """A table of text, in columns aligned on the left."""
    rows = [list(table.columns), *table.astype(str).to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
