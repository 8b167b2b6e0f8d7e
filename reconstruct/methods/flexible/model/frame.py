"""The flexible model's coordinates, its domain, and the features in which ln λ is linear.

A burst is x = ln F and y = (ν_p, ln σ, ln W), centred and in units of order 1. Every function
of x is tabulated at the knots, and is a straight line between them. So are the tilts, in y.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtr

from frbsim.instrument.survey import Survey
from frbsim.instrument.telescope import THRESHOLD_SNR, Telescope
from frbsim.spectrum import Bursts, ln_normal_mass
from frbsim.support.arrays import Floats, Integers

KNOTS = 33
# The priors describe a repeater, whoever looks: these are shares of the band's centre frequency.
_PEAK_UNIT, _TYPICAL_SIGMA = 0.4 / 3, 0.07
TREND_BUMPS, TREND_STEPS = 7, 4
TILTS = (7, 5, 5)
UPPER = np.triu_indices(3)
TILT_POINTS = 61  # at which each tilt is tabulated

_LN_BEYOND_BRIGHTEST = math.log(30)
_LN_BELOW_FAINTEST = 0.5
_PEAK_REACH = 9  # in the units of the peak
_CROWDED_SHARE = 0.5  # of the knots follow the bursts; the rest are even in x
_TILT_WIDTH = 0.7  # of the distance between two
# Beyond the domain ln λ falls this steeply, so that a burst's nodes can still find the way in.
_WALL = 200.0


@dataclass(frozen=True)
class Frame:
    """`origin` is the zero of y. `ln_half_snr` is the middle of the prior on the roll-off.

    `levelling` takes from the tilts' amplitudes whatever slopes across the bursts. The means
    describe that already, and it would bend the energy function away from g.
    """

    telescope: Telescope
    knots: Floats
    centre: float
    origin: Floats
    tilt_centres: tuple[Floats, Floats, Floats]
    levelling: Floats
    ln_half_snr: float
    is_fixed: bool = False  # it owes nothing to the data

    @classmethod
    def around(
        cls, sample: Bursts, weights: Floats, seen: Floats, ln_faint_snr: float, survey: Survey
    ) -> "Frame":
        """From a rough weighted sample of what the bursts were, and the fluences `seen`."""
        # An error, or an average over a narrow burst, can put F below what was listed.
        faintest = np.quantile(
            sample.ln_fluence, 0.5 / len(seen), weights=weights, method="inverted_cdf"
        )
        first = min(math.log(seen.min()), float(faintest)) - _LN_BELOW_FAINTEST
        brightest = math.log(seen.max())
        grid = np.linspace(first, brightest + 0.7, 200)
        counts, borders = np.histogram(sample.ln_fluence, grid, weights=weights)
        below = ndtr((grid[:, None] - (borders[1:] + borders[:-1]) / 2) / 0.2) @ counts
        below = (below - below[0]) / np.ptp(below)
        levels = _CROWDED_SHARE * below + (1 - _CROWDED_SHARE) * np.linspace(0, 1, len(grid))
        knots = np.interp(np.linspace(0, 1, KNOTS - 2), levels, grid)
        knots = np.append(knots, np.linspace(grid[-1], brightest + _LN_BEYOND_BRIGHTEST, 3)[1:])
        raw = np.array([sample.nu_peak_mhz, np.log(sample.sigma_mhz), np.log(sample.width_ms)])
        raw[0] = survey.telescope.band.clip(raw[0])
        mean = raw @ weights / weights.sum()
        sd = np.sqrt((raw - mean[:, None]) ** 2 @ weights / weights.sum()).clip(0.1)
        if survey.catalogue.kind.needs_threshold:
            # The threshold itself may be all that cuts, so the roll-off must be free to lie lower.
            ln_faint_snr = max(math.log(THRESHOLD_SNR), ln_faint_snr - 1)
        centre = float(np.interp(0.5, below, grid))
        return cls._placed(survey.telescope, knots, centre, mean, sd, ln_faint_snr)

    @classmethod
    def of_telescope(cls, telescope: Telescope) -> "Frame":
        """One that owes nothing to the data, as rank calibration needs."""
        mean = np.array(
            [telescope.band_centre_mhz, *np.log([_TYPICAL_SIGMA * telescope.band_centre_mhz, 3.0])]
        )
        first = math.log(0.5 * telescope.band_width_mhz * telescope.threshold_at(np.exp(mean[2])))
        even = np.linspace(0, 1, KNOTS)
        knots = first + 7 * (even + even**3) / 2
        sd = np.array([telescope.band_width_mhz / 4, 0.5, 0.6])
        frame = cls._placed(telescope, knots, first + 1.5, mean, sd, math.log(THRESHOLD_SNR))
        return replace(frame, is_fixed=True)

    @classmethod
    def _placed(
        cls,
        telescope: Telescope,
        knots: Floats,
        centre: float,
        mean: Floats,
        sd: Floats,
        ln_half_snr: float,
    ) -> "Frame":
        origin = np.append(typical_spectrum(telescope), mean[2])
        mean, sd = (mean - origin) / _units(telescope), sd / _units(telescope)
        middles, halves = (
            (0, *mean[1:]),
            (0.6 * telescope.band_width_mhz / _units(telescope)[0], *(2 * sd[1:])),
        )
        peak, sigma, width = map(
            np.linspace, np.subtract(middles, halves), np.add(middles, halves), TILTS
        )
        scores, blocks = np.linspace(-4, 4, 81), []
        for j, centres in enumerate((peak, sigma, width)):
            sloping = _bumps(mean[j] + sd[j] * scores, centres) @ (
                scores * np.exp(-(scores**2) / 2)
            )
            blocks.append(np.eye(len(centres)) - np.outer(sloping, sloping) / (sloping @ sloping))
        tilts = (peak, sigma, width)
        return cls(telescope, knots, centre, origin, tilts, block_diag(*blocks), ln_half_snr)

    @property
    def units(self) -> Floats:
        return _units(self.telescope)

    @property
    def half_band(self) -> float:
        """In the units of the peak."""
        return self.telescope.band_width_mhz / 2 / self.units[0]

    def ln_share_in_band(self, shift: Floats, scale: Floats) -> Floats:
        """Of peaks whose mean is `shift` × `scale`."""
        return ln_normal_mass(-self.half_band / scale - shift, self.half_band / scale - shift)

    @property
    def peak_range_mhz(self) -> tuple[float, float]:
        reach_mhz = _PEAK_REACH * self.units[0]
        return self.origin[0] - reach_mhz, self.origin[0] + reach_mhz

    @cached_property
    def grid(self) -> Floats:
        """The knots and the points halfway between them."""
        return halved(self.knots)

    @cached_property
    def trends(self) -> Floats:
        """1, x̃, bumps and steps in x, at the knots. x̃ carries no trend far beyond the data."""
        places = np.linspace(5, KNOTS - 8, TREND_BUMPS)  # where the bursts are many
        bumps = _bumps(np.arange(KNOTS, dtype=float), places)
        steps = ndtr((np.arange(KNOTS) - np.linspace(10, KNOTS - 8, TREND_STEPS)[:, None]) / 2)
        steps -= np.array([np.interp(self.centre, self.knots, x) for x in steps])[:, None]
        return np.vstack(
            [np.ones(KNOTS), 3 * np.tanh((self.knots - self.centre) / 3), bumps, steps]
        )

    def brought_in(self, nodes: Bursts) -> Bursts:
        """The nodes, with those far outside the domain moved to near its border.

        A weight is never quite 0, and a node's ln F or peak can be large enough to outweigh that.
        """
        low, high = self.peak_range_mhz
        return replace(
            nodes,
            ln_fluence=nodes.ln_fluence.clip(self.knots[0] - 1, self.knots[-1] + 1),
            nu_peak_mhz=nodes.nu_peak_mhz.clip(2 * low - high, 2 * high - low),
        )

    def coordinates(self, bursts: Bursts) -> Floats:
        """y, of shape (3, n)."""
        raw = [bursts.nu_peak_mhz, np.log(bursts.sigma_mhz), np.log(bursts.width_ms)]
        return (np.array(raw) - self.origin[:, None]) / self.units[:, None]

    @cached_property
    def tilt_points(self) -> Floats:
        """The y (3, TILT_POINTS) of the tilts' tables. Beyond them a tilt is level."""
        return np.array(
            [x[0] + np.ptp(x) * np.linspace(-0.6, 1.6, TILT_POINTS) for x in self.tilt_centres]
        )

    @cached_property
    def tilt_tables(self) -> Floats:
        """From the tilts' amplitudes to their three tables, end to end."""
        return block_diag(*map(_bumps, self.tilt_points, self.tilt_centres))

    def features(self, bursts: Bursts, ln_weight: Floats) -> tuple[Integers, list[Floats]]:
        """ln λ + ln w as rows (n, 7) of a model's table, and the values that multiply them.

        The table has four functions of x at the knots, which multiply 1 and each of y. Then come
        the tilts' tables, the coefficients of y's products, and 1 for the weight.
        """
        x, y = bursts.ln_fluence, self.coordinates(bursts).clip(-50, 50).astype(np.float32)
        cell, share = _between(np.interp(x, self.knots, np.arange(KNOTS)), KNOTS)
        rows = [cell + j * KNOTS for j in range(4)]
        values = [factor * part for factor in (1, *y) for part in (1 - share, share)]
        for j, points in enumerate(self.tilt_points.tolist()):
            cell, share = _between((y[j] - points[0]) / (points[1] - points[0]), TILT_POINTS)
            rows.append(cell + 4 * KNOTS + j * TILT_POINTS)
            values += [1 - share, share]
        excess = np.abs(x - x.clip(self.knots[0], self.knots[-1]))
        excess += np.maximum(np.abs(y[0]) - _PEAK_REACH, 0)
        values += [*(y[UPPER[0]] * y[UPPER[1]]), np.maximum(ln_weight - _WALL * excess, -1e5)]
        return np.stack(rows, axis=1), values


def _between(place: Floats, points: int) -> tuple[Integers, Floats]:
    """A place's cell in a table, and its share of the way across. The kernel checks no bound."""
    place = np.fmin(np.fmax(place, 0), points - 1).astype(np.float32)
    cell = np.minimum(place.astype(np.uint16), points - 2)
    return cell, place - cell


def halved(table: Floats) -> Floats:
    """A table with the mean of each two neighbours between them, along the last axis."""
    finer = np.repeat(table, 2, axis=-1)
    return (finer[..., 1:] + finer[..., :-1]) / 2


def _units(telescope: Telescope) -> Floats:
    return np.array([_PEAK_UNIT * telescope.band_centre_mhz, 1, 1])


def typical_spectrum(telescope: Telescope) -> Floats:
    """The ν_p and ln σ on which the priors are centred."""
    return np.array([telescope.band_centre_mhz, np.log(_TYPICAL_SIGMA * telescope.band_centre_mhz)])


def _bumps(y: Floats, centres: Floats) -> Floats:
    width = float(_TILT_WIDTH * (centres[1] - centres[0]))
    squares = ((y - centres[:, None]) / width) ** 2
    return np.exp(-0.5 * squares)
