"""The types in which answers are given: estimates, what they are of, and the unit of energies.

`quantity_of` says what a quantity's name stands for. No other module takes a name apart.
"""

import math
import re
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache

import numpy as np

from frbsim.instrument.survey import Survey
from frbsim.support.arrays import Floats

NORMAL_90 = 1.6448536269514722  # half of a normal's central 90%, in its sd
QUANTILES = {"q025": 0.025, "q05": 0.05, "q16": 0.16, "q84": 0.84, "q95": 0.95, "q975": 0.975}
# The levels at which each burst's posterior is tabulated.
BURST_LEVELS = np.array(
    sorted({0.001, 0.005, 0.01, *QUANTILES.values(), 0.99, 0.995, 0.999, *np.arange(1, 10) / 10})
)
# The bursts that must lie above the top of a slope's range, and above a count's energy.
FEWEST_FOR_SLOPE = 10
FEWEST_FOR_COUNT = 3
_PER_DECADE = 20


@dataclass(frozen=True)
class Estimate:
    """One number, with posterior draws if it has an interval."""

    value: float
    draws: Floats | None = None
    extrapolated: bool = False  # rests on the population below the threshold
    span: tuple[float, ...] = ()  # the ln F above which a count lies, or the two of a slope

    @classmethod
    def median_of(cls, draws: Floats, *, extrapolated: bool = False) -> "Estimate":
        """A single draw is a given value, and has no interval."""
        return cls(float(np.median(draws)), draws if draws.size > 1 else None, extrapolated)

    def quantiles(self) -> dict[str, float]:
        if self.draws is None:
            return dict.fromkeys(QUANTILES, np.nan)
        # With this rule a fresh draw falls below the quantile with exactly the stated chance.
        values = np.quantile(self.draws, list(QUANTILES.values()), method="weibull")
        return dict(zip(QUANTILES, values.tolist(), strict=True))


@dataclass(frozen=True)
class BurstEstimates:
    """One number for each of n bursts, and its quantiles (n, len(BURST_LEVELS)) if it has any.

    `draw` is one draw from each burst's posterior. A burst's quantities are drawn together.
    """

    values: Floats
    quantiles: Floats | None = None
    draw: Floats | None = None

    def quantile(self, level: float) -> Floats:
        if self.quantiles is None:
            return np.full_like(self.values, np.nan)
        return self.quantiles[:, int(np.flatnonzero(np.isclose(BURST_LEVELS, level))[0])]


class Support(Enum):
    """The values that a quantity can take."""

    REAL = auto()
    POSITIVE = auto()
    AMOUNT = auto()  # zero or more, over decades: an energy, or the number expected above one
    COUNT = auto()  # whole numbers from zero
    FRACTION = auto()  # 0 to 1
    CORRELATION = auto()  # -1 to 1
    YES_OR_NO = auto()  # 1 or 0


@dataclass(frozen=True)
class Quantity:
    """`name` is without the label of the `survey` that it belongs to, and `label` without `unit`.

    `stem` is the name without its unit, and is the same for an energy and for the fluence that
    stands in for it: "total" for `total_energy_erg`, and "count_above" for every such count.
    """

    name: str
    unit: str
    support: Support
    label: str
    stem: str = ""
    survey: str = ""
    above: float | None = None  # the energy of a count above one, in the unit that its name has

    @property
    def heading(self) -> str:
        """`total_energy_erg` is "Total energy (erg)"."""
        return labelled(self.survey, f"{self.label} ({self.unit})" if self.unit else self.label)

    @property
    def counts_bursts(self) -> bool:
        return self.support is Support.COUNT or self.stem == COUNT_ABOVE


COUNT_ABOVE = "count_above"
UNITS = {"erg": "erg", "jy_ms_mhz": "Jy ms MHz", "jy_ms": "Jy ms", "mhz": "MHz", "ms": "ms"}
UNITS |= {"s": "s"}
_WITH_UNIT = re.compile(rf"(.*?)(?:_({'|'.join(UNITS)}))?\Z", re.DOTALL)
_ENERGY = re.compile(r"(?:(.+)_)?(energy|fluence)_(?:erg|jy_ms_mhz)")
_COUNT_ABOVE = re.compile(rf"{COUNT_ABOVE}_(\d+(?:\.\d+)?e-?\d+)_(erg|jy_ms_mhz)")

