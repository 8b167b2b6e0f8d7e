"""Make a simulated table as uneven as real ones: rows without a spectrum or a width, and fits."""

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
    if flaws.fitted_share:
        if kind.columns != EDGES:
            raise InputError("imperfections.fitted_share is for a catalogue of edges. Remove it.")
        factor = table.get("threshold_factor", 1)
        nominal = Bursts(bursts.ln_fluence - np.log(factor), *list(vars(bursts).values())[1:4])
        fits, listed = listed_columns(
            nominal, survey.changed({"catalogue.edges": FITTED}), flaws, rng
        )
        fits |= dict.fromkeys(EDGES, np.full(len(listed), np.nan))
        fits["fluence_jy_ms"] *= factor
        rows = is_fitted & listed & ~lacks_spectrum
        table |= {k: np.where(rows, x, table.get(k, np.nan)) for k, x in fits.items()}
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
