"""Populations drawn from the joint method's prior, for rank calibration."""

import numpy as np

from frbsim.instrument.telescope import Telescope
from frbsim.populations.spectral import SpectralPopulation
from reconstruct.methods.interface import MIN_DETECTED_FRACTION
from reconstruct.methods.joint.detection import DETECTION_ORDERS, detected_fraction
from reconstruct.methods.joint.parameters import Frame, draw_uncut_prior


def draw_population(
    telescope: Telescope, components: int, rng: np.random.Generator
) -> SpectralPopulation:
    """One draw, with the same cut on P_det that the fit applies."""
    frame = Frame(telescope)
    while True:
        point = draw_uncut_prior(components, rng)[None]
        if detected_fraction(point, frame, DETECTION_ORDERS[3])[0] >= MIN_DETECTED_FRACTION:
            return SpectralPopulation.from_mixture(frame.mixture(point)[0])
