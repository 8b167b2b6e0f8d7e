"""The kinds of catalogue (docs/surveys.md). Each says how an observer lists a burst.

The simulator and the fit both call these. What a listed row leaves unknown of its burst is the
kind's `Measurement`, in reconstruct/likelihood.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import log_ndtr

from frbsim.instrument.eye import BOX_SHARE, Boxer, Marker, box_luck, listed_snr
from frbsim.instrument.spectral_fits import (
    fit_gaussians,
    fit_running,
    ln_chance_in_band,
    ln_running_spectrum,
)
from frbsim.spectrum import HALF_MAXIMUM_SIGMAS, Bursts
from frbsim.support.arrays import Floats, Mask

if TYPE_CHECKING:
    from frbsim.instrument.survey import Survey

EDGES = ("nu_low_mhz", "nu_high_mhz")
Blur = Callable[[Floats], Floats]  # from true edges in band to measured ones


@dataclass(frozen=True)
class Window:
    """Bursts as one survey meets them. The edges are of its kind, and not clipped.

    `fluence` and `bandwidth_mhz` are the S and b of the search. A burst that is not `eligible`
    is never listed, however high its S/N.
    """

    low_mhz: Floats
    high_mhz: Floats
    fluence: Floats
    bandwidth_mhz: Floats
    eligible: Mask


@dataclass(frozen=True)
class Listing:
    """A table's edges and further `columns`, and the fluence `summed` over `bandwidth_mhz`."""

    low_mhz: Floats
    high_mhz: Floats
    summed: Floats
    bandwidth_mhz: Floats
    columns: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class RowErrors:
    """The typical errors of a table's rows: of ln(fluence / threshold), and of an edge.

    `fit` has those of the centre in MHz and of ln σ, if they are independent.
    """

    ln_ratio: float
    edge_mhz: float
    fit: tuple[float, float] | None = None


class Kind(str):
    """A table of fluences alone; the other kinds add what they say of each spectrum.

    As a string, a kind is its value of `catalogue.edges`.
    """

    columns: tuple[str, ...] = ()  # those of the standard table that were measured of a spectrum
    # Otherwise the threshold is only the unit of S/N, and the widths are optional.
    needs_threshold = False
    cuts_sharply = False  # its edges alone decide what is listed, unless a roll-off is stated
    has_noise = False  # its fluences have that of their S/N, whether or not they state it
    chance_of_box = 0.0

    def meaning(self, survey: "Survey") -> str:
        """What the table gives of each spectrum, as a phrase for a paper."""
        return "fluences without spectra"

    def edges_mhz(self, bursts: Bursts, survey: "Survey") -> tuple[Floats, Floats]:
        """Where its edges would lie with no noise, and if the band had no limits."""
        half_mhz = HALF_MAXIMUM_SIGMAS * bursts.sigma_mhz
        return bursts.nu_peak_mhz - half_mhz, bursts.nu_peak_mhz + half_mhz

    def eligible(self, seen_mhz: Floats, survey: "Survey") -> Mask:
        """Which bursts can be listed, given the width that is seen between their `edges_mhz`."""
        return np.ones_like(seen_mhz, dtype=bool)

    def window(self, bursts: Bursts, survey: "Survey") -> Window:
        band, (low, high) = survey.telescope.band, self.edges_mhz(bursts, survey)
        ln_share, bandwidth_mhz = band.searched(bursts.nu_peak_mhz, bursts.sigma_mhz)
        first, last = band.unmasked_span(*band.clip([low, high]))
        eligible = self.eligible(last - first, survey)
        return Window(low, high, np.exp(bursts.ln_fluence + ln_share), bandwidth_mhz, eligible)

    def chance_kept(
        self, bursts: Bursts, window: Window, survey: "Survey", errors: RowErrors | None
    ) -> tuple[Floats, Floats | None]:
        """That a found burst's row is not discarded, as one too narrow or too faint would be.

        Returns its log, and its factor for each of the `MARKINGS` if the edges have those.
        """
        return np.where(window.eligible, 0.0, -np.inf), None

    def listing(
        self, bursts: Bursts, survey: "Survey", blur: Blur, rng: np.random.Generator
    ) -> Listing:
        """What an observer writes down of the bursts that were found."""
        window, none = self.window(bursts, survey), np.full_like(bursts.sigma_mhz, np.nan)
        return Listing(none, none, _in_band(bursts, survey), window.bandwidth_mhz)

    def fluence_factor(
        self,
        fluence: Floats,
        bandwidth_mhz: Floats,
        width_ms: Floats,
        survey: "Survey",
        *,
        listed: bool,
    ) -> Floats | float:
        """A listed fluence over the true one, given the `listed` one or else the true."""
        return 1.0

    def window_once_marked(
        self, bursts: Bursts, crossed: Window, marked: Listing, survey: "Survey"
    ) -> Window:
        """What decides a simulated burst's fate, given its crossings and its marked edges."""
        return crossed


