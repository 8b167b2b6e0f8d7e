"""A survey: a telescope, the source that it watched, and its catalogue's conventions."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from frbsim.instrument.kinds import Kind, kind_named
from frbsim.instrument.telescope import FILES, Telescope
from frbsim.support.errors import InputError
from frbsim.support.notices import warn
from frbsim.support.settings import Settings, read_toml

PRESET_FOLDER = Path(__file__).parents[1] / "presets"
_CM_PER_MPC = 3.0856775814913673e24
_CGS_PER_JY_MS_MHZ = 1e-20
_HIGHEST_REDSHIFT = 10
# Planck18's c / H₀ and matter density, enough to notice a slip without importing astropy.
_HUBBLE_MPC, _MATTER = 4431.0, 0.311
_PECULIAR_MPC = 20.0  # a galaxy's own motion can shift its redshift by this much distance

# The roles for which a user may name a catalogue's column.
RoleName = Literal[
    "id", "mjd", "nu_low", "nu_high", "nu_peak", "nu_centre", "bandwidth", "width", "fluence",
    "sigma", "fwhm", "spectral_index", "spectral_running", "snr", "component", "threshold",
    "nu_low_error", "nu_high_error", "nu_peak_error", "nu_centre_error", "bandwidth_error",
    "width_error", "fluence_error", "sigma_error", "fwhm_error",
    "spectral_index_error", "spectral_running_error",
]  # fmt: skip
# What a table's edges are (docs/surveys.md). "running" is CHIME/FRB's index and running.
Edges = Literal["threshold", "box", "fitted", "fraction", "none", "running"]
# The settings that say how bursts were measured, and so hold for simulated catalogues too.
_OF_MEASUREMENT = {
    "fluence_over", "edges", "edge_fraction", "fluence_error", "width_error", "edge_error_mhz",
    "nu_centre_error_mhz", "sigma_error", "box_in_time",
}  # fmt: skip


class Source(Settings):
    """Where the bursts come from. Without a redshift there are fluences but no energies."""

    redshift: NonNegativeFloat | None = None
    distance_mpc: PositiveFloat | None = None
    # J2000. They turn a telescope's times into barycentric ones.
    ra_deg: float | None = Field(default=None, ge=0, le=360)
    dec_deg: float | None = Field(default=None, ge=-90, le=90)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.redshift is None and self.distance_mpc is not None:
            raise ValueError("distance_mpc needs a redshift too (0 for a source in the Galaxy)")
        if self.redshift == 0 and self.distance_mpc is None:
            raise ValueError("a redshift of 0 gives no distance; add distance_mpc")
        if (self.ra_deg is None) != (self.dec_deg is None):
            raise ValueError("give both ra_deg and dec_deg, or neither")
        return self

    def check(self) -> None:
        """Warn of a slip, or refuse it. Stored folders open without this check."""
        if not self.redshift:
            return
        if self.redshift > _HIGHEST_REDSHIFT:
            raise InputError(
                f"A redshift of {self.redshift:g} is beyond any known source's (the limit is "
                f"{_HIGHEST_REDSHIFT}). Check the decimal point of --redshift."
            )
        stretch = 1 + self.redshift * (np.arange(100) + 0.5) / 100
        comoving = self.redshift * np.mean((_MATTER * stretch**3 + 1 - _MATTER) ** -0.5)
        expected_mpc = _HUBBLE_MPC * (1 + self.redshift) * comoving
        given_mpc = self.distance_mpc or expected_mpc
        factor = max(given_mpc / expected_mpc, expected_mpc / given_mpc)
        if factor < 1.15 or (abs(given_mpc - expected_mpc) < _PECULIAR_MPC and factor < 100):
            return
        problem = (
            f"A redshift of {self.redshift:g} means a luminosity distance of about "
            f"{float(f'{expected_mpc:.3g}'):g} Mpc, but {given_mpc:g} Mpc is given, and energies "
            "go as its square. Correct --redshift or --distance (in Mpc), or give no distance."
        )
        if factor > 1.5:
            raise InputError(problem)
        warn("distance-disagrees", problem)

    @property
    def erg_per_jy_ms_mhz(self) -> float:
        """Isotropic energy per unit total fluence (eq9); NaN without a redshift."""
        if self.redshift is None:
            return math.nan
        distance_cm = (self.distance_mpc or _planck18_distance_mpc(self.redshift)) * _CM_PER_MPC
        return _CGS_PER_JY_MS_MHZ * 4 * math.pi * distance_cm**2 / (1 + self.redshift)


@cache
def _planck18_distance_mpc(redshift: float) -> float:
    from astropy.cosmology import Planck18  # slow to import, and presets do not need it

    return float(Planck18.luminosity_distance(redshift).to_value("Mpc"))


class Column(Settings):
    """A catalogue's column; a bare string is its name."""

    name: str
    unit: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"name": data} if isinstance(data, str) else data


