"""What every kind of catalogue shares: a width and a fluence, each perhaps with an error."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from frbsim.instrument.catalogue import LOWER_LIMIT, Catalogue
from frbsim.instrument.kinds import Window
from frbsim.instrument.selection import search_terms, window_of
from frbsim.instrument.survey import Survey
from frbsim.spectrum import LN_SQRT_2PI, Bursts
from frbsim.support.arrays import Floats, Integers
from reconstruct.catalogues.rows.rounding import rounding_of, stated_errors
from reconstruct.likelihood.nodes import LN_NOTHING, Limits, Nodes
from reconstruct.likelihood.thresholds import ln_factors

UNIFORM_SD = 1 / math.sqrt(12)  # of a value that is rounded to a step of 1
# An error that is a smaller share than this in nine rows of ten is not worth a coordinate.
NEGLIGIBLE = 0.01
LARGEST_SHARE = 1.0
# The nodes of an unknown ln W scatter this many times as much as the listed ones.
_WIDTH_MARGIN = 1.3


@dataclass(frozen=True)
class Placed:
    """Nodes (n, b) at open coordinates `t`, with the errors' `offsets` applied to what was seen."""

    rows: Integers
    t: Floats
    offsets: dict[str, Floats]
    fluence: Floats
    width_ms: Floats


def missing_widths(catalogue: Catalogue) -> dict[str, Floats]:
    """The mean and the sd of ln W for the nodes of rows without a width, if only some lack one."""
    if not catalogue.lacks_width.any():
        return {}
    known, each = np.log(catalogue.width_ms[~catalogue.lacks_width]), np.ones(len(catalogue))
    # Widths that are all alike are not fitted, and every burst has that one.
    spread = {"ln_width_sd": each * _WIDTH_MARGIN * known.std()} if known.std() > NEGLIGIBLE else {}
    return {"usual_width_ms": each * np.exp(known.mean()), **spread}


