"""A reconstruction on disk: CSV, TOML and JSON, and nothing pickled."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from frbsim.instrument.survey import Survey, all_bands
from frbsim.populations import load_population, population_file
from reconstruct.catalogues import Reading, read_own_csv, write_csv
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import FLEXIBLE
from reconstruct.methods.settings import FitSettings
from validation.storage.damage import MAIN_TABLES, table_file
from validation.storage.migrations import with_sharing_marked
from validation.storage.posteriors import (
    kept_posteriors,
    posterior_name,
    read_posterior,
    write_posterior,
)
from validation.storage.records import read_run, run_record

KIND = "reconstruct"
CALIBRATION_FOLDER = "calibration"
SURVEY_FILE = "survey.toml"


def write_toml(table: dict[str, Any], path: Path) -> None:
    path.write_text(tomli_w.dumps(table), encoding="utf-8")


def survey_files(surveys: Collection[Survey]) -> dict[str, Survey]:
    if len(surveys) == 1:
        return {SURVEY_FILE: next(iter(surveys))}
    return {f"survey-{place}.toml": x for place, x in enumerate(surveys, 1)}


def surveys_of(whole: Reading | Reconstruction) -> list[Survey]:
    return [x.survey for x in whole.parts.values()] or [whole.survey]


def result_identity(whole: Reading | Reconstruction, settings: FitSettings) -> dict[str, Any]:
    """The part of run.json that is equal when the same reconstruction is run again."""
    resolved = _resolved(surveys_of(whole), settings)
    return {"kind": KIND, "settings": resolved, "input_sha256": whole.sha256}


def restated_settings(stored: dict[str, Any]) -> dict[str, Any]:
    return _resolved(_stored_surveys(stored, KIND), FitSettings.parse(stored["fit"], KIND))


def _resolved(surveys: list[Survey], settings: FitSettings) -> dict[str, Any]:
    tables = {str(i): x.to_dict() for i, x in enumerate(surveys, 1)}
    resolved: dict[str, Any] = {"surveys": tables} if surveys[1:] else {"survey": tables["1"]}
    # To this method alone, edges of unstated meaning are not threshold edges.
    if FLEXIBLE.name in settings.methods:
        unstated = [i for i, x in enumerate(surveys, 1) if x.catalogue.edges is None]
        resolved |= {"edges_not_assumed": unstated} if unstated else {}
    return resolved | {"fit": settings.to_dict()}


def _stored_surveys(stored: dict[str, Any], origin: str) -> list[Survey]:
    tables = stored["surveys"].values() if "surveys" in stored else [stored["survey"]]
    return [Survey.parse(table, origin) for table in tables]


def result_record(result: Reconstruction) -> dict[str, Any]:
    settings = result_identity(result, result.settings)["settings"]
    scores = result.tables.get("calibration_scores")
    trials = 0 if scores is None else int((scores["trials"] + scores["failed"]).max())
    return run_record(KIND, settings, result.settings.seed, result.sha256, result.warnings) | {
        "input": result.name,
        "calibration_trials": trials,
        "notes": result.notes,
        "details": result.details,
        "populations": {method: x.kind for method, x in result.populations.items()},
        "draws": list(result.draws),
        "posteriors": list(kept_posteriors(result)),
        "tables": list(result.tables),
    }


def write_tables(tables: dict[str, pd.DataFrame], folder: Path) -> None:
    (folder / "tables").mkdir(exist_ok=True)
    for name, table in tables.items():
        write_csv(table, table_file(folder, name))


def read_tables(names: list[str], folder: Path) -> dict[str, pd.DataFrame]:
    return {name: read_own_csv(table_file(folder, name)) for name in names}


def write_result(result: Reconstruction, folder: Path) -> None:
    """Everything but run.json."""
    for field, name in MAIN_TABLES.items():
        write_csv(getattr(result, field), folder / name)
    write_tables(result.tables, folder)
    for method, draws in result.draws.items():
        write_csv(draws, folder / f"draws-{method}.csv")
    for population in result.populations.values():
        write_toml({"population": population.to_dict()}, population_file(folder, population.kind))
    for method, posterior in kept_posteriors(result).items():
        write_posterior(posterior, folder / posterior_name(method))
    for name, survey in survey_files(surveys_of(result)).items():
        write_toml(survey.to_dict(), folder / name)


def load_result(folder: str | Path) -> Reconstruction:
    """Open a folder that ``frbsim reconstruct`` wrote, without fitting again.

    Parameters
    ----------
    folder : str or path
        That command's ``--out``. Folders of earlier releases open too.

    Returns
    -------
    Reconstruction
        The stored result, for `report`, `calibrate` or `reconstruct.forecast`. Its ``numerics``
        names the code that fitted it.

    Raises
    ------
    InputError
        If the folder holds no result, or is damaged.

    Examples
    --------
    First make a folder. In a shell, ``python -m validation.cli`` is simply ``frbsim``.

    >>> import subprocess, sys
    >>> from frbsim import simulate
    >>> from validation import load_result
    >>> population = {
    ...     "kind": "spectral",
    ...     "nu_peak_mhz": {"mean": 1500, "sd": 150},
    ...     "ln_sigma": {"mean": 4.7, "sd": 0.5},
    ... }
    >>> simulate(population, "arecibo-2016", 60).catalogue.to_csv("bursts.csv", index=False)
    >>> words = "reconstruct bursts.csv --survey arecibo-2016 --method naive --out result"
    >>> command = [sys.executable, "-m", "validation.cli", *words.split()]
    >>> _ = subprocess.run([*command, "--no-checks", "--no-report"], check=True)
    >>> result = load_result("result")
    >>> len(result.catalogue)
    60
    """
    folder = Path(folder)
    run = read_run(folder, KIND)
    populations = {
        k: load_population(population_file(folder, kind)) for k, kind in run["populations"].items()
    }
    surveys = _stored_surveys(run["settings"], str(folder))
    tables = read_tables(run["tables"], folder)
    if run["format_version"] < 3 and "checks" in tables:
        tables["checks"] = with_sharing_marked(tables["checks"])
    return Reconstruction(
        name=run["input"],
        sha256=run["input_sha256"],
        survey=all_bands(surveys) if surveys[1:] else surveys[0],
        settings=FitSettings.parse(run["settings"]["fit"], str(folder)),
        catalogue=read_own_csv(folder / MAIN_TABLES["catalogue"]),
        summary=read_own_csv(folder / MAIN_TABLES["summary"]),
        bursts=read_own_csv(folder / MAIN_TABLES["bursts"]),
        populations=populations,
        draws={method: read_own_csv(folder / f"draws-{method}.csv") for method in run["draws"]},
        tables=tables,
        warnings=run["warnings"],
        notes=run["notes"],
        details=run["details"],
        posteriors={
            method: read_posterior(folder / posterior_name(method), populations[method])
            for method in run["posteriors"]
        },
        numerics=run["numerics"],
        surveys={str(x.name): x for x in surveys if surveys[1:]},
    )
