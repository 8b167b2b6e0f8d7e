"""The conventions of programs whose tables are published as they were written."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from frbsim.instrument.kinds import FITTED, FRACTION, Kind
from frbsim.instrument.survey import Survey
from frbsim.spectrum import FWHM_PER_SIGMA
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from frbsim.support.notices import warn
from frbsim.tables.burst_roles import BURST_ROLES
from frbsim.tables.cells import decimal_marks, parse_numbers, some_numbers
from frbsim.tables.raw import RawColumn, RawTable
from frbsim.tables.units import factor_to, split_label

_CHIME_NAMES = {"bcwidth", "widthfitb", "snrfitb", "dmfitb", "bonsaisnr"}
_CHIME_LIMITS_MHZ: dict[str, float] = {"nu_low": 400.2, "nu_high": 800.2}
_FRBGUI_AUTOCORRELATION_NAMES = {"tauwms", "tauw", "sigmax", "sigmay", "slopeerror", "theta"}
_FRBGUI_ARRIVAL_NAMES = {"dtdnu", "dtdnuerr", "numarrtimes"}
# The area of a Gaussian pulse over its peak, in standard deviations.
_BOXCAR_PER_SIGMA = math.sqrt(2 * math.pi)
_SCATTERING_MHZ, _SCATTERING_INDEX = 1000.0, -4


@dataclass(frozen=True)
class Dialect:
    """`columns` fill roles that the user has not named; `scales` multiply their values.

    `kind` is that of the table if nothing else shows it. With `whole_gaussian`, a fluence is
    burstfit's S, of the whole fitted spectrum. `scattering_ms` is each row's τ at 1 GHz, which its
    width still lacks.
    """

    name: str = ""
    kind: Kind | None = None
    columns: dict[str, RawColumn] = field(default_factory=dict)
    scales: dict[str, float] = field(default_factory=dict)
    over_band: bool = False
    whole_gaussian: bool = False
    warning: str = ""
    is_guess: bool = True  # it gives way if the user states another kind or bandwidth
    scattering_ms: Floats | None = None
    excluded: str | None = None  # a column that flags rows to leave out, though its name hides it


def recognise_dialect(table: RawTable) -> tuple[RawTable, Dialect]:
    """The table with the units that its program leaves unsaid, and that program's conventions."""
    by_name = {split_label(column.name)[0]: column for column in table.columns}
    has_names = by_name.keys() & _CHIME_NAMES or {"spidx", "sprun"} <= by_name.keys()
    has_fluences = "fluence" in by_name and by_name["fluence"].has_values()
    if has_names or (has_fluences and _is_from_chime(by_name)):
        return _chime(table)
    if {"muf", "sigmaf", "s"} <= by_name.keys():
        return table, _burstfit(table, by_name)
    if {"centerf", "bandwidth"} <= by_name.keys():
        return table, _frbgui(table, by_name)
    return table, Dialect()


def _is_from_chime(by_name: dict[str, RawColumn]) -> bool:
    """For a copy under other names: it names the telescope, or its edges end where CHIME's do."""
    if "telescope" in by_name:
        return set(by_name["telescope"].texts()) <= {"CHIME", "CHIME/FRB"}
    return any(
        (some_numbers(column.cells) == limit_mhz).sum() > 1
        for column in by_name.values()
        for role, limit_mhz in _CHIME_LIMITS_MHZ.items()
        if BURST_ROLES[role].rank(column.name) is not None
    )


def _chime(table: RawTable) -> tuple[RawTable, Dialect]:
    columns = [_in_seconds(column) for column in table.columns]
    by_name = {split_label(column.name)[0]: column for column in columns}
    # The boxcar width is the whole burst's, as the fluence is, and never a limit.
    chosen: dict[str, RawColumn] = {"width": by_name["bcwidth"]} if "bcwidth" in by_name else {}
    warning = (
        "CHIME/FRB's fluences are lower limits unless the source's place in the beam was allowed "
        "for, and so are the energies from them."
    )
    dialect = Dialect(
        "CHIME/FRB",
        FRACTION,
        chosen,
        over_band=True,
        warning=warning,
        is_guess=False,
        excluded="Flag",
    )
    return replace(table, columns=columns), dialect


def _in_seconds(column: RawColumn) -> RawColumn:
    is_width = split_label(column.name)[0] in ("bcwidth", "widthfitb")
    lacks_unit = is_width and not BURST_ROLES["width"].unit_of(column)
    # Some copies keep the name and convert the values to ms.
    if lacks_unit and pd.Series(some_numbers(column.cells)).median() < 0.2:
        return replace(column, unit="s")
    return column


def _burstfit(table: RawTable, by_name: dict[str, RawColumn]) -> Dialect:
    columns: dict[str, RawColumn] = {"fluence": by_name["s"]}
    scattering_ms = None
    if pulse := by_name.get("sigmat"):
        columns["width"] = pulse
        if tail := by_name.get("tau"):
            unit = BURST_ROLES["width"].unit_of(tail) or BURST_ROLES["width"].unit_of(pulse) or "ms"
            if (factor := factor_to(unit, "ms")) is None:
                raise InputError(f"{table.name}: '{tail.name}' is in '{unit}'. Give it in ms.")
            tau = parse_numbers(tail.cells, decimal_marks([tail.cells]), thousands=False)
            scattering_ms = np.nan_to_num(np.where(tau.limits < 0, 0, tau.values)) * factor
    return Dialect(
        "burstfit",
        FITTED,
        columns,
        {"width": _BOXCAR_PER_SIGMA},
        over_band=True,
        whole_gaussian=True,
        is_guess=False,
        scattering_ms=scattering_ms,
    )


