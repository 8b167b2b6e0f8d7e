"""What a reader sees in place of a quantity's or a column's name: words, symbol and unit."""

import re

from reconstruct.methods.reconstruction import labelled, unlabelled

_UNITS = {"erg": "erg", "jy_ms_mhz": "Jy ms MHz", "jy_ms": "Jy ms", "mhz": "MHz", "ms": "ms"}
_UNITS |= {"s": "s"}
_ENDING = re.compile(rf"(.+?)(?:_({'|'.join(_UNITS)}))?(?:_q(05|16|84|95))?")
_COORDINATES = {
    "fluence": "ln F",
    "peak": "ν_p",
    "sigma": "ln σ",
    "width": "ln W",
}
# Without the unit's ending. A name that is not here is shown with spaces for its underscores.
_WORDS = {
    "energy_loss": "Share of the energy not seen",
    "in_band_energy_loss": "Share not seen, in-band bursts",
    "least_energy_loss": "Lower bound on the share not seen",
    "least_total_energy": "Lower bound on the total energy",
    "least_total_fluence": "Lower bound on the total fluence",
    "peak_in_band_energy": "Total energy of bursts that peak in band",
    "peak_in_band_fluence": "Total fluence of bursts that peak in band",
    "out_of_band_count": "Bursts missed outside the band",
    "too_narrow_count": "Bursts missed as too narrow",
    "below_threshold_count": "Bursts missed below the threshold",
    "out_of_band_energy": "Energy missed outside the band",
    "too_narrow_energy": "Energy missed as too narrow",
    "below_threshold_energy": "Energy missed below the threshold",
    "cumulative_slope": "Cumulative slope",
    "slope_maximum_likelihood": "Cumulative slope, maximum likelihood",
    "slope_least_squares": "Cumulative slope, least squares",
    "slope_from_energy": "Slope measured from",
    "slope_from_fluence": "Slope measured from",
    "slope_to_energy": "Slope measured up to",
    "slope_to_fluence": "Slope measured up to",
    "half_complete_energy": "50% complete at",
    "half_complete_fluence": "50% complete at",
    "ninety_percent_complete_energy": "90% complete at",
    "ninety_percent_complete_fluence": "90% complete at",
    "detection_snr": "S/N at which half are found, q₅₀",
    "detection_softness": "Softness of the roll-off, in ln S/N",
    "detection_bandwidth_index": "Bandwidth index of the search, κ",
    "flux_scale": "Flux scale, over the first survey's",
    "source_rate_per_hour": "Rate of the source, per hour",
    "rate_above_energy": "Rates are of bursts above",
    "rate_above_fluence": "Rates are of bursts above",
    "bursts_count": "Bursts detected",
    "in_band_count": "In band",
    "lower_chipped_count": "Lower-chipped",
    "upper_chipped_count": "Upper-chipped",
    "over_band_count": "Over-band",
    "seen_energy": "Energy seen",
    "seen_fluence": "Fluence seen",
    "seen_energy_fraction": "Share of their energy that is seen",
    "unseen_frequency_fraction": "Share peaking where no survey looked",
    "unseen_energy_range_fraction": "Share at energies that no survey saw",
    "extrapolated_fraction": "Share that is extrapolated either way",
    "mu_low": "Mean lower edge, μ_l",
    "mu_high": "Mean upper edge, μ_h",
    "sigma_low": "S.d. of the lower edge, σ_l",
    "sigma_high": "S.d. of the upper edge, σ_h",
    "rho": "Correlation of the edges, ρ",
    "k": "Correlation of peak and bandwidth, k",
    "mu_peak": "Mean peak frequency",
    "mu_bandwidth": "Mean bandwidth",
    "sigma_peak": "S.d. of the peak frequency",
    "sigma_bandwidth": "S.d. of the bandwidth",
    "nu_peak": "Peak frequency, ν_p",
    "nu_1": "Lower edge, ν_1",
    "nu_2": "Upper edge, ν_2",
    "tau_b": "τ_b",
    "mu": "μ",
    "sigma": "σ",
    "p": "P",
    "null": "Selection alone",
    "differential_index": "Differential index",
    "sd_ln": "S.d. of ln E",
    "first_sd_ln": "First s.d. of ln E",
    "second_sd_ln": "Second s.d. of ln E",
    "cutoff_energy": "Cut-off energy",
    "q05": "5%",
    "q16": "16%",
    "q84": "84%",
    "q95": "95%",
}
_WORDS |= {
    f"{moment}_{name}": f"{word} of {symbol}"
    for moment, word in (("mean", "Mean"), ("sd", "S.d."))
    for name, symbol in zip(
        ("ln_fluence", "nu_peak", "ln_sigma", "ln_width"), _COORDINATES.values(), strict=True
    )
}
_WORDS |= {
    f"corr_{a}_{b}": f"Correlation of {x} and {y}"
    for a, x in _COORDINATES.items()
    for b, y in _COORDINATES.items()
}


def in_words(name: str) -> str:
    """`total_energy_erg` is "Total energy (erg)"."""
    survey, own = unlabelled(name)
    if survey:
        return labelled(survey, in_words(own))
    parts = _ENDING.fullmatch(name)
    if parts is None:
        return name
    stem, unit, level = parts.groups()
    plain = stem.replace("count_above", "bursts above").replace("_", " ")
    text = _WORDS.get(stem, plain[:1].upper() + plain[1:])
    if unit:
        text += f" {_UNITS[unit]}" if stem.startswith("count_above") else f" ({_UNITS[unit]})"
    return f"{text}, {int(level)}%" if level else text


def is_count(quantity: str) -> bool:
    return quantity.endswith("_count") or quantity.startswith("count_above")


def unit_of(name: str) -> str:
    """The unit that a name ends in, or that is the whole of it."""
    return next(text for unit, text in _UNITS.items() if f"_{name}".endswith(f"_{unit}"))