class _Edges(Kind):
    """Edges that were read off the data, and that the band clips."""

    columns: tuple[str, ...] = EDGES

    def eligible(self, seen_mhz: Floats, survey: "Survey") -> Mask:
        return (seen_mhz > 0) & (seen_mhz >= survey.telescope.min_bandwidth_mhz * (1 - 1e-9))

    def chance_kept(
        self, bursts: Bursts, window: Window, survey: "Survey", errors: RowErrors | None
    ) -> tuple[Floats, Floats | None]:
        ln_chance, telescope = (
            super().chance_kept(bursts, window, survey, errors)[0],
            survey.telescope,
        )
        if errors and errors.edge_mhz:
            listed_mhz, free_edges = _as_listed(window, survey)
            error_mhz = errors.edge_mhz * np.sqrt(np.maximum(free_edges, 1))
            ln_chance += log_ndtr((listed_mhz - telescope.min_bandwidth_mhz) / error_mhz)
        return ln_chance, None

    def listing(
        self, bursts: Bursts, survey: "Survey", blur: Blur, rng: np.random.Generator
    ) -> Listing:
        band = survey.telescope.band
        low, high = band.unmasked_span(
            *np.sort([blur(band.clip(x)) for x in self.edges_mhz(bursts, survey)], 0)
        )
        return Listing(low, high, _in_band(bursts, survey, low, high), high - low)


class Crossings(_Edges):
    """The spectrum equals the threshold at its edges, as the paper assumes."""

    needs_threshold = cuts_sharply = True

    def meaning(self, survey: "Survey") -> str:
        return "edges where each spectrum crosses the threshold or the band ends"

    def edges_mhz(self, bursts: Bursts, survey: "Survey") -> tuple[Floats, Floats]:
        return bursts.edges_mhz(survey.telescope.threshold_at(bursts.width_ms))

    def window(self, bursts: Bursts, survey: "Survey") -> Window:
        """The search sums only what lies between the edges."""
        band, (low, high) = survey.telescope.band, self.edges_mhz(bursts, survey)
        ends = band.clip([low, high])
        of_fluence, of_bandwidth = band.weighting(bursts.nu_peak_mhz, bursts.sigma_mhz)
        fluence, bandwidth_mhz = bursts.fluence_between(*ends), ends[1] - ends[0]
        first, last = band.unmasked_span(*ends)
        eligible = self.eligible(last - first, survey)
        return Window(low, high, fluence * of_fluence, bandwidth_mhz * of_bandwidth, eligible)

    def chance_kept(
        self, bursts: Bursts, window: Window, survey: "Survey", errors: RowErrors | None
    ) -> tuple[Floats, Floats | None]:
        ln_chance = super().chance_kept(bursts, window, survey, errors)[0]
        if errors:
            band, listed = survey.telescope.band, window.fluence
            if not band.is_even:
                ends = band.unmasked_span(*band.clip([window.low_mhz, window.high_mhz]))
                listed = np.nan_to_num(_in_band(bursts, survey, *ends))
            least = survey.telescope.threshold_at(bursts.width_ms) * _as_listed(window, survey)[0]
            ln_chance += log_ndtr(np.log(np.maximum(listed, 1e-300) / least) / errors.ln_ratio)
        return ln_chance, None


class Marks(_Edges):
    """Edges marked by eye (eye.py). They scatter, so a `window` has the threshold's crossings.

    No survey states this kind. It is how the flexible method takes edges of unstated meaning.
    """

    needs_threshold = has_noise = True
    chance_of_box = 0.5  # that is, before the table is seen

    def meaning(self, survey: "Survey") -> str:
        return "edges marked by eye, at a level that was fitted"

    def edges_mhz(self, bursts: Bursts, survey: "Survey") -> tuple[Floats, Floats]:
        return THRESHOLD.edges_mhz(bursts, survey)

    def eligible(self, seen_mhz: Floats, survey: "Survey") -> Mask:
        return NONE.eligible(seen_mhz, survey)

    def window_once_marked(
        self, bursts: Bursts, crossed: Window, marked: Listing, survey: "Survey"
    ) -> Window:
        """The search comes first, and sees the whole band."""
        whole, telescope = self.window(bursts, survey), survey.telescope
        over_band = survey.catalogue.fluence_over == "band"
        summed = _in_band(bursts, survey) if over_band else marked.summed
        bright = summed > telescope.threshold_at(bursts.width_ms) * marked.bandwidth_mhz
        return replace(
            whole, eligible=bright & (marked.bandwidth_mhz >= telescope.min_bandwidth_mhz)
        )

    def chance_kept(
        self, bursts: Bursts, window: Window, survey: "Survey", errors: RowErrors | None
    ) -> tuple[Floats, Floats | None]:
        whole = _in_band(bursts, survey) if survey.catalogue.fluence_over == "band" else None
        marker, error = Marker.of(bursts, survey.telescope), errors.ln_ratio if errors else 1e-9
        reach = np.abs(marker.mean_reaches)
        chances = marker.chance_wide(reach) * marker.chance_bright(reach, whole, error)
        return marker.split(np.nan_to_num(chances))


