"""The band-cut test: hide the ends of the band, refit, and predict the edges that were hidden.

It is the paper's 1.05–1.45 GHz test for any band. Of the bursts that the cut clips, some
really end inside the hidden strip. The refit must predict how many, on each side.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import THRESHOLD_FACTOR, Catalogue
from frbsim.instrument.survey import Survey
from frbsim.instrument.telescope import Telescope
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.checks.verdict import FALSE_ALARM, Evidence, Verdict, two_sided_probability
from reconstruct.likelihood.inversion import invert
from reconstruct.methods.interface import Result
from reconstruct.results import BURST_LEVELS

_HIDDEN_SHARE = 0.1
_FEWEST_CLIPPED = 5


def _strip_mhz(survey: Survey) -> float:
    telescope = survey.telescope
    return max(_HIDDEN_SHARE * telescope.band.width_mhz, 2.5 * max(telescope.tolerances_mhz))


def narrowed(survey: Survey) -> Survey:
    """The survey without a tenth of its band at each end, beyond the edge tolerance."""
    changes = {
        "telescope.band_mhz": list(survey.telescope.band.inset((_strip_mhz(survey),) * 2)),
        "telescope.edge_tolerance_mhz": 0,
        "catalogue.fluence_over": "burst",
    }
    return survey.for_simulated_data().changed(changes)


def cut_catalogue(
    catalogue: Catalogue, survey: Survey, result: Result, rng: np.random.Generator
) -> Catalogue:
    """What the narrower band would have recorded.

    A catalogue does not say how much fluence lay in the strips. That comes from the Gaussian
    spectrum: exactly for a burst in band, and with hidden edges drawn from `result` otherwise.
    """
    narrow = narrowed(survey)
    low, high = narrow.telescope.band.clip([catalogue.nu_low_mhz, catalogue.nu_high_mhz])
    table = pd.DataFrame({"nu_low_mhz": low, "nu_high_mhz": high, "width_ms": catalogue.width_ms})
    if THRESHOLD_FACTOR in catalogue.extras:
        table[THRESHOLD_FACTOR] = catalogue.extras[THRESHOLD_FACTOR]
    edges = [result.bursts.get(name) for name in ("nu_low_true_mhz", "nu_high_true_mhz")]
    quantiles = [x.quantiles for x in edges if x is not None and x.quantiles is not None]
    if not quantiles:  # the method needs only edges, so no burst may be lost to its fluence
        return usable(classify(table, narrow), narrow)
    true_low, true_high = (
        np.array([np.interp(rng.random(), BURST_LEVELS, row) for row in x]) for x in quantiles
    )
    spectra = invert(
        true_low,
        true_high,
        survey.telescope.band_mhz,
        catalogue.threshold_jy_ms,
        catalogue.window_fluence,
    )
    bursts = Bursts(
        spectra.ln_fluence, (true_low + true_high) / 2, spectra.sigma_mhz, catalogue.width_ms
    )
    table["fluence_jy_ms"] = bursts.fluence_between(low, high) / np.where(
        high > low, high - low, np.nan
    )
    return usable(classify(table, narrow), narrow)


def censored(catalogue: Catalogue, survey: Survey) -> tuple[Catalogue, Survey]:
    """For edges marked by eye: the whole band, but with any edge in a strip counted as clipped.

    Such an edge lies at a level relative to the maximum in band, so one that was marked in the
    whole band is not what a narrower band would have given.
    """
    low, high = narrowed(survey).telescope.band.limits_mhz
    hidden = replace(
        catalogue,
        low_clipped=catalogue.nu_low_mhz <= low,
        high_clipped=catalogue.nu_high_mhz >= high,
    )
    return hidden, survey.changed({"telescope.edge_tolerance_mhz": _strip_mhz(survey)})


def band_cut_checks(
    method: str, catalogue: Catalogue, survey: Survey, replicates: Iterable[Catalogue]
) -> Evidence:
    """`replicates` come from the refit's posterior, seen through the full band."""
    narrow = narrowed(survey).telescope
    clipped, ending = _strip_counts(catalogue, narrow)
    replicated = np.array([_strip_counts(x, narrow) for x in replicates])
    verdicts, rows = [], []
    for i, side in enumerate(("lower", "upper")):
        if clipped[i] < _FEWEST_CLIPPED:
            continue
        some = replicated[replicated[:, 0, i] > 0]
        refitted = "Refitted on {:.0f}–{:.0f} MHz, the model".format(*narrow.band.limits_mhz)
        if 2 / (len(some) + 1) > FALSE_ALARM:  # no p-value from so few could fail
            text = (
                f"{refitted} expects {replicated[:, 0, i].mean():.1f} bursts clipped at the {side} "
                f"end where {clipped[i]:.0f} are seen, too few to test its hidden edges."
            )
            verdicts.append(Verdict(method, f"band cut, {side}", False, text))
            continue
        predicted = clipped[i] * some[:, 1, i] / some[:, 0, i]
        p_value = two_sided_probability(ending[i], predicted)
        low, high = np.quantile(predicted, [0.05, 0.95])
        passed = p_value > FALSE_ALARM
        how_well = "only barely allows" if passed else "does not predict"
        how_well = "predicts" if low <= ending[i] <= high else how_well
        text = (
            f"{refitted} {how_well} the hidden {side} edges: "
            f"of {clipped[i]:.0f} clipped bursts it expects {predicted.mean():.0f} "
            f"({low:.0f}–{high:.0f}) to end in the hidden strip, and {ending[i]:.0f} do."
        )
        verdicts.append(Verdict(method, f"band cut, {side}", passed, text, p_value))
        counts = {"clipped": clipped[i], "observed": ending[i], "expected": predicted.mean()}
        rows.append({"method": method, "side": side, **counts, "q05": low, "q95": high})
    return Evidence(verdicts, {"band_cut": pd.DataFrame(rows)})


def _strip_counts(catalogue: Catalogue, narrow: Telescope) -> Floats:
    """Rows: bursts that the cut clips, and those that end in the strip. Columns: lower, upper."""
    low, high = catalogue.nu_low_mhz, catalogue.nu_high_mhz
    visible_mhz = narrow.band.overlap_mhz(low, high)
    seen = (visible_mhz > 0) & (visible_mhz >= narrow.min_bandwidth_mhz)
    clipped = seen & np.array(narrow.clipped(low, high))
    ending = clipped & ~np.array([catalogue.low_clipped, catalogue.high_clipped])
    return np.array([clipped.sum(axis=1), ending.sum(axis=1)], dtype=float)
