"""`frbsim reconstruct`: read, claim the folder, fit or go on from its fit, calibrate, write."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from frbsim.instrument.survey import Survey, load_survey
from frbsim.instrument.telescope import FILES
from frbsim.populations import population_file
from frbsim.support.errors import InputError
from frbsim.support.inputs import note_input, noting_inputs
from reconstruct.methods.reconstruction import Inputs, Reconstruction
from reconstruct.methods.registry import estimator_of
from reconstruct.methods.settings import FitSettings
from reconstruct.pipeline import fit, prepare
from validation.calibration import calibrate, require_a_fit
from validation.campaigns.running.store import STORE_NAME, is_store
from validation.cli.commands.campaigning import require_scores
from validation.cli.output import Output, progress, write_folder
from validation.cli.survey_options import flag_of, required_surveys, stated_options
from validation.reports.tables.journal_tables import journal_files
from validation.reports.text.answer import answer_text, sorted_warnings
from validation.storage import result_folder
from validation.storage.damage import MAIN_TABLES, Run
from validation.storage.folders import REPORT_FILE, Files, claimed, unlike
from validation.storage.numerics import numerics
from validation.storage.records import RUN_FILE, differences, earlier_run, read_run
from validation.storage.result_folder import CALIBRATION_FOLDER, restated_settings, survey_files


def run(
    files: list[Path],
    of_surveys: Mapping[str, Any],
    of_fit: Mapping[str, Any],
    output: Output,
    *,
    checks: bool,
    trials: int | None,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """`of_surveys` and `of_fit` are options, which are None unless the command states them."""
    names = [load_survey(name).name for name in of_surveys["survey"] or ()] or [None]
    stems = [files[0].name.split(".")[0], *(Path(name or "result").name for name in names)]
    folder = output.folder("-".join(stems))
    stored = earlier_run(folder) or {}
    stored = stored if stored.get("kind") == result_folder.KIND else {}
    with noting_inputs() as read:
        inputs, options = _prepared(files, of_surveys, of_fit, stored, force=output.force)
    if trials:
        require_a_fit(inputs.settings, trials)

    identity = result_folder.result_identity(inputs)
    same = stored if stored and not unlike(stored, identity, restated_settings) else {}
    kept = _own_surveys(folder, inputs) if same else {}
    read |= {Path(x) for x in (*files, of_fit["population"]) if x}
    read = {x for x in read if x.resolve() not in {(folder / name).resolve() for name in kept}}
    calibrated = same.get("calibration_trials", 0)
    with claimed(
        folder,
        identity,
        _main_files(inputs, report=output.report),
        force=output.force,
        inputs=read,
        restated=restated_settings,
        begun=bool(is_store(folder / CALIBRATION_FOLDER / STORE_NAME)),
    ):
        if stored.get("calibration_trials") and not same:
            progress(f"The result in {folder} will be replaced, with its calibrated rows.")
        loaded = _stored_fit(folder, same, inputs, checks=checks) if trials or calibrated else None
        result = loaded or fit(inputs, checks=checks, announce=progress)
        extra = {"checked": same["checked"] if loaded else checks, "survey_options": options}
        write = partial(_write, folder, extra, kept, read)
        if calibrated and not trials:
            progress(f"Keeping the folder's calibration of {calibrated} trials")
        if count := trials or (0 if loaded else calibrated):
            if not (loaded or calibrated):  # a fit is stored first, unless that displaces such rows
                write(result, report=False)
            progress("Calibrating")
            store = folder / CALIBRATION_FOLDER
            result = calibrate(
                result, count, store, jobs=jobs, scheduler=scheduler, force=output.force
            )
        write(result, report=output.report)
    # The answer counts the other methods' failed checks.
    output.conclude(folder, answer_text(result), sorted_warnings(result)[0])
    if "calibration_scores" in result.tables:
        require_scores(result.tables["calibration_scores"], folder / CALIBRATION_FOLDER)


def _prepared(
    files: list[Path],
    of_surveys: Mapping[str, Any],
    of_fit: Mapping[str, Any],
    stored: Run,
    *,
    force: bool,
) -> tuple[Inputs, dict[str, Any]]:
    """The inputs, and the survey options that gave them. What is not stated is as `stored`.

    With `force` the run starts afresh, and keeps only the methods and an unnamed survey.
    """
    if (population := of_fit["population"]) and (population / RUN_FILE).exists():
        read_run(population)  # which refuses a damaged folder
    surveys, earlier = _earlier_settings(stored)
    stated = stated_options(of_surveys)
    before = stated_options(stored.get("survey_options") or {})
    taken = {name: x for name, x in before.items() if name not in stated}
    if of_surveys["survey"] or "band" in stated or not surveys:
        taken = {} if force else taken
        surveys = required_surveys(of_surveys["survey"] or (), taken | stated)
    else:
        surveys = required_surveys(surveys, stated)
    if earlier and force:
        chosen = earlier.model_dump(include={"methods", "components", "paper_analyses"})
        earlier = None if earlier.estimators else FitSettings(**chosen)
    inputs = prepare(files, surveys, earlier, **of_fit)
    if earlier and force and inputs.sha256 != stored.get("input_sha256"):
        inputs, earlier = prepare(files, surveys, **of_fit), None
    methods = [] if of_fit["methods"] or not earlier else [f"--method {x}" for x in earlier.methods]
    if flags := [*methods, *map(flag_of, taken)]:
        progress(f"As in the folder's {RUN_FILE}: {' '.join(flags)}")
    for survey in surveys:
        for path in filter(None, (getattr(survey.telescope, key) for key in FILES)):
            note_input(Path(path))
    return inputs, taken | stated


def _earlier_settings(stored: Run) -> tuple[list[Survey], FitSettings | None]:
    """None if they cannot be read, so that the whole command can still mend the folder."""
    try:
        return result_folder.surveys_and_fit(stored["settings"], RUN_FILE)
    except (InputError, KeyError, TypeError, AttributeError):
        return [], None


def _main_files(inputs: Inputs, *, report: bool) -> list[str]:
    """Those that are sure to be written, so that a user's file in their way is found early."""
    kinds = filter(None, (estimator_of(x).population_kind for x in inputs.settings.methods))
    names = [*MAIN_TABLES.values(), *survey_files(inputs.surveys.values())]
    return [*names, *(population_file(Path(), x).name for x in kinds), *[REPORT_FILE] * report]


