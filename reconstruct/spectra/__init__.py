"""Measure dynamic spectra: find bursts, rank spectral shapes (Appendix A), make a catalogue."""

from reconstruct.spectra.entries import observe_through_spectra
from reconstruct.spectra.measuring import SpectraResult, measure_spectra

__all__ = ["SpectraResult", "measure_spectra", "observe_through_spectra"]
