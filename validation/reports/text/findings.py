"""The numbers of the answer, for one survey or for what several share."""

import numpy as np
import pandas as pd

from frbsim.support.notices import Notice
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import CALIBRATED, estimator_of
from reconstruct.results import EnergyScale, quantity_of
from validation.reports.tables.text_tables import estimate_cells, of_users
from validation.reports.text.formatting import number

_LOSSES = ("energy_loss", "in_band_energy_loss", "least_energy_loss")
_BRIGHTEST = 5
EDGES = "edges_follow_threshold"


def own_table(result: Reconstruction, name: str) -> pd.DataFrame:
    """Empty if there is none."""
    return result.own_rows(result.tables.get(name, pd.DataFrame()))


def notices(result: Reconstruction, *codes: str) -> list[str]:
    """The warnings with these codes, without those about one survey of several."""
    found = map(Notice.of, result.warnings)
    return [x for x in found if x.code in codes and not x.survey]


def share_of_brightest(result: Reconstruction) -> float | None:
    """The share of the bursts' summed estimates that the five largest carry."""
    bursts = result.own_rows(result.bursts)
    fluences = bursts[FLUENCE][bursts["method"] == result.settings.leading_method].dropna()
    if len(fluences) <= _BRIGHTEST or not np.isfinite(fluences.sum()):
        return None
    return float(fluences.nlargest(_BRIGHTEST).sum() / fluences.sum())


def is_band_corrected(result: Reconstruction) -> bool:
    """Whether there were spectra, in the table or given, for a method to correct with."""
    # A table of fluences alone has a total if another survey's spectra were fitted with it.
    with_totals = result.summary["method"][result.summary["quantity"] == FLUENCE]
    return bool(
        result.survey.catalogue.kind.columns
        or result.settings.given_populations
        or any(estimator_of(name).fits_population for name in with_totals)
    )


def observed_energy_is_unknown(result: Reconstruction) -> bool:
    conventions = result.survey.catalogue
    unknown = not conventions.kind.columns and conventions.fluence_over == "burst"
    return unknown and not result.surveys


def leading_rows(result: Reconstruction) -> pd.DataFrame:
    """The leading method's summary by quantity, calibrated where that gave a 90% interval."""
    return _best_rows(result, result.settings.leading_method)


def _best_rows(result: Reconstruction, method: str) -> pd.DataFrame:
    summary = result.own_rows(result.summary)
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
    scale, names = EnergyScale.of(result.survey), [row[0] for row in found]
    if f"total_{scale.name}" in names and (share := share_of_brightest(result)) is not None:
        what = f"Share of the {scale.word} in the five most energetic bursts"
        found.insert(names.index(f"total_{scale.name}") + 1, ("", what, f"{share:.2f}", leading))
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
    if f"total_{name}" not in leading_rows(result).index:
        meanings |= {
            "least_energy_loss": "Lower bound on the share not seen",
            f"least_total_{name}": f"Lower bound on the total ({unit})",
        }
    meanings[f"peak_in_band_{name}"] = f"Total of the bursts that peak in band ({unit})"
    bend = [f"bend_{name}", "slope_below_bend", "slope_above_bend"]
    if bend[0] in leading_rows(result).index:
        slope = f"Mean {slope[0].lower()}{slope[1:]}, across the bend"
        meanings |= {x: quantity_of(x).heading for x in bend}
    meanings["cumulative_slope"] = slope
    rest = [f"half_complete_{name}", f"ninety_percent_complete_{name}", "detection_ceiling"]
    if "rate_per_hour" in leading_rows(result).index:
        meanings["rate_per_hour"] = f"Rate above {rate_energy(result)}, per hour"
    else:  # several surveys each give the source's rate above this shared energy
        rest.append(f"rate_above_{name}")
    rest += ["out_of_band_count", "too_narrow_count"]
    return meanings | {x: quantity_of(x).heading for x in rest}


def rate_energy(result: Reconstruction) -> str:
    """The energy above which rates are given; empty if there are none."""
    scale = EnergyScale.of(result.survey)
    value = leading_rows(result)["estimate"].get(f"rate_above_{scale.name}")
    return "" if value is None else f"{number(value, 2)} {scale.unit_text}"


def slope_range(result: Reconstruction) -> str:
    """Where the leading method's slope was measured; empty if it has none."""
    scale, values = EnergyScale.of(result.survey), leading_rows(result)["estimate"]
    low, high = (values.get(f"slope_{end}_{scale.name}") for end in ("from", "to"))
    if low is None:
        return ""
    if high is None:
        return f"above {number(low, 2)} {scale.unit_text}"
    return f"from {number(low, 2)} to {number(high, 2)} {scale.unit_text}"
