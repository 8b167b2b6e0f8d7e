"""The flexible posterior in JAX, on the product's own nodes, for NumPyro to sample."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, nn
from jax.scipy.special import log_ndtr, logsumexp

from frbsim.support.arrays import Floats
from reconstruct.methods.flexible.fitting.likelihood import Likelihood, NodeBlock
from reconstruct.methods.flexible.model import coefficients as bound
from reconstruct.methods.flexible.model import density as layout
from reconstruct.methods.flexible.model import spline
from reconstruct.methods.flexible.model.density import Model
from reconstruct.methods.flexible.model.frame import KNOTS, UPPER


def ln_posterior_of(model: Model, likelihood: Likelihood) -> Callable[[Array], Array]:
    """For a model that fits every coordinate and q₅₀, k and κ, with stated edges."""
    bursts = _by_size([x for block in likelihood.bursts() for x in _sums(model, block)])
    (one_threshold,) = likelihood.selections
    selection = np.vstack([x for block in one_threshold.blocks() for x in _sums(model, block)])

    def ln_posterior(point: Array) -> Array:
        own, rest = point[: model.shape.size], point[model.shape.size :]
        values = layout._PRIOR_MEAN[model.free] + layout._PRIOR_SD[model.free] * rest
        g, ln_prior = _energy_function(model, own)
        coefficients, ln_bound = _coefficients(model, g, values)
        logits = _logits(model, values)

        def ln_sums(features: Floats) -> Array:
            terms = features[..., :-3] @ coefficients + nn.log_sigmoid(features[..., -3:] @ logits)
            return logsumexp(terms, axis=-1)

        ln_seen = sum(ln_sums(x).sum() for x in bursts)
        ln_prior += ln_bound - rest @ rest / 2
        return ln_seen - likelihood.size * ln_sums(selection) + ln_prior

    return ln_posterior


def _sums(model: Model, block: NodeBlock) -> list[Floats]:
    """Each sum's nodes as dense features, so that XLA has a matrix product and no scatter."""
    frame, pairs, nodes = model.frame, block.rows.shape[1], np.arange(len(block.rows))[:, None]
    by_row = np.zeros((len(nodes), 4 * KNOTS + frame.tilt_tables.shape[1]))
    for side in (0, 1):
        by_row[nodes, block.rows + side] = block.values[:, side : 2 * pairs : 2]
    at_knots, *crosses, tilts = np.hsplit(by_row, KNOTS * np.arange(1, 5))
    columns = [at_knots, *(x @ frame.trends.T for x in crosses), tilts @ frame.tilt_tables.T]
    features = np.hstack([*columns, block.values[:, 2 * pairs :]], dtype=np.float32)
    return np.split(features, block.starts[1:-1])


def _by_size(sums: list[Floats]) -> list[Floats]:
    return [np.array([x for x in sums if len(x) == size]) for size in set(map(len, sums))]


def _energy_function(model: Model, scores: Array) -> tuple[Array, Array]:
    """g at the knots, and the scores' ln prior."""
    tail, bends = spline._TAIL, scores[1:]
    ln_prior = -jnp.log1p((tail * bends) ** 2) / 2 - (jnp.arcsinh(tail * bends) / tail) ** 2 / 2
    return model.shape._mean + scores @ model.shape._basis, ln_prior.sum() - scores[0] ** 2 / 2


def _coefficients(model: Model, g: Array, values: Array) -> tuple[Array, Array]:
    """Those of ln λ, and the log of the prior's bound on the hidden population."""
    bumps = jnp.outer(np.eye(3)[0], values[layout._BUMPS])
    steps = jnp.outer(np.eye(3)[1], values[layout._STEPS])
    means = jnp.column_stack([values[layout._MEAN], values[layout._TREND], bumps, steps])
    inverse = jnp.exp(-values[layout._LN_SCALE])[:, None]
    whitening = jnp.eye(3).at[layout.LOWER].set(-values[layout._BETA]) * inverse
    shifts = means * inverse
    at_knots = shifts @ model.frame.trends
    outer, inner = (
        log_ndtr(x * model.frame.half_band * inverse[0] - jnp.abs(at_knots[0])) for x in (1, -1)
    )
    shortfall = jnp.minimum(outer + jnp.log(-jnp.expm1(inner - outer)) - bound._LN_LEAST_IN_BAND, 0)
    blocks = [
        g - (at_knots**2).sum(axis=0) / 2,
        (whitening.T @ shifts).ravel(),
        values[layout._TILTS] @ model.frame.levelling,
        -(whitening.T @ whitening)[UPPER[0], UPPER[1]] / (1 + np.equal(*UPPER)),
        jnp.ones(1),
    ]
    return jnp.concatenate(blocks), -(shortfall**2).mean() * bound._BOUND_STEEPNESS / 2


def _logits(model: Model, values: Array) -> Array:
    level, soft, index = values[-3:]
    ln_half_snr = model.frame.ln_half_snr + 2 * jnp.tanh(0.35 * level)
    share = nn.sigmoid(layout._SOFTNESS_LOGIT + 0.8 * soft)
    softness = layout._SHARPEST * jnp.exp(layout._LN_SOFTNESS_RANGE * share)
    return jnp.array([-ln_half_snr, 1, -nn.sigmoid(1.2 * index - 0.4)]) / softness
