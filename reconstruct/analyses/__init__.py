"""What is derived from a catalogue and its fits, and the one way in which that is run."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from reconstruct.analyses import (
    burst_rate,
    correlations,
    edge_fit,
    energy_fits,
    energy_recipes,
    waiting_times,
)
from reconstruct.analyses.findings import Findings
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import named_generator

ANALYSES: dict[str, Callable[[Reconstruction, np.random.Generator], Findings]] = {
    "waiting_times": waiting_times.waiting_times,
    "correlations": correlations.correlations,
    "energy_fits": energy_fits.energy_fits,
    "energy_recipes": energy_recipes.energy_recipes,
    "threshold_tolerance": edge_fit.threshold_tolerance,
    "burst_rate": burst_rate.burst_rate,
    "unadjusted_edges": edge_fit.unadjusted_edges,
}


def analyse(reconstruction: Reconstruction) -> Reconstruction:
    """A copy with the tables of every analysis that the data allow (docs/analyses.md)."""
    tables = dict(reconstruction.tables)
    warnings, notes = list(reconstruction.warnings), list(reconstruction.details)
    with threadpool_limits(1):
        for name, analysis in ANALYSES.items():
            found = analysis(reconstruction, named_generator(reconstruction.settings.seed, name))
            tables |= {key: table for key, table in found.tables.items() if len(table)}
            warnings += [text for text in found.warnings if text not in warnings]
            notes += [text for text in found.notes if text not in notes]
    return replace(reconstruction, tables=tables, warnings=warnings, details=notes)
