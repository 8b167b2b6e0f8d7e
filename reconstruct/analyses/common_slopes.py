"""Several results' cumulative slopes over one range of energy, and their differences.

Slopes over different ranges need not agree, so each is measured again, draw by draw, as
ln[N(>E₂) / N(>E₁)] / ln(E₂ / E₁), between the round energies at which every result has a count.
"""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import estimator_of, named_generator
from reconstruct.results import FEWEST_FOR_SLOPE, EnergyScale, Estimate, quantity_of

_COLUMNS = ["result", "minus", "lower", "upper", "unit", "estimate", "q05", "q95"]
_PAIRS = 20_000


def slope_differences(results: Mapping[str, Reconstruction]) -> pd.DataFrame:
    """A row for each result's slope, then one for each pair, with `minus` naming the second.

    Results without an energy function are left out. It is empty if there is no common range.
    """
    counts = {name: x for name, result in results.items() if len(x := _counts(result))}
    shared = set.intersection(*(set(x) for x in counts.values())) if len(counts) > 1 else set()
    if len(shared) < 2:
        return pd.DataFrame(columns=_COLUMNS)
    energies = {name: quantity_of(name).above or 0 for name in shared}
    first, last = (end(energies, key=energies.__getitem__) for end in (min, max))
    lower, upper = energies[first], energies[last]
    slopes = {
        name: np.log(x[last] / x[first]).to_numpy() / np.log(upper / lower)
        for name, x in counts.items()
    }
    found = {(name, ""): draws for name, draws in slopes.items()}
    rng = named_generator(0, "slope differences")
    for (earlier, before), (name, after) in combinations(slopes.items(), 2):
        # The fits are independent, so any draw of one goes with any of the other.
        found[name, earlier] = rng.choice(after, _PAIRS) - rng.choice(before, _PAIRS)
    unit = EnergyScale.of(results[next(iter(counts))].survey).unit_text
    rows = [
        (*names, lower, upper, unit, x.value, x.quantiles()["q05"], x.quantiles()["q95"])
        for names, x in zip(found, map(Estimate.median_of, found.values()), strict=True)
    ]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _counts(result: Reconstruction) -> pd.DataFrame:
    """Draws of the whole source's N(>E), where enough bursts lie above E for a slope."""
    method = result.settings.leading_method
    has_counts = estimator_of(method).gives_energy_function and method in result.draws
    if result.is_absurd() or not has_counts:
        return pd.DataFrame()
    draws = result.draws[method]
    names = [x for x in draws if quantity_of(x).above and not quantity_of(x).survey]
    names = [x for x in names if draws[x].median() >= FEWEST_FOR_SLOPE]
    return draws[names].dropna() if names else pd.DataFrame()
