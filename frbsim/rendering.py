"""The manuals of releases 0.1.0 and 0.2.0 name `frbsim.rendering.render`."""

from frbsim.observing.rendering import DynamicSpectrum, render

__all__ = ["DynamicSpectrum", "render"]
