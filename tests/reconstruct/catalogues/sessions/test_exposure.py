"""Whatever takes sessions from the bursts takes them from the hours, or there is no rate."""

import numpy as np
import pandas as pd
import pytest
from tables import SURVEY, invented, read

from frbsim.instrument.survey import Conventions, Source, load_survey
from frbsim.support.errors import InputError
from frbsim.support.notices import collecting
from reconstruct.catalogues import read_timed

# Six sessions of an hour, each with twenty bursts.
LOG = pd.DataFrame({"mjd_start": 60000.1 + np.arange(6), "duration_h": 1.0})
DAY = np.repeat(np.arange(6), 20)
MJD = np.sort(60000.1 + DAY + np.random.Generator(np.random.PCG64(1)).uniform(0.01, 0.99, 120) / 24)
TABLE = invented(120).assign(
    mjd=MJD,
    night=DAY,
    scan_mjd=60000.1 + DAY,
    campaign=np.where(DAY < 2, "spring", "autumn"),
    date=pd.to_datetime(DAY + 60000 - 40587, unit="D").astype(str),
    shape=np.resize(["simple", "drifting", "simple"], 120),
    serial=np.arange(120),
)


@pytest.fixture
def both(tmp_path):
    """The hours that `rates` and `reconstruct` take, which must agree, and the reading."""

    def hours(table, log=LOG, **select):
        log.to_csv(tmp_path / "log.csv", index=False)
        reading = read(
            table, SURVEY.changed({"telescope.log": tmp_path / "log.csv"}), select=select
        )
        timed = read_timed(table, log, Conventions(select=select), Source())
        assert timed.sessions == reading.survey.telescope.sessions
        return round(reading.survey.telescope.hours_observed, 4), reading

    return hours


@pytest.mark.parametrize(
    ("select", "hours"),
    [
        ({"campaign": "spring"}, 2),
        ({"night<": 3}, 3),
        ({"night>": 0, "campaign": "spring"}, 1),
        ({"date<=": "2023-02-26"}, 2),
        ({"mjd<": 60002.1 + 0.5 / 24}, 2.5),
        ({"serial<": 50}, round(2 + 24 * (MJD[49:51].mean() - 60002.1), 4)),
        ({"scan_mjd<=": 60001.1}, 2),
        ({"shape": "drifting"}, 6),
        ({"fluence_jy_ms>": 0.25}, 6),
    ],
)
def test_the_hours_follow_a_selection(both, select, hours):
    found, reading = both(TABLE, **select)
    assert found == hours
    again = read(TABLE, load_survey(reading.survey.to_dict()))
    assert again.survey.telescope.hours_observed == pytest.approx(hours, abs=1e-4)


@pytest.mark.parametrize("label", ["time", "t_bary", "TOA (UTC)", "when"])
@pytest.mark.parametrize("as_dates", [False, True])
def test_times_are_known_by_their_cells(both, label, as_dates):
    times = pd.to_datetime(MJD - 40587, unit="D").astype(str) if as_dates else MJD
    table = TABLE.drop(columns="mjd").assign(**{label: times})
    hours, reading = both(table, **{f"{label}<": "2023-02-27" if as_dates else 60002})
    assert hours == 2
    np.testing.assert_allclose(reading.table["mjd"], MJD[:40], atol=1e-9, rtol=0)


def test_a_date_and_a_time_of_day_are_one_time(both):
    clock = pd.to_datetime(MJD - 40587, unit="D").strftime("%H:%M:%S.%f")
    reading = both(TABLE.drop(columns="mjd").assign(time=clock))[1]
    np.testing.assert_allclose(reading.table["mjd"], MJD, atol=1e-9, rtol=0)


