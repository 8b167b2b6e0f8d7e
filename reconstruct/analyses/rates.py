"""What the bursts' times say, given the sessions in which they could have been seen."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from frbsim.instrument.sessions import Sessions
from frbsim.instrument.survey import Conventions, Source, SurveyLike, load_survey
from frbsim.support.arrays import Floats, Integers
from frbsim.support.notices import collecting, note, warn
from reconstruct.analyses.waiting_times import intervals
from reconstruct.analyses.weibull import (
    FEWEST_WAITS,
    RATE,
    SHAPE,
    SHAPE_RANGE,
    SHAPE_WITHIN_SESSIONS,
    Arrivals,
    expected_waits,
    shape_with_own_rates,
    weibull_quantities,
)
from reconstruct.catalogues import read_timed
from reconstruct.catalogues.reading import TableLike
from reconstruct.catalogues.sessions.clock import rounding_step_s
from reconstruct.methods.reconstruction import Reconstruction, summary_rows
from reconstruct.methods.registry import named_generator
from reconstruct.results import Estimate

EVERY_WAIT, MERGED, OWN_RATES = "every wait", "waits under 1 s merged", "a rate for each session"
WITHIN_SESSIONS = "within sessions: both"
_ONE_EVENT_S = 1.0
_HARMLESS_STEP = 0.03  # of a typical wait: rounding to that raises k by about as much
_BINS_PER_DECADE = 4


@dataclass(frozen=True, repr=False)
class Rates:
    """Observed rates and waiting times, as `rates` returns them.

    Attributes
    ----------
    name : str
        The name of the table of bursts.
    sha256 : str
        A digest of the input.
    summary : pandas.DataFrame
        ``weibull_shape`` and ``weibull_rate_per_hour`` of every wait, each with its ``estimate``
        and quantiles, and ``weibull_shape_within_sessions``. That shape is 1 for a Poisson
        process, and below 1 if the bursts cluster. What has too few waits to fit is absent.
    tables : dict of pandas.DataFrame
        ``sessions`` has each session's hours, count and rate, and ``waiting_times`` the waits.
        With a fit, ``weibull`` has its variants and ``wait_counts`` a histogram of the waits.
    warnings : list of str
        Why a number may be wrong.
    notes : list of str
        Why a number is absent, and how the input was read.
    """

    name: str
    sha256: str
    summary: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    warnings: list[str]
    notes: list[str]

    def __repr__(self) -> str:
        table = self.summary[["quantity", "estimate", "q05", "q95"]].to_string(index=False)
        return "\n".join(
            [f"Rates of {self.name}", table, *(f"Warning: {x}" for x in self.warnings)]
        )


def rates(
    table: TableLike,
    log: TableLike,
    *,
    survey: SurveyLike | Conventions | None = None,
    seed: int = 1,
) -> Rates:
    """Give each session's observed rate, and fit a Weibull distribution to the waiting times.

    These rates count detections. For rates that are corrected for completeness, give
    `reconstruct` a survey with ``telescope.log``.

    Parameters
    ----------
    table : path, DataFrame or astropy Table
        The bursts. Only their arrival times are needed, as in a column ``mjd``.
    log : path, DataFrame or astropy Table
        A row for each observing session, the empty ones too, with its start and its end or
        duration, as in the columns ``mjd_start`` and ``duration_s``.
    survey : str, path, mapping or Survey, optional
        Used only to select the table's rows, to name its columns, and for the source's position.
    seed : int, default 1
        Seeds the posterior draws from which the intervals are taken.

    Returns
    -------
    Rates
        The fit in ``summary``, the sessions and the waits in ``tables``, and ``warnings``.

    Examples
    --------
    Sixty bursts in one hour, and none in half an hour on the next day:

    >>> import numpy as np
    >>> import pandas as pd
    >>> from reconstruct import rates
    >>> log = pd.DataFrame({"mjd_start": [59880.1, 59881.1], "duration_s": [3600, 1800]})
    >>> bursts = pd.DataFrame({"mjd": 59880.1 + np.random.default_rng(1).random(60) / 24})
    >>> found = rates(bursts, log)
    >>> found.tables["sessions"]["observed_rate_per_hour"].round().tolist()
    [60.0, 0.0]
    >>> found.summary["quantity"].tolist()
    ['weibull_shape', 'weibull_rate_per_hour', 'weibull_shape_within_sessions']
    """
    conventions, source = survey if isinstance(survey, Conventions) else Conventions(), Source()
    if not isinstance(survey, Conventions | None):
        survey = load_survey(survey)
        conventions, source = survey.catalogue, survey.source
    with collecting() as said:
        timed = read_timed(table, log, conventions, source)
        quantities, tables = timing(timed.mjd, timed.session, timed.sessions, seed)
    bursts = pd.DataFrame({"id": "", "mjd": timed.mjd, "session": timed.session})
    tables["waiting_times"] = intervals(bursts).drop(columns="id")
    summary = summary_rows("", quantities).drop(columns=["method", "extrapolated"])
    return Rates(
        timed.name, timed.sha256, summary, tables, [*said.warnings], [*said.notes, *said.details]
    )


def with_weibull(result: Reconstruction) -> Reconstruction:
    """A copy with the fit, if there is a log. A discarded burst still happened, so it counts."""
    sessions, bursts = result.survey.telescope.sessions, result.catalogue
    if sessions is None or not {"mjd", "session"} <= set(bursts):
        return result
    bursts = bursts[(bursts["session"] >= 0) & bursts["mjd"].notna()]
    mjd, session = bursts["mjd"].to_numpy(dtype=float), bursts["session"].to_numpy(dtype=int)
    quantities, tables = timing(mjd, session, sessions, result.settings.seed)
    rows = [summary_rows(result.settings.leading_method, quantities)] * bool(quantities)
    return replace(
        result,
        summary=pd.concat([result.summary, *rows], ignore_index=True),
        tables=tables | result.tables,  # a fit's table of sessions has corrected rates too
    )


def timing(
    mjd: Floats, session: Integers, sessions: Sessions, seed: int
) -> tuple[dict[str, Estimate], dict[str, pd.DataFrame]]:
    starts, ends = np.array(sessions.start_mjd), np.array(sessions.end_mjd)
    hours, counts = sessions.hours, np.bincount(session, minlength=len(starts))
    listed = {"session": np.arange(len(starts)), "start_mjd": starts, "hours": hours}
    tables = {"sessions": pd.DataFrame(listed).assign(count=counts)}
    tables["sessions"]["observed_rate_per_hour"] = counts / hours
    arrivals, rng = Arrivals.of(mjd, session, starts, ends), named_generator(seed, "weibull")
    # Rounding spoils the waits of a step or less. A cut halfway between two steps is unambiguous.
    step_s = rounding_step_s(mjd)
    least_s = (
        step_s * (max(1, math.ceil(_ONE_EVENT_S / step_s - 0.5)) + 0.5) if step_s else _ONE_EVENT_S
    )
    typical_wait_s = 3600 * np.median(np.repeat(hours / counts.clip(1), counts))
    if step_s > min(_ONE_EVENT_S, _HARMLESS_STEP * typical_wait_s):
        if least_s > typical_wait_s:
            too_coarse = f"the times are rounded to {step_s:g} s, which is about a typical wait"
            note("no-weibull-fit", f"There is no Weibull fit: {too_coarse}.")
            return {}, tables
        arrivals = arrivals.rounded(least_s, len(mjd))
        warn(
            "rounded-times",
            f"The times are rounded to {step_s:g} s, so the Weibull fits know of a wait under "
            f"{least_s:.3g} s only that it is short. They cannot show clustering within less.",
        )
    if not (fit := weibull_quantities(arrivals, rng)):
        note(
            "no-weibull-fit",
            f"There is no Weibull fit: it needs {FEWEST_WAITS} waits between bursts of one "
            f"session, and there are {len(arrivals.waits_h)}.",
        )
        return {}, tables
    _check_fit(len(mjd), arrivals, fit)
    merged = arrivals.merged_within(_ONE_EVENT_S)
    own = shape_with_own_rates(arrivals, rng)
    is_same = len(merged.times_h) == len(arrivals.times_h)
    variants = {EVERY_WAIT: fit, MERGED: fit if is_same else weibull_quantities(merged, rng)}
    within = shape_with_own_rates(arrivals.with_waits_from(least_s), rng)
    variants |= {name: {SHAPE: x} for name, x in ((OWN_RATES, own), (WITHIN_SESSIONS, within)) if x}
    rows = pd.concat(
        [summary_rows(name, x) for name, x in variants.items() if x], ignore_index=True
    )
    tables["weibull"] = rows.rename(columns={"method": "variant"}).drop(columns="extrapolated")
    tables["wait_counts"] = _wait_counts(arrivals, fit, step_s)
    return fit | ({SHAPE_WITHIN_SESSIONS: within} if within else {}), tables


def poisson_interval(counts: Floats) -> Floats:
    """Garwood's 90% interval for the mean behind each count, which holds for small ones too."""
    return np.nan_to_num([gammaincinv(counts, 0.05), gammaincinv(counts + 1, 0.95)])