class Measurement:
    """b bursts of one type. Their coordinates t are the `open` ones, then one for each error.

    An error's coordinate is a unit normal. The errors are those that `errors` gave for the
    catalogue's `extras`.
    """

    open = 0
    has_markings = False  # its nodes have a weight for each way of marking edges
    smoothness = 1.0  # a smoother integrand needs this many times fewer nodes

    def __init__(self, bursts: Catalogue, survey: Survey) -> None:
        self.bursts, self.survey, self.telescope = bursts, survey, survey.telescope
        self.band = survey.telescope.band
        self._errors = [name for name in self.error_names() if name in bursts.extras]
        # What a fluence exceeds its lower limit by is one more coordinate.
        self._saturated = bool(bursts.extras.get(LOWER_LIMIT, [0])[0] > 0)
        # So is a width that is not listed.
        self._untimed = bool("ln_width_sd" in bursts.extras and np.isnan(bursts.width_ms[0]))
        self.error_count = len(self._errors) + self._untimed + self._saturated

    @classmethod
    def errors(cls, catalogue: Catalogue, survey: Survey) -> dict[str, Floats]:
        """Each row's errors, with those of its rounding, under the names that this class reads."""
        stated, steps = stated_errors(catalogue, survey), rounding_of(catalogue, survey)
        found: dict[str, Floats] = {}
        for name, values, step in (
            ("fluence", catalogue.extras.get("fluence_jy_ms", np.inf), steps.fluence_step_jy_ms),
            ("width", catalogue.width_ms, steps.width_step_ms),
        ):
            share = np.nan_to_num(np.hypot(stated[name], UNIFORM_SD * step / values))
            if np.quantile(share, 0.9) > NEGLIGIBLE:
                found[f"ln_{name}_error"] = np.minimum(share, LARGEST_SHARE)
        return found

    @classmethod
    def for_rows(cls, rows: Catalogue) -> type["Measurement"]:
        """The class that suits one group of a table's rows."""
        return cls

    def error_names(self) -> list[str]:
        return ["ln_fluence_error", "ln_width_error"]

    @classmethod
    def types(cls, catalogue: Catalogue) -> Integers:
        """Bursts with one label have the same coordinates."""
        return np.zeros(len(catalogue), dtype=int)

    def open_start(self) -> list[tuple[Floats | float, Floats | float]]:
        """A rough mean and sd of each open coordinate."""
        return []

    def limits(self, j: int, earlier: Floats) -> Limits:
        return None

    def least_span_mhz(self) -> Floats | float:
        """If S had to top the threshold across some bandwidth for a row to be kept, then that."""
        return 0.0

    def realise(self, at: Placed) -> Nodes:
        """The nodes, weighted by the density of what was measured."""
        raise NotImplementedError

    def start(self) -> tuple[Floats, Floats]:
        """The mean and the sd (b, d) of the open coordinates."""
        moments = np.zeros((2, len(self.bursts), self.open))
        for j, (mean, sd) in enumerate(self.open_start()):
            moments[0, :, j], moments[1, :, j] = mean, sd
        return moments[0], moments[1]

    def nodes(self, rows: Integers, t: Floats, ln_weight: Floats) -> Nodes:
        scores, zero = t[self.open :], np.zeros_like(ln_weight)
        offsets = dict.fromkeys(self.error_names(), zero) | {
            name: score * self.bursts.extras[name]
            for name, score in zip(self._errors, scores, strict=False)
        }
        if self._saturated:
            excess = -log_ndtr(scores[-1])  # in ln F: a unit exponential, weighted to be even
            offsets["ln_fluence_error"], ln_weight = (
                offsets["ln_fluence_error"] + excess,
                ln_weight + excess,
            )
        raised = ln_factors(self.bursts)
        fluence = self.bursts.window_fluence * np.exp(offsets["ln_fluence_error"] - raised)
        usual_ms = self.bursts.extras.get("usual_width_ms", self.telescope.threshold_width_ms)
        widths_ms = np.where(np.isnan(self.bursts.width_ms), usual_ms, self.bursts.width_ms)
        width_ms = widths_ms * np.exp(offsets["ln_width_error"])
        if self._untimed:
            width_ms, ln_spacing = self._any_width(scores[len(self._errors)], widths_ms, fluence)
            ln_weight = ln_weight + ln_spacing
        with np.errstate(all="ignore"):
            found = self.realise(Placed(rows, t[: self.open], offsets, fluence, width_ms))
        ln_weight = ln_weight + found.ln_weight
        possible = np.isfinite(ln_weight + found.ln_fluence + found.snr_terms.sum(axis=0))
        fields: dict[str, Any] = vars(found) | {"ln_weight": ln_weight}
        fields["ln_fluence"] = found.ln_fluence + raised
        if not possible.all():
            # An impossible node takes the values of its burst's best one, and no weight.
            best = np.where(possible, ln_weight, -np.inf).argmax(axis=0), np.arange(len(rows))
            for name in fields.keys() - {"rows", *["markings"] * (found.markings is None)}:
                stand_in = np.nan_to_num(fields[name][(..., *best)], nan=1, posinf=1, neginf=1)
                fields[name] = np.where(possible, fields[name], stand_in[..., None, :])
            fields["ln_weight"] = np.where(possible, ln_weight, LN_NOTHING)
        return Nodes(**fields)

    def _any_width(self, score: Floats, usual_ms: Floats, fluence: Floats) -> tuple[Floats, Floats]:
        """W, up to where the threshold would have cut the row, and ln(1 / its density)."""
        sd = self.bursts.extras["ln_width_sd"]
        with np.errstate(divide="ignore"):
            excess = fluence / (self.telescope.threshold_at(usual_ms) * self.least_span_mhz())
        ln_mass = log_ndtr(2 * np.log(excess) / sd)
        z = ndtri_exp(ln_mass + log_ndtr(score))
        return usual_ms * np.exp(sd * z), ln_mass + z**2 / 2 + np.log(sd) + LN_SQRT_2PI

    def from_band_fluence(
        self, at: Placed, ln_weight: Floats | float, peak_mhz: Floats, sigma_mhz: Floats
    ) -> Nodes:
        """F is the fluence in band over the spectrum's share there."""
        ln_fluence = np.log(at.fluence) - self.band.ln_share(peak_mhz, sigma_mhz)
        # A fit among edges was kept for edges that it does not show; any other row, for itself.
        nodes = self.if_kept if self.bursts.is_fitted[0] else self.of_bursts
        return nodes(at, ln_weight, Bursts(ln_fluence, peak_mhz, sigma_mhz, at.width_ms))

    def if_kept(self, at: Placed, ln_weight: Floats | float, bursts: Bursts) -> Nodes:
        """For rows with no edges, which were kept with the chance that any such burst's is."""
        window, kind = window_of(bursts, self.survey), self.survey.catalogue.kind
        ln_kept, markings = kind.chance_kept(bursts, window, self.survey, None)
        return replace(self.of_bursts(at, ln_weight + ln_kept, bursts, window), markings=markings)

    def of_bursts(
        self, at: Placed, ln_weight: Floats | float, bursts: Bursts, window: Window | None = None
    ) -> Nodes:
        window = window or window_of(bursts, self.survey)
        return Nodes(
            rows=at.rows,
            ln_weight=np.where(window.eligible, ln_weight, -np.inf),
            ln_fluence=bursts.ln_fluence,
            nu_low_mhz=window.low_mhz,
            nu_high_mhz=window.high_mhz,
            sigma_mhz=bursts.sigma_mhz,
            width_ms=bursts.width_ms,
            snr_terms=search_terms(bursts, window, self.telescope),
        )
