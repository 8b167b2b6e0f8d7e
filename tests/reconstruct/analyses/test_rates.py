"""Rates and waiting times from a table and a log, and slopes over a common range."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from programs import ROOT

from frbsim import load_survey
from frbsim.instrument.sessions import Sessions
from frbsim.support.notices import NO_WIDTH, Notice
from reconstruct.analyses.common_slopes import slope_differences
from reconstruct.analyses.rates import rates, with_weibull
from validation import load_result, report
from validation.reports.figures.energy_function import overlay_plates
from validation.reports.pages.rates_report import write_rates_report
from validation.reports.text.rates_and_epochs import rates_text

LOG = pd.DataFrame({"mjd_start": [60000.0, 60001.0, 60002.0], "duration_s": [7200, 3600, 1800]})


@pytest.fixture(scope="module")
def stored():
    return load_result(ROOT / "tests/stored/format-2/result")


def intervals_of(found):
    shape, rate = found.summary[["estimate", "q05", "q95"]].to_numpy()[:2]
    return shape, 24 * rate


def test_the_published_fit_is_reproduced(data_folder):
    names = ("oppermann2018_times.txt", "oppermann2018_observations.txt")
    shape, per_day = intervals_of(rates(*(data_folder / name for name in names)))
    # Oppermann, Yu and Pen give 0.34 (+0.06, −0.05) and 5.7 (+3.0, −2.0).
    assert 0.29 < shape[0] < 0.40
    assert 3.7 < per_day[0] < 8.7


def test_nancay_matches_a_separate_calculation(data_folder, blinkverse):
    log = data_folder / "nancay20220912A_sessions.csv"
    found = rates(blinkverse, log, survey=load_survey("nancay-2022"))
    shape, per_day = intervals_of(found)
    np.testing.assert_allclose(shape, [0.572, 0.545, 0.600], atol=0.003)
    np.testing.assert_allclose(per_day, [276, 246, 308], rtol=0.01)
    assert [x.code for x in found.warnings] == ["equal-times"]


def test_times_alone_give_each_sessions_rate_and_a_page(tmp_path):
    # A pause of over an hour is a wait like any other, since the log shows that it was watched.
    seconds = np.array([10, 20, 4000, 7000, 2 * 86400 + 5, 2 * 86400 + 900])
    found = rates(pd.DataFrame({"mjd": 60000 + seconds / 86400}), LOG)
    np.testing.assert_allclose(found.tables["sessions"]["observed_rate_per_hour"], [2, 0, 4], 1e-6)
    waits = found.tables["waiting_times"]["waiting_time_s"].dropna()
    np.testing.assert_allclose(waits, [10, 3980, 3000, 895], atol=1e-4)
    assert found.tables["wait_counts"]["observed"].sum() == 4
    assert "6 bursts in 3 sessions (1 empty) of 3.5 hours" in rates_text(
        found.summary, found.tables, []
    )
    record = {"input": "<b>", "warnings": [], "notes": found.notes, "versions": {}}
    write_rates_report(found.summary, found.tables, record, tmp_path)
    assert {x.stem for x in tmp_path.glob("figures/*.png")} == {"session_rates", "waiting_times"}


def test_too_few_waits_give_no_fit_and_regular_times_a_warning():
    few = rates(pd.DataFrame({"mjd": [60000.01, 60001.01]}), LOG)
    assert few.summary.empty
    assert "no Weibull fit" in rates_text(few.summary, few.tables, few.notes)
    regular = rates(pd.DataFrame({"mjd": 60000 + np.arange(1, 72) / 864}), LOG[:1])
    assert "shape-at-prior" in [x.code for x in regular.warnings]


def shapes_of(seconds, sessions=20):
    mjd = 60000.5 + np.sort(seconds.ravel()) / 86400
    log = pd.DataFrame({"mjd_start": 60000.5 + np.arange(sessions), "duration_s": 3600})
    found = rates(pd.DataFrame({"mjd": mjd}), log)
    return found.summary.set_index("quantity")["estimate"], [x.code for x in found.warnings]


def poisson_seconds(each, rng):
    return 86400 * np.arange(20)[:, None] + rng.uniform(0, 3600, (20, each))


def test_rounded_times_do_not_look_regular():
    # With 4,000 bursts the errors of k are 0.02 and 0.035, and these margins are 4.5 of them.
    seconds = poisson_seconds(200, np.random.default_rng(1))
    found, codes = shapes_of(8.64 * np.round(seconds / 8.64))
    assert codes == ["rounded-times"]
    assert found["weibull_shape"] == pytest.approx(1, abs=0.09)
    assert found["weibull_shape_within_sessions"] == pytest.approx(1, abs=0.16)
    assert found["weibull_rate_per_hour"] == pytest.approx(200, rel=0.05)
    assert shapes_of(60 * np.round(seconds / 60))[0].empty


def test_sub_bursts_and_varying_rates_together_are_not_clustering():
    # 10,000 waits give k to 0.012. Merging alone would leave a dead time, and k near 1.2.
    rng = np.random.default_rng(2)
    counts = np.geomspace(50, 1500, 20).astype(int)
    seconds = np.concatenate([86400 * i + rng.uniform(0, 3599, n) for i, n in enumerate(counts)])
    found = shapes_of(np.r_[seconds, seconds[::3] + 0.01])[0]
    assert found["weibull_shape"] < 0.7
    assert found["weibull_shape_within_sessions"] == pytest.approx(1, abs=0.08)


def test_a_result_with_a_log_gains_the_fit(stored):
    assert with_weibull(stored) is stored
    mjd = 60000 + np.random.default_rng(1).random(len(stored.catalogue)) / 12
    log = Sessions.of(np.array([60000.0, 60001.0]), np.array([60000.0, 60001.0]) + 1 / 12)
    telescope = stored.survey.telescope.model_copy(update={"sessions": log})
    survey = stored.survey.model_copy(update={"telescope": telescope})
    found = with_weibull(
        replace(stored, survey=survey, catalogue=stored.catalogue.assign(mjd=mjd, session=0))
    )
    shape = found.summary.set_index("quantity")["estimate"]["weibull_shape_within_sessions"]
    assert f"Weibull shape of k = {shape:#.3g}" in report(found).methods
    assert len(report(found).figures("session_rates", "waiting_times")) == 2


def with_power_law(result, slope, energies, scatter=0.0):
    slopes = slope + scatter * np.linspace(-1, 1, 2001)
    draws = {f"count_above_{x}_erg": 900 * (float(x) / 1e37) ** slopes for x in energies}
    return replace(result, draws={"flexible": pd.DataFrame(draws)})


def test_slopes_are_compared_where_both_have_bursts(stored):
    first = with_power_law(stored, -1.0, ["1e37", "3e37", "1e38", "3e38"], scatter=0.1)
    second = with_power_law(stored, -1.5, ["3e37", "1e38", "3e38"])  # five bursts above the last
    table = slope_differences({"a": first, "b": second})
    assert list(table.iloc[-1, :5]) == ["b", "a", 3e37, 1e38, "erg"]
    expected = [[-1, -1.09, -0.91], [-1.5] * 3, [-0.5, -0.59, -0.41]]
    np.testing.assert_allclose(table[["estimate", "q05", "q95"]], expected, atol=0.004)
    absurd = replace(second, warnings=[Notice(NO_WIDTH, "No width.", "flexible")])
    for other in (with_power_law(stored, -0.5, ["3e38", "1e39"]), absurd):
        assert slope_differences({"a": first, "b": other}).empty


def test_the_overlay_is_of_rates_only_if_every_result_has_hours(stored):
    counts = stored.tables["energy_function"]["count"]
    longer, untimed = (
        replace(stored, survey=stored.survey.changed({"telescope.hours_observed": x}))
        for x in (8, None)
    )
    for other, per in ((longer, 8), (untimed, 1)):
        (plate,) = overlay_plates({"a": stored, "_b": other})
        np.testing.assert_allclose(plate.figure.axes[0].lines[1].get_ydata(), counts / per)
