"""The bursts that were emitted while N were detected: how many, and how much fluence."""

import numpy as np

from frbsim.instrument.catalogue import FATES, MISSED_GROUPS
from frbsim.instrument.telescope import Telescope
from frbsim.observing.observation import fate_index, is_detected
from frbsim.populations.spectral import Mixture
from frbsim.support.arrays import Floats

_BURSTS_AT_ONCE = 20_000
_MOST_PER_DRAW = 10_000


def draw_missed(
    mixtures: Mixture,
    detected_fraction: Floats,
    detected: int,
    telescope: Telescope,
    rng: np.random.Generator,
) -> dict[str, tuple[Floats, Floats]]:
    """For each group, its count and its total fluence under every population draw.

    The number missed is negative binomial, and that many are simulated. Where that would be
    very many, a sample of them is scaled up.
    """
    fraction = np.minimum(detected_fraction, 1 - 1e-9)
    missed = rng.negative_binomial(detected, fraction)
    needed = (missed + 2 * np.sqrt(missed) + 1) / (1 - fraction)
    needed = np.minimum(needed, max(_MOST_PER_DRAW, 2 * detected)).astype(int)
    counts, fluences = np.zeros((2, len(missed), len(FATES)))
    # Draws that need alike numbers of bursts are simulated together.
    waiting = np.argsort(-needed)
    while waiting.size:
        count = needed[waiting[0]]
        rows, waiting = np.split(waiting, [_BURSTS_AT_ONCE // count + 1])
        bursts = mixtures[rows].draw(count, rng)
        low, high = bursts.edges_mhz(telescope.threshold_at(bursts.width_ms))
        fate = fate_index(low, high, high > low, telescope)
        unseen = ~is_detected(fate)
        taken = unseen & (unseen.cumsum(axis=1) <= missed[rows, None])
        scale = (missed[rows] / np.maximum(taken.sum(axis=1), 1))[:, None]
        cell = (np.arange(len(rows))[:, None] * len(FATES) + fate)[taken]
        for table, weights in ((counts, None), (fluences, np.exp(bursts.ln_fluence[taken]))):
            sums = np.bincount(cell, weights, minlength=len(rows) * len(FATES))
            table[rows] = scale * sums.reshape(len(rows), -1)
    columns = {name: [FATES.index(fate) for fate in fates] for name, fates in MISSED_GROUPS.items()}
    return {
        name: (counts[:, chosen].sum(axis=1).round(), fluences[:, chosen].sum(axis=1))
        for name, chosen in columns.items()
    }
