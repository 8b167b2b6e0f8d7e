"""Every warning fires on its mistake, and none on a sound table."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from tables import read_catalogue

from frbsim.instrument.survey import Conventions, load_survey
from frbsim.support.errors import InputError
from reconstruct.catalogues import describe_catalogue, write_csv

SURVEY = load_survey("arecibo-2016")


def bursts(count=400, seed=0, band=(1150, 1730), spread_mhz=150, grid_mhz=None):
    rng = np.random.default_rng(seed)
    centre, half = rng.normal(1480, spread_mhz, count), rng.normal(150, spread_mhz / 4, count)
    edges = np.array([centre - half, centre + half])
    low, high = np.clip(np.round(edges / grid_mhz) * grid_mhz if grid_mhz else edges, *band)
    width = rng.lognormal(1.3, 0.6, count)
    fluence = 0.057 * np.sqrt(width / 4) * (1 + rng.lognormal(0, 1, count))
    columns = {"nu_low": low, "nu_high": high, "width": width, "fluence": fluence}
    return pd.DataFrame(columns)[high - low >= 60].reset_index(drop=True)


def read(frame, survey=SURVEY):
    return read_catalogue(frame, survey)


def warned(frame, survey=SURVEY):
    return "\n".join(read(frame, survey).warnings)


@pytest.mark.parametrize("count", [20, 100, 20_000])
@pytest.mark.parametrize(
    ("spread_mhz", "grid_mhz"), [(150, None), (3, None), (150, 12.6), (90, 50)]
)
def test_sound_tables_get_no_warning(count, spread_mhz, grid_mhz):
    for seed in range(5 if count < 1000 else 1):
        assert warned(bursts(count, seed, spread_mhz=spread_mhz, grid_mhz=grid_mhz)) == ""


def test_pile_ups_are_named_and_the_suggested_tolerance_settles_them():
    frame = bursts(band=(1180, 1700))
    assert "lower edges pile up at 1180 MHz" in read(frame).text("edges-pile-up")
    assert "upper edges pile up at 1700 MHz" in read(frame).text("edges-pile-up")
    assert "--edge-tolerance 30" in read(frame).text("edges-pile-up")
    assert warned(frame, SURVEY.changed({"telescope.edge_tolerance_mhz": 30})) == ""


@pytest.mark.usefixtures("unshifted_seeds")  # the advice is exact for this one table
def test_the_suggested_tolerances_cover_several_piles():
    frame = bursts(1000, band=(1160, 1722))
    frame.loc[frame.index[:240], "nu_low"] = np.repeat([1160, 1178, 1196], [130, 70, 40])
    assert warned(frame).count("--edge-tolerance 47,8") == 2
    assert warned(frame, SURVEY.changed({"telescope.edge_tolerance_mhz": [47, 8]})) == ""


def test_edges_outside_the_band():
    frame = bursts()
    frame.loc[0, "nu_high"] = 1800
    assert f"1 of {len(frame)} rows" in warned(frame)
    for frame, cause in (
        (bursts(band=(0, 9000)), "look like fitted edges"),
        (bursts(band=(1300, 1800)), "pile up at 1800 MHz.*--band LOW HIGH"),
        (bursts() / 1000, "nu_low=NAME:GHz"),
    ):
        with pytest.raises(InputError, match=cause):
            warned(frame)


def test_wrong_scales():
    frame = bursts()
    assert "--fluence-over band" in read(frame.assign(fluence=frame["fluence"] / 2)).text(
        "many-discards"
    )
    assert "far-from-threshold" in read(frame.assign(fluence=frame["fluence"] * 30)).codes
    with pytest.raises(InputError, match="times the threshold"):
        read(frame.assign(fluence=frame["fluence"] * 1000))
    assert "width=NAME:s" in read(frame.assign(width=frame["width"] / 1000)).text("unit-assumed")
    with pytest.raises(InputError, match="below the threshold"):
        warned(frame.assign(fluence=frame["fluence"] / 1000))


def test_columns_that_may_be_something_else():
    frame = bursts().rename(columns={"fluence": "F"})
    assert "vague-column" in read(frame).codes
    assert warned(frame, SURVEY.changed({"catalogue.columns.fluence": "F"})) == ""
    assert "edges-of-the-band" in read(bursts().assign(nu_low=1150, nu_high=1730)).codes


def test_repeats():
    frame = bursts(30)
    assert "2 repeated" in read(pd.concat([frame, frame[:2]])).text("repeated-rows")
    assert "(7)" in read(frame.assign(id=[7, *range(1, len(frame))])).text("shared-ids")


def test_sources():
    frame = bursts(30)
    spellings = np.resize(["FRB 121102", "FRB20121102A"], len(frame))
    assert warned(frame.assign(Source=spellings)) == ""
    assert ": 2" in read(frame.assign(Source=np.resize(["R1", "R3"], len(frame)))).text(
        "several-sources"
    )
    named = frame.assign(tns_name=[f"FRB201901{day + 1:02}A" for day in frame.index])
    with pytest.raises(InputError, match=r"many sources.*--column id=tns_name"):
        warned(named)
    assert warned(named, SURVEY.changed({"catalogue.columns.id": "tns_name"})) == ""
    assert warned(named.assign(repeater_name="FRB20180916B")) == ""


def test_a_threshold_without_its_width():
    survey = load_survey({"telescope": {"band_mhz": [1150, 1730], "threshold_jy_ms": 0.0285}})
    assert "threshold-width-assumed" in read(bursts(), survey).codes


def test_a_peak_in_another_unit_is_not_symmetrised_about():
    with pytest.raises(InputError, match="peak frequency is outside the edges"):
        warned(bursts().assign(nu_peak=1.4), SURVEY.changed({"catalogue.symmetrise_edges": True}))


def test_rows_that_are_commented_out_or_cut_short(tmp_path):
    path = tmp_path / "bursts.csv"
    path.write_text(bursts(30).to_csv(index=False) + "#1200,1500,2,0.1\n1200,1500,2")
    assert "commented-rows" in read(path).codes
    assert "short-rows" in read(path).codes


def survey_in(text):
    return tomllib.loads(text[text.index("# A survey file") :])


@pytest.mark.parametrize("survey", [None, SURVEY])
def test_inspect_counts_and_ends_in_a_survey_that_reads_the_table(tmp_path, survey):
    frame = bursts().rename(columns={"fluence": "Fluence (mJy ms)"})
    frame["Fluence (mJy ms)"] *= 1000
    frame.loc[0, "nu_low"] = np.nan
    write_csv(frame, path := tmp_path / "bursts.csv")
    inspection = describe_catalogue(path, survey)
    in_band = ((frame["nu_low"] > 1150) & (frame["nu_high"] < 1730)).sum()
    assert f"in-band {in_band} " in " ".join(inspection.text.split())
    assert ("no-spectrum 1" if survey else "no lower edge: 1") in " ".join(inspection.text.split())
    assert "in mJy ms, converted to Jy ms" in inspection.text
    assert (inspection.warnings, inspection.refusal) == ([], None)
    suggested = load_survey(survey_in(inspection.text))
    assert suggested.telescope.band_mhz == (1150, 1730)
    # Without a threshold its fluence is of no use, so the row without an edge is discarded.
    assert read_catalogue(path, suggested).table[1:].equals(read_catalogue(path, SURVEY).table[1:])


def test_inspect_shows_what_it_read_of_a_refused_table(tmp_path):
    frame = bursts(band=(0, 9000)).rename(columns={"nu_low": "a", "nu_high": 'b "x"'})
    write_csv(frame, path := tmp_path / "bursts.csv")
    inspection = describe_catalogue(path, None)
    assert "no edges" in inspection.refusal
    assert inspection.refusal in inspection.text
    assert 'all columns: a, b "x", width, fluence' in inspection.text
    conventions = Conventions(columns={"nu_low": "a", "nu_high": 'b "x"'})
    inspection = describe_catalogue(path, None, conventions=conventions)
    assert "no-band-seen" in [x.code for x in inspection.warnings]
    assert survey_in(inspection.text)["catalogue"]["columns"]["nu_high"]["name"] == 'b "x"'
