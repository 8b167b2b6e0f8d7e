"""The energy function's tables as text: named forms, the three questions, and the recipes."""

import pandas as pd

from reconstruct.analyses.energy_recipes import UNCITED
from reconstruct.results.quantities import quantity_of
from validation.reports.text.formatting import BLANK, in_words, number, with_interval

FORMS_KEY = (
    "An index is differential: dN/dE ∝ E^−index, and a power law's cumulative slope is 1 − index. "
    "Intervals are 90%. In full: tables/energy_forms.csv"
)
RECIPES_KEY = (
    "Every slope is cumulative, d ln N(>E) / d ln E. The recipes take observed energies as true "
    "and the sample as complete. Their 90% intervals come from their own quoted errors, which for "
    "least squares are far too small. The flexible row is uncalibrated. Slopes over different "
    "ranges need not agree. In full: tables/energy_recipes.csv"
)


def lower_energy_text(forms: pd.DataFrame) -> str:
    name = next(name for name in forms if quantity_of(name).stem == "lower")
    return f"{number(forms[name].iloc[0], 2)} {quantity_of(name).unit}"


def best_form_sentence(forms: pd.DataFrame) -> str:
    """The leading form with its parameters, and the forms that the data cannot tell from it."""
    best, *rivals = forms.loc[forms["ranking"] != "ruled out", "form"].unique()
    own = forms[forms["form"] == best]
    values = "; ".join(
        _parameter_text(row.parameter, with_interval(row.estimate, row.q05, row.q95))
        for row in own.itertuples()
    )
    text = f"Best form above {lower_energy_text(forms)}: {best}, with {values}."
    if not own["converged"].all():
        text += " Its fit did NOT converge."
    return text + (f" The data cannot tell it from: {', '.join(rivals)}." if rivals else "")


def question_sentences(questions: pd.DataFrame) -> list[str]:
    return [f"{x.question} {x.answer.capitalize()}. {x.reason}" for x in questions.itertuples()]


def forms_table(forms: pd.DataFrame) -> pd.DataFrame:
    """A row for each parameter; a form's own cells are filled in its first."""
    table = pd.DataFrame(
        {
            "Form": forms["form"],
            "ΔAIC": forms["delta_aic"].map("{:.1f}".format),
            "Ranking": forms["ranking"],
            "Converged": forms["converged"].map({True: "yes", False: "NO"}),
        }
    )
    table.loc[forms["form"].duplicated()] = ""
    return table.assign(
        Parameter=forms["parameter"].map(in_words),
        Estimate=list(map(with_interval, forms["estimate"], forms["q05"], forms["q95"])),
    )


def recipes_table(recipes: pd.DataFrame) -> pd.DataFrame:
    rows = [
        (
            row.convention + (f" ({row.used_by})" if row.used_by != UNCITED else ""),
            BLANK if pd.isna(row.total_energy) else f"{number(row.total_energy)} {row.unit}",
            row.recipe,
            f"{number(row.lower_energy)} {row.unit}",
            row.bursts,
            with_interval(row.cumulative_slope, row.q05, row.q95),
        )
        for row in recipes.itertuples()
    ]
    return pd.DataFrame(
        rows, columns=["Energy", "Total", "Recipe", "Above", "Bursts used", "Cumulative slope"]
    )


def _parameter_text(name: str, value: str) -> str:
    words, unit = quantity_of(name).label, quantity_of(name).unit
    return f"{words[0].lower()}{words[1:]} {value} {unit}".strip()
