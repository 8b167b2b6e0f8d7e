"""The inverse problem: from an observed catalogue back to the bursts that were emitted."""

from frbsim.observing.rendering import DynamicSpectrum
from reconstruct.analyses.rates import rates
from reconstruct.forecasts import Forecast, forecast
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.pipeline import reconstruct
from reconstruct.spectra import measure_spectra

__all__ = [
    "DynamicSpectrum",
    "Forecast",
    "Reconstruction",
    "forecast",
    "measure_spectra",
    "rates",
    "reconstruct",
]
