"""Log-normal fits to the observed and the intrinsic energies (Figures 3d, 6b to 6d).

Appendix C: a standard or shifted log-normal, fitted to Poisson counts (eq21 to eq27).

    ln L = Σ k_i ln λ_i − λ_i,    λ_i = N P(bin i) / P(all bins),    ln(x − δ) ~ N(μ, σ).

The ⌈√N⌉ bins are even in ln x and span the data. The priors are flat: μ within the range of
ln x, σ up to the width of that range, and δ from 0 to the least x (δ = 0 when not shifted).
"""

import math

import numpy as np
import pandas as pd
from scipy.special import chdtrc, expit, log_expit, logit

from frbsim.instrument.catalogue import IN_BAND
from frbsim.spectrum import ln_normal_mass
from frbsim.support.arrays import Floats
from frbsim.support.limits import MIN_BURSTS_TO_FIT
from frbsim.support.notices import detail, warn
from reconstruct.analyses.burst_quantities import ALL, CHIPPED, OBSERVED, energies, energies_of
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import PAPER
from reconstruct.sampling.diagnostics import Sample
from reconstruct.sampling.independence import sample_on_grid
from reconstruct.sampling.laplace import Approximation, by_differences, climb

PARAMETERS = ("mu", "sigma", "shift")
_MIN_EXPECTED = 5
_FARTHEST_LOGIT = 25
_NEAR_BOUND = 0.02
STANDARD, SHIFTED = MODELS = ("standard", "shifted")
SOUND = "fits"
_EFFECTIVE_SAMPLES = 400
_KEPT_DRAWS = 1000
_POOR_FIT = 0.01
_LEVELS = {"": 0.5, "_q05": 0.05, "_q16": 0.16, "_q84": 0.84, "_q95": 0.95}


def ln_masses(ln_borders: Floats, parameters: Floats) -> Floats:
    """ln P between borders (b + 1,), for parameters (m, 3); shape (m, b)."""
    mu, sigma, shift = parameters.T[..., None]
    z = (ln_borders + np.log1p(-shift * np.exp(-ln_borders)) - mu) / sigma
    return ln_normal_mass(z[:, :-1], z[:, 1:])


class LogNormalFit:
    """Sampled in the logits of each parameter's place within its prior."""

    def __init__(self, values: Floats, *, shifted: bool) -> None:
        logs = np.log(values)
        self.total = len(values)
        self.counts, self.ln_borders = np.histogram(logs, math.ceil(math.sqrt(self.total)))
        self.size = 3 if shifted else 2
        span = np.ptp(logs)
        self._lowest = np.array([logs.min(), 0, 0])
        self._span = np.array([span, span, values.min()])
        places = [(np.median(logs) - logs.min()) / span, logs.std() / span, 0.3]
        self._start = logit(np.clip(places[: self.size], 1e-3, 0.9))

    def parameters(self, points: Floats) -> Floats:
        """(μ, σ, δ), shape (m, 3)."""
        places = np.zeros((len(points), 3))
        places[:, : self.size] = expit(points.clip(-_FARTHEST_LOGIT, _FARTHEST_LOGIT))
        return self._lowest + self._span * places

    def sample(self, effective_samples: int, rng: np.random.Generator) -> Sample:
        slope = by_differences(self._ln_posterior)
        optimum = Approximation.at_optimum(slope, climb(slope, self._start, self.total))
        # Energies that show only a log-normal's tail leave a long, bent posterior.
        return sample_on_grid(self._ln_posterior, optimum, effective_samples, rng)

    def leans_on_prior(self, points: Floats) -> bool:
        """Whether the bounds on μ or σ set the intervals. Those on δ are part of the model."""
        mu, sigma, _ = self.parameters(points).T
        above = mu - self._lowest[0]
        near = (np.minimum(above, self._span[0] - above) < 5 * _NEAR_BOUND * sigma) | (
            sigma > (1 - 5 * _NEAR_BOUND) * self._span[1]
        )
        return bool(near.mean() > _NEAR_BOUND)

    def goodness(self, parameters: Floats) -> float:
        """Pearson's p, with neighbouring bins merged until each expects 5; NaN if too few."""
        expected = self.total * np.exp(self._ln_shares(parameters[None])[0])
        starts, running = [0], 0.0
        for i, count in enumerate(expected):
            running += count
            if running >= _MIN_EXPECTED and expected[i + 1 :].sum() >= _MIN_EXPECTED:
                starts.append(i + 1)
                running = 0.0
        freedom = len(starts) - 1 - self.size
        if freedom < 1:
            return math.nan
        seen, due = np.add.reduceat(self.counts, starts), np.add.reduceat(expected, starts)
        return float(chdtrc(freedom, ((seen - due) ** 2 / due).sum()))

    def _ln_shares(self, parameters: Floats) -> Floats:
        whole = ln_masses(self.ln_borders[[0, -1]], parameters)
        return ln_masses(self.ln_borders, parameters) - whole

    def _ln_posterior(self, points: Floats) -> Floats:
        # Σ λ is N whatever the parameters, so only the occupied bins matter.
        occupied = self.counts > 0
        with np.errstate(invalid="ignore", divide="ignore"):
            values = self._ln_shares(self.parameters(points))[:, occupied] @ self.counts[occupied]
        values += (log_expit(points) + log_expit(-points)).sum(axis=1)
        return np.where(np.isfinite(values), values, -np.inf)


