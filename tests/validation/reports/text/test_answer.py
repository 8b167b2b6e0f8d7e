"""One answer, on the terminal, the page, the paragraph and the LaTeX table. Nothing is fitted."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from programs import ROOT

from frbsim import InputError
from frbsim.support.notices import FAR_ABOVE_SEEN, WEAK_SLOPE, Notice
from validation import load_result, report
from validation.reports.figures import registry
from validation.reports.tables.journal_tables import paper_tables
from validation.reports.text.answer import answer_of

STORED = ROOT / "tests/stored"


@pytest.fixture(scope="module")
def one():
    return load_result(STORED / "format-2/result")


@pytest.fixture(scope="module")
def several():
    return load_result(STORED / "format-2-several/result")


def with_edges(result, a, low, high, **where):
    row = {"method": "flexible", "quantity": "edges_follow_threshold", "extrapolated": False}
    row |= {"estimate": a, "q05": low, "q95": high} | where
    return replace(result, summary=pd.concat([result.summary, pd.DataFrame([row])]))


def test_the_share_of_the_five_most_energetic_stands_beside_the_total(one):
    bursts = one.bursts.query("method == 'flexible'").assign(total_fluence_jy_ms_mhz=1.0)
    bursts.iloc[10:15, bursts.columns.get_loc("total_fluence_jy_ms_mhz")] = 33.0
    shown = report(replace(one, bursts=bursts))
    total, share = shown.answer.to_numpy()[1:3]
    assert total[0].startswith("Total energy")
    assert share[1] == "0.75"  # 5 × 33 beside 55 others
    assert r"five most energetic bursts carry 75\%" in shown.methods


@pytest.mark.parametrize(
    ("interval", "words"),
    [
        ((0.1, 0.01, 0.3), "favour edges at a fixed fraction"),
        ((0.28, 0.03, 0.57), "favour edges at a fixed fraction"),
        ((0.72, 0.43, 0.97), "favour edges where the spectrum crosses"),
        ((0.9, 0.7, 0.99), "favour edges where the spectrum crosses"),
        ((0.5, 0.35, 0.65), "put the edges between"),
        ((0.3, 0.03, 0.85), "cannot tell edges"),
    ],
)
def test_one_sentence_says_which_edges_the_data_favour(one, interval, words):
    shown = report(with_edges(one, *interval))
    for text in (repr(shown), shown.methods):
        assert text.count(f"The data {words}") == 1
    assert "edges where they cross" not in shown.methods
    assert "each spectrum crosses" in report(one).methods


def test_several_surveys_get_the_whole_answer(several):
    first, second = several.surveys
    shown = report(with_edges(several, 0.1, 0.01, 0.3, survey=second))
    text = repr(shown)
    assert text.startswith("The surveys DISAGREE")
    assert f"{second}: The data favour" in text
    assert f"{first}: The data favour" not in text
    assert "five most energetic" in text
    assert shown.latex.count(r"\cutinhead") == 3
    assert shown.methods.count("DISAGREE") == 1


def test_an_absurd_fit_is_never_headlined_plainly(one):
    guards = [Notice(WEAK_SLOPE, "Weak.", "flexible"), Notice(FAR_ABOVE_SEEN, "Row 7.", "flexible")]
    result = replace(one, warnings=one.warnings + guards)
    shown = report(result)
    assert repr(shown).startswith(
        "The flexible fit gave an absurd result: do not quote it.\nRow 7."
    )
    assert shown.answer["Estimate"].str.endswith("DO NOT QUOTE").all()
    assert "converged" not in repr(shown)
    assert "erg" not in shown.methods
    for text in (shown.latex, paper_tables(result)["table-flexible.tex"]):
        assert "absurd" in text
    (figure,) = shown.figures("energy_function").values()
    assert "do not quote" in figure.axes[0].get_title()


def test_a_guard_spoils_only_its_own_method_but_every_survey(one, several):
    other = replace(one, warnings=[Notice(FAR_ABOVE_SEEN, "Row 7.", "paper")])
    assert answer_of(other).cautions == []
    assert answer_of(other).findings.equals(answer_of(one).findings)
    guard = Notice(FAR_ABOVE_SEEN, "Row 7.", "flexible", next(iter(several.surveys)))
    spoilt = answer_of(replace(several, warnings=[guard]))
    assert spoilt.findings["Estimate"].str.endswith("DO NOT QUOTE").all()


def test_divergences_are_told_when_they_were_counted(one):
    assert "divergence" not in repr(report(one))
    counted = one.tables["convergence"].assign(divergences=3.0, tail_effective_samples=41.0)
    text = repr(report(replace(one, tables=one.tables | {"convergence": counted})))
    assert "(41 in the tails)" in text
    assert "3 divergences" in text


def test_the_latex_table_typesets_powers_and_signs(one):
    summary = one.summary.copy()
    for name, values in {
        "total_energy_erg": [2.5e40, 9e-05, 3e41],
        "cumulative_slope": -1.5,
    }.items():
        summary.loc[summary["quantity"] == name, ["estimate", "q05", "q95"]] = values
    text = report(replace(one, summary=summary)).latex
    assert r"$2.50\times10^{40}$ ($9.00\times10^{-5}$ to $3.00\times10^{41}$) & flexible" in text
    assert "$-1.50$ ($-1.50$ to $-1.50$)" in text
    assert r"50\% complete" in text


def test_the_differential_figure_integrates_to_the_counts(one):
    (figure,) = report(one).figures("differential_energy_function").values()
    corrected, observed = (line.get_data() for line in figure.axes[0].lines[:2])
    counts = one.tables["energy_function"]["count"].to_numpy()
    # Medians of a density need not add up exactly to the median of their sum.
    area = np.trapezoid(corrected[1], np.log(corrected[0]))
    assert area == pytest.approx(counts[0] - counts[-1], rel=0.1)
    assert np.sum(observed[1]) * 0.2 * np.log(10) == pytest.approx(len(one.usable))


def test_one_figure_is_drawn_alone(one, several, monkeypatch):
    monkeypatch.setitem(registry._OURS, None, ("roll_off",))  # calling it would fail
    assert list(report(one).figures("cutoffs")) == ["cutoffs"]
    assert list(report(several).figures("survey-2-energy_function")) == ["survey-2-energy_function"]
    with pytest.raises(InputError, match=r"no figure 'energy'.*energy_function"):
        report(one).figures("energy")


def test_the_answer_has_one_rate_and_the_searchs_ceiling(one):
    values = {"rate_per_hour": 12.5, "rate_above_energy_erg": 1e38, "detection_ceiling": 0.7}
    rows = pd.DataFrame({"quantity": list(values), "estimate": list(values.values())})
    rows = rows.assign(method="flexible", extrapolated=False)
    shares = {"snr": [5, 9, 30], "found": [0, 0.4, 0.68], "expected": [0.01, 0.35, 0.7]}
    injections = pd.DataFrame(shares).assign(q05=0.0, q95=0.8)
    tables = one.tables | {"injections": injections}
    shown = report(replace(one, summary=pd.concat([one.summary, rows]), tables=tables))
    rates = shown.answer[shown.answer["What"].str.startswith("Rate")]
    assert rates.to_numpy().tolist() == [["Rate above 1.0e38 erg, per hour", "12.5", "flexible"]]
    figures = shown.figures("injections", "roll_off")
    fitted, measured = (list(x.get_ydata()) for x in figures["injections"].axes[0].lines)
    assert (fitted, measured) == (shares["expected"], shares["found"])
    assert figures["roll_off"].axes[-1].lines[0].get_ydata().max() == pytest.approx(0.7, abs=0.01)


@pytest.mark.parametrize("extrapolated", [False, True])
def test_the_star_is_explained_only_where_a_number_has_one(one, extrapolated):
    shown = report(replace(one, summary=one.summary.assign(extrapolated=extrapolated)))
    for text in (repr(shown), shown.latex):
        assert ("is extrapolated beyond" in text) == extrapolated
