"""The answer, built once for the terminal, the page and the methods paragraph."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from frbsim.support.notices import (
    ABSURD,
    CHECK_FAILED,
    GUARDS,
    SLOPE_DEPENDS_ON_MODEL,
    TOTAL_DEPENDS_ON_MODEL,
    Notice,
)
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import estimator_of
from reconstruct.results import EnergyScale, labelled
from validation.reports.tables.text_tables import (
    best_form_sentence,
    interval_key,
    of_users,
    question_sentences,
    type_counts_sentence,
)
from validation.reports.text import trust
from validation.reports.text.findings import (
    findings,
    is_band_corrected,
    leading_rows,
    notices,
    observed_energy_is_unknown,
    own_table,
    share_of_brightest,
    slope_range,
)
from validation.reports.text.formatting import BLANK, aligned
from validation.reports.text.rates_and_epochs import clustering_sentences, epoch_sentences

_NOT_BAND_CORRECTED = (
    "These results are NOT corrected for the band, because the table has no spectra. "
    "An energy is the fluence times the band's width."
)
_NO_LOSS = (
    "The fluences are averaged over bandwidths that the table does not give, so the observed "
    "energies are upper limits, and no energy loss can be given."
)
_SCALES_KEY = (
    " Each survey's numbers are on its own flux scale, and the shared ones on the first survey's. "
    "The source's rate is of the bursts that peak in any band."
)
_CAUTIONS = (TOTAL_DEPENDS_ON_MODEL, SLOPE_DEPENDS_ON_MODEL)
_OF_EACH_SURVEY = ("source_rate_per_hour", "flux_scale", "detection_snr")


@dataclass(frozen=True)
class Part:
    """What is said of one survey, or of what several share."""

    result: Reconstruction
    rows: pd.DataFrame  # the leading method's, by quantity
    slope_range: str
    findings: pd.DataFrame
    cautions: list[str]  # these change the meaning of the findings, and so stand before them
    share_of_brightest: float | None
    edges: list[str]
    best_form: list[str]
    questions: list[str]
    timing: list[str]
    checks: list[str]


@dataclass(frozen=True)
class Answer:
    """`parts` has the whole, named "", then each survey of several. Sentences name their survey."""

    parts: dict[str, Part]
    samples: list[str]
    cautions: list[str]
    remarks: list[str]
    trust: list[str]
    warnings: list[str]  # those that may bear on the answer, and are not among its cautions
    of_other_methods: list[str]
    absurd: bool  # then its numbers are shown only to help in finding the cause
    agreement: list[str]
    checks: list[str]
    calibration: str
    unconverged: list[str]

    @property
    def findings(self) -> pd.DataFrame:
        """Of several surveys, the first column is `Survey`."""
        found = pd.concat({k: x.findings for k, x in self.parts.items()}, names=["Survey"])
        return found.reset_index(0, drop=len(self.parts) == 1).reset_index(drop=True)

    @property
    def tables(self) -> list[pd.DataFrame]:
        """The findings of the whole, then those of any surveys side by side."""
        (_, whole), *surveys = self.parts.items()
        cells: dict[str, dict[str, str]] = {}
        for name, part in surveys:
            # The slope to quote is the shared one.
            own = part.findings.drop(index="cumulative_slope", errors="ignore")
            for what, estimate, method in own.to_numpy():
                leads = estimator_of(method).name == part.result.settings.leading_method
                cells.setdefault(what if leads else f"{what}, by {method}", {})[name] = estimate
        rows = [[k, *(x.get(name, BLANK) for name, _ in surveys)] for k, x in cells.items()]
        wide = pd.DataFrame(rows, columns=["What", *(name for name, _ in surveys)])
        shared = whole.findings.rename(columns={"What": "Shared"} if surveys else {})
        return [table for table in (shared, wide) if len(table)]

    @property
    def key(self) -> str:
        return interval_key(*self.tables) + _SCALES_KEY * (len(self.parts) > 1)


def answer_of(result: Reconstruction) -> Answer:
    parts = {name: _part(view, result, name) for name, view in result.views.items()}

    def of_each(texts_of: Callable[[Part], list[str]]) -> list[str]:
        return [labelled(name, text) for name, part in parts.items() for text in texts_of(part)]

    absurd, (agree, agreement) = result.is_absurd(), trust.agreement(result)
    cautions = _guards(result) + agreement * (not agree) + of_each(lambda x: x.cautions)
    checks, calibration = of_each(lambda x: x.checks), trust.calibration_sentence(result)
    unconverged = (
        [] if absurd else trust.convergence_sentences(result, leading=True, converged=False)
    )
    remarks = agreement * agree + of_each(lambda x: x.edges + x.best_form + x.questions + x.timing)
    own, others = sorted_warnings(result)
    return Answer(
        parts=parts,
        samples=[labelled(name, type_counts_sentence(x)) for name, x in result.parts.items()],
        cautions=cautions,
        remarks=[] if absurd else remarks,
        trust=[
            *checks,
            calibration,
            *unconverged,
            *trust.convergence_sentences(result, leading=True, converged=True),
            *trust.model_sentences(result, leading=True),
            *result.notes,
        ],
        warnings=[text for text in own if text not in cautions],
        of_other_methods=[
            *[f"The other methods fail {len(others)} of their checks on the data."] * bool(others),
            *trust.convergence_sentences(result, leading=False, converged=False),
            *trust.model_sentences(result, leading=False),
        ],
        absurd=absurd,
        agreement=agreement,
        checks=checks,
        calibration=calibration,
        unconverged=unconverged,
    )


def _guards(result: Reconstruction) -> list[str]:
    """What the guards found in the methods that the answer shows, the gravest first."""
    users = (estimator_of(name).name for name in of_users(result.summary)["method"])
    shown = dict.fromkeys([result.settings.leading_method, *users])
    found = [x for x in map(Notice.of, result.warnings) if x.code in GUARDS and x.method in shown]
    verdicts = [trust.absurd_sentence(name) for name in shown if result.is_absurd(name)]
    return [*verdicts, *sorted(found, key=lambda x: x.code not in ABSURD)]


def sorted_warnings(result: Reconstruction) -> tuple[list[str], list[str]]:
    """Those that may bear on the answer, and the checks that other methods fail."""
    others: list[str] = [
        x
        for x in map(Notice.of, result.warnings)
        if x.code == CHECK_FAILED and x.method != result.settings.leading_method
    ]
    return [text for text in result.warnings if text not in others], others


def _part(result: Reconstruction, whole: Reconstruction, name: str) -> Part:
    rows, forms = leading_rows(result), own_table(result, "energy_forms")
    found = findings(result, _OF_EACH_SURVEY * bool(name))
    # One survey's absurd burst spoils a fit that all of them share.
    spoilt = [whole.is_absurd(estimator_of(method).name) for method in found["Method"]]
    found.loc[spoilt, "Estimate"] += " DO NOT QUOTE"
    return Part(
        result=result,
        rows=rows,
        slope_range=slope_range(result),
        findings=found,
        cautions=[] if whole.is_absurd() else _cautions(result),
        share_of_brightest=share_of_brightest(result),
        edges=trust.edge_sentences(rows),
        best_form=[*_bend_sentences(result, rows), best_form_sentence(forms)] if len(forms) else [],
        questions=question_sentences(own_table(result, "energy_questions")),
        timing=epoch_sentences(own_table(result, "epochs"))
        + clustering_sentences(own_table(result, "weibull")),
        checks=trust.checks_sentences(result) + trust.validity_sentences(result),
    )


def _bend_sentences(result: Reconstruction, rows: pd.DataFrame) -> list[str]:
    cells, scale = rows["text"], EnergyScale.of(result.survey)
    if (turn := cells.get(f"bend_{scale.name}")) is None:
        return []
    return [
        f"The {scale.word} function bends, and one power law is ruled out. Its cumulative slope is "
        f"{cells['slope_below_bend']} below {turn} {scale.unit_text}, and "
        f"{cells['slope_above_bend']} above."
    ]


def _cautions(result: Reconstruction) -> list[str]:
    if not is_band_corrected(result):
        return [_NOT_BAND_CORRECTED]
    doubts = [x for code in _CAUTIONS for x in notices(result, code)]
    return [_NO_LOSS] * observed_energy_is_unknown(result) + doubts


def answer_text(result: Reconstruction) -> str:
    answer = answer_of(result)
    tables = ["\n\n".join(map(aligned, answer.tables)), answer.key] if answer.tables else []
    groups = (
        answer.cautions,
        answer.samples,
        tables,
        answer.remarks,
        answer.trust + answer.of_other_methods,
    )
    return "\n\n".join("\n".join(group) for group in groups if group)
