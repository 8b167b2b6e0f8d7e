"""The registry of methods, and the one way in which they are run."""

import re
import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from frbsim.instrument.catalogue import THRESHOLD_FACTOR, Catalogue
from frbsim.instrument.survey import Survey
from frbsim.support.errors import InputError
from frbsim.support.limits import MIN_BURSTS_TO_FIT
from frbsim.support.notices import collecting
from frbsim.support.user_code import UserCode
from reconstruct.methods import naive
from reconstruct.methods.flexible import method as flexible
from reconstruct.methods.flexible.model.populations import draw_flexible_population
from reconstruct.methods.interface import (
    Estimator,
    FitOptions,
    Observations,
    Result,
    each_alone,
    without_spread,
)
from reconstruct.methods.joint import method as joint
from reconstruct.methods.joint.method import draw_population
from reconstruct.methods.own import ESTIMATOR_ARGUMENTS, fit_with, own_function
from reconstruct.methods.paper import method as paper

CALIBRATED = "-calibrated"  # ends the name of a method whose intervals were calibrated
ONE_THRESHOLD = "one threshold for every burst, and here it varies"

# The colours are Okabe and Ito's, which colour-blind readers can tell apart.
NAIVE = Estimator(
    "naive",
    each_alone(naive.fit),
    "naive takes the observed values as they are, and applies the usual recipes to them.",
    "Observed values were taken as they are, with no correction.",
    "#E69F00",
    any_edges=True,
    takes_as_observed=True,
)
PAPER = Estimator(
    "paper",
    each_alone(paper.fit),
    "paper follows Hu, Huang et al. (arXiv:2503.18084). It fits a Gaussian to the bursts' edges "
    "by binned Poisson counts, and gives a chipped burst the mean fluence over its hidden edges. "
    "That mean tends to overestimate the total energy, sometimes by a large factor.",
    "The true edges were modelled as a bivariate Gaussian, and each chipped burst was given "
    "its mean fluence over its hidden edges.",
    "#0072B2",
    population_kind="boundary",
    needs_spread_in=("edges",),
    needs_one_threshold=True,
    gives_burst_means=True,
)
JOINT = Estimator(
    "joint",
    each_alone(joint.fit),
    "joint fits a Gaussian mixture in (ln F, peak, ln σ, ln width) by its exact, "
    "selection-corrected likelihood, and reports posterior medians.",
    "Total fluence, peak frequency, spectral width and duration were modelled as a Gaussian "
    "mixture, in a likelihood that allows for the band and for a sharp threshold.",
    "#009E73",
    population_kind="spectral",
    needs_threshold=True,
    needs_spread_in=("edges", "fluences", "widths"),
    needs_one_threshold=True,
    models_fluence=True,
    draw_from_prior=lambda survey, count, rng: draw_population(survey.telescope, count, rng),
)
FLEXIBLE = Estimator(
    "flexible",
    flexible.fit,
    "flexible fits a spline energy function, the spectra and the search's roll-off in S/N in "
    "one likelihood, with any measurement errors, and reports posterior medians.",
    "The energy function was modelled as a spline, and the chance of detection as a logistic "
    "function of ln S/N, in one likelihood that allows for selection.",
    "#CC79A7",
    population_kind="flexible",
    needs_threshold=True,
    needs_spread_in=("edges", "fluences"),
    any_edges=True,
    models_fluence=True,
    gives_energy_function=True,
    pools_surveys=True,
    slow_to_refit=True,
    draw_from_prior=lambda survey, _, rng: draw_flexible_population(survey, rng),
)
# From the least to the most trusted.
METHODS = {x.name: x for x in (NAIVE, PAPER, JOINT, FLEXIBLE)}
DEFAULT_METHODS = (NAIVE.name, FLEXIBLE.name)
_USERS_COLOURS = ("#56B4E9", "#D55E00", "#000000", "#999999")


def estimator_of(
    name: str, own: Mapping[str, UserCode] | None = None, time_limit_s: float | None = None
) -> Estimator:
    """A calibrated method is its parent. Any other name is a user's, which can run if in `own`."""
    name = name.removesuffix(CALIBRATED)
    if name in METHODS:
        return METHODS[name]
    code = (own or {}).get(name) or UserCode(name=name, version="")
    return Estimator(
        name,
        each_alone(partial(fit_with, code, time_limit_s)),
        f"{name} is your own estimator.",
        f"The estimates are those of the function {name}.",
        _USERS_COLOURS[zlib.crc32(name.encode()) % len(_USERS_COLOURS)],
        code.version,
        any_edges=True,
    )


def with_own_loaded(
    wanted: Sequence[object], folder: Path = Path()
) -> tuple[list[str], dict[str, UserCode]]:
    """The name of each method, and the code of those that are functions or name one."""
    codes = {
        place: own_function(x, folder, ESTIMATOR_ARGUMENTS)
        for place, x in enumerate(wanted)
        if callable(x) or ":" in str(x)
    }
    names, own = list(map(str, wanted)), dict[str, UserCode]()
    for place, code in codes.items():
        name = code.name
        if any(x.name == name and x != code for x in codes.values()):
            # Variants of one function, as functools.partial makes them, are told by their keywords.
            keywords = getattr(wanted[place], "keywords", {}).items()
            name += "".join(re.sub(r"\W", "_", f"_{key}_{x}")[:30] for key, x in keywords)
        code = renamed(code, name)
        if name.lower() in METHODS or own.setdefault(name, code) != code:
            raise InputError(f"Two methods are named {name}. Rename your function.")
        names[place] = name
    return names, own


