"""Populations drawn from the flexible method's prior, for rank calibration."""

import numpy as np

from frbsim.instrument.selection import stated_roll_off
from frbsim.instrument.survey import Survey
from frbsim.observing.imperfections import Imperfections
from frbsim.observing.observation import is_detected, observe
from frbsim.populations.flexible import FlexiblePopulation
from reconstruct.methods.flexible.model.density import Model
from reconstruct.methods.flexible.model.frame import Frame
from reconstruct.methods.flexible.model.spline import Spline
from reconstruct.methods.flexible.model.tabulation import tabulated
from reconstruct.methods.interface import MIN_DETECTED_FRACTION

_JUDGED_ON = 10_000


def draw_flexible_population(survey: Survey, rng: np.random.Generator) -> FlexiblePopulation:
    """One draw of which enough is detected to simulate a catalogue. The fit has no such cut."""
    frame = Frame.of_telescope(survey.telescope)
    model = Model(frame, Spline(frame), (True, True, True), stated_roll_off(survey.telescope))
    while True:
        population = tabulated(model, model.draw_prior(rng), np.zeros(3), None)
        bursts = population.draw(_JUDGED_ON, survey.telescope, rng)
        fate = observe(bursts, survey, Imperfections(), rng, roll_off=population.detection)["fate"]
        if is_detected(fate).mean() >= MIN_DETECTED_FRACTION:
            return population
