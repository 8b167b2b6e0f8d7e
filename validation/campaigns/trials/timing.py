"""Score what follows from bursts' times: rates, waits, unequal days and changes between epochs."""

from typing import Any

import numpy as np

from reconstruct.analyses.weibull import Arrivals, shape_with_own_rates, weibull_quantities
from reconstruct.methods.epochs import split
from reconstruct.methods.flexible.derived.emitted import RATE
from reconstruct.methods.flexible.epochs import compare_epochs
from reconstruct.methods.interface import Result
from reconstruct.results import Estimate, quantity_of
from validation.campaigns.trials.injection import Injection
from validation.campaigns.trials.rows import score_estimate

SESSION_RATE = "session_rate"
Rows = list[dict[str, Any]]


def session_rate_rows(result: Result, injection: Injection) -> Rows:
    """One row, of errors in dex pooled over the sessions. An empty one has no truth."""
    if not (injection.session_counter and "sessions" in result.tables):
        return []
    counts = injection.session_counter(np.array(result.quantities[RATE].span))[:, 0]
    table = result.tables["sessions"].assign(truth=lambda x: counts / x["hours"])
    table = table[(table["count"] > 0) & (table["truth"] > 0)]
    errors = np.log10(table["rate_per_hour"] / table["truth"])
    covered = table["truth"].between(table["rate_per_hour_q05"], table["rate_per_hour_q95"])
    row = {"quantity": SESSION_RATE, "truth": 0.0, "estimate": errors.mean(), "count": len(table)}
    row |= {"rms_error": np.sqrt(np.mean(errors**2)), "ratio": 10 ** errors.median()}
    return [row | {"covered90": covered.mean()}]


def observed_time_rows(injection: Injection, rng: np.random.Generator) -> Rows:
    """These need no fit of the population."""
    scenario, table = injection.scenario, injection.catalogue.rows
    sessions = scenario.survey.telescope.sessions
    if not sessions or table is None or "mjd" not in table:
        return []
    if scenario.imperfections.log_unknown:
        warned, unequal = Estimate(float(injection.days_seem_unequal)), sessions.thresholds_vary
        return [score_estimate("has_unequal_days", warned, float(unequal), rng)]
    arrivals = Arrivals.of(
        table["mjd"].to_numpy(),
        table["session"].to_numpy(dtype=int),
        np.array(sessions.start_mjd),
        np.array(sessions.end_mjd),
    )
    shapes = {
        "weibull_shape": weibull_quantities(arrivals, rng).get("weibull_shape"),
        "weibull_shape_with_own_rates": shape_with_own_rates(arrivals, rng),
    }
    shape = scenario.imperfections.weibull_shape or 1.0
    return [score_estimate(name, x, shape, rng) for name, x in shapes.items() if x]


def epoch_rows(injection: Injection, rng: np.random.Generator) -> Rows:
    """Whether the epochs are said to differ at all, and in each respect."""
    scenario, epochs = injection.scenario, injection.scenario.epochs or ()
    assert injection.catalogue.rows is not None
    parts = split(
        injection.catalogue.rows, injection.simulation.survey, [x.from_mjd for x in epochs]
    )
    table = compare_epochs(parts, scenario.fit_options, rng).tables["epochs"]
    table = table[~table["epoch"].isin(list(parts))]  # the differences
    said = table["differs"].astype(bool).groupby(table["quantity"], sort=False).any()
    changed = scenario.imperfections.rate_scatter > 0 or scenario.changes_population
    rows = [score_estimate("has_change", Estimate(float(said.any())), float(changed), rng)]
    return rows + [
        score_estimate(f"has_change_in_{quantity_of(name).stem}", Estimate(float(x)), np.nan, rng)
        for name, x in said.items()
    ]
