"""A table of emitted bursts, from a DataFrame, a text file or a result folder."""

import csv
import io
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import DISCARDED
from frbsim.spectrum import Bursts, CompositeBursts
from frbsim.support.arrays import Floats, Integers
from frbsim.support.errors import InputError
from frbsim.support.text import read_text

COLUMNS = ("total_fluence_jy_ms_mhz", "nu_peak_mhz", "sigma_mhz", "width_ms")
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
        frame = frame.rename(columns=lambda name: str(name).strip().lower())
        if lacking := [x for x in COLUMNS if x not in frame]:
            raise InputError(
                f"{origin} lacks {', '.join(lacking)}. A population's table has the columns "
                f"{', '.join(COLUMNS)}, and may have weight and burst."
            )
        if twice := {*frame.columns[frame.columns.duplicated()]} & {*COLUMNS, "weight", "burst"}:
            raise InputError(f"{origin} has two columns named {min(twice)}. Remove one.")
        if frame.empty:
            raise InputError(f"{origin} has no bursts.")
        values = np.column_stack([_numbers(frame, name, origin) for name in COLUMNS])
        weights = _numbers(frame, "weight", origin) if "weight" in frame else np.ones(len(frame))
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


def _numbers(frame: pd.DataFrame, name: str, origin: str) -> Floats:
    values = pd.to_numeric(frame[name], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    # The wing of a spectrum can be that of a Gaussian which peaks below zero.
    allowed, needs = {"nu_peak_mhz": (True, ""), "weight": (values >= 0, " of 0 or more")}.get(
        name, (values > 0, " above 0")
    )
    if (bad := ~(np.isfinite(values) & allowed)).any():
        row = int(bad.argmax())
        raise InputError(
            f"{origin}, row {row + 1}: {name} must be a number{needs}, not "
            f"'{frame[name].iloc[row]!s:.30}' ({bad.sum()} such rows)."
        )
    return values


def read_burst_table(path: Path) -> pd.DataFrame:
    """Text with a header, parted by commas, semicolons, tabs or spaces; or a result folder."""
    if path.is_dir():
        return _reconstructed(path)
    text = read_text(path)
    lines = [x for x in text.splitlines() if x.strip()]
    first = next(
        (i for i, x in enumerate(lines) if COLUMNS[0] in x.lower() and COLUMNS[1] in x.lower()),
        None,
    )
    if first is None:
        raise InputError(
            f"{path} must be a text table, such as a CSV, whose header has {', '.join(COLUMNS)}. "
            "For a catalogue, run `frbsim reconstruct` and give its result folder."
        )
    # NumPy writes its header as a comment.
    body = [lines[first].lstrip("# "), *(x for x in lines[first + 1 :] if x.lstrip()[0] != "#")]
    separator = next((x for x in "\t;," if x in body[0]), r"\s+")
    try:
        cells = pd.read_csv(
            io.StringIO("\n".join(body)),
            sep=separator,
            header=None,
            dtype=str,
            keep_default_na=False,
            skipinitialspace=True,
        )
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path} cannot be read as a table: {str(error).strip()}") from None
    frame = cells[1:].set_axis(cells.iloc[0], axis=1)
    frame = frame[(frame != "").any(axis=1)]
    return frame.replace(",", ".", regex=True) if separator in "\t;" else frame


def _reconstructed(folder: Path) -> pd.DataFrame:
    """Each usable burst, as the most trusted method that gives its whole spectrum has it."""
    try:
        bursts, listed = (
            pd.read_csv(io.StringIO(read_text(folder / name)), dtype={"id": str})
            for name in ("bursts.csv", "classified.csv")
        )
        usable = (listed["type"] != DISCARDED).to_numpy()
        tables = [
            _spectra(rows).assign(width_ms=listed["width_ms"].to_numpy())[usable]
            for _, rows in bursts.groupby("method", sort=False)
        ]
    except InputError:
        raise InputError(f"{folder} is not a folder from `frbsim reconstruct`.") from None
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
