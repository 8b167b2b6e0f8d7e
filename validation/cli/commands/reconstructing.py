"""`frbsim reconstruct`."""

from pathlib import Path

from frbsim.instrument.survey import Survey
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.pipeline import process
from validation.calibration.matched import require_a_fit
from validation.campaigns.running.execution import checked_jobs
from validation.cli.commands.campaigning import require_scores
from validation.cli.console import RESULTS_FOLDER, print_location, print_table, warn
from validation.cli.destination import Request, ResultFolder
from validation.reports.tables import text_tables as tables
from validation.reports.text.answer import sorted_warnings
from validation.reports.text.terminal import answer_text
from validation.storage.result_folder import CALIBRATION_FOLDER


def run(files: list[Path], surveys: list[Survey], out: Path | None, request: Request) -> None:
    checked_jobs(request.jobs)
    if request.calibration_trials:
        require_a_fit(request.settings, request.calibration_trials)
    names = (Path(x.name or "result").name for x in surveys)
    out = out or RESULTS_FOLDER / "-".join([files[0].name.split(".")[0], *names])
    folder = ResultFolder(out, request)
    result = process(files, surveys, request.settings, folder, checks=request.checks)
    _print_result(result)
    print_location(out, request.report)
    if "calibration_scores" in result.tables:
        require_scores(result.tables["calibration_scores"], out / CALIBRATION_FOLDER)


def _print_result(result: Reconstruction) -> None:
    print(answer_text(result))
    if result.surveys:
        return warn(result.warnings)
    if len(side_by_side := tables.headline_table(result.summary)):
        print()
        print_table(side_by_side)
        print(tables.side_by_side_key(result.summary))
    if len(result.tables.get("models", ())) > 1:
        print()
        print_table(tables.model_table(result.tables["models"]))
    own, others = sorted_warnings(result)
    warn(own + others)
