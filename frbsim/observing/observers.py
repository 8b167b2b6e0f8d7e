"""An observer turns emitted bursts into a catalogue. Here is the one that the fits assume."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from frbsim.instrument.injected import Injected
from frbsim.instrument.kinds import by_eye
from frbsim.instrument.selection import (
    Injections,
    RollOff,
    injected_of,
    ln_snr,
    roll_off_of,
    snr_terms,
    window_of,
)
from frbsim.instrument.survey import Survey
from frbsim.instrument.telescope import THRESHOLD_SNR, Telescope
from frbsim.observing.imperfections import Imperfections
from frbsim.observing.observation import Pipeline, observe_at
from frbsim.populations import Population
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError

TABULATED_AT_ONCE = 2_000  # each of these bursts holds a whole spectrum
# Without a threshold only the edges are kept, and a boundary population's do not depend on it.
_STAND_IN_THRESHOLD_JY_MS = 1e-3
_NEEDS_THRESHOLD = (
    *("total_fluence_jy_ms_mhz", "sigma_mhz", "threshold_jy_ms"),
    *("window_fluence_jy_ms_mhz", "fluence_jy_ms"),
)

Columns = dict[str, np.ndarray]


class Observer(Protocol):
    """All that a simulation, and the scoring of a trial, ask of whoever makes the catalogue."""

    # Its bursts are missed for the reasons that the fits count, and have the population's spectra.
    shares_model: ClassVar[bool]

    @property
    def survey(self) -> Survey:
        """The survey that it works with."""

    @property
    def flaws(self) -> Imperfections: ...

    @property
    def bursts_at_once(self) -> int:
        """The most that `observe` should be given."""

    @property
    def fixes_bursts_in_band(self) -> bool:
        """Whether the row of a burst in band leaves nothing of its energy unknown."""

    @property
    def quick(self) -> "Observer":
        """One that finds about as many bursts, for when only their number matters."""

    def require_suited(self, population: Population) -> None:
        """Refuse a population that it cannot observe."""

    def observe(
        self,
        bursts: Bursts,
        population: Population,
        threshold_factor: Floats | float,
        rng: np.random.Generator,
    ) -> Columns:
        """The truth, the fate and the measurements of each burst, at this times the threshold."""

    def told(self, population: Population, rng: np.random.Generator) -> Survey:
        """The survey as it describes it to a fit."""

    def parameters(self, population: Population) -> dict[str, float]:
        """The true values of what a fit estimates of the observer."""

    def drawn_settings(self) -> dict[str, Any]:
        """What was drawn for this one simulation."""


@dataclass(frozen=True)
class ModelObserver:
    """It reads exact spectra, and finds bursts by the likelihood's own formula.

    `stated` is the survey as it was given. `survey` adds what acting on it needs.
    """

    shares_model: ClassVar[bool] = True

    stated: Survey
    survey: Survey
    flaws: Imperfections
    pipeline: Pipeline | None

    @classmethod
    def of(
        cls,
        survey: Survey,
        flaws: Imperfections,
        population: Population,
        pipeline: Pipeline | None = None,
    ) -> Self:
        """A population that was fitted to edges by eye gets such edges, unless the survey says."""
        acting = survey
        if survey.telescope.threshold_jy_ms is None:
            if not (population.describes_edges and flaws.keeps_population and pipeline is None):
                raise InputError(
                    f"The survey {survey.name or 'given'} has no threshold, so only the edges of a "
                    "plain boundary population can be simulated. Set telescope.threshold_jy_ms."
                )
            acting = survey.with_telescope(threshold_jy_ms=_STAND_IN_THRESHOLD_JY_MS)
        follows = population.fitted_edges if survey.catalogue.edges is None else None
        acting = acting if follows is None else by_eye(acting)
        return cls(survey, acting, flaws.with_fitted_edges(follows), pipeline)

    @property
    def bursts_at_once(self) -> int:
        exact = self.flaws.gaussian_spectra and self.pipeline is None
        return 100_000 if exact else TABULATED_AT_ONCE

    @property
    def fixes_bursts_in_band(self) -> bool:
        return self.stated.catalogue.kind.cuts_sharply and not self.flaws.marks_by_eye

    @property
    def quick(self) -> Self:
        return replace(self, pipeline=None)

    def require_suited(self, population: Population) -> None:
        survey, flaws, kind = self.stated, self.flaws, self.stated.catalogue.kind
        if flaws.marks_by_eye and not (kind.cuts_sharply and survey.telescope.threshold_jy_ms):
            raise InputError(
                "Edges marked by eye need a survey with a threshold, and with no other kind of "
                "edges. Remove imperfections.edges_follow_threshold and edge_scatter, or change "
                "the survey."
            )
        shaped = self.pipeline or not flaws.gaussian_spectra
        if shaped and (flaws.marks_by_eye or not kind.cuts_sharply):
            raise InputError(
                "These edges are simulated from Gaussian spectra only. Remove the skew, second "
                'component, scintillation or mode "spectra"; or set catalogue.edges = "threshold"; '
                'or use observer = "channels", which has spectra of its own.'
            )
        lacks_spectra = kind.columns and not population.has_spectra
        if lacks_spectra or not population.suits_band_of(survey.telescope):
            raise InputError(
                "This population was fitted to fluences alone, so it says nothing of spectra. "
                'It can only be simulated in its own band, with edges = "none".'
            )

    def observe(
        self,
        bursts: Bursts,
        population: Population,
        threshold_factor: Floats | float,
        rng: np.random.Generator,
    ) -> Columns:
        return self.measure(bursts, threshold_factor, rng, self._roll_off(population))

    def measure(
        self,
        bursts: Bursts,
        threshold_factor: Floats | float,
        rng: np.random.Generator,
        roll_off: RollOff | None = None,
    ) -> Columns:
        """Without a `roll_off`, of bursts that the search is known to have found."""
        columns = observe_at(
            threshold_factor, bursts, self.survey, self.flaws, rng, self.pipeline, roll_off
        )
        if self.stated.telescope.threshold_jy_ms is None:
            columns |= dict.fromkeys(_NEEDS_THRESHOLD, np.full(len(bursts.width_ms), np.nan))
        return columns

    def told(self, population: Population, rng: np.random.Generator) -> Survey:
        survey, acting, flaws = self.stated, self.survey, self.flaws
        changes: dict[str, Any] = {}
        if threshold := survey.telescope.threshold_jy_ms:
            changes["telescope.threshold_jy_ms"] = threshold * flaws.threshold_factor
        if survey.catalogue.edges is None and not flaws.marks_by_eye:
            changes["catalogue.edges"] = "threshold"
        if survey.telescope.masked_mhz is None:
            changes["telescope.masked_mhz"] = ()  # it knows that it has none
        if flaws.detection_unknown:
            changes |= {f"telescope.detection_{x}": None for x in RollOff.model_fields}
        survey, roll_off = survey.changed(changes), self._roll_off(population)
        if flaws.injections:
            like = population.draw(flaws.injections, acting.telescope, rng)
            injected = fresh_injections(like, acting, survey, flaws, roll_off, rng)
        elif acting.telescope.injected:
            injected = repeated_injections(acting.telescope, flaws, roll_off, rng)
        else:
            return survey
        return survey.with_telescope(injected=injected)

    def parameters(self, population: Population) -> dict[str, float]:
        flaws, values = self.flaws, {}
        if flaws.marks_by_eye:
            follows = flaws.edges_follow_threshold
            values["edges_follow_threshold"] = 1 if follows is None else follows
        # Without spectra the fit's S/N has another scale, as it has with another threshold, and as
        # a fit by eye has beside a search that saw threshold edges.
        same_scale = bool(self.stated.catalogue.kind.columns) and flaws.threshold_factor == 1
        same_scale &= flaws.marks_by_eye == (self.survey.catalogue != self.stated.catalogue)
        roll_off = roll_off_of(self.stated, population.fitted_roll_off)
        if roll_off and same_scale and not flaws.detection_snr:
            values |= {f"detection_{name}": x for name, x in roll_off.to_dict().items()}
        return values

    def drawn_settings(self) -> dict[str, Any]:
        return {}

    def _roll_off(self, population: Population) -> RollOff | None:
        return roll_off_of(self.survey, population.fitted_roll_off)


# In ln F, about that of a burst that fills the band and is found half of the time.
_LN_FLUENCE_RANGE = (-1.5, 3.0)


def fresh_injections(
    like: Bursts,
    acting: Survey,
    told: Survey,
    flaws: Imperfections,
    roll_off: RollOff | None,
    rng: np.random.Generator,
) -> Injected:
    """With the spectra and widths of `like`. The search is `acting`; the observer knows `told`."""
    telescope = acting.telescope
    threshold = telescope.threshold_at(like.width_ms)
    snr = max(roll_off.snr if roll_off else 0, flaws.detection_snr, THRESHOLD_SNR)
    ln_limit = np.log(threshold * telescope.band_width_mhz * snr / THRESHOLD_SNR)
    ln_fluence = ln_limit + rng.uniform(*_LN_FLUENCE_RANGE, len(threshold))
    bursts = Bursts(ln_fluence, like.nu_peak_mhz, like.sigma_mhz, like.width_ms)
    window = window_of(bursts, acting)
    terms = snr_terms(window.fluence, window.bandwidth_mhz, threshold, telescope)
    found = window.eligible & (rng.random(len(threshold)) < _chance(terms, flaws, roll_off))
    return injected_of(bursts, found.astype(float), told)


def repeated_injections(
    telescope: Telescope, flaws: Imperfections, roll_off: RollOff | None, rng: np.random.Generator
) -> Injected:
    """The telescope's own, tried again on the true search."""
    cells = Injections.of(telescope)
    assert cells and telescope.injected
    whole = np.maximum(np.round(cells.tried), 1).astype(int)  # a curve's counts need not be
    shares = rng.binomial(whole, _chance(cells.terms, flaws, roll_off)) / whole
    return telescope.injected.model_copy(update={"found": tuple((shares * cells.tried).tolist())})


def _chance(terms: Floats, flaws: Imperfections, roll_off: RollOff | None) -> Floats:
    with np.errstate(invalid="ignore"):
        chance = roll_off.chance(terms) if roll_off else np.ones(terms.shape[1])
        return (
            chance * flaws.chance_noticed(np.exp(ln_snr(terms))) if flaws.detection_snr else chance
        )
