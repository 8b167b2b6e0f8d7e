"""What is not stated is in the interval, and what the band cannot show is withheld."""

import numpy as np
import pandas as pd
import pytest
from populations import ARECIBO, component, observed, spectral
from scipy.special import erf

from frbsim import simulate
from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.kinds import by_eye
from frbsim.spectrum import Bursts
from frbsim.support.notices import TOTAL_WITHHELD, collecting
from reconstruct import reconstruct
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.likelihood.burst_nodes import BurstRule
from reconstruct.likelihood.kinds import measurement_of, with_errors
from reconstruct.likelihood.unstated import Readings
from reconstruct.methods.flexible.derived.energy_function import EnergyFunction
from validation import report

F = "total_fluence_jy_ms_mhz"
QUICK = {"effective_samples": 50, "checks": False, "jobs": 1}
NARROW = spectral(component((4.5, 1), (1450, 110), (4.4, 0.3)))
UNMASKED = ARECIBO.changed({"telescope.masked_mhz": []})


def bright(sigma_mhz):
    return Bursts(*np.array([[12.0], [1440], [sigma_mhz], [4]]))


def test_a_reading_gives_back_the_gaussian_that_its_own_edges_hold():
    readings = Readings.drawn(by_eye(UNMASKED), np.zeros(500), 500, 1)
    read = readings.of_population(bright(50), np.zeros(1), 0)
    reach = np.where(
        readings.is_box, 1.40, readings.reach * np.hypot(1, 0.4) / np.hypot(1, readings.scatter)
    )
    assert read.sigma_mhz == pytest.approx(50 * 1.85 / reach, rel=2e-3)
    outside = 1 / erf(reach / np.sqrt(2)) - 1
    expected = erf(1.85 / np.sqrt(2)) * (1 + outside * np.exp(readings.wings))
    assert np.exp(read.ln_fluence - 12) == pytest.approx(expected, rel=2e-3)


def test_narrow_bursts_suggest_boxes_but_never_rule_out_marks():
    def boxes(sigma_mhz):
        return Readings.drawn(
            by_eye(UNMASKED), np.zeros(2000), 2000, 1, bright(sigma_mhz)
        ).is_box.mean()

    # Each share errs by 0.011 at most.
    assert boxes(55) > 0.6 > 0.4 > boxes(110)
    assert all(0.1 < boxes(x) < 0.9 for x in (5, 55, 110, 500))


def test_a_statement_removes_its_part():
    def parts(changes):
        readings = Readings.drawn(ARECIBO.changed(changes), None, 400, 1)
        read = readings.of_population(bright(50), np.zeros(1), 0)
        return np.ptp(read.sigma_mhz) > 0, readings.masked_share.any()

    assert parts({"catalogue.edges": "box"}) == (False, True)
    assert parts({"catalogue.edges": "box", "telescope.masked_mhz": []}) == (False, False)
    assert parts({"catalogue.edges": "fitted"}) == (False, False)
    assert Readings.drawn(ARECIBO.changed({"catalogue.edges": "none"}), None, 400, 1) is None


def test_of_a_fitted_spectrum_only_what_lies_beyond_the_band_is_open():
    readings = Readings.drawn(ARECIBO.changed({"catalogue.edges": "fitted"}), None, 4000, 1)
    bursts = Bursts(np.full(2, 6.0), np.array([1440.0, 1730]), np.full(2, 50.0), np.full(2, 4.0))
    inside, halved = readings.of_population(bursts, np.zeros(2), 0).ln_fluence.std(axis=0)
    assert inside < 1e-6 and halved == pytest.approx(0.1 / 2, rel=0.1)


@pytest.mark.parametrize(("clipped", "sd"), [(50, 0), (90, 0.125), (100, 0.25)])
def test_the_counts_widen_as_fewer_bursts_lie_wholly_in_band(clipped, sd):
    ones = np.ones(100)
    catalogue = Catalogue(ones, 2 * ones, np.arange(100) < clipped, ones < 0, ones, ones, ones)
    changes = Readings.drawn(ARECIBO, None, 4000, 1).ln_miscount(catalogue, np.zeros(1))
    assert changes.std() == pytest.approx(sd, rel=0.06) and abs(changes.mean()) <= sd / 10


def test_the_share_of_the_width_is_that_of_a_known_sum():
    readings = Readings.drawn(ARECIBO.changed({"catalogue.edges": "box"}), None, 4000, 1)
    masks = readings.ln_masking[:, 0] / readings.ln_masking.std()
    with collecting() as said:
        found = readings.share_of_width(4 * masks + np.random.default_rng(1).normal(0, 3, 4000))
    # A ratio of two sds from 4,000 draws errs by 0.006.
    assert found["unstated_share_of_width"].value == pytest.approx(1 - 3 / 5, abs=0.03)
    assert [x.code for x in said.notes] == ["unstated"]
    assert "--mask" in said.notes[0]


