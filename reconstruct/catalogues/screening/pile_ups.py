"""Edges that pile up at one frequency, which shows where the usable band really ends."""

from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc

from frbsim.instrument.telescope import Telescope
from frbsim.support.arrays import Floats, Mask

# A share of the band too small to hold a true edge's distance from a limit.
HAIR = 0.001
# Edges within this share of the band from a dead stretch end at it.
_NEAR_GAP = 0.0025
# A pile-up is compared with the stretch on either side of it, this many times as wide.
_FLANK = 4
# Within this share of the band from a limit, a tolerance can cover a pile-up.
_NEAR_LIMIT = 0.1


@dataclass(frozen=True)
class PileUp:
    first_mhz: float
    last_mhz: float
    count: int

    def __str__(self) -> str:
        first, last = (f"{x:.1f}".removesuffix(".0") for x in (self.first_mhz, self.last_mhz))
        return f"{first} MHz" if first == last else f"{first}–{last} MHz"


def find_pile_up(
    edges: Floats, band_width_mhz: float, *, upper: bool, clipped_count: int = 0
) -> PileUp | None:
    """The fullest narrow window that holds far more edges than the stretches beside it.

    `clipped_count` more edges lie beyond all of these, at the band's limit.
    """
    if len(edges) < 5:
        return None
    sign = -1 if upper else 1
    inward = np.sort(sign * edges)
    starts = np.unique(inward)
    # Narrow against the population, so that its smooth peak is not taken for a pile-up.
    spread_mhz = float(np.ptp(np.quantile(inward, [0.05, 0.95])))
    window_mhz = min(0.025 * band_width_mhz, 0.06 * spread_mhz)
    # Edges on a grid of channels are compared with the neighbouring channels.
    step_mhz = float(np.median(np.diff(starts))) if len(starts) > 1 else 0.0
    flank_mhz = _FLANK * max(window_mhz, step_mhz) * 1.01
    first = np.searchsorted(inward, starts)
    end = np.searchsorted(inward, starts + window_mhz, "right")
    count = end - first
    beside = np.maximum(
        first - np.searchsorted(inward, starts - flank_mhz),
        np.searchsorted(inward, starts + window_mhz + flank_mhz, "right") - end,
    )
    chance = bdtrc(count - 1, count + beside, 1 / (1 + _FLANK))
    # A band's limit has few edges beyond it; elsewhere rounding is likelier, so ask for more.
    significant = chance < np.where(first + clipped_count <= count / 2, 1e-4, 1e-12)
    piled = significant & (count * _FLANK > 3 * beside) & (count >= 0.05 * len(edges))
    if not piled.any():
        return None
    best = np.argmax(np.where(piled, count, 0))
    members = sign * inward[first[best] : end[best]]
    # The window's ends may hold stray edges that are no part of the pile.
    start, stop = np.quantile(members, [0.1, 0.9], method="nearest")
    middle = np.median(members)
    if np.mean(members == middle) > 0.5:
        start = stop = middle
    return PileUp(start, stop, int(((members >= start) & (members <= stop)).sum()))


def end_pile_ups(low: Floats, high: Floats) -> list[tuple[PileUp, float]]:
    """Pile-ups at the ends of the table's own span, each with its reach inwards in MHz."""
    span_mhz = high.max() - low.min()
    found = []
    if pile := find_pile_up(low, span_mhz, upper=False):
        found.append((pile, pile.last_mhz - low.min()))
    if pile := find_pile_up(high, span_mhz, upper=True):
        found.append((pile, high.max() - pile.first_mhz))
    return [(pile, reach_mhz) for pile, reach_mhz in found if reach_mhz < 0.05 * span_mhz]


def unclipped_warnings(name: str, low: Floats, high: Floats) -> list[str]:
    """With no band to compare, fitted edges show only by never piling up at one."""
    if len(low) < 50 or end_pile_ups(low, high):
        return []
    return [
        f"{name}: the edges pile up at neither end of their span, so the band cannot be told from "
        "them. Give it with --band: if edges reach outside it, they are fitted edges, which need "
        "--edges fitted."
    ]


