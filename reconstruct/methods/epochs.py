"""One survey's bursts and log, cut at given times into epochs that can be compared."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import DISCARDED, SESSION
from frbsim.instrument.survey import Survey
from frbsim.support.errors import InputError
from frbsim.support.limits import MIN_BURSTS_TO_FIT
from frbsim.support.notices import collecting
from reconstruct.catalogues.rows.classification import usable
from reconstruct.catalogues.sessions.fitted_thresholds import with_sensitive_hours
from reconstruct.methods.interface import Observation, Observations


def split(classified: pd.DataFrame, survey: Survey, epochs_mjd: Sequence[float]) -> Observations:
    """Epochs "1", "2"... A border belongs to the later one. Only a log gives them hours."""
    rows = classified[classified["type"] != DISCARDED]
    mjd = rows["mjd"].to_numpy(float) if "mjd" in rows else np.full(len(rows), np.nan)
    if (untimed := np.isnan(mjd)).any():
        which = (
            "no burst has one" if untimed.all() else f"burst {rows['id'][untimed].iloc[0]} has none"
        )
        raise InputError(f"--epochs needs every burst's MJD, and {which}.")
    if sessions := survey.telescope.sessions:
        # A barycentric time can lie just outside its session, and must not leave it for that.
        place = rows[SESSION].to_numpy(int)
        mjd = mjd.clip(np.take(sessions.start_mjd, place), np.nextafter(sessions.end_mjd, 0)[place])
    observations = {}
    for number, (start, end) in enumerate(pairwise([-np.inf, *epochs_mjd, np.inf]), 1):
        during = (mjd >= start) & (mjd < end)
        if during.sum() < MIN_BURSTS_TO_FIT:
            raise InputError(
                f"Epoch {number} has {during.sum()} usable bursts, and a fit needs "
                f"{MIN_BURSTS_TO_FIT}. The bursts run from MJD {mjd.min():.2f} to {mjd.max():.2f}, "
                f"and half come before {np.median(mjd):.2f}. Choose other --epochs."
            )
        # A session that a border crosses is cut in two.
        cut = sessions.between(start, end) if sessions else None
        own = survey.with_telescope(sessions=cut, hours_observed=cut and float(cut.hours.sum()))
        within = rows[during].assign(**{SESSION: cut.index_of(mjd[during])} if cut else {})
        with collecting():  # the whole's note has said it
            own = with_sensitive_hours(within, own)
        observations[str(number)] = Observation(usable(within, own), own)
    return observations


def spans(epochs: Observations) -> pd.DataFrame:
    """From each epoch's first session to its last, or without a log from burst to burst."""
    rows = []
    for name, (catalogue, survey) in epochs.items():
        assert catalogue.rows is not None
        sessions, hours = survey.telescope.sessions, survey.telescope.hours_observed
        mjd = [*sessions.start_mjd, *sessions.end_mjd] if sessions else catalogue.rows["mjd"]
        rows.append((name, min(mjd), max(mjd), hours or np.nan, len(catalogue)))
    return pd.DataFrame(rows, columns=["epoch", "start_mjd", "end_mjd", "hours", "count"])
