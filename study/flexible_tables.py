"""The flexible method's tables in docs/validation.md and the README."""

from collections.abc import Callable, Iterable
from functools import cache, partial

import pandas as pd

from reconstruct.catalogues.screening.validity import validity_warnings
from reconstruct.results import unlabelled
from study.markdown import ROOT, score_cell
from validation import Campaign
from validation.campaigns.config import load_plan
from validation.campaigns.scores import score_rows
from validation.campaigns.trials.injection import Injection
from validation.campaigns.trials.rows import DISAGREE, LOWER_BOUND

TOTAL, BURSTS, COUNT = "total_fluence_jy_ms_mhz", "burst_energy", "count_above_1e38_erg"
SLOPE = "cumulative_slope"
RECIPES = {"Maximum likelihood": "slope_maximum_likelihood", "Least squares": "slope_least_squares"}
QUESTIONS = {"has_break": "A break", "has_cutoff": "A cut-off", "is_bimodal": "Two peaks"}
IN_TIME = {
    COUNT: "N(>1e38 erg)",
    "count_above_3e38_erg": "N(>3e38 erg)",
    "detection_ceiling": "The ceiling",
    "session_rate": "Each session's rate",
    "weibull_shape_with_own_rates": "Weibull k, with a rate for each session",
    "weibull_shape": "Weibull k, with one rate",
}
CHANGES = {
    "has_change": "Said to differ",
    "has_change_in_cumulative_slope": "In slope",
    "has_change_in_typical_peak": "In peak frequency",
}
FEWEST_ABOVE = 10

Campaigns = dict[str, Campaign]
Row = dict[str, object]


def shown(rows: pd.DataFrame, score: str) -> str:
    """With the number of trials that gave a value, if some did not."""
    if rows["truth"].isna().all():
        return "–"
    scores = score_rows(rows, rows.attrs.get("quantity", ""))
    run = rows.attrs.get("run", scores["trials"])
    return score_cell(scores, score) + f" ({scores['trials']} of {run})" * (scores["trials"] < run)


def of(trials: pd.DataFrame, quantity: str, method: str = "flexible") -> pd.DataFrame:
    rows = trials[(trials["quantity"] == quantity) & (trials["method"] == method)]
    rows.attrs = {"run": len(trials.drop_duplicates(["scenario", "trial"])), "quantity": quantity}
    return rows


def how_often(rows: pd.DataFrame) -> str:
    return f"{rows['estimate'].sum():.0f} of {len(rows)}"


def scored(title: str, rows: pd.DataFrame, score: str = "median_ratio") -> Row:
    """A score, and the coverage beside it."""
    first = f"{title} / truth" if score == "median_ratio" else f"{title}: {score}"
    return {first: shown(rows, score), f"{title}: covered": shown(rows, "coverage90")}


def each_scenario(
    make: Callable[[pd.DataFrame], Iterable[Row]], campaigns: Campaigns, title: str = "Truth"
) -> pd.DataFrame:
    return pd.DataFrame(
        {title: label, **row}
        for done in campaigns.values()
        for label, trials in done.trials.groupby("scenario", sort=False)
        for row in make(trials)
    )


def totals(trials: pd.DataFrame, survey: str = "") -> Iterable[Row]:
    total = of(trials, survey + TOTAL).dropna(subset="estimate")
    if len(bursts := of(trials, survey + BURSTS)):
        yield {
            "Trials": len(bursts),
            "Unconverged": int((bursts["converged"] == 0).sum()),
            "No total": len(bursts) - len(total),
            **scored("Total", total),
            "Chipped bursts: covered": shown(of(trials, survey + BURSTS), "coverage90"),
        }


def with_slope(trials: pd.DataFrame, survey: str = "") -> Iterable[Row]:
    slope = scored("Slope", of(trials, survey + SLOPE), "bias")
    return (x | slope for x in totals(trials, survey))


def with_count(trials: pd.DataFrame) -> Iterable[Row]:
    count = {"N(>1e38 erg) / truth": shown(of(trials, COUNT), "median_ratio")}
    return (x | count for x in with_slope(trials))