def renamed(code: UserCode, name: str) -> UserCode:
    if not name.isidentifier():
        raise InputError(
            f"'{name}' cannot name a method. Use letters, digits and _, and define it with def."
        )
    return code.model_copy(update={"name": name})


def is_calibrated(name: str) -> bool:
    return name.endswith(CALIBRATED)


def trust_in(name: str) -> int:
    """A key for sorting. Nothing is known of a user's estimator, so it comes before ours."""
    name = estimator_of(name).name
    return list(METHODS).index(name) if name in METHODS else -1


def obstacle_to(
    name: str, survey: Survey, catalogue: Catalogue | None = None, given_kinds: Sequence[str] = ()
) -> str | None:
    """What the method needs, and the survey, its bursts or the given populations lack."""
    method, telescope = estimator_of(name), survey.telescope
    if not method.takes_edges_of(survey):
        kind = survey.catalogue.kind
        return f'edges where the spectrum crosses the threshold, and this table\'s are "{kind}"'
    if method.needs_threshold and telescope.threshold_jy_ms is None:
        return "a fluence threshold. Set telescope.threshold_jy_ms (--threshold)"
    by_session = telescope.sessions and set(telescope.sessions.threshold_factor) != {1}
    by_burst = catalogue is not None and THRESHOLD_FACTOR in catalogue.extras
    if method.needs_one_threshold and (by_session or by_burst):
        return ONE_THRESHOLD
    if given_kinds:
        # Where the edges do not fix the spectra, a population can supply just those.
        spectra = "spectral" in given_kinds and not PAPER.takes_edges_of(survey)
        if not spectra and method.population_kind not in (None, *given_kinds):
            return f"a {method.population_kind} population. Give one, or drop --population"
    elif catalogue is not None and len(catalogue) >= MIN_BURSTS_TO_FIT:
        for column in without_spread(catalogue):
            if column in method.needs_spread_in:
                return f"{column} that differ, and every burst has the same"
    return None


def in_order(wanted: Sequence[str], own: Collection[str]) -> list[str]:
    """The user's `own` methods, and then ours from the least trusted."""
    for name in wanted:
        if name not in METHODS and name not in own:
            raise InputError(
                f"There is no method '{name}'. Choose from {', '.join(METHODS)}, or name your "
                "own as mine.py:function."
            )
    return [name for name in (*own, *METHODS) if name in wanted]


def choose_methods(wanted: Sequence[str], survey: Survey, own: Collection[str] = ()) -> list[str]:
    """For catalogues yet to be simulated: those asked for, or all that the survey allows."""
    obstacles = {name: obstacle_to(name, survey) for name in in_order(wanted or [*METHODS], own)}
    for name, obstacle in obstacles.items():
        if obstacle and wanted:
            raise InputError(f"The {name} method needs {obstacle}.")
    return [name for name, obstacle in obstacles.items() if not obstacle]


def pooling_methods(wanted: Sequence[str] | None) -> list[str]:
    """The methods for several surveys. The naive one treats each by itself."""
    wanted = list(wanted or DEFAULT_METHODS)
    fitting = [x for x in map(estimator_of, wanted) if x.fits_population]
    if not (fitting and all(x.pools_surveys for x in fitting)):
        raise InputError(
            "Only the flexible method fits several surveys, with naive or your own beside it. "
            "For another, reconstruct each survey alone, and use `frbsim compare`."
        )
    return wanted


def named_generator(seed: int, name: str) -> np.random.Generator:
    """A stream of its own for each named job, so that no job depends on which others ran."""
    if seed < 0:
        raise InputError(f"The seed must be 0 or more, not {seed}.")
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def require_enough(name: str, catalogue: Catalogue, survey: Survey, options: FitOptions) -> None:
    if not len(catalogue):
        raise InputError("No burst is usable.")
    if estimator_of(name).needs_one_threshold and THRESHOLD_FACTOR in catalogue.extras:
        raise InputError(f"The {name} method needs {ONE_THRESHOLD}.")
    # Without threshold edges, a given population supplies only the spectra.
    replaceable = PAPER.takes_edges_of(survey)
    fits = estimator_of(name).fits_population and not (options.population and replaceable)
    if fits and len(catalogue) < MIN_BURSTS_TO_FIT:
        other = ", or give --population" * replaceable
        raise InputError(
            f"{len(catalogue)} usable bursts are too few: the {name} method needs "
            f"{MIN_BURSTS_TO_FIT} to fit a population. Add bursts{other}."
        )


def run_method(
    method: str | Estimator, observations: Observations, options: FitOptions, seed: int
) -> Result:
    """What the fit says stays with its result, so that a refit or a trial warns nobody."""
    estimator = estimator_of(method) if isinstance(method, str) else method
    for catalogue, survey in observations.values():
        require_enough(estimator.name, catalogue, survey, options)
    with collecting() as said:
        result = estimator.fit(observations, options, named_generator(seed, estimator.name))
    return replace(result, warnings=said.warnings, notes=said.notes)
