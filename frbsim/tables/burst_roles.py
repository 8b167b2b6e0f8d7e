"""The roles of a burst's columns, which catalogues, injections and populations share."""

from frbsim.tables.roles import ABOVE_ZERO, ANY_SIGN, Role
from frbsim.tables.times import MJD_RANGE
from frbsim.tables.units import QUALIFIERS, SPECTRAL

NU = "(?:nu|f|freq|frequency)"
_LOW = "(?:low|lo|lower|lowest|min|minimum|start|bottom|bot)"
_HIGH = "(?:high|hi|higher|highest|up|upper|max|maximum|stop|end|top)"
_EDGE = f"(?:{NU}|{NU}?edge|(?:spectral)?bound(?:ary)?)"
_CENTRE = "(?:c|cen|cent|ctr|center|centre|central|mid)"
_THRESHOLD = "(?:thr|thre|thresh|threshold)"
# From a thousandth of the faintest burst yet seen to well beyond SGR 1935+2154's.
_FLUENCES_JY_MS = (1e-7, 1e8)
_WIDTHS_MS = (1e-7, 1e5)
_NEEDS_UNIT = (0, 0)


def qualified(names: str) -> str:
    """With any of the words that leave a quantity what it is."""
    return f"{QUALIFIERS}(?:{names}){QUALIFIERS}"


BURST_ROLES = {
    "nu_low": Role(
        "lower edge",
        "nu_low_mhz",
        qualified(f"{NU}{_LOW}|{_LOW}{_EDGE}|(?:nu|freq)[l1]"),
        "MHz",
        vague=qualified(f"f[1l]|v1|{_LOW}"),
        described=r"\blow(er|est)\b.*\b(boundary|edge|frequency)",
        cased="b_Freq",
    ),
    "nu_high": Role(
        "upper edge",
        "nu_high_mhz",
        qualified(f"{NU}{_HIGH}|{_HIGH}{_EDGE}|(?:nu|freq)[hu2]"),
        "MHz",
        vague=qualified(f"f[2h]|v2|{_HIGH}"),
        described=r"\b(upper|high(er|est))\b.*\b(boundary|edge|frequency)",
        cased="B_Freq",
    ),
    # The paper's ν_p,obs is the midpoint of the edges, not a measured peak.
    "nu_centre": Role(
        "centre frequency",
        "nu_centre_mhz",
        qualified(f"{NU}(?:{_CENTRE}|0|mu)|(?:{_CENTRE}|mu|centroid){NU}|nupobs"),
        "MHz",
        vague=qualified("centre|center|mu"),
        described=r"\b(cent(ral|re|er)) frequency",
    ),
    "bandwidth": Role(
        "bandwidth",
        "bandwidth_mhz",
        qualified(
            f"(?:{NU}|spectral|emission)?(?:bandwidth|bw)|(?:d|del|delta)(?:nu|freq)|deltaf"
            f"|(?:{NU}|spec|spectral)(?:width|extent|span)|{SPECTRAL}?fwtm{SPECTRAL}?"
        ),
        "MHz",
    ),
    "sigma": Role(
        "σ",
        "sigma_mhz",
        qualified(f"(?:sigma|sig|std){SPECTRAL}|{SPECTRAL}(?:sigma|sig|std)"),
        "MHz",
        vague=qualified("sigma"),
        typical=(5, 1e5),
    ),
    "fwhm": Role(
        "FWHM",
        "bandwidth_fwhm_mhz",
        qualified(f"fwhm{SPECTRAL}|(?:{SPECTRAL}|(?:d|delta)nu)fwhm"),
        "MHz",
        vague=qualified("fwhm"),
        typical=(30, 1e5),
    ),
    "spectral_index": Role(
        "spectral index",
        "spectral_index",
        qualified("(?:sp|spec|spectral)(?:idx|ind|index)"),
        allowed=ANY_SIGN,
    ),
    "spectral_running": Role(
        "spectral running",
        "spectral_running",
        qualified("(?:sp|spec|spectral)(?:run|running)"),
        allowed=ANY_SIGN,
    ),
    "id": Role(
        "id",
        "id",
        "id|(?:burst|pulse|event)(?:id|no|num|number|name|index)",
        cells="text",
        vague="burst|pulse|event|(?:tns)?name|bidx|bid|no|num|number|seq|index|recno",
        described=r"\bburst (id|identifi|number)",
        preferred=("tns|burst|name",),
    ),
    "mjd": Role(
        "arrival time",
        "mjd",
        qualified("(?:toa|t|bary|topo)?mjd(?!.*(?:err|unc|sig|start|end))[a-z0-9]*"),
        "d",
        "moment",
        ANY_SIGN,
        vague="(?!.*(?:err|unc|start|end|stop|session|creat|updat))"
        ".*(?:toa|arriv|time|date|utc|unix|jd|bary|topo|epoch).*|t[0a]?|ut|tpeak",
        typical=MJD_RANGE,
        preferred=("bary|inf|tdb", "toa|arriv|jd"),
    ),
    "time_of_day": Role(
        "time of day",
        "time_utc",
        r"(?:toa|arrival|burst|peak|topo|bary|time|of|day|local|utc?\d*)+",
        cells="time of day",
        preferred=(),
    ),
    "nu_peak": Role(
        "peak frequency",
        "nu_peak_mhz",
        qualified("(?:nu|freq|frequency)(?:p|pk|peak)|(?:peak|pk|p)(?:nu|freq|frequency)"),
        "MHz",
        vague=qualified("fp|fpk|fpeak"),
        described=r"\bpeak frequency",
    ),
    "width": Role(
        "width",
        "width_ms",
        qualified("width|wid|w|(?:event)?duration|eventwidth"),
        "ms",
        allowed=_WIDTHS_MS,
        vague=qualified("fwhm|w50|dur"),
        described=r"\b(pulse|burst|equivalent) (width|duration)",
        resembles="^(?!.*(?:band|spec|freq|hz|chan)).*(?:width|duration)",
    ),
    "fluence": Role(
        "fluence",
        "fluence_jy_ms",
        qualified("fluence|fnu(?:obs|eq)[a-z]*"),
        "Jy ms",
        allowed=_FLUENCES_JY_MS,
        vague=qualified("f|fnu|flu|flue"),
        described=r"\bfluence",
        resembles="^(?!.*(?:thre|lim|use)).*fluence",
    ),
    "snr": Role(
        "S/N",
        "snr",
        qualified("(?:bonsai|det|detection)?(?:snr|sn|signaltonoise(?:ratio)?)"),
        preferred=("fit",),
    ),
    "component": Role(
        "component",
        "component",
        "nsb|(?:sub|subburst|comp|component)(?:num|no|number|id|idx|index)?",
        cells="text",
        preferred=("num|no",),
    ),
    "threshold": Role(
        "threshold",
        "threshold_jy_ms",
        qualified(f"fluence{_THRESHOLD}|{_THRESHOLD}fluence"),
        "Jy ms",
        allowed=_FLUENCES_JY_MS,
        vague=qualified(f"(?:f|fnu|det|detection)?{_THRESHOLD}|sensitivity"),
        typical=_NEEDS_UNIT,  # it may be in S/N
        resembles="^(?!.*(?:snr|s/n|sigma|factor)).*(?:thresh|sensitiv)",
        preferred=(),
    ),
}
TOTAL_FLUENCE = Role(
    "total fluence",
    "total_fluence_jy_ms_mhz",
    qualified("(?:total|integrated)fluence|fluencetotal"),
    "Jy ms MHz",
    allowed=ABOVE_ZERO,
)
