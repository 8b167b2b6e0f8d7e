"""What every figure shares: colours, type sizes, labels, and the way it is handed to a report."""

import math
import re
import textwrap
import zlib
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from frbsim.instrument.band import Band
from reconstruct.analyses.burst_quantities import LOGARITHMIC, OBSERVED
from reconstruct.methods.registry import NAIVE, estimator_of

# The Okabe–Ito palette, which colour-blind readers can tell apart.
OTHER_COLOURS = ("#CC79A7", "#56B4E9", "#D55E00", "#000000", "#999999")
BAND_COLOUR = "#D55E00"
PAGE_WIDTH_INCHES = 7.2
COLUMN_WIDTH_INCHES = 3.5
DOTS_PER_INCH = 150
# Each quantity's symbol and unit.
_NAMES = {
    "total_fluence_jy_ms_mhz": ("F", "Jy ms MHz"),
    "observed_fluence_jy_ms_mhz": (r"F_{\rm obs}", "Jy ms MHz"),
    "fluence_jy_ms": (r"F_{\nu,\rm obs}", "Jy ms"),
    "nu_peak_mhz": (r"\nu_{\rm p}", "MHz"),
    "sigma_mhz": (r"\sigma_\nu", "MHz"),
    "bandwidth_mhz": (r"\delta\nu_{\rm obs}", "MHz"),
    "waiting_time_s": (r"\Delta t", "s"),
    "width_ms": ("W", "ms"),
    "nu_1_mhz": (r"\nu_1", "MHz"),
    "nu_2_mhz": (r"\nu_2", "MHz"),
    "bandwidth_ratio": (r"\delta\nu_{\rm obs}/\sigma_\nu", ""),
    "fluence_ratio": (r"F_{\nu,\rm obs}/(F/\sigma_\nu)", ""),
    "energy_ratio": (r"E_{\rm obs}/E", ""),
    "mu_low_mhz": (r"\mu_{\rm l}", "MHz"),
    "mu_high_mhz": (r"\mu_{\rm h}", "MHz"),
    "sigma_low_mhz": (r"\sigma_{\rm l}", "MHz"),
    "sigma_high_mhz": (r"\sigma_{\rm h}", "MHz"),
    "rho": (r"\rho", ""),
}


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
        # STIX matches the journals' Times, and goes into a PDF several times faster than DejaVu.
        "font.family": ["STIXGeneral", "DejaVu Sans"],
        "mathtext.fontset": "stix",
        "font.size": 9,
        "axes.titlesize": 9.5,
        "axes.titley": 1.0,  # or else matplotlib measures every tick label to place a title
        "legend.fontsize": 8,
        "legend.frameon": False,
        "lines.linewidth": 1.2,
        "xtick.direction": "in",
        "ytick.direction": "in",
        "savefig.dpi": DOTS_PER_INCH,
        "pdf.fonttype": 42,
    }
    return matplotlib.style.context(["default", settings])


def method_colour(method: str) -> str:
    """A calibrated method shares its parent's colour."""
    return estimator_of(method).colour


Look = dict[str, Any]


def looks_of(rows: pd.DataFrame) -> dict[str, Look]:
    """Each `rival` has a symbol of its own, and the colour of its `method`.

    A user's methods take colours in turn, so that no two of them are alike by chance.
    """
    methods = dict(zip(rows["rival"], rows["method"], strict=True))
    users = dict.fromkeys(x for x in methods.values() if estimator_of(x).is_users)
    colours = dict(zip(users, cycle(OTHER_COLOURS[1:])))
    strokes = zip(cycle("os^Dv<>P"), cycle(["-", "--", ":", "-."]))
    return {
        rival: {
            "color": colours.get(method) or method_colour(method),
            "marker": marker,
            "markersize": 3.5,
            "linestyle": line,
            "linewidth": 1.0,
        }
        for (rival, method), (marker, line) in zip(methods.items(), strokes, strict=False)
    }


