"""What each kind of catalogue means for reading it. No other part of the reader asks for the kind.

A `Notation` says which columns give a spectrum, which edges follow from them, what the band makes
of a row, and how components merge. What a kind means for an observer is in frbsim/instrument.
"""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import NO_EDGES, TYPES
from frbsim.instrument.kinds import EDGES as EDGE_COLUMNS
from frbsim.instrument.kinds import FITTED, NONE, RUNNING, THRESHOLD, Kind
from frbsim.instrument.spectral_fits import RUNNING_PIVOT_MHZ
from frbsim.instrument.survey import Survey
from frbsim.instrument.telescope import SLACK_MHZ, Telescope
from frbsim.spectrum import FWHM_PER_SIGMA
from frbsim.support.arrays import Floats, Mask
from frbsim.support.errors import InputError
from frbsim.support.message_text import counted, listed
from frbsim.support.notices import warn
from reconstruct.catalogues.rows.merged_spectra import (
    merged_crossings,
    merged_gaussian,
    merged_running,
)
from reconstruct.catalogues.screening import bands

if TYPE_CHECKING:
    from reconstruct.catalogues.rows.measurements import BurstRows

Pair = tuple[str, str]
Values = dict[str, Floats]
EDGES, INDEX_AND_RUNNING = ("nu_low", "nu_high"), ("spectral_index", "spectral_running")
SPANS: tuple[Pair, ...] = (EDGES, ("nu_centre", "bandwidth"))
GAUSSIANS = tuple((x, y) for x in ("nu_centre", "nu_peak") for y in ("sigma", "fwhm"))
# These are codes, stored in classified.csv as the types are: they cannot be reworded.
OUTSIDE_BAND = "outside the band"
TOO_NARROW = "narrower than the minimum bandwidth"
BELOW_THRESHOLD = "below the threshold"
_CHIME_BAND_MHZ = (400.2, 800.2)
_CHIME_SLACK_MHZ = 5  # its band is quoted with or without the fraction of a MHz


class Notation:
    """Fluences alone. The other notations add what they say of each spectrum."""

    pairs: tuple[Pair, ...] = ()  # the roles that can give a spectrum, the best first
    types: tuple[str, ...] = (NO_EDGES,)
    signed: tuple[str, ...] = ()  # the roles that may be negative, though they are frequencies
    # The sign of a limit, such as <1150, that means "at the end of the band".
    clipping: tuple[tuple[str, int], ...] = ()
    states_fluence_over = False  # whether to say what its fluences were taken to be averaged over

    def standardise(self, values: Values, errors: Values, pair: tuple[str, ...]) -> None:
        """From the roles that were read, add those that the standard table has."""

    def check_band(self, rows: "BurstRows", survey: Survey) -> None:
        """Refuse a table that this band cannot have given, before any one row is blamed."""

    def in_band(self, rows: "BurstRows", survey: Survey) -> pd.DataFrame:
        """The table with all that follows from the band."""
        return self.with_edges(rows.table, survey)

    def with_edges(self, table: pd.DataFrame, survey: Survey) -> pd.DataFrame:
        """With the edges that follow from each spectrum's parameters."""
        return table

    def window_mhz(self, table: pd.DataFrame, telescope: Telescope) -> Floats:
        """The part of the band over which each burst was seen, of shape (2, rows)."""
        return np.outer(telescope.band.limits_mhz, np.ones(len(table)))

    def band_over_window(
        self, table: pd.DataFrame, window: Floats, survey: Survey
    ) -> Floats | float:
        """What the search sees of a burst, over what lies in its window."""
        return 1.0

    def discards(
        self, seen_mhz: Floats, listed_mhz: Floats, is_faint: Mask, survey: Survey
    ) -> dict[str, Mask]:
        """By reason. `listed_mhz` is the window's width once its edges are moved to the limits."""
        # A fitted spectrum can be seen in the band by its wing alone.
        return {OUTSIDE_BAND: ~(seen_mhz > 0)} if survey.catalogue.fluence_over == "burst" else {}

    def merged(self, parts: Values, weights: Floats, survey: Survey) -> dict[str, float]:
        """The spectrum of a burst with these components, where a weighted mean will not do."""
        return {}

    def narrowed(
        self, parts: Values, seen: Floats, merged: dict[str, float], survey: Survey
    ) -> dict[str, float]:
        """Edges in place of the outermost ones, for components with fluences of their own."""
        return {}

    def guessed_telescope(self, rows: "BurstRows") -> Telescope:
        """One by which `inspect` can count the bursts. Without edges, any band serves."""
        return Telescope(band_mhz=_CHIME_BAND_MHZ)

    def guessed_settings(self, rows: "BurstRows") -> list[str]:
        """The lines under [telescope] in the survey file that `inspect` prints."""
        return ["# band_mhz = [LOW, HIGH]"]


