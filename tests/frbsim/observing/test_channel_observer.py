import ast
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import frbsim
from frbsim import Channels, Imperfections, InputError, load_population, load_survey, simulate
from frbsim.observing.channels.measuring import best_boxes
from frbsim.observing.channels.observer import ChannelObserver
from frbsim.observing.channels.spectra import SPECTRA
from frbsim.observing.observation import is_detected
from frbsim.spectrum import Bursts, CompositeBursts

TELESCOPE = {"band_mhz": [1000, 1640], "threshold_jy_ms": 0.1}
PLAIN = {
    "spectra": "gaussian",
    "masked_share": 0,
    "sensitivity_ratio": 1,
    "threshold_factor": 1,
    "edges": "box",
}
REPEATER = {"kind": "repeater"}
SIGMA = 50.0
CHANNEL_NOISE = 0.1 * np.sqrt(128) / 6  # so that 0.1 Jy ms in all 128 channels has S/N 6


def watch(fluence, count=1000, peak=1320.0, sigma=SIGMA, survey=None, bursts=None, **settings):
    rng, ones = np.random.default_rng(1), np.ones(count)
    survey = load_survey({"telescope": TELESCOPE}).changed(survey or {})
    observer = ChannelObserver.of(Channels(**PLAIN | settings), survey, Imperfections(), rng)
    bursts = bursts or Bursts(np.log(fluence) * ones, peak * ones, sigma * ones, ones)
    table = pd.DataFrame(observer.observe(bursts, None, 1, rng))
    table["listed"] = table["fluence_jy_ms"] * (table["nu_high_mhz"] - table["nu_low_mhz"])
    return table[is_detected(table["fate"])]


def reaches(table):
    return np.append(1320 - table["nu_low_mhz"], table["nu_high_mhz"] - 1320) / SIGMA


def with_box_snr(snr):
    """The fluence that has this S/N in the 28 channels within 1.4 σ, which hold 83.85% of it."""
    return snr * CHANNEL_NOISE * np.sqrt(28) * 5 / 0.8385


def test_the_best_box_is_that_of_a_search_of_every_box():
    rng = np.random.default_rng(2)
    snr, live = rng.normal(0.3, 1, (40, 20)), rng.random((40, 20)) > 0.3
    for row, kept, span, value in zip(
        snr, live, best_boxes(snr, live)[0].T, best_boxes(snr, live)[1], strict=True
    ):
        boxes = {
            (a, b + 1): row[a : b + 1][kept[a : b + 1]].sum() / np.sqrt(kept[a : b + 1].sum())
            for a, b in [
                *combinations(np.flatnonzero(kept), 2),
                *zip(*[np.flatnonzero(kept)] * 2, strict=True),
            ]
        }
        assert tuple(span) == max(boxes, key=boxes.get)
        assert value == pytest.approx(max(boxes.values()), rel=1e-5)


@pytest.mark.parametrize(
    ("snr", "reach", "scatter", "listed", "inside"),
    [
        (12.5, 1.43, 0.34, 0.882, 0.824),
        (19, 1.40, 0.24, 0.861, 0.828),
        (27, 1.40, 0.18, 0.852, 0.832),
        (53, 1.40, 0.12, 0.841, 0.835),
        (159, 1.40, 0.06, 0.839, 0.837),
    ],
)
def test_boxes_match_an_independent_implementation(snr, reach, scatter, listed, inside):
    """Each margin is five standard errors of 4,000 bursts on both sides, and the rounding."""
    fluence = with_box_snr(snr)
    table = watch(fluence, 4000)
    error = 5 * np.sqrt(2 / 4000)
    assert reaches(table).mean() == pytest.approx(reach, abs=0.005 + error * scatter)
    assert reaches(table).std() == pytest.approx(scatter, abs=0.005 + error * scatter)
    for column, share in (("listed", listed), ("window_fluence_jy_ms_mhz", inside)):
        shares = table[column] / fluence
        assert shares.mean() == pytest.approx(share, abs=0.001 + error * shares.std())


def test_the_search_cuts_on_the_noise_that_is_listed():
    table = watch(with_box_snr(6), 4000)
    snr = table["fluence_jy_ms"] * np.sqrt((table["nu_high_mhz"] - table["nu_low_mhz"]) / 5)
    assert 7 - 1e-4 < (snr / CHANNEL_NOISE).min() < 7.05
    # The best box has more S/N than the one at 1.4 σ, which alone would find 16%.
    assert ndtr(-1) < len(table) / 4000 < 0.5


