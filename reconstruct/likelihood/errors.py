"""A catalogue's measurement errors, with its rounding and its channel grid, as a fit uses them."""

import math
from dataclasses import replace

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.kinds import RowErrors, Window
from frbsim.instrument.spectral_fits import fit_snr
from frbsim.instrument.survey import Survey
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats
from reconstruct.catalogues.rows.rounding import rounding_of, stated_errors
from reconstruct.likelihood.kinds.fits import FitShapes

_UNIFORM_SD = 1 / math.sqrt(12)  # of a value that is rounded to a step of 1
# An error that is a smaller share than this in nine rows of ten is not worth a coordinate.
_NEGLIGIBLE = 0.01
_LARGEST_SHARE = 1.0
# Least squares ties the errors of centre and σ together. Ones that scatter more came otherwise.
_LEAST_SQUARES_SCATTER = 0.2
_MEAN_OVERSHOOT = 1 / math.sqrt(2 * math.pi)  # of a unit normal beyond 0


def with_errors(catalogue: Catalogue, survey: Survey) -> Catalogue:
    """A copy whose `extras` also hold the errors under the names that `Measurement` reads."""
    stated, steps = stated_errors(catalogue, survey), rounding_of(catalogue, survey)
    found: dict[str, Floats] = {}
    for name, values, step in (
        ("fluence", catalogue.extras.get("fluence_jy_ms", np.inf), steps.fluence_step_jy_ms),
        ("width", catalogue.width_ms, steps.width_step_ms),
    ):
        share = np.nan_to_num(np.hypot(stated[name], _UNIFORM_SD * step / values))
        if np.quantile(share, 0.9) > _NEGLIGIBLE:
            found[f"ln_{name}_error"] = np.minimum(share, _LARGEST_SHARE)
    if survey.catalogue.kind.has_measured_edges:
        found |= _edge_errors(catalogue, stated, steps.edge_grid_mhz)
    if survey.catalogue.kind.lists_gaussians:
        found |= _fit_errors(catalogue, survey, stated)
    if survey.catalogue.kind.lists_running and "spectral_running_error" in catalogue.extras:
        # The running is the curvature in ln ν, so its error gives the S/N of the fit.
        shapes, error = FitShapes.of(catalogue, survey), catalogue.extras["spectral_running_error"]
        snr = shapes.curvature_error * shapes.pivot_mhz**2 / np.where(error > 0, error, np.nan)
        found["fit_snr"] = fit_snr(snr)
    return replace(catalogue, extras=catalogue.extras | found)


def has_independent_fit_errors(catalogue: Catalogue, survey: Survey) -> bool:
    conventions = survey.catalogue
    if not {"nu_centre_error_mhz", "sigma_error_mhz"} <= catalogue.extras.keys():
        return conventions.nu_centre_error_mhz is not None or conventions.sigma_error is not None
    ratios = np.diff(np.log(FitShapes.of(catalogue, survey).implied_snrs(catalogue)), axis=0)
    ratios = ratios[np.isfinite(ratios)]
    return bool(ratios.size and np.median(np.abs(ratios)) > _LEAST_SQUARES_SCATTER)


def chance_kept(
    bursts: Bursts, window: Window, catalogue: Catalogue | None, survey: Survey
) -> tuple[Floats, Floats | None]:
    """That a detected burst's row is not discarded, as one too narrow or too faint would be.

    Returns its log, and `Nodes.markings`. The rows have the typical errors of `catalogue`.
    """
    errors = None
    if catalogue:
        fluence, width, edge_mhz = (
            float(np.median(catalogue.extras.get(name, 0.0)))
            for name in ("ln_fluence_error", "ln_width_error", "low_error_mhz")
        )
        errors = RowErrors(math.hypot(fluence, width / 2) + 1e-9, edge_mhz)
    return survey.catalogue.kind.chance_kept(bursts, window, survey, errors)


def _edge_errors(
    catalogue: Catalogue, stated: dict[str, Floats], grid_mhz: float
) -> dict[str, Floats]:
    errors = {
        f"{x}_error_mhz": np.hypot(stated[x], _UNIFORM_SD * grid_mhz) for x in ("low", "high")
    }
    shares = np.maximum(*errors.values()) / catalogue.bandwidth_mhz
    if np.quantile(shares, 0.9) <= _NEGLIGIBLE:
        return {}
    # An edge just inside the band can be measured at its limit.
    margin_mhz = grid_mhz / 2 + _MEAN_OVERSHOOT * np.median([stated["low"], stated["high"]])
    return errors | {"clipping_margin_mhz": np.full(len(catalogue), margin_mhz)}


def _fit_errors(
    catalogue: Catalogue, survey: Survey, stated: dict[str, Floats]
) -> dict[str, Floats]:
    if has_independent_fit_errors(catalogue, survey):
        ln_sigma_error = np.minimum(stated["sigma"], _LARGEST_SHARE)
        return {"peak_error_mhz": stated["centre"], "ln_sigma_error": ln_sigma_error}
    on_centre, on_sigma = FitShapes.of(catalogue, survey).implied_snrs(catalogue)
    return {"fit_snr": np.sqrt(np.fmin(on_centre, on_sigma) * np.fmax(on_centre, on_sigma))}
