"""For each kind of catalogue, what its measurements leave open about a burst."""

from collections.abc import Callable
from functools import partial

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.kinds import Kind
from frbsim.instrument.survey import Survey
from reconstruct.likelihood.kinds.edges import FractionEdges, ThresholdEdges
from reconstruct.likelihood.kinds.eye import EyeEdges
from reconstruct.likelihood.kinds.fits import (
    AsObserved,
    FittedSpectra,
    IndependentFits,
    UnknownSpectra,
)
from reconstruct.likelihood.kinds.measurement import Measurement

KINDS: dict[Kind, type[Measurement]] = {
    Kind.THRESHOLD: ThresholdEdges,
    Kind.FRACTION: FractionEdges,
    Kind.EYE: EyeEdges,
    Kind.FITTED: FittedSpectra,
    Kind.RUNNING: FittedSpectra,
    Kind.NONE: UnknownSpectra,
}


def measurement_of(
    catalogue: Catalogue, survey: Survey, *, with_spectra: bool = True
) -> Callable[[Catalogue], Measurement]:
    """Without spectra, a burst is taken to be all that was seen of it."""
    kind = KINDS[survey.catalogue.kind] if with_spectra else AsObserved
    if "peak_error_mhz" in catalogue.extras:
        kind = IndependentFits
    return partial(kind, survey=survey)