def with_high_count(trials: pd.DataFrame) -> Iterable[Row]:
    count = scored("N(>3e38 erg)", of(trials, "count_above_3e38_erg"))
    return (x | count for x in with_slope(trials))


def with_edges(trials: pd.DataFrame) -> Iterable[Row]:
    fitted = of(trials, "edges_follow_threshold")["estimate"].mean()
    return (x | {"Mean fitted a": f"{fitted:.2f}"} for x in with_slope(trials))


def slopes(trials: pd.DataFrame) -> Iterable[Row]:
    row = {"Trials": len(of(trials, SLOPE)), **scored("Ours", of(trials, SLOPE), "bias")}
    for title, name in RECIPES.items():
        row |= scored(title, of(trials, name, "naive"), "bias")
    yield row


def counts(trials: pd.DataFrame) -> Iterable[Row]:
    ours = trials.query("method == 'flexible' and quantity.str.startswith('count_above')")
    for name, rows in ours.groupby("quantity", sort=False):
        true = rows["truth"].median()
        if true >= FEWEST_ABOVE:
            yield {
                "Above, erg": str(name).split("_")[2],
                "True count": round(true),
                **scored("Ours", rows),
                **scored("Observed", of(trials, str(name), "naive")),
            }


def headline(campaigns: Campaigns) -> pd.DataFrame:
    trials = campaigns["energy-functions"].trials.query("scenario == 'power law'")

    def cell(rows: pd.DataFrame, score: str) -> str:
        return f"{shown(rows, score)} ({rows['covered90'].mean():.0%})"

    methods = {"frbsim": (SLOPE, "flexible")} | {
        f"Observed energies, {title.lower()}": (x, "naive") for title, x in RECIPES.items()
    }
    return pd.DataFrame(
        {
            f"{trials['trial'].nunique()} catalogues": title,
            "Bias of the slope": cell(of(trials, name, method), "bias"),
            "N(>10³⁸ erg) / truth": cell(of(trials, COUNT, method), "median_ratio"),
        }
        for title, (name, method) in methods.items()
    )


def answers(campaigns: Campaigns) -> pd.DataFrame:
    trials = pd.concat([x.trials for x in campaigns.values()])
    return pd.DataFrame(
        {
            "Question": title,
            "False alarms": how_often(of(trials, name).query("truth == 0")),
            "Found, when true": how_often(of(trials, name).query("truth == 1")),
        }
        for name, title in QUESTIONS.items()
    )


def is_warned_of(config: str, trials: pd.DataFrame) -> pd.Series:
    """For each row, whether `reconstruct` would call its catalogue outside the validated range."""
    plan = load_plan(ROOT / f"configs/{config}.toml")

    @cache
    def warned(label: str, trial: int) -> bool:
        scenario = plan.scenarios[label]
        catalogue = Injection.of(scenario, scenario.trial_seed(plan.seed, trial)).catalogue
        return bool(validity_warnings(catalogue, scenario.survey.catalogue.kind))

    return pd.Series(map(warned, trials["scenario"], trials["trial"].tolist()), trials.index)


def real_bursts(campaigns: Campaigns) -> pd.DataFrame:
    def rows(trials: pd.DataFrame) -> Iterable[Row]:
        seen = of(trials, TOTAL, "naive")
        warned = {"Warned of": int(is_warned_of("real-bursts", seen).sum())}
        observed = {"Observed total / truth": shown(seen, "median_ratio")}
        held = {"Its lower bound: held": shown(of(trials, LOWER_BOUND + TOTAL), "bound_held")}
        return (x | held | observed | warned for x in with_slope(trials))

    return each_scenario(rows, campaigns, "Seen through")