# Each is an energy in erg, or without a redshift a fluence in Jy ms MHz.
_ENERGIES = {
    "least_total": "Lower bound on the total {word}",
    "peak_in_band": "Total {word} of bursts that peak in band",
    "out_of_band": "{Word} missed outside the band",
    "too_narrow": "{Word} missed as too narrow",
    "below_threshold": "{Word} missed below the threshold",
    "slope_from": "Slope measured from",
    "slope_to": "Slope measured up to",
    "half_complete": "50% complete at",
    "ninety_percent_complete": "90% complete at",
    "rate_above": "Rates are of bursts above",
    "seen": "{Word} seen",
    "cutoff": "Cut-off {word}",
    "bend": "{Word} at which the function bends",
}
_LABELS = {
    Support.FRACTION: {
        "energy_loss": "Share of the energy not seen",
        "in_band_energy_loss": "Share not seen, in-band bursts",
        "least_energy_loss": "Lower bound on the share not seen",
        "detection_bandwidth_index": "Bandwidth index of the search, κ",
        "seen_energy_fraction": "Share of their energy that is seen",
        "unseen_frequency_fraction": "Share peaking where no survey looked",
        "unseen_energy_range_fraction": "Share at energies that no survey saw",
        "extrapolated_fraction": "Share that is extrapolated either way",
        "detection_ceiling": "Share of bright bursts that the search finds",
        "unstated_share_of_width": "Share of the total's interval from what was not stated",
        "detected_fraction": "Detected fraction",
        "edges_follow_threshold": "How far edges follow the threshold, a",
    },
    Support.COUNT: {
        "out_of_band_count": "Bursts missed outside the band",
        "too_narrow_count": "Bursts missed as too narrow",
        "below_threshold_count": "Bursts missed below the threshold",
        "bursts_count": "Bursts detected",
        "in_band_count": "In band",
        "lower_chipped_count": "Lower-chipped",
        "upper_chipped_count": "Upper-chipped",
        "over_band_count": "Over-band",
    },
    Support.REAL: {
        "cumulative_slope": "Cumulative slope",
        "slope_below_bend": "Cumulative slope below the bend",
        "slope_above_bend": "Cumulative slope above the bend",
        "slope_maximum_likelihood": "Cumulative slope, maximum likelihood",
        "slope_least_squares": "Cumulative slope, least squares",
        "source_rate_per_hour": "Rate of the source, per hour",
        "mu_low": "Mean lower edge, μ_l",
        "mu_high": "Mean upper edge, μ_h",
        "mu_peak": "Mean peak frequency",
        "mu_bandwidth": "Mean bandwidth",
        "nu_peak": "Peak frequency, ν_p",
        "nu_1": "Lower edge, ν_1",
        "nu_2": "Upper edge, ν_2",
        "tau_b": "τ_b",
        "mu": "μ",
        "differential_index": "Differential index",
        "first_sd_ln": "First s.d. of ln E",
        "second_sd_ln": "Second s.d. of ln E",
    },
    Support.POSITIVE: {
        "detection_snr": "S/N at which half are found, q₅₀",
        "detection_softness": "Softness of the roll-off, in ln S/N",
        "flux_scale": "Flux scale, over the first survey's",
        "typical_peak": "Typical peak frequency",
        "typical_bandwidth": "Typical bandwidth, as a FWHM",
        "typical_width": "Typical width",
        "rate_per_hour": "Rate per hour",
        "weibull_shape": "Weibull shape of the waiting times, k",
        "weibull_shape_within_sessions": "Weibull shape within sessions, k",
        "weibull_rate_per_hour": "Mean rate of detections (Weibull fit), per hour",
        "sigma_low": "S.d. of the lower edge, σ_l",
        "sigma_high": "S.d. of the upper edge, σ_h",
        "sigma_peak": "S.d. of the peak frequency",
        "sigma_bandwidth": "S.d. of the bandwidth",
        "sigma": "σ",
        "sd_ln": "S.d. of ln E",
    },
    Support.CORRELATION: {
        "rho": "Correlation of the edges, ρ",
        "k": "Correlation of peak and bandwidth, k",
    },
    Support.YES_OR_NO: {"surveys_disagree": "Surveys disagree"},
}
_AXES = {"ln_fluence": "ln F", "nu_peak": "ν_p", "ln_sigma": "ln σ", "ln_width": "ln W"}
_LABELS[Support.REAL] |= {f"mean_{name}": f"Mean of {x}" for name, x in _AXES.items()}
_LABELS[Support.POSITIVE] |= {f"sd_{name}": f"S.d. of {x}" for name, x in _AXES.items()}
_LABELS[Support.CORRELATION] |= {
    f"corr_{a.partition('_')[2]}_{b.partition('_')[2]}": f"Correlation of {x} and {y}"
    for a, x in _AXES.items()
    for b, y in _AXES.items()
}
_DECLARED = {stem: (support, x) for support, group in _LABELS.items() for stem, x in group.items()}