def _own_surveys(folder: Path, inputs: Inputs) -> Files:
    """The survey files that still say the same. They stay as they are, so can serve the rerun."""
    kept: Files = {}
    for name, survey in survey_files(inputs.surveys.values()).items():
        with suppress(InputError):
            if not differences(load_survey(folder / name).to_dict(), survey.to_dict()):
                kept[name] = (folder / name).read_bytes()
    return kept


def _stored_fit(folder: Path, run: Run, inputs: Inputs, *, checks: bool) -> Reconstruction | None:
    """A calibration goes on from the fit that it began with, unless the code has changed."""
    if run.get("numerics") != numerics() or "checked" not in run or checks > run["checked"]:
        return None
    try:
        result = result_folder.load_result(folder)
    except InputError:
        progress("The stored fit is damaged, so it is made again")
        return None
    progress("Going on from the stored fit")
    return replace(result, name=inputs.name, settings=inputs.settings)  # which hold a user's code


def _write(
    folder: Path, extra: Run, kept: Files, read: set[Path], result: Reconstruction, *, report: bool
) -> None:
    files = result_folder.files_of(result) | journal_files(result) | kept
    if report:
        progress("Drawing the report")
    record = result_folder.result_record(result) | extra
    write_folder(folder, record, files, read, report=report, result=result)
