"""The campaigns' tables in the study's own report, study/README.md."""

from collections.abc import Iterable
from functools import cache

import pandas as pd

from reconstruct.catalogues.screening.validity import validity_warnings
from reconstruct.results import unlabelled
from study.cells import (
    BURSTS,
    RECIPES,
    SLOPE,
    TOTAL,
    Campaigns,
    Row,
    each_scenario,
    how_often,
    of,
    scored,
    shown,
    trial_count,
    unconverged,
)
from study.markdown import ROOT
from validation.campaigns.config import load_plan
from validation.campaigns.scores import score_rows
from validation.campaigns.trials.injection import Injection
from validation.campaigns.trials.rows import DISAGREE

COUNT = "count_above_1e38_erg"
QUESTIONS = {
    "has_bend": "A bend",
    "has_break": "A break",
    "has_cutoff": "A cut-off",
    "is_bimodal": "Two peaks",
}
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
SIMPLER = ("naive", "paper", "joint")
FEWEST_ABOVE = 10


def totals(trials: pd.DataFrame, survey: str = "") -> Iterable[Row]:
    if (trials["method"] == "flexible").any():
        yield {
            "Unconverged": unconverged(trials),
            **scored("Total", of(trials, survey + TOTAL)),
            "Single bursts: covered": shown(of(trials, survey + BURSTS), "coverage90"),
            **scored("Slope", of(trials, survey + SLOPE), "bias"),
            **scored("N(>1e38 erg)", of(trials, survey + COUNT)),
        }


def with_edges(trials: pd.DataFrame) -> Iterable[Row]:
    fitted = of(trials, "edges_follow_threshold")["estimate"].mean()
    return (x | {"Mean fitted a": f"{fitted:.2f}"} for x in totals(trials))


def slopes(trials: pd.DataFrame) -> Iterable[Row]:
    row = scored("Ours", of(trials, SLOPE), "bias")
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


def answers(trials: pd.DataFrame) -> Iterable[Row]:
    if len(of(trials, "has_break")):
        yield {title: how_often(of(trials, name)) for name, title in QUESTIONS.items()}


def ranks(campaigns: Campaigns) -> pd.DataFrame:
    tested = pd.concat([x.summary for x in campaigns.values()]).dropna(subset="rank_test")
    return pd.DataFrame(
        {
            "Method": f"`{method}`",
            "Unconverged": rows["unconverged"].max(),
            "Quantities that pass": f"{rows['rank_test'].eq('pass').sum()} of {len(rows)}",
            "Least p-value": f"{rows['rank_p'].min():.2g}",
        }
        for method, rows in tested.groupby("method", sort=False)
    )


def ranks_by_range(campaigns: Campaigns) -> pd.DataFrame:
    """The split depends on the catalogue alone, so ranks should be uniform on each side."""
    trials, plan = campaigns["flexible-sbc"].trials, load_plan(ROOT / "configs/flexible-sbc.toml")
    (scenario,) = plan.scenarios.values()

    @cache
    def is_warned_of(trial: int) -> bool:
        catalogue = Injection.of(scenario, scenario.trial_seed(plan.seed, trial)).catalogue
        return bool(validity_warnings(catalogue, scenario.survey.catalogue.kind))

    def least_p(rows: pd.DataFrame) -> float:
        return min(
            score_rows(x)["rank_p"] for _, x in rows.dropna(subset="rank").groupby("quantity")
        )

    return pd.DataFrame(
        {"Warned of": "Yes" if warned else "No", "Trials": trial_count(rows)}
        | row
        | {"Least p-value": f"{least_p(rows):.2g}"}
        for warned, rows in trials.groupby(trials["trial"].map(is_warned_of))
        for row in totals(rows)
    )


def in_time(trials: pd.DataFrame) -> Iterable[Row]:
    for name, title in IN_TIME.items():
        rows = of(trials, name, "naive" if name.startswith("weibull") else "flexible")
        if rows["covered90"].notna().any() and len(of(trials, TOTAL)):
            yield {"Quantity": title, **scored("Estimate", rows)}


def unequal_days(trials: pd.DataFrame) -> Iterable[Row]:
    if len(rows := of(trials, "has_unequal_days", "naive")):
        yield {"Said to have unequal days": how_often(rows)}