def pile_up_warnings(name: str, low: Floats, high: Floats, telescope: Telescope) -> list[str]:
    """A warning for each side that has a pile; all name the same tolerances, to cover both."""
    problems, tolerances_mhz = [], list(telescope.tolerances_mhz)
    near_mhz = _NEAR_LIMIT * telescope.band_width_mhz
    is_clipped = telescope.clipped(low, high)
    for end, (side, edges) in enumerate((("lower", low), ("upper", high))):
        inner, limit_mhz = edges[~is_clipped[end]], telescope.band_mhz[end]
        pile = find_pile_up(
            inner, telescope.band_width_mhz, upper=end == 1, clipped_count=len(edges) - len(inner)
        )
        if not pile or pile.count < 0.03 * len(edges):
            continue
        problem = (
            f"{name}: {pile.count} of {len(edges)} {side} edges pile up at {pile}, but the band's "
            f"limit is {limit_mhz:g} MHz, so they count as true edges."
        )
        reach_mhz = max(abs(pile.first_mhz - limit_mhz), abs(pile.last_mhz - limit_mhz))
        if reach_mhz < near_mhz:
            distances_mhz = np.abs(inner - limit_mhz)
            tolerances_mhz[end] = np.ceil(_crowd_reach_mhz(distances_mhz, reach_mhz, near_mhz))
            if (crowd := int((distances_mhz <= tolerances_mhz[end]).sum())) > pile.count:
                problem += f" In all, {crowd} crowd within {tolerances_mhz[end]:g} MHz of it."
        problems.append((problem, reach_mhz < near_mhz))
    option = ",".join(dict.fromkeys(f"{value:g}" for value in tolerances_mhz))
    return [
        f"{problem} If the usable band ends there, they are clipped: set --band"
        + (f", or --edge-tolerance {option}" if near else ".")
        for problem, near in problems
    ]


def _crowd_reach_mhz(distances_mhz: Floats, reach_mhz: float, near_mhz: float) -> float:
    """Extend a pile's reach from the limit over further piles, as masked channels leave them."""
    while True:
        beyond = np.sort(distances_mhz[distances_mhz > reach_mhz])
        ends = np.unique(beyond[beyond < near_mhz])
        if not ends.size:
            return reach_mhz
        inside = np.searchsorted(beyond, ends, "right")
        after = np.searchsorted(beyond, ends + near_mhz, "right") - inside
        # Edges on a grid stand for a whole step of it.
        step_mhz = np.median(np.diff(np.unique(beyond))) if beyond[-1] > beyond[0] else 0.0
        span_mhz = ends - reach_mhz + step_mhz
        chance = bdtrc(inside - 1, inside + after, span_mhz / (span_mhz + near_mhz))
        piled = (chance < 1e-3) & (inside / span_mhz > 2 * after / near_mhz)
        if not piled.any():
            return reach_mhz
        reach_mhz = float(ends[np.argmin(np.where(piled, chance, 1))])


def at_limits(edges: Floats, limit_mhz: float, telescope: Telescope) -> Mask:
    """Edges that would be true ones, but crowd within a hair of a limit: at a channel's centre."""
    inner = (edges > telescope.clipping_mhz[0]) & (edges < telescope.clipping_mhz[1])
    near = inner & (np.abs(edges - limit_mhz) < HAIR * telescope.band_width_mhz)
    return near & (near.sum() >= max(3, 0.02 * len(edges)))


def gap_warnings(name: str, low: Floats, high: Floats, telescope: Telescope) -> list[str]:
    """A stretch with no edge in it, at which bursts end from below and begin again above."""
    values = np.unique(np.concatenate([low, high]))
    steps_mhz, reach_mhz = np.diff(values), _NEAR_GAP * telescope.band_width_mhz
    wide = steps_mhz > max(0.02 * telescope.band_width_mhz, 4 * np.median(steps_mhz))
    warnings = []
    for start, stop in zip(values[:-1][wide], values[1:][wide], strict=True):
        ending = int(((high <= start) & (high >= start - reach_mhz)).sum())
        beginning = int(((low >= stop) & (low <= stop + reach_mhz)).sum())
        if min(ending, beginning) >= max(3, 0.01 * len(low)):
            warnings.append(
                f"{name}: {ending + beginning} edges lie at {start:g} or {stop:g} MHz, and none "
                "between: the band seems to have a dead stretch there. They count as true edges, "
                "though they are clipped. Take the bursts on each side as a table of their own, "
                "with that side's --band."
            )
    return warnings
