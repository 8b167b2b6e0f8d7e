"""A label's name and unit, however they are spelled, and conversions between units."""

import re
import unicodedata
import warnings
from functools import lru_cache

import numpy as np

from frbsim.support.arrays import Floats

SECONDS_PER_DAY = 86_400
_TIMES_MS = {"s": 1e3, "ms": 1.0, "us": 1e-3, "ns": 1e-6}
_FLUXES_JY = {"kjy": 1e3, "jy": 1.0, "mjy": 1e-3, "ujy": 1e-6}
_FLUENCES_JY_MS = {
    flux + time: jy * ms for flux, jy in _FLUXES_JY.items() for time, ms in _TIMES_MS.items()
}
# Headers ignore case ("FREQ_MHZ") and spacing ("Jyms"), which astropy's parser cannot.
_FACTORS = {
    "MHz": {"hz": 1e-6, "khz": 1e-3, "mhz": 1.0, "ghz": 1e3},
    "ms": _TIMES_MS,
    "Jy ms": _FLUENCES_JY_MS,
    "Jy ms MHz": {f"{unit}mhz": factor for unit, factor in _FLUENCES_JY_MS.items()},
    "d": {"d": 1.0, "day": 1.0, "days": 1.0, "mjd": 1.0},
}
# These count as units only where one is looked for: f_min and nu_h are edges.
_SPECIAL_FACTORS = {
    "Jy": _FLUXES_JY,
    "s": {"ms": 1e-3, "s": 1.0, "m": 60.0, "min": 60.0, "ks": 1e3, "h": 3600.0}
    | dict.fromkeys(("d", "day", "days"), float(SECONDS_PER_DAY)),
    "shares": {"%": 0.01, "percent": 0.01, "pct": 0.01},
}
_SPELLINGS = {"μ|micro": "u", "milli": "m", "sec(ond)?s?": "s", r"[\s._*·⋅×-]": ""}
_SPELLINGS |= {"min(ute)?s?": "min", "h(ou)?rs?": "h"}
SPECTRAL = "(?:nu|f|freq|frequency|spec|spectral|spectrum|bw|bandwidth)"
# Words that leave a quantity what it is. "err", "thre", "log" and "prime" are not among them.
QUALIFIERS = (
    "(?:obs|observed|orig|original|burst|pulse|equiv|equivalent|eq|eff|effective|boxcar|box|bc"
    "|fit|fitb|fitted|meas|measured|est|estimated|calibrated|best"
    "|mean|avg|average|rough|raw|corr|corrected|temporal|time)*"
)
_BRACKETS = re.compile(r"\(([^()]*)\)|\[([^\[\]]*)\]")
_REMARK = re.compile(f"{QUALIFIERS}|fwhm|fwtm|bary|topo|utc|tdb|[a-c]|\\d")
_SIGMA_REMARK = re.compile(r"(?:1[ -]?)?(?:sigma|σ)", re.IGNORECASE)
_SYMBOLS = {"ν": "nu", "δ": "delta", "σ": "sigma", "μ": "mu", "ℓ": "l"}
_SYMBOLS |= dict.fromkeys("'′’", "prime")
_WIDE_BRACKETS = str.maketrans("（）［］【】", "()[][]")
_LATEX_WORDS = re.compile(r"\\(?:math(?:rm|it)|text(?:rm)?|rm)(?![a-z])")


@lru_cache(maxsize=4096)
def split_label(label: str, target: str = "") -> tuple[str, str]:
    """A label's name, as lower-case letters and digits, and its unit ("" if it gives none)."""
    label = _LATEX_WORDS.sub("", label.translate(_WIDE_BRACKETS))
    inside = [round_ or square for round_, square in _BRACKETS.findall(label)]
    brackets = [part.strip() for text in inside for part in re.split("[,;]", text)]
    # Whatever is not a known remark counts as a unit, so "(bins)" is refused, not read as ms.
    unit = " ".join(text for text in brackets if not _REMARK.fullmatch(text.lower()))
    name = _BRACKETS.sub(" ", label).strip()
    if re.fullmatch(SPECTRAL, simplified(name)) and _SIGMA_REMARK.search(unit):
        name, unit = f"{name} sigma", _SIGMA_REMARK.sub("", unit).strip()
    if not unit:
        for gap in re.finditer(r"(?:\s+in\s+|[\s_/,.-]+)", name):
            tail = name[gap.end() :]
            if gap.start() and is_common_unit(tail, target) and tail.lower() != "mjd":
                name, unit = name[: gap.start()], tail.replace("_", " ")
                break
    if re.search("mjd|toa", name, re.IGNORECASE) and not is_common_unit(unit):
        unit = ""  # a remark, such as "infinite frequency"; the values show whether they are days
    return simplified(name), unit


@lru_cache(maxsize=4096)
def simplified(name: str) -> str:
    text = unicodedata.normalize("NFKC", name).lower()
    return re.sub(r"[\W_]", "", "".join(_SYMBOLS.get(char, char) for char in text))


def is_common_unit(text: str, target: str = "") -> bool:
    """Whether it is one that tables of bursts use, or one of the `target`'s own."""
    known = [*_FACTORS.values(), _SPECIAL_FACTORS.get(target, {})]
    return any(_compact(text) in factors for factors in known)


def factor_to(unit: str, target: str) -> float | None:
    """What turns values in `unit` into `target`; None if nothing does."""
    # MJy is a megajansky, unless the whole label is in capitals.
    factors = (_FACTORS | _SPECIAL_FACTORS)[target]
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


@lru_cache(maxsize=4096)
def _compact(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).lower()
    for spelling, short in _SPELLINGS.items():
        text = re.sub(spelling, short, text)
    return text
