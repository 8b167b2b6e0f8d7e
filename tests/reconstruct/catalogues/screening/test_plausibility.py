"""What cannot be true is refused, and what is merely rare is not."""

import numpy as np
import pandas as pd
import pytest
from tables import BAND, SURVEY, frame, in_band, invented, read

from frbsim.support.errors import InputError
from frbsim.tables.cells import some_numbers
from frbsim.tables.files import read_table
from frbsim.tables.roles import Schema
from reconstruct.catalogues import describe_catalogue
from reconstruct.catalogues.screening.plausibility import placeholders

TABLE = invented(100)


def with_values(column, values):
    table = TABLE.copy()
    table.loc[5 : 4 + len(values), column] = values
    return table


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("fluence_jy_ms", [999, 999, 999]),
        ("fluence_jy_ms", [99.9]),
        ("fluence_jy_ms", [9999, 999, 99]),
        ("fluence_jy_ms", [1000, 1000]),
        ("fluence_jy_ms", [1e20]),
        ("fluence_jy_ms", [1e-5, 1e-5]),
        ("fluence_jy_ms", [999] * 70),
        ("width_ms", [999]),
        ("width_ms", [9.99] * 9),
    ],
)
def test_placeholders_are_refused_by_row(column, values):
    with pytest.raises(InputError, match=r"row 6, id B6: .*(placeholder|check its unit)"):
        read(with_values(column, values))
    reasons = read(with_values(column, values), discard_bad_rows=True).table["reason"]
    assert np.flatnonzero(reasons != "").tolist() == list(range(5, 5 + len(values)))


@pytest.mark.parametrize("values", [[970], [1000], [412.7, 412.7], [">999", ">999"]])
def test_a_burst_far_brighter_than_the_rest_is_kept(values):
    table = TABLE.astype({"fluence_jy_ms": object})
    table.loc[5 : 4 + len(values), "fluence_jy_ms"] = values
    assert (read(table).table["reason"] == "").all()


def test_heavy_tails_are_seldom_taken_for_placeholders():
    # Rounded to two figures, which gives round numbers and nines every chance.
    rng, fired = np.random.default_rng(0), 0
    for _ in range(1000):
        values = 10 ** rng.uniform(-2, 1) * (1 + rng.pareto(rng.uniform(0.5, 2), 100))
        fired += bool(placeholders(np.array([float(f"{x:.2g}") for x in values])))
    assert fired <= 10  # about one in a thousand is expected


def test_no_published_column_has_placeholders(data_folder, blinkverse):
    samples = pd.read_csv(blinkverse).groupby(["Reference", "Source", "Telescope"])
    columns = [rows[x].to_numpy() for _, rows in samples for x in ("Fluence", "Width", "SNR")]
    for name in ("fastbursts.csv", "chime_catalog1.tsv", "chimefrb2023repeaters.csv"):
        raw = read_table(data_folder / name, Schema({}))[0]
        wanted = (x for x in raw.columns if x.name.lower().startswith(("flu", "wid", "bc", "snr")))
        columns += [x.cells for x in wanted]
    assert len(columns) > 100
    assert not any(placeholders(some_numbers(cells, len(cells))) for cells in columns)


def test_errors_far_above_their_values_are_refused_until_their_unit_is_stated():
    table = TABLE.assign(fluence_err=20)
    with pytest.raises(InputError, match=r"'fluence_err'.*fluence_error=NAME:%"):
        read(table)
    stated = read(table, columns={"fluence_error": {"name": "fluence_err", "unit": "%"}})
    for reading in (stated, read(TABLE.assign(fluence_err_pct=20))):
        np.testing.assert_allclose(reading.table["fluence_error_jy_ms"], TABLE["fluence_jy_ms"] / 5)


def test_an_abbreviated_label_finds_its_value():
    table = frame("CenterFrequency,Cent-err,bandwidth,Band-err,fluence\n1250,6,235.482,23.5482,1")
    errors = read(table, BAND, edges="fitted").table[["nu_centre_error_mhz", "sigma_error_mhz"]]
    assert errors.iloc[0].tolist() == pytest.approx([6, 10])


