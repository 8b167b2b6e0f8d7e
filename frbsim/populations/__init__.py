"""The kinds of population, and reading one from a file or a result folder."""

from collections.abc import Mapping
from itertools import takewhile
from os import PathLike
from pathlib import Path
from typing import Any, Protocol, TypeAlias, get_args

import numpy as np
import pandas as pd

from frbsim.instrument.survey import load_survey
from frbsim.instrument.telescope import Telescope
from frbsim.populations.boundary import BoundaryPopulation
from frbsim.populations.burst_tables import read_burst_table
from frbsim.populations.flexible import FlexiblePopulation
from frbsim.populations.own import ObjectPopulation, TablePopulation, names_code, own_population
from frbsim.populations.repeater import RepeaterPopulation
from frbsim.populations.spectral import SpectralPopulation
from frbsim.support.errors import InputError
from frbsim.support.settings import read_toml

Population = (
    BoundaryPopulation
    | SpectralPopulation
    | FlexiblePopulation
    | RepeaterPopulation
    | TablePopulation
    | ObjectPopulation
)


class Drawing(Protocol):
    def draw(self, count: int, rng: np.random.Generator) -> pd.DataFrame: ...


PopulationLike: TypeAlias = Population | Mapping[str, Any] | str | Path | pd.DataFrame | Drawing

# Those that a fit gives, in order of preference:
# a boundary population cannot be carried to another telescope.
KINDS: dict[str, type[Population]] = {
    "flexible": FlexiblePopulation,
    "spectral": SpectralPopulation,
    "boundary": BoundaryPopulation,
}


def population_file(folder: Path, kind: str) -> Path:
    """Where a result folder keeps its fitted population of this kind."""
    return folder / f"population-{kind}.toml"


def parse_population(table: Any, origin: str, folder: Path = Path()) -> Population:
    """Build the population that a `[population]` table describes. Its files are in `folder`."""
    kind = table.get("kind") if isinstance(table, Mapping) else None
    if kind is None and isinstance(table, Mapping) and "code" in table:
        return own_population(
            table["code"], {k: x for k, x in table.items() if k != "code"}, folder
        )
    if kind == "table":
        if set(table) != {"kind", "file"} or not isinstance(table["file"], str | Path):
            raise InputError(f'{origin}: kind = "table" takes one key, as in file = "bursts.csv".')
        path = folder / table["file"]
        return TablePopulation.of(read_burst_table(path), str(path))
    kinds = KINDS | {"repeater": RepeaterPopulation}
    if not isinstance(kind, str) or kind not in kinds:
        choices = " or ".join(f'"{name}"' for name in (*kinds, "table"))
        raise InputError(f"{origin}: there must be a [population] table with kind = {choices}.")
    return kinds[kind].parse(dict(table), f"{origin}, [population]")


def load_populations(
    source: PopulationLike, telescope: Telescope | None = None, *, follow: bool = True
) -> list[Population]:
    """All that `source` holds, the preferred first: a result folder may hold one of each kind.

    A boundary population that was fitted to another telescope than `telescope` is left out.
    With `follow`, a campaign's file may name another file for its population.
    """
    if isinstance(source, Population):
        return [source]
    if isinstance(source, Mapping):
        return [parse_population(source, "population")]
    if isinstance(source, pd.DataFrame):
        return [TablePopulation.of(source, "The population's DataFrame")]
    if not isinstance(source, str | PathLike):
        if isinstance(source, type) or not callable(getattr(source, "draw", None)):
            raise InputError(
                f"{source!r:.60} is no population. Give a file, a result folder, a DataFrame, or "
                "an object (not its class) that has draw(count, rng)."
            )
        return [ObjectPopulation.of(source)]
    if names_code(source):
        return [own_population(source, {}, Path())]
    paths = [Path(source)]
    if paths[0].is_dir():
        paths = [path for kind in KINDS if (path := population_file(paths[0], kind)).exists()]
    if not paths:
        raise InputError(f"{source} holds no fitted population. Give a folder from `reconstruct`.")
    fitted_to = Path(source) / "survey.toml"
    if telescope and fitted_to.exists() and not load_survey(fitted_to).telescope.sees_as(telescope):
        paths = [path for path in paths if path != population_file(Path(source), "boundary")]
        if not paths:
            raise InputError(
                f"{source} holds only the paper method's population, whose edges belong to one "
                "telescope's threshold. Only a joint fit, or a flexible one, can be carried to "
                "another telescope."
            )
    tables = {path: read_toml(path).get("population") for path in paths}
    if follow and isinstance(named := tables[paths[0]], str):
        return load_populations(str(paths[0].parent / named), telescope, follow=False)
    return [parse_population(table, str(path), path.parent) for path, table in tables.items()]


def load_population(source: PopulationLike, telescope: Telescope | None = None) -> Population:
    """Load a population: the distribution of the bursts that a source emits.

    Parameters
    ----------
    source : path, mapping, DataFrame or population
        One of these:

        - A TOML file with a ``[population]`` table, or a mapping laid out like that table.
        - A result folder. It gives its flexible fit, or else its joint fit, or its paper fit.
        - A DataFrame of bursts to pick from, with the columns ``total_fluence_jy_ms_mhz``,
          ``nu_peak_mhz``, ``sigma_mhz`` and ``width_ms``.
        - An object of your own, whose ``draw(count, rng)`` returns such a DataFrame, or
          its class as ``"pop.py:Mine"``.
        - A population, which is returned as it is.
    telescope : Telescope, optional
        The telescope that will observe it, as in ``survey.telescope``. A result folder's paper fit
        is then refused if it was made for another band or threshold, where its edges do not hold.

    Returns
    -------
    population
        A `SpectralPopulation`, `BoundaryPopulation` or `FlexiblePopulation`, as the table's
        ``kind`` says. Your own table or object gives one that can only be simulated.

    Raises
    ------
    InputError
        If the source holds no population, or a setting is unknown, missing or impossible.

    Examples
    --------
    >>> from frbsim import load_population
    >>> population = load_population({
    ...     "kind": "spectral",
    ...     "nu_peak_mhz": {"mean": 1500, "sd": 150},
    ...     "ln_sigma": {"mean": 4.7, "sd": 0.5},
    ... })
    >>> type(population).__name__
    'SpectralPopulation'
    >>> population.components[0].nu_peak_mhz.mean
    1500.0
    """
    return load_populations(source, telescope)[0]


def packed(population: Population) -> Population:
    """As a campaign needs it: equal only to one that draws the same, and able to travel."""
    if type(population) is ObjectPopulation:
        return population.packed()
    own = takewhile(lambda x: x not in get_args(Population), type(population).__mro__)
    # pydantic puts these on every class.
    names = {name for x in own for name in vars(x) if not name.startswith(("__", "_abc", "model_"))}
    return ObjectPopulation.of(population).packed() if names else population
