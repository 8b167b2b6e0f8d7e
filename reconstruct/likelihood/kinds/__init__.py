"""For each kind of catalogue, what its measurements leave open about a burst."""

from dataclasses import dataclass, replace

import numpy as np

from frbsim.instrument import kinds
from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.survey import Survey
from frbsim.support.arrays import Floats, Integers
from reconstruct.likelihood.kinds.edges import FractionEdges, ThresholdEdges
from reconstruct.likelihood.kinds.eye import BoxEdges, EyeEdges
from reconstruct.likelihood.kinds.fits import (
    AsObserved,
    FittedGaussians,
    FittedRunnings,
    UnknownSpectra,
)
from reconstruct.likelihood.kinds.measurement import Measurement, missing_widths
from reconstruct.likelihood.kinds.unlisted import UnlistedCrossings, UnlistedMarks, UnlistedSpectra

KINDS: dict[kinds.Kind, type[Measurement]] = {
    kinds.THRESHOLD: ThresholdEdges,
    kinds.FRACTION: FractionEdges,
    kinds.EYE: EyeEdges,
    kinds.BOX: BoxEdges,
    kinds.FITTED: FittedGaussians,
    kinds.RUNNING: FittedRunnings,
    kinds.NONE: UnknownSpectra,
}
# For a row without a spectrum, where `UnlistedSpectra` will not do.
_UNLISTED: dict[kinds.Kind, type[Measurement]] = {
    kinds.THRESHOLD: UnlistedCrossings,
    kinds.EYE: UnlistedMarks,
}


@dataclass(frozen=True)
class Measurer:
    """Chooses the `Measurement` for each group of a table's rows. `usual` is its kind's."""

    survey: Survey
    usual: type[Measurement]

    def __call__(self, rows: Catalogue) -> Measurement:
        return self._classes[_sorts(rows)[0]].for_rows(rows)(rows, self.survey)

    def types(self, catalogue: Catalogue) -> Integers:
        """Bursts with one label have the same class and the same coordinates."""
        sorts = _sorts(catalogue)
        types = np.where(sorts, 0, self.usual.types(catalogue))
        return (3 * types + sorts) * 2 + np.isnan(catalogue.width_ms)

    def errors(self, catalogue: Catalogue) -> dict[str, Floats]:
        """Each class finds its own rows' errors. The other rows get their median."""
        sorts, found = _sorts(catalogue), dict[str, Floats]()
        for sort in np.unique(sorts):
            rows = sorts == sort
            for name, values in self._classes[sort].errors(catalogue[rows], self.survey).items():
                found.setdefault(name, np.full(len(rows), np.median(values)))[rows] = values
        return found | missing_widths(catalogue)

    @property
    def _classes(self) -> tuple[type[Measurement], ...]:
        return (
            self.usual,
            FittedGaussians,
            _UNLISTED.get(self.survey.catalogue.kind, UnlistedSpectra),
        )


def _sorts(catalogue: Catalogue) -> Integers:
    """0 for a row of the table's own kind, 1 for a fit among edges, and 2 for a fluence alone."""
    return catalogue.is_fitted + 2 * ~catalogue.has_spectrum


def measurement_of(survey: Survey, *, with_spectra: bool = True) -> Measurer:
    """Without spectra, a burst is all that was seen of it."""
    return Measurer(survey, KINDS[survey.catalogue.kind] if with_spectra else AsObserved)


def with_errors(catalogue: Catalogue, survey: Survey) -> Catalogue:
    """A copy whose `extras` also hold the errors under the names that `Measurement` reads."""
    errors = measurement_of(kinds.by_eye(survey)).errors(catalogue)
    return replace(catalogue, extras=catalogue.extras | errors)
