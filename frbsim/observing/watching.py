"""Draw bursts until the observer has found enough, and say when, and in which session, they came.

A session's rate of found bursts is r ∝ d · f, where d is log-normal and f is the share that its
threshold lets through. Waits are Weibull, S(t) = exp(−(x t)^k) with x = r Γ(1 + 1/k). The process
is stationary, so (x t)^k of a session's first wait has a gamma distribution of shape 1/k.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd
from scipy.special import gamma

from frbsim.instrument.sessions import Sessions
from frbsim.instrument.survey import Survey
from frbsim.observing.imperfections import Imperfections
from frbsim.observing.observation import MEASURED, is_detected
from frbsim.observing.observers import TABULATED_AT_ONCE, Columns, Observer
from frbsim.populations import Population
from frbsim.populations.flexible import FlexiblePopulation
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats, Integers
from frbsim.support.errors import InputError

_HOPELESS_FRACTION = 5e-4
_PILOT_BURSTS = 20_000
_JUDGE_AFTER = 200_000
_MAX_EMITTED = 20_000_000
_FLOOR_STEP = 0.5  # in ln F
_NEAR_THE_FLOOR = 0.002  # the largest share of the found bursts within one such step of it


class HardlySeenError(InputError):
    """Too many bursts would have to be emitted."""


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

    def above_a_floor(self, bursts: int) -> tuple[Population, Columns] | None:
        """A fitted population without the faint end of which none is found, and its bursts.

        A fit is free there, and can emit a million bursts for each that is found. The floor starts
        under the faintest burst that a pilot finds, and sinks until hardly any is found near it.
        """
        if self.populations[1:] or not self.populations[0].has_tabulated_density:
            return None
        whole = cast(FlexiblePopulation, self.populations[0])
        (pilot,) = self._pilots(whole.evened(), np.ones(1))
        floor = self._found_ln_fluences(pilot).min(initial=np.inf) - _FLOOR_STEP
        while whole.ln_fluence[1] < (floor := floor - _FLOOR_STEP) < np.inf:
            population = whole.without_faintest(floor)
            columns = replace(self, populations=[population]).until(bursts, [])
            if np.mean(self._found_ln_fluences(columns) < floor + _FLOOR_STEP) <= _NEAR_THE_FLOOR:
                return population, columns
        return None

    def _found_ln_fluences(self, columns: Columns) -> Floats:
        fluences = columns["total_fluence_jy_ms_mhz"][is_detected(columns["fate"])]
        return np.log(fluences / self.observer.flaws.flux_scale)

    def _share_found(self, epoch: int, factors: Floats) -> Floats:
        pilots = self._pilots(self.populations[epoch], factors)
        return np.array([is_detected(x["fate"]).mean() for x in pilots])

    def _pilots(self, population: Population, factors: Floats) -> Iterator[Columns]:
        """The same bursts, at each of these times the threshold."""
        observer, rng = self.observer.quick, self.rng
        bursts = draw_bursts(population, _PILOT_BURSTS, observer.survey, observer.flaws, rng)
        bursts = bursts[: observer.bursts_at_once if bursts.are_gaussian else TABULATED_AT_ONCE]
        return (observer.observe(bursts, population, x, rng) for x in factors)

    def _emit(self, population: Population, wanted: int, factor: float) -> Columns:
        """Every burst up to and including the last detection that is wanted."""
        observer, rng, largest = self.observer, self.rng, self.observer.bursts_at_once
        chunks = []
        emitted = detected = 0
        while detected < wanted:
            fraction = (detected + 1) / (emitted + 1)
            hardly_seen = fraction < _HOPELESS_FRACTION or wanted / fraction > _MAX_EMITTED
            if emitted >= _JUDGE_AFTER and hardly_seen:
                raise HardlySeenError(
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
        rows = flaws.reshaped_energies(bursts.ln_fluence, normal.mean, normal.sd)
        bursts = replace(bursts, ln_fluence=rows[rng.choice(len(rows), count), np.arange(count)])
    return replace(bursts, ln_fluence=bursts.ln_fluence + np.log(flaws.flux_scale))


_THRESHOLD_STEP = 0.2  # in its log, between those at which f is measured


def epoch_of(sessions: Sessions, starts_mjd: list[float]) -> Integers:
    """For each session, how many of these epochs have begun."""
    first = np.searchsorted(starts_mjd, sessions.start_mjd, "right")
    last = np.searchsorted(starts_mjd, sessions.end_mjd, "left")
    if (split := np.flatnonzero(first != last)).size:
        raise InputError(
            f"An epoch begins inside the session of MJD {sessions.start_mjd[split[0]]}."
        )
    return first


def scheduled(
    sessions: Sessions,
    epochs: Integers,
    bursts: int,
    share_found: Callable[[int, Floats], Floats],
    flaws: Imperfections,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """A row for each burst to be found, in time order. With Weibull waits `bursts` is their mean.

    `share_found` takes an epoch and threshold factors.
    """
    start, factors = np.array(sessions.start_mjd), np.array(sessions.threshold_factor)
    days, rates = sessions.hours / 24, np.ones(len(start))
    for epoch in np.unique(epochs).tolist() if np.ptp(epochs) or np.ptp(factors) else ():
        own = np.log(factors[epochs == epoch])
        grid = np.linspace(own.min(), own.max(), 1 + int(np.ceil(np.ptp(own) / _THRESHOLD_STEP)))
        rates[epochs == epoch] = np.interp(own, grid, share_found(epoch, np.exp(grid)))
    if not rates.any():
        raise HardlySeenError("Hardly a burst of this population is found in any session.")
    day = np.unique(np.floor(start), return_inverse=True)[1]
    rates *= rng.lognormal(0, flaws.rate_scatter, day.max() + 1)[day]
    rates *= bursts / (rates @ days)
    if flaws.weibull_shape is None:
        counts = rng.multinomial(bursts, rates * days / (rates @ days))
        times = [np.sort(rng.uniform(0, x, count)) for x, count in zip(days, counts, strict=True)]
    else:
        times = []
        while not sum(map(len, times)):
            times = [
                weibull_times(*x, flaws.weibull_shape, rng) for x in zip(rates, days, strict=True)
            ]
    session = np.repeat(np.arange(len(start)), [len(x) for x in times])
    mjd = start[session] + np.concatenate(times)
    return pd.DataFrame({"mjd": mjd, "session": session, "threshold_factor": factors[session]})


def weibull_times(rate: float, length: float, shape: float, rng: np.random.Generator) -> Floats:
    """From a session's start."""
    if not rate:
        return np.empty(0)
    scale = 1 / (rate * gamma(1 + 1 / shape))
    times = np.array([scale * rng.gamma(1 / shape) ** (1 / shape)])
    while times[-1] < length:
        waits = scale * rng.weibull(shape, int(rate * length) + 8)
        times = np.append(times, times[-1] + waits.cumsum())
    return times[times < length]
