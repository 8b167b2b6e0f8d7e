"""Units, as headers and metadata spell them, and their conversion to MHz, ms and Jy ms."""

import re
import unicodedata
import warnings

import numpy as np

from frbsim.support.arrays import Floats

SECONDS_PER_DAY = 86_400
_TIMES_MS = {"s": 1e3, "ms": 1.0, "us": 1e-3, "ns": 1e-6}
_FLUXES_JY = {"kjy": 1e3, "jy": 1.0, "mjy": 1e-3, "ujy": 1e-6}
# Headers ignore case ("FREQ_MHZ") and spacing ("Jyms"), which astropy's parser cannot.
_FACTORS = {
    "MHz": {"hz": 1e-6, "khz": 1e-3, "mhz": 1.0, "ghz": 1e3},
    "ms": _TIMES_MS,
    "Jy ms": {
        flux + time: jy * ms for flux, jy in _FLUXES_JY.items() for time, ms in _TIMES_MS.items()
    },
    "d": {"d": 1.0, "day": 1.0, "days": 1.0, "mjd": 1.0},
}
_SPELLINGS = {"μ|micro": "u", "milli": "m", "sec(ond)?s?": "s", r"[\s._*·⋅×-]": ""}


def is_common_unit(text: str) -> bool:
    return any(_compact(text) in factors for factors in _FACTORS.values())


def factor_to(unit: str, target: str) -> float | None:
    """What turns values in `unit` into `target`; None if nothing does."""
    # MJy is a megajansky, unless the whole label is in capitals.
    factors = _FLUXES_JY if target == "Jy" else _FACTORS[target]
    if "MJy" not in unit and (_compact(unit) in factors or is_common_unit(unit)):
        return factors.get(_compact(unit))
    from astropy import units  # slow to import, and rarely needed

    text = re.sub("[·⋅]", " ", unit).replace("−", "-")
    for style in ("generic", "cds"):
        try:
            with warnings.catch_warnings(action="ignore"):
                parsed = units.Unit(text, format=style)
                # A logarithmic unit converts too, but not by a factor.
                return float(parsed.to(target)) if isinstance(parsed, units.UnitBase) else None
        except (ValueError, TypeError):
            continue
    return None


def converted(values: Floats, factor: float) -> Floats:
    """Scale, and round so that 1.184 GHz is the same float as 1184 MHz."""
    if factor == 1:
        return values
    return np.array([float(f"{value:.15g}") for value in (values * factor).tolist()])


def _compact(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).lower()
    for spelling, short in _SPELLINGS.items():
        text = re.sub(spelling, short, text)
    return text