def changes(trials: pd.DataFrame) -> Iterable[Row]:
    yield {title: how_often(of(trials, name)) for name, title in CHANGES.items()}


def surveys_of(trials: pd.DataFrame) -> list[str]:
    return [x for x in dict.fromkeys(unlabelled(x)[0] for x in trials["quantity"]) if x]


def each_survey(trials: pd.DataFrame) -> Iterable[Row]:
    for title, survey in ({f"`{x}`": f"{x}: " for x in surveys_of(trials)} | {"Both": ""}).items():
        yield from ({"Result for": title, **x} for x in totals(trials, survey))


def sharing(trials: pd.DataFrame) -> Iterable[Row]:
    first = surveys_of(trials)[0]
    together, alone = (of(trials, f"{first}{x}: {TOTAL}") for x in ("", " alone"))
    widths = {
        title: f"{rows.eval('(q95 - q05) / estimate').median():.2f}"
        for title, rows in (("Width alone", alone), ("Width together", together))
    }
    disagree = {"Said to disagree": how_often(of(trials, DISAGREE))}
    yield disagree | widths | scored("Total", together)


def forecasts(trials: pd.DataFrame) -> Iterable[Row]:
    count, seen = (
        trials[trials["quantity"].str.endswith(x)] for x in ("bursts_count", "seen_energy_fraction")
    )
    yield scored("Bursts", count) | scored("Share of energy seen", seen)


def each_method(trials: pd.DataFrame) -> Iterable[Row]:
    for method in SIMPLER:
        bursts, missed = (of(trials, x, method) for x in (BURSTS, "out_of_band_count"))
        yield {
            "Method": method,
            **scored("Total", of(trials, TOTAL, method)),
            "RMSE of a chipped burst, dex": shown(bursts, "rmse"),
            "Chipped bursts: covered": shown(bursts, "coverage90"),
            "Out-of-band count: covered": shown(missed, "coverage90"),
        }


def joint_beside_the_others(trials: pd.DataFrame) -> Iterable[Row]:
    titles = {
        TOTAL: "Total",
        BURSTS: "Chipped bursts",
        "below_threshold_count": "Below-threshold count",
    }
    yield {
        **{f"`{x}`": shown(of(trials, TOTAL, x), "median_ratio") for x in SIMPLER},
        **{f"{x}: covered": shown(of(trials, k, "joint"), "coverage90") for k, x in titles.items()},
        "Unconverged": unconverged(trials, "joint"),
    }


# Each table's name, its maker, and the campaigns that it is made from.
OF_CAMPAIGNS = {
    "ranks": (ranks, "flexible-sbc", "sbc"),
    "prior": (ranks_by_range, "flexible-sbc"),
    "slopes": (each_scenario(slopes), "energy-functions"),
    "counts": (each_scenario(counts), "energy-functions"),
    "answers": (each_scenario(answers), "energy-functions", "flexible"),
    "totals-soft": (each_scenario(totals), "energy-functions"),
    "totals-sharp": (each_scenario(totals), "flexible"),
    "stress": (each_scenario(totals, "Flaw"), "flexible-stress"),
    "edges": (each_scenario(with_edges, "Edges"), "edges"),
    "selection": (each_scenario(totals, "Scenario"), "injections", "sessions"),
    "rates": (each_scenario(in_time, "Scenario"), "injections", "sessions"),
    "unequal-days": (each_scenario(unequal_days, "Scenario"), "sessions"),
    "epochs": (each_scenario(changes, "The second epoch has"), "epochs", "changed-epochs"),
    "kinds": (each_scenario(totals, "Kind"), "kinds"),
    "gaps": (each_scenario(totals, "Table"), "gaps"),
    "several": (each_scenario(each_survey, "Surveys"), "several"),
    "sharing": (each_scenario(sharing), "sharing"),
    "forecasts": (each_scenario(forecasts, "Forecast for"), "forecasts"),
    "simpler-headline": (each_scenario(each_method), "spectral", "boundary"),
    "simpler-range": (
        each_scenario(joint_beside_the_others),
        *("two-components", "bands", "sample-size", "sliding", "min-bandwidth"),
    ),
    "simpler-stress": (
        each_scenario(joint_beside_the_others),
        *("stress-observer", "stress-source", "through-spectra"),
    ),
}
