"""Selection nodes: a quadrature of all that a survey could have detected.

They are scrambled Sobol points, taken through a chain: ln F, then ln W, ln σ and ν_p, each given
those before. The nodes in ln F follow the bursts, but more evenly, since a model is freest where
bursts are few. The others spread about the bursts of like F. Their tails are heavy: a
population could otherwise hide many broad bursts far outside the band, between the nodes. Where
a threshold sets the edges, each coordinate is cut off exactly where detection ends, which leaves
the integrand with no step.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.kinds import RowErrors, Window
from frbsim.instrument.selection import search_terms, window_of
from frbsim.instrument.survey import Survey
from frbsim.spectrum import LN_SQRT_2PI, Bursts
from frbsim.support.arrays import Floats
from reconstruct.likelihood.nodes import Limits, Nodes, logistic_at

_ERRORS = (
    "ln_fluence_error",
    "ln_width_error",
    "low_error_mhz",
    "peak_error_mhz",
    "ln_sigma_error",
)
_CELLS = 300
_SMOOTHING = 0.2  # in ln F
_FLATTENING = 0.7  # the power of the bursts' density
_EVEN_SHARE = 0.12
_WIDTH_SCALE, _SPECTRUM_SCALE = 0.6, 0.95  # for each unit of sd
_FARTHEST_LN_SIGMA = 10
_LN_NEVER = -25
_REACH = 1.0  # in σ
_WIDENING = 0.25  # for each e-fold of F above the mean, where there are no bursts
_PLACES, _KERNEL = 25, 0.5  # in ln F, for the local means and covariances
_TREND_BURSTS = 2.0  # the weight that the overall trend has at each place
# The two roots of t − 1 − ln t = r²/2, against r, which is negative for the lower one.
_ROOTS = np.exp(np.linspace(-40, 5, 4501))
_ROOT_SCORES = np.sign(_ROOTS - 1) * np.sqrt(2 * np.abs(_ROOTS - 1 - np.log(_ROOTS)))


@dataclass(frozen=True)
class SelectionRule:
    """`shares` of the nodes lie below `borders` in ln F.

    At even places between those borders, `means` (3, places) and the Cholesky `factors`
    (3, 3, places) describe ln W, ln σ and ν_p.

    `varies` is of ν_p, σ and W. One that the population does not describe has a single value.
    With `measured_like`, the weights allow for the rows that its errors would have discarded.
    """

    survey: Survey
    borders: Floats
    shares: Floats
    means: Floats
    factors: Floats
    varies: tuple[bool, bool, bool]
    measured_like: Catalogue | None

    @classmethod
    def following(
        cls,
        bursts: Bursts,
        weights: Floats,
        survey: Survey,
        *,
        ln_fluence_range: tuple[float, float],
        varies: tuple[bool, bool, bool],
        measured_like: Catalogue | None = None,
    ) -> "SelectionRule":
        """`bursts` and `weights` are a sample of what the catalogue's bursts could have been."""
        counts, borders = np.histogram(bursts.ln_fluence, _CELLS, ln_fluence_range, weights=weights)
        near = gaussian_filter1d(counts, _SMOOTHING / (borders[1] - borders[0])) ** _FLATTENING
        cells = (1 - _EVEN_SHARE) * near / near.sum() + _EVEN_SHARE / _CELLS
        y = np.array([np.log(bursts.width_ms), np.log(bursts.sigma_mhz), bursts.nu_peak_mhz])
        least_sd = np.array([0.02, 0.02, 0.002 * survey.telescope.band_width_mhz])
        places = np.linspace(*ln_fluence_range, _PLACES)
        means, factors = _local_moments(bursts.ln_fluence, y, weights, places, least_sd)
        return cls(
            survey, borders, np.append(0, cells.cumsum()), means, factors, varies, measured_like
        )

    def blocks(self, count: int, size: int, seed: int) -> Iterator[Nodes]:
        """About `count` nodes, in columns of at most `size`. Give both many factors of 2."""
        from scipy.stats import qmc  # slow to import

        sequence = qmc.Sobol(4, seed=seed)
        for first in range(0, count, size):
            # SciPy warns of a first draw that is not a power of 2, and one point is.
            parts = sequence.random(1), sequence.random(min(size, count - first) - 1)
            levels = np.vstack(parts).T
            yield self._placed(levels, count)

    def _placed(self, levels: Floats, count: int) -> Nodes:
        survey, telescope = self.survey, self.survey.telescope
        t, scores = np.zeros((2, *levels.shape))
        t[0] = np.interp(levels[0], self.shares, self.borders)
        cell = np.searchsorted(self.shares, levels[0]).clip(1, _CELLS) - 1
        weight = (np.diff(self.borders) / np.diff(self.shares))[cell] / count
        places = np.linspace(self.borders[0], self.borders[-1], _PLACES)
        for j in (1, 2, 3):
            mean, *row = (
                np.interp(t[0], places, x) for x in (self.means[j - 1], *self.factors[j - 1, :j])
            )
            t[j] = mean
            if not self.varies[3 - j]:
                continue
            centre = mean + sum(map(np.multiply, row, scores[1:j]))
            scale = row[-1] * (_SPECTRUM_SCALE if j > 1 else _WIDTH_SCALE)
            if j == 3:  # a broader burst is seen from farther away
                typical = np.interp(t[0], places, self.means[1])
                beyond = np.clip(t[2] - typical, 0, _FARTHEST_LN_SIGMA)
                scale = scale + _REACH * np.exp(typical) * np.expm1(beyond)
            quantiles = _student_at if j > 1 else logistic_at
            t[j], spacing = quantiles(levels[j], centre, scale, self._limits(j, t))
            scores[j] = ((t[j] - centre) / row[-1]).clip(-5, 5)
            weight *= spacing
        with np.errstate(all="ignore"):
            bursts = Bursts(t[0], t[3], np.exp(t[2]), np.exp(t[1]))
            window = window_of(bursts, survey)
            ln_kept, markings = chance_kept(bursts, window, self.measured_like, survey)
            ln_weight = np.log(weight) + ln_kept
            terms = search_terms(bursts, window, telescope)
            kept = (
                (np.abs(t[2] - self.means[1].mean()) < _FARTHEST_LN_SIGMA)
                & (ln_kept > _LN_NEVER)
                & np.isfinite(ln_weight + terms.sum(axis=0))
            )
        edges = window.low_mhz, window.high_mhz
        columns = (ln_weight, t[0], *edges, bursts.sigma_mhz, bursts.width_ms, terms, markings)
        fields: list[Any] = [None if x is None else x[..., kept, None] for x in columns]
        return Nodes(np.zeros(1, dtype=int), *fields)

    def _limits(self, j: int, t: Floats) -> Limits:
        """Where the spectrum is above the threshold across the minimum bandwidth B, in band.

        With s = ln(F / √(2π) σ T), its half-width is σ√(2s), which is largest at s = ½.
        """
        telescope = self.survey.telescope
        if not self.survey.catalogue.kind.cuts_sharply:
            return None
        least_mhz = max(telescope.min_bandwidth_mhz, 1e-4 * telescope.band_width_mhz)
        ln_ratio = t[0] - LN_SQRT_2PI - np.log(telescope.threshold_at(np.ones(1)))
        spare = ln_ratio - 0.5 - math.log(least_mhz / 2)
        if j == 1:
            return -np.inf, 2 * spare
        ln_ratio = ln_ratio - t[1] / 2
        if j == 2:
            score = 2 * np.sqrt(np.maximum(spare - t[1] / 2, 0))
            low, high = (ln_ratio - np.interp(x, _ROOT_SCORES, _ROOTS) / 2 for x in (score, -score))
            return low, high
        half_mhz = np.exp(t[2]) * np.sqrt(2 * np.maximum(ln_ratio - t[2], 0))
        reach_mhz = telescope.band_width_mhz / 2 + half_mhz - telescope.min_bandwidth_mhz
        return telescope.band_centre_mhz - reach_mhz, telescope.band_centre_mhz + reach_mhz


