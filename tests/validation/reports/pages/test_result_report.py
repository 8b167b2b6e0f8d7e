"""The answer, figures and report of a flexible result. One fit serves every test."""

import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from analysed import ARECIBO, analysed, spectral
from programs import ROOT

from frbsim import InputError, load_population, simulate
from frbsim.support.notices import Notice
from reconstruct import reconstruct
from reconstruct.analyses import analyse
from reconstruct.analyses.energy_recipes import energy_recipes
from validation import load_result, report
from validation.reports.figures.energy_function import cumulative_plates
from validation.reports.tables.journal_tables import paper_tables
from validation.reports.tables.text_tables import estimate_cells
from validation.reports.text.answer import answer_of
from validation.reports.text.formatting import in_words, number

HOURS = 4.0


@pytest.fixture(scope="module")
def fluences_only():
    survey = ARECIBO.for_simulated_data().changed({"catalogue.edges": "none"})
    table = simulate(spectral(), survey, 120, seed=1).catalogue
    survey = survey.changed({"telescope.hours_observed": HOURS, "name": "<b>$x"})
    return reconstruct(table, survey, effective_samples=50)


def with_rows(result, method, **values):
    rows = [
        {"method": method, "quantity": name, "estimate": x, "q05": low, "q95": high}
        for name, (x, low, high) in values.items()
    ]
    summary = pd.concat([result.summary, pd.DataFrame(rows).assign(extrapolated=False)])
    return replace(result, summary=summary)


@pytest.mark.slow
def test_fluences_alone_are_labelled_wherever_they_are_shown(fluences_only):
    shown = report(fluences_only)
    for text in (repr(shown).split("Warning:")[0], shown._repr_html_(), shown.methods):
        assert "are NOT corrected for the band" in text
    figures = shown.figures()
    for name in ("energy_function", "index_against_lower_energy"):
        assert figures[name].axes[0].get_title() == "Not corrected for the band"
    assert "roll_off" in figures
    assert "edge_plane" not in figures
    assert paper_tables(fluences_only) == {}


def test_the_answer_has_the_slope_its_range_and_the_questions(fluences_only):
    values = fluences_only.summary.query("method == 'flexible'").set_index("quantity")["estimate"]
    low, high = (number(values[f"slope_{end}_energy_erg"], 2) for end in ("from", "to"))
    cells = report(fluences_only).answer.set_index("What")["Estimate"]
    slope = number(values["cumulative_slope"])
    (cell,) = cells.filter(like=f"umulative slope from {low} to {high} erg")
    assert cell.startswith(f"{slope} (")
    text = repr(report(fluences_only))
    assert f"erg: {fluences_only.tables['energy_forms']['form'][0]}, with" in text
    assert all(x in text for x in ("a break?", "a cut-off?", "bimodal?"))
    recipes = energy_recipes(fluences_only, None)["energy_recipes"]
    assert recipes["cumulative_slope"][0] == values["cumulative_slope"]
    assert set(recipes["convention"]) == {"band centre", "band width", "spectral"}


def test_the_figure_draws_the_tables_rates(fluences_only):
    table = fluences_only.tables["energy_function"]
    observed, corrected, _ = next(cumulative_plates(fluences_only)).figure.axes[0].lines
    np.testing.assert_allclose(corrected.get_xydata(), table[["energy_erg", "rate_per_hour"]])
    energies, rates = observed.get_data()
    steps = np.append(rates, 0)[np.searchsorted(energies, table["energy_erg"])]
    np.testing.assert_allclose(steps * HOURS, table["observed_count"])


def test_a_calibrated_interval_takes_the_raw_ones_place(fluences_only):
    result = with_rows(
        fluences_only,
        "flexible-calibrated",
        cumulative_slope=(-7.0, -8.0, -6.0),
        half_complete_energy_erg=(1.0, np.nan, np.nan),
    )
    rows = answer_of(result).findings.set_index("What")[["Estimate", "Method"]]
    (slope,), (half,) = (
        rows.filter(like=x, axis=0).to_numpy() for x in ("umulative slope from", "50% complete")
    )
    assert list(slope) == ["-7 (-8 to -6)", "flexible-calibrated"]
    assert half[1] == "flexible"


def test_a_lower_bound_appears_only_where_there_is_no_total(fluences_only):
    bounded = with_rows(fluences_only, "flexible", least_total_energy_erg=(3.21e40, np.nan, np.nan))
    assert "3.21e40" in set(report(bounded).answer["Estimate"])
    with_total = with_rows(bounded, "flexible", total_energy_erg=(5e40, 4e40, 7e40))
    assert "3.21e40" not in set(report(with_total).answer["Estimate"])


