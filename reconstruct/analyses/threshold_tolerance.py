"""How far the threshold may vary before an edge moves by one cell of the paper's grid (eq34):

    ΔT / T ≤ δf δν / (2 n σ²),    n = ⌈√N⌉.

It is evaluated for the in-band bursts, whose δν and σ are known, and set beside the variation
that their widths give the threshold.
"""

import math

import numpy as np
import pandas as pd

from frbsim.support.arrays import Floats
from reconstruct.analyses.findings import Findings
from reconstruct.analyses.quantities import burst_quantities
from reconstruct.methods.reconstruction import Reconstruction


def tolerance(cell_mhz: float, bandwidth_mhz: Floats, sigma_mhz: Floats) -> Floats:
    return cell_mhz * bandwidth_mhz / (2 * sigma_mhz**2)


def threshold_tolerance(reconstruction: Reconstruction, rng: np.random.Generator) -> Findings:
    survey = reconstruction.survey
    quantities = burst_quantities(reconstruction.usable, survey)
    known = quantities.dropna(subset="sigma_mhz")
    if known.empty:
        return Findings(
            notes=["There is no threshold tolerance: it needs in-band bursts cut by a threshold."]
        )
    cell_mhz = survey.telescope.band_width_mhz / math.ceil(math.sqrt(len(quantities)))
    allowed = tolerance(cell_mhz, known["bandwidth_mhz"].to_numpy(), known["sigma_mhz"].to_numpy())
    typical_jy_ms = quantities["threshold_jy_ms"].median()
    change = np.abs(known["threshold_jy_ms"].to_numpy() / typical_jy_ms - 1)
    row = {
        "bursts": len(known),
        "cell_mhz": cell_mhz,
        "tolerance_q05": np.quantile(allowed, 0.05),
        "tolerance_median": np.median(allowed),
        "tolerance_q95": np.quantile(allowed, 0.95),
        "median_threshold_jy_ms": typical_jy_ms,
        "threshold_change_median": np.median(change),
        "share_within_tolerance": np.mean(change <= allowed),
    }
    return Findings({"threshold_tolerance": pd.DataFrame([row])})
