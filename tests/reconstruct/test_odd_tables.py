"""An odd but legal table ends in a sane result, a marked one or a clear error: no traceback."""

import numpy as np
import pytest
from populations import SPECTRAL

from frbsim import InputError, load_survey, simulate
from reconstruct import reconstruct
from validation import report

TOTAL = "total_fluence_jy_ms_mhz"
QUICK = {"effective_samples": 50, "checks": False}
KINDS = ("threshold", "fraction", "fitted", "running", "none")
# Each column's odd values, in its own unit. A table has only some of these columns.
EXTREMES = {
    "fluence_jy_ms": (1e-6, 3e2, 1e7),
    "width_ms": (1e-4, 5e3),
    "nu_centre_mhz": (1.0, 400.0, 11_000.0),
    "sigma_mhz": (0.05, 3e3, 1e6),
    "spectral_index": (-300.0, 0.0, 400.0),
    "spectral_running": (-2e3, 0.0, 40.0),
    "nu_low_mhz": (1150.0,),
    "nu_high_mhz": (1730.0,),
}


def _column(table, rng):
    return rng.choice([name for name in EXTREMES if name in table])


def one_extreme(table, rng):
    name = _column(table, rng)
    return table.assign(**{name: [rng.choice(EXTREMES[name]), *table[name][1:]]})


def mostly_one_value(table, rng):
    name = _column(table, rng)
    value = rng.choice([*EXTREMES[name], table[name].iloc[0]])
    return table.assign(**{name: table[name].mask(rng.random(len(table)) < 0.9, value)})


def few_distinct_rows(table, rng):
    return table.iloc[rng.integers(rng.choice([1, 2, 5]), size=len(table))].drop(
        columns="id", errors="ignore"
    )


def coarsely_rounded(table, _):
    steps = {"fluence_jy_ms": 0.1, "width_ms": 2, "nu_centre_mhz": 100, "sigma_mhz": 50}
    return table.assign(**{k: np.ceil(table[k] / x) * x for k, x in steps.items() if k in table})


def over_many_decades(table, rng):
    return table.assign(fluence_jy_ms=table["fluence_jy_ms"] * 10 ** rng.uniform(0, 7, len(table)))


def with_extreme_errors(table, rng):
    shares = rng.choice([0, 1e-9, 0.9, 30], len(table))
    return table.assign(fluence_error_jy_ms=table["fluence_jy_ms"] * shares)


def a_sliver(table, _):
    if "nu_low_mhz" not in table:
        return table
    return table.assign(nu_high_mhz=[table["nu_low_mhz"].iloc[0] + 0.01, *table["nu_high_mhz"][1:]])


ODDITIES = (
    *(one_extreme, one_extreme, mostly_one_value, few_distinct_rows),
    *(coarsely_rounded, over_many_decades, with_extreme_errors, a_sliver),
)


def odd_table(kind, seed):
    rng = np.random.default_rng(seed)
    over = "burst" if kind in KINDS[:2] else "band"
    changes = {"catalogue.edges": kind, "catalogue.fluence_over": over}
    survey = load_survey("arecibo-2016").changed(changes)
    run = simulate(SPECTRAL, survey, int(rng.choice([21, 30, 45])), seed=seed)
    table = run.catalogue
    for place in rng.integers(len(ODDITIES), size=rng.integers(1, 3)):
        table = ODDITIES[place](table, rng).reset_index(drop=True)
    return table, run.survey.changed({"telescope.min_bandwidth_mhz": float(rng.choice([0, 60]))})


def cases(method, kinds, quick, slow):
    for seed in range(quick + slow):
        marks = [pytest.mark.slow] * (seed >= quick)
        yield pytest.param(method, kinds[seed % len(kinds)], seed, marks=marks)


@pytest.mark.parametrize(
    ("method", "kind", "seed"),
    [
        *cases("naive", KINDS, 20, 80),
        *cases("paper", KINDS[:1], 3, 12),
        *cases("joint", KINDS[:1], 0, 8),
        *cases("flexible", KINDS[2:] + KINDS[:2], 1, 24),
    ],
)
@pytest.mark.slow
def test_an_odd_table_ends_sanely(method, kind, seed):
    table, survey = odd_table(kind, seed)
    try:
        result = reconstruct(table, survey, methods=[method], components=1, **QUICK)
    except InputError as error:
        assert len(str(error).splitlines()) == 1
        return
    assert str(report(result))
    if result.is_absurd():
        assert (
            "convergence" not in result.tables
            or not result.tables["convergence"]["converged"].any()
        )
        return
    rows = result.summary.set_index("quantity")
    assert np.isfinite(rows["estimate"]).all()
    assert not (rows["q05"] > rows["q95"]).any()
    if TOTAL in rows.index:
        assert 0 < rows["estimate"][TOTAL] < 1000 * result.usable.window_fluence.sum()
