"""The paper's fit on the edges as measured, before they were made symmetric (Figure 7c)."""

import numpy as np
import pandas as pd

from frbsim.populations.boundary import EDGE_PARAMETERS
from frbsim.support.limits import MIN_BURSTS_TO_FIT
from reconstruct.analyses.findings import Findings
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.methods.paper.binned_fit import EdgeFit
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import PAPER
from reconstruct.sampling.sampler import convergence_warnings

_SUBJECT = "The paper method's fit to the unadjusted edges"


def unadjusted_edges(reconstruction: Reconstruction, rng: np.random.Generator) -> Findings:
    adjusted = reconstruction.survey.catalogue.symmetrise_edges
    if not adjusted or PAPER.name not in reconstruction.draws:
        return Findings()
    survey = reconstruction.survey.changed({"catalogue.symmetrise_edges": False})
    catalogue = usable(classify(reconstruction.catalogue, survey), survey)
    if len(catalogue) < MIN_BURSTS_TO_FIT:
        return Findings(notes=[f"{_SUBJECT} is left out: only {len(catalogue)} are usable."])
    wanted = reconstruction.settings.effective_samples
    fit = EdgeFit(catalogue, survey.telescope)
    found = fit.sample(wanted, rng)
    warnings = convergence_warnings(found.convergence, _SUBJECT)
    if fit.leans_on_prior(found.draws):
        warnings.append(f"{_SUBJECT} reaches the bounds of its priors, which set its intervals.")
    draws = pd.DataFrame(fit.parameters(found.thinned(2 * wanted)), columns=list(EDGE_PARAMETERS))
    return Findings({"unadjusted_edge_draws": draws}, warnings)
