"""A source that is drawn afresh for each simulation, from the variety of the known repeaters.

With x = ln(F / F₀), where F₀ is about the faintest total fluence that the telescope finds,

    ln ν_p = ln(a hump's centre) + its spread · ε + peak_trend · x,
    ln σ = ln(sigma_share · ν_p) + sigma_index · x + 0.3 ε′,      ε and ε′ unit normals.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat
from scipy.optimize import brentq
from scipy.special import log_ndtr

from frbsim.instrument.telescope import Ranges, Telescope
from frbsim.populations.base import BasePopulation
from frbsim.populations.distributions import DEFAULT_LN_WIDTH, SCORES, Energies, shares_within
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats
from frbsim.support.drawing import Between, Drawable, drawable, number
from frbsim.support.settings import Settings

_FORMS = ("power-law", "broken-power-law", "schechter", "log-normal")
_SIGMA_SCATTER = 0.3
_HUMP_SPREADS, _HUMP_WEIGHTS = (0.05, 0.15), (0.3, 1.0)
_FARTHEST_HUMP = 0.25  # from the band, as a share of its centre frequency
# In units of F₀. No search finds a burst as faint as the first.
_FAINTEST, _BREAK, _CUTOFF = 1 / 6, 5.0, 30.0
_STEEPENING = 0.8  # of the index, at a break
_LOG_NORMAL_SD = 1.2


class Hump(Settings):
    """Peaks that are log-normal about `centre_mhz`. Weights are relative."""

    centre_mhz: PositiveFloat
    spread: float = Field(gt=0, le=1)
    weight: PositiveFloat = 1.0


class RepeaterPopulation(BasePopulation, Drawable):
    """A source that each simulation draws afresh: a ``[population]`` of ``kind = "repeater"``.

    A setting is a value, a range or a list, as for `frbsim.Channels`. Below, F is a burst's total
    fluence, F₀ is about the least that the telescope finds, and σ is the standard deviation of a
    burst's spectrum.

    Attributes
    ----------
    kind : "repeater"
        Its name in a ``[population]`` table.
    hump_count : default 1, 2, 3 or 4
        Peak frequencies gather in this many humps, each with a spread of 5–15% of its frequency.
        The first lies in the band or within that spread of it, so that the source is seen. The
        others lie in the band, or up to a quarter of its centre frequency outside.
    peak_trend : default 0, or −0.03 to 0.03
        The peak frequency grows as F to this power.
    sigma_share, sigma_index : default 0.04 to 0.1; and 0, or 0 to 0.2
        σ is this share of the peak frequency at F₀, and grows as F to this power. It scatters by
        30%.
    energy_form : default all four
        ``"power-law"``; ``"broken-power-law"``, whose index steepens by 0.8 at 5 F₀;
        ``"schechter"``, cut off at 30 F₀; or ``"log-normal"``, whose ln F has a standard deviation
        of 1.2.
    slope : default −1.5 to −0.7
        The slope of ln N(>F) against ln F between F₀ and 10 F₀, whatever the form.
    humps, reference_fluence : optional
        A list of ``{centre_mhz, spread, weight}``, and F₀ in Jy ms MHz. They are not drawn, and by
        default follow from the settings above and the telescope.
    """

    is_drawn: ClassVar[bool] = True
    counts_faint_bursts: ClassVar[bool] = False

    kind: Literal["repeater"] = "repeater"
    hump_count: Any = drawable((1, 2, 3, 4), Annotated[int, Field(ge=1, le=20, strict=True)])
    peak_trend: Any = drawable((0.0, Between(min=-0.03, max=0.03)), number(-0.2, 0.2))
    sigma_share: Any = drawable(Between(min=0.04, max=0.1), number(0.005, 0.5))
    sigma_index: Any = drawable((0.0, Between(min=0, max=0.2)), number(-0.5, 0.5))
    energy_form: Any = drawable(_FORMS, Literal[_FORMS])
    slope: Any = drawable(Between(min=-1.5, max=-0.7), number(-2.5, -0.4))
    # These follow from the above and the telescope, unless they are given.
    humps: tuple[Hump, ...] | None = Field(default=None, min_length=1)
    reference_fluence: PositiveFloat | None = None  # F₀, in Jy ms MHz

    def chosen_for(self, telescope: Telescope, rng: np.random.Generator) -> Self:
        source = self.picked(rng)
        humps = self.humps or _humps(source.hump_count, telescope, rng)
        # The search's bandwidth is the geometric mean of the band's and a burst's.
        burst_mhz = 2 * math.sqrt(math.pi) * source.sigma_share * telescope.band_centre_mhz
        threshold = telescope.threshold_at(np.exp(DEFAULT_LN_WIDTH.mean))
        faintest = float(threshold * math.sqrt(burst_mhz * telescope.band_width_mhz))
        found = {"humps": humps, "reference_fluence": self.reference_fluence or faintest}
        return source.model_copy(update=found | {"hump_count": len(humps)})

    def drawn_settings(self) -> dict[str, Any]:
        return self.drawables() | {"humps": [x.to_dict() for x in self.humps or ()]}

    def in_closed_form(self, ranges_mhz: Ranges) -> tuple[Floats, Floats]:
        assert self.humps and self.reference_fluence, "`chosen_for` comes first"
        x = _energy_function(self.energy_form, self.slope)(SCORES)
        each = [
            shares_within(np.log(ranges_mhz), np.log(y.centre_mhz) + self.peak_trend * x, y.spread)
            for y in self.humps
        ]
        shares = np.average(each, axis=0, weights=[y.weight for y in self.humps])
        return x + math.log(self.reference_fluence), shares

    def draw(self, count: int, telescope: Telescope, rng: np.random.Generator) -> Bursts:
        assert self.humps and self.reference_fluence, "`chosen_for` comes first"
        centres_mhz, spreads, weights = np.array([[*vars(x).values()] for x in self.humps]).T
        hump = rng.choice(len(weights), count, p=weights / weights.sum())
        score, of_peak, of_sigma, of_width = rng.standard_normal((4, count))
        x = _energy_function(self.energy_form, self.slope)(score)
        peak_mhz = centres_mhz[hump] * np.exp(spreads[hump] * of_peak + self.peak_trend * x)
        share = self.sigma_share * np.exp(self.sigma_index * x + _SIGMA_SCATTER * of_sigma)
        width_ms = np.exp(DEFAULT_LN_WIDTH.mean + DEFAULT_LN_WIDTH.sd * of_width)
        return Bursts(x + math.log(self.reference_fluence), peak_mhz, share * peak_mhz, width_ms)


def _humps(count: int, telescope: Telescope, rng: np.random.Generator) -> tuple[Hump, ...]:
    """The first lies within its own spread of the band: a source that is not seen has no table."""
    spreads, weights = rng.uniform(*_HUMP_SPREADS, count), rng.uniform(*_HUMP_WEIGHTS, count)
    beyond_mhz = telescope.band_centre_mhz * np.append(spreads[0], [_FARTHEST_HUMP] * (count - 1))
    low, high = telescope.band_mhz
    centres_mhz = rng.uniform(np.maximum(low - beyond_mhz, low / 2), high + beyond_mhz)
    return tuple(
        Hump(centre_mhz=float(f"{centre:.5g}"), spread=round(spread, 3), weight=round(weight, 3))
        for centre, spread, weight in zip(centres_mhz, spreads, weights, strict=True)
    )


@lru_cache(maxsize=4)
def _energy_function(form: str, slope: float) -> Callable[[Floats], Floats]:
    """From a normal score to x, with the index that gives this slope."""

    def with_index(index: float) -> Callable[[Floats], Floats]:
        if form == "log-normal":  # its index at F₀
            return lambda score: (1 - index) * _LOG_NORMAL_SD**2 + _LOG_NORMAL_SD * score
        bends = {
            "broken-power-law": {"break_fluence": _BREAK, "upper_index": index + _STEEPENING},
            "schechter": {"cutoff_fluence": _CUTOFF},
        }
        table = {"form": form, "min_fluence": _FAINTEST, "index": index, **bends.get(form, {})}
        return Energies.model_validate(table).at_score

    scores, decade = np.linspace(-8, 8, 1601), math.log(10)

    def excess(index: float) -> float:
        ln_counts = np.interp([0, decade], with_index(index)(scores), log_ndtr(-scores))
        return np.diff(ln_counts)[0] / decade - slope

    flattest = {"power-law": 1.1, "broken-power-law": 0.3}.get(form, -1)
    return with_index(brentq(excess, flattest, 4, xtol=1e-4))
