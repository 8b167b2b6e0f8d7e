import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from analysed import ARECIBO, BOUNDARY, fitted, simulated, spectral
from astropy.io import ascii
from programs import ROOT

from frbsim import simulate
from reconstruct.catalogues import read_catalogue
from validation import load_result, report
from validation.reports.tables.journal_tables import paper_tables
from validation.reports.tables.latex import escaped

IDS = ["007", r"a_b&c%\input{x}", "[1]", "Nançay 2", "=1+1", "$x$", "two\nlines"]
MEASURED = ["nu_low_mhz", "nu_high_mhz", "width_ms", "fluence_jy_ms"]


@pytest.fixture(scope="module")
def joint():
    catalogue = simulated(spectral(), 30).assign(id=IDS + [f"B{i}" for i in range(23)])
    catalogue.loc[29, "fluence_jy_ms"] = 1e-4
    return fitted(catalogue, population=spectral())


@pytest.mark.parametrize("ending", ["mrt", "tex"])
def test_a_table_reads_back(joint, tmp_path, ending):
    path = tmp_path / f"table-joint.{ending}"
    path.write_text(paper_tables(joint)[path.name], encoding="utf-8")
    table = read_catalogue(path, ARECIBO).table
    np.testing.assert_allclose(table[MEASURED], joint.catalogue[MEASURED], rtol=1e-5)
    assert table["id"][0] == "007"
    np.testing.assert_allclose(table["mjd"], joint.catalogue["mjd"], rtol=0, atol=1e-9)
    assert "mine.csv" not in paper_tables(replace(joint, name="mine.csv"))[path.name]


@pytest.mark.parametrize(
    ("kind", "columns"),
    [
        ("fitted", ["nu_centre_mhz", "sigma_mhz"]),
        ("fraction", ["nu_low_mhz", "nu_high_mhz"]),
        ("running", ["spectral_index", "spectral_running"]),
    ],
)
def test_other_kinds_of_spectra_read_back_as_measured(joint, tmp_path, kind, columns):
    survey = ARECIBO.for_simulated_data().changed({"catalogue.edges": kind})
    listed = fitted(simulate(spectral(), survey, 30, seed=1).catalogue, survey, methods="naive")
    for name, text in paper_tables(
        replace(joint, survey=survey, catalogue=listed.catalogue)
    ).items():
        assert "The threshold is" not in text
        (tmp_path / name).write_text(text, encoding="utf-8")
        table = read_catalogue(tmp_path / name, survey).table
        np.testing.assert_allclose(table[columns], listed.catalogue[columns], rtol=1e-5)


def test_the_machine_readable_table_holds_the_estimates(joint):
    text = paper_tables(joint)["table-joint.mrt"]
    assert text.isascii()
    table, bursts = ascii.read(text, format="mrt"), joint.bursts.query("method == 'joint'")
    for label, ending in (("Etot", ""), ("b_Etot", "_q05"), ("B_Etot", "_q95")):
        np.testing.assert_allclose(table[label].filled(np.nan), bursts[f"energy_erg{ending}"], 1e-4)
    assert (table["Etot"].unit, table["Type"][-1], table["ID"][1]) == ("erg", "discarded", IDS[1])


def test_ids_stay_text_in_latex(joint):
    text = paper_tables(joint)["table-joint.tex"]
    rows = text.split("\\startdata\n")[1].split("\n\\enddata")[0].split("\n")
    assert {len(re.split(r"(?<!\\)&", row)) for row in rows} == {15}
    assert rows[1].startswith(r"a\_b\&c\%\textbackslash{}input\{x\} &")
    assert rows[2].startswith("{[}1]")
    assert rows[-1].endswith(r"-- & -- & -- & discarded \\")


