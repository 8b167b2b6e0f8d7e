"""A column with one value throughout is a placeholder, and no distribution can be fitted to it."""

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.support.arrays import Floats

_LEAST_SCATTER = 0.01  # as a share


def widths_vary(catalogue: Catalogue) -> bool:
    return _varies(catalogue.width_ms)


def without_spread(catalogue: Catalogue) -> list[str]:
    """Which of "widths", "fluences" and "edges" are given, but are the same for every burst."""
    listed = catalogue.extras.get("fluence_jy_ms", catalogue.window_fluence)
    flat = [
        name
        for name, values in (("widths", catalogue.width_ms), ("fluences", listed))
        if np.isfinite(values).any() and not _varies(values)
    ]
    if (
        catalogue.in_band.all()
        and not np.ptp([catalogue.nu_low_mhz, catalogue.nu_high_mhz], axis=1).any()
    ):
        flat.append("edges")
    return flat


def _varies(values: Floats) -> bool:
    known = values[values > 0]
    return bool(known.size and np.log(known).std() > _LEAST_SCATTER)
