import numpy as np
import pytest

from reconstruct import reconstruct
from reconstruct.analyses import analyse
from validation.reports.tables.journal_tables import paper_tables


def test_arecibo(blinkverse):
    found = analyse(
        reconstruct(
            blinkverse, "arecibo-2016", methods="paper", effective_samples=100, checks=False
        )
    )
    table = found.tables["correlations"].query("x == 'total_fluence_jy_ms_mhz'").set_index("y")
    width = table.loc["width_ms"]
    assert (width["n"], width["trend"]) == (117, True)
    assert width["tau_b"] == pytest.approx(0.513, abs=5e-4)
    sigma = table.loc["sigma_mhz"]
    assert sigma["tau_b"] == pytest.approx(-0.02, abs=5e-3)
    assert sigma["null_population"] == "joint"  # fitted for this test alone
    assert sigma["null_q95"] < sigma["tau_b"]
    assert found.tables["burst_rate"]["rate_per_hour"][0] == 478 / 59


def test_gbt(blinkverse):
    found = analyse(reconstruct(blinkverse, "gbt-2017", effective_samples=1000, checks=False))
    rho = found.tables["unadjusted_edge_draws"]["rho"]
    # The paper prints a best fit; a median differs from one by a small part of the spread.
    assert np.median(rho) == pytest.approx(-0.105, abs=0.25 * rho.std())
    assert "energy_fits" not in found.tables
    # The fourth row of the paper's Table 2.
    assert "& 5000 & 7500 & 6170 & 4840 & 7500 & in-band" in paper_tables(found)["table-paper.tex"]