class Boxes(_Edges):
    """The edges are those of the box with the most S/N (eye.py)."""

    has_noise, chance_of_box = True, 1.0

    def meaning(self, survey: "Survey") -> str:
        in_time = ", in frequency and in time" if survey.catalogue.box_in_time else ""
        return f"edges of the box that maximises each burst's S/N{in_time}"

    def edges_mhz(self, bursts: Bursts, survey: "Survey") -> tuple[Floats, Floats]:
        boxer = Boxer.of(bursts, survey.telescope)
        return boxer.edges_mhz(*[boxer.mean_reaches[0]] * 2)

    def eligible(self, seen_mhz: Floats, survey: "Survey") -> Mask:
        return NONE.eligible(seen_mhz, survey)

    def chance_kept(
        self, bursts: Bursts, window: Window, survey: "Survey", errors: RowErrors | None
    ) -> tuple[Floats, Floats | None]:
        boxer = Boxer.of(bursts, survey.telescope)
        return boxer.split(np.nan_to_num(boxer.chance_wide(boxer.mean_reaches)))

    def listing(
        self, bursts: Bursts, survey: "Survey", blur: Blur, rng: np.random.Generator
    ) -> Listing:
        boxer, band = Boxer.of(bursts, survey.telescope), survey.telescope.band
        reaches = rng.normal(boxer.mean_reaches, boxer.scatter, (2, len(bursts.width_ms)))
        low, high = band.unmasked_span(
            *np.sort([blur(band.clip(x)) for x in boxer.edges_mhz(*reaches)], 0)
        )
        wide = high - low >= survey.telescope.min_bandwidth_mhz
        return Listing(low, high, _in_band(bursts, survey, low, high), (high - low) * wide)

    def fluence_factor(
        self,
        fluence: Floats,
        bandwidth_mhz: Floats,
        width_ms: Floats,
        survey: "Survey",
        *,
        listed: bool,
    ) -> Floats | float:
        """A box gains from its noise, and one in time loses the wings of a Gaussian pulse."""
        in_time = bool(survey.catalogue.box_in_time)
        share, boxes = BOX_SHARE**in_time, in_time + (survey.catalogue.fluence_over == "burst")
        snr = listed_snr(
            fluence * (1 if listed else share), bandwidth_mhz, width_ms, survey.telescope
        )
        return share * box_luck(snr / math.sqrt(boxes), listed=listed) if boxes else 1.0


class Fractions(_Edges):
    """The edges lie at `edge_fraction` of the highest value in band."""

    def meaning(self, survey: "Survey") -> str:
        return f"edges at {survey.catalogue.edge_fraction:g} of each spectrum's maximum in band"

    def edges_mhz(self, bursts: Bursts, survey: "Survey") -> tuple[Floats, Floats]:
        drop = -2 * math.log(survey.catalogue.edge_fraction) * bursts.sigma_mhz**2
        half_mhz = np.sqrt(survey.telescope.band.unseen_mhz(bursts.nu_peak_mhz) ** 2 + drop)
        return bursts.nu_peak_mhz - half_mhz, bursts.nu_peak_mhz + half_mhz


