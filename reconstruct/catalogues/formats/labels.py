"""What a column's label says: the role that it may play, and its unit."""

import re
import unicodedata
from functools import lru_cache

from frbsim.instrument.survey import Role
from frbsim.tables.units import is_common_unit

OWN_NAMES: dict[Role, str] = {
    "id": "id",
    "mjd": "mjd",
    "nu_low": "nu_low_mhz",
    "nu_high": "nu_high_mhz",
    "nu_peak": "nu_peak_mhz",
    "width": "width_ms",
    "fluence": "fluence_jy_ms",
}
# Those of the standard table's other columns that have a role.
EXTRA_NAMES: dict[Role, str] = {
    "nu_centre": "nu_centre_mhz",
    "sigma": "sigma_mhz",
    "spectral_index": "spectral_index",
    "spectral_running": "spectral_running",
    "snr": "snr",
}
# How sure a match is. A column competes only with others of its rank.
OWN, COMMON, VAGUE, DESCRIBED = range(4)

_NU = "(?:nu|f|freq|frequency)"
_LOW = "(?:low|lo|lower|lowest|min|minimum|start|bottom|bot)"
_HIGH = "(?:high|hi|higher|highest|up|upper|max|maximum|stop|end|top)"
_EDGE = f"(?:{_NU}|{_NU}?edge|(?:spectral)?bound(?:ary)?)"
_CENTRE = "(?:c|cen|cent|ctr|center|centre|central|mid)"
_SPECTRAL = f"(?:{_NU}|spec|spectral|spectrum|bw|bandwidth)"
_THRESHOLD = "(?:thr|thre|thresh|threshold)"
# Words that leave a quantity what it is. "err", "thre", "log" and "prime" are not among them.
_KIND = (
    "(?:obs|observed|orig|original|burst|pulse|equiv|equivalent|eq|eff|effective|boxcar|box|bc"
    "|fit|fitb|fitted|meas|measured|est|estimated|calibrated|best"
    "|mean|avg|average|rough|raw|corr|corrected|temporal|time)*"
)
_COMMON: dict[Role, str] = {
    "id": "id|(?:burst|pulse|event)(?:id|no|num|number|name|index)",
    "mjd": "(?:toa|t|bary|topo)?mjd(?!.*(?:err|unc|sig|start|end))[a-z0-9]*",
    "nu_low": f"{_NU}{_LOW}|{_LOW}{_EDGE}|(?:nu|freq)[l1]",
    "nu_high": f"{_NU}{_HIGH}|{_HIGH}{_EDGE}|(?:nu|freq)[hu2]",
    "nu_peak": "(?:nu|freq|frequency)(?:p|pk|peak)|(?:peak|pk|p)(?:nu|freq|frequency)",
    # The paper's ν_p,obs is the midpoint of the edges, not a measured peak.
    "nu_centre": f"{_NU}(?:{_CENTRE}|0|mu)|(?:{_CENTRE}|mu|centroid){_NU}|nupobs",
    "bandwidth": (
        f"(?:{_NU}|spectral|emission)?(?:bandwidth|bw)|(?:d|del|delta)(?:nu|freq)|deltaf"
        f"|(?:{_NU}|spec|spectral)(?:width|extent|span)|{_SPECTRAL}?fwtm{_SPECTRAL}?"
    ),
    "sigma": f"(?:sigma|sig|std){_SPECTRAL}|{_SPECTRAL}(?:sigma|sig|std)",
    "fwhm": f"fwhm{_SPECTRAL}|(?:{_SPECTRAL}|(?:d|delta)nu)fwhm",
    "spectral_index": "(?:sp|spec|spectral)(?:idx|ind|index)",
    "spectral_running": "(?:sp|spec|spectral)(?:run|running)",
    "width": "width|wid|w|duration",
    "fluence": "fluence|fnu(?:obs|eq)[a-z]*",
    "snr": "(?:bonsai|det|detection)?(?:snr|sn|signaltonoise(?:ratio)?)",
    "threshold": f"fluence{_THRESHOLD}|{_THRESHOLD}fluence",
    "component": "nsb|(?:sub|subburst|comp|component)(?:num|no|number|id|idx|index)?",
}
_VAGUE: dict[Role, str] = {
    "id": "burst|pulse|event|(?:tns)?name|bidx|bid|no|num|number|seq|index|recno",
    "mjd": "(?:bary|topo)?(?:centric|centrical)?(?:toa|arrivaltime|timeofarrival)[a-z]*",
    "nu_low": f"f[1l]|v1|{_LOW}",
    "nu_high": f"f[2h]|v2|{_HIGH}",
    "nu_peak": "fp|fpk|fpeak",
    "nu_centre": "centre|center|mu",
    "sigma": "sigma",
    "fwhm": "fwhm",
    "width": "fwhm|w50|dur",
    "fluence": "f|fnu|flu|flue",
    "threshold": f"(?:f|fnu|det|detection)?{_THRESHOLD}",
}
# Both edges in one cell, as in 1070-1420.
RANGE_NAME = re.compile(f"{_KIND}(?:{_NU}|spectral|emission)(?:range|extent|span)")
# VizieR marks the two ends of a range by the case of one letter.
_CASED: dict[str, Role] = {"b_Freq": "nu_low", "B_Freq": "nu_high"}
_DESCRIPTIONS: dict[Role, str] = {
    "id": r"\bburst (id|identifi|number)",
    "nu_low": r"\blow(er|est)\b.*\b(boundary|edge|frequency)",
    "nu_high": r"\b(upper|high(er|est))\b.*\b(boundary|edge|frequency)",
    "nu_peak": r"\bpeak frequency",
    "nu_centre": r"\b(cent(ral|re|er)) frequency",
    "width": r"\b(pulse|burst|equivalent) (width|duration)",
    "fluence": r"\bfluence",
}
_DERIVED = re.compile(
    r"adjust|observing|receiver|symmetri|thresh|error|uncertain|intrinsic|\bflag|\blog|limit on"
)
_BRACKETS = re.compile(r"\(([^()]*)\)|\[([^\[\]]*)\]")
_REMARK = re.compile(f"{_KIND}|fwhm|fwtm|bary|topo|utc|tdb|[a-c]|\\d")
_SIGMA_REMARK = re.compile(r"(?:1[ -]?)?(?:sigma|σ)", re.IGNORECASE)
_SYMBOLS = {"ν": "nu", "δ": "delta", "σ": "sigma", "μ": "mu", "ℓ": "l"}
_SYMBOLS |= dict.fromkeys("'′’", "prime")
_WIDE_BRACKETS = str.maketrans("（）［］【】", "()[][]")
_LATEX_WORDS = re.compile(r"\\(?:math(?:rm|it)|text(?:rm)?|rm)(?![a-z])")