def test_an_empty_session_goes_with_its_neighbours_or_leaves_the_hours_unknown(both, tmp_path):
    assert both(TABLE[DAY != 3], campaign="autumn")[0] == 4
    assert both(TABLE[DAY != 3], campaign="spring")[0] == 2
    with pytest.raises(InputError, match=r"no rate.*campaign=spring"):
        both(TABLE[DAY != 2], campaign="spring")
    logged = SURVEY.changed({"telescope.log": tmp_path / "log.csv"})
    reading = read(TABLE[DAY != 2], logged, select={"campaign": "spring"})
    assert reading.survey.telescope.hours_observed is None and "hours-unknown" in reading.codes
    named = LOG.assign(campaign=np.where(np.arange(6) < 3, "spring", "autumn"))
    assert both(TABLE[DAY != 2], named, campaign="spring")[0] == 3


def test_another_telescopes_bursts_take_no_session_from_this_log(both):
    theirs = TABLE.assign(mjd=MJD + np.where(DAY == 3, 0, 0.5), scope="B")
    table = pd.concat([TABLE[DAY != 3].assign(scope="A"), theirs], ignore_index=True)
    assert both(table, scope="A")[0] == 6


@pytest.mark.parametrize(
    ("conventions", "hours"),
    [
        ({"select": {"campaign": "spring"}}, None),
        ({"select": {"mjd<": 60002}}, None),
        ({"select": {"mjd<": 60002}, "keep_hours": True}, 6),
        ({"select": {"mjd<": 60009}}, 6),
        ({"select": {"width_ms<": 3}}, 6),
        ({"select": {"telescope": "north"}}, 6),
    ],
)
def test_a_total_of_hours_does_not_outlive_a_selection_of_sessions(conventions, hours):
    table = TABLE.assign(telescope=np.where(DAY < 4, "north", "south"))
    reading = read(table, SURVEY.changed({"telescope.hours_observed": 6}), **conventions)
    assert reading.survey.telescope.hours_observed == hours
    assert ("hours-unknown" in reading.codes) == (hours is None)


def test_the_logs_counts_show_what_the_table_lacks(both):
    counted = LOG.assign(n_bursts=20)
    assert both(TABLE, counted)[1].warnings == []
    for kept, hours in ((DAY < 3, 3), (DAY != 2, 5), (MJD[48] > MJD, 2 + 24 * (MJD[47] - 60002.1))):
        found, reading = both(TABLE[kept], counted)
        assert found == round(hours, 4) and "sessions-not-tabulated" in reading.codes
    hours, reading = both(TABLE[::2], counted)
    assert hours == 6 and "fewer-bursts-than-logged" in reading.codes
    assert both(TABLE[DAY < 3], LOG.assign(n_bursts=[20, 20, 20, 0, 0, 0]))[0] == 6
    assert "log-outlasts-table" in both(TABLE[DAY < 2])[1].codes


def test_a_second_receiver_is_named_and_left_out(both, tmp_path):
    other = LOG.assign(mjd_start=LOG["mjd_start"] + 1.01 / 24, frequency_mhz=350)
    log = pd.concat([LOG.assign(frequency_mhz=1250), other])
    with pytest.raises(InputError, match=r"frequency_mhz=1250.*frequency_mhz=350"):
        read_timed(TABLE, log, Conventions(), Source())
    assert both(TABLE, log, frequency_mhz="1250")[0] == 6
    reading = read(TABLE, SURVEY.changed({"telescope.log": tmp_path / "log.csv"}))
    assert reading.survey.telescope.hours_observed == 6 and "other-band" in reading.codes
    # The other receiver's bursts follow at once, and must not pass for a difference of clocks.
    table = pd.concat([TABLE, TABLE.assign(mjd=MJD + 1.01 / 24, id=TABLE["id"] + "00")])
    with collecting() as said:
        timed = read_timed(table, log, Conventions(select={"frequency_mhz": "1250"}), Source())
    assert timed.mjd.tolist() == MJD.tolist()
    assert [x.code for x in said.warnings] == ["outside-sessions"]


def test_a_session_far_longer_than_its_bursts_is_refused(both):
    with pytest.raises(InputError, match="row 6: the session lasts 60 h"):
        both(TABLE, LOG.assign(duration_h=[1, 1, 1, 1, 1, 60]))