class _Spectra(Notation):
    types: tuple[str, ...] = TYPES

    def window_mhz(self, table: pd.DataFrame, telescope: Telescope) -> Floats:
        return telescope.band.clip(table.reindex(columns=list(EDGE_COLUMNS)).to_numpy(float).T)

    def guessed_telescope(self, rows: "BurstRows") -> Telescope:
        low, high = rows.sound_edges()
        if not 10 < high.max() < 1e6:
            raise InputError(
                f"{rows.name}: the highest edge is {high.max():g}, which cannot be MHz. State "
                "the unit, as in --column nu_low=NAME:GHz, for each frequency."
            )
        band = max(1, math.floor(low.min())), math.ceil(high.max())
        return Telescope.parse({"band_mhz": band}, f"{rows.name}: the band of its edges")


class _MeasuredEdges(_Spectra):
    pairs = SPANS
    clipping = (("nu_low", -1), ("nu_high", 1))
    states_fluence_over = True

    def standardise(self, values: Values, errors: Values, pair: tuple[str, ...]) -> None:
        if pair == EDGES:
            return
        centre_mhz, half_mhz = values.pop("nu_centre"), values["bandwidth"] / 2
        values["nu_low"], values["nu_high"] = centre_mhz - half_mhz, centre_mhz + half_mhz
        of_centre = errors.pop("nu_centre", None)
        if "bandwidth" in errors:
            # Two independent edges give the span √2 times, and the centre 1/√2 times, their error.
            errors["nu_low"] = errors["nu_high"] = errors["bandwidth"] / np.sqrt(2)
        elif of_centre is not None:
            errors["nu_low"] = errors["nu_high"] = of_centre * np.sqrt(2)

    def check_band(self, rows: "BurstRows", survey: Survey) -> None:
        edges = rows.sound_edges()
        rows.receivers.refuse_as_edges(rows.table)
        bands.check_inside_band(rows.name, *edges, survey.telescope)

    def in_band(self, rows: "BurstRows", survey: Survey) -> pd.DataFrame:
        table, telescope, edges = rows.table.copy(), survey.telescope, []
        clipped = telescope.clipped(*(table[key].to_numpy() for key in EDGE_COLUMNS))
        for end, (side, key) in enumerate(zip(("lower", "upper"), EDGE_COLUMNS, strict=True)):
            # "<1200" in a band from 1150 MHz is neither measured nor clipped there.
            if (inner := rows.edge_is_limit[end] & ~clipped[end]).any():
                limits = listed(f"{x:g}" for x in np.unique(rows.table[key][inner]))
                useless = inner & ~rows.verdicts.has_fluence & (table["reason"] == "")
                table.loc[useless, "reason"] = f"the {side} edge is a limit inside the band"
                table.loc[inner & rows.verdicts.has_fluence, list(EDGE_COLUMNS)] = np.nan
                warn(
                    "limit-inside-band",
                    f"{rows.name}: the edges of {counted(int(inner.sum()), 'row')} are not used: "
                    f"the {side} one is a limit at {limits} MHz, which is not the band's. Losing "
                    "clipped edges biases the result: set --band or --edge-tolerance to match.",
                )
            sound, limit_mhz = rows.sound_edges()[end], telescope.band.limits_mhz[end]
            moved = bands.at_limits(table[key].to_numpy(), limit_mhz, telescope)
            edges.append(np.where(np.isin(sound, table[key][moved].unique()), limit_mhz, sound))
            table.loc[moved, key] = limit_mhz
        bands.check_gaps(rows.name, edges[0], edges[1], telescope)
        bands.check_pile_ups(rows.name, edges[0], edges[1], telescope)
        return table

    def discards(
        self, seen_mhz: Floats, listed_mhz: Floats, is_faint: Mask, survey: Survey
    ) -> dict[str, Mask]:
        narrow = listed_mhz < survey.telescope.min_bandwidth_mhz - SLACK_MHZ
        return {OUTSIDE_BAND: ~(seen_mhz > 0), TOO_NARROW: narrow}

    def guessed_telescope(self, rows: "BurstRows") -> Telescope:
        """The band that the edges span, with tolerances that cover pile-ups at its ends."""
        telescope = super().guessed_telescope(rows)
        bands.check_unclipped(rows.name, *rows.sound_edges())
        # Each pile is measured from the nearer limit, since rounding has moved the limits out.
        low, high = telescope.band.limits_mhz
        piles = bands.end_pile_ups(*rows.sound_edges())
        reach_mhz = max((min(x.last_mhz - low, high - x.first_mhz) for x, _ in piles), default=0)
        return telescope.changed({"edge_tolerance_mhz": math.ceil(reach_mhz)}, rows.name)

    def guessed_settings(self, rows: "BurstRows") -> list[str]:
        telescope, table = self.guessed_telescope(rows), rows.table.query("reason == ''")
        narrowest_mhz = (table["nu_high_mhz"] - table["nu_low_mhz"]).min()
        scaled = table["fluence_jy_ms"] / table["width_ms"] ** 0.5
        faintest = scaled[scaled > 0].min()
        hint = f"; the lowest fluence / sqrt(width in ms) is {faintest:.3g}" if faintest > 0 else ""
        low, high = telescope.band.limits_mhz
        return [
            f"band_mhz = [{low:g}, {high:g}]   # the span of the edges: put the true band",
            f"edge_tolerance_mhz = {telescope.edge_tolerance_mhz:g}",
            f"# min_bandwidth_mhz =   # the narrowest burst here spans {narrowest_mhz:.4g} MHz",
            f"# threshold_jy_ms =   # needed for energies from edges at a threshold{hint}",
            "# threshold_width_ms = 1   # the width at which that threshold holds",
        ]


