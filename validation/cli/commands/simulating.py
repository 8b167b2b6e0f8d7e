"""`frbsim simulate`."""

import hashlib
from pathlib import Path
from typing import Any

from frbsim.instrument.survey import Survey, load_survey
from frbsim.populations import load_population
from frbsim.support.errors import InputError
from frbsim.support.inputs import noting_inputs
from frbsim.support.notices import collecting
from frbsim.support.settings import read_toml
from reconstruct.catalogues import write_csv
from reconstruct.methods.registry import METHODS, NAIVE
from validation.campaigns.config import Scenario, load_plan
from validation.campaigns.trials.injection import simulate_scenario
from validation.cli.console import RESULTS_FOLDER, print_location, print_table, warn
from validation.reports.tables.text_tables import fate_table
from validation.storage.folders import REPORT_FILE, claimed, staged
from validation.storage.records import run_record
from validation.storage.result_folder import SURVEY_FILE, load_result, write_toml

KIND = "simulate"
_ONLY_FOUND = (
    "About {:.2g} bursts were emitted, nearly all too faint to find. That is too many to list, so "
    "truth.csv and its shares are of the bursts that the search found."
)


def run(
    config: Path,
    out: Path | None,
    survey: str | None,
    bursts: int | None,
    seed: int | None,
    observer: str | None,
    *,
    force: bool,
    report: bool,
) -> None:
    with noting_inputs() as inputs:
        chosen = None if survey is None else load_survey(survey)
    warnings: list[str] = []
    if config.is_dir():
        table, sha256 = _from_result(config, chosen), None
    else:
        table = read_toml(config) | ({"survey": chosen} if chosen else {})
        sha256 = hashlib.sha256(config.read_bytes()).hexdigest()
        if [table.pop(key) for key in ("sweep", "scenarios") if key in table]:
            warnings.append(
                f"{config}: sweeps and scenarios are for campaigns; "
                "this is one catalogue without them."
            )
    if "hours" not in table and not ("survey" in table and ("bursts" in table or bursts)):
        raise InputError(
            f"{config} must name a survey and a number of bursts. Add them, "
            "or give --survey and --bursts."
        )
    if isinstance(table.get("survey"), list):
        raise InputError(f"{config} lists several surveys. Simulate each from a file of its own.")
    table = {key: x for key, x in table.items() if key not in ("forecast", "truths")}
    # In mode "sbc" the method says whose prior the population is drawn from.
    listed = table.get("methods", ()) if table.get("mode") == "sbc" else ()
    with_prior = [name for name, x in METHODS.items() if x.draw_from_prior and name in listed]
    table["methods"] = with_prior[-1:] or [NAIVE.name]
    plan = load_plan(table, origin=config, bursts=bursts, seed=seed, observer=observer)
    (scenario,) = plan.scenarios.values()
    if not config.is_dir():  # a stored result's source stands as it was fitted
        with collecting() as said:
            scenario.survey.source.check()
        warnings += said.warnings

    out = out or RESULTS_FOLDER / f"{config.resolve().stem}-simulated"
    record = run_record(KIND, _settings(scenario), plan.seed, sha256, warnings)
    identity = {key: record[key] for key in ("kind", "settings", "seed")}
    names = ["catalogue.csv", "truth.csv", SURVEY_FILE, *[REPORT_FILE] * report]
    inputs |= plan.inputs
    with (
        claimed(out, identity, names, force=force, inputs=inputs, restated=_restated),
        staged(out, record, inputs=inputs) as scratch,
    ):
        simulation = simulate_scenario(scenario, plan.seed)
        record["population"] = simulation.population.to_dict()  # the settings may hold only ranges
        record["drawn"] = simulation.drawn
        if simulation.emitted is not None:
            record["warnings"] = warnings = [*warnings, _ONLY_FOUND.format(simulation.emitted)]
        write_csv(simulation.catalogue, scratch / "catalogue.csv")
        write_csv(simulation.truth, scratch / "truth.csv")
        write_toml(simulation.survey.to_dict(), scratch / SURVEY_FILE)
        if report:
            from validation.reports.pages.short_pages import write_simulation_report

            write_simulation_report(simulation.truth, record, scratch)
    emitted = len(simulation.truth) if simulation.emitted is None else round(simulation.emitted)
    print(f"{len(simulation.catalogue)} of {emitted} emitted bursts were detected.\n")
    print_table(fate_table(simulation.truth))
    warn(warnings)
    print_location(out, report)


def _settings(scenario: Scenario) -> dict[str, Any]:
    return {
        k: x for k, x in scenario.to_dict().items() if k not in ("methods", "effective_samples")
    }


def _restated(stored: dict[str, Any]) -> dict[str, Any]:
    return _settings(Scenario.parse(stored | {"methods": [NAIVE.name]}, KIND))


def _from_result(folder: Path, survey: Survey | None) -> dict[str, Any]:
    """The fitted population and its source, seen by its own telescope or by another."""
    result = load_result(folder)
    if result.surveys and survey is None:
        raise InputError(
            f"{folder} is a fit to several surveys. Say with --survey which to simulate."
        )
    parts = result.parts
    result = parts.get(survey.name or "" if survey else "") or next(iter(parts.values()))
    survey = (survey or result.survey).model_copy(update={"source": result.survey.source})
    population = load_population(folder, survey.telescope)
    return {"population": population, "survey": survey, "bursts": len(result.usable)}
