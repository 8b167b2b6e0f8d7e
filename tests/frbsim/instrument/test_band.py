"""A band with masks and a sensitivity, against sums over fine channels."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import ndtr

from frbsim import InputError, load_survey
from frbsim.instrument.eye import box_luck, box_reach
from frbsim.instrument.selection import window_of
from frbsim.spectrum import Bursts

MHZ = np.arange(1000.025, 1500, 0.05)


def telescope(**stated):
    return load_survey({"telescope": {"band_mhz": [1000, 1500], **stated}}).telescope


@pytest.mark.parametrize("seed", range(6))
def test_what_is_listed_and_what_is_searched_match_fine_channels(seed):
    rng = np.random.default_rng(seed)
    a, b, c, d = np.sort(rng.choice(np.arange(1010, 1490), 4, replace=False)).tolist()
    gains = rng.uniform(0.5, 1, 3)
    points = list(zip((1000, 1200, 1500), gains.tolist(), strict=True))
    band = telescope(masked_mhz=[[a, b], [c, d, 0.7]], sensitivity=points).band
    live = (
        1
        - (np.abs(MHZ - (a + b) / 2) < (b - a) / 2)
        - 0.7 * (np.abs(MHZ - (c + d) / 2) < (d - c) / 2)
    )
    gain = np.interp(MHZ, (1000, 1200, 1500), gains)
    peak, sigma = rng.uniform(950, 1550, (20, 1)), rng.uniform(60, 200, (20, 1))
    f = np.exp(-(((MHZ - peak) / sigma) ** 2) / 2) / (np.sqrt(2 * np.pi) * sigma)

    window = live * (np.abs(MHZ - 1250) < 245)
    listed = np.exp(band.ln_share(peak[:, 0], sigma[:, 0], (1005, 1495)))
    assert listed == pytest.approx(f @ window / window.sum() * 490, rel=1e-4)
    # A matched filter's S/N, over that of a flat spectrum of height 1. The sensitivity is in steps.
    ln_share, bandwidth_mhz = band.searched(peak[:, 0], sigma[:, 0])
    matched = np.sqrt(f**2 @ (live * gain**2) / (live @ gain**2))
    assert np.exp(ln_share) / np.sqrt(500 * bandwidth_mhz) == pytest.approx(matched, rel=0.05)


def test_whole_masks_at_a_limit_move_it_and_others_do_not():
    moved = telescope(masked_mhz=[[1020, 1050], [990, 1020], [1450, 1500, 0.5]])
    assert moved.band_mhz == (1050, 1500)
    assert moved.changed({"min_bandwidth_mhz": 5}).band_mhz == (1050, 1500)


def test_an_edge_in_or_at_a_whole_mask_is_that_mask():
    band = telescope(masked_mhz=[[1100, 1200], [1300, 1400, 0.9]]).band
    first, last = band.edge_interval(np.array([1090.0, 1100, 1150, 1200, 1350]))
    assert first.tolist() == [1090, 1100, 1100, 1100, 1350]
    assert last.tolist() == [1090, 1200, 1200, 1200, 1350]
    assert band.unseen_mhz(np.array([950.0, 1120, 1350])).tolist() == [50, 20, 0]


@pytest.mark.parametrize(
    "stated",
    [
        {"masked_mhz": [[1200, 1100]]},
        {"masked_mhz": [[1100, 1200, 70]]},
        {"masked_mhz": [[1.1, 1.2]]},
        {"masked_mhz": [[900, 1600]]},
        {"sensitivity": [[1500, 1], [1000, 0.5]]},
        {"sensitivity": [[1.0, 1], [1.5, 0.5]]},
    ],
)
def test_impossible_receivers_are_refused(stated):
    with pytest.raises(InputError, match=r"mask|sensitivity"):
        telescope(**stated)


@pytest.mark.parametrize("room", [-3, -1, 0, 0.7, 5])
def test_a_box_ends_where_its_snr_is_greatest(room):
    def loss(ends):
        return -np.log((ndtr(-ends[0]) - ndtr(-ends[0] - ends[1])) / np.sqrt(ends[1]))

    near, width = minimize(loss, [max(-room, -1), 1], bounds=[(-room, None), (0.01, None)]).x
    far = np.hypot(box_reach(np.array(room)), max(-room, 0))
    assert far == pytest.approx(near + width, abs=0.005)


def test_a_boxs_luck_can_be_taken_out_again():
    snr = np.geomspace(3, 300, 50)
    gain = box_luck(snr, listed=False)
    assert box_luck(snr * gain, listed=True) == pytest.approx(gain)


def test_a_mask_outside_a_narrower_band_is_no_mistake():
    assert telescope(masked_mhz=[[1010, 1030]]).changed({"band_mhz": [1050, 1450]}).band.is_even


@pytest.mark.parametrize("edges", ["threshold", "fraction"])
def test_a_burst_that_a_mask_leaves_too_narrow_is_not_listed(edges):
    stated = {"band_mhz": [1000, 1500], "threshold_jy_ms": 0.05, "min_bandwidth_mhz": 50}
    survey = load_survey({"telescope": stated, "catalogue": {"edges": edges}})
    masked = survey.changed({"telescope.masked_mhz": [[1200, 1300]]})
    burst = Bursts(*np.array([[3.5], [1290], [22], [1]]))
    assert window_of(burst, survey).eligible.all()
    assert not window_of(burst, masked).eligible.any()