class _Crossings(_MeasuredEdges):
    states_fluence_over = False

    def discards(
        self, seen_mhz: Floats, listed_mhz: Floats, is_faint: Mask, survey: Survey
    ) -> dict[str, Mask]:
        discards = super().discards(seen_mhz, listed_mhz, is_faint, survey)
        return discards | {BELOW_THRESHOLD: is_faint}

    def narrowed(
        self, parts: Values, seen: Floats, merged: dict[str, float], survey: Survey
    ) -> dict[str, float]:
        telescope = survey.telescope
        return merged_crossings(parts, seen, merged, telescope) if telescope.threshold_jy_ms else {}


class _Gaussians(_Spectra):
    pairs = (*GAUSSIANS, *SPANS, ("nu_peak", "bandwidth"))
    signed = ("nu_low",)  # a broad Gaussian's half maximum can lie below zero
    states_fluence_over = True

    def standardise(self, values: Values, errors: Values, pair: tuple[str, ...]) -> None:
        """Whichever pair gave the fit, leave its centre, σ and edges at half the maximum."""
        if pair == EDGES:
            values["nu_centre"] = (values["nu_low"] + values["nu_high"]) / 2
            values["sigma"] = (values["nu_high"] - values["nu_low"]) / FWHM_PER_SIGMA
            if errors.keys() >= set(EDGES):
                of_span = np.hypot(errors["nu_low"], errors["nu_high"])
                errors["nu_centre"], errors["sigma"] = of_span / 2, of_span / FWHM_PER_SIGMA
            return
        centre, spread = pair
        for each in (values, errors):
            if centre in each:
                each["nu_centre"] = each[centre]
            if spread in each:
                each["sigma"] = each[spread] / (1 if spread == "sigma" else FWHM_PER_SIGMA)
        half_mhz = values["sigma"] * FWHM_PER_SIGMA / 2
        values["nu_low"], values["nu_high"] = (values["nu_centre"] + s * half_mhz for s in (-1, 1))

    def in_band(self, rows: "BurstRows", survey: Survey) -> pd.DataFrame:
        unseen = bands.check_fits(rows.name, rows.table, survey.telescope)
        reasons = rows.table["reason"]
        return rows.table.assign(reason=reasons.mask(unseen & (reasons == ""), OUTSIDE_BAND))

    def with_edges(self, table: pd.DataFrame, survey: Survey) -> pd.DataFrame:
        centre_mhz, half_mhz = table["nu_centre_mhz"], table["sigma_mhz"] * FWHM_PER_SIGMA / 2
        low, high = (centre_mhz - half_mhz).round(9), (centre_mhz + half_mhz).round(9)
        return table.assign(nu_low_mhz=low, nu_high_mhz=high)

    def band_over_window(self, table: pd.DataFrame, window: Floats, survey: Survey) -> Floats:
        centre, sigma = table.reindex(columns=list(FITTED.columns)).to_numpy(float).T
        ln_share = survey.telescope.band.ln_share
        return np.exp(ln_share(centre, sigma) - ln_share(centre, sigma, tuple(window)))

    def merged(self, parts: Values, weights: Floats, survey: Survey) -> dict[str, float]:
        centres, sigmas = (parts[key] for key in FITTED.columns)
        if (fit := np.isfinite(centres + sigmas) & (weights > 0) & (sigmas > 0)).sum() < 2:
            return {}
        best = merged_gaussian(centres[fit], sigmas[fit], weights[fit], survey.telescope.band)
        return dict(zip(FITTED.columns, best, strict=True))


