"""Log-normal fits to the observed and the intrinsic energies (Figures 3d, 6b to 6d)."""

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import IN_BAND
from frbsim.support.arrays import Floats
from frbsim.support.limits import MIN_BURSTS_TO_FIT
from reconstruct.analyses.findings import Findings
from reconstruct.analyses.log_normal import PARAMETERS, LogNormalFit
from reconstruct.analyses.quantities import ALL, CHIPPED, OBSERVED, energies, energies_of
from reconstruct.methods.reconstruction import Reconstruction

STANDARD, SHIFTED = MODELS = ("standard", "shifted")
SOUND = "fits"
_EFFECTIVE_SAMPLES = 400
_KEPT_DRAWS = 1000
_POOR_FIT = 0.01
_LEVELS = {"": 0.5, "_q05": 0.05, "_q16": 0.16, "_q84": 0.84, "_q95": 0.95}


def energy_fits(reconstruction: Reconstruction, rng: np.random.Generator) -> Findings:
    series, unit = energies(reconstruction)
    if not series:
        return Findings()
    by_type = (IN_BAND, CHIPPED) if reconstruction.survey.catalogue.kind.crosses_threshold else ()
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

    notes = []
    if too_few:
        notes.append(
            f"No log-normal is fitted to {' or '.join(dict.fromkeys(too_few))} bursts: a fit needs "
            f"{MIN_BURSTS_TO_FIT} energies, not all equal."
        )
    if not rows:
        return Findings(notes=notes)
    table = pd.DataFrame(rows)
    if (table["method"] != OBSERVED).any():
        notes.append(
            "The log-normal fits take each burst's estimated energy as exact, as the paper does. "
            "Their intervals leave out the uncertainty of the reconstruction."
        )
    tables = {"energy_fits": table, "energy_fit_draws": pd.concat(draws, ignore_index=True)}
    return Findings(tables, _warnings(table), notes + doubts(table))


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


def _warnings(table: pd.DataFrame) -> list[str]:
    return [
        f"The {method} method's energy is infinite for {count} bursts. Its log-normal fits and "
        "its figures leave them out."
        for method, count in table.groupby("method", sort=False)["left_out"].max().items()
        if count
    ]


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