def ranks_by_range(campaigns: Campaigns) -> pd.DataFrame:
    """The split depends on the catalogue alone, so ranks should be uniform on each side."""
    trials = campaigns["flexible-sbc"].trials

    def least_p(rows: pd.DataFrame) -> float:
        return min(
            score_rows(x)["rank_p"] for _, x in rows.dropna(subset="rank").groupby("quantity")
        )

    return pd.DataFrame(
        {"Warned of": "Yes" if outside else "No", **row, "Least p-value": f"{least_p(rows):.2g}"}
        for outside, rows in trials.groupby(is_warned_of("flexible-sbc", trials))
        for row in with_slope(rows)
    )


def in_time(trials: pd.DataFrame) -> Iterable[Row]:
    for name, title in IN_TIME.items():
        rows = of(trials, name, "naive" if name.startswith("weibull") else "flexible")
        if rows["covered90"].notna().any() and len(of(trials, TOTAL)):
            yield {"Quantity": title, "Trials": len(rows), **scored("Estimate", rows)}


def unequal_days(trials: pd.DataFrame) -> Iterable[Row]:
    if len(rows := of(trials, "has_unequal_days", "naive")):
        yield {"Warned of unequal days": how_often(rows)}


def changes(trials: pd.DataFrame) -> Iterable[Row]:
    yield {title: how_often(of(trials, name)) for name, title in CHANGES.items()}


def surveys_of(trials: pd.DataFrame) -> list[str]:
    return [x for x in dict.fromkeys(unlabelled(x)[0] for x in trials["quantity"]) if x]


def each_survey(trials: pd.DataFrame) -> Iterable[Row]:
    for name in surveys_of(trials):
        yield from ({"Result for": f"`{name}`", **x} for x in with_slope(trials, f"{name}: "))
    both = dict.fromkeys(next(iter(totals(trials, f"{name}: "))), "–")
    yield {"Result for": "Both", **both, **scored("Slope", of(trials, SLOPE), "bias")}


def sharing(trials: pd.DataFrame) -> Iterable[Row]:
    first = surveys_of(trials)[0]
    together, alone = (of(trials, f"{first}{x}: {TOTAL}") for x in ("", " alone"))
    widths = {
        title: f"{rows.eval('(q95 - q05) / estimate').median():.2f}"
        for title, rows in (("Width alone", alone), ("Width together", together))
    }
    yield {"Said to disagree": how_often(of(trials, DISAGREE)), **widths} | scored(
        "Total", together
    )


def forecasts(trials: pd.DataFrame) -> Iterable[Row]:
    count, seen = (
        trials[trials["quantity"].str.endswith(x)] for x in ("bursts_count", "seen_energy_fraction")
    )
    yield {"Trials": len(count), **scored("Bursts", count), **scored("Share of energy seen", seen)}


def _table(make: Callable[[pd.DataFrame], Iterable[Row]], title: str = "Truth") -> Callable:
    return partial(each_scenario, make, title=title)


# Each table's name in the manual, its maker, and the campaigns that it needs.
TABLES = {
    "headline": (headline, "energy-functions"),
    "slopes": (_table(slopes), "energy-functions"),
    "counts": (_table(counts), "energy-functions"),
    "answers": (answers, "energy-functions", "flexible"),
    "totals-soft": (_table(totals), "energy-functions"),
    "totals-sharp": (_table(with_slope), "flexible"),
    "stress": (_table(with_count, "Flaw"), "flexible-stress"),
    "real-bursts": (real_bursts, "real-bursts"),
    "prior": (ranks_by_range, "flexible-sbc"),
    "edges": (_table(with_edges, "Edges"), "edges"),
    "selection": (_table(with_slope, "Scenario"), "injections", "sessions"),
    "rates": (_table(in_time, "Scenario"), "injections", "sessions"),
    "unequal-days": (_table(unequal_days, "Scenario"), "sessions"),
    "epochs": (_table(changes, "The second epoch has"), "epochs", "changed-epochs"),
    "kinds": (_table(with_slope, "Kind"), "kinds"),
    "gaps": (_table(with_high_count, "Table"), "gaps"),
    "several": (_table(each_survey, "Surveys"), "several"),
    "sharing": (_table(sharing), "sharing"),
    "forecasts": (_table(forecasts, "Forecast for"), "forecasts"),
}