class Conventions(Settings):
    """How to read a survey's catalogue: the `[catalogue]` table."""

    fluence_over: Literal["burst", "band"] = "burst"
    edges: Edges | None = None  # None after reading: neither the user nor the table has said
    edge_fraction: float = Field(default=0.1, gt=0, lt=1)
    box_in_time: bool | None = None  # with boxes: the fluence was summed inside one in time too
    # One standard error for every row that has none of its own. Without a unit it is a share.
    fluence_error: float | None = Field(default=None, ge=0, le=1)
    width_error: float | None = Field(default=None, ge=0, le=1)
    edge_error_mhz: NonNegativeFloat | None = None
    nu_centre_error_mhz: NonNegativeFloat | None = None
    sigma_error: float | None = Field(default=None, ge=0, le=1)
    symmetrise_edges: bool = False
    discard_bad_rows: bool = False
    sub_bursts: Literal["merged", "separate"] = "merged"
    # The hours are dropped for part of a table, or a preset's for another, unless this is set.
    keep_hours: bool = False
    keep_flagged: bool | None = None  # rows that the table's own flags say to leave out
    # What burstfit's S was scaled by (docs/catalogues.md), and the bandwidth of the channels used.
    burstfit_s: Literal["fwhm", "band"] | None = None
    unmasked_bandwidth_mhz: PositiveFloat | None = None
    # A column and its text; or a column followed by <, <=, > or >=, and a bound.
    select: dict[str, Annotated[str, Field(coerce_numbers_to_str=True)]] = {}  # noqa: RUF012
    # Unlike `select`, this applies to a Blinkverse export only, so a preset reads any table.
    blinkverse_reference: str | None = None
    columns: dict[RoleName, Column] = {}  # noqa: RUF012

    @model_validator(mode="after")
    def _boxes_agree(self) -> Self:
        if self.box_in_time and self.edges != "box":
            raise ValueError('box_in_time is for edges = "box"; state those, or remove it')
        return self

    @property
    def kind(self) -> Kind:
        return kind_named(self.edges)


class Survey(Settings):
    """A telescope, the source that it watched, and the conventions of its catalogue.

    It is all that a method knows besides the catalogue. Get one from `load_survey`. It is frozen,
    so use `Survey.changed` for a variant.

    Attributes
    ----------
    name : str or None
        Its label in tables and figures. By default that of its preset or file.
    telescope : Telescope
        The ``[telescope]`` table. ``band_mhz`` is the band's lower and upper limit.
        ``threshold_jy_ms`` is the fluence threshold for a burst of width ``threshold_width_ms``,
        and grows as the square root of the width. ``hours_observed`` turns counts into rates.
    source : Source
        The ``[source]`` table: ``redshift``, and the luminosity distance ``distance_mpc``, which
        defaults to that of the Planck18 cosmology. ``source.erg_per_jy_ms_mhz`` turns a total
        fluence into an isotropic energy, and is NaN without a redshift. ``ra_deg`` and ``dec_deg``
        let barycentric times be matched exactly with a telescope's log.
    catalogue : Conventions
        The ``[catalogue]`` table: what the edges and fluences mean, and which rows and columns
        to read.
    """

    name: str | None = None
    telescope: Telescope
    source: Source = Source()
    catalogue: Conventions = Conventions()

    def changed(self, changes: Mapping[str, Any], origin: str = "survey") -> Self:
        """Make a validated copy with some settings replaced.

        A new redshift drops the old one's distance, unless a distance comes with it. New edges
        drop ``box_in_time`` likewise.

        Parameters
        ----------
        changes : mapping
            The new values by their dotted names, such as ``"telescope.threshold_jy_ms"``.
        origin : str, default "survey"
            What an error message calls these settings.

        Returns
        -------
        Survey
            The copy.

        Examples
        --------
        >>> from frbsim import load_survey
        >>> deeper = load_survey("arecibo-2016").changed({"telescope.threshold_jy_ms": 0.02})
        >>> deeper.telescope.threshold_jy_ms
        0.02
        """
        if changes.get("source.redshift", self.source.redshift) != self.source.redshift:
            changes = {"source.distance_mpc": None, **changes}
        if changes.get("catalogue.edges", self.catalogue.edges) != self.catalogue.edges:
            changes = {"catalogue.box_in_time": None, **changes}
        hours = changes.get("telescope.hours_observed")
        if hours is not None and hours == self.telescope.hours_observed:
            # Stated anew, they are the user's own, though they equal a preset's.
            changes = {"catalogue.keep_hours": True, **changes}
        return super().changed(changes, origin)

    def with_telescope(self, **changes: Any) -> Self:
        """A copy with these of the telescope's settings replaced. They are not validated."""
        return self.model_copy(update={"telescope": self.telescope.model_copy(update=changes)})

    def without_spectra(self) -> Self:
        """With nothing known of a burst's own bandwidth, the band's stands in for it."""
        changes: dict[str, Any] = {"catalogue.fluence_over": "band"}
        if self.telescope.detection_bandwidth_index:
            changes["telescope.detection_bandwidth_index"] = 0
        return self.changed(changes)

    def for_simulated_data(self) -> "Survey":
        """This survey without what describes one real table and its observing time."""
        stated = self.catalogue.model_dump(include=_OF_MEASUREMENT, exclude_unset=True)
        telescope = self.telescope.model_copy(update={"hours_observed": None})
        return self.model_copy(update={"catalogue": Conventions(**stated), "telescope": telescope})