@cache
def quantity_of(name: str) -> Quantity:
    """Any name has one. An unknown one is any real number, unless it asks "has_" or "is_"."""
    survey, name = unlabelled(name)
    if count := _COUNT_ABOVE.fullmatch(name):
        label = f"Bursts above {count[1]} {UNITS[count[2]]}"
        return Quantity(name, "", Support.AMOUNT, label, COUNT_ABOVE, survey, float(count[1]))
    stem, unit = _WITH_UNIT.findall(name)[0]
    plain = stem[:1].upper() + stem[1:].replace("_", " ")
    asks = not unit and stem.startswith(("has_", "is_"))
    support, label = _DECLARED.get(stem, (Support.YES_OR_NO if asks else Support.REAL, plain))
    if energy := _ENERGY.fullmatch(name):
        stem, word, support = energy[1] or "", energy[2], Support.AMOUNT
        label = _ENERGIES[stem].format(word=word, Word=word.title()) if stem in _ENERGIES else plain
    return Quantity(name, UNITS.get(unit, ""), support, label, stem, survey)


def labelled(survey: str, text: str) -> str:
    """A quantity's name, or a sentence, that belongs to one survey of several."""
    return f"{survey}: {text}" if survey else text


def unlabelled(quantity: str) -> tuple[str, str]:
    """The survey that `labelled` put before a quantity's name, if any, and that name."""
    survey, _, name = quantity.rpartition(": ")
    return survey, name


@dataclass(frozen=True)
class EnergyScale:
    """The unit of an energy function: erg, or the fluence if the source has no redshift.

    Methods work in ln F, with F in Jy ms MHz.
    """

    word: str
    unit: str
    per_fluence: float

    @classmethod
    def of(cls, survey: Survey) -> "EnergyScale":
        if survey.source.redshift is None:
            return cls("fluence", "jy_ms_mhz", 1.0)
        return cls("energy", "erg", survey.source.erg_per_jy_ms_mhz)

    @property
    def name(self) -> str:
        return f"{self.word}_{self.unit}"

    @property
    def unit_text(self) -> str:
        return UNITS[self.unit]

    def value(self, ln_fluence: Floats | float) -> Floats:
        return np.exp(ln_fluence) * self.per_fluence

    def text(self, ln_fluence: float) -> str:
        return f"{self.value(ln_fluence):.2g} {self.unit_text}"

    def grid(self, low: float, high: float) -> Floats:
        """ln F between two limits, at even steps that include each power of ten."""
        first, last = _PER_DECADE * np.log10(self.value(np.array([low, high])))
        steps = np.arange(math.ceil(first), math.floor(last) + 1)
        return steps * math.log(10) / _PER_DECADE - math.log(self.per_fluence)

    def count_names(self, low: float, high: float) -> dict[str, float]:
        """The counts above 1 and 3 times a power of ten between two limits, and their ln F."""
        first, last = np.log10(self.value(np.array([low, high])))
        every = {
            f"count_above_{digit}e{power}_{self.unit}": math.log(
                digit * 10.0**power / self.per_fluence
            )
            for power in range(math.floor(first), math.ceil(last) + 1)
            for digit in (1, 3)
        }
        return {name: x for name, x in every.items() if low <= x <= high}