def _wait_counts(arrivals: Arrivals, fit: dict[str, Estimate], step_s: float) -> pd.DataFrame:
    ends_s = 3600 * np.array([arrivals.waits_h.min(), arrivals.lengths_h.max()])
    first, last = np.floor(_BINS_PER_DECADE * np.log10(ends_s))
    borders_h = 10 ** (np.arange(first - 1, last + 2) / _BINS_PER_DECADE) / 3600
    if arrivals.least_wait_h:  # rounded waits need bins of whole steps
        step_h = step_s / 3600
        borders_h = np.unique(step_h * (borders_h.clip(arrivals.least_wait_h) // step_h + 0.5))
    bursts = np.count_nonzero(arrivals.counts) + len(arrivals.waits_h) + arrivals.spoiled_waits
    mean_rate = bursts / arrivals.lengths_h.sum()
    return pd.DataFrame(
        {
            "from_s": 3600 * borders_h[:-1],
            "to_s": 3600 * borders_h[1:],
            "observed": np.histogram(arrivals.waits_h, borders_h)[0],
            "weibull": expected_waits(arrivals, fit[SHAPE].value, fit[RATE].value, borders_h),
            "poisson": expected_waits(arrivals, 1, mean_rate, borders_h),
        }
    )


def _check_fit(listed: int, arrivals: Arrivals, fit: dict[str, Estimate]) -> None:
    ends = fit[SHAPE].quantiles()
    if (same := listed - len(arrivals.times_h)) and not arrivals.least_wait_h:
        warn(
            "equal-times",
            f"The Weibull fit counts equal times once, which leaves out {same} of {listed} bursts. "
            "If the times were rounded, the shortest waits are lost, and that k is too high.",
        )
    if ends["q05"] < 1.2 * SHAPE_RANGE[0] or ends["q95"] > SHAPE_RANGE[1] / 1.2:
        warn(
            "shape-at-prior",
            "The Weibull shape reaches the end of its prior ({:g} to {:g}), which sets its "
            "interval. Check that the times are the bursts' own.".format(*SHAPE_RANGE),
        )