class GaussianFits(Kind):
    """A fitted centre and σ. The edges are at half of the maximum."""

    columns = ("nu_centre_mhz", "sigma_mhz")

    def meaning(self, survey: "Survey") -> str:
        return "a Gaussian fitted to each spectrum"

    def chance_kept(
        self, bursts: Bursts, window: Window, survey: "Survey", errors: RowErrors | None
    ) -> tuple[Floats, Floats | None]:
        """A fluence over the burst needs some of the fit's FWHM in band, whatever the true one."""
        told, telescope = survey.catalogue, survey.telescope
        if told.fluence_over == "band":
            return super().chance_kept(bursts, window, survey, errors)
        of_fit = (errors and errors.fit) or (told.nu_centre_error_mhz, told.sigma_error)
        if of_fit == (None, None):
            snr = listed_snr(window.fluence, window.bandwidth_mhz, bursts.width_ms, telescope)
            return ln_chance_in_band(bursts, snr, telescope), None
        half_mhz = HALF_MAXIMUM_SIGMAS * bursts.sigma_mhz
        error_mhz = np.hypot(of_fit[0] or 1e-9, half_mhz * (of_fit[1] or 0))
        spare_mhz = half_mhz - telescope.band.outside_mhz(bursts.nu_peak_mhz)
        return log_ndtr(spare_mhz / error_mhz), None

    def listing(
        self, bursts: Bursts, survey: "Survey", blur: Blur, rng: np.random.Generator
    ) -> Listing:
        """A survey that states errors gets independent ones. Otherwise noisy spectra are fitted."""
        band, told = survey.telescope.band, survey.catalogue
        if told.nu_centre_error_mhz is None and told.sigma_error is None:
            columns = fit_gaussians(bursts, survey.telescope, rng)
        else:
            shape = bursts.sigma_mhz.shape
            offsets_mhz = rng.normal(0, told.nu_centre_error_mhz or 0, shape)
            columns = {
                "nu_centre_mhz": bursts.nu_peak_mhz + offsets_mhz,
                "sigma_mhz": bursts.sigma_mhz * rng.lognormal(0, told.sigma_error or 0, shape),
            }
        spectra = columns["nu_centre_mhz"], columns["sigma_mhz"]
        ln_fluence = np.log(_in_band(bursts, survey)) - band.ln_share(*spectra)
        fit = Bursts(ln_fluence, *spectra, bursts.width_ms)
        edges = self.edges_mhz(fit, survey)
        first, last = band.clip(edges)
        return Listing(*edges, _in_band(fit, survey, first, last), last - first, columns)


class RunningFits(Kind):
    """CHIME/FRB's spectral index and running. The edges are those of `Fractions`."""

    columns = ("spectral_index", "spectral_running")

    def meaning(self, survey: "Survey") -> str:
        return "a spectral index and running fitted to each spectrum"

    def edges_mhz(self, bursts: Bursts, survey: "Survey") -> tuple[Floats, Floats]:
        return FRACTION.edges_mhz(bursts, survey)

    def listing(
        self, bursts: Bursts, survey: "Survey", blur: Blur, rng: np.random.Generator
    ) -> Listing:
        columns = fit_running(bursts, survey.telescope, rng)
        mhz = np.linspace(*survey.telescope.band.limits_mhz, 257)
        ln_spectra = ln_running_spectrum(mhz[:, None], *(columns[x] for x in self.columns))
        above = ln_spectra >= ln_spectra.max(axis=0) + np.log(survey.catalogue.edge_fraction)
        first, last = above.argmax(axis=0), 256 - above[::-1].argmax(axis=0)
        low, high = mhz[np.minimum(first, 255)], mhz[np.maximum(last, first + 1).clip(max=256)]
        return Listing(low, high, _in_band(bursts, survey), high - low, columns)


NONE, FITTED, RUNNING = Kind("none"), GaussianFits("fitted"), RunningFits("running")
THRESHOLD, EYE, FRACTION = Crossings("threshold"), Marks("eye"), Fractions("fraction")
BOX = Boxes("box")
_KINDS: dict[str, Kind] = {x: x for x in (NONE, FITTED, RUNNING, THRESHOLD, EYE, FRACTION, BOX)}


def kind_named(name: str | None) -> Kind:
    """Edges of unstated meaning are read and classified as crossings; but see `by_eye`."""
    return _KINDS[name or THRESHOLD]


def by_eye(survey: "Survey") -> "Survey":
    """If it does not say what its edges mean, a copy of the kind that assumes nothing of them."""
    if survey.catalogue.edges is not None:
        return survey
    conventions = survey.catalogue.model_copy(update={"edges": EYE})
    return survey.model_copy(update={"catalogue": conventions})


def _in_band(bursts: Bursts, survey: "Survey", *window_mhz: Floats) -> Floats:
    """The listed mean over the band, or over a window in it, times that width."""
    ln_share = survey.telescope.band.ln_share(bursts.nu_peak_mhz, bursts.sigma_mhz, window_mhz)
    return np.exp(bursts.ln_fluence + ln_share)


def _as_listed(window: Window, survey: "Survey") -> tuple[Floats, Floats]:
    """The bandwidth once edges near a limit are moved to it, and how many edges were not."""
    limits_mhz, edges_mhz = survey.telescope.band.limits_mhz, (window.low_mhz, window.high_mhz)
    clipped = survey.telescope.clipped(*edges_mhz)
    low, high = survey.telescope.band.unmasked_span(*map(np.where, clipped, limits_mhz, edges_mhz))
    return np.maximum(high - low, 1e-9), 2.0 - clipped[0] - clipped[1]
