"""A table of emitted bursts, from a DataFrame, a file or a result folder."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import DISCARDED
from frbsim.spectrum import Bursts, CompositeBursts
from frbsim.support.arrays import Floats, Integers
from frbsim.support.errors import InputError
from frbsim.support.inputs import note_input
from frbsim.tables.burst_roles import BURST_ROLES, TOTAL_FLUENCE
from frbsim.tables.files import beside_the_bursts, read_table
from frbsim.tables.own_csv import read_own_csv
from frbsim.tables.raw import RawTable, from_dataframe
from frbsim.tables.roles import ABOVE_ZERO, ANY_SIGN, Role, Schema, TypedTable

_NEEDED = {
    "total_fluence": TOTAL_FLUENCE,
    # The wing of a spectrum can be that of a Gaussian which peaks below zero.
    "nu_peak": replace(BURST_ROLES["nu_peak"], allowed=ANY_SIGN),
    "sigma": replace(BURST_ROLES["sigma"], allowed=ABOVE_ZERO),
    "width": replace(BURST_ROLES["width"], allowed=ABOVE_ZERO),
}
_OPTIONAL = {
    "weight": Role("weight", "weight", "weights?", resembles="weight|prob|^wt"),
    "burst": Role("burst that a component is of", "burst", "burst", cells="text"),
}
POPULATION = Schema(_NEEDED | _OPTIONAL, sought=(tuple(_NEEDED),))
COLUMNS = tuple(role.own for role in _NEEDED.values())
DRAW_COLUMNS = {name: f"{name}_draw" for name in COLUMNS[:3]}  # in a result's bursts.csv
_MOST_COMPONENTS = 50


@dataclass(frozen=True)
class BurstTable:
    """`components` is (bursts, most components, `COLUMNS`). One that is absent has no fluence."""

    components: Floats
    weights: Floats

    def __len__(self) -> int:
        return len(self.weights)

    @classmethod
    def of(cls, frame: pd.DataFrame, origin: str) -> Self:
        frame = emitted_bursts(from_dataframe(frame, origin))[0]
        values = frame[list(COLUMNS)].to_numpy()
        weights = frame["weight"].to_numpy() if "weight" in frame else np.ones(len(frame))
        labels = frame["burst"] if "burst" in frame else pd.Series("", frame.index)
        burst = pd.factorize(labels.mask(labels == ""))[0]
        # A row with no label is a burst by itself.
        burst = pd.factorize(np.where(burst < 0, -1 - np.arange(len(frame)), burst))[0]
        place = pd.Series(burst).groupby(burst).cumcount().to_numpy()
        if place.max() >= _MOST_COMPONENTS:
            raise InputError(
                f"{origin}: {place.max() + 1} rows share a `burst`, which makes them components of "
                f"one burst. At most {_MOST_COMPONENTS} may. Rename that column if it means else."
            )
        own = weights[place == 0]
        if (unequal := own[burst] != weights).any():
            row = unequal.argmax() + 1
            raise InputError(f"{origin}, row {row}: one burst's components need the same weight.")
        if not own.any():
            raise InputError(f"{origin}: every weight is 0.")
        components = np.tile([0.0, 1, 1, 1], (len(own), place.max() + 1, 1))
        components[burst, place] = values
        return cls(components, own)

    def joined(self, other: Self) -> Self:
        most = max(x.components.shape[1] for x in (self, other))
        components = np.tile([0.0, 1, 1, 1], (len(self) + len(other), most, 1))
        components[: len(self), : self.components.shape[1]] = self.components
        components[len(self) :, : other.components.shape[1]] = other.components
        return type(self)(components, np.concatenate([self.weights, other.weights]))

    def picked(self, count: int, rng: np.random.Generator) -> Bursts:
        chances = self.weights / self.weights.max()
        return self.bursts(rng.choice(len(self), count, p=chances / chances.sum()))

    def bursts(self, rows: Integers) -> Bursts:
        fluence, peak_mhz, sigma_mhz, width_ms = np.moveaxis(self.components[rows], -1, 0)
        if fluence.shape[1] > 1:
            return CompositeBursts.of(fluence, peak_mhz, sigma_mhz, width_ms)
        return Bursts(np.log(fluence[:, 0]), peak_mhz[:, 0], sigma_mhz[:, 0], width_ms[:, 0])


def emitted_bursts(raw: RawTable) -> tuple[pd.DataFrame, TypedTable]:
    """The bursts under frbsim's own labels, and how they were read."""
    table = TypedTable.strict(raw, POPULATION)
    table.use(*POPULATION.roles)
    if lacking := [role.own for key, role in _NEEDED.items() if key not in table]:
        raise InputError(
            f"{raw.name} lacks {', '.join(lacking)}. A population's table has the columns "
            f"{', '.join(COLUMNS)}, and may have weight and burst. For a catalogue, run "
            "`frbsim reconstruct` and give its result folder."
        )
    columns = {
        POPULATION.roles[key].own: match.column.texts() if key == "burst" else table.values(key)
        for key, match in table.matches.items()
    }
    return pd.DataFrame(columns), table


def read_burst_table(path: Path) -> pd.DataFrame:
    """From a table in any format, or from a result folder."""
    if path.is_dir():
        return _reconstructed(path)
    with beside_the_bursts(path):
        bursts, table = emitted_bursts(read_table(path, POPULATION)[0])
        table.report()
    return bursts


def _reconstructed(folder: Path) -> pd.DataFrame:
    """Each usable burst, as the most trusted method that gives its whole spectrum has it."""
    paths = [folder / name for name in ("bursts.csv", "classified.csv")]
    if not all(path.is_file() for path in paths):
        raise InputError(f"{folder} is not a folder from `frbsim reconstruct`.")
    for path in paths:
        note_input(path)
    try:
        bursts, listed = map(read_own_csv, paths)
        usable = (listed["type"] != DISCARDED).to_numpy()
        tables = [
            _spectra(rows).assign(width_ms=listed["width_ms"].to_numpy())[usable]
            for _, rows in bursts.groupby("method", sort=False)
        ]
    except (ValueError, KeyError):
        raise InputError(
            f"{folder}: bursts.csv and classified.csv are not as frbsim wrote them."
        ) from None
    if "survey" in listed:
        raise InputError(f"{folder} is of several surveys, on several flux scales. Give one's.")
    if not (whole := [x for x in tables if x.notna().all(axis=None)]):
        raise InputError(
            f"{folder} does not give every burst a spectrum and a width. It needs a table with "
            "widths and fitted spectra or edges, reconstructed with the flexible method."
        )
    return whole[-1]


def _spectra(rows: pd.DataFrame) -> pd.DataFrame:
    """Medians scatter less than bursts do, so they serve only if the result has no draws."""
    draws = rows.reindex(columns=list(DRAW_COLUMNS.values())).set_axis(list(DRAW_COLUMNS), axis=1)
    return draws if draws.notna().any(axis=None) else rows[list(DRAW_COLUMNS)]
