"""A simulated observer who measures as the real one did: the same errors, grid and rounding."""

from typing import Any

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.survey import Survey
from frbsim.observing.imperfections import Imperfections
from reconstruct.catalogues.rows.rounding import rounding_of, stated_errors
from reconstruct.likelihood.errors import has_independent_fit_errors


def matched_observer(catalogue: Catalogue, survey: Survey) -> tuple[Survey, Imperfections]:
    """Every simulated row has the real rows' median errors, and its survey says so."""
    typical = {
        name: float(f"{np.median(x):.3g}") for name, x in stated_errors(catalogue, survey).items()
    }
    noise = {
        ("fluence_error", "fluence_noise"): min(typical["fluence"], 1),
        ("width_error", "width_noise"): min(typical["width"], 1),
        ("edge_error_mhz", "edge_noise_mhz"): max(typical["low"], typical["high"]),
    }
    told = {f"catalogue.{name}": x for (name, _), x in noise.items() if x}
    made: dict[str, Any] = {name: x for (_, name), x in noise.items() if x}
    if survey.catalogue.kind.lists_gaussians and has_independent_fit_errors(catalogue, survey):
        told["catalogue.nu_centre_error_mhz"] = typical["centre"]
        told["catalogue.sigma_error"] = min(typical["sigma"], 1)
    elif "sigma_error_mhz" in catalogue.extras:
        made["lists_fit_errors"] = True
    return survey.for_simulated_data().changed(told), rounding_of(catalogue, survey).changed(made)
