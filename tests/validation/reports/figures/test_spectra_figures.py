import io

import numpy as np
from injection import ARECIBO, inject, wrap

from reconstruct.spectra import measure_spectra
from validation.reports.figures.spectra import example_plate, rank_plate
from validation.reports.figures.style import journal_style


def test_the_figures_show_the_result_whatever_the_bursts_are_called():
    flux = inject(np.random.default_rng(0), (60, 4, 900), (200, 4, 900), (340, 4, 900))
    result = measure_spectra([wrap(flux, name=r"$\bad{$")], survey=ARECIBO, flux_scale_jy=0.1)
    with journal_style():
        ranks, examples = rank_plate(result.fits), example_plate(result)
        for plate in (ranks, examples):
            plate.figure.savefig(io.BytesIO(), format="png", dpi=40)
    for axes in ranks.figure.axes:
        assert [bar.get_height() for bar in axes.containers[0]] == [3, 0, 0]
    assert len(examples.figure.axes) == 6
    assert all(axes.get_xlabel().endswith("ms)") for axes in examples.figure.axes)
