"""Every usable burst, and every logged hour, belongs to exactly one epoch."""

import numpy as np
import pytest
from populations import SPECTRAL

from frbsim import InputError, load_survey, simulate
from frbsim.instrument.sessions import Sessions
from reconstruct import reconstruct
from reconstruct.catalogues.rows.classification import classify
from reconstruct.methods.epochs import spans, split

SURVEY = load_survey("arecibo-2016")
# 6, 12 and 6 hours; the middle session is empty.
SESSIONS = Sessions.of(np.array([60000, 60001, 60002.0]), np.array([60000.25, 60001.5, 60002.25]))
LOGGED = SURVEY.with_telescope(sessions=SESSIONS)
MJD = np.concatenate([np.linspace(60000, 60000.25, 45), np.linspace(60002, 60002.25, 45)])
MJD[44] += 300 / 86_400  # timed at the barycentre, and so after its session's end
TABLE = simulate(SPECTRAL, SURVEY, 90, seed=1).catalogue.assign(mjd=MJD)
CLASSIFIED = classify(TABLE.assign(session=SESSIONS.index_of(MJD)), SURVEY)


@pytest.mark.parametrize(
    ("borders", "counts", "hours"),
    [
        ([60000.251], [45, 45], [6, 18]),  # between the late burst and its session
        ([60001.25], [45, 45], [12, 12]),
        ([60000.12, 60002], [22, 23, 45], [2.88, 15.12, 6]),
    ],
)
def test_bursts_and_hours_are_shared_out(borders, counts, hours):
    epochs = split(CLASSIFIED, LOGGED, borders)
    assert list(spans(epochs)["count"]) == counts
    assert list(spans(epochs)["hours"]) == pytest.approx(hours)
    for catalogue, survey in epochs.values():
        sessions, own = survey.telescope.sessions, catalogue.extras["session"].astype(int)
        since_start = catalogue.rows["mjd"] - np.take(sessions.start_mjd, own)
        assert since_start.between(0, sessions.hours[own] / 24 + 0.004).all()


def test_without_a_log_no_epoch_claims_the_whole_surveys_hours():
    assert SURVEY.telescope.hours_observed
    assert spans(split(classify(TABLE, SURVEY), SURVEY, [60001]))["hours"].isna().all()


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE, {"epochs": "soon"}, "such as 59880"),
        (TABLE, {"epochs": [np.nan]}, "such as 59880"),
        (TABLE, {"epochs": 2022}, r"Epoch 1 has 0 .* from MJD 60000\.00"),
        (TABLE.drop(columns="mjd"), {"epochs": 60001}, "no burst has one"),
        (TABLE.assign(mjd=[np.nan, *MJD[1:]]), {"epochs": 60001}, "has none"),
        (TABLE, {"epochs": 60001, "methods": ["naive"]}, "flexible"),
    ],
)
def test_epochs_that_cannot_be_compared_are_refused_before_any_fit(
    table, options, message, monkeypatch
):
    monkeypatch.delattr("reconstruct.pipeline.run_method")
    with pytest.raises(InputError, match=message):
        reconstruct(table, SURVEY, **options)
