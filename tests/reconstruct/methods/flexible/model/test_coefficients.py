"""The compiled multiplying-out against the plain expression, far into the tails too."""

import numpy as np
import pytest

from frbsim.spectrum import ln_normal_mass
from reconstruct.methods.flexible.model.coefficients import carry_back, multiply_out

KNOTS = 4


def table_of(g, means, ln_scales, slopes):
    table, inverse = np.zeros((1, 4 * KNOTS + 15)), np.exp(-ln_scales)
    ln_bound, hidden = multiply_out(g, means, inverse, slopes, 1.5 * inverse[:, 0], table)
    return table, ln_bound, hidden


def random_parts(rng, reach):
    means = rng.normal(size=(1, 3, KNOTS))
    means[0, 0] += reach * np.array([-1, 1, 0.5, 0])
    return [rng.normal(size=(1, KNOTS)), means, rng.normal(0, 0.2, (1, 3))], np.tril(
        rng.normal(size=(1, 3, 3)), -1
    )


@pytest.mark.parametrize("reach", [0, 8, 70])
def test_the_table_gives_the_density(reach):
    rng = np.random.default_rng(reach)
    (g, means, ln_scales), slopes = random_parts(rng, reach)
    table, ln_bound, _ = table_of(g, means, ln_scales, slopes)
    y, scales = rng.normal(size=3), np.exp(ln_scales[0])
    scores = ((y - slopes[0] @ y)[:, None] - means[0]) / scales[:, None]
    ln_share = ln_normal_mass(*((x - means[0, 0]) / scales[0] for x in (-1.5, 1.5)))
    found = np.append(1, y) @ table[0, : 4 * KNOTS].reshape(4, KNOTS)
    found += table[0, -15:-9] @ np.outer(y, y)[np.triu_indices(3)]
    np.testing.assert_allclose(found, g[0] - (scores**2).sum(axis=0) / 2, atol=1e-5)
    shortfall = np.minimum(ln_share - np.log(1e-3), 0)
    assert ln_bound[0] == pytest.approx(-5 * np.mean(shortfall**2))


@pytest.mark.parametrize("reach", [0, 8, 70])
def test_the_way_back_is_the_gradient(reach):
    rng = np.random.default_rng(reach)
    (g, *parts), slopes = random_parts(rng, reach)
    parts.append(slopes)
    by_table, ways = rng.normal(size=(1, 4 * KNOTS + 15)), [rng.normal(size=x.shape) for x in parts]

    def height(step):
        moved = (x + step * way for x, way in zip(parts, ways, strict=True))
        table, ln_bound, _ = table_of(g, *moved)
        return np.vdot(table, by_table) + ln_bound[0]

    hidden = table_of(g, *parts)[2]
    found = carry_back(by_table, parts[0], np.exp(-parts[1]), slopes, hidden)
    slope = (height(1e-6) - height(-1e-6)) / 2e-6
    assert sum(map(np.vdot, found, ways)) == pytest.approx(slope, rel=1e-4)
