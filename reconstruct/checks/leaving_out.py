"""What a fit gives without the bursts that lie far beyond the rest."""

from collections.abc import Callable

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.support.errors import InputError
from reconstruct.catalogues.screening.validity import find_outliers
from reconstruct.checks.verdict import Findings, Verdict
from reconstruct.methods.interface import Result

_COMPARED = {
    "energy_loss": "the energy loss",
    "total_fluence_jy_ms_mhz": "the total fluence in Jy ms MHz",
    "cumulative_slope": "the cumulative slope",
    "out_of_band_count": "the bursts missed outside the band",
    "below_threshold_count": "those missed below the threshold",
}


def outlier_check(
    method: str,
    catalogue: Catalogue,
    ids: np.ndarray,
    result: Result,
    refit: Callable[[Catalogue], Result],
) -> Findings:
    """There is a verdict only if there are such bursts, and it is always a failure."""
    outliers = find_outliers(catalogue)
    if not outliers:
        return Findings()
    rows = np.unique(np.concatenate([x.rows for x in outliers]))
    text = f"Leaving out burst {', '.join(map(str, ids[rows]))}"
    try:
        without = refit(catalogue[np.delete(np.arange(len(catalogue)), rows)]).quantities
    except InputError:
        return Findings([Verdict(method, "outliers", False, f"{text} leaves too few to fit.")])
    changes = [
        f"{words} from {result.quantities[name].value:.3g} to {without[name].value:.3g}"
        for name, words in _COMPARED.items()
        if name in without and name in result.quantities
    ]
    text += f" takes {', '.join(changes)}." if changes else " changes which energies can be shown."
    return Findings([Verdict(method, "outliers", False, text)])
