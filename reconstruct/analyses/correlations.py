"""Kendall's τ_b for each pair of Figures 2, 4, 6a and D1, beside what selection alone gives.

The paper draws a trend line where |τ_b| > 0.5 and P < 0.05. P tests against τ_b = 0, which the
band and the threshold can rule out by themselves; the null test allows for them.

Its population is the product of the fitted one's marginals, p₀(z) = Π_j p_j(z_j). A pool of
M bursts is simulated through the survey, and samples of size m are drawn from it. τ_b is a
U-statistic, with variance c/n in a sample of n, so their scatter is scaled by √(m/n + m/M):
that carries it to the real size n, and adds the pool's own Monte Carlo error.
"""

from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations, product
from typing import cast

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import IN_BAND, Catalogue
from frbsim.instrument.survey import Survey
from frbsim.observing.simulation import simulate
from frbsim.populations import Population, SpectralPopulation
from frbsim.populations.spectral import COORDINATES, GaussianMixture
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from frbsim.support.notices import collecting, detail
from reconstruct.analyses.burst_quantities import (
    ALL,
    CHIPPED,
    LOGARITHMIC,
    OBSERVED_FLUENCE,
    WAITING_TIME,
    burst_quantities,
    in_sample,
    intrinsic_fluences,
    measured_quantities,
)
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.checks.verdict import two_sided_probability
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.methods.interface import FitOptions, only
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import JOINT, PAPER, estimator_of, obstacle_to, run_method

INTRINSIC = (FLUENCE, "nu_peak_mhz", "sigma_mhz")
MEASURED = ("fluence_jy_ms", "bandwidth_mhz", WAITING_TIME, "width_ms")
RATIOS = ("bandwidth_ratio", "fluence_ratio", "energy_ratio")
MIN_BURSTS = 5
EITHER = "any"  # the method of a quantity on which the methods agree
NO_NULL = "none"
_TREND_TAU, _TREND_P = 0.5, 0.05
_FAR_OUTSIDE_P = 0.01
_POOL_PER_BURST, _POOL_RANGE = 60, (20_000, 200_000)
_MOST_EMITTED = 1_000_000
_MOST_ESTIMATED = 3000
_NULL_EFFECTIVE_SAMPLES = 50  # only the best fit is used
TRIALS = 399
_LARGEST_TRIAL = 600
_MIN_POOL = 30


@dataclass(frozen=True)
class Pair:
    """`method` estimated x; `null` is the method whose population the null test starts from."""

    figure: str
    sample: str
    x: str
    y: str
    method: str = EITHER
    null: str = JOINT.name


