"""Do the edges lie where the band could have shown them? A pile-up shows where it really ends."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from frbsim.instrument.telescope import Telescope
from frbsim.support.arrays import Floats, Mask
from frbsim.support.errors import InputError
from frbsim.support.message_text import counted
from frbsim.support.notices import warn

# A share of the band too small to hold a true edge's distance from a limit.
_HAIR = 0.001
# Edges within this share of the band from a dead stretch end at it.
_NEAR_GAP = 0.0025
# A pile-up is compared with the stretch on either side of it, this many times as wide.
_FLANK = 4
# Within this share of the band from a limit, a tolerance can cover a pile-up.
_NEAR_LIMIT = 0.1
# A table with more than this share of its rows beyond the band is refused.
_OUTSIDE_SHARE = 0.1
# An edge may pass the band's limit by this share of the band: about a channel.
_OVERSHOOT = 0.005
# No burst is found by a wing this far from its centre.
_FAR_SIGMAS = 8


@dataclass(frozen=True)
class PileUp:
    first_mhz: float
    last_mhz: float
    count: int

    def __str__(self) -> str:
        first, last = (f"{x:.1f}".removesuffix(".0") for x in (self.first_mhz, self.last_mhz))
        return f"{first} MHz" if first == last else f"{first}–{last} MHz"


def _find_pile_up(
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
    if pile := _find_pile_up(low, span_mhz, upper=False):
        found.append((pile, pile.last_mhz - low.min()))
    if pile := _find_pile_up(high, span_mhz, upper=True):
        found.append((pile, high.max() - pile.first_mhz))
    return [(pile, reach_mhz) for pile, reach_mhz in found if reach_mhz < 0.05 * span_mhz]


def check_unclipped(name: str, low: Floats, high: Floats) -> None:
    """With no band to compare, fitted edges show only by never piling up at one."""
    if len(low) < 50 or end_pile_ups(low, high):
        return
    warn(
        "no-band-seen",
        f"{name}: the edges pile up at neither end of their span, so the band cannot be told from "
        "them. Give it with --band: if edges reach outside it, they are fitted edges, which need "
        "--edges fitted.",
    )


def check_pile_ups(name: str, low: Floats, high: Floats, telescope: Telescope) -> None:
    """A warning for each side that has a pile; all name the same tolerances, to cover both."""
    problems, tolerances_mhz = [], list(telescope.tolerances_mhz)
    near_mhz = _NEAR_LIMIT * telescope.band_width_mhz
    is_clipped = telescope.clipped(low, high)
    for end, (side, edges) in enumerate((("lower", low), ("upper", high))):
        in_mask = np.not_equal(*telescope.band.edge_interval(edges))
        inner, limit_mhz = edges[~is_clipped[end] & ~in_mask], telescope.band.limits_mhz[end]
        pile = _find_pile_up(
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
    for problem, near in problems:
        advice = "If the usable band ends there, they are clipped: set --band"
        warn(
            "edges-pile-up",
            f"{problem} {advice}{f', or --edge-tolerance {option}' if near else '.'}",
        )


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
    near = inner & (np.abs(edges - limit_mhz) < _HAIR * telescope.band_width_mhz)
    return near & (near.sum() >= max(3, 0.02 * len(edges)))


def check_gaps(name: str, low: Floats, high: Floats, telescope: Telescope) -> None:
    """A stretch with no edge in it, at which bursts end from below and begin again above."""
    values = np.unique(np.concatenate([low, high]))
    steps_mhz, reach_mhz = np.diff(values), _NEAR_GAP * telescope.band_width_mhz
    wide = steps_mhz > max(0.02 * telescope.band_width_mhz, 4 * np.median(steps_mhz))
    masked = telescope.band.unmasked_share((values[:-1] + values[1:]) / 2) == 0
    for start, stop in zip(values[:-1][wide & ~masked], values[1:][wide & ~masked], strict=True):
        ending = int(((high <= start) & (high >= start - reach_mhz)).sum())
        beginning = int(((low >= stop) & (low <= stop + reach_mhz)).sum())
        if min(ending, beginning) >= max(3, 0.01 * len(low)):
            warn(
                "dead-stretch",
                f"{name}: {ending + beginning} edges lie at {start:g} or {stop:g} MHz, and none "
                "between: the band seems to have a dead stretch there. They count as true edges, "
                f"though they are clipped. If so, give --mask {start:g}-{stop:g}.",
            )


def check_inside_band(name: str, low: Floats, high: Floats, telescope: Telescope) -> None:
    """Refuse a table with many edges beyond the band, and warn of a few."""
    band_low, band_high = telescope.band.limits_mhz
    for first, last in telescope.band.whole_masks:  # an edge in a mask at a limit is clipped
        band_low = first if first < band_low <= last else band_low
        band_high = last if first <= band_high < last else band_high
    margin_mhz = max(*telescope.tolerances_mhz, _OVERSHOOT * telescope.band_width_mhz)
    below, above = low < band_low - margin_mhz, high > band_high + margin_mhz
    count = int((below | above).sum())
    if not count:
        return
    problem = (
        f"{name}: {count:,} of {counted(len(low), 'row')} reach more than {margin_mhz:g} MHz "
        f"outside the band, {telescope.band} (the edges span "
        f"{low.min():g}–{high.max():g} MHz)."
    )
    if count < len(low) and count <= max(2, _OUTSIDE_SHARE * len(low)):
        wholly = int((telescope.band.overlap_mhz(low, high) <= 0).sum())
        fates = [f"{counted(wholly, 'row')} wholly outside it: discarded."] if wholly else []
        fates += ["Edges that reach out of it count as clipped."] if wholly < count else []
        warn("outside-band", f"{problem} {' '.join(fates)} Check those rows, and --band.")
        return
    raise InputError(f"{problem} {_why_outside(low, high, telescope, margin_mhz)}")


def _why_outside(low: Floats, high: Floats, telescope: Telescope, margin_mhz: float) -> str:
    ratio = np.median(high) / telescope.band_centre_mhz
    if not 0.01 < ratio < 100:
        unit = "GHz" if ratio < 1 else "Hz" if ratio > 1e5 else "kHz"
        return (
            f"A unit is wrong. The band is always in MHz; if the table is in {unit}, say so with "
            f"--column nu_low=NAME:{unit} and likewise for its other frequencies."
        )
    other_band = "Give this table's own band with --band LOW HIGH, or another survey."
    band = telescope.band
    fitted = "fitted edges (such as a peak ± FWHM/2): if so, give --edges fitted."
    for pile, _ in end_pile_ups(low, high):
        if band.outside_mhz(np.array([pile.first_mhz, pile.last_mhz])).max() > margin_mhz:
            advice = f"Edges pile up at {pile}, as if it was observed in another band. {other_band}"
            if band.contains((low + high) / 2).mean() > 1 - _OUTSIDE_SHARE:
                advice += f" But the centres are in band, so these may be {fitted}"
            return advice
    if np.mean(band.overlap_mhz(low, high) <= 0) > 0.5:
        return (
            f"Most bursts lie wholly outside it, so this is not their band. {other_band} Edges "
            "that reach outside that one too are fitted edges, which need --edges fitted."
        )
    return (
        "An observed edge cannot lie outside the band, so these look like "
        f"{fitted} If the band is wrong, correct --band."
    )


def check_fits(name: str, table: pd.DataFrame, telescope: Telescope) -> Mask:
    """The fitted Gaussians that the band cannot have shown; or a refusal."""
    centre, sigma = (table[key].to_numpy() for key in ("nu_centre_mhz", "sigma_mhz"))
    low, high = (table[key].to_numpy() for key in ("nu_low_mhz", "nu_high_mhz"))
    band_low, band_high = telescope.band.limits_mhz
    unseen = (sigma > 0) & (telescope.band.outside_mhz(centre) > _FAR_SIGMAS * sigma)
    outside = ((high < band_low) | (low > band_high))[sigma > 0]
    problem = f"outside the band, {telescope.band}"
    if outside.size and outside.mean() > 0.8:
        raise InputError(
            f"{name}: nearly all fitted spectra lie {problem}; their median centre is "
            f"{np.nanmedian(centre):g} MHz. Give this table's own band with --band LOW HIGH, or "
            "state the unit of its frequencies, as in --column nu_centre=NAME:GHz."
        )
    if outside.size and np.nanmedian(sigma) < _HAIR * telescope.band_width_mhz:
        raise InputError(
            f"{name}: the fitted spectra have a median σ of {np.nanmedian(sigma):g} MHz, which no "
            "burst has. State its column and unit, as in --column sigma=NAME:GHz."
        )
    if unseen.any():
        warn(
            "outside-band",
            f"{name}: {counted(int(unseen.sum()), 'row')} discarded, because the fitted spectrum "
            f"lies over {_FAR_SIGMAS} σ {problem}.",
        )
    near_mhz = 0.1 * _HAIR * telescope.band_width_mhz
    cut = (np.abs(low - band_low) < near_mhz) | (np.abs(high - band_high) < near_mhz)
    if cut.sum() >= max(3, 0.05 * len(table)) and np.nanmin(low) > band_low - 1:
        warn(
            "fits-cut-to-band",
            f"{name}: {cut.sum():,} fitted spectra end at a limit of the band, so their edges seem "
            "cut to it and their σ too small. If so, give --edges fraction --edge-fraction 0.5.",
        )
    return unseen
