"""What every figure shares: colours, type sizes, and the way it is handed to a report."""

from contextlib import AbstractContextManager
from dataclasses import dataclass

import matplotlib.style
import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from reconstruct.methods.registry import estimator_of

# The Okabe–Ito palette, which colour-blind readers can tell apart.
OTHER_COLOURS = ("#CC79A7", "#56B4E9", "#D55E00", "#000000", "#999999")
BAND_COLOUR = "#D55E00"
PAGE_WIDTH_INCHES = 7.2
COLUMN_WIDTH_INCHES = 3.5


@dataclass(frozen=True)
class Plate:
    """A finished figure. `name` is its file name without the ending; the texts are plain."""

    name: str
    title: str
    caption: str
    figure: Figure


def journal_style() -> AbstractContextManager[None]:
    """Draw and save inside this, so that a user's own matplotlib settings are left alone."""
    settings = {
        "font.size": 8,
        "axes.titlesize": 8.5,
        "legend.fontsize": 7,
        "legend.frameon": False,
        "lines.linewidth": 1.2,
        "xtick.direction": "in",
        "ytick.direction": "in",
        "savefig.dpi": 150,
        "pdf.fonttype": 42,
    }
    return matplotlib.style.context(["default", settings])


def method_colour(method: str) -> str:
    """A calibrated method shares its parent's colour."""
    return estimator_of(method).colour


def plain_log_ticks(axis: Axis, steps: tuple[float, ...] = (1, 2, 5)) -> None:
    """For an axis of about a decade, where matplotlib's own labels run into each other."""
    decades = np.ptp(np.log10(axis.get_view_interval()))
    axis.set_major_locator(LogLocator(subs=steps if decades < 2.5 else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def as_text(text: str, longest: int | None = None) -> str:
    """A user's text, safe from being typeset as mathematics. If too long, it loses its middle."""
    if longest and len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return text.replace("$", r"\$")