def correlations(
    reconstruction: Reconstruction, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    if not PAPER.takes_edges_of(reconstruction.survey):
        detail("no-correlations", "The paper's correlations need edges at the threshold.")
        return {}
    quantities, estimates = measured_quantities(reconstruction), intrinsic_fluences(reconstruction)
    pools = _pools(reconstruction, len(quantities), rng)
    pooled = {
        method: burst_quantities(pool, reconstruction.survey).assign(
            **{WAITING_TIME: rng.random(len(pool))}  # the null's times ignore the bursts
        )
        for method, pool in pools.items()
    }
    rows = []
    for pair in _pairs(reconstruction, list(estimates), list(pools)):
        own = quantities.assign(**{FLUENCE: estimates.get(pair.method, quantities[FLUENCE])})
        x, y = _values(own, pair)
        if len(x) < MIN_BURSTS or (x == x[0]).all() or (y == y[0]).all():
            continue
        taus: Floats = np.empty(0)
        if pair.null in pools and pair.x not in RATIOS and pair.method in (EITHER, *pools):
            null = pooled[pair.null]
            if pair.method != EITHER:
                null = _estimated(reconstruction, pair.method, pools[pair.null], rng)
            taus = null_taus(*_values(null, pair), len(x), rng)
        rows.append(_row(pair, x, y, taus))

    table = pd.DataFrame(rows)
    if table.empty or "2b" not in set(table["figure"]):
        detail(
            "no-correlations",
            f"There are no correlations of F, ν_p and σ: they need a threshold and {MIN_BURSTS} "
            "in-band bursts.",
        )
    elif JOINT.name not in pools:
        text = "The correlations of F, ν_p and σ have no null test without the joint method."
        detail("no-null-test", text)
    return {"correlations": table}


def _pairs(reconstruction: Reconstruction, estimators: list[str], nulls: list[str]) -> list[Pair]:
    pairs = []
    if reconstruction.survey.telescope.threshold_jy_ms is not None:
        pairs += [Pair("2a", IN_BAND, x, y) for y in MEASURED for x in INTRINSIC]
        pairs += [Pair("2b", IN_BAND, x, y) for x, y in combinations(INTRINSIC, 2)]
        pairs += [Pair("4", IN_BAND, x, y) for x, y in combinations(RATIOS, 2)]
    pairs += [Pair("6a", CHIPPED, FLUENCE, OBSERVED_FLUENCE, method) for method in estimators]
    # For the edges the two populations mean different things by independence, so both are tried.
    return pairs + [
        Pair(figure, sample, "nu_1_mhz", "nu_2_mhz", null=null)
        for figure, sample in (("D1a", ALL), ("D1b", IN_BAND))
        for null in nulls or [NO_NULL]
    ]


def _pools(
    reconstruction: Reconstruction, size: int, rng: np.random.Generator
) -> dict[str, Catalogue]:
    pools = {}
    for method, (population, detected) in _null_populations(reconstruction).items():
        bursts = int(min(np.clip(_POOL_PER_BURST * size, *_POOL_RANGE), _MOST_EMITTED * detected))
        try:
            pools[method] = null_pool(population, reconstruction.survey, bursts, rng)
        except InputError:
            detail(
                "no-null-test",
                f"There is no null test from the {method} method's population: made independent, "
                "it would hardly be detected.",
            )
    return pools


def _null_populations(reconstruction: Reconstruction) -> dict[str, tuple[Population, float]]:
    """Those with closed-form marginals, and the share of each that is detected.

    The paper's pairs need the joint method's. If that was not run, it is fitted for this alone.
    """
    found = {}
    shares = reconstruction.summary.query("quantity == 'detected_fraction'").set_index("method")
    for method, population in reconstruction.populations.items():
        if population.describes_edges or population.has_mixture:
            found[method] = population, shares["estimate"].get(method, 1)
    catalogue, survey = reconstruction.usable, reconstruction.survey
    lacking = PAPER.name in reconstruction.draws and JOINT.name not in found
    if lacking and not obstacle_to(JOINT.name, survey, catalogue):
        options = FitOptions(1, _NULL_EFFECTIVE_SAMPLES, brief=True, patient=False)
        with suppress(InputError):
            fit = run_method(JOINT, only(catalogue, survey), options, reconstruction.settings.seed)
            assert fit.posterior
            found[JOINT.name] = fit.posterior.best, fit.quantities["detected_fraction"].value
    return found


def _estimated(
    reconstruction: Reconstruction, method: str, pool: Catalogue, rng: np.random.Generator
) -> pd.DataFrame:
    """Null bursts with F estimated as the real ones' was.

    An estimate follows the observed fluence more closely than the truth does, so the true F
    would make every real catalogue look correlated.
    """
    survey = reconstruction.survey
    chipped = pool[~pool.in_band][:_MOST_ESTIMATED]
    quantities = burst_quantities(chipped, survey)
    if len(chipped):
        population = reconstruction.populations[method]
        options = FitOptions(effective_samples=2, population=population, brief=True)
        # A fit at the very limit of detection may be refused; its pair is then not tested.
        with suppress(InputError), collecting(), np.errstate(over="ignore", invalid="ignore"):
            result = estimator_of(method).fit(only(chipped, survey), options, rng)
            quantities[FLUENCE] = result.bursts[FLUENCE].values
    return quantities


def _values(quantities: pd.DataFrame, pair: Pair) -> tuple[Floats, Floats]:
    """An infinite energy has a rank like any other, so only NaN is left out."""
    both = quantities.loc[in_sample(quantities, pair.sample), [pair.x, pair.y]].dropna()
    return both[pair.x].to_numpy(), both[pair.y].to_numpy()


def _row(pair: Pair, x: Floats, y: Floats, taus: Floats) -> dict:
    from scipy.stats import kendalltau  # slow to import

    tau, p = (float(value) for value in kendalltau(x, y))
    identity = pair.x in RATIOS
    trend = abs(tau) > _TREND_TAU and p < _TREND_P and not identity
    slope, intercept = _trend(pair, x, y) if trend else (np.nan, np.nan)
    low = middle = high = null_p = np.nan
    if taus.size:
        low, middle, high = np.quantile(taus, [0.05, 0.5, 0.95], method="weibull")
        null_p = two_sided_probability(tau, taus)

    if identity:
        verdict = "An identity: eq12 and eq14 fix each ratio from the other."
    elif not taus.size:
        verdict = "Not tested against selection."
    elif low <= tau <= high:
        verdict = "Selection alone can give this."
    else:
        side = "Above" if tau > high else "Below"
        verdict = f"{side} what selection alone gives"
        verdict += "." if null_p <= _FAR_OUTSIDE_P else ", but narrowly: 1 pair in 10 is by chance."
    return {
        "figure": pair.figure,
        "sample": pair.sample,
        "method": pair.method,
        "x": pair.x,
        "y": pair.y,
        "n": len(x),
        "tau_b": tau,
        "p": p,
        "trend": trend,
        "trend_slope": slope,
        "trend_intercept": intercept,
        "trend_log_x": pair.x in LOGARITHMIC,
        "trend_log_y": pair.y in LOGARITHMIC,
        "null_population": pair.null if taus.size else NO_NULL,
        "null_q05": low,
        "null_median": middle,
        "null_q95": high,
        "null_p": null_p,
        "beyond_selection": bool(tau < low or tau > high),
        "verdict": verdict,
    }


def _trend(pair: Pair, x: Floats, y: Floats) -> tuple[float, float]:
    """Least squares of y on x, each as its base-10 log if it is `LOGARITHMIC`."""
    from scipy.stats import linregress  # slow to import

    x, y = (np.log10(v) if name in LOGARITHMIC else v for name, v in ((pair.x, x), (pair.y, y)))
    finite = np.isfinite(x) & np.isfinite(y)
    if np.unique(x[finite]).size < 2:
        return np.nan, np.nan
    line = linregress(x[finite], y[finite])
    return line.slope, line.intercept


def made_independent(population: Population) -> Population:
    """The same marginals with no dependence, within a component or between components."""
    if population.describes_edges:
        return population.model_copy(update={"rho": 0.0})
    mixture, axes = cast(SpectralPopulation, population).mixture, np.arange(len(COORDINATES))
    # Each coordinate picks its component by itself.
    picks = np.array(list(product(range(len(mixture.weights)), repeat=len(axes))))
    variances = mixture.covariances[picks, axes, axes]
    weights, means = mixture.weights[picks].prod(axis=1), mixture.means[picks, axes]
    covariances = variances[..., None] * np.eye(len(axes))
    return SpectralPopulation.from_mixture(GaussianMixture(weights, means, covariances))


def null_pool(
    population: Population, survey: Survey, bursts: int, rng: np.random.Generator
) -> Catalogue:
    """What the survey would list of the independent population."""
    simulation = simulate(made_independent(population), survey, bursts, seed=rng)
    return usable(classify(simulation.catalogue, simulation.survey), simulation.survey)


def null_taus(x: Floats, y: Floats, size: int, rng: np.random.Generator) -> Floats:
    """τ_b in `TRIALS` samples of `size` from a pool; empty if the pool is too small to tell."""
    from scipy.stats import kendalltau  # slow to import

    if len(x) < _MIN_POOL:
        return np.empty(0)
    drawn = min(size, _LARGEST_TRIAL)
    rows = rng.integers(len(x), size=(TRIALS, drawn))
    taus = np.array([kendalltau(x[row], y[row], method="asymptotic").statistic for row in rows])
    taus = taus[np.isfinite(taus)]
    if not taus.size:
        return taus
    # The whole pool fixes the centre far better than the trials do.
    centre = kendalltau(x, y).statistic
    scale = np.sqrt(drawn / size + drawn / len(x))
    return np.clip(centre + scale * (taus - taus.mean()), -1, 1)
