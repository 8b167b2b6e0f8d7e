"""From a user's table to every method's answer, as DataFrames."""

import html
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import DISCARDED, EXTRA_COLUMNS, IN_BAND, Catalogue
from frbsim.instrument.survey import Survey
from frbsim.populations import Population
from frbsim.populations.burst_tables import DRAW_COLUMNS
from frbsim.support.errors import InputError
from frbsim.support.notices import Notice
from reconstruct.catalogues import Reading
from reconstruct.catalogues.rows.classification import usable
from reconstruct.catalogues.screening.validity import find_outliers, validity_warnings
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.methods.interface import Posterior, Result, without_spread
from reconstruct.methods.registry import estimator_of
from reconstruct.methods.settings import FitSettings
from reconstruct.results import QUANTILES, BurstEstimates, Estimate, quantity_of, unlabelled

_NO_REDSHIFT = (
    "There are fluences but no energies, because the source has no redshift (--redshift)."
)
_TRUE_EDGES = ("nu_low_true_mhz", "nu_high_true_mhz")
_BURST_COLUMNS = ("nu_peak_mhz", "sigma_mhz", FLUENCE, "energy_erg", *_TRUE_EDGES)
_SUMMARY_COLUMNS = ["method", "quantity", "estimate", *QUANTILES, "extrapolated"]
_STEMS_IN_A_NOTEBOOK = {"total", "energy_loss", "half_complete"}
_STEMS_IN_A_NOTEBOOK |= {"cumulative_slope", "slope_from", "slope_to"}


