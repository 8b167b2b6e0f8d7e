"""The forward model: populations of fast radio bursts, cut as a telescope would cut them."""

import warnings

from frbsim.instrument.survey import Survey, load_survey
from frbsim.observing.channels.settings import Channels
from frbsim.observing.imperfections import Imperfections
from frbsim.observing.simulation import Simulation, simulate
from frbsim.populations import (
    BoundaryPopulation,
    FlexiblePopulation,
    SpectralPopulation,
    load_population,
)
from frbsim.support.errors import InputError
from frbsim.support.shadowing import shadowing

__all__ = [
    "BoundaryPopulation",
    "Channels",
    "FlexiblePopulation",
    "Imperfections",
    "InputError",
    "Simulation",
    "SpectralPopulation",
    "Survey",
    "load_population",
    "load_survey",
    "simulate",
]

if _cause := shadowing():
    warnings.warn(_cause, stacklevel=2)
