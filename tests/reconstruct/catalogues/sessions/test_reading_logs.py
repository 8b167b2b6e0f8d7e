"""Observing logs, however their times are written."""

import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.table import QTable
from astropy.time import Time
from tables import BAND, awkward, in_band, read

from frbsim.support.errors import InputError
from reconstruct.catalogues import describe_catalogue, read_log

# Two sessions of 1.5 h, from 23:15 on 25 February 2023 and from 06:00 on 1 March.
STARTS = [60000.96875, 60004.25]


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "log.txt").write_text(text.replace("|", "\n"), encoding="utf-8")
        return tmp_path / "log.txt"

    return save


@pytest.mark.parametrize(
    "text",
    [
        "mjd_start,duration_s|60000.96875,5400|60004.25,5400",
        "Start (MJD),End (MJD)|60004.25,60004.3125|60000.96875,60001.03125",
        "MJD;Length (h)|60000,96875;1,5|60004,25;1,5|Total;3",
        "tstart tobs_min|60000.96875 90|60004.25 90",
        "jd_start,exposure [ks]|2460001.46875,5.4|2460004.75,5.4",
        "start,duration|MJD,h|60000.96875,1.5|60004.25,1.5",
        "date,start_time,duration_min|,,min|2023-02-25,23:15,90|2023-03-01,06:00,90",
        'code,mjd_start,duration_s,bursts|"two|lines",60000.96875,5400,1|b,60004.25,5400,0',
        "unix_start,hours|1677366900,1.5|1677650400,1.5",
        "Log||start,stop|2023-02-25T23:15Z,2023-02-26T00:45Z|2023-03-01 06:00,2023-03-01 07:30",
        "start,duration|2023-02-26 00:15+01:00,1h30m|2023-03-01T06:00:00.0,90 min",
        "Date,Start (UTC),End (UTC)|25.02.2023,23:15,00:45|01.03.2023,6:00,7:30",
        "date time duration|2023/02/25 23:15:00 01:30:00|2023/03/01 06:00:00 1:30:00",
        "start,duration_h|2/25/2023 11:15 PM,1.5|3/1/2023 6:00 AM,1.5",
        "mjd_start,duration (mm:ss)|60000.96875,90:00|60004.25,90:00",
        "mjd_start,length_hhmm|60000.96875,1:30|60004.25,01:30",
        "date,start,duration|yyyy-mm-dd,hh:mm,mm:ss|2023-02-25,23:15,90:00|2023-03-01,06:00,90:00",
        "mjd_start_site_inf,mjd_end_site_inf|60000.96875,60001.03125|60004.25,60004.3125",
        "date_ut,start_ut,time (s)|20230225,23:15,5400|20230301,06:00,5400",
        "start,duration_s|20230225_231500,5400|20230301060000,5400",
        "Obs.Y,Obs.M,Obs.D,Obs.h,Obs.m,Obs.s,hours|2023,2,25,23,15,0,1.5|2023,3,1,6,0,0.0,1.5",
        "start (UTC+8),duration_s|2023-02-26 07:15,5400|2023-03-01 14:00,5400",
        "date,start (UTC-3:30),end (UTC-3:30)|2023-02-25,19:45,21:15|2023-03-01,02:30,04:00",
        "date (UTC+8),start,stop|2023-02-26,07:15,08:45|2023-03-01,14:00,15:30",
        "start (UTC+8),end|2023-02-26 07:15,2023-02-26 08:45|2023-03-01 14:00,2023-03-01 15:30",
        "start (dd/mm/yyyy),hours|25/02/2023 23:15,1.5|01/03/2023 06:00,1.5",
        "start,duration_h|25/02/23 23:15,1.5|01/03/23 06:00,1.5",
        "start,end,duration_d|25 Feb 2023 23:15,,0.0625|2023 Mar 1 06:00,2023 Mar 1 07:30,",
        "#year; month; day; hour; minute; obs length [s]|2023 02 25 23 15 5400|2023 3 1 6 0 5400",
    ],
)
def test_the_same_sessions_however_written(saved, text):
    log = read_log(saved(text))
    assert log.starts_mjd == pytest.approx(STARTS, abs=1e-8, rel=0)
    assert log.hours == pytest.approx([1.5, 1.5])
    assert log.thresholds_jy_ms is None and not log.warnings
    assert "2 sessions, 3.00 h" in describe_catalogue(saved(text), None).text


def test_tables_in_memory_and_workbooks(tmp_path):
    starts = pd.to_datetime(["2023-02-25 23:15", "2023-03-01 06:00"])
    table = pd.DataFrame({"start": starts, "duration": pd.Timedelta(minutes=90)})
    with_ends = pd.DataFrame({"start": starts, "end": starts + table["duration"]})
    with_ends.to_excel(tmp_path / "log.xlsx", index=False)
    quantities = QTable({"start": Time(STARTS, format="mjd"), "duration": [90, 90] * units.min})
    for source in (table, tmp_path / "log.xlsx", quantities):
        assert read_log(source).ends_mjd == pytest.approx(np.add(STARTS, 1 / 16), abs=1e-8, rel=0)


