"""Tables of text, the same on the terminal and on a page."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import DISCARDED, FATES, NO_EDGES, NO_SPECTRUM, TYPES
from frbsim.populations.boundary import EDGE_PARAMETERS
from reconstruct.analyses.energy_recipes import UNCITED
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import estimator_of, trust_in
from reconstruct.results import quantity_of
from validation.campaigns.scores import wilson_interval
from validation.campaigns.trials.rows import INTERVALS
from validation.reports.text.formatting import (
    BLANK,
    aligned,
    in_words,
    number,
    share_between,
    with_error,
    with_interval,
)

FORECAST_KEY = "Intervals are 90%, for one observing run. The survey with the most bursts is first."
SCORE_KEY = (
    "Errors are Monte Carlo standard errors. Bias and RMSE are in each quantity's unit, and for "
    "burst_energy in dex, pooled over chipped bursts. Coverage, bound held and yes are in "
    "percent, with 95% intervals. Width is the median of the 90% interval's. "
    "Every slope of an energy function is cumulative."
)
HEADLINES = (
    *("energy_loss", "in_band_energy_loss", "total_energy_erg", "peak_in_band_energy_erg"),
    *("cumulative_slope", "slope_maximum_likelihood", "slope_least_squares"),
    *(f"slope_{end}_{x}" for x in ("energy_erg", "fluence_jy_ms_mhz") for end in ("from", "to")),
    *("typical_peak_mhz", "typical_bandwidth_mhz", "typical_width_ms"),
    *("out_of_band_count", "too_narrow_count"),
    *(*EDGE_PARAMETERS, "k", "corr_fluence_sigma", "corr_peak_sigma"),
)
FORMS_KEY = (
    "An index is differential: dN/dE ∝ E^−index, and a power law's cumulative slope is 1 − index. "
    "Intervals are 90%. In full: tables/energy_forms.csv"
)
RECIPES_KEY = (
    "Every slope is cumulative, d ln N(>E) / d ln E. The recipes take observed energies as true "
    "and the sample as complete. Their 90% intervals come from their own quoted errors, which for "
    "least squares are far too small. No row here is calibrated. Slopes over different "
    "ranges need not agree. In full: tables/energy_recipes.csv"
)
_NO_RANGE = (
    "The slopes are not compared. That needs two flexible fits whose energy functions share a "
    "range of half a decade or more, with ten bursts above its top."
)


def type_counts_sentence(result: Reconstruction) -> str:
    table = result.catalogue
    counts = ", ".join(f"{(table['type'] == name).sum()} {name}" for name in TYPES)
    if bare := (table["type"] == NO_SPECTRUM).sum():
        counts += f", {bare} {NO_SPECTRUM}"
    if not result.survey.catalogue.kind.columns:
        counts = f"{(table['type'] == NO_EDGES).sum()} with a fluence but no spectrum"
    reasons = table["reason"][table["type"] == DISCARDED].value_counts()
    discards = "; ".join(f"{count} {reason}" for reason, count in reasons.items())
    return (
        f"{len(table)} bursts: {counts}, "
        f"{reasons.sum()} discarded{f' ({discards})' if discards else ''}."
    )


def estimate_cells(summary: pd.DataFrame) -> list[str]:
    return [
        _estimate_text(row.quantity, row.estimate, row.q05, row.q95) + "*" * bool(row.extrapolated)
        for row in summary.itertuples()
    ]


def _estimate_text(quantity: str, *values: float) -> str:
    return with_interval(*(np.round(values) if quantity_of(quantity).counts_bursts else values))


def of_users(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of estimators that are not ours. Nothing says which of them matter, so all do."""
    return table.loc[[trust_in(name) < 0 for name in table["method"]]]


def headlines(summary: pd.DataFrame) -> list[str]:
    return list(dict.fromkeys([*HEADLINES, *of_users(summary)["quantity"]]))


def headline_table(summary: pd.DataFrame, *, every: bool = False) -> pd.DataFrame:
    """A column for each method."""
    quantities = None if every else headlines(summary)
    return _spread(most_trusted_first(summary), ["quantity"], "method", quantities)


