"""Make a simulated table as uneven as real ones: rows without a spectrum or a width, and fits."""

from dataclasses import replace

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.kinds import EDGES, FITTED
from frbsim.instrument.survey import Survey
from frbsim.observing.imperfections import Imperfections
from frbsim.observing.observation import listed_columns
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats, Integers, Mask
from frbsim.support.errors import InputError

_MATCHED_GROUPS = 10


def with_gaps(
    table: dict[str, Floats],
    bursts: Bursts,
    survey: Survey,
    flaws: Imperfections,
    rng: np.random.Generator,
) -> dict[str, Floats]:
    """A catalogue's columns, with the gaps that `flaws` ask for. `bursts` are its rows' truth."""
    kind, table = survey.catalogue.kind, dict(table)
    lacks_spectrum, is_fitted, lacks_width = (
        _chosen(shares, table["fluence_jy_ms"], rng)
        for shares in (flaws.no_spectrum_share, flaws.fitted_share, flaws.no_width_share)
    )
    if flaws.fitted_share and kind.columns != EDGES:
        raise InputError("imperfections.fitted_share is for a catalogue of edges. Remove it.")
    if (rows := np.flatnonzero(is_fitted & ~lacks_spectrum)).size:
        blank = np.full(len(is_fitted), np.nan)
        factor = table.get("threshold_factor", np.ones_like(blank))
        nominal = replace(bursts, ln_fluence=bursts.ln_fluence - np.log(factor))[rows]
        fitting = survey.changed({"catalogue.edges": FITTED})
        fits, listed = listed_columns(nominal, fitting, flaws, rng)
        fits["fluence_jy_ms"] *= factor[rows]
        for name, values in (fits | dict.fromkeys(EDGES, blank[rows])).items():
            table[name] = table.get(name, blank).copy()
            table[name][rows[listed]] = values[listed]
    for name in table:
        if name.startswith(("nu_", "sigma_", "spectral_")):
            table[name] = np.where(lacks_spectrum, np.nan, table[name])
    return table | {"width_ms": np.where(lacks_width, np.nan, table["width_ms"])}


def gaps_of(catalogue: Catalogue) -> dict[str, tuple[float, ...]]:
    """The settings of `Imperfections` that give a simulated table this one's gaps."""
    if catalogue.is_complete.all():
        return {}
    groups, every = _groups(catalogue.extras["fluence_jy_ms"], _MATCHED_GROUPS), len(catalogue)
    gaps = {
        "no_spectrum_share": (~catalogue.has_spectrum, np.ones(every)),
        "fitted_share": (catalogue.is_fitted, catalogue.has_spectrum),
        "no_width_share": (catalogue.lacks_width, np.ones(every)),
    }
    return {
        name: tuple((np.bincount(groups, rows) / np.bincount(groups, of).clip(1)).round(3).tolist())
        for name, (rows, of) in gaps.items()
        if rows.any()
    }


def _groups(fluences: Floats, count: int) -> Integers:
    """Of equal size, from the faintest rows to the brightest."""
    return np.argsort(np.argsort(fluences, kind="stable")) * count // max(len(fluences), 1)


def _chosen(shares: tuple[float, ...] | None, fluences: Floats, rng: np.random.Generator) -> Mask:
    if not shares:
        return np.zeros(len(fluences), dtype=bool)
    return rng.random(len(fluences)) < np.array(shares)[_groups(fluences, len(shares))]
