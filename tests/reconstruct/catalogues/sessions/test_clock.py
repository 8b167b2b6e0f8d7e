"""Barycentric times beside a telescope's log, against astropy's own conversion."""

import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers

from frbsim.instrument.survey import Conventions, Source
from frbsim.support.notices import collecting
from reconstruct.catalogues import read_timed
from reconstruct.catalogues.sessions.clock import rounding_step_s

SKY = Source(ra_deg=83.0, dec_deg=33.1)
STARTS = 58000.2 + 11 * np.arange(30)
LOG = pd.DataFrame({"mjd_start": STARTS, "duration_s": 1800})


def site_times(starts, each, seed=0):
    return (starts[:, None] + np.random.default_rng(seed).random((len(starts), each)) / 48).ravel()


def barycentric(mjd):
    times = Time(mjd, format="mjd", location=EarthLocation.from_geodetic(-66.75, 18.34))
    with iers.conf.set_temp("auto_download", False):
        delay = times.light_travel_time(SkyCoord(83.0 * units.deg, 33.1 * units.deg))
    return (times.tdb + delay).mjd


def timed(table, log=LOG, source=None):
    with collecting() as said:
        found = read_timed(pd.DataFrame(table), log, Conventions(), source or Source())
    return found, [x.code for x in said.warnings + said.notes]


@pytest.mark.parametrize(("source", "each", "error_s"), [(SKY, 2, 0.5), (None, 100, 150)])
def test_sessions_move_to_the_barycentre_and_keep_their_lengths(source, each, error_s):
    # Without a position an offset is known to the mean wait, 18 s; 150 s is missed once in 1e7.
    found, codes = timed({"mjd_bary": barycentric(site_times(STARTS, each))}, source=source)
    assert np.bincount(found.session).tolist() == [each] * 30 and codes == ["clocks-differ"]
    assert 86_400 * np.abs(found.sessions.start_mjd - barycentric(STARTS)).max() < error_s
    np.testing.assert_allclose(found.sessions.hours, 0.5)


def test_scans_that_follow_each_other_move_together():
    starts = 60000.1 + np.arange(8) * 1860 / 86_400
    log = pd.DataFrame({"mjd_start": starts, "duration_s": 1800})
    found = timed({"mjd": site_times(starts, 200) - 400 / 86_400}, log)[0]
    assert len(found.mjd) == 1600
    np.testing.assert_allclose(86_400 * (found.sessions.start_mjd - starts), -400, atol=20)


@pytest.mark.parametrize("source", [None, SKY])
def test_a_table_with_both_clocks_is_read_by_the_logs(source):
    site = np.sort(site_times(STARTS, 10))
    found, codes = timed({"MJD (bary)": barycentric(site), "MJD (topo)": site}, source=source)
    assert found.mjd.tolist() == site.tolist() and not codes
    assert found.sessions.start_mjd == tuple(STARTS)


def test_a_wrong_position_is_named_and_not_used():
    wrong = Source(ra_deg=263, dec_deg=60)
    found, codes = timed({"mjd": barycentric(site_times(STARTS, 30))}, source=wrong)
    assert len(found.mjd) == 900 and "position-disagrees" in codes


def test_sessions_too_short_for_their_bursts_are_not_stretched():
    found, codes = timed({"mjd": site_times(STARTS, 100)}, LOG.assign(duration_s=1200))
    assert codes == ["outside-sessions"] and found.sessions.hours.sum() == pytest.approx(10)
    assert len(found.mjd) / 10 == pytest.approx(200 * 1230 / 1200, rel=0.06)  # 4.7 binomial errors


@pytest.mark.parametrize("step_s", [0, 0.864, 1, 8.64, 60, 864])
def test_the_rounding_of_times_is_seen(step_s):
    seconds = np.random.default_rng(0).uniform(0, 1e6, 50)
    rounded = step_s * np.round(seconds / step_s) if step_s else seconds
    assert rounding_step_s((60000 + rounded / 86_400).round(9)) == step_s
