"""For each kind of catalogue, what its measurements leave open about a burst."""

from collections.abc import Callable
from dataclasses import replace

from frbsim.instrument import kinds
from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.survey import Survey
from reconstruct.likelihood.kinds.edges import FractionEdges, ThresholdEdges
from reconstruct.likelihood.kinds.eye import BoxEdges, EyeEdges
from reconstruct.likelihood.kinds.fits import AsObserved, GaussianFits, RunningFits, UnknownSpectra
from reconstruct.likelihood.kinds.measurement import Measurement

KINDS: dict[kinds.Kind, type[Measurement]] = {
    kinds.THRESHOLD: ThresholdEdges,
    kinds.FRACTION: FractionEdges,
    kinds.EYE: EyeEdges,
    kinds.BOX: BoxEdges,
    kinds.FITTED: GaussianFits,
    kinds.RUNNING: RunningFits,
    kinds.NONE: UnknownSpectra,
}


def measurement_of(
    survey: Survey, *, with_spectra: bool = True
) -> Callable[[Catalogue], Measurement]:
    """Chooses for each group of rows. Without spectra, a burst is all that was seen of it."""
    kind = KINDS[survey.catalogue.kind] if with_spectra else AsObserved
    return lambda rows: kind.for_rows(rows)(rows, survey)


def with_errors(catalogue: Catalogue, survey: Survey) -> Catalogue:
    """A copy whose `extras` also hold the errors under the names that `Measurement` reads."""
    return replace(
        catalogue, extras=catalogue.extras | KINDS[survey.catalogue.kind].errors(catalogue, survey)
    )
