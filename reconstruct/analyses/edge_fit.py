"""Two tests of the paper's fit to the edges: without their adjustment, and of its one threshold.

The threshold may vary this far before an edge moves by one cell of the paper's grid (eq34):

    ΔT / T ≤ δf δν / (2 n σ²),    n = ⌈√N⌉.

It is evaluated for the in-band bursts, whose δν and σ are known, and set beside the variation
that their widths give the threshold.
"""

import math

import numpy as np
import pandas as pd

from frbsim.populations.boundary import EDGE_PARAMETERS
from frbsim.support.arrays import Floats
from frbsim.support.limits import MIN_BURSTS_TO_FIT
from frbsim.support.notices import detail, warn
from reconstruct.analyses.burst_quantities import burst_quantities
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.methods.paper.binned_fit import EdgeFit
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import PAPER
from reconstruct.sampling.sampler import warn_if_unconverged

_SUBJECT = "The paper method's fit to the unadjusted edges"


def tolerance(cell_mhz: float, bandwidth_mhz: Floats, sigma_mhz: Floats) -> Floats:
    return cell_mhz * bandwidth_mhz / (2 * sigma_mhz**2)


def threshold_tolerance(
    reconstruction: Reconstruction, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    survey = reconstruction.survey
    quantities = burst_quantities(reconstruction.usable, survey)
    known = quantities.dropna(subset="sigma_mhz")
    if known.empty:
        text = "There is no threshold tolerance: it needs in-band bursts cut by a threshold."
        detail("no-threshold-tolerance", text)
        return {}
    cell_mhz = survey.telescope.band.width_mhz / math.ceil(math.sqrt(len(quantities)))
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
    return {"threshold_tolerance": pd.DataFrame([row])}


def unadjusted_edges(
    reconstruction: Reconstruction, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """The fit to the edges as measured, before they were made symmetric (Figure 7c)."""
    adjusted = reconstruction.survey.catalogue.symmetrise_edges
    if not adjusted or PAPER.name not in reconstruction.draws:
        return {}
    survey = reconstruction.survey.changed({"catalogue.symmetrise_edges": False})
    catalogue = usable(classify(reconstruction.catalogue, survey), survey)
    if len(catalogue) < MIN_BURSTS_TO_FIT:
        detail("no-unadjusted-fit", f"{_SUBJECT} is left out: only {len(catalogue)} are usable.")
        return {}
    wanted = reconstruction.settings.effective_samples
    fit = EdgeFit(catalogue, survey.telescope)
    found = fit.sample(wanted, rng)
    warn_if_unconverged(found.convergence, _SUBJECT)
    if fit.leans_on_prior(found.draws):
        text = f"{_SUBJECT} reaches the bounds of its priors, which set its intervals."
        warn("leans-on-prior", text)
    draws = pd.DataFrame(fit.parameters(found.thinned(2 * wanted)), columns=list(EDGE_PARAMETERS))
    return {"unadjusted_edge_draws": draws}
