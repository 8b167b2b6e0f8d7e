"""Bias, RMSE, median ratio and coverage, each with its Monte Carlo standard error.

Bursts of one trial are not independent, so a pooled score's error is computed by trial.
Unconverged trials are scored and counted. In every row, the trials that were scored, those that
failed and those in which the method withheld the quantity add up to all that were run.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from frbsim.support.notices import warn
from reconstruct.methods.flexible.derived.energy_function import SLOPE
from reconstruct.methods.own import SLOPES
from reconstruct.methods.registry import estimator_of
from reconstruct.results import Support, labelled, quantity_of
from validation.campaigns.config import Plan
from validation.campaigns.ranks import uniformity_p_value
from validation.campaigns.running.store import Store
from validation.campaigns.scenario import Scenario
from validation.campaigns.trials.rows import INTERVALS, LOWER_BOUND

# The chance that a calibrated method fails the rank test of any one of its quantities.
FAMILY_FALSE_ALARM = 0.05
NO_QUANTITY = "none"
# Where more trials gave no answer, those that gave one may be the lucky ones.
MOST_MISSING = 0.1
_SCORES = ("bias", "rmse", "median_ratio", *(f"coverage{level}" for level in INTERVALS))
COLUMNS = (
    *("scenario", "method", "quantity", "trials", "failed", "unconverged", "discarded"),
    *(name for score in _SCORES for name in (score, f"{score}_mcse")),
    *("rank_p", "rank_test"),
    *(f"coverage{level}_{end}" for level in INTERVALS for end in ("low", "high")),
    *("median_estimate", "scatter", "width90", "width90_mcse"),
    *("share_yes", "share_yes_low", "share_yes_high", "series", "hours", "bursts"),
    *("withheld", "ln_width90", *(f"bound_held{x}" for x in ("", "_mcse", "_low", "_high"))),
)
_GROUPS = 3  # into which a drawn number splits the trials


def summarise(plan: Plan, store: Store) -> pd.DataFrame:
    failures = store.failures().groupby(["scenario", "method"]).size()
    summary = []
    for label, scenario in plan.scenarios.items():
        swept = {k: x for k, x in plan.swept.get(label, {}).items() if not isinstance(x, str)}
        for method in scenario.methods:
            failed = failures.get((label, method), 0)
            shared = {"scenario": label, "method": method, "failed": failed} | swept
            if scenario.hours:
                shared |= _effort(scenario) | {"series": plan.series[label]}
            names, rows_of = store.quantities(label, method), partial(store.rows_of, label, method)
            if scenario.slope_range_erg and estimator_of(method).gives_energy_function:
                names.append(SLOPE)  # it was asked for, even if no trial gave it
            rows = [shared | x for x in _scored(names, rows_of, plan.trials - failed)]
            ranked = [row for row in rows if "rank_p" in row]
            # Only truths from the prior must have uniform ranks.
            for row in ranked if scenario.mode == "sbc" else ():
                row["rank_test"] = (
                    "pass" if row["rank_p"] > FAMILY_FALSE_ALARM / len(ranked) else "fail"
                )
            summary += rows or [shared | {"quantity": NO_QUANTITY, "trials": 0, "unconverged": 0}]
    return pd.DataFrame(summary, columns=list(dict.fromkeys(chain(COLUMNS, *summary))))


def warn_of_trials(summary: pd.DataFrame, trials: int) -> None:
    for (label, method), rows in summary.groupby(["scenario", "method"], sort=False):
        subject = f"{label}, {method}:"
        if failed := rows["failed"].max():
            warn(
                "trials-failed",
                f"{subject} {failed} of {trials} trials failed and have no scores. "
                "failures.csv has their seeds and errors, and resuming runs them again.",
            )
        if unconverged := rows["unconverged"].max():
            text = f"{subject} {unconverged} of {trials} fits did not converge. They are scored."
            warn("trials-unconverged", text)
        unscored = rows["quantity"][rows["rmse"].isna() & (rows["trials"] > 0)]
        unscored = [x for x in unscored if quantity_of(x).stem not in ("slope_from", "slope_to")]
        if unscored and estimator_of(method).is_users:
            warn(
                "no-truth",
                f"{subject} there is no truth for {', '.join(unscored)}, so trials.csv has the "
                "estimates but there are no scores. A slope needs slope_range_erg, and a quantity "
                "of your own needs truths.",
            )
        if len(bad := rows["quantity"][rows["rank_test"] == "fail"]):
            warn("ranks-not-uniform", f"{subject} rank calibration fails for {', '.join(bad)}.")


def scores_by(
    setting: str, drawn: pd.DataFrame, trials: pd.DataFrame, failures: pd.DataFrame
) -> pd.DataFrame:
    """The summary for each value of a drawn setting, or for each third of a drawn number."""
    settings = list(drawn.columns[2:])
    if setting not in settings:
        raise InputError(
            f"The trials drew no '{setting}'. They drew {', '.join(settings) or 'nothing'}."
        )
    summary = []
    for label, own in drawn.dropna(subset=setting).groupby("scenario", sort=False):
        values = own[setting]
        if pd.api.types.is_float_dtype(values) and values.nunique() > _GROUPS:
            thirds = values.groupby((values.rank(method="min") - 1) * _GROUPS // len(values))
            values = thirds.transform(lambda x: f"{x.min():.3g} to {x.max():.3g}")
        scored, lost = (x[x["scenario"] == label] for x in (trials, failures))
        for value, group in (
            own.assign(value=values).sort_values(setting).groupby("value", sort=False)
        ):
            for method, every in scored.groupby("method", sort=False):
                failed = int(lost["trial"][lost["method"] == method].isin(group["trial"]).sum())
                rows = every[every["trial"].isin(group["trial"])].set_index("quantity")
                shared = {"setting": setting, "value": value, "scenario": label, "method": method}
                found = _scored(
                    list(every["quantity"].unique()),
                    lambda name, rows=rows: rows[rows.index == name],  # type: ignore[misc]
                    len(group) - failed,
                )
                summary += [shared | {"failed": failed} | x for x in found]
    return pd.DataFrame(summary, columns=["setting", "value", *COLUMNS])


def _scored(
    names: Sequence[str], rows_of: Callable[[str], pd.DataFrame], finished: int
) -> list[dict[str, Any]]:
    """A quantity of which only bounds were ever given has a row too."""
    bounds = (x for x in map(quantity_of, names) if x.name.startswith(LOWER_BOUND))
    bounded = (labelled(x.survey, x.name.removeprefix(LOWER_BOUND)) for x in bounds)
    scored = []
    for name in dict.fromkeys([*names, *bounded]):
        rows = rows_of(name)
        scores = score_rows(rows, name) if len(rows) else {"trials": 0, "unconverged": 0}
        scored.append({"quantity": name, "withheld": finished - scores["trials"]} | scores)
    return scored


def planned_trials(summary: pd.DataFrame) -> int:
    """Of each scenario. Older folders do not count what was withheld."""
    return int(summary.filter(["trials", "failed", "withheld"]).sum(axis=1).max())


def _effort(scenario: Scenario) -> dict[str, float]:
    members = scenario.members().values()
    return {name: sum(getattr(x, name) for x in members) for name in ("hours", "bursts")}


def score_rows(rows: pd.DataFrame, quantity: str = "") -> dict[str, float]:
    """The scores of one method's estimates of one quantity, from a row for each trial."""
    known = rows.dropna(subset="truth")
    rows = known if len(known) else rows
    scores = {
        "trials": len(rows),
        "unconverged": int((rows["converged"] == 0).sum()),
        "discarded": rows["discarded"].mean(),
    }
    with np.errstate(invalid="ignore"):
        widths = (rows["q95"] - rows["q05"]).dropna().to_numpy()
        scores["width90"], scores["width90_mcse"] = median_with_error(widths)
        scores["median_estimate"] = rows["estimate"].median()
    if quantity_of(quantity).support in (Support.AMOUNT, Support.POSITIVE):
        scores["ln_width90"] = np.log((rows["q95"] / rows["q05"])[rows["q05"] > 0]).median()
    if quantity_of(quantity).name.startswith(LOWER_BOUND) and len(known):
        held = (known["estimate"] <= known["truth"]).mean()
        scores |= share_columns("bound_held", held, len(known))
    if quantity_of(quantity).support is Support.YES_OR_NO:
        scores |= share_columns("share_yes", (rows["estimate"] > 0.5).mean(), len(rows))
    return scores | _against_truth(known) if len(known) else scores


