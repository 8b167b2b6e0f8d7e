"""An observer that works on noisy channels, as a pipeline does.

It is the independent test of the fit, so it must use none of the likelihood's formulas.
"""
