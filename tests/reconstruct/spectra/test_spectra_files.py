import hashlib

import numpy as np
import pandas as pd
import pytest
from injection import ARECIBO, FREQ_MHZ, SAMPLE_MS, inject, wrap

from frbsim.support.errors import InputError
from reconstruct.spectra import measure_spectra

FLUX = inject(np.random.default_rng(0), (200, 4, 100))


def save(path, **changes):
    keys = {"wfall": FLUX, "dfs": FREQ_MHZ, "dt": SAMPLE_MS / 1000, "int_unit": "Jy"} | changes
    np.savez(path, **{key: value for key, value in keys.items() if value is not None})
    return path


@pytest.mark.parametrize(
    "changes",
    [
        {"wfall": FLUX[::-1], "dfs": FREQ_MHZ[::-1]},
        {"wfall": FLUX.T},
        {"dfs": FREQ_MHZ / 1000, "freq_unit": "GHz", "dt": SAMPLE_MS, "time_unit": b"ms"},
        {"dfs": FREQ_MHZ * 1e6, "freq_unit": "hz"},
        {"wfall": FLUX * 1000, "int_unit": "mJy"},
        {"dt": None, "duration": 400 * SAMPLE_MS / 1000},
        {"header": np.array({"never": "loaded"})},
    ],
    ids=["descending", "transposed", "GHz-ms", "Hz", "mJy", "duration", "spare-pickle"],
)
def test_equivalent_files_give_the_same_burst(tmp_path, changes):
    expected = measure_spectra([wrap(FLUX, flux_scale_jy=1.0)], survey=ARECIBO)
    result = measure_spectra([save(tmp_path / "burst.npz", **changes)], survey=ARECIBO)
    pd.testing.assert_frame_equal(result.catalogue, expected.catalogue)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dfs": None}, "no dfs"),
        ({"wfall": FLUX.astype(object)}, "pickle"),
        ({"wfall": FLUX.astype(complex)}, "real numbers"),
        ({"wfall": FLUX[:50]}, "shape"),
        ({"wfall": FLUX[:, :10]}, "too small"),
        ({"wfall": FLUX * np.nan}, "0 channels"),
        ({"wfall": FLUX * 0}, "0 channels"),
        ({"dfs": FREQ_MHZ / 1000}, "freq_unit"),
        ({"dfs": np.full(64, 1400)}, "of its own"),
        ({"time_unit": "km"}, "time_unit"),
        ({"dt": 0}, "positive"),
        ({"dt": [1, 2]}, "one number"),
    ],
)
def test_a_bad_file_is_named_and_the_rest_go_on(tmp_path, changes, message):
    result = measure_spectra([save(tmp_path / "bad.npz", **changes), save(tmp_path / "good.npz")])
    assert result.table["id"].tolist() == ["good"]
    assert "bad.npz" in result.warnings[0] and message in result.warnings[0]


def test_nothing_readable_is_an_error_that_names_each_file(tmp_path):
    (tmp_path / "cut.npz").write_bytes(save(tmp_path / "whole.npz").read_bytes()[:5000])
    (tmp_path / "empty.npz").touch()
    np.save(tmp_path / "bare.npy", FLUX)
    paths = [tmp_path / name for name in ("cut.npz", "empty.npz", "bare.npy", "absent.npz", ".")]
    with pytest.raises(InputError) as error:
        measure_spectra(paths)
    assert all(f"{path} was skipped" in str(error.value) for path in paths)


def test_several_bursts_have_their_own_ids_and_times(tmp_path):
    flux = inject(np.random.default_rng(0), (100, 4, 200), (300, 4, 200))
    path = save(tmp_path / "pair.npz", wfall=flux, tstart=59000.0)
    result = measure_spectra([path, path], survey=ARECIBO)
    assert result.catalogue["id"].tolist() == ["pair-1", "pair-2"]
    after_ms = (result.catalogue["mjd"] - 59000) * 86_400_000
    np.testing.assert_allclose(after_ms, np.array([100.5, 300.5]) * SAMPLE_MS, atol=0.05)
    assert result.sha256 == {str(path): hashlib.sha256(path.read_bytes()).hexdigest()}
    assert result.warnings[0].code == "source-skipped"


def test_a_file_without_a_burst_gives_empty_tables(tmp_path):
    path = save(tmp_path / "noise.npz", wfall=inject(np.random.default_rng(0)))
    result = measure_spectra([path], survey=ARECIBO)
    assert result.table.empty and result.fits.empty and result.catalogue.empty
    assert "best_model" in result.table
    assert [x.code for x in result.warnings] == ["no-burst"]


@pytest.mark.parametrize(
    ("changes", "options", "code"),
    [
        ({"duration": 100}, {}, "duration-disagrees"),
        ({"dt": SAMPLE_MS}, {}, "slow-samples"),
        ({}, {"flux_scale_jy": 2}, "flux-scale-replaced"),
        ({"dfs": FREQ_MHZ - 150}, {"survey": ARECIBO}, "band-not-covered"),
    ],
)
def test_contradictions_are_reported(tmp_path, changes, options, code):
    result = measure_spectra([save(tmp_path / "burst.npz", **changes)], **options)
    assert code in [x.code for x in result.warnings]


@pytest.mark.parametrize("options", [{"flux_scale_jy": 0}, {"narrow_band_mhz": (1600, 1200)}])
def test_bad_options_are_refused(options):
    with pytest.raises(InputError):
        measure_spectra([wrap(FLUX)], **options)
