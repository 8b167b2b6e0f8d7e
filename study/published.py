"""Published results beside ours: those of Hu, Huang et al., and two Weibull fits.

python -m study.published results/study
"""

import os
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from frbsim import load_survey
from frbsim.instrument.catalogue import TYPES
from frbsim.populations.boundary import EDGE_PARAMETERS
from reconstruct import Reconstruction, rates, reconstruct
from reconstruct.analyses import analyse
from reconstruct.analyses.rates import EVERY_WAIT, WITHIN_SESSIONS
from reconstruct.likelihood.burst_posteriors import FLUENCE
from study.markdown import ROOT
from study.stored import store
from validation.reports.text.formatting import number, with_interval
from validation.storage.fetching import fetch

TABLES = ("paper", "null-test", "weibull")
PAPERS_POPULATION = ROOT / "configs" / "populations" / "arecibo-boundary.toml"
PRINTED_COLUMNS = {
    "nu1": "nu_low_mhz",
    "nu2": "nu_high_mhz",
    "nup": "nu_peak_mhz",
    "W_obs": "width_ms",
    "Fnu_obs": "fluence_jy_ms",
}
by_the_paper = partial(reconstruct, methods=["paper"], checks=False)


def estimates(result: Reconstruction) -> pd.Series:
    return result.summary.set_index("quantity")["estimate"]


def type_counts(result: Reconstruction) -> str:
    return ", ".join(str((result.catalogue["type"] == name).sum()) for name in TYPES)


def worst_departure(table: int, survey: str, columns: dict[str, str]) -> str:
    """From the rows that the paper prints, wherever it gives all of these columns."""
    path = ROOT / "tests" / "data" / f"paper_table{table}.csv"
    printed = pd.read_csv(path, comment="#", na_values="--")
    measured = printed.filter(PRINTED_COLUMNS).rename(columns=PRINTED_COLUMNS)
    ours = by_the_paper(measured, survey, population=PAPERS_POPULATION).bursts
    ratios = pd.DataFrame({k: ours[name] / printed[k] for k, name in columns.items()}).dropna()
    return f"within {(ratios - 1).abs().max(axis=None):.2%}"


def paper_rows(table: Path, fresh: Reconstruction) -> Iterator[tuple[str, str, str, str]]:
    gbt = analyse(by_the_paper(table, "gbt-2017"))
    given = by_the_paper(table, "arecibo-2016", population=PAPERS_POPULATION)
    fitted, implied = estimates(fresh), estimates(given)
    trend = fresh.tables["correlations"].query("x == @FLUENCE and y == 'fluence_jy_ms'")
    chances = ("lower_chipped", "upper_chipped", "over_band")
    yield (
        "Arecibo bursts of each [type](concepts.md#chipped): " + ", ".join(TYPES),
        *("117, 6%, 64%, 5%", type_counts(fresh), "A"),
    )
    yield (
        "[Energy loss](concepts.md#energy-loss) of the in-band bursts",
        *("0.06", number(fitted["in_band_energy_loss"]), "A"),
    )
    loss = fresh.summary.set_index("quantity").loc["energy_loss", ["estimate", "q05", "q95"]]
    yield "Energy loss of all the bursts, from a fresh fit", "0.49", with_interval(*loss), "A"
    yield (
        "Means of the two edges, their standard deviations (MHz), and their correlation ρ",
        *("figure only", ", ".join(number(fitted[x]) for x in EDGE_PARAMETERS), "A"),
    )
    yield (
        "Exponent of the trend of observed with true fluence",
        *("0.95", number(trend["trend_slope"].iloc[0], 2), "A"),
    )
    yield (
        "Chance that a detected burst is lower-chipped, upper-chipped, over-band",
        "5.71%, 67.07%, 0.78%",
        *(", ".join(f"{implied[f'{x}_probability']:.2%}" for x in chances), "B"),
    )
    yield (
        "Share and number of bursts wholly out of band",
        "1.67%, about 8",
        *(f"{implied['out_of_band_probability']:.2%}, {implied['out_of_band_count']:.1f}", "B"),
    )
    yield "Correlation k of peak frequency and bandwidth", "0.44", number(implied["k"]), "B"
    yield "Energy loss of all the bursts", "0.49", number(implied["energy_loss"]), "B"
    yield (
        "Lowest ratio of a burst's observed to true energy",
        *("about 0.005", number(given.bursts["energy_ratio"].min(), 2), "B"),
    )
    yield "GBT bursts of each type", "Table 2", type_counts(gbt), "C"
    rhos = (gbt.tables["unadjusted_edge_draws"]["rho"], gbt.draws["paper"]["rho"].dropna())
    yield (
        "GBT ρ, with the edges as listed, and made symmetric about the peak",
        "-0.105; 0.189",
        *("; ".join(with_interval(*x.quantile([0.5, 0.05, 0.95])) for x in rhos), "C"),
    )
    yield (
        "Table 1: the total fluence F of the ten printed rows",
        *("", worst_departure(1, "arecibo-2016", {"F": FLUENCE}), "D"),
    )
    yield (
        "Table 3: F and the spectral width σ of the nine in-band rows, whose inputs are rounded",
        *("", worst_departure(3, "fast-2019", {"F": FLUENCE, "sigma_nu": "sigma_mhz"}), "D"),
    )


def null_test(result: Reconstruction) -> pd.DataFrame:
    rows = result.tables["correlations"].query("x == @FLUENCE").set_index("y")
    return pd.DataFrame(
        {
            f"{rows['n'][name]} bursts in band": f"F against {title}",
            "τ_b": f"{rows['tau_b'][name]:.3f}",
            "Selection alone": f"{rows['null_q05'][name]:.2f} to {rows['null_q95'][name]:.2f}",
        }
        for name, title in {"width_ms": "width", "sigma_mhz": "σ"}.items()
    )


def weibull_row(sample: str, table: Path, log: Path, survey: str | None = None) -> dict[str, str]:
    found = rates(table, log, survey=survey and load_survey(survey))
    fits = found.tables["weibull"].set_index(["variant", "quantity"])[["estimate", "q05", "q95"]]
    sessions = found.tables["sessions"]
    return {
        "Sample": f"{sample}: {sessions['count'].sum()} bursts in {len(sessions)} sessions",
        "k": with_interval(*fits.loc[EVERY_WAIT, "weibull_shape"]),
        "r per day": with_interval(*24 * fits.loc[EVERY_WAIT, "weibull_rate_per_hour"]),
        "k within sessions": with_interval(*fits.loc[WITHIN_SESSIONS, "weibull_shape"]),
    }


def main(study: Path) -> None:
    table, data = fetch("blinkverse"), Path(os.environ.get("FRBSIM_DATA", "."))
    columns = ["Result", "Paper", "`paper` method", "Command"]
    fresh = analyse(by_the_paper(table, "arecibo-2016"))
    store(study, "paper", pd.DataFrame(paper_rows(table, fresh), columns=columns))
    store(study, "null-test", null_test(fresh))
    times, log = (data / f"oppermann2018_{x}.txt" for x in ("times", "observations"))
    if not (times.exists() and log.exists()):
        print(f"Skipping the Weibull fits: FRBSIM_DATA lacks {times.name} or {log.name}.")
        return
    rows = [
        weibull_row("FRB 20121102A, from Oppermann et al.", times, log),
        weibull_row("FRB 20220912A at Nançay", table, fetch("nancay-log"), "nancay-2022"),
    ]
    store(study, "weibull", pd.DataFrame(rows))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
