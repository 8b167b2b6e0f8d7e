"""One lookup says what a name stands for."""

import pytest

from reconstruct.results import Support, quantity_of


@pytest.mark.parametrize(
    ("name", "support", "heading"),
    [
        ("total_energy_erg", Support.AMOUNT, "Total energy (erg)"),
        ("seen_fluence_jy_ms_mhz", Support.AMOUNT, "Fluence seen (Jy ms MHz)"),
        ("count_above_3e2_jy_ms_mhz", Support.AMOUNT, "Bursts above 3e2 Jy ms MHz"),
        ("too_narrow_count", Support.COUNT, "Bursts missed as too narrow"),
        ("mu_low_mhz", Support.REAL, "Mean lower edge, μ_l (MHz)"),
        ("sd_nu_peak_mhz", Support.POSITIVE, "S.d. of ν_p (MHz)"),
        ("corr_fluence_peak", Support.CORRELATION, "Correlation of ln F and ν_p"),
        ("FAST: L: energy_loss", Support.FRACTION, "FAST: L: Share of the energy not seen"),
        ("has_break", Support.YES_OR_NO, "Has break"),
        # A user's own names promise nothing, however they begin or end.
        ("sigma_shift_mhz", Support.REAL, "Sigma shift (MHz)"),
        ("excess_count", Support.REAL, "Excess count"),
        ("{odd}_energy_erg", Support.AMOUNT, "{odd} energy (erg)"),
    ],
)
def test_a_name_gives_its_support_and_heading(name, support, heading):
    assert (quantity_of(name).support, quantity_of(name).heading) == (support, heading)


def test_an_energy_and_the_fluence_in_its_place_share_a_stem():
    names = ("slope_from_energy_erg", "a: slope_from_fluence_jy_ms_mhz")
    assert [quantity_of(x).stem for x in names] == ["slope_from"] * 2