def test_thresholds_follow_their_sessions(saved):
    log = read_log(
        saved("mjd_start,hours,threshold (mJy ms)|60004.2,1,50|60002.2,1,|60000.2,1,200")
    )
    np.testing.assert_array_equal(log.thresholds_jy_ms, [0.2, np.nan, 0.05])
    assert log.table["row"].tolist() == [3, 2, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mjd_start,duration|60000.1,90", "row 1.*'90' has no unit"),
        ("mjd_start,duration_h|60000.1,5400", "lasts over 240 h"),
        (
            "mjd_start,mjd_end|60000.1,60000.2|60001.2,60001.1",
            r"row 2 \(line 3\).*does not end after",
        ),
        ("mjd_start,hours|60000.1,1|,1|60002.1,1", "row 2.*start is missing"),
        ("mjd_start,hours|60000.1,1|60001.1,|60002.1,1", "row 2.*no end or duration"),
        ("start,hours|01/02/2023 06:00,1", "the day or the month first"),
        ("date,start,hours|2023-02-25,23:15,|2023-02-26,23:15,1", "row 1.*no end or duration"),
        ("mjd_start,duration_min|MJD,h|60000.1,1", "in 'h' by the table's units, but in min"),
        ("start,hours|2023-02-30 06:00,1", "is no date"),
        ("start,hours|44982.25,1", "spreadsheet's day number"),
        ("mjd_start,hours|6000.1,1", "row 1.*6000.1"),
        ("mjd_start,hours|60000.1,1|99999,1", "row 2.*neither an MJD nor a date"),
        ("mjd_start,duration|60000.1,30:00", "may be hh:mm or mm:ss"),
        ("mjd_start,duration (mm:ss)|60000.1,30:00:00", "is not mm:ss"),
        ("start (CST),hours|2023-02-25 06:00,1", "time zone"),
        ("date,start_local,hours|2023-02-25,06:00,1", "time zone"),
        ("mjd_start,hours,threshold|60000.1,1,0", "not above 0"),
        ("mjd_start,code|60000.1,7", "no end or duration for its sessions"),
    ],
)
def test_a_faulty_log_is_refused_with_the_cause(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_log(saved(text))


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("mjd_start,mjd_end,duration_s|60000.1,60000.2,3600", "durations-differ"),
        ("mjd_start,hours,site [0=north]|60000.1,1,0|60001.1,1,1", "mixed-telescopes"),
        ("mjd_start,duration_s,dead_time_s|60000.1,3600,900", "unused-column"),
        ("mjd_start,hours,freq_low|60000.1,1,1200|60001.1,1,300", "mixed-telescopes"),
        ("date,hours|2023-02-25,1|2023-02-27,1", "log-without-times"),
        ("mjd_start,hours,sefd_jy|60000.1,1,3|60001.1,1,4", "unused-column"),
    ],
)
def test_doubts_are_named(saved, text, code):
    assert [x.code for x in read_log(saved(text)).warnings] == [code]


def test_an_hour_counts_once():
    rng = np.random.default_rng(0)
    first, length = rng.integers(0, 2000, 60), rng.integers(5, 120, 60)
    minutes = {x for a, b in zip(first, length, strict=True) for x in range(a, a + b)}
    sessions = pd.DataFrame({"mjd_start": 60000 + first / 1440, "duration_min": length})
    log = read_log(pd.concat([sessions, sessions[:9]]))
    assert 60 * log.hours.sum() == pytest.approx(len(minutes))
    assert [x.code for x in log.warnings] == ["sessions-overlap"]


def test_a_sensitivity_with_a_fluences_unit_is_a_threshold(saved):
    log = read_log(saved("mjd_start,hours,sensitivity_mjy_ms|60000.1,1,50|60001.1,1,70"))
    assert log.thresholds_jy_ms.tolist() == [0.05, 0.07]


def test_a_log_is_shown_as_one_and_is_no_catalogue():
    path, survey = awkward("observing_log.csv"), in_band(1400, 1520)
    north = survey.changed({"catalogue.select": {"Telescope": "north"}})
    whole = describe_catalogue(path, survey)
    assert "observing log" in whole.text and "10 sessions, 23.28 h" in whole.text
    assert whole.refusal is None and "--select Telescope=north" in whole.warnings[0]
    assert "5 sessions, 14.40 h" in describe_catalogue(path, north).text
    assert len(read_log(path, {"Telescope": "north", "mjd_start<": "61403"})) == 3
    for each in (survey, north):
        with pytest.raises(InputError, match="is an observing log"):
            read(path, each)


@pytest.mark.parametrize(
    "times",
    [
        {"mjd": [60000.1, 60000.2, 60000.3], "duration": [30, 20, 40]},
        {"mjd_start": [60000.1, 60000.2, 60000.3], "duration_s": 0.003},
        {"mjd_start": 60000.1, "mjd_end": 60000.2},
        {"start_time": [12.5, 80.1, 95.0], "duration": [3, 2, 4]},
    ],
)
def test_bursts_with_times_and_durations_are_no_log(times):
    table = pd.DataFrame({"nu_low": [1100, 1150, 1200], "nu_high": [1300, 1350, 1400], **times})
    assert len(read(table, BAND).table) == 3


@pytest.mark.parametrize(
    ("name", "sessions", "hours", "first_mjd"),
    [
        ("nancay20220912A_sessions.csv", 68, 60.99, None),
        ("oppermann2018_observations.txt", 80, 79.24, Time("2012-11-02 06:38:13").mjd),
    ],
)
def test_published_logs(data_folder, name, sessions, hours, first_mjd):
    log = read_log(data_folder / name)
    assert (len(log), round(log.hours.sum(), 2)) == (sessions, hours)
    first_mjd = first_mjd or pd.read_csv(data_folder / name)["mjd_start_topo"].min()
    assert log.starts_mjd[0] == pytest.approx(first_mjd, abs=1e-8, rel=0)