def test_no_loss_is_quoted_if_the_observed_energy_is_unknown(fluences_only):
    given = {"given_populations": (load_population(spectral(), ARECIBO.telescope),)}
    result = with_rows(fluences_only, "flexible", energy_loss=(-0.7, -0.9, -0.5))
    result = replace(result, settings=result.settings.model_copy(update=given))
    for over, quoted in (("band", True), ("burst", False)):
        own = replace(result, survey=result.survey.changed({"catalogue.fluence_over": over}))
        assert answer_of(own).findings["What"].str.contains("not seen").any() == quoted
        assert bool(answer_of(own).cautions) != quoted


def test_the_methods_paragraph_owns_up(fluences_only):
    tables = fluences_only.tables
    checks = tables["checks"].assign(passed=tables["checks"]["check"] != "S/N")
    changed = {"checks": checks, "convergence": tables["convergence"].assign(converged=False)}
    text = report(replace(fluences_only, tables=tables | changed)).methods
    for words in (
        "120 bursts",
        "4 hours",
        f"fails 1 of {len(checks)}",
        "(S/N)",
        "NOT converge",
        "not calibr",
    ):
        assert words in text


def test_the_page_opens_with_the_answer_and_folds_the_rest(fluences_only, tmp_path):
    path = tmp_path / "report.html"
    report(fluences_only).save(path)
    page = path.read_text(encoding="utf-8")
    shown, *folds = page.split('<details class="fold">')
    assert all(
        x in shown for x in ("The answer<", 'alt="The cumulative energy', "How far to trust")
    )
    assert (shown.count("<table"), shown.count("<img")) == (1, 1)
    assert any("Hu, Huang" in fold for fold in folds)
    assert page.count("<img") == len(report(fluences_only).figures())
    assert "<b>$x" not in page
    assert "<details>" in page
    with pytest.raises(InputError, match="exists already"):
        report(fluences_only).save(path)


def test_doubtful_log_normals_are_not_among_the_warnings():
    stored = load_result(ROOT / "tests/stored/format-1/result")
    found = analysed(replace(stored, populations={}, draws={}))
    assert "doubtful-log-normal" in {x.code for x in found.details} - {
        x.code for x in found.warnings
    }


def test_counts_are_whole_and_names_are_words():
    row = {"estimate": 74.04, "q05": 3.6, "q95": 90.2, "extrapolated": False}
    rows = pd.DataFrame([row | {"quantity": x} for x in ("out_of_band_count", "mu_low_mhz")])
    assert estimate_cells(rows) == ["74 (4 to 90)", "74.0 (3.60 to 90.2)"]
    assert in_words("mu_low_mhz") == "Mean lower edge, μ_l (MHz)"
    assert in_words("count_above_3e2_jy_ms_mhz") == "Bursts above 3e2 Jy ms MHz"


def test_a_number_that_rounds_up_has_no_bare_point():
    assert number(99.97) == "100"


def test_the_citation_file_names_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize("beside", [(), ("naive",), ("naive", "flexible")])
def test_a_users_estimator_is_shown_with_or_without_ours(fluences_only, beside):
    name = "my_<hill>"
    result = with_rows(fluences_only, name, tail_index=(1.75, 1.25, 2.25))
    methods = (*beside, name)
    result = replace(
        result,
        settings=result.settings.model_copy(update={"methods": methods}),
        summary=result.summary[result.summary["method"].isin(methods)],
        tables={},
        draws=result.draws | {name: pd.DataFrame({"tail_index": [1.5, 2.0]})},
    )
    shown = report(result)
    assert list(shown.answer.iloc[-1]) == ["Tail index", "1.75 (1.25 to 2.25)", name]
    assert "<th>my_&lt;hill&gt;</th>" in shown.html()
    assert analyse(result).tables["burst_rate"]["bursts"].iloc[0] == 120


def test_the_paragraph_names_a_presets_source_and_mentions_each_warning():
    result = load_result(ROOT / "tests/stored/format-2/result")
    warning = Notice("odd-days", "Three days had 5e37 erg & no faint burst. Give --log.")
    preset = result.survey.model_copy(update={"name": "arecibo-2016"})
    text = report(replace(result, survey=preset, warnings=[warning])).methods
    assert all(x in text for x in ("FRB 20121102A", "with Arecibo", "Hewitt et al. (2022)"))
    assert r"Three days had $5\times10^{37}$ erg \& no faint burst." in text
    assert "--log" not in text
    moved = preset.changed({"source.redshift": 0.3})
    assert "20121102A" not in report(replace(result, survey=moved)).methods