def _against_truth(rows: pd.DataFrame) -> dict[str, float]:
    counts, scores = rows["count"].to_numpy(), dict[str, float]()
    # The paper's energies can be astronomically large, or infinite. They stay in the scores.
    unit = max(rows["rms_error"].max(), 1e-300)
    with np.errstate(invalid="ignore"):
        bias, bias_error = _pooled_mean(
            (rows["estimate"] - rows["truth"]).to_numpy() / unit, counts
        )
        square, square_error = _pooled_mean((rows["rms_error"].to_numpy() / unit) ** 2, counts)
    if np.isinf(unit):
        scores |= {"bias": np.inf, "rmse": np.inf}
    else:
        scores |= {"bias": unit * bias, "bias_mcse": unit * bias_error}
        scores["rmse"] = unit * np.sqrt(square)
        scores["scatter"] = unit * ((rows["estimate"] - rows["truth"]) / unit).std()
        scores["rmse_mcse"] = unit * square_error / (2 * np.sqrt(square)) if square else 0.0
    scores["median_ratio"], scores["median_ratio_mcse"] = median_with_error(
        rows["ratio"].dropna().to_numpy()
    )

    for level in INTERVALS:
        # A trial without the interval that others have is a miss.
        if (held := rows[f"covered{level}"]).notna().any():
            share = _pooled_share(held.fillna(0).to_numpy(), counts)
            scores |= share_columns(f"coverage{level}", *share)
    if len(ranks := rows["rank"].dropna()):
        scores["rank_p"] = uniformity_p_value(ranks.to_numpy())
    return scores


