"""One-dimensional distributions as a population's file states them."""

from pydantic import PositiveFloat

from frbsim.support.settings import Settings


class Normal(Settings):
    mean: float
    sd: PositiveFloat


DEFAULT_LN_FLUENCE = Normal(mean=4.6, sd=1.05)
DEFAULT_LN_WIDTH = Normal(mean=1.34, sd=0.65)
