"""A reconstruction's way into its folder: claim it, go on from what it holds, and store."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from frbsim.instrument.kinds import Kind
from frbsim.instrument.survey import Survey, load_survey
from frbsim.populations import population_file
from frbsim.support.errors import InputError
from reconstruct.catalogues import Reading
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import estimator_of
from reconstruct.methods.settings import FitSettings
from reconstruct.pipeline import Destination
from validation.calibration import calibrate, shared_settings
from validation.campaigns.running.store import STORE_NAME, stored_settings
from validation.cli.console import progress
from validation.reports.tables import latex
from validation.reports.tables.journal_tables import paper_tables
from validation.reports.text.answer import answer_of
from validation.storage.damage import MAIN_TABLES, digest_of_result
from validation.storage.folders import REPORT_FILE, Run, claimed, staged, unlike
from validation.storage.numerics import numerics
from validation.storage.records import differences, earlier_run
from validation.storage.result_folder import (
    CALIBRATION_FOLDER,
    load_result,
    restated_settings,
    result_identity,
    result_record,
    survey_files,
    surveys_of,
    write_result,
)


@dataclass(frozen=True)
class Request:
    """The command's options. `fallback` is what they meant under 0.1.0's default methods."""

    settings: FitSettings
    fallback: FitSettings | None
    inputs: set[Path]
    checks: bool
    calibration_trials: int | None
    jobs: int | None
    scheduler: str | None
    force: bool
    report: bool


class ResultFolder(Destination):
    def __init__(self, out: Path, request: Request) -> None:
        self._out, self._request, self._inputs = out, request, request.inputs
        self._earlier: Run = {}  # the folder's run.json, if it is of this same reconstruction
        self._kept_surveys: list[Path] = []

    def announce(self, step: str) -> None:
        progress(step)

    def was_begun_with(self, reading: Reading) -> bool:
        try:
            stored = FitSettings.parse((earlier_run(self._out) or {})["settings"]["fit"], "")
        except (InputError, KeyError):
            return False
        return any(self._same_run(x, stored) for x in (reading, _with_threshold_edges(reading)))

    @contextmanager
    def claimed(
        self, reading: Reading, settings: FitSettings
    ) -> Iterator[tuple[Reading, FitSettings]]:
        out, request = self._out, self._request
        begun = stored_settings(out / CALIBRATION_FOLDER / STORE_NAME)
        if request.fallback and request.fallback != settings:
            shared = shared_settings(request.fallback, reading.sha256)
            calibrating = begun and all(begun.get(k, x) == x for k, x in shared.items())
            if self._same_run(reading, request.fallback) or (calibrating and not earlier_run(out)):
                settings = request.fallback
                progress(
                    f"{out} goes on with the methods that it was begun with: "
                    f"{', '.join(settings.methods)}. For the others, choose another --out."
                )
        assuming = _with_threshold_edges(reading)
        if not self._same_run(reading, settings) and self._same_run(assuming, settings):
            reading = assuming
            progress(
                f"{out} goes on with edges at the threshold, as it was begun. To fit what the "
                "edges mean, choose another --out."
            )
        surveys = survey_files(surveys_of(reading))
        if self._same_run(reading, settings):
            self._kept_surveys = [out / k for k, x in surveys.items() if _holds(out / k, x)]
            kept = {x.resolve() for x in self._kept_surveys}
            self._inputs = {x for x in self._inputs if x.resolve() not in kept}

        kinds = filter(None, (estimator_of(x).population_kind for x in settings.methods))
        names = [*MAIN_TABLES.values(), *surveys, *[REPORT_FILE] * request.report]
        names += [population_file(out, kind).name for kind in kinds]
        with claimed(
            out,
            result_identity(reading, settings),
            names,
            force=request.force,
            inputs=self._inputs,
            restated=restated_settings,
            begun=bool(begun),
        ):
            self._earlier = self._same_run(reading, settings)
            if not self._earlier and (earlier_run(out) or {}).get("calibration_trials"):
                progress(f"The result in {out} will be replaced, with its calibrated rows.")
            yield reading, settings

    def stored_fit(
        self, reading: Reading, settings: FitSettings, *, checked: bool
    ) -> Reconstruction | None:
        """A calibration goes on from the fit that it began with, unless the code has changed."""
        run = self._earlier
        if not (run and self._trials and run.get("numerics") == numerics()):
            return None
        if "checked" not in run or (checked and not run["checked"]):
            return None
        try:
            result = load_result(self._out)
        except InputError:
            progress("The stored fit is damaged, so it is made again")
            return None
        progress("Going on from the stored fit")
        return replace(result, name=reading.name, settings=settings)  # which hold a user's code

    def calibrate(self, result: Reconstruction) -> Reconstruction:
        request, calibrated = self._request, self._earlier.get("calibration_trials")
        if calibrated and not request.calibration_trials:
            progress(f"Keeping the folder's calibration of {calibrated} trials")
            if result.numerics:
                return result
        if not self._trials:
            return result
        # A fit is stored before its trials, unless that would displace calibrated rows.
        if not result.numerics and not calibrated:
            with self.stored(result):
                pass
        progress("Calibrating")
        return calibrate(
            result, self._trials, self._out / CALIBRATION_FOLDER,
            jobs=request.jobs, scheduler=request.scheduler, force=request.force,
        )  # fmt: skip

    @contextmanager
    def stored(self, result: Reconstruction) -> Iterator[None]:
        checked = self._earlier["checked"] if result.numerics else self._request.checks
        self._record = result_record(result) | {"checked": checked}
        with staged(self._out, self._record, inputs=self._inputs) as self._scratch:
            write_result(result, self._scratch)
            self._record["sha256"] = digest_of_result(self._scratch, self._record)
            for path in self._kept_surveys:
                shutil.copy2(path, self._scratch)
            for place, part in enumerate(result.parts.values(), 1):
                start = f"survey-{place}-" if result.surveys else ""
                for name, text in paper_tables(part).items():
                    (self._scratch / "tables" / (start + name)).write_text(text, encoding="utf-8")
            text = latex.results_table(answer_of(result))
            (self._scratch / "tables" / latex.FILE).write_text(text, encoding="utf-8")
            yield

    def draw(self, result: Reconstruction) -> None:
        if self._request.report:
            from validation.reports.pages.result import write_result_report

            progress("Drawing the report")
            write_result_report(result, self._record, self._scratch)

    @property
    def _trials(self) -> int:
        return self._request.calibration_trials or self._earlier.get("calibration_trials", 0)

    def _same_run(self, reading: Reading, settings: FitSettings) -> Run:
        run = earlier_run(self._out)
        identity = result_identity(reading, settings)
        return run if run and not unlike(run, identity, restated_settings) else {}


def _with_threshold_edges(reading: Reading) -> Reading:
    """What 0.2.0 made of edges whose meaning was not stated."""
    if reading.parts:
        return replace(
            reading, parts={k: _with_threshold_edges(x) for k, x in reading.parts.items()}
        )
    stated = {"catalogue.edges": reading.survey.catalogue.edges or Kind.THRESHOLD.value}
    return replace(reading, survey=reading.survey.changed(stated))


def _holds(path: Path, survey: Survey) -> bool:
    """Then the file stays as it is, and so a result's own survey can serve its rerun."""
    try:
        return not differences(load_survey(path).to_dict(), survey.to_dict())
    except InputError:
        return False
