"""`frbsim simulate`."""

import hashlib
from pathlib import Path
from typing import Any

from frbsim.instrument.survey import Survey, load_survey
from frbsim.populations import load_population
from frbsim.support.errors import InputError
from frbsim.support.inputs import noting_inputs
from frbsim.support.notices import collecting, warn
from frbsim.support.settings import read_toml
from reconstruct.methods.registry import METHODS, NAIVE
from validation.campaigns.config import Plan, Scenario, load_plan
from validation.campaigns.trials.injection import simulate_scenario
from validation.cli.output import Output
from validation.reports.tables.text_tables import fate_table
from validation.reports.text.formatting import aligned
from validation.storage.folders import Files
from validation.storage.records import run_record
from validation.storage.result_folder import SURVEY_FILE, load_result

KIND = "simulate"
_ONLY_FOUND = (
    "This population's faint bursts are too many to list, so truth.csv and its shares leave out "
    "most or all of those that were missed."
)


def run(config: Path, survey: str | None, output: Output, **overrides: Any) -> None:
    """`overrides` are the `bursts`, `seed` and `observer` that replace the file's, or None."""
    with noting_inputs() as inputs:
        chosen = None if survey is None else load_survey(survey)
    with collecting() as said:
        plan = _plan(config, chosen, overrides)
        (scenario,) = plan.scenarios.values()
        if not config.is_dir():  # a stored result's source stands as it was fitted
            scenario.survey.source.check()
        simulation = simulate_scenario(scenario, plan.seed)
        if simulation.emitted is not None:
            warn("only-found-listed", _ONLY_FOUND)
    sha256 = None if config.is_dir() else hashlib.sha256(config.read_bytes()).hexdigest()
    record = run_record(KIND, _settings(scenario), plan.seed, sha256, said.warnings)
    # The settings may hold only the ranges from which these were drawn.
    record |= {"population": simulation.population.to_dict(), "drawn": simulation.drawn}
    truth, detected = simulation.truth, len(simulation.catalogue)
    files: Files = {"catalogue.csv": simulation.catalogue, "truth.csv": truth}
    files[SURVEY_FILE] = simulation.survey.to_dict()
    emitted = len(truth) if simulation.emitted is None else round(simulation.emitted)
    text = f"{detected} of {emitted} emitted bursts were detected.\n\n{aligned(fate_table(truth))}"
    out, same = output.folder(f"{config.resolve().stem}-simulated"), ["settings", "seed"]
    inputs |= plan.inputs
    output.publish(
        out, record, files, text, same=same, inputs=inputs, restated=_restated, truth=truth
    )


def _plan(config: Path, survey: Survey | None, overrides: dict[str, Any]) -> Plan:
    """Of one scenario."""
    if config.is_dir():
        table = _from_result(config, survey)
    else:
        table = read_toml(config) | ({"survey": survey} if survey else {})
    if [table.pop(key) for key in ("sweep", "scenarios") if key in table]:
        warn(
            "scenarios-left-out",
            f"{config}: sweeps and scenarios are for campaigns; "
            "this is one catalogue without them.",
        )
    has_bursts = "bursts" in table or overrides["bursts"]
    if "hours" not in table and not ("survey" in table and has_bursts):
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
    return load_plan(table, origin=config, **overrides)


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
