"""One result from each survey's part and what they share."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from frbsim.support.notices import Notice
from reconstruct.catalogues import Reading
from reconstruct.methods.interface import Result
from reconstruct.methods.reconstruction import Reconstruction, draws_table, summary_rows
from reconstruct.results import labelled

_COMPARED = ("total_energy_erg", "total_fluence_jy_ms_mhz", "energy_loss", "cumulative_slope")


def joined(reading: Reading, parts: dict[str, Reconstruction], shared: Result) -> Reconstruction:
    """`shared` is the leading method's result. A single survey's part is the whole."""
    first = next(iter(parts.values()))
    if len(parts) == 1:
        return first
    assert shared.posterior
    settings, method = first.settings, first.settings.leading_method
    tables: dict[str, dict[str, pd.DataFrame]] = {
        name: {"": table.assign(method=method)} for name, table in shared.tables.items()
    }
    for survey, part in parts.items():
        for name, table in part.tables.items():
            tables.setdefault(name, {})[survey] = table
    tables["convergence"] = {"": first.tables["convergence"]}
    if shared.alone:
        tables["alone"] = {
            name: summary_rows(method, {k: x.quantities[k] for k in _COMPARED if k in x.quantities})
            for name, x in shared.alone.items()
        }
    quantities = shared.quantities | {
        labelled(name, k): x
        for name, part in shared.parts.items()
        for k, x in part.quantities.items()
    }
    result = replace(shared, quantities=quantities)

    def of_each(texts_of: Callable[[Reconstruction], list[str]]) -> list[str]:
        return [Notice.of(x, survey=name) for name, part in parts.items() for x in texts_of(part)]

    summaries = {"": summary_rows(method, shared.quantities)}
    return Reconstruction(
        name=reading.name,
        sha256=reading.sha256,
        survey=reading.survey,
        settings=settings,
        catalogue=_stacked({name: x.catalogue for name, x in parts.items()}),
        summary=_stacked(summaries | {name: x.summary for name, x in parts.items()}),
        bursts=_stacked({name: x.bursts for name, x in parts.items()}),
        populations={method: shared.posterior.best},
        draws={method: draws_table(result)},
        tables={name: _stacked(table) for name, table in tables.items()},
        warnings=shared.warnings + reading.warnings + of_each(lambda x: x.warnings),
        notes=shared.notes + of_each(lambda x: x.notes),
        details=of_each(lambda x: x.details),
        results={method: result},
        surveys={name: x.survey for name, x in parts.items()},
    )


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """One table, with a column `survey` after any `method`."""
    filled = [x.assign(survey=name) for name, x in tables.items() if len(x)]
    whole = pd.concat(filled, ignore_index=True)
    leading = [name for name in ("id", "method", "survey") if name in whole]
    return whole[[*leading, *whole.columns.drop(leading)]]
