"""The numbers of the answer, for one survey or for what several share."""

import pandas as pd

from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import CALIBRATED, estimator_of
from reconstruct.results.energy_scale import EnergyScale
from reconstruct.results.notices import TOTAL_DEPENDS_ON_MODEL, Notice
from reconstruct.results.quantities import quantity_of
from validation.reports.tables.text_tables import estimate_cells, of_users
from validation.reports.text.formatting import number

_LOSSES = ("energy_loss", "in_band_energy_loss", "least_energy_loss")


def views(result: Reconstruction) -> dict[str, Reconstruction]:
    """The whole, named "", and then each survey of several."""
    return {"": result} | result.parts


def own_rows(result: Reconstruction, table: pd.DataFrame) -> pd.DataFrame:
    """Without those that belong to one survey of several."""
    return table[table["survey"] == ""] if result.surveys and "survey" in table else table


def own_table(result: Reconstruction, name: str) -> pd.DataFrame:
    """Empty if there is none."""
    return own_rows(result, result.tables.get(name, pd.DataFrame()))


def notices(result: Reconstruction, *codes: str) -> list[str]:
    """The warnings with these codes, without those about one survey of several."""
    found = map(Notice.of, result.warnings)
    return [x for x in found if x.code in codes and not x.survey]


def is_band_corrected(result: Reconstruction) -> bool:
    """Whether there were spectra, in the table or given, for a method to correct with."""
    # A table of fluences alone has a total if another survey's spectra were fitted with it.
    with_totals = result.summary["method"][result.summary["quantity"] == FLUENCE]
    return (
        result.survey.catalogue.kind.has_spectra
        or bool(result.settings.given_populations)
        or any(estimator_of(name).fits_population for name in with_totals)
    )


def observed_energy_is_unknown(result: Reconstruction) -> bool:
    conventions = result.survey.catalogue
    unknown = not conventions.kind.has_spectra and conventions.fluence_over == "burst"
    return unknown and not result.surveys


def leading_rows(result: Reconstruction) -> pd.DataFrame:
    """The leading method's summary by quantity, calibrated where that gave a 90% interval."""
    return _best_rows(result, result.settings.leading_method)


def _best_rows(result: Reconstruction, method: str) -> pd.DataFrame:
    summary = own_rows(result, result.summary)
    calibrated = summary[(summary["method"] == method + CALIBRATED) & summary["q05"].notna()]
    rows = pd.concat([calibrated, summary[summary["method"] == method]]).drop_duplicates("quantity")
    if observed_energy_is_unknown(result):
        rows = rows[~rows["quantity"].isin(_LOSSES)]
    return rows.assign(text=estimate_cells(rows)).set_index("quantity")


def findings(result: Reconstruction, also: tuple[str, ...] = ()) -> pd.DataFrame:
    """The leading method's headline numbers and `also`, then all that a user's estimators gave."""
    leading, found = result.settings.leading_method, []
    users = [estimator_of(name).name for name in of_users(result.summary)["method"]]
    for method in dict.fromkeys([leading, *users]):
        rows = _best_rows(result, method)
        meanings = _meanings(result) if method == leading else {}
        names = [*meanings, *(rows.index if method in users else also)]
        found += [
            (x, meanings.get(x) or quantity_of(x).heading, rows["text"][x], rows["method"][x])
            for x in dict.fromkeys(names)
            if x in rows.index
        ]
    return pd.DataFrame(found, columns=["quantity", "What", "Estimate", "Method"]).set_index(
        "quantity"
    )


def _meanings(result: Reconstruction) -> dict[str, str]:
    scale = EnergyScale.of(result.survey)
    name, word, unit = scale.name, scale.word, scale.unit_text
    slope = f"Cumulative slope {slope_range(result)}".strip()
    if estimator_of(result.settings.leading_method).takes_as_observed:
        return {
            f"total_{name}": f"Total observed {word} ({unit})",
            "slope_maximum_likelihood": f"{slope}, by maximum likelihood",
            "slope_least_squares": f"{slope}, by least squares",
        }
    meanings = {
        "energy_loss": f"Share of the detected bursts' {word} that was not seen",
        f"total_{name}": f"Total {word} of the detected bursts ({unit})",
    }
    if notices(result, TOTAL_DEPENDS_ON_MODEL):
        meanings |= {
            "least_energy_loss": "Lower bound on that share, in both models",
            f"least_total_{name}": f"Lower bound on that total ({unit})",
        }
    meanings[f"peak_in_band_{name}"] = f"Total of those that peak in band ({unit})"
    meanings["cumulative_slope"] = slope
    rest = [f"half_complete_{name}", f"ninety_percent_complete_{name}", f"rate_above_{name}"]
    rest += ["out_of_band_count", "too_narrow_count"]
    return meanings | {x: quantity_of(x).heading for x in rest}


def slope_range(result: Reconstruction) -> str:
    """Where the leading method's slope was measured; empty if it has none."""
    scale, values = EnergyScale.of(result.survey), leading_rows(result)["estimate"]
    low, high = (values.get(f"slope_{end}_{scale.name}") for end in ("from", "to"))
    if low is None:
        return ""
    if high is None:
        return f"above {number(low, 2)} {scale.unit_text}"
    return f"from {number(low, 2)} to {number(high, 2)} {scale.unit_text}"