def energy_fits(
    reconstruction: Reconstruction, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    series, unit = energies(reconstruction)
    if not series:
        return {}
    by_type = (IN_BAND, CHIPPED) if PAPER.takes_edges_of(reconstruction.survey) else ()
    samples = {name: energies_of(reconstruction, name) for name in (ALL, *by_type)}
    rows, draws, too_few = [], [], []
    # The methods agree on bursts in band, and then so should their fits.
    done: dict[tuple[str, bytes], tuple[dict, Floats]] = {}
    # A stream for each fit, so that it does not depend on which other methods ran.
    seed = int(rng.integers(2**32))
    for method in series:
        for i, sample in enumerate(samples):
            chosen = samples[sample][method]
            finite = chosen[np.isfinite(chosen)]
            if len(finite) < MIN_BURSTS_TO_FIT or np.ptp(np.log(finite)) < 1e-6:
                too_few.append(sample)
                continue
            for j, model in enumerate(MODELS):
                key = (model, np.log(finite).round(6).tobytes())
                if key not in done:
                    done[key] = _fit(finite, model, np.random.default_rng([seed, i, j]))
                fitted, parameters = done[key]
                label = {"method": method, "sample": sample, "model": model, "unit": unit}
                rows.append(label | {"left_out": len(chosen) - len(finite)} | fitted)
                if (sample, model) == (ALL, STANDARD):
                    mu, sigma, _ = parameters.T
                    draws.append(pd.DataFrame({"method": method, "mu": mu, "sigma": sigma}))

    if too_few:
        detail(
            "no-log-normal",
            f"No log-normal is fitted to {' or '.join(dict.fromkeys(too_few))} bursts: a fit needs "
            f"{MIN_BURSTS_TO_FIT} energies, not all equal.",
        )
    if not rows:
        return {}
    table = pd.DataFrame(rows)
    if (table["method"] != OBSERVED).any():
        detail(
            "log-normal-takes-energies-as-exact",
            "The log-normal fits take each burst's estimated energy as exact, as the paper does. "
            "Their intervals leave out the uncertainty of the reconstruction.",
        )
    for method, count in table.groupby("method", sort=False)["left_out"].max().items():
        if count:
            warn(
                "infinite-energies",
                f"The {method} method's energy is infinite for {count} bursts. Its log-normal fits "
                "and its figures leave them out.",
            )
    for text in doubts(table):
        detail("doubtful-log-normal", text)
    return {"energy_fits": table, "energy_fit_draws": pd.concat(draws, ignore_index=True)}


def _fit(values: Floats, model: str, rng: np.random.Generator) -> tuple[dict, Floats]:
    fit = LogNormalFit(values, shifted=model == SHIFTED)
    found = fit.sample(_EFFECTIVE_SAMPLES, rng)
    parameters = fit.parameters(found.draws)
    row: dict = {"bursts": fit.total, "bins": len(fit.counts)}
    row |= {"lowest": values.min(), "highest": values.max()}
    for name, column in zip(PARAMETERS, parameters.T, strict=True):
        row |= {name + ending: np.quantile(column, level) for ending, level in _LEVELS.items()}
    row["fit_p"] = fit.goodness(np.median(parameters, axis=0))
    faults = {
        "did not converge": not found.convergence.converged,
        "outliers leave most bursts in one bin": fit.counts.max() > max(fit.total / 2, 20),
        "fits poorly": row["fit_p"] < _POOR_FIT,
        "set by the prior's bounds": fit.leans_on_prior(found.draws),
    }
    row |= vars(found.convergence)
    row["verdict"] = "; ".join(text for text, failed in faults.items() if failed) or SOUND
    return row, fit.parameters(found.thinned(_KEPT_DRAWS))


def doubts(table: pd.DataFrame) -> list[str]:
    """No other result rests on these fits, so this goes beside them, not among the warnings."""
    doubtful = table["verdict"][table["verdict"] != SOUND]
    if doubtful.empty:
        return []
    faults = doubtful.str.split("; ").explode().value_counts()
    listed = ", ".join(f"{fault}: {count}" for fault, count in faults.items())
    return [
        f"{len(doubtful)} of the {len(table)} log-normal fits to energies are doubtful "
        f"({listed}). Read the verdicts in energy_fits.csv before quoting one."
    ]
