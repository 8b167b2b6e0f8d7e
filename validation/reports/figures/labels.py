"""How the figures name each quantity, and the short texts that they repeat."""

import math

import pandas as pd

from reconstruct.analyses.quantities import LOGARITHMIC, OBSERVED
from reconstruct.methods.registry import NAIVE
from validation.reports.figures.style import method_colour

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
