"""A burst that two telescopes saw counts once."""

import numpy as np
import pytest
from populations import ARECIBO, SPECTRAL
from tables import told

from frbsim import InputError, simulate
from reconstruct.catalogues.several import overlaps, read_several, time_step_s

START_MJD = 59870.0
SURVEYS = [
    ARECIBO.for_simulated_data().changed({"name": name, "telescope.hours_observed": 5})
    for name in "ab"
]


def session(rng, count, day=0):
    return START_MJD + day + np.sort(rng.uniform(0, 3600, count)) / 86400


def table(seed, mjd):
    return simulate(SPECTRAL, ARECIBO, len(mjd), seed=seed).catalogue.assign(mjd=mjd)


@pytest.mark.parametrize(
    ("offset_s", "drift"), [(0, 0), (1.3, 0), (-430, 9e-5), (570, -6e-5)], ids=str
)
def test_shared_bursts_are_found_whatever_the_time_scale(offset_s, drift):
    rng = np.random.default_rng(1)
    first = session(rng, 80)
    lag_s = offset_s + drift * (first - first.mean()) * 86400 + rng.normal(0, 0.01, 80)
    second = np.append((first + lag_s / 86400)[::5], session(rng, 30, day=3))
    (found,), unsure = overlaps(first, second)
    assert (found.shared, unsure) == (16, 0)
    assert found.offset_s == pytest.approx(offset_s, abs=0.3)
    assert found.second.tolist() == [True] * 16 + [False] * 30
    assert found.first[::5].all()


def test_independent_bursts_in_one_hour_are_seldom_taken_as_shared():
    rng = np.random.default_rng(2)
    outcomes = [overlaps(session(rng, 60), session(rng, 60)) for _ in range(200)]
    # At the stated 0.2%, four alarms in 200 have a chance of 0.001.
    assert sum(bool(found) for found, _ in outcomes) < 4
    assert all(found or unsure for found, unsure in outcomes)


def test_rounded_times_widen_the_match_until_they_say_nothing():
    mjd = session(np.random.default_rng(3), 50)
    assert time_step_s(mjd) == 0
    assert time_step_s(mjd.round(5)) == pytest.approx(0.864)
    assert time_step_s(mjd.round(3)) == np.inf
    assert overlaps(mjd, mjd.round(5)[::2])[0][0].shared >= 24


def test_the_poorer_table_loses_the_time_in_common_and_its_rate():
    rng = np.random.default_rng(4)
    first = session(rng, 60)
    second = np.append(first[::4] + 200 / 86400, session(rng, 40, day=2))
    reading = told(read_several, [table(1, first), table(2, second)], SURVEYS)
    a, b = reading.parts.values()
    assert (a.table["reason"] == "").all()
    assert (b.table["reason"] != "").tolist() == [True] * 15 + [False] * 40
    assert [x.survey.telescope.hours_observed for x in (a, b)] == [5, None]
    assert "15 bursts" in reading.text("shared-bursts")


def test_tables_that_only_observed_together_are_refused():
    mjd = session(np.random.default_rng(5), 60)
    with pytest.raises(InputError, match="Fit each survey alone"):
        read_several([table(1, mjd), table(2, mjd[::2])], SURVEYS)


def test_one_table_cannot_serve_twice():
    with pytest.raises(InputError, match="the same rows"):
        read_several([table(1, session(np.random.default_rng(6), 40))], SURVEYS)


def test_without_times_the_user_is_told():
    tables = [simulate(SPECTRAL, ARECIBO, 30, seed=seed).catalogue for seed in (1, 2)]
    assert "overlap-unchecked" in told(read_several, tables, SURVEYS).codes


def test_the_source_must_agree():
    surveys = [SURVEYS[0], SURVEYS[1].changed({"source.redshift": 0.5})]
    with pytest.raises(InputError, match="source"):
        read_several(
            [table(seed, session(np.random.default_rng(seed), 30)) for seed in (1, 2)], surveys
        )