@dataclass(frozen=True, repr=False)
class Reconstruction:
    """Every method's answer for a catalogue, as `reconstruct` returns it.

    `validation.report` turns it into text and figures. In a fit to several surveys the tables have
    a column ``survey``, which is empty for what they share.

    Attributes
    ----------
    summary : pandas.DataFrame
        A row for each ``method`` and ``quantity``, with its ``estimate`` and the quantiles
        ``q025`` to ``q975``. The 90% interval runs from ``q05`` to ``q95``.
    bursts : pandas.DataFrame
        A row for each method and selected burst: its reconstructed spectrum and energy, with 90%
        intervals that are never calibrated.
    catalogue : pandas.DataFrame
        The input as it was read, with each burst's ``type`` and the ``reason`` for a discard.
    warnings : list of str
        Why a number may be wrong. Read them before you quote one.
    notes : list of str
        Why a number is absent.
    details : list of str
        How the table was read and analysed.
    tables : dict of pandas.DataFrame
        Further tables by name, such as ``convergence``, ``checks`` and ``energy_function``. Which
        there are depends on the methods and the data.
    draws : dict of pandas.DataFrame
        For each method that has them, posterior draws with a column for each quantity.
    populations : dict
        The population of each method that has one. `frbsim.simulate` takes any of them.
    survey : Survey
        The survey as it was resolved. Of several, a stand-in that spans their bands.
    surveys : dict of Survey
        Of a fit to several, each by its name. Otherwise empty.
    name : str
        The input's name.
    sha256 : str
        A digest of the input.
    settings : FitSettings
        The methods, the seed and the other options of the fit.
    results : dict
        Each method's working objects. A result folder does not keep them, so a loaded result has
        none.
    posteriors : dict
        Of a loaded result only: the draws of each population that its folder kept.
    numerics : str or None
        Of a loaded result only: the version and digest of the code that fitted it.
    """

    name: str
    sha256: str
    survey: Survey
    settings: FitSettings
    catalogue: pd.DataFrame
    summary: pd.DataFrame
    bursts: pd.DataFrame
    populations: dict[str, Population]
    draws: dict[str, pd.DataFrame]
    tables: dict[str, pd.DataFrame]
    warnings: list[str]
    notes: list[str]
    details: list[str] = field(default_factory=list)
    results: dict[str, Result] = field(default_factory=dict)
    posteriors: dict[str, Posterior] = field(default_factory=dict)
    numerics: str | None = None
    surveys: dict[str, Survey] = field(default_factory=dict)

    @property
    def usable(self) -> Catalogue:
        """The bursts that the methods received."""
        if self.surveys:
            raise InputError("This result is of several surveys. Take one of its `parts`.")
        return usable(self.catalogue, self.survey)

    @property
    def parts(self) -> dict[str, "Reconstruction"]:
        """Each survey's result, on its own flux scale. That of one survey is its own only part."""
        return {name: self._part(name) for name in self.surveys} or {"": self}

    @property
    def flux_scale(self) -> float:
        """A part's fluences over the first survey's, on whose scale the shared results are."""
        rows = self.summary.query("quantity == 'flux_scale'")
        return float(rows["estimate"].iloc[0]) if len(rows) else 1.0

    def posterior_of(self, method: str) -> Posterior | None:
        """The draws of a population that was fitted, whether this result is fresh or loaded."""
        fresh = self.results.get(method)
        return fresh.posterior if fresh and fresh.convergence else self.posteriors.get(method)

    def __repr__(self) -> str:
        bursts = int((self.catalogue["type"] != DISCARDED).sum())
        surveys = f" in {len(self.surveys)} surveys" if self.surveys else ""
        return (
            f"<Reconstruction of {self.name!r}: {bursts} bursts{surveys}, by "
            f"{', '.join(self.settings.methods)}; warnings: {len(self.warnings)}. "
            "validation.report(result) gives the answer.>"
        )

    def _repr_html_(self) -> str:
        """For a notebook: every warning, and then the most trusted method's main numbers."""
        method = self.settings.leading_method
        shown = [
            estimator_of(x.method).name == method
            and quantity_of(x.quantity).stem in _STEMS_IN_A_NOTEBOOK
            for x in self.summary.itertuples()
        ]
        table = self.summary[shown].filter(
            ["method", "survey", "quantity", "estimate", "q05", "q95"]
        )
        texts = [f"Warning: {text}" for text in self.warnings]
        texts.append("validation.report(result) has the whole answer, its figures and its report.")
        cells = table.to_html(index=False, float_format="{:.3g}".format, na_rep="")
        return "".join(f"<p>{html.escape(text)}</p>" for text in texts) + cells

    def _part(self, name: str) -> "Reconstruction":
        def rows(table: pd.DataFrame, survey: str = name) -> pd.DataFrame:
            return table[table["survey"] == survey].drop(columns="survey").reset_index(drop=True)

        def own(texts: list[str]) -> list[str]:
            return [Notice.of(x, survey="") for x in texts if Notice.of(x).survey == name]

        method = self.settings.leading_method
        draws = self.draws[method]
        named = {x: unlabelled(x)[1] for x in draws if unlabelled(x)[0] == name}
        tables = {
            k: rows(x, "" if k == "convergence" else name)
            for k, x in self.tables.items()
            if "survey" in x
        }
        catalogue = rows(self.catalogue)
        lacking = [x for x in EXTRA_COLUMNS if x in catalogue and catalogue[x].isna().all()]
        return replace(
            self,
            survey=self.surveys[name],
            catalogue=catalogue.drop(columns=lacking),
            summary=rows(self.summary),
            bursts=rows(self.bursts),
            populations={k: x.seen_by(name) for k, x in self.populations.items()},
            draws={method: draws[list(named)].rename(columns=named)},
            tables={k: x for k, x in tables.items() if len(x)},
            warnings=own(self.warnings),
            notes=own(self.notes),
            details=own(self.details),
            results={},
            posteriors={},
            surveys={},
        )


