"""The registry of methods, and the one way in which they are run."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.survey import Survey
from frbsim.support.errors import InputError
from frbsim.support.limits import MIN_BURSTS_TO_FIT
from reconstruct.methods import naive
from reconstruct.methods.flexible import several as flexible
from reconstruct.methods.interface import FitOptions, Observations, Result
from reconstruct.methods.joint import method as joint
from reconstruct.methods.paper import method as paper
from reconstruct.methods.spread import without_spread

Fit = Callable[[Observations, FitOptions, np.random.Generator], Result]


def each_alone(fit: Callable[[Catalogue, Survey, FitOptions, np.random.Generator], Result]) -> Fit:
    """For a method that knows one survey. Of several it gives only `parts`."""

    def of_each(
        observations: Observations, options: FitOptions, rng: np.random.Generator
    ) -> Result:
        parts = {name: fit(*x, options, rng) for name, x in observations.items()}
        return parts.get("") or Result({}, parts=parts)

    return of_each


@dataclass(frozen=True)
class Method:
    """`population_kind` is what the method fits, or can be given in place of a fit."""

    fit: Fit
    population_kind: str | None = None
    needs_threshold: bool = False
    # Whether its population describes fluences too, so that energies can be checked and calibrated.
    models_fluence: bool = False
    any_edges: bool = False  # or else only those where the spectrum crosses the threshold
    needs_spread_in: tuple[str, ...] = ()


# From the least to the most trusted.
METHODS = {
    "naive": Method(each_alone(naive.fit), any_edges=True),
    "paper": Method(each_alone(paper.fit), "boundary", needs_spread_in=("edges",)),
    "joint": Method(
        each_alone(joint.fit),
        "spectral",
        needs_threshold=True,
        models_fluence=True,
        needs_spread_in=("edges", "fluences", "widths"),
    ),
    "flexible": Method(
        flexible.fit_several,
        "flexible",
        needs_threshold=True,
        models_fluence=True,
        any_edges=True,
        needs_spread_in=("edges", "fluences"),
    ),
}


def accepted_kinds(name: str, edges: str | None) -> tuple[str | None, ...]:
    """The populations that a method can be given, the preferred first. `edges` may be unknown."""
    method = METHODS[name]
    spectra_only = method.any_edges and method.population_kind and edges != "threshold"
    return (method.population_kind, "spectral") if spectra_only else (method.population_kind,)


def obstacle_to(
    name: str, survey: Survey, edges: str | None, given_kinds: Sequence[str]
) -> str | None:
    """What the method needs and lacks. `edges` is None until the table has been read."""
    method = METHODS[name]
    if not method.any_edges and edges not in (None, "threshold"):
        return f'edges where the spectrum crosses the threshold, and this table\'s are "{edges}"'
    may_do_without = method.any_edges and edges is None
    if method.needs_threshold and survey.telescope.threshold_jy_ms is None and not may_do_without:
        return "a fluence threshold. Set telescope.threshold_jy_ms (--threshold)"
    if given_kinds and not {None, *given_kinds} & set(accepted_kinds(name, edges)):
        return f"a {method.population_kind} population. Give one, or drop --population"
    return None


def choose_methods(
    wanted: Sequence[str] | None,
    survey: Survey,
    given_kinds: Sequence[str] = (),
    *,
    read: bool = True,
) -> list[str]:
    """The methods asked for, or else all that the survey and any given populations allow.

    Until the table is `read`, the choice keeps whatever its kind may yet allow.
    """
    for name in wanted or ():
        if name not in METHODS:
            raise InputError(f"There is no method '{name}'. Choose from {', '.join(METHODS)}.")
    chosen, edges = [], survey.catalogue.kind if read else None
    for name in METHODS:
        obstacle = obstacle_to(name, survey, edges, given_kinds)
        if obstacle and wanted and name in wanted:
            raise InputError(f"The {name} method needs {obstacle}.")
        if not obstacle and (not wanted or name in wanted):
            chosen.append(name)
    return chosen


def pooling_methods(wanted: Sequence[str] | None) -> Sequence[str]:
    """The methods for several surveys. The naive one treats each by itself."""
    if wanted and ("flexible" not in wanted or {"paper", "joint"} & set(wanted)):
        raise InputError(
            "Only the flexible method fits several surveys, with naive beside it. For another, "
            "reconstruct each survey alone, and use `frbsim compare`."
        )
    return wanted or ("naive", "flexible")


def flat_columns(name: str, catalogue: Catalogue) -> str | None:
    """Why the method cannot fit this catalogue, if one of its columns has no spread."""
    flat = [x for x in without_spread(catalogue) if x in METHODS[name].needs_spread_in]
    return f"{flat[0]} that differ, and every burst has the same" if flat else None


def named_generator(seed: int, name: str) -> np.random.Generator:
    """A stream of its own for each named job, so that no job depends on which others ran."""
    if seed < 0:
        raise InputError(f"The seed must be 0 or more, not {seed}.")
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def fits_population(name: str, survey: Survey, options: FitOptions) -> bool:
    """Without threshold edges, a given population supplies only the spectra."""
    given_whole = options.population is not None and survey.catalogue.kind.crosses_threshold
    return METHODS[name].population_kind is not None and not given_whole


def require_enough(name: str, catalogue: Catalogue, survey: Survey, options: FitOptions) -> None:
    if not len(catalogue):
        raise InputError("No burst is usable.")
    fits = fits_population(name, survey, options)
    if fits and len(catalogue) < MIN_BURSTS_TO_FIT:
        other = ", or give --population" if survey.catalogue.kind.crosses_threshold else ""
        raise InputError(
            f"{len(catalogue)} usable bursts are too few: the {name} method needs "
            f"{MIN_BURSTS_TO_FIT} to fit a population. Add bursts{other}."
        )


def run_method(name: str, observations: Observations, options: FitOptions, seed: int) -> Result:
    for catalogue, survey in observations.values():
        require_enough(name, catalogue, survey, options)
    return METHODS[name].fit(observations, options, named_generator(seed, name))