def test_a_misstated_threshold_changes_the_noise():
    fluence = with_box_snr(7)
    assert len(watch(fluence / 1.2, threshold_factor=1.2)) == len(watch(fluence)) < 900


def test_a_box_in_time_loses_what_a_box_in_frequency_does():
    fluence = with_box_snr(200)
    table = watch(fluence, box_in_time=True)
    # Samples of σ / 6 put each edge at 1.33 σ or 1.5 σ.
    assert table["listed"].mean() / fluence == pytest.approx(0.8385**2, abs=0.01)
    assert table["width_ms"].mean() == pytest.approx(2.8 / np.sqrt(2 * np.pi), abs=0.03)


def test_marks_lie_between_their_reach_and_the_crossing():
    fluence = 0.1 * np.exp(3**2 / 2) * SIGMA * np.sqrt(2 * np.pi)  # it crosses at 3 σ
    eye = {"edges": "eye", "reach": 1.7, "edge_scatter": 0}
    half_channel = 0.05
    assert reaches(watch(fluence, 5, edges="threshold")) == pytest.approx(3, abs=half_channel)
    for follows, reach in ((0, 1.7), (1, 3)):
        table = watch(fluence, 5, **eye, edges_follow_threshold=follows)
        assert reaches(table) == pytest.approx(reach, abs=half_channel)
    table = watch(fluence, **eye | {"edge_scatter": 0.3}, edges_follow_threshold=0)
    assert reaches(table).std() == pytest.approx(0.3, abs=5 * 0.3 / np.sqrt(4000))
    stated = watch(fluence, 5, survey={"catalogue.edges": "fraction"})
    assert reaches(stated) == pytest.approx(np.sqrt(2 * np.log(10)), abs=half_channel)


@pytest.mark.parametrize("spectra", SPECTRA)
def test_every_shape_keeps_its_fluence_its_peak_and_its_sigma(spectra):
    over_band = {"catalogue.fluence_over": "band"}
    table = watch(1e7, spectra=spectra, sigma=35.0, survey=over_band)
    assert table["fluence_jy_ms"].to_numpy() * 640 == pytest.approx(1e7, rel=1e-4)

    rng, z = np.random.default_rng(3), np.linspace(-8, 8, 321)
    ranges, survey = Channels(spectra=spectra), load_survey({"telescope": TELESCOPE})
    shapes = ChannelObserver.of(ranges, survey, Imperfections(), rng).shapes
    shapes = shapes.of_bursts(Bursts(*np.ones((4, 200))), rng)
    rows, middles = np.arange(200), z[1:] - 0.025
    smooth = np.diff(shapes.share_below(rows, np.tile(z, (200, 1)), smooth=True))
    assert np.sqrt(smooth @ middles**2 - (smooth @ middles) ** 2) == pytest.approx(1, abs=0.002)
    assert smooth[:, 159:161].max(axis=1) == pytest.approx(smooth.max(axis=1), rel=0.002)
    actual = np.diff(shapes.share_below(rows, np.tile(z, (200, 1))))
    gaussian = np.abs(actual - np.diff(ndtr(z))).sum(axis=1).mean() < 0.01
    assert gaussian == (spectra == "gaussian")


def test_bursts_with_components_keep_them():
    parts = [[[1e6, 1e6]], [[1200, 1450]], [[20, 20]], [[1, 1]]]
    table = watch(None, bursts=CompositeBursts.of(*np.array(parts, float)), edges="threshold")
    half_mhz = 20 * np.sqrt(2 * np.log(1e6 / (20 * np.sqrt(2 * np.pi)) / 0.1))
    assert table["nu_low_mhz"].item() == pytest.approx(1200 - half_mhz, abs=5)
    assert table["nu_high_mhz"].item() == pytest.approx(1450 + half_mhz, abs=5)


def test_a_listed_fluence_is_the_mean_of_the_live_channels():
    table = watch(1e7, 5, masked_mhz=[[1320, 1640]], survey={"catalogue.fluence_over": "band"})
    assert (table["nu_high_mhz"] == 1320).all()
    assert table["fluence_jy_ms"].to_numpy() == pytest.approx(1e7 / 2 / 320, rel=1e-4)


def test_more_is_found_where_the_receiver_is_more_sensitive():
    low, high = (len(watch(with_box_snr(7), peak=x, sensitivity_ratio=2)) for x in (1150.0, 1490.0))
    assert low < 370 < 700 < high  # about 290 ± 15 are found at the lower end


def test_drawn_masks_hold_the_share_that_was_drawn():
    survey = load_survey({"telescope": TELESCOPE})
    for seed in range(30):
        rng = np.random.default_rng(seed)
        observer = ChannelObserver.of(Channels(spectra="gaussian"), survey, Imperfections(), rng)
        masked = observer.chance_masked
        assert masked.mean() == pytest.approx(observer.settings.masked_share, abs=4 / 128)
        assert masked[0] == masked[-1] == 0


