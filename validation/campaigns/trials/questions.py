"""What every method is asked of the energy function, fixed before the trials.

Left to itself a method gives N(>E) only where its catalogue has a few bursts above E, and a score
of those trials alone is too high. So a trial asks for counts at energies that follow from the
scenario's truth. A calibration asks for the real result's counts, rate and slope.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from frbsim.observing.observation import is_detected
from frbsim.support.errors import InputError
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.methods.flexible.derived.rates import RATE
from reconstruct.methods.interface import Estimator, Result
from reconstruct.results import (
    COUNT_ABOVE,
    FEWEST_FOR_COUNT,
    EnergyScale,
    Estimate,
    labelled,
    quantity_of,
)
from validation.campaigns.scenario import Scenario
from validation.campaigns.trials.injection import simulate_scenario

# Each quantity, labelled with its survey, and its `Estimate.span`.
Questions = Mapping[str, tuple[float, ...]]
_PILOT_BURSTS, _MOST_PILOTS = 2400, 8
_KNOWN: dict[str, Questions] = {}  # by the scenario's key


def questions_of(scenario: Scenario) -> Questions:
    """Several surveys share the counts of the first, on whose flux scale the shared ones are."""
    if scenario.asked is not None:
        return scenario.asked
    if (key := scenario.key) not in _KNOWN:
        each = {name: _round_energies(x) for name, x in scenario.members().items()}
        each[""] = next(iter(each.values()))
        _KNOWN[key] = {labelled(k, name): (x,) for k in each for name, x in each[k].items()}
    return _KNOWN[key]


def _round_energies(scenario: Scenario) -> dict[str, float]:
    """From where half of the bursts are found, up to where a few are expected above.

    Those bursts peak in band, and are of simulations that no trial uses.
    """
    count = min(_PILOT_BURSTS // scenario.bursts + 1, _MOST_PILOTS)
    quick = scenario.model_copy(update={"mode": "injection"} if scenario.mode == "spectra" else {})
    found, halves = [], []
    for place in range(count):
        with suppress(InputError):  # a drawn source may be too faint to simulate
            pilot = simulate_scenario(quick, scenario.trial_seed(0, -1 - place))
            truth, band = pilot.truth, pilot.survey.telescope.band
            truth = truth[band.contains(truth["nu_peak_mhz"])].sort_values(FLUENCE)
            fluences = truth[FLUENCE].dropna().to_numpy()
            listed = is_detected(truth["fate"].cat.codes.to_numpy())[: len(fluences)]
            if listed.any():
                found += fluences[listed].tolist()
                # Missed bursts outnumber the found up to here, if the missed ones are listed.
                half, median = (
                    fluences[(2 * listed - 1).cumsum().argmin()],
                    np.median(fluences[listed]),
                )
                halves.append(median if pilot.emitted else min(half, median))
    if len(found) < FEWEST_FOR_COUNT * count:
        return {}
    ends = np.log([np.median(halves), sorted(found)[-FEWEST_FOR_COUNT * count]])
    return EnergyScale.of(scenario.survey).count_names(*ends)


def answered(
    result: Result, estimator: Estimator, scenario: Scenario, survey: str, hours: float | None
) -> Result:
    """With the counts that were asked of this survey in place of its own, and any rate or slope."""
    if result.count_above is None:
        return result
    given = {k: x for k, x in result.quantities.items() if quantity_of(k).stem != COUNT_ABOVE}
    for name, span in questions_of(scenario).items():
        if (quantity := quantity_of(name)).survey != survey:
            continue
        counts = [result.count_above(x) for x in span]
        if quantity.stem == COUNT_ABOVE:
            given[quantity.name] = counts[0]
        elif estimator.gives_energy_function:
            each = np.array([x.draws for x in counts])
            if quantity.name == RATE:
                draws = each[0] / (hours or np.nan)
            else:
                draws = np.log(each[1] / each[0]) / (span[1] - span[0])
            given[quantity.name] = Estimate(float(np.median(draws)), draws, span=span)
    return replace(result, quantities=given)
