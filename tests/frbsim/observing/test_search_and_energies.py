"""The roll-off in S/N, and the energy functions of a spectral population."""

import numpy as np
import pytest
from populations import ARECIBO, SPECTRAL, assert_share
from scipy.integrate import quad
from scipy.special import expit

from frbsim import InputError, load_population, simulate
from frbsim.instrument.catalogue import TYPES


def test_bursts_are_found_with_the_stated_chance():
    stated = {"snr": 12, "softness": 0.3, "bandwidth_index": 0.25}
    survey = ARECIBO.changed({f"telescope.detection_{k}": x for k, x in stated.items()})
    truth = simulate(SPECTRAL, survey, 8000).truth
    seen_mhz = truth["nu_high_true_mhz"].clip(upper=1730) - truth["nu_low_true_mhz"].clip(
        lower=1150
    )
    truth, seen_mhz = truth[seen_mhz >= 60], seen_mhz[seen_mhz >= 60]
    snr = (
        6
        * truth["window_fluence_jy_ms_mhz"]
        / truth["threshold_jy_ms"]
        / seen_mhz**0.25
        / 580**0.75
    )
    chance = expit(np.log(snr / 12) / 0.3)
    for low, high in ((0, 0.2), (0.2, 0.8), (0.8, 1)):
        chosen = chance.between(low, high)
        assert_share(truth["fate"][chosen].isin(TYPES), chance[chosen].mean())


@pytest.mark.parametrize(
    ("table", "density"),
    [
        ({"form": "power-law"}, lambda f: f**-1.8),
        ({"form": "schechter", "cutoff_fluence": 200}, lambda f: f**-1.8 * np.exp(-f / 200)),
        (
            {"form": "broken-power-law", "break_fluence": 50, "upper_index": 3},
            lambda f: (f / 50) ** (-1.8 if f < 50 else -3),
        ),
    ],
    ids=lambda x: x["form"] if isinstance(x, dict) else "",
)
def test_energies_follow_their_form(table, density):
    energies = table | {"min_fluence": 10, "index": 1.8}
    population = load_population(SPECTRAL.to_dict() | {"energies": energies})
    fluences = np.exp(
        population.draw(50_000, ARECIBO.telescope, np.random.default_rng(1)).ln_fluence
    )
    for above in (15, 60, 300):
        assert_share(
            fluences > above, quad(density, above, np.inf)[0] / quad(density, 10, np.inf)[0]
        )


def test_a_cumulative_index_is_not_taken_for_a_differential_one():
    energies = {"form": "power-law", "min_fluence": 10, "index": 0.8}
    with pytest.raises(InputError, match="differential"):
        load_population(SPECTRAL.to_dict() | {"energies": energies})