def test_a_band_in_ghz_is_refused_though_the_table_agrees():
    table = TABLE.rename(columns={"nu_low_mhz": "low", "nu_high_mhz": "high"})
    with pytest.raises(InputError, match="--band in MHz"):
        read(table.assign(low=table["low"] / 1000, high=table["high"] / 1000), in_band(1, 1.5))


def test_an_assumed_unit_is_shown_with_what_it_makes_of_the_fluences():
    table = TABLE.drop(columns="fluence_jy_ms").assign(fluence=np.linspace(250, 4000, 100))
    reading = read(table, SURVEY.changed({"telescope.threshold_jy_ms": 20}))
    assert [x.code for x in reading.warnings] == ["unit-assumed"]
    assert "250 " in reading.warnings[0] and "4,000 Jy ms" in reading.warnings[0]


def test_a_column_that_looks_like_a_missing_role_is_offered():
    reading = read(TABLE.rename(columns={"width_ms": "my_own_duration_ms"}), BAND, edges="none")
    assert "--column width=my_own_duration_ms" in reading.text("unused-column")


@pytest.fixture
def logged(tmp_path):
    def reading(thresholds, scales=1, **telescope):
        day = np.arange(100) // 20
        log = {"mjd_start": 61200 + np.arange(5), "duration_h": 20, "threshold_jy_ms": thresholds}
        pd.DataFrame(log).to_csv(tmp_path / "log.csv", index=False)
        fluences = TABLE["fluence_jy_ms"] * np.broadcast_to(scales, 5)[day]
        changes = {f"telescope.{key}": x for key, x in telescope.items()}
        survey = SURVEY.changed({"telescope.log": tmp_path / "log.csv"} | changes)
        return read(TABLE.assign(mjd=TABLE["mjd"] + day, fluence_jy_ms=fluences), survey)

    return reading


@pytest.mark.parametrize("slip", [0.001, 0.1, 10, 1000])
def test_an_odd_threshold_needs_bursts_that_bear_it_out(logged, slip):
    scales = np.array([1, slip, 1, 1.2, 1])
    with pytest.raises(InputError, match="session 1 of the log"):
        logged(0.02 * scales)
    assert (logged(0.02 * scales, scales).table["reason"] == "").all()


def test_an_option_must_agree_with_the_log(logged):
    assert logged(0.02, hours_observed=101).survey.telescope.hours_observed == 100
    with pytest.raises(InputError, match=r"--threshold 0\.01"):
        logged(0.01)
    with pytest.raises(InputError, match="50 hours"):
        logged(0.02, hours_observed=50)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("fluence (mJy ms),recovered_snr,seed|40,-1,1|80,9,2", "1 found of 2"),
        ("total_fluence,nu_peak (GHz),sigma_nu,W,seed|90,1.4,50,2,1", "1 burst"),
        ("mjd_start,hours,seed|60000.1,2,1", "1 session"),
    ],
)
def test_inspect_reports_on_every_kind_of_table(tmp_path, text, said):
    (tmp_path / "table.csv").write_text(text.replace("|", "\n"))
    found = describe_catalogue(tmp_path / "table.csv", None)
    assert found.refusal is None and said in found.text and "not used: seed" in found.text


def test_edges_in_a_stated_mask_are_no_surprise():
    # The lowest 50 MHz are masked, and so is a stretch at whose borders many edges lie.
    low, high = TABLE["nu_low_mhz"], TABLE["nu_high_mhz"]
    table = TABLE.assign(
        nu_low_mhz=low.mask(low.between(1150, 1220), 1220),
        nu_high_mhz=high.mask(high.between(1150, 1290), 1150),
    ).query("nu_high_mhz > nu_low_mhz + 10")
    masked = SURVEY.changed({"telescope.masked_mhz": [[1000, 1050], [1150, 1220]]})
    assert {"dead-stretch", "edges-pile-up"} <= set(read(table, edges="box").codes)
    assert not read(table, masked, edges="box").warnings