def median_with_error(values: Floats) -> tuple[float, float]:
    """The error is from the order statistics that bound the median, which needs no moments."""
    if len(values) < 2:
        return (float(values[0]) if len(values) else np.nan), np.nan
    reach = min(1 / np.sqrt(len(values)), 0.5)
    with np.errstate(invalid="ignore"):
        low, high = np.quantile(values, [0.5 - reach, 0.5 + reach])
    return float(np.median(values)), float((high - low) / (4 * reach * np.sqrt(len(values))))


def _pooled_share(shares: Floats, counts: Floats) -> tuple[float, float]:
    """With the number of independent cases that would give the same error."""
    share, error = _pooled_mean(shares, counts)
    if np.ptp(shares) == 0:
        return float(shares[0]), len(shares)
    return share, min(share * (1 - share) / error**2, counts.sum())


def _pooled_mean(means: Floats, counts: Floats) -> tuple[float, float]:
    """For one case a trial, the error of a coverage c is exactly √(c (1 − c) / n)."""
    shares = counts / counts.sum()
    mean = float(shares @ means)
    return mean, float(np.linalg.norm(shares * (means - mean))) if len(means) > 1 else np.nan


_NORMAL_95 = 1.959963984540054


def wilson_interval(share: float, trials: float, z: float = _NORMAL_95) -> tuple[float, float]:
    """The chances that lie within z of their own standard errors of `share` (Wilson 1927)."""
    centre = (share * trials + z**2 / 2) / (trials + z**2)
    half = z * np.sqrt(share * (1 - share) * trials + z**2 / 4) / (trials + z**2)
    return float(np.clip(centre - half, 0, share)), float(np.clip(centre + half, share, 1))


def share_columns(name: str, share: float, trials: float) -> dict[str, float]:
    """With its Monte Carlo error, and its 95% interval.

    At 0 or 1 the binomial error vanishes, so the reach of the interval for z = 1 stands in.
    """
    low, high = wilson_interval(share, trials) if np.isfinite(share) else (np.nan, np.nan)
    error = 1 / (trials + 1) if share in (0, 1) else np.sqrt(share * (1 - share) / max(trials, 1))
    return {name: share, f"{name}_mcse": error, f"{name}_low": low, f"{name}_high": high}


SLOPE_GOAL = 0.1  # half the width of its 90% interval
YES_GOAL = 0.9  # the share of trials that answer yes
_COLUMNS = ["series", "method", "quantity", "goal", "hours", "side"]


def hours_needed(summary: pd.DataFrame) -> pd.DataFrame:
    """A row for each slope and each yes-or-no question, of each series and method.

    `side` is empty where `hours` is interpolated. It is "fewer" if the goal is met from the fewest
    hours that gave an answer, and "more" if it is not met at the most; `hours` is then that end.
    """
    if "hours" not in summary:
        return pd.DataFrame(columns=_COLUMNS)
    timed = summary.dropna(subset="hours")
    found = []
    for key, rows in timed.sort_values("hours").groupby(_COLUMNS[:3], sort=False):
        answered = (rows["trials"] / planned_trials(summary)).to_numpy()
        if rows["share_yes"].notna().any():
            goal, shortfall = YES_GOAL, YES_GOAL - rows["share_yes"].to_numpy() * answered
        elif quantity_of(key[2]).name in SLOPES and rows["width90"].notna().any():
            with np.errstate(divide="ignore"):
                goal, shortfall = SLOPE_GOAL, np.log(rows["width90"].to_numpy() / 2 / SLOPE_GOAL)
            shortfall = np.where(answered >= 1 - MOST_MISSING, shortfall, np.inf)
        else:
            continue
        found.append((*key, goal, *_crossing(rows["hours"].to_numpy(), shortfall)))
    return pd.DataFrame(found, columns=_COLUMNS)


def _crossing(hours: Floats, shortfall: Floats) -> tuple[float, str]:
    """Where the shortfall last falls to 0, along a straight line in ln(hours)."""
    unmet = np.flatnonzero(~(shortfall <= 0))
    after = unmet[-1] + 1 if len(unmet) else 0
    if after == len(hours):
        return float(hours[-1]), "more"
    pair = [after, after - 1]
    if not after or not np.isfinite(shortfall[pair]).all():
        return float(hours[after]), "fewer"
    return float(np.exp(np.interp(0, shortfall[pair], np.log(hours[pair])))), ""
