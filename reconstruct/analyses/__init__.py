"""The paper's analyses of a result, and the one way in which they are run."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from reconstruct.analyses import (
    burst_rate,
    correlations,
    edge_fit,
    energy_fits,
    energy_recipes,
    waiting_times,
)
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import named_generator

Analysis = Callable[[Reconstruction, np.random.Generator], dict[str, pd.DataFrame]]

# A name seeds its analysis's random numbers.
ANALYSES: dict[str, Analysis] = {
    "waiting_times": waiting_times.waiting_times,
    "correlations": correlations.correlations,
    "energy_fits": energy_fits.energy_fits,
    "energy_recipes": energy_recipes.energy_recipes,
    "threshold_tolerance": edge_fit.threshold_tolerance,
    "burst_rate": burst_rate.burst_rate,
    "unadjusted_edges": edge_fit.unadjusted_edges,
}


def analyse(result: Reconstruction) -> Reconstruction:
    """A copy with the tables of every analysis that the data allow (docs/paper.md)."""
    settings, tables = result.settings, dict(result.tables)
    for name, analysis in ANALYSES.items():
        found = analysis(result.of_complete_rows, named_generator(settings.seed, name))
        tables |= {key: table for key, table in found.items() if len(table)}
    return replace(result, tables=tables)
