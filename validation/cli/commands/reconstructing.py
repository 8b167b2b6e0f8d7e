"""`frbsim reconstruct`."""

from pathlib import Path

from frbsim.instrument.survey import Survey
from frbsim.support.cores import using_cores
from frbsim.support.jobs import checked_jobs
from reconstruct.pipeline import process
from validation.calibration import require_a_fit
from validation.cli.commands.campaigning import require_scores
from validation.cli.console import RESULTS_FOLDER, print_location, warn
from validation.cli.destination import Request, ResultFolder
from validation.reports.text.answer import answer_text, sorted_warnings
from validation.storage.result_folder import CALIBRATION_FOLDER


def run(files: list[Path], surveys: list[Survey], out: Path | None, request: Request) -> None:
    if request.calibration_trials:
        require_a_fit(request.settings, request.calibration_trials)
    names = (Path(x.name or "result").name for x in surveys)
    out = out or RESULTS_FOLDER / "-".join([files[0].name.split(".")[0], *names])
    folder = ResultFolder(out, request)
    with using_cores(checked_jobs(request.jobs)):
        result = process(files, surveys, request.settings, folder, checks=request.checks)
    print(answer_text(result))
    warn(sorted_warnings(result)[0])  # the answer counts the other methods' failed checks
    print_location(out, request.report)
    if "calibration_scores" in result.tables:
        require_scores(result.tables["calibration_scores"], out / CALIBRATION_FOLDER)
