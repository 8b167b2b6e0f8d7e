"""The diagnostics against ArviZ and theory, and the limits that the stopping rule puts on them."""

import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

from reconstruct.sampling.diagnostics import Convergence, Sample, assess, diagnose, stages

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # of its next release
    import arviz

FLAWS = ["apart", "frozen", "drifting", "wider"]


def ar1(memory, shape):
    noise = np.random.default_rng(1).standard_normal((shape[0] + 200, *shape[1:]))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[200:]


def flawed(flaw, steps=400):
    """The first of two quantities has the flaw."""
    chains = ar1(0, (steps, 4, 2))
    if flaw == "apart":
        chains[:, 0, 0] += 6
    elif flaw == "frozen":
        chains[:, :3, 0] = chains[0, :3, 0]
    elif flaw == "drifting":
        chains[:, :, 0] += np.linspace(0, 4, steps)[:, None]
    else:
        chains[:, :2, 0] *= 5
    return chains


@pytest.mark.parametrize(
    "chains",
    [
        *(ar1(x, (n, 4, 3)) for x, n in [(-0.7, 200), (0, 24), (0.5, 101), (0.97, 302)]),
        np.exp(ar1(0.5, (50, 8, 2))).repeat(3, axis=0),
        *map(flawed, FLAWS),
    ],
    ids=["antithetic", "short", "odd", "slow", "with repeats", *FLAWS],
)
def test_they_are_those_of_arviz(chains):
    found = diagnose(chains)
    for i, values in enumerate(chains.T):
        assert found.r_hat[i] == pytest.approx(arviz.rhat(values), rel=1e-6)
        assert found.bulk[i] == pytest.approx(arviz.ess(values, method="bulk"), rel=1e-6)
        tail = arviz.ess(values, method="tail", prob=(0.05, 0.95))
        assert found.tail[i] == pytest.approx(tail, rel=1e-6)


@pytest.mark.parametrize("memory", [0, 0.5, 0.9])
def test_the_effective_size_of_an_ar1_chain(memory):
    # An increasing function changes nothing, because the diagnostics use ranks.
    found, time = diagnose(np.exp(ar1(memory, (2000, 16, 8)))), (1 + memory) / (1 - memory)
    # Sokal's error for a sum over about 3τ lags, averaged over the 8 quantities.
    error = np.sqrt(2 * (6 * time + 1) / 32_000 / 8)
    assert found.bulk.mean() == pytest.approx(32_000 / time, rel=5 * error)


@pytest.mark.parametrize("flaw", FLAWS)
def test_chains_that_have_not_mixed_are_noticed(flaw):
    chains = flawed(flaw)
    # 8 sound halves of 200 draws reach 1.01 with a χ² of 35 on 7 degrees of freedom.
    assert diagnose(chains).r_hat[0] > 1.1
    assert diagnose(chains).r_hat[1] < 1.01
    assert not assess(chains, 10).converged


def test_a_full_run_has_the_stricter_limit():
    chains = ar1(0, (4000, 4, 1))
    chains -= chains.mean(axis=0)
    chains[:, 0] += 0.5  # R̂ is then 1.026
    assert 1.02 < assess(chains, 50).r_hat < 1.035
    assert assess(chains, 50).converged
    # Many such chains have enough effective samples, but no lower an R̂.
    found = assess(np.tile(chains[:1000], (1, 40, 1)), 400)
    assert min(found.effective_samples, found.tail_effective_samples) > 400
    assert not found.converged


def test_a_tail_that_is_visited_in_long_spells_is_not_converged():
    chains = ar1(0, (4000, 4, 1))
    chains[1000:1110] -= 10
    chains[3000:3110] -= 10
    found = assess(chains, 399)
    assert found.r_hat < 1.01
    assert found.tail_effective_samples < 199 < 399 < found.effective_samples
    assert not found.converged


def test_a_run_stops_at_its_first_converged_stage_or_at_its_limit():
    def run(chains):
        found = list(stages(lambda n: (chains[:n].reshape(-1, 2),) * 2, 400, 30, len(chains)))
        assert [last for _, last in found] == [False] * (len(found) - 1) + [True]
        assert not any(x.convergence.converged for x, _ in found[:-1])
        return found[-1][0]

    sound, apart = run(ar1(0, (2000, 4, 2))), run(flawed("apart", 500))
    assert sound.convergence.converged
    assert len(sound.draws) < 8000
    assert (apart.convergence.converged, len(apart.draws), apart.chains) == (False, 2000, 4)


@pytest.mark.parametrize(("count", "steps"), [(40, 10), (41, 11), (3, 1), (400, 100)])
def test_thinning_keeps_whole_steps(count, steps):
    labels = np.indices((100, 4)).reshape(2, -1).T
    kept = Sample(labels, Convergence(0, 1, True), 4).thinned(count).reshape(steps, 4, 2)
    assert (kept[..., 1] == np.arange(4)).all()
    assert (kept[..., 0] == kept[:, :1, 0]).all()
    assert (np.diff(kept[:, 0, 0]) >= 99 // max(steps - 1, 1)).all()
