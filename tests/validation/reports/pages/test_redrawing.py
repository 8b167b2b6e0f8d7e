"""`frbsim report` on the folders that do not hold all that they were drawn from."""

import shutil

import pytest
from programs import ROOT, frbsim


def page(folder):
    return (folder / "report.html").read_text(encoding="utf-8")


def test_a_comparison_is_redrawn_only_from_the_results_that_it_compared(tmp_path):
    results = [tmp_path / "before" / name for name in ("1", "2")]
    for result in results:
        shutil.copytree(ROOT / "tests/stored/format-1/result", result)
    frbsim("compare", *results, "--out", tmp_path / "before/both")
    first, both = page(tmp_path / "before/both"), tmp_path / "after/both"
    (tmp_path / "before").rename(tmp_path / "after")
    (both / "report.html").unlink()
    frbsim("report", both)
    assert page(both) == first

    with (tmp_path / "after/1/summary.csv").open("a") as summary:
        summary.write("\n")
    frbsim("report", both)
    assert "no longer as they were compared" in page(both)
    assert page(both).count("<img") == 1


@pytest.mark.parametrize(("option", "figures"), [("--report", 2), ("--no-report", 1)])
def test_spectra_are_redrawn_from_their_tables(data_folder, tmp_path, option, figures):
    frbsim("spectra", data_folder / "aggarwal2021_B006.npz", "--out", tmp_path / "out", option)
    frbsim("report", tmp_path / "out")
    assert "Best model: gaussian for 1" in page(tmp_path / "out")
    assert page(tmp_path / "out").count("<img") == figures
    assert "draws it afresh" in page(tmp_path / "out")


@pytest.mark.slow
@pytest.mark.usefixtures("whole_figures")
@pytest.mark.parametrize("stored", ["format-1/result", "format-3/result"])
def test_every_figure_of_a_result_is_laid_out_and_has_its_pdf(tmp_path, stored):
    shutil.copytree(ROOT / "tests/stored" / stored, out := tmp_path / "out")
    frbsim("report", out)
    pictures = list(out.glob("figures/*.png"))
    assert len(pictures) == page(out).count("<img") > 3
    assert all(x.with_suffix(".pdf").read_bytes().startswith(b"%PDF") for x in pictures)