def assembled(
    reading: Reading, classified: pd.DataFrame, settings: FitSettings, results: dict[str, Result]
) -> Reconstruction:
    survey, given = reading.survey, settings.given_populations
    kept = usable(classified, survey)
    ids = classified["id"][classified["type"] != DISCARDED].to_numpy()
    warnings = reading.warnings + _oddities(kept, ids)
    warnings += [] if given else validity_warnings(kept, survey.catalogue.kind)
    notes = [*reading.remarks]
    if survey.telescope.threshold_jy_ms is not None and survey.source.redshift is None:
        warnings.append(_NO_REDSHIFT)
    if given:
        what = "population was" if survey.catalogue.kind.crosses_threshold else "spectra were"
        notes.append(f"The {what} given, not fitted: no interval includes that uncertainty.")
    fitted = {name: result for name, result in results.items() if result.convergence}
    models = [{"method": k, **row} for k, x in results.items() for row in x.models]
    convergence = [{"method": k, **vars(x.convergence)} for k, x in fitted.items()]
    tables = {"models": pd.DataFrame(models), "convergence": pd.DataFrame(convergence)}
    for name in dict.fromkeys(name for x in results.values() for name in x.tables):
        parts = {k: x.tables[name] for k, x in results.items() if name in x.tables}
        tables[name] = pd.concat(parts, names=["method"]).reset_index(0).reset_index(drop=True)
    draws = {k: draws_table(x) for k, x in results.items() if k in (*fitted, *settings.own_methods)}
    summaries = [summary_rows(k, x.quantities) for k, x in results.items()]
    bursts = [_burst_rows(k, x, classified, survey) for k, x in results.items()]
    return Reconstruction(
        name=reading.name,
        sha256=reading.sha256,
        survey=survey,
        settings=settings,
        catalogue=classified,
        summary=pd.concat(summaries, ignore_index=True),
        bursts=pd.concat(bursts, ignore_index=True),
        populations={name: x.posterior.best for name, x in results.items() if x.posterior},
        draws={name: table for name, table in draws.items() if len(table)},
        tables={name: table for name, table in tables.items() if len(table)},
        warnings=warnings + [text for result in results.values() for text in result.warnings],
        notes=[text for result in results.values() for text in result.notes] + notes,
        details=reading.notes,
        results=results,
    )


def _oddities(kept: Catalogue, ids: np.ndarray) -> list[str]:
    flat = [
        f"Every burst has the same {name.removesuffix('s') if name != 'edges' else name}. If that "
        "column is a placeholder, or the wrong one, so is all that follows from it."
        for name in (without_spread(kept) if len(kept) > 2 else ())
    ]
    return flat + [f"{x.described(ids)}. Check it in the table." for x in find_outliers(kept)]


def summary_rows(method: str, quantities: dict[str, Estimate]) -> pd.DataFrame:
    items = quantities.items()
    rows = [(method, k, x.value, *x.quantiles().values(), x.extrapolated) for k, x in items]
    return pd.DataFrame(rows, columns=_SUMMARY_COLUMNS)


def draws_table(result: Result) -> pd.DataFrame:
    """A row is one `draw` of one `chain`. Columns from other runs are padded with NaN."""
    columns = {k: pd.Series(x.draws) for k, x in result.quantities.items() if x.draws is not None}
    if columns and result.chains and result.posterior:
        draw, chain = np.divmod(np.arange(result.posterior.size), result.chains)
        columns = {"chain": pd.Series(chain), "draw": pd.Series(draw)} | columns
    return pd.DataFrame(columns)


def _burst_rows(
    method: str, result: Result, classified: pd.DataFrame, survey: Survey
) -> pd.DataFrame:
    kept = classified["type"] != DISCARDED
    erg_per_fluence = survey.source.erg_per_jy_ms_mhz
    absent = BurstEstimates(np.full(kept.sum(), np.nan))
    columns = {}
    for name in _BURST_COLUMNS:
        source, scale = (FLUENCE, erg_per_fluence) if name == "energy_erg" else (name, 1)
        estimates = result.bursts.get(source, absent)
        columns[name] = estimates.values * scale
        columns |= {f"{name}_{q}": estimates.quantile(QUANTILES[q]) * scale for q in ("q05", "q95")}
    rows = classified[["id", "type", "reason"]].join(
        pd.DataFrame(columns, index=classified.index[kept])
    )
    rows.insert(1, "method", method)

    unestimated = (classified["type"] == IN_BAND) & rows["nu_peak_mhz"].isna()
    rows["nu_peak_mhz"] = rows["nu_peak_mhz"].mask(
        unestimated, (classified["nu_1_mhz"] + classified["nu_2_mhz"]) / 2
    )
    observed = classified["observed_fluence_jy_ms_mhz"].where(classified["threshold_jy_ms"].notna())
    rows["observed_energy_erg"] = observed * erg_per_fluence
    # The three ratios of observed to intrinsic, eq11 to eq14.
    rows["energy_ratio"] = observed / rows[FLUENCE]
    rows["bandwidth_ratio"] = (classified["nu_2_mhz"] - classified["nu_1_mhz"]) / rows["sigma_mhz"]
    rows["fluence_ratio"] = rows["energy_ratio"] / rows["bandwidth_ratio"]
    for name, column in DRAW_COLUMNS.items():
        draw = result.bursts.get(name, absent).draw
        rows[column] = pd.Series(draw, classified.index[kept], dtype=float)
    return rows
