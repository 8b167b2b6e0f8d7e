"""The catalogue type: the usable bursts of an observed table, as a method receives them."""

from dataclasses import dataclass, field, fields

import numpy as np
import pandas as pd

from frbsim.support.arrays import Floats, Integers, Mask

TYPES = ("in-band", "lower-chipped", "upper-chipped", "over-band")
IN_BAND, LOWER_CHIPPED, UPPER_CHIPPED, OVER_BAND = TYPES
DISCARDED = "discarded"
NO_EDGES = "no edges"  # the type of every usable burst in a table of fluences alone
NO_SPECTRUM = "no-spectrum"  # of a row with a fluence alone, among rows that have spectra
ROW_TYPES = (*TYPES, NO_SPECTRUM)
MISSED_FATES = ("below-band", "above-band", "below-threshold", "too-narrow")
BELOW_BAND, ABOVE_BAND, BELOW_THRESHOLD, TOO_NARROW = MISSED_FATES
FATES = TYPES + MISSED_FATES
MISSED_GROUPS = {
    "out_of_band": (BELOW_BAND, ABOVE_BAND),
    "too_narrow": (TOO_NARROW,),
    "below_threshold": (BELOW_THRESHOLD,),
}
LOWER_LIMIT = "fluence_is_lower_limit"  # 1.0 or 0.0; a column only if some row has 1.0
IS_FITTED = "is_fitted"  # likewise, for a fitted Gaussian in a table of edges
SESSION = "session"  # a position in the telescope's `sessions`
THRESHOLD_FACTOR = "threshold_factor"  # multiplies the telescope's threshold; only if it varies
FITTED_FACTOR_ERROR = "ln_threshold_factor_error"  # only if the factors were fitted to the days
# A standard table has these only if its kind does, and they are NaN where a row lacks them.
EXTRA_COLUMNS = (
    *("fluence_jy_ms", "nu_centre_mhz", "sigma_mhz", "spectral_index", "spectral_running", "snr"),
    *("fluence_error_jy_ms", "width_error_ms", "nu_low_error_mhz", "nu_high_error_mhz"),
    *("nu_centre_error_mhz", "sigma_error_mhz", "spectral_index_error", "spectral_running_error"),
    *(LOWER_LIMIT, IS_FITTED, SESSION, THRESHOLD_FACTOR, FITTED_FACTOR_ERROR),
)


def type_index(low_clipped: Mask, high_clipped: Mask) -> Integers:
    """Each burst's position in `TYPES`."""
    return low_clipped + 2 * high_clipped.astype(np.intp)


@dataclass(frozen=True)
class Catalogue:
    """Arrays of shape (n,). A clipped edge equals the band's limit.

    `window_fluence` is S, the fluence seen between the edges, in Jy ms MHz. It and the
    threshold are NaN when the survey has no threshold. Where a table has no measured edges, S is
    the fluence in the whole band. `extras` has those of `EXTRA_COLUMNS` that the table gives.

    A row without a spectrum has NaN for its edges, and one without a width for that. The median of
    the other rows stands in for either, in S and in the threshold.
    """

    nu_low_mhz: Floats
    nu_high_mhz: Floats
    low_clipped: Mask
    high_clipped: Mask
    width_ms: Floats
    window_fluence: Floats
    threshold_jy_ms: Floats
    extras: dict[str, Floats] = field(default_factory=dict)
    rows: pd.DataFrame | None = field(default=None, repr=False)  # the same bursts in classified.csv

    def __len__(self) -> int:
        return len(self.nu_low_mhz)

    def __getitem__(self, rows: Mask | Integers | slice) -> "Catalogue":
        arrays = {x.name: getattr(self, x.name)[rows] for x in fields(self)[:-2]}
        table = None if self.rows is None else self.rows.iloc[rows]
        return Catalogue(**arrays, extras={k: x[rows] for k, x in self.extras.items()}, rows=table)

    @property
    def bandwidth_mhz(self) -> Floats:
        return self.nu_high_mhz - self.nu_low_mhz

    @property
    def has_spectrum(self) -> Mask:
        return ~np.isnan(self.nu_low_mhz)

    @property
    def is_fitted(self) -> Mask:
        return self.extras.get(IS_FITTED, np.zeros(len(self))) > 0

    @property
    def lacks_width(self) -> Mask:
        """Where other rows have one."""
        return np.isnan(self.width_ms) & np.isfinite(self.width_ms).any()

    @property
    def is_complete(self) -> Mask:
        """Rows with a spectrum of the table's own kind, and any width that a threshold needs."""
        needs_width = self.lacks_width & np.isfinite(self.threshold_jy_ms)
        return self.has_spectrum & ~self.is_fitted & ~needs_width

    @property
    def in_band(self) -> Mask:
        return self.has_spectrum & ~(self.low_clipped | self.high_clipped)

    @property
    def share_in_band(self) -> float:
        """Of the rows that have a spectrum."""
        return float(self.in_band.sum() / max(self.has_spectrum.sum(), 1))

    @property
    def type_index(self) -> Integers:
        """Positions in `ROW_TYPES`."""
        return type_index(self.low_clipped, self.high_clipped) + len(TYPES) * ~self.has_spectrum
