"""The one way that a catalogue travels, for the command line and for Python alike."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from typing import cast

import pandas as pd

from frbsim.instrument.survey import Survey, SurveyLike, load_surveys
from frbsim.populations import PopulationLike
from frbsim.support.errors import about
from frbsim.support.limits import MAX_BURSTS, MAX_EFFECTIVE_SAMPLES, require_at_most
from reconstruct.analyses import analyse
from reconstruct.catalogues import Reading, read_catalogue
from reconstruct.catalogues.reading import TableLike
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.catalogues.several import read_several
from reconstruct.checks.suite import check
from reconstruct.combining import catalogues_of, fit_together
from reconstruct.methods.interface import Components
from reconstruct.methods.reconstruction import Reconstruction, fit_classified
from reconstruct.methods.settings import FitSettings, fit_settings, suited_to


class Destination:
    """The steps that need a folder or a screen. This one has neither, and so skips them."""

    def announce(self, step: str) -> None:
        pass

    def claimed(
        self, reading: Reading, settings: FitSettings
    ) -> AbstractContextManager[FitSettings]:
        """Refuse now, before the long steps, if the result would have nowhere to go.

        Yields the settings to fit with: a folder may have been begun under older defaults.
        """
        return nullcontext(settings)

    def stored_fit(self, reading: Reading, *, checked: bool) -> Reconstruction | None:
        """An earlier fit of the same catalogue, if the run should go on from it."""
        return None

    def calibrate(self, result: Reconstruction) -> Reconstruction:
        return result

    def stored(self, result: Reconstruction) -> AbstractContextManager[object]:
        """What is drawn inside this context is kept together with the result, or not at all."""
        return nullcontext()

    def draw(self, result: Reconstruction) -> None:
        pass


def process(
    tables: Sequence[TableLike],
    surveys: Sequence[Survey],
    settings: FitSettings,
    destination: Destination,
    *,
    checks: bool,
) -> Reconstruction:
    """Read, classify, fit, check, analyse, calibrate, store, draw."""
    require_at_most(settings.effective_samples, MAX_EFFECTIVE_SAMPLES, "effective samples")
    fit: Callable[..., Reconstruction]
    if len(tables) == len(surveys) == 1:
        reading = _within_limits(read_catalogue(tables[0], surveys[0]))
        if not reading.survey.catalogue.kind.has_spectra and not settings.given_populations:
            reading = replace(reading, survey=reading.survey.without_spectra())
        classified = classify(reading.table, reading.survey)
        settings, notes = suited_to(settings, reading, usable(classified, reading.survey))
        for note in notes:
            destination.announce(note)
        fit = partial(_fit_one, reading, classified, notes)
    else:
        reading = _within_limits(read_several(tables, surveys))
        fit = partial(fit_together, reading, catalogues_of(reading, settings))
    with destination.claimed(reading, settings) as settings:
        result = destination.stored_fit(reading, checked=checks)
        result = result or fit(settings, destination.announce, checks=checks)
        result = destination.calibrate(result)
        with destination.stored(result):
            destination.draw(result)
    return result


def _within_limits(reading: Reading) -> Reading:
    with about(reading.name):
        rows = sum(len(x.table) for x in (reading, *reading.parts.values()))
        require_at_most(rows, MAX_BURSTS, "bursts")
    return reading


def _fit_one(
    reading: Reading,
    classified: pd.DataFrame,
    notes: list[str],
    settings: FitSettings,
    announce: Callable[[str], None],
    *,
    checks: bool,
) -> Reconstruction:
    forms = checks or settings.min_energy_erg is not None
    result = fit_classified(reading, classified, settings, announce, energy_forms=forms)
    result = replace(result, notes=notes + result.notes)
    return analyse(check(result, announce)) if checks else result


def reconstruct(
    catalogue: "TableLike | Sequence[TableLike]",
    survey: SurveyLike | Sequence[SurveyLike],
    *,
    methods: Sequence[str] | None = None,
    components: Components | None = None,
    population: PopulationLike | None = None,
    effective_samples: int = 1000,
    seed: int = 1,
    checks: bool = True,
    min_energy_erg: float | None = None,
) -> Reconstruction:
    """Reconstruct a catalogue with each method. Always read the result's `warnings`.

    `checks` tests the fits against the data, fits the named forms of the energy function above
    `min_energy_erg`, and runs the paper's analyses. That takes longer than the fits.

    Lists of catalogues and surveys pair in order, and are fitted together as one source.
    """
    surveys = load_surveys(survey)
    settings = fit_settings(
        surveys, methods, components, population, effective_samples, seed, min_energy_erg
    )
    several = isinstance(catalogue, list | tuple) and len(catalogue) > 0
    tables = catalogue if several else [catalogue]
    return process(cast(list[TableLike], tables), surveys, settings, Destination(), checks=checks)
