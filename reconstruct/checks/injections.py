"""Does the fitted roll-off agree with what the search found of its injections?"""

from typing import cast

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.selection import Injections, RollOff, ln_snr
from frbsim.instrument.survey import Survey
from reconstruct.checks.predictive import catalogue_snr
from reconstruct.checks.replicates import REPLICATES
from reconstruct.checks.verdict import FALSE_ALARM, Findings, Verdict, tail_probability
from reconstruct.methods.interface import Posterior

_BINS = 14
_SLACK = 0.25  # in ln S/N: a table's own columns give it only roughly
_MOST_OUTSIDE = 0.05  # of the catalogue's bursts


def injection_checks(
    method: str,
    catalogue: Catalogue,
    survey: Survey,
    posterior: Posterior,
    rng: np.random.Generator,
) -> Findings:
    injections = Injections.of(survey.telescope)
    if injections is None:
        return Findings()
    chosen = rng.integers(posterior.size, size=REPLICATES).tolist()
    roll_offs = [cast(RollOff, posterior.draw(i).fitted_roll_off) for i in chosen]
    index = float(np.median([x.bandwidth_index for x in roll_offs]))
    ln_snrs, tried = ln_snr(injections.terms, index), injections.tried
    levels = np.linspace(0, 1, _BINS + 1)[1:-1]
    borders = np.quantile(ln_snrs, levels, weights=tried, method="inverted_cdf")
    bins = np.searchsorted(borders, ln_snrs)
    member = (bins[:, None] == np.unique(bins)).astype(float)
    totals, found = tried @ member, injections.found @ member
    chances = np.array([x.chance(injections.terms) * tried for x in roll_offs]) @ member / totals
    whole = np.maximum(totals.round(), 1).astype(int)
    shares = np.vstack([found / totals, rng.binomial(whole, chances.clip(0, 1)) / whole])
    steadied = np.arcsin(np.sqrt(shares.clip(0, 1)))
    # Where all or none are found the replicates agree, and one miss is no evidence.
    gaps = np.abs(steadied - steadied[1:].mean(axis=0)) / np.hypot(
        steadied.std(axis=0), 0.25 / whole**0.5
    )
    p_value = tail_probability(gaps[0].max(), gaps[1:].max(axis=1))
    low, high = np.quantile(shares[1:], [0.05, 0.95], axis=0)
    snr, expected, worst = (
        np.exp((ln_snrs * tried) @ member / totals),
        chances.mean(axis=0),
        gaps[0].argmax(),
    )
    passed = p_value > FALSE_ALARM
    text = (
        f"The fitted roll-off {'agrees' if passed else 'does not agree'} with the injections. It "
        f"is farthest from them at S/N {snr[worst]:.3g}, where it expects {expected[worst]:.0%} to "
        f"be found and {shares[0, worst]:.0%} are."
    )
    columns = {"snr": snr, "tried": totals, "found": shares[0], "expected": expected}
    table = pd.DataFrame({"method": method, **columns, "q05": low, "q95": high})
    own = np.log(catalogue_snr(catalogue, survey.telescope, index))
    verdicts = [Verdict(method, "injections", passed, text, p_value), _range(method, own, ln_snrs)]
    return Findings(verdicts, {"injections": table})


def _range(method: str, ln_catalogue: np.ndarray, ln_injected: np.ndarray) -> Verdict:
    low, high = ln_injected.min(), ln_injected.max()
    below, above = (ln_catalogue < low - _SLACK).mean(), (ln_catalogue > high + _SLACK).mean()
    passed = bool(below + above <= _MOST_OUTSIDE)
    text = (
        f"The injections span S/N {np.exp(low):.3g} to {np.exp(high):.3g}. Of the catalogue's "
        f"bursts {below:.0%} lie below that and {above:.0%} above."
    )
    text += "" if passed else " The share that the search finds of those was not measured."
    return Verdict(method, "injected range", passed, text)
