"""Is a catalogue like those on which the methods were validated (docs/validation.md)?

It may be too small, or have bursts far beyond all the others, as a slip of the pen would give.
In a power-law tail the k-th gap between the logs of the largest values, times k, is exponential.
So each of the outermost gaps is judged against those behind it, whatever the tail's slope.
"""

from dataclasses import dataclass

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.kinds import THRESHOLD, Kind
from frbsim.support.arrays import Floats, Integers

MIN_VALIDATED_BURSTS = 50
MIN_VALIDATED_IN_BAND = 10
MIN_VALIDATED_IN_BAND_SHARE = 0.15
_MOST_TOGETHER = 3
_REFERENCE_GAPS = 20
_FALSE_ALARM = 3e-4  # for each gap
_LEAST_FACTOR = 5.0
_FEWEST_BURSTS = 15


def validity_warnings(catalogue: Catalogue, kind: Kind = THRESHOLD) -> list[str]:
    size, in_band = len(catalogue), int(catalogue.in_band.sum())
    warnings = []
    if size < MIN_VALIDATED_BURSTS:
        warnings.append(
            f"With {size} usable bursts this catalogue is outside the validated range, which "
            f"starts at {MIN_VALIDATED_BURSTS}. A fit then leans on its priors."
        )
    size = int(catalogue.has_spectrum.sum())
    fewest = max(MIN_VALIDATED_IN_BAND, MIN_VALIDATED_IN_BAND_SHARE * size)
    if kind.columns and in_band < fewest:
        warnings.append(
            f"Only {in_band} of {size} bursts are in band. That is outside the validated range "
            f"(at least {MIN_VALIDATED_IN_BAND}, and {MIN_VALIDATED_IN_BAND_SHARE:.0%}): the "
            "hidden part of the spectra is mostly extrapolation."
        )
    return warnings


@dataclass(frozen=True)
class Outliers:
    """`rows` are `factor` times beyond the next burst."""

    rows: Integers
    quantity: str
    factor: float
    above: bool

    def described(self, ids: np.ndarray) -> str:
        names = ", ".join(map(str, ids[self.rows]))
        subject = f"burst {names} is" if len(self.rows) == 1 else f"bursts {names} are"
        side = "above" if self.above else "below"
        return f"The {self.quantity} of {subject} {self.factor:.2g} times {side} any other's"


def find_outliers(catalogue: Catalogue) -> list[Outliers]:
    found = []
    for quantity, values in (("fluence", catalogue.window_fluence), ("width", catalogue.width_ms)):
        if len(known := np.flatnonzero(values > 0)) >= _FEWEST_BURSTS:
            for sign in (1, -1):
                rows, gap = _beyond_a_gap(sign * np.log(values[known]))
                if rows.size:
                    found.append(Outliers(known[rows], quantity, float(np.exp(gap)), sign > 0))
    return found


def _beyond_a_gap(values: Floats) -> tuple[Integers, float]:
    order = np.argsort(-values)
    gaps = -np.diff(values[order])[: len(values) * 2 // 3]
    scaled = gaps * np.arange(1, len(gaps) + 1)
    for count in range(_MOST_TOGETHER, 0, -1):
        behind = scaled[count : count + _REFERENCE_GAPS]
        chance = (1 + scaled[count - 1] / (behind.sum() + 1e-9)) ** -len(behind)
        if chance < _FALSE_ALARM and gaps[count - 1] > np.log(_LEAST_FACTOR):
            return order[:count], float(gaps[count - 1])
    return order[:0], 0.0