def add_legend(figure: Figure, looks: dict[str, Look], columns: int) -> None:
    lines = [Line2D([], [], **x) for x in looks.values()]
    legend = figure.legend(lines, ["-"] * len(lines), loc="outside upper center", ncols=columns)
    # Set afterwards, since matplotlib drops a label that starts with an underscore.
    for text, name in zip(legend.get_texts(), looks, strict=True):
        text.set_text(as_text(name, 32))


def file_stem(name: str) -> str:
    """A quantity's name, if any file system takes it; or else one like it that is still its own."""
    name = name.replace(": ", "-")
    safe = re.sub(r"[^a-z0-9_-]", "_", name.lower())[:80]
    return safe if safe == name else f"{safe}-{zlib.crc32(name.encode()):08x}"


def plain_log_ticks(axis: Axis, steps: tuple[float, ...] = (1, 2, 5)) -> None:
    """For an axis of about a decade, where matplotlib's own labels run into each other."""
    decades = np.ptp(np.log10(axis.get_view_interval()))
    axis.set_major_locator(LogLocator(subs=steps if decades < 2.5 else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def panels(
    count: int, columns: int, inches: tuple[float, float, float], *, sharex: bool = False
) -> tuple[Figure, list[Axes]]:
    """`inches` are the figure's width, the height of a row, and that of the legend."""
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(inches[0], rows * inches[1] + inches[2]), layout="constrained")
    grid = list(figure.subplots(rows, columns, sharex=sharex, squeeze=False).flat)
    for unused in grid[count:]:
        unused.set_axis_off()
    return figure, grid[:count]


def around(band: Band, margin: float) -> tuple[float, float]:
    """An axis's ends, this share of the band's width beyond its limits."""
    return band.inset((-margin * band.width_mhz,) * 2)


def mark_limits(axes: Axes, band: Band, colour: str = BAND_COLOUR, line: str = "--") -> None:
    for limit_mhz in band.limits_mhz:
        axes.axvline(limit_mhz, color=colour, linestyle=line, linewidth=0.8)


def shade_band(axes: Axes, band: Band, colour: str, alpha: float) -> None:
    axes.axvspan(*band.limits_mhz, color=colour, alpha=alpha, linewidth=0, zorder=0, label="band")


def as_text(text: str, longest: int | None = None) -> str:
    """A user's text, safe from being typeset as mathematics. If too long, it loses its middle."""
    if longest and len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return text.replace("$", r"\$")


def as_label(text: str, width: int) -> str:
    """Wrapped text, with its powers of ten typeset."""
    lines = as_text("\n".join(textwrap.fill(x, width) for x in text.split("\n")))
    lines = re.sub(r"\b([\d.]+)e(-?\d+)\b", r"$\1{\\times}10^{\2}$", lines)
    return lines.replace(r"$1{\times}", "$")


def symbol(quantity: str) -> str:
    return f"${_NAMES[quantity][0]}$"


def label(quantity: str) -> str:
    unit = _NAMES[quantity][1]
    return f"{symbol(quantity)} ({unit})" if unit else symbol(quantity)


def scaled_label(quantity: str) -> str:
    """The label of an axis on which a `LOGARITHMIC` quantity is drawn as its base-10 log."""
    if quantity not in LOGARITHMIC:
        return label(quantity)
    return f"lg [{label(quantity)}]"


def energy_symbol(unit: str) -> str:
    """Without a redshift the energy figures show fluences."""
    return "E" if unit == "erg" else "F"


def series_colour(name: str) -> str:
    """What was observed is what the naive method reports."""
    return NAIVE.colour if name == OBSERVED else method_colour(name)


def correlation_text(row: pd.Series) -> str:
    """τ_b and P, and under them the range that selection alone gives."""
    p = f"P = {row['p']:.2g}" if row["p"] >= 1e-3 else "P < 0.001"
    text = f"τ$_b$ = {row['tau_b']:.2f}, {p}"
    if math.isfinite(row["null_q05"]):
        text += f"\nselection alone: {row['null_q05']:.2f} to {row['null_q95']:.2f}"
    return text.replace("-", "−")
