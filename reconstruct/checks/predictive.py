"""Posterior predictive checks: does the fitted model give catalogues like the real one?

Type counts are compared one by one. A distribution is compared by the largest standardised
gap between its cumulative shares and the replicates' mean, so that tails count too.
The fitted roll-off is compared likewise with what the search found of any injections.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import chain
from typing import cast

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import TYPES, Catalogue
from frbsim.instrument.selection import MATCHED, Injections, RollOff, ln_snr, snr_terms
from frbsim.instrument.survey import Survey
from frbsim.instrument.telescope import Telescope
from frbsim.support.arrays import Floats
from reconstruct.catalogues.rows.classification import filled
from reconstruct.checks.replicates import REPLICATES
from reconstruct.checks.verdict import FALSE_ALARM, Evidence, Verdict, tail_probability
from reconstruct.methods.interface import Posterior, widths_vary

_LEVELS = np.array([0.02, 0.05, *np.arange(1, 10) / 10, 0.95, 0.98, 0.99])
_FEWEST_VALUES = 10
Values = Callable[[Catalogue], Floats]
# Each has a unit, and says which values of a catalogue it means.
_OF_EDGES: dict[str, tuple[str, Values]] = {
    "lower edges": ("MHz", lambda x: x.nu_low_mhz[~x.low_clipped]),
    "upper edges": ("MHz", lambda x: x.nu_high_mhz[~x.high_clipped]),
    "bandwidths": ("MHz", lambda x: x.bandwidth_mhz),
}
WIDTHS: dict[str, tuple[str, Values]] = {
    "widths": ("ms", lambda x: x.width_ms if widths_vary(x) else x.width_ms[:0])
}
_TYPE_COUNTS = "type counts"
_BINS = 14
_SLACK = 0.25  # in ln S/N: a table's own columns give it only roughly
_MOST_OUTSIDE = 0.05  # of the catalogue's bursts


def catalogue_snr(
    catalogue: Catalogue, telescope: Telescope, bandwidth_index: float = MATCHED
) -> Floats:
    """q from the table's own columns. Edges that are not measured ones make it approximate."""
    bandwidth_mhz = np.maximum(filled(catalogue.bandwidth_mhz), 0.02 * telescope.band.width_mhz)
    terms = snr_terms(catalogue.window_fluence, bandwidth_mhz, catalogue.threshold_jy_ms, telescope)
    return np.exp(ln_snr(terms, bandwidth_index))


@dataclass(frozen=True)
class Summary:
    """Type counts, or a distribution's cumulative shares `at` some values. Row 0 is the data's."""

    name: str
    unit: str
    at: np.ndarray
    table: Floats

    @property
    def steadied(self) -> Floats:
        """So that small and large values are about equally Gaussian."""
        if self.name == _TYPE_COUNTS:
            return np.sqrt(self.table + 3 / 8)
        return np.arcsin(np.sqrt(self.table))


def predictive_checks(method: str, summaries: list[Summary]) -> Evidence:
    verdicts = []
    for summary in summaries:
        p_value, name = _largest_gap(summary.steadied)[0], summary.name
        subject = "four type counts" if name == _TYPE_COUNTS else name
        agreement = (
            f"The model {'reproduces' if p_value > 0.05 else 'only barely allows'} the {subject}."
        )
        passed = p_value > FALSE_ALARM
        verdicts.append(
            Verdict(method, name, passed, agreement if passed else _misfit(summary), p_value)
        )
    table = pd.concat(map(_band, summaries), ignore_index=True)
    return Evidence(verdicts, {"predictive": table.assign(method=method)})


def worst_misfit(summaries: list[Summary]) -> str:
    return _misfit(max(summaries, key=lambda x: _largest_gap(x.steadied)[1].max()))


