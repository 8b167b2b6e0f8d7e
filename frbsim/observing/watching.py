"""Draw bursts from a population until the telescope has detected enough of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from frbsim.instrument.survey import Survey
from frbsim.observing.imperfections import Imperfections
from frbsim.observing.observation import MEASURED, is_detected
from frbsim.observing.observers import TABULATED_AT_ONCE, Columns, Observer
from frbsim.observing.schedule import epoch_of, scheduled
from frbsim.populations import Population
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError

_HOPELESS_FRACTION = 5e-4
_PILOT_BURSTS = 20_000
_JUDGE_AFTER = 200_000
_MAX_EMITTED = 20_000_000


@dataclass(frozen=True)
class Watch:
    """An observer that watches a source, which has a population for each epoch."""

    populations: Sequence[Population]
    observer: Observer
    rng: np.random.Generator

    def until(self, bursts: int, epochs_mjd: list[float]) -> Columns:
        """Every emitted burst. A missed one is in the session of the next that is found."""
        sessions, flaws = self.observer.survey.telescope.sessions, self.observer.flaws
        if flaws.listed:
            schedule, epochs = flaws.listed.schedule[:bursts], 0
        elif sessions:
            of_sessions = epoch_of(sessions, epochs_mjd)
            schedule = scheduled(sessions, of_sessions, bursts, self._share_found, flaws, self.rng)
            epochs = of_sessions[schedule["session"]]
        else:
            return self._emit(self.populations[0], bursts, 1)
        alike = pd.DataFrame(
            {"epoch": epochs, "factor": schedule.get("threshold_factor", 1)}, schedule.index
        )
        parts, places = [], []
        for (epoch, factor), rows in alike.groupby(["epoch", "factor"]).indices.items():
            parts.append(self._emit(self.populations[epoch], len(rows), factor))
            detected = is_detected(parts[-1]["fate"])
            places.append(rows[np.cumsum(detected) - detected])
        place = np.concatenate(places)
        columns = {name: np.concatenate([x[name] for x in parts]) for name in parts[0]}
        columns |= {MEASURED + name: x.to_numpy()[place] for name, x in schedule.items()}
        order = np.argsort(place, kind="stable")
        return {name: x[order] for name, x in columns.items()}

    def _share_found(self, epoch: int, factors: Floats) -> Floats:
        population, observer, rng = self.populations[epoch], self.observer.quick, self.rng
        bursts = draw_bursts(population, _PILOT_BURSTS, observer.survey, observer.flaws, rng)
        bursts = bursts[: observer.bursts_at_once if bursts.are_gaussian else TABULATED_AT_ONCE]
        seen = (observer.observe(bursts, population, x, rng) for x in factors)
        return np.array([is_detected(x["fate"]).mean() for x in seen])

    def _emit(self, population: Population, wanted: int, factor: float) -> Columns:
        """Every burst up to and including the last detection that is wanted."""
        observer, rng, largest = self.observer, self.rng, self.observer.bursts_at_once
        chunks = []
        emitted = detected = 0
        while detected < wanted:
            fraction = (detected + 1) / (emitted + 1)
            hardly_seen = fraction < _HOPELESS_FRACTION or wanted / fraction > _MAX_EMITTED
            if emitted >= _JUDGE_AFTER and hardly_seen:
                raise InputError(
                    f"The telescope detected {detected} of {emitted} bursts, "
                    f"too few to reach {wanted}. "
                    "Bring the population nearer the band or above the threshold (frequencies are "
                    "in MHz, F in Jy ms MHz), or ask for fewer bursts."
                )
            count = min(largest, int((wanted - detected) / fraction * 1.1) + 8)
            drawn = draw_bursts(population, count, observer.survey, observer.flaws, rng)
            if not drawn.are_gaussian:
                largest, count = TABULATED_AT_ONCE, min(count, TABULATED_AT_ONCE)
                drawn = drawn[:count]
            chunk = observer.observe(drawn, population, factor, rng)
            running = detected + np.cumsum(is_detected(chunk["fate"]))
            kept = min(count, int(np.searchsorted(running, wanted)) + 1)
            chunks.append({name: column[:kept] for name, column in chunk.items()})
            emitted, detected = emitted + kept, int(running[kept - 1])
        return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


def draw_bursts(
    population: Population,
    count: int,
    survey: Survey,
    flaws: Imperfections,
    rng: np.random.Generator,
) -> Bursts:
    bursts = population.draw(count, survey.telescope, rng)
    if flaws.energy_distribution != "log-normal" and (normal := population.log_normal_fluence):
        bursts = flaws.reshape_energies(bursts, normal.mean, normal.sd, rng)
    return replace(bursts, ln_fluence=bursts.ln_fluence + np.log(flaws.flux_scale))