def _frbgui(table: RawTable, by_name: dict[str, RawColumn]) -> Dialect:
    bandwidth = by_name["bandwidth"]
    if by_name.keys() & _FRBGUI_ARRIVAL_NAMES:
        columns: dict[str, RawColumn] = {"sigma": bandwidth}
        if "duration" in by_name:
            columns["width"] = by_name["duration"]
        warning = "these are frbgui's columns: bandwidth and duration were read as a Gaussian's σ."
        return Dialect("frbgui", FITTED, columns, {"width": _BOXCAR_PER_SIGMA}, warning=warning)
    if by_name.keys() & _FRBGUI_AUTOCORRELATION_NAMES or bandwidth.name == "bandwidth (mhz)":
        _require_one_dm(table, by_name)
        warning = (
            "these are frbgui's columns: bandwidth was read as an autocorrelation's FWHM, which "
            "is √2 times the burst's. If it is not, say what it is with --edges and --column."
        )
        return Dialect("frbgui", FITTED, {"fwhm": bandwidth}, {"fwhm": 0.5**0.5}, warning=warning)
    return Dialect(
        warning="center_f and bandwidth were read as the middle and the span of the edges. In "
        f'frbgui\'s tables the bandwidth is σ: then give --column "sigma={bandwidth.name}". '
        "Otherwise confirm them with --edges threshold."
    )


def _require_one_dm(table: RawTable, by_name: dict[str, RawColumn]) -> None:
    if "name" not in by_name or "dm" not in by_name:
        return
    names = by_name["name"].texts()
    if len(set(zip(names, by_name["dm"].texts(), strict=True))) > len(set(names)):
        raise InputError(
            f"{table.name} measures each burst at several DMs, as frbgui does. Keep one with "
            f"--select {by_name['dm'].name}==VALUE."
        )


def from_burstfit(name: str, table: pd.DataFrame, dialect: Dialect, survey: Survey) -> pd.DataFrame:
    """From burstfit's S and τ to the fluence and the width in the band; other tables as they are.

    burstfit leaves S in units of the noise, and each author converts it. With U the bandwidth of
    the unmasked channels, the whole Gaussian's integral is S √(FWHM × U) for Aggarwal et al.
    (2021), who use the radiometer equation over the FWHM, and S U if S is an average over the band.
    """
    if dialect.scattering_ms is None and not dialect.whole_gaussian:
        return table
    band, conventions = survey.telescope.band, survey.catalogue
    centre, sigma = (table[key].to_numpy() for key in ("nu_centre_mhz", "sigma_mhz"))
    if dialect.scattering_ms is not None:
        mhz = np.linspace(*band.limits_mhz, 65)[:, None]
        with np.errstate(all="ignore"):
            ln_shapes = -0.5 * ((mhz - centre) / sigma) ** 2
            shapes = np.exp(ln_shapes - ln_shapes.max(axis=0))
        mean_mhz = (mhz * shapes).sum(axis=0) / shapes.sum(axis=0)
        tail_ms = dialect.scattering_ms * (mean_mhz / _SCATTERING_MHZ) ** _SCATTERING_INDEX
        table = table.assign(width_ms=np.hypot(table["width_ms"], np.nan_to_num(tail_ms)))
    if not dialect.whole_gaussian:
        return table

    unmasked_mhz = conventions.unmasked_bandwidth_mhz or band.width_mhz
    if not 0.05 < unmasked_mhz / band.width_mhz <= 1.01:
        raise InputError(
            f"--unmasked-bandwidth is {unmasked_mhz:g} MHz, but the band is "
            f"{band.width_mhz:g} MHz wide. Give the MHz of the channels that were fitted."
        )
    over_fwhm = conventions.burstfit_s != "band"
    with np.errstate(all="ignore"):
        whole_mhz = np.sqrt(FWHM_PER_SIGMA * sigma * unmasked_mhz) if over_fwhm else unmasked_mhz
        factor = whole_mhz * np.exp(band.ln_share(centre, sigma)) / band.width_mhz
    keys = {"fluence_jy_ms", "fluence_error_jy_ms"}.intersection(table)
    if conventions.burstfit_s is None:
        warn(
            "burstfit-convention",
            f"{name}: these are burstfit's columns, whose S has no fixed convention, and energies "
            "can differ twofold. A burst's whole fluence was taken as S × √(FWHM × unmasked "
            "bandwidth), as in Aggarwal et al. (2021). Confirm that with --burstfit-s fwhm, or "
            "give --burstfit-s band for S × the unmasked bandwidth.",
        )
    if conventions.unmasked_bandwidth_mhz is None:
        warn(
            "burstfit-masks",
            f"{name}: burstfit's S was scaled as if all {unmasked_mhz:g} MHz were unmasked. If "
            "channels were masked, the energies are too high: give --unmasked-bandwidth.",
        )
    return table.assign(**{key: table[key] * factor for key in keys})