def test_moving_the_bursts_keeps_their_number():
    grid = np.linspace(0, 12, 200)
    function = EnergyFunction(grid, -1.2 * grid[None], np.ones((1, 200)))
    moved = function.moved(0.2 + 0.1 * np.tanh(grid - 3)[None])
    x = np.array([2.0, 3, 5])
    assert moved.above(x + 0.2 + 0.1 * np.tanh(x - 3)) == pytest.approx(function.above(x), rel=0.01)


def test_a_band_that_shows_too_little_gives_a_bound_and_no_total():
    survey = ARECIBO.changed(
        {"telescope.band_mhz": [1350, 1530], "telescope.min_bandwidth_mhz": 20}
    )
    simulation = simulate(NARROW, survey, 80)
    result = reconstruct(simulation.catalogue, simulation.survey, **QUICK)
    rows = result.summary.query("method == 'flexible'").set_index("quantity")["estimate"]
    assert not {F, "total_energy_erg", "energy_loss"} & set(rows.index)
    assert TOTAL_WITHHELD in [x.code for x in result.notes]
    true = simulation.truth.set_index("id").loc[simulation.catalogue["id"], F].sum()
    assert result.catalogue["observed_fluence_jy_ms_mhz"].sum() < rows[f"least_{F}"] < 1.1 * true
    assert {"least_total_energy_erg", "peak_in_band_energy_erg"} <= set(rows.index)
    assert report(result).answer["What"].str.contains("Lower bound on the total").any()


@pytest.mark.parametrize("edges", ["box", "threshold"])
@pytest.mark.slow
def test_stated_masks_and_edges_recover_bursts_from_noisy_channels(edges):
    told = {"telescope.masked_mhz": [[1330, 1400], [1520, 1640, 0.7]], "catalogue.edges": edges}
    survey = ARECIBO.changed(told | {"telescope.sensitivity": [[1150, 0.7], [1730, 1]]})
    observer = {"spectra": "gaussian", "threshold_factor": 1}
    simulation = simulate(NARROW, survey, 300, observer=observer)
    result = reconstruct(simulation.catalogue, simulation.survey, **QUICK)
    bursts = result.bursts.query("method == 'flexible'").dropna(subset=F)
    true = simulation.truth.set_index("id").loc[bursts["id"].astype(int), F].to_numpy()
    # The median of 300 errors of 0.2 is good to 0.015; as observed, boxes are 0.25 too low.
    assert abs(np.median(np.log(bursts[F] / true))) < 0.08


def test_boxes_in_time_are_put_back_and_the_paper_says_what_it_ignores():
    survey = UNMASKED.changed({"catalogue.edges": "box"})
    in_time = survey.changed({"catalogue.box_in_time": True})
    plain, boxed = (observed(NARROW, x, 300)[0].window_fluence for x in (survey, in_time))
    assert np.sort(boxed)[-5:] / np.sort(plain)[-5:] == pytest.approx(0.839, abs=0.01)
    assert not in_time.changed({"catalogue.edges": "threshold"}).catalogue.box_in_time
    simulation = simulate(NARROW, ARECIBO.changed({"telescope.masked_mhz": [[1300, 1320]]}), 40)
    result = reconstruct(simulation.catalogue, simulation.survey, methods=["paper"], **QUICK)
    assert "receiver-ignored" in [x.code for x in result.warnings]


@pytest.mark.parametrize("peak_mhz", [1250, 1300, 1320, 1480])
def test_the_true_threshold_edges_give_the_true_burst_through_a_mask(peak_mhz):
    told = {"telescope.masked_mhz": [[1230, 1290]], "catalogue.edges": "threshold"}
    survey, mhz = ARECIBO.changed(told), np.arange(1150.05, 1730, 0.1)
    spectrum = 100 * np.exp(-(((mhz - peak_mhz) / 40) ** 2) / 2) / (40 * np.sqrt(2 * np.pi))
    above = spectrum > 0.057
    seen = above & ((mhz < 1230) | (mhz > 1290))
    row = {"nu_low_mhz": mhz[seen][0] - 0.05, "nu_high_mhz": mhz[seen][-1] + 0.05, "width_ms": 4}
    table = pd.DataFrame([row | {"fluence_jy_ms": spectrum[seen].mean()}])
    catalogue = with_errors(usable(classify(table, survey), survey), survey)
    (nodes,) = BurstRule.start(catalogue, measurement_of(survey)).blocks(100, 1)
    nearest = np.abs(nodes.nu_low_mhz - mhz[above][0]).argmin()
    assert np.exp(nodes.ln_fluence.flat[nearest]) == pytest.approx(100, rel=0.02)


def test_a_row_inside_a_whole_mask_is_discarded():
    survey = ARECIBO.changed({"telescope.masked_mhz": [[1230, 1400]]})
    edges = {"nu_low_mhz": [1240, 1240], "nu_high_mhz": [1390, 1490]}
    table = pd.DataFrame(edges | {"fluence_jy_ms": 1.0, "width_ms": 4})
    assert list(classify(table, survey)["type"]) == ["discarded", "in-band"]