class _Running(_Spectra):
    """The spectrum is exp(γu + ru²), with u = ln(ν / 400.1953125 MHz)."""

    pairs = (INDEX_AND_RUNNING,)

    def check_band(self, rows: "BurstRows", survey: Survey) -> None:
        band = survey.telescope.band
        beyond_mhz = max(np.subtract(band.limits_mhz, _CHIME_BAND_MHZ) * (-1, 1))
        if beyond_mhz >= _CHIME_SLACK_MHZ and survey.catalogue.edges is None:
            index, running = map(rows.columns.label, INDEX_AND_RUNNING)
            raise InputError(
                f"{rows.name}: '{index}' and '{running}' are read as CHIME/FRB's, about 400.2 MHz, "
                f"but the band is {band}. Use --survey chime; or, if they are about 400.2 MHz all "
                "the same, --edges running; or another kind of --edges."
            )

    def with_edges(self, table: pd.DataFrame, survey: Survey) -> pd.DataFrame:
        """The outermost frequencies in band where it has `edge_fraction` of its maximum."""
        index, running = (table[key].to_numpy() for key in RUNNING.columns)
        band_mhz, fraction = survey.telescope.band.limits_mhz, survey.catalogue.edge_fraction
        ends = np.log(np.array(band_mhz) / RUNNING_PIVOT_MHZ)
        with np.errstate(all="ignore"):
            at_ends = [index * u + running * u**2 for u in ends]
            vertex = np.clip(np.where(running < 0, -index / (2 * running), ends[0]), *ends)
            level = np.maximum(np.maximum(*at_ends), index * vertex + running * vertex**2)
            level += math.log(fraction)
            root = np.sqrt(index**2 + 4 * running * level)
            # Where the spectrum rises and where it falls through the level, in a form that
            # stays finite as the running goes to zero.
            half = -(index + np.copysign(root, index)) / 2
            near, far = -level / half, half / running
            rising, falling = np.where(index < 0, far, near), np.where(index < 0, near, far)
            low = np.where(at_ends[0] >= level, band_mhz[0], RUNNING_PIVOT_MHZ * np.exp(rising))
            high = np.where(at_ends[1] >= level, band_mhz[1], RUNNING_PIVOT_MHZ * np.exp(falling))
        return table.assign(nu_low_mhz=low, nu_high_mhz=high)

    def merged(self, parts: Values, weights: Floats, survey: Survey) -> dict[str, float]:
        indices, runnings = (parts[key] for key in RUNNING.columns)
        if (fit := np.isfinite(indices + runnings) & (weights > 0)).sum() < 2:
            return {}
        best = merged_running(indices[fit], runnings[fit], weights[fit], survey.telescope.band)
        return dict(zip(RUNNING.columns, best, strict=True))

    def guessed_telescope(self, rows: "BurstRows") -> Telescope:
        return Telescope(band_mhz=_CHIME_BAND_MHZ)

    def guessed_settings(self, rows: "BurstRows") -> list[str]:
        return [f"band_mhz = {list(_CHIME_BAND_MHZ)}   # CHIME's"]


_NOTATIONS = {NONE: Notation(), THRESHOLD: _Crossings(), FITTED: _Gaussians(), RUNNING: _Running()}


def notation_of(kind: Kind | None) -> Notation:
    """Edges of unstated meaning are read as crossings, and any other kind as measured edges."""
    return _NOTATIONS.get(kind or THRESHOLD, _MeasuredEdges())
