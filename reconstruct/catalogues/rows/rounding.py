"""A catalogue's errors, edge grid and rounding, for its likelihood and for simulations like it."""

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.kinds import EDGES
from frbsim.instrument.survey import Survey
from frbsim.observing.imperfections import Imperfections
from frbsim.support.arrays import Floats

_MIN_DISTINCT_EDGES = 12
_MOST_CHANNELS = 1024
_MOST_WITHOUT_A_REPEAT = 100  # on any such grid, more edges than this share a channel
# The mean of exp(2πi ν / step) is this long only if nearly every edge is on the grid.
_ON_GRID = 0.9


def stated_errors(catalogue: Catalogue, survey: Survey) -> dict[str, Floats]:
    """Each row's errors: shares of the fluence, width and σ, and MHz for the rest.

    A row with none takes the survey's figure, or else the median of the other rows.
    """
    given, figures = catalogue.extras, survey.catalogue
    errors = {}
    for name, column, unit, figure in (
        ("fluence", "fluence_error_jy_ms", given.get("fluence_jy_ms", 1), figures.fluence_error),
        ("width", "width_error_ms", catalogue.width_ms, figures.width_error),
        ("sigma", "sigma_error_mhz", given.get("sigma_mhz", 1), figures.sigma_error),
        ("low", "nu_low_error_mhz", 1, figures.edge_error_mhz),
        ("high", "nu_high_error_mhz", 1, figures.edge_error_mhz),
        ("centre", "nu_centre_error_mhz", 1, figures.nu_centre_error_mhz),
    ):
        own = given.get(column, np.full(len(catalogue), np.nan)) / unit
        known = np.isfinite(own)
        others = float(np.median(own[known])) if known.any() else 0.0
        errors[name] = np.where(known, own, others if figure is None else figure)
    return errors


def rounding_of(catalogue: Catalogue, survey: Survey) -> Imperfections:
    band_low, band_high = survey.telescope.band.limits_mhz
    edges = np.array([catalogue.nu_low_mhz, catalogue.nu_high_mhz])[:, ~catalogue.is_fitted]
    inside = edges[(edges > band_low) & (edges < band_high)]
    step_mhz = offset_mhz = 0.0
    if survey.catalogue.kind.columns == EDGES:
        step_mhz, offset_mhz = _grid(inside - band_low, band_high - band_low)
    return Imperfections(
        edge_grid_mhz=step_mhz,
        edge_grid_offset_mhz=offset_mhz,
        fluence_step_jy_ms=_decimal_step(catalogue.extras.get("fluence_jy_ms", np.empty(0))),
        width_step_ms=_decimal_step(catalogue.width_ms),
    )


def _grid(edges_mhz: Floats, band_width_mhz: float) -> tuple[float, float]:
    """The coarsest grid that holds the edges, as its step and offset; zeros if there is none."""
    values, repeats = np.unique(edges_mhz, return_counts=True)
    if len(values) < _MIN_DISTINCT_EDGES or len(values) > 2 * _MOST_CHANNELS:
        return 0.0, 0.0
    if repeats.max() == 1 and len(values) > _MOST_WITHOUT_A_REPEAT:
        return 0.0, 0.0
    # Each trial number of channels is a sum of two, so few exponentials serve them all.
    coarse, fine = np.arange(8, _MOST_CHANNELS, 8), np.arange(80) / 10
    per_mhz = np.add.outer(coarse, fine).ravel() / band_width_mhz
    turns = [np.exp(2j * np.pi / band_width_mhz * np.outer(x, values)) for x in (coarse, fine)]
    # Square roots keep a pile-up at one frequency from passing for a grid.
    weights = np.sqrt(repeats) / np.sqrt(repeats).sum()
    phasors = (turns[0] * weights @ turns[1].T).ravel()
    on_grid = np.flatnonzero(np.abs(phasors) > _ON_GRID)
    if not on_grid.size:
        return 0.0, 0.0
    best = on_grid[0] + np.argmax(np.abs(phasors[on_grid[0] : on_grid[0] + 10]))
    channel = np.round(values * per_mhz[best] - np.angle(phasors[best]) / (2 * np.pi))
    if np.ptp(channel) < 4:
        return 0.0, 0.0
    step_mhz, offset_mhz = np.polyfit(channel, values, 1, w=np.sqrt(weights))
    return round(float(step_mhz), 4), round(float(offset_mhz), 3)


def _decimal_step(values: Floats) -> float:
    """The coarsest power of ten of which most values are multiples; tables mix their precision."""
    values = values[np.isfinite(values)]
    for step in (1.0, 0.1, 0.01, 1e-3, 1e-4) if values.size else ():
        if (
            np.mean(np.abs(values / step - np.round(values / step)) < 1e-6) > 0.6
            and values.min() > step / 2
        ):
            return step
    return 0.0
