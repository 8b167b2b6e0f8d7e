"""A log gives each burst its session and its threshold, and the survey its hours."""

import numpy as np
import pandas as pd
import pytest
from tables import BAND, SURVEY, awkward, classified, invented, read

from frbsim.instrument.sessions import Sessions
from frbsim.instrument.survey import Conventions, Source, load_survey
from frbsim.support.errors import InputError
from reconstruct.catalogues import describe_catalogue, read_timed, with_files_read, write_csv

PATH, LOG = awkward("unequal_sessions.csv"), awkward("unequal_sessions_log.csv")
TABLE = pd.read_csv(PATH)
LATER = (TABLE["mjd"] > 59010).to_numpy()
THRESHOLDS = np.where(LATER, 0.2, 0.05)
PLAIN = SURVEY.changed({"telescope.threshold_jy_ms": 0.05})
LOGGED = PLAIN.changed({"telescope.log": LOG})


def assert_thresholds(reading):
    expected = THRESHOLDS * np.sqrt(TABLE["width_ms"])
    np.testing.assert_allclose(classified(reading)["threshold_jy_ms"], expected, rtol=1e-3)


@pytest.mark.parametrize("survey", [LOGGED, BAND.changed({"telescope.log": LOG})])
def test_a_log_becomes_data_that_read_alike_again(survey):
    reading = read(PATH, survey)
    telescope = reading.survey.telescope
    assert telescope.log is None and telescope.hours_observed == pytest.approx(6.96)
    assert reading.table["session"].tolist() == LATER.tolist()
    assert_thresholds(reading)
    stored = load_survey(reading.survey.to_dict())
    pd.testing.assert_frame_equal(read(PATH, stored).table, reading.table)
    assert with_files_read(survey).for_simulated_data().telescope.sessions == telescope.sessions


def test_a_surveys_files_lie_beside_it_and_inspect_prints_their_paths(tmp_path):
    (tmp_path / "log.csv").write_text(LOG.read_text())
    (tmp_path / "s.toml").write_text('[telescope]\nband_mhz = [1000, 1500]\nlog = "log.csv"')
    text = describe_catalogue(PATH, load_survey(tmp_path / "s.toml")).text
    assert "2 sessions, and 6.96 hours" in text and 'log.csv"' in text and "start_mjd" not in text


@pytest.mark.parametrize("at_own_width", [False, True])
@pytest.mark.parametrize("survey", [PLAIN, BAND])
def test_a_column_of_thresholds_serves_as_well(tmp_path, survey, at_own_width):
    scale = np.sqrt(TABLE["width_ms"]) if at_own_width else 1
    reading = read(TABLE.assign(**{"threshold (mJy ms)": 1000 * THRESHOLDS * scale}), survey)
    assert_thresholds(reading)
    write_csv(classified(reading), tmp_path / "classified.csv")
    assert_thresholds(read(tmp_path / "classified.csv", reading.survey))


def test_one_threshold_in_a_column_leaves_the_surveys_own():
    table = invented()
    reading = read(table.assign(threshold_jy_ms=(0.02 * table["width_ms"] ** 0.5).round(3)))
    assert reading.survey == read(table).survey and "threshold_factor" not in reading.table
    assert "0.01 Jy ms" in read(table.assign(threshold_jy_ms=0.01)).text("thresholds-disagree")


def test_a_selection_in_time_cuts_the_log_too():
    reading = read(PATH, LOGGED, select={"mjd>": 59030.225})
    assert reading.survey.telescope.hours_observed == pytest.approx(3)
    assert set(reading.table["session"]) == {0} and set(reading.table["threshold_factor"]) == {4}


def test_bursts_outside_every_session_are_named():
    table = TABLE.copy()
    table.loc[:2, "mjd"] = [59000.1 - 600 / 86400, 59000.1 - 620 / 86400, np.nan]
    reading = read(table, LOGGED)
    assert (reading.table["reason"][:3] != "").tolist() == [False, True, True]
    assert "(8 at MJD 59000.09282, 11 " in reading.text("outside-sessions")
    with pytest.raises(InputError, match="this table's log"):
        read(TABLE.assign(mjd=TABLE["mjd"] + 1), LOGGED)


def test_each_time_finds_a_session_that_holds_it_or_the_nearest():
    rng = np.random.default_rng(0)
    start = np.sort(rng.uniform(0, 3, 40))
    end, mjd = start + rng.exponential(0.05, 40), rng.uniform(-0.1, 3.2, 2000)
    outside_s = 86_400 * np.maximum(start[:, None] - mjd, mjd - end[:, None]).clip(0)
    index = Sessions.of(start, end).index_of(mjd)
    placed = np.flatnonzero(np.isfinite(index))
    np.testing.assert_array_equal(placed, np.flatnonzero(outside_s.min(axis=0) <= 610))
    chosen = outside_s[index[placed].astype(int), placed]
    np.testing.assert_array_equal(chosen, outside_s.min(axis=0)[placed])


@pytest.mark.parametrize(
    "text",
    [
        "59030.2|59000.11|59000.12",
        "# times|59030.2|59000.11|59000.12",
        "#time period|59000.11 0|59000.12 0|59030.2 1",
        "arrival|2020-05-31 02:38:24|2020-05-31 02:52:48|2020-06-30 04:48:00",
        "id,mjd,fluence|B1,59000.11,|B2a,59000.12,1|B2b,59000.1200001,2|B3,59030.2,1|B4,59040.1,1",
        "id,mjd,nu_low|B1,59000.11,1|B2,59000.12,1|B2,59000.1200001,2|B3,59030.2,1",
    ],
)
def test_times_alone(tmp_path, text):
    (tmp_path / "times.txt").write_text(text.replace("|", "\n"))
    timed = read_timed(tmp_path / "times.txt", LOG, Conventions(), Source())
    assert timed.mjd == pytest.approx([59000.11, 59000.12, 59030.2], abs=1e-8, rel=0)
    assert timed.session.tolist() == [0, 0, 1]


def test_a_log_in_place_of_the_times_is_named():
    with pytest.raises(InputError, match="is an observing log"):
        read_timed(LOG, LOG, Conventions(), Source())


def test_published_times_fall_in_their_sessions(data_folder, blinkverse):
    paths = (data_folder / f"oppermann2018_{x}.txt" for x in ("times", "observations"))
    timed = read_timed(*paths, Conventions(), Source())
    assert (len(timed.mjd), len(timed.sessions), len(set(timed.session))) == (17, 80, 7)
    log, nancay = data_folder / "nancay20220912A_sessions.csv", load_survey("nancay-2022")
    timed = read_timed(blinkverse, log, nancay.catalogue, nancay.source)
    assert (len(timed.mjd), len(set(timed.session))) == (696, 48)