def chance_kept(
    bursts: Bursts, window: Window, catalogue: Catalogue | None, survey: Survey
) -> tuple[Floats, Floats | None]:
    """That a detected burst's row is not discarded, as one too narrow or too faint would be.

    Returns its log, and `Nodes.markings`. The rows have the typical errors of `catalogue`.
    """
    errors = None
    if catalogue:
        fluence, width, edge_mhz, peak_mhz, sigma = (
            float(np.median(catalogue.extras.get(name, 0.0))) for name in _ERRORS
        )
        of_fit = (peak_mhz, sigma) if "peak_error_mhz" in catalogue.extras else None
        errors = RowErrors(math.hypot(fluence, width / 2) + 1e-9, edge_mhz, of_fit)
    return survey.catalogue.kind.chance_kept(bursts, window, survey, errors)


def _local_moments(
    x: Floats, y: Floats, weights: Floats, places: Floats, least_sd: Floats
) -> tuple[Floats, Floats]:
    """The bursts near each place decide. Where there are none, a widened regression on x does."""
    middle = np.average(x, weights=weights)
    trend, at_places = (np.array([np.ones_like(v), np.tanh((v - middle) / 3)]) for v in (x, places))
    slopes = np.linalg.solve((trend * weights) @ trend.T, (trend * weights) @ y.T).T
    residuals = y - slopes @ trend
    products = (residuals[:, None] * residuals).reshape(9, -1)
    overall = np.outer(
        products @ weights / weights.sum(), (1 + _WIDENING * (places - middle).clip(0, 4)) ** 2
    )
    near = weights * np.exp(-0.5 * np.minimum(((x - places[:, None]) / _KERNEL) ** 2, 50))
    totals = near.sum(axis=1) + _TREND_BURSTS
    offsets = residuals @ near.T / totals
    second = ((products @ near.T + _TREND_BURSTS * overall) / totals).reshape(3, 3, -1)
    covariances = (second - offsets[:, None] * offsets).transpose(2, 0, 1) + np.diag(least_sd**2)
    return slopes @ at_places + offsets, np.linalg.cholesky(covariances).transpose(1, 2, 0)


def _student_at(
    level: Floats, centre: Floats, scale: Floats, limits: Limits
) -> tuple[Floats, Floats]:
    """As `logistic_at`, for Student's t with 2 degrees of freedom."""
    mass: Floats | float = 1.0
    if limits:
        low, high = (_student_level((limit - centre) / scale) for limit in limits)
        level, mass = low + (high - low) * level, high - low
    level = level.clip(1e-9, 1 - 1e-9)
    z = (2 * level - 1) / np.sqrt(2 * level * (1 - level))
    return centre + scale * z, mass * scale * (2 + z * z) ** 1.5


def _student_level(z: Floats) -> Floats:
    return 0.5 + z / (2 * np.sqrt(2 + z * z))
