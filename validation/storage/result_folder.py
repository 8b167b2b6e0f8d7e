"""A reconstruction on disk: CSV, TOML and JSON, and nothing pickled."""

import gzip
import json
import zlib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from frbsim.instrument.survey import Survey, all_bands
from frbsim.populations import Population, load_population, parse_population, population_file
from frbsim.support.errors import InputError
from reconstruct.catalogues import read_own_csv
from reconstruct.methods.interface import Posterior
from reconstruct.methods.reconstruction import Inputs, Reconstruction
from reconstruct.methods.registry import FLEXIBLE
from reconstruct.methods.settings import FitSettings
from validation.storage.damage import (
    MAIN_TABLES,
    Run,
    digest_of_result,
    posterior_name,
    table_name,
)
from validation.storage.folders import Files
from validation.storage.migrations import with_sharing_marked
from validation.storage.records import read_run, run_record

KIND = "reconstruct"
CALIBRATION_FOLDER = "calibration"
_GZIP_LEVEL = 4  # the highest takes several times as long, and saves little
SURVEY_FILE = "survey.toml"


def survey_files(surveys: Collection[Survey]) -> dict[str, Survey]:
    if len(surveys) == 1:
        return {SURVEY_FILE: next(iter(surveys))}
    return {f"survey-{place}.toml": x for place, x in enumerate(surveys, 1)}


def result_identity(inputs: Inputs) -> Run:
    """The part of run.json that is equal when the same reconstruction is run again."""
    resolved = _resolved(list(inputs.surveys.values()), inputs.settings)
    return {"kind": KIND, "settings": resolved, "input_sha256": inputs.sha256}


def restated_settings(stored: dict[str, Any]) -> dict[str, Any]:
    return _resolved(*surveys_and_fit(stored, KIND))


def surveys_and_fit(stored: dict[str, Any], origin: str) -> tuple[list[Survey], FitSettings]:
    """From the `settings` of a result's run.json."""
    tables = stored["surveys"].values() if "surveys" in stored else [stored["survey"]]
    return [Survey.parse(x, origin) for x in tables], FitSettings.parse(stored["fit"], origin)


def _resolved(surveys: list[Survey], settings: FitSettings) -> dict[str, Any]:
    tables = {str(i): x.to_dict() for i, x in enumerate(surveys, 1)}
    resolved: dict[str, Any] = {"surveys": tables} if surveys[1:] else {"survey": tables["1"]}
    # To this method alone, edges of unstated meaning are not threshold edges.
    if FLEXIBLE.name in settings.methods:
        unstated = [i for i, x in enumerate(surveys, 1) if x.catalogue.edges is None]
        resolved |= {"edges_not_assumed": unstated} if unstated else {}
    return resolved | {"fit": settings.to_dict()}


def result_record(result: Reconstruction) -> dict[str, Any]:
    settings = _resolved([x.survey for x in result.parts.values()], result.settings)
    scores = result.tables.get("calibration_scores")
    trials = 0 if scores is None else int((scores["trials"] + scores["failed"]).max())
    return run_record(KIND, settings, result.settings.seed, result.sha256, result.warnings) | {
        "input": result.name,
        "calibration_trials": trials,
        "notes": result.notes,
        "details": result.details,
        "populations": {method: x.kind for method, x in result.populations.items()},
        "draws": list(result.draws),
        "posteriors": list(result.posteriors),
        "tables": list(result.tables),
    }


def table_files(tables: Mapping[str, pd.DataFrame]) -> Files:
    return {table_name(name): table for name, table in tables.items()}


def read_tables(names: list[str], folder: Path) -> dict[str, pd.DataFrame]:
    return {name: read_own_csv(folder / table_name(name)) for name in names}


def files_of(result: Reconstruction) -> Files:
    """All that `load_result` reads but run.json, and the surveys."""
    files: Files = {name: getattr(result, field) for field, name in MAIN_TABLES.items()}
    files |= table_files(result.tables)
    files |= {f"draws-{method}.csv": draws for method, draws in result.draws.items()}
    for population in result.populations.values():
        files[population_file(Path(), population.kind).name] = {"population": population.to_dict()}
    for method, posterior in result.posteriors.items():
        lines = (json.dumps(posterior.draw(i).to_dict()) + "\n" for i in range(posterior.size))
        files[posterior_name(method)] = gzip.compress("".join(lines).encode(), _GZIP_LEVEL, mtime=0)
    surveys = survey_files([x.survey for x in result.parts.values()])
    return files | {name: survey.to_dict() for name, survey in surveys.items()}


def result_digest(folder: Path) -> str:
    """By which a comparison knows that a result is still the one that it compared."""
    return digest_of_result(folder, read_run(folder, KIND))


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
    surveys, settings = surveys_and_fit(run["settings"], str(folder))
    tables = read_tables(run["tables"], folder)
    if run["format_version"] < 3 and "checks" in tables:
        tables["checks"] = with_sharing_marked(tables["checks"])
    return Reconstruction(
        name=run["input"],
        sha256=run["input_sha256"],
        survey=all_bands(surveys) if surveys[1:] else surveys[0],
        settings=settings,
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
            method: _read_posterior(folder / posterior_name(method), populations[method])
            for method in run["posteriors"]
        },
        numerics=run["numerics"],
        surveys={str(x.name): x for x in surveys if surveys[1:]},
    )


def _read_posterior(path: Path, best: Population) -> Posterior:
    """Each draw of the population is one line of JSON."""
    try:
        tables = [json.loads(line) for line in gzip.decompress(path.read_bytes()).splitlines()]
    except (OSError, EOFError, ValueError, zlib.error):
        tables = []
    if not tables:
        raise InputError(f"{path} is missing or damaged. Run `frbsim reconstruct` again.")
    return Posterior(best, len(tables), lambda i: parse_population(tables[i], str(path)))