SurveyLike = Survey | Mapping[str, Any] | str | Path


def require_one_source(surveys: Sequence[Survey]) -> None:
    """Distances may differ by their rounding."""
    scales = [x.source.erg_per_jy_ms_mhz for x in surveys]
    if all(map(math.isnan, scales)) or all(abs(x / scales[0] - 1) < 0.01 for x in scales):
        return
    stated = (", ".join(f"{k} {v:g}" for k, v in x.source.to_dict().items()) for x in surveys)
    sources = "; ".join(
        f"{name} has {text or 'no redshift'}"
        for name, text in zip(distinct_names(surveys), stated, strict=True)
    )
    raise InputError(
        f"The surveys must be of one source, but {sources}. If they are, give them the same "
        "[source], or --redshift and --distance."
    )


def all_bands(surveys: Sequence[Survey]) -> Survey:
    """A stand-in for surveys of one source: the span of their bands, and the sum of their hours."""
    limits = [limit for x in surveys for limit in x.telescope.band_mhz]
    hours = [x.telescope.hours_observed or 0 for x in surveys]
    telescope = Telescope(
        band_mhz=(min(limits), max(limits)), hours_observed=sum(hours) if all(hours) else None
    )
    return Survey(telescope=telescope, source=surveys[0].source)


def watched_ranges_mhz(surveys: Sequence[Survey]) -> list[tuple[float, float]]:
    """The frequencies in any band, cut at every band's limits."""
    bands = [x.telescope.band_mhz for x in surveys]
    pieces = pairwise(sorted({limit for band in bands for limit in band}))
    return [x for x in pieces if any(low <= x[0] and x[1] <= high for low, high in bands)]


def distinct_names(surveys: Sequence[Survey]) -> list[str]:
    """Each survey's name, numbered by its place if another has the same."""
    names = [" ".join((x.name or "").split()) or "survey" for x in surveys]
    if len(set(names)) == len(names):
        return names
    return [f"{name} {place}" for place, name in enumerate(names, 1)]


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESET_FOLDER.glob("*.toml"))


def load_survey(survey: SurveyLike, *, relative_to: Path = Path()) -> Survey:
    """Load a survey from a preset, a TOML file or a mapping.

    Parameters
    ----------
    survey : str, path, mapping or Survey
        A preset's name, such as ``"arecibo-2016"``, a TOML file, or a mapping laid out like that
        file. A `Survey` is returned as it is.
    relative_to : pathlib.Path, optional
        The folder in which to look for the survey's file, or for the files that a mapping names.
        By default the current one. Files that a TOML file names are looked for beside it.

    Returns
    -------
    Survey
        The validated survey. A log or injections that it names are not read yet.

    Raises
    ------
    InputError
        If there is no such preset or file, or a setting is unknown, missing or impossible.

    Examples
    --------
    >>> from frbsim import load_survey
    >>> load_survey("arecibo-2016").telescope.band_mhz
    (1150.0, 1730.0)
    >>> telescope = {"band_mhz": [400, 800], "threshold_jy_ms": 2}
    >>> load_survey({"telescope": telescope, "source": {"redshift": 0.03}}).source.redshift
    0.03
    """
    if isinstance(survey, Survey):
        return survey
    if not isinstance(survey, str | Path):
        return _with_paths_from(relative_to, Survey.parse(survey, "survey"))
    path = PRESET_FOLDER / f"{survey}.toml" if survey in preset_names() else relative_to / survey
    if not path.is_file():
        raise InputError(
            f"The survey '{survey}' is neither a file nor a preset. "
            f"The presets are {', '.join(preset_names())}."
        )
    return _with_paths_from(
        path.parent, Survey.parse({"name": path.stem, **read_toml(path)}, str(path))
    )


def _with_paths_from(folder: Path, survey: Survey) -> Survey:
    given = {key: path for key in FILES if (path := getattr(survey.telescope, key))}
    paths = {key: str(folder / Path(path).expanduser()) for key, path in given.items()}
    return survey.with_telescope(**paths) if paths else survey


def load_surveys(surveys: SurveyLike | Sequence[SurveyLike]) -> list[Survey]:
    """One survey, or a list of them."""
    if isinstance(surveys, str) or not isinstance(surveys, Sequence):
        surveys = [surveys]
    if not surveys:
        raise InputError("The list of surveys is empty. Give one or more.")
    return [load_survey(x) for x in surveys]
