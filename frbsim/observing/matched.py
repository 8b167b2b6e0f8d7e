"""The observer with channels, made to list a fitted population as its real table was listed.

Such a population means something only with what was fitted beside it. Its faint end rests on the
fitted roll-off, so that is the search here, applied to each burst's noisy S/N. Its σ rests on the
edges reaching 1.85 σ, so where this observer's reach ρ times less far, every σ is ρ times larger.
The spectra's shapes, the masks, the noise and the edges are the channels' own.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from frbsim.instrument.eye import TYPICAL_REACH
from frbsim.instrument.kinds import by_eye
from frbsim.instrument.selection import RollOff, roll_off_of, search_terms, window_of
from frbsim.instrument.survey import Survey
from frbsim.observing.channels.observer import ChannelObserver
from frbsim.observing.channels.settings import Channels
from frbsim.observing.imperfections import Imperfections
from frbsim.observing.observers import Columns, repeated_injections
from frbsim.populations import Population
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats

_BOX_REACH = 1.4
_MOST_FOLLOWED_BY_BOXES = 0.75  # a box is about as wide whatever the brightness
_USUAL_CUT, _LOWEST_CUT = 7.0, 5.0  # in S/N; under the second, noise alone passes for bursts
_MOST_NOISE = 1.25  # times the threshold's: a table of bright bursts is no noisier for that
_LEAST_LUCK = 1e-3
_MOST_BRIGHTENING = 2.0  # in ln F, of a burst that is made narrower far outside the band


@dataclass(frozen=True)
class MatchedObserver(ChannelObserver):
    """`search` is the survey as the fit took it, and None if the bursts are found already."""

    most_luck: ClassVar[float] = 2.0  # the roll-off lies well above the cut

    search: Survey | None = None
    roll_off: RollOff | None = None
    widening: float = 1.0

    @classmethod
    def to_fit(
        cls,
        ranges: Channels,
        survey: Survey,
        flaws: Imperfections,
        population: Population,
        rng: np.random.Generator,
    ) -> Self:
        assert ranges.faintest_snr
        follows = population.fitted_edges if survey.catalogue.edges is None else None
        known: dict[str, object] = {"threshold_factor": 1.0}
        if follows is not None:
            known["edges_follow_threshold"] = follows
            known |= {"edges": "eye"} if follows > _MOST_FOLLOWED_BY_BOXES else {}
        drawn = cls.drawn(ranges.model_copy(update=known), survey, flaws, rng)
        settings, widening = drawn.settings, 1.0
        if follows is not None:
            marked = (1 - follows) * settings.reach + follows * TYPICAL_REACH
            widening = TYPICAL_REACH / (_BOX_REACH if settings.edges == "box" else marked)
        search = survey if follows is None else by_eye(survey)
        return replace(
            drawn,
            settings=settings.model_copy(update={"snr_cut": _LOWEST_CUT}),
            noise=drawn.noise * min(ranges.faintest_snr / _USUAL_CUT, _MOST_NOISE),
            search=search,
            roll_off=roll_off_of(search, population.fitted_roll_off),
            widening=widening,
        )

    def told(self, population: Population, rng: np.random.Generator) -> Survey:
        if not (telescope := self.survey.telescope).injected:
            return self.survey
        injected = repeated_injections(telescope, self.flaws, self.roll_off, rng)
        return self.survey.with_telescope(injected=injected)

    def observe(
        self,
        bursts: Bursts,
        population: Population,
        threshold_factor: Floats | float,
        rng: np.random.Generator,
    ) -> Columns:
        """A wider burst that peaks outside the band is fainter, so as to put as much into it."""
        band, peak_mhz = self.survey.telescope.band, bursts.nu_peak_mhz
        sigma_mhz = bursts.sigma_mhz * self.widening
        with np.errstate(invalid="ignore"):
            ln_loss = band.ln_share(peak_mhz, bursts.sigma_mhz) - band.ln_share(peak_mhz, sigma_mhz)
        ln_change = np.fmin(ln_loss, _MOST_BRIGHTENING) * ~band.contains(peak_mhz)
        wider = replace(bursts, ln_fluence=bursts.ln_fluence + ln_change, sigma_mhz=sigma_mhz)
        return super().observe(wider, population, threshold_factor, rng)

    def _chance(
        self, bursts: Bursts, threshold: Floats, true_snr: Floats, snr: Floats
    ) -> Floats | float:
        if self.search is None:
            return 1.0
        luck = (true_snr * snr).sum(axis=1) / np.maximum((true_snr**2).sum(axis=1), 1e-300)
        telescope = self.search.telescope
        gain = np.maximum(luck, _LEAST_LUCK) * telescope.threshold_at(bursts.width_ms) / threshold
        seen = replace(bursts, ln_fluence=bursts.ln_fluence + np.log(gain))
        with np.errstate(all="ignore"):
            window = window_of(seen, self.search)
            terms = search_terms(seen, window, telescope)
            return window.eligible * (self.roll_off.chance(terms) if self.roll_off else 1.0)
