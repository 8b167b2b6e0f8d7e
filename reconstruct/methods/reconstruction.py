"""What is fitted, and every method's answer for it as DataFrames."""

import html
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import DISCARDED, EXTRA_COLUMNS, Catalogue
from frbsim.instrument.survey import Survey
from frbsim.populations import Population
from frbsim.support.errors import InputError
from frbsim.support.notices import ABSURD, Notice, Notices
from reconstruct.catalogues.rows.classification import only_complete, usable
from reconstruct.methods.interface import (
    Observation,
    Observations,
    Posterior,
    Result,
)
from reconstruct.methods.registry import estimator_of
from reconstruct.methods.settings import FitSettings
from reconstruct.results import QUANTILES, Estimate, quantity_of, unlabelled

_SUMMARY_COLUMNS = ["method", "quantity", "estimate", *QUANTILES, "extrapolated"]
_STEMS_IN_A_NOTEBOOK = {"total", "energy_loss", "half_complete"}
_STEMS_IN_A_NOTEBOOK |= {"cumulative_slope", "slope_from", "slope_to"}


@dataclass(frozen=True)
class Inputs:
    """One source's tables, read and classified, with the settings that suit them.

    Each survey is under its name, and a single one has the empty name. `notices` are what was said
    on the way here.
    """

    name: str
    sha256: str
    catalogues: dict[str, pd.DataFrame]  # every row, with its type
    observations: Observations  # what the methods receive
    settings: FitSettings
    notices: Notices
    stated: dict[str, tuple[pd.DataFrame, Survey]]  # before any threshold was fitted

    @property
    def surveys(self) -> dict[str, Survey]:
        return {name: x.survey for name, x in self.observations.items()}

    def of_method(self, method: str) -> "Inputs":
        """With the rows that this method cannot use discarded, at the thresholds that it takes."""
        if self.settings.estimator(method).takes_any_row:
            return self
        surveys = {k: survey for k, (_, survey) in self.stated.items()}
        tables = {k: only_complete(*x) for k, x in self.stated.items()}
        seen = {k: Observation(usable(x, surveys[k]), surveys[k]) for k, x in tables.items()}
        return replace(self, catalogues=tables, observations=seen)

    def ids(self, survey: str) -> np.ndarray:
        """Of its usable bursts."""
        rows = self.catalogues[survey]
        return rows["id"][rows["type"] != DISCARDED].to_numpy()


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
        intervals that are never calibrated. ``row`` is its place in the input, counted from 1.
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
    posteriors : dict
        For each method that fitted a population, up to 500 draws of it in random order.
    results : dict
        Each method's working objects, for your own use. No function of frbsim needs them, and a
        result folder does not keep them.
    numerics : str or None
        The version and digest of the code that fitted a stored result. None for one fitted here.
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

    @cached_property
    def usable(self) -> Catalogue:
        """The bursts that the methods received."""
        if self.surveys:
            raise InputError("This result is of several surveys. Take one of its `parts`.")
        return usable(self.catalogue, self.survey)

    @cached_property
    def of_complete_rows(self) -> "Reconstruction":
        """For the paper's analyses: as if every row that is not complete had been discarded."""
        if self.surveys:
            return self
        return replace(self, catalogue=only_complete(self.catalogue, self.survey))

    @cached_property
    def parts(self) -> dict[str, "Reconstruction"]:
        """Each survey's result, on its own flux scale. That of one survey is its own only part."""
        return {name: self._part(name) for name in self.surveys} or {"": self}

    @property
    def views(self) -> dict[str, "Reconstruction"]:
        """The whole, named "", and then each survey of several."""
        return {"": self} | self.parts

    def own_rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """Without those that belong to one survey of several."""
        return table[table["survey"] == ""] if self.surveys and "survey" in table else table

    @property
    def flux_scale(self) -> float:
        """A part's fluences over the first survey's, on whose scale the shared results are."""
        rows = self.summary.query("quantity == 'flux_scale'")
        return float(rows["estimate"].iloc[0]) if len(rows) else 1.0

    def is_absurd(self, method: str | None = None) -> bool:
        """Whether a guard forbids quoting this method, or else the leading one."""
        method = method or self.settings.leading_method
        return any(x.code in ABSURD and x.method == method for x in map(Notice.of, self.warnings))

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


def summary_rows(method: str, quantities: dict[str, Estimate]) -> pd.DataFrame:
    items = quantities.items()
    rows = [(method, k, x.value, *x.quantiles().values(), x.extrapolated) for k, x in items]
    return pd.DataFrame(rows, columns=_SUMMARY_COLUMNS)