@pytest.mark.parametrize(
    ("changes", "labels"),
    [
        ({}, "nu1 nu2 dnu Width Fluence Eobs nupobs Thresh sigma Ftot Etot"),
        (
            {"catalogue.fluence_over": "band"},
            "Width Fluence nu1 nu2 dnu nupobs Eobs Thresh sigma Ftot Etot",
        ),
        ({"source": {}}, "nu1 nu2 dnu Width Fluence nupobs Thresh sigma Ftot"),
        ({"telescope.threshold_jy_ms": None}, "nu1 nu2 dnu nupobs"),
    ],
)
def test_the_layout_suits_the_survey(changes, labels):
    found = fitted(simulated(BOUNDARY, 30), ARECIBO.changed(changes), population=BOUNDARY)
    table = ascii.read(paper_tables(found)["table-paper.mrt"], format="mrt")
    assert table.colnames == ["ID", "MJD", *labels.split(), "Type"]


def test_huge_and_infinite_energies():
    found = fitted(simulated(BOUNDARY, 10), population=BOUNDARY)
    bursts = found.bursts.copy()
    bursts.loc[[10, 11], "energy_erg"] = np.inf, 2e150
    files = paper_tables(replace(found, bursts=bursts))
    assert r"$\infty$" in files["table-paper.tex"]
    energies = ascii.read(files["table-paper.mrt"], format="mrt")["Etot"]
    assert (energies.mask[0], energies[1]) == (True, 2e150)


def test_each_limit_has_its_own_tolerance_in_the_notes(joint):
    survey = ARECIBO.changed({"telescope.edge_tolerance_mhz": [5, 12]})
    for text in paper_tables(replace(joint, survey=survey)).values():
        assert "5 MHz of the lower limit, or 12 MHz of the upper" in " ".join(text.split())


def test_bursts_with_no_observed_energy_are_listed(joint):
    unseen = replace(joint, bursts=joint.bursts.assign(observed_energy_erg=np.nan))
    assert "$10^{38}$ erg" in paper_tables(unseen)["table-joint.tex"]


def typeset(table, folder):
    """The log of pdflatex, which must succeed."""
    needed = ["kpsewhich", "aastex631.cls", "epsf.sty", "phvr.tfm"]
    if not shutil.which("pdflatex") or subprocess.run(needed, capture_output=True).returncode:
        pytest.skip("needs Debian's texlive-{publishers,plain-generic,fonts-recommended}")
    page = rf"\documentclass[twocolumn]{{aastex631}}\begin{{document}}Text.{table}\end{{document}}"
    (folder / "page.tex").write_text(page, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "page.tex"]
    done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True)
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0, log[-1000:]
    return log


def renamed(result, ids):
    catalogue = result.catalogue.assign(id=[*ids, *result.catalogue["id"][len(ids) :]])
    return replace(result, catalogue=catalogue)


def test_any_character_can_be_typeset(joint, tmp_path):
    blocks = (range(0x21, 0x250), range(0x370, 0x460), range(0x2010, 0x2040), (0x2212, 0x66B4))
    characters = "".join(chr(code) for block in blocks for code in block)
    named = renamed(joint, [characters[i::30] for i in range(30)])
    table = paper_tables(named)["table-joint.tex"]
    assert escaped("α_1−2") == r"$\alpha$\_1$-$2"
    typeset(table, tmp_path)


def test_the_table_of_results_can_be_typeset(tmp_path):
    table = report(load_result(ROOT / "tests/stored/format-2-several/result")).latex
    assert "(U+" not in table
    assert "too wide" not in typeset(table, tmp_path)


@pytest.mark.parametrize(
    ("method", "name"), [("paper", "B1"), ("joint", "B1"), ("joint", "FRB20121102A-" * 3)]
)
def test_a_table_fits_the_page(method, name, tmp_path):
    result = load_result(ROOT / "tests/stored/format-1/result")
    table = paper_tables(renamed(result, [name]))[f"table-{method}.tex"]
    typeset(table, tmp_path)  # a long table learns its widths in the first run
    assert "too wide" not in typeset(table, tmp_path)