def test_the_fit_is_told_nothing_that_was_drawn_but_the_band():
    survey = load_survey({"telescope": TELESCOPE})
    observer = {"band_fraction": {"min": 0.2, "max": 0.3}, "spectra": "skewed"}
    first, again, other = (
        simulate(REPEATER, survey, 50, observer=observer, seed=x) for x in (1, 1, 2)
    )
    assert first.catalogue.equals(again.catalogue)
    assert first.drawn == again.drawn != other.drawn
    assert first.drawn["spectra"] == other.drawn["spectra"] == "skewed"
    telescope = first.survey.telescope
    assert telescope.band_width_mhz / 1320 == pytest.approx(first.drawn["band_fraction"], abs=1e-5)
    assert first.survey.to_dict() == survey.with_telescope(band_mhz=telescope.band_mhz).to_dict()


def test_what_the_survey_states_is_obeyed():
    stated = {"masked_mhz": [[1000, 1040], [1300, 1400]], "sensitivity": []}
    survey = {"telescope": TELESCOPE | stated, "catalogue": {"edges": "box", "box_in_time": True}}
    done = simulate(REPEATER, survey, 200, observer={"edges": "eye", "masked_share": 0.4})
    assert done.survey.to_dict() == load_survey(survey).to_dict()
    assert (done.drawn["edges"], done.drawn["masked_mhz"]) == ("box", ((1000, 1040), (1300, 1400)))
    edges = done.catalogue[["nu_low_mhz", "nu_high_mhz"]].stack()
    assert edges.min() == 1040 and not edges.between(1303, 1397).any()
    truth = done.truth.set_index("id").loc[done.catalogue["id"]]
    assert not np.allclose(done.catalogue["width_ms"], truth["width_ms"])
    clear = {"telescope": TELESCOPE | {"masked_mhz": []}}
    assert not simulate(REPEATER, clear, 5, observer="channels").observer.chance_masked.any()


def test_a_ceiling_loses_that_share_of_the_brightest():
    found = len(watch(1e7, survey={"telescope.detection_ceiling": 0.7}))
    assert found == pytest.approx(700, abs=5 * np.sqrt(1000 * 0.7 * 0.3))


@pytest.mark.parametrize("form", ["power-law", "broken-power-law", "schechter", "log-normal"])
@pytest.mark.parametrize("slope", [-0.7, -1.5])
def test_a_repeater_has_the_slope_that_it_drew(form, slope):
    telescope, rng = load_survey({"telescope": TELESCOPE}).telescope, np.random.default_rng(4)
    ranges = load_population(REPEATER | {"energy_form": form, "slope": slope})
    source = ranges.chosen_for(telescope, rng)
    fluences = np.exp(source.draw(400_000, telescope, rng).ln_fluence) / source.reference_fluence
    few, many = (fluences > 10).sum(), (fluences > 1).sum()
    assert np.log10(few / many) == pytest.approx(slope, abs=5 / np.sqrt(few) / np.log(10))


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"observer": "chanels"}, "channels"),
        ({"observer": {"edges": ["box", "boxes"]}}, "edges"),
        ({"observer": {"reach": {"min": 2, "max": 1}}}, "reach"),
        ({"observer": {"reach": {"min": 2}}}, "reach"),
        ({"observer": {"reach": []}}, "reach"),
        ({"observer": {"masked_share": 40}}, "masked_share"),
        ({"observer": {"masked_mhz": [[1200]]}}, "masked_mhz"),
        ({"observer": {"masked_mhz": [[900, 1700]]}}, "masked_mhz"),
        ({"observer": {"sensitivity": [[1000, 0], [1640, 1]]}}, "sensitivity"),
        ({"observer": "channels", "imperfections": {"skew": 2}}, "skew"),
    ],
)
def test_a_wrong_observer_is_refused_by_name(options, named):
    with pytest.raises(InputError, match=named):
        simulate(REPEATER, {"telescope": TELESCOPE}, 20, **options)


def test_it_imports_none_of_the_likelihoods_formulas():
    shared = {f"frbsim.instrument.{x}" for x in ("selection", "eye", "kinds", "band")}
    for path in (Path(frbsim.__file__).parent / "observing" / "channels").glob("*.py"):
        imports = [x for x in ast.walk(ast.parse(path.read_bytes())) if type(x) is ast.ImportFrom]
        assert not shared & {x.module for x in imports}