@lru_cache(maxsize=4096)
def split_label(label: str) -> tuple[str, str]:
    """A label's name, as lower-case letters and digits, and its unit ("" if it gives none)."""
    label = _LATEX_WORDS.sub("", label.translate(_WIDE_BRACKETS))
    inside = [round_ or square for round_, square in _BRACKETS.findall(label)]
    brackets = [part.strip() for text in inside for part in re.split("[,;]", text)]
    # Whatever is not a known remark counts as a unit, so "(bins)" is refused, not read as ms.
    unit = " ".join(text for text in brackets if not _REMARK.fullmatch(text.lower()))
    name = _BRACKETS.sub(" ", label).strip()
    if re.fullmatch(_SPECTRAL, simplified(name)) and _SIGMA_REMARK.search(unit):
        name, unit = f"{name} sigma", _SIGMA_REMARK.sub("", unit).strip()
    if not unit:
        for gap in re.finditer(r"(?:\s+in\s+|[\s_/,.-]+)", name):
            if gap.start() and is_common_unit(tail := name[gap.end() :]) and tail.lower() != "mjd":
                name, unit = name[: gap.start()], tail.replace("_", " ")
                break
    if re.search("mjd|toa", name, re.IGNORECASE) and not is_common_unit(unit):
        unit = ""  # a remark, such as "infinite frequency"; the values show whether they are days
    return simplified(name), unit


def simplified(name: str) -> str:
    text = unicodedata.normalize("NFKC", name).lower()
    return re.sub(r"[\W_]", "", "".join(_SYMBOLS.get(char, char) for char in text))


def rank(role: Role, label: str, description: str = "") -> int | None:
    """How well a column fits a role: `OWN` is best, and None is not at all."""
    if label == (OWN_NAMES.get(role) or EXTRA_NAMES.get(role)):
        return OWN
    if label in _CASED:
        return COMMON if _CASED[label] == role else None
    # In CDS tables these prefixes mark errors, limits, notes and flags.
    if re.match("[eEln]_", label):
        return None
    name = split_label(label)[0]
    kind = "" if role in ("id", "component") else _KIND
    for level, patterns in ((COMMON, _COMMON), (VAGUE, _VAGUE)):
        if role in patterns and re.fullmatch(f"{kind}(?:{patterns[role]}){kind}", name):
            return level
    text = description.lower()
    if role in _DESCRIPTIONS and re.search(_DESCRIPTIONS[role], text) and not _DERIVED.search(text):
        return DESCRIBED
    return None


def is_known_label(label: str) -> bool:
    return len(label) < 80 and any(rank(role, label) in (OWN, COMMON) for role in _COMMON)