def most_trusted_first(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values("method", key=lambda x: -x.map(trust_in), kind="stable")


def with_worded_rows(table: pd.DataFrame) -> pd.DataFrame:
    """With words for its first column's quantities. A user may have named another column alike."""
    table = table.set_axis(["What", *table.columns[1:]], axis="columns")
    table.isetitem(0, table.iloc[:, 0].map(in_words))
    return table


def interval_key(*tables: pd.DataFrame) -> str:
    """For tables of `estimate_cells`."""
    starred = any(re.search(r"[\d)]\*", str(x)) for table in tables for x in table.to_numpy().flat)
    return "Intervals are 90%." + " * is extrapolated beyond the bursts that were seen." * starred


def side_by_side_key(summary: pd.DataFrame, cells: pd.DataFrame) -> str:
    has_slopes = any(quantity_of(x).stem == "slope_from" for x in summary["quantity"])
    return interval_key(cells) + " Every slope is cumulative, and has its own range." * has_slopes


def survey_table(summary: pd.DataFrame, quantities: Sequence[str] | None) -> pd.DataFrame:
    """A column for each survey, and words for the quantities."""
    return with_worded_rows(_spread(summary, ["quantity"], "survey", quantities))


def forecast_table(summary: pd.DataFrame) -> pd.DataFrame:
    return survey_table(summary.assign(extrapolated=False), None)


def forecast_heading(hours: float | None) -> str:
    return f"Forecast for {f'{hours:g} hours' if hours else 'as long as the source was observed'}"


def comparison_table(summary: pd.DataFrame) -> pd.DataFrame:
    """A column for each result. The naive method is shown only if a result has no other."""
    if "survey" in summary:  # one survey of several has a column of its own
        names = zip(summary["result"], summary["survey"].fillna(""), strict=True)
        summary = summary.assign(result=[f"{x}: {survey}" if survey else x for x, survey in names])
    corrected = summary.loc[[not estimator_of(x).takes_as_observed for x in summary["method"]]]
    shown = corrected if corrected["result"].nunique() == summary["result"].nunique() else summary
    return _spread(shown, ["quantity", "method"], "result", headlines(shown))


def _spread(
    summary: pd.DataFrame, rows: list[str], across: str, quantities: Sequence[str] | None
) -> pd.DataFrame:
    order = list(quantities or summary["quantity"].unique())
    shown = summary[summary["quantity"].isin(order)]
    wide = shown.assign(text=estimate_cells(shown)).pivot(index=rows, columns=across, values="text")
    wide = (
        wide.reindex(columns=summary[across].unique())
        .fillna(BLANK)
        .reset_index(allow_duplicates=True)
    )
    return wide.iloc[np.argsort([order.index(name) for name in wide.iloc[:, 0]], kind="stable")]


def model_table(models: pd.DataFrame) -> pd.DataFrame:
    """The headline numbers under each model of the peak frequency, or number of components."""
    table = models.filter(["peak"])
    if "components" in models:
        chosen = models["chosen"].map({True: " (chosen)", False: ""})
        table["components"] = models["components"].astype(str) + chosen
        table["ΔBIC"] = (models["bic"] - models["bic"].min()).map("{:.1f}".format)
    table["converged"] = models["converged"].map({True: "yes", False: "NO"})
    for name in models.filter(HEADLINES):
        rows = models[[name, f"{name}_q05", f"{name}_q95"]].to_numpy(dtype=float)
        table[name] = [_estimate_text(name, *row) for row in rows]
    return table


def share_ends(table: pd.DataFrame, name: str, trials: pd.Series) -> pd.DataFrame:
    """A column of shares, and the ends of its 95% intervals, which a stored table may lack."""
    found = table.reindex(columns=[name, f"{name}_low", f"{name}_high"]).astype(float)
    if f"{name}_low" not in table and len(table):
        found.iloc[:, 1:] = np.array(list(map(wilson_interval, found[name], trials)), dtype=float)
    return found


def share_cells(table: pd.DataFrame, name: str, trials: pd.Series) -> list[str]:
    return [share_between(*row) for row in share_ends(table, name, trials).to_numpy()]


def score_table(summary: pd.DataFrame) -> pd.DataFrame:
    def scored(name: str) -> list[str]:
        return [with_error(*x) for x in summary.reindex(columns=[name, f"{name}_mcse"]).to_numpy()]

    trials = [
        f"{row.trials}"
        + "".join(
            f", {count:.0f} {name}"
            for name in ("failed", "withheld", "unconverged")
            if (count := getattr(row, name, 0)) > 0
        )
        for row in summary.itertuples()
    ]
    table = summary[["method", "quantity"]].assign(
        trials=trials, bias=scored("bias"), rmse=scored("rmse")
    )
    table["median ratio"] = scored("median_ratio")
    for level in INTERVALS:
        table[f"{level}% cover"] = share_cells(summary, f"coverage{level}", summary["trials"])
    table["width"] = scored("width90")
    table["bound held"] = share_cells(summary, "bound_held", summary["trials"])
    table["yes"] = share_cells(summary, "share_yes", summary["trials"])
    if "median_estimate" in summary:  # all there is to say of a quantity that has no truth
        table["median"] = summary["median_estimate"].where(summary["bias"].isna()).map(number)
    table["ranks"] = summary["rank_test"].astype(object).fillna(BLANK)
    return table.loc[:, (table != BLANK).any() | table.empty]


def coverage_table(coverage: pd.DataFrame) -> pd.DataFrame:
    """Raw and calibrated coverage of a calibration's intervals."""
    table = coverage[["method", "quantity"]].copy()
    held_out = coverage["held_out_trials"]
    if "beta" in coverage:  # a stored folder may lack it
        table["slope β"] = list(map(with_error, coverage["beta"], coverage["beta_mcse"]))
    for level in (68, 90):
        raw = share_cells(coverage, f"raw_coverage{level}", coverage["setting_trials"] + held_out)
        table[f"raw {level}%"] = raw
        table[f"calibrated {level}%"] = share_cells(coverage, f"coverage{level}", held_out)
    if "reason" in coverage:
        table["not calibrated, because"] = coverage["reason"].astype(object).fillna("")
    return table


def fate_table(truth: pd.DataFrame) -> pd.DataFrame:
    counts = truth["fate"].value_counts().reindex(FATES, fill_value=0).to_numpy()
    return pd.DataFrame(
        {"fate": FATES, "bursts": counts, "share": [f"{x:.1%}" for x in counts / counts.sum()]}
    )


def spectra_table(table: pd.DataFrame) -> pd.DataFrame:
    shown = table[
        ["id", "best_model", "delta_bic", "nu_peak_mhz", "sigma_mhz", "width_ms", "reason"]
    ]
    return plain_table(shown)


def plain_table(table: pd.DataFrame) -> pd.DataFrame:
    """Any table, with its numbers rounded for reading."""
    floats = table.select_dtypes("float").columns
    table = table.round({x: 0 for x in floats if x == "bursts" or quantity_of(x).counts_bursts})
    return table.assign(**{name: table[name].map(number) for name in floats}).fillna("")


def lower_energy_text(forms: pd.DataFrame) -> str:
    name = next(name for name in forms if quantity_of(name).stem == "lower")
    return f"{number(forms[name].iloc[0], 2)} {quantity_of(name).unit}"


def best_form_sentence(forms: pd.DataFrame) -> str:
    """The first form with its parameters, and the forms that the data cannot tell from it."""
    first, allowed = forms.iloc[0], forms.loc[forms["ranking"] != "ruled out", "form"].unique()
    own, rivals = forms[forms["form"] == first["form"]], [x for x in allowed if x != first["form"]]
    values = "; ".join(
        _parameter_text(row.parameter, with_interval(row.estimate, row.q05, row.q95))
        for row in own.itertuples()
    )
    title = "Chosen form" if first["delta_aic"] else "Best form"
    text = f"{title} above {lower_energy_text(forms)}: {first['form']}, with {values}."
    if not own["converged"].all():
        text += " Its fit did NOT converge."
    if first["ranking"] == "ruled out":
        return f"{text} The data rule it out, by ΔAIC {first['delta_aic']:.0f}."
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


def slopes_table(slopes: pd.DataFrame) -> pd.DataFrame:
    minus = slopes["minus"].fillna("")
    names = [f"{x} − {y}" if y else x for x, y in zip(slopes["result"], minus, strict=True)]
    cells = list(map(with_interval, slopes["estimate"], slopes["q05"], slopes["q95"]))
    return pd.DataFrame({"Result": names, "Cumulative slope": cells})


def slopes_key(slopes: pd.DataFrame) -> str:
    if slopes.empty:
        return _NO_RANGE
    row = slopes.iloc[0]
    return (
        f"Each slope is from {number(row['lower'], 1)} to {number(row['upper'], 1)} {row['unit']}, "
        "with its uncalibrated 90% interval. A difference assumes that the two results share no "
        "burst, and that their flux scales agree."
    )


def slopes_text(slopes: pd.DataFrame) -> str:
    return f"{aligned(slopes_table(slopes))}\n{slopes_key(slopes)}" if len(slopes) else _NO_RANGE
