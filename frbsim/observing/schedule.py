"""When the bursts that a survey finds arrive, in which session, and at what threshold.

A session's rate of found bursts is r ∝ d · f, where d is log-normal and f is the share that its
threshold lets through. Waits are Weibull, S(t) = exp(−(x t)^k) with x = r Γ(1 + 1/k). The process
is stationary, so (x t)^k of a session's first wait has a gamma distribution of shape 1/k.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import gamma

from frbsim.instrument.sessions import Sessions
from frbsim.observing.imperfections import Imperfections
from frbsim.support.arrays import Floats, Integers
from frbsim.support.errors import InputError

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
        raise InputError("Hardly a burst of this population is found in any session.")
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