def summarise_replicates(
    catalogue: Catalogue,
    replicates: Iterable[Catalogue],
    *,
    survey: Survey,
    with_fluence: bool,
    grid_mhz: float = 0,
    also: dict[str, tuple[str, Values]] | None = None,
    out_of_sample: bool = False,
) -> list[Summary]:
    """`grid_mhz` is the step of the edge grid, if there is one.

    Shares are taken at the data's own quantiles, which makes the data look a little extreme. A fit
    to those data errs the other way. A prediction `out_of_sample` does not, so it takes the
    quantiles of all the catalogues together.
    """
    replicates = list(replicates) if out_of_sample else replicates
    has_edges = bool(survey.catalogue.kind.columns)
    distributions = dict(_OF_EDGES) if has_edges else {}
    if with_fluence:
        distributions["fluences"] = "Jy ms MHz", lambda x: x.window_fluence
        distributions["S/N"] = "", lambda x: catalogue_snr(x, survey.telescope)
    distributions |= also or {}
    cuts = {}
    for name, (unit, values_of) in distributions.items():
        values = _known(values_of(catalogue))
        if len(values) >= _FEWEST_VALUES:
            if out_of_sample:
                values = _known(np.concatenate([values, *map(values_of, replicates)]))
            # Halfway between grid points, the real and the simulated grid need not agree exactly.
            shift = grid_mhz / 2 if unit == "MHz" else 0
            cuts[name] = np.unique(np.quantile(values, _LEVELS, method="lower")) + shift

    # The real catalogue is row 0 of everything.
    counts: list[np.ndarray] = []
    shares: dict[str, list[Floats]] = {name: [] for name in cuts}
    for sample in chain([catalogue], replicates):
        counts.append(np.bincount(sample.type_index, minlength=len(TYPES))[: len(TYPES)])
        for name, cut in cuts.items():
            values = np.sort(_known(distributions[name][1](sample)))
            shares[name].append(np.searchsorted(values, cut, side="right") / max(len(values), 1))

    types = Summary(_TYPE_COUNTS, "", np.arange(len(TYPES)), np.array(counts))
    return [types] * has_edges + [
        Summary(name, distributions[name][0], cut, np.array(shares[name]))
        for name, cut in cuts.items()
    ]


def _known(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def _largest_gap(table: Floats) -> tuple[float, Floats, float]:
    """The p-value of row 0's largest standardised gap, its gaps, and the gap that would fail."""
    gaps = np.abs(table - table.mean(axis=0)) / np.maximum(table.std(axis=0), 1e-12)
    largest = gaps.max(axis=1)
    return (
        tail_probability(largest[0], largest[1:]),
        gaps[0],
        float(np.quantile(largest[1:], 1 - FALSE_ALARM)),
    )


def _misfit(summary: Summary) -> str:
    table, (_, gaps, limit) = summary.table, _largest_gap(summary.steadied)
    if summary.name == _TYPE_COUNTS:
        misfits = [
            f"about {table[1:, i].mean():.0f} {TYPES[i]} bursts where {table[0, i]} are seen"
            for i in np.flatnonzero(gaps >= min(limit, gaps.max()))
        ]
        return f"The model expects {', and '.join(misfits)}."
    worst = gaps.argmax()
    value = f"{summary.at[worst]:.4g} {summary.unit}".strip()
    return (
        f"The model does not reproduce the {summary.name}: it puts {table[1:, worst].mean():.1%} "
        f"of them below {value}, and the data {table[0, worst]:.1%}."
    )


def _band(summary: Summary) -> pd.DataFrame:
    low, high = np.quantile(summary.table[1:], [0.05, 0.95], axis=0)
    columns = {
        "at": summary.at,
        "observed": summary.table[0],
        "expected": summary.table[1:].mean(axis=0),
        "q05": low,
        "q95": high,
    }
    return pd.DataFrame({"check": summary.name, "unit": summary.unit, **columns})


def injection_checks(
    method: str,
    catalogue: Catalogue,
    survey: Survey,
    posterior: Posterior,
    rng: np.random.Generator,
) -> Evidence:
    injections = Injections.of(survey.telescope)
    if injections is None:
        return Evidence()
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
    return Evidence(verdicts, {"injections": table})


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
