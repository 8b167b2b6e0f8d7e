import numpy as np
from programs import frbsim, saved

from frbsim import load_survey
from frbsim.observing.rendering import render
from reconstruct.catalogues import read_own_csv


def test_spectra_goes_on_past_an_unreadable_file(data_folder, tmp_path):
    (tmp_path / "broken.npz").write_text("no")
    files = [tmp_path / "broken.npz", data_folder / "aggarwal2021_B006.npz"]
    assert "broken.npz" in frbsim("spectra", *files, "--out", tmp_path / "out").stderr
    assert list(read_own_csv(tmp_path / "out/spectra.csv")["best_model"]) == ["gaussian"]
    assert (tmp_path / "out/report.html").read_text().count("<img") == 2


def test_spectra_labels_its_edges_as_threshold_crossings_whatever_the_survey_says(tmp_path):
    survey = load_survey("arecibo-2016").changed({"catalogue.edges": "fitted"})
    spectrum = 2 * np.exp(-0.5 * np.linspace(-4, 4, 64) ** 2)
    data = render(spectrum, 4.0, survey.telescope, np.random.default_rng(0))
    np.savez(tmp_path / "b.npz", wfall=data.flux, dfs=data.freq_mhz, dt=data.sample_ms / 1e3)
    options = ["--survey", saved(survey.to_dict(), tmp_path / "s.toml"), "--flux-scale", 1]
    frbsim("spectra", tmp_path / "b.npz", *options, "--no-report", "--out", tmp_path / "out")
    assert load_survey(tmp_path / "out/survey.toml").catalogue.kind == "threshold"
