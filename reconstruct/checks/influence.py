"""Do the few most energetic bursts decide what the fit makes of all the others?

Leaving them out takes their own energy from the total, and their number from each N(>E). Any
further change has come through the population, which they should not be able to steer.
"""

import math
from collections.abc import Callable

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.support.errors import InputError
from reconstruct.checks.verdict import Findings, Verdict
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.methods.flexible.derived.energy_function import SLOPE
from reconstruct.methods.interface import Result
from reconstruct.results.energy_scale import FEWEST_FOR_SLOPE
from reconstruct.results.estimates import NORMAL_90

LEFT_OUT = 3
_NEGLIGIBLE = 0.1  # in ln(total) or in the slope: less changes no conclusion
_MEDIAN_ERROR = 1.25  # of a median, over that of a mean


def influence_check(
    method: str,
    catalogue: Catalogue,
    ids: np.ndarray,
    result: Result,
    refit: Callable[[Catalogue, tuple[float, ...]], Result],
) -> Findings:
    """`refit` also takes the ln F between which to give the slope."""
    fluences = result.bursts[FLUENCE].values if result.bursts else catalogue.window_fluence
    order, slope = np.argsort(-fluences), result.quantities.get(SLOPE)
    top, rest = order[:LEFT_OUT], np.sort(order[LEFT_OUT:])
    try:
        without = refit(catalogue[rest], slope.span if slope else ())
    except InputError:
        return Findings()  # the warning of a small catalogue says more
    samples = without.convergence.effective_samples if without.convergence else math.inf

    def allowed(draws: np.ndarray) -> float:
        """What is negligible, and twice the refit's own Monte Carlo error."""
        sd = float(np.ptp(np.quantile(draws, [0.05, 0.95]))) / (2 * NORMAL_90)
        return _NEGLIGIBLE + 2 * _MEDIAN_ERROR * sd / math.sqrt(samples)

    changes, passed = [], True
    if result.bursts and (totals := result.quantities[FLUENCE].draws) is not None:
        ratio = without.bursts[FLUENCE].values.sum() / fluences[rest].sum()
        passed &= abs(math.log(ratio)) <= allowed(np.log(totals))
        changes.append(f"the other bursts' total changes by {ratio - 1:+.0%}")
    if slope and slope.draws is not None and (other := without.quantities.get(SLOPE)):
        # At most: the range ends where FEWEST_FOR_SLOPE bursts are left, or else lower.
        own = math.log(1 - LEFT_OUT / FEWEST_FOR_SLOPE) / (slope.span[1] - slope.span[0])
        margin = allowed(slope.draws)
        passed &= own - margin <= other.value - slope.value <= margin
        changes.append(
            f"the slope goes from {slope.value:.2f} to {other.value:.2f}, where their number "
            f"alone could take it to {slope.value + own:.2f}"
        )
    if not changes:
        return Findings()
    text = (
        f"Without the {LEFT_OUT} most energetic bursts ({', '.join(map(str, ids[top]))}), "
        f"{', and '.join(changes)}."
    )
    text += "" if passed else " They steer the fit by more than their own share."
    return Findings([Verdict(method, "influence", bool(passed), text)])
