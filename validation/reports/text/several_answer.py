"""The answer of a fit to several surveys, in sentences and tables."""

from dataclasses import replace

import pandas as pd

from reconstruct.checks.sharing import SHARING
from reconstruct.methods.reconstruction import Reconstruction, labelled
from reconstruct.results.energy_scale import EnergyScale
from validation.reports.tables import text_tables as tables
from validation.reports.text import answer
from validation.reports.text.words import in_words

KEY = (
    "Each survey's numbers are on its own flux scale, and the shared ones on the first survey's. "
    "The source's rate is of the bursts that peak in any band."
)


def items(result: Reconstruction) -> list[list[str] | pd.DataFrame]:
    """Groups of sentences, and tables."""
    found: list[list[str] | pd.DataFrame] = [
        type_counts(result),
        agreement(result),
        shared_findings(result),
        survey_findings(result),
        [f"{tables.INTERVAL_KEY} {KEY}"],
        trust(result),
    ]
    return [x for x in found if len(x)]


def type_counts(result: Reconstruction) -> list[str]:
    return [labelled(name, tables.type_counts_sentence(x)) for name, x in result.parts.items()]


def disagree(result: Reconstruction) -> bool:
    return not _sharing(result)["passed"].all()


def agreement(result: Reconstruction) -> list[str]:
    checks = _sharing(result)
    if checks.empty:
        return ["Whether the surveys see one population was not tested."]
    if not disagree(result):
        return [f"The surveys agree, as far as the test can tell. {' '.join(checks['verdict'])}"]
    return [
        "The surveys DISAGREE, so one population does not describe them. The source may have "
        "changed, or their tables may mean different things. Quote each survey's own fit instead.",
        *checks["verdict"][~checks["passed"].astype(bool)],
    ]


def shared_findings(result: Reconstruction) -> pd.DataFrame:
    shared = answer.findings(result)
    rows, scale = answer.leading_rows(result), EnergyScale.of(result.survey)
    if (name := f"rate_above_{scale.name}") in rows.index:
        shared.loc[len(shared)] = in_words(name), rows["text"][name], "flexible"
    return shared.rename(columns={"What": "Shared"})


def survey_findings(result: Reconstruction) -> pd.DataFrame:
    name = EnergyScale.of(result.survey).name
    shown = ["energy_loss", f"total_{name}", f"least_total_{name}", f"peak_in_band_{name}"]
    shown += [f"half_complete_{name}", "source_rate_per_hour", "flux_scale", "detection_snr"]
    rows = [answer.leading_rows(x).reset_index().assign(survey=k) for k, x in result.parts.items()]
    return tables.survey_table(pd.concat(rows), shown)


def every_finding(result: Reconstruction) -> pd.DataFrame:
    each = {"": result} | result.parts
    found = {name: answer.findings(x) for name, x in each.items()}
    return pd.concat(found, names=["Survey"]).reset_index(0).reset_index(drop=True)


def trust(result: Reconstruction) -> list[str]:
    sentences = [answer.calibration_sentence(result, "flexible")]
    sentences += map(answer.convergence_sentence, result.tables["convergence"].itertuples())
    for name, part in result.parts.items():
        alone = replace(part, tables=part.tables | {"convergence": pd.DataFrame()})
        own = [
            *answer.cautions(part),
            answer.checks_sentence(part, "flexible"),
            *answer.doubt_sentences(alone),
        ]
        sentences += [labelled(name, text) for text in own]
    return sentences + result.notes


def unconverged(result: Reconstruction) -> list[str]:
    rows = result.tables["convergence"].itertuples()
    return [answer.convergence_sentence(row) for row in rows if not row.converged]


def _sharing(result: Reconstruction) -> pd.DataFrame:
    checks = result.tables.get("checks", pd.DataFrame(columns=["check", "passed"], dtype=str))
    return checks[checks["check"].str.startswith(SHARING)]
