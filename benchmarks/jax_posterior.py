"""The flexible posterior in JAX, on the product's own nodes, for NumPyro to sample."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, nn
from jax.scipy.special import log_ndtr, logsumexp

from reconstruct.methods.flexible.fitting.likelihood import Block, Likelihood
from reconstruct.methods.flexible.model import density as layout
from reconstruct.methods.flexible.model import spline
from reconstruct.methods.flexible.model.density import Model
from reconstruct.methods.flexible.model.frame import CROSS, HALF_BAND, UPPER


def ln_posterior_of(model: Model, likelihood: Likelihood) -> Callable[[Array], Array]:
    """For a model that fits every coordinate and the whole roll-off."""
    bursts, selection = list(likelihood.bursts()), list(likelihood.selection())

    def ln_posterior(point: Array) -> Array:
        own, rest = point[: model.shape.size], point[model.shape.size :]
        values = layout._PRIOR_MEAN + layout._PRIOR_SD * rest
        g, ln_prior = _energy_function(model, own)
        coefficients, logits = _coefficients(model, g, values), _logits(model, values)

        def ln_sums(block: Block) -> Array:
            terms = coefficients @ block.features + nn.log_sigmoid(logits @ block.terms)
            return logsumexp(terms.reshape(-1, block.sums), axis=0)

        ln_found = logsumexp(jnp.concatenate([ln_sums(x) for x in selection]))
        ln_seen = sum(ln_sums(x).sum() for x in bursts)
        return ln_seen - likelihood.size * ln_found + ln_prior - rest @ rest / 2

    return ln_posterior


def _energy_function(model: Model, scores: Array) -> tuple[Array, Array]:
    """g at the knots, and the scores' ln prior."""
    half, tail = spline._HALFWAY, spline._TAIL
    bends = jnp.sinh(half * scores[1:]) / half
    ln_prior = jnp.log(jnp.cosh(half * scores[1:]) / jnp.hypot(1, tail * bends))
    ln_prior -= (jnp.arcsinh(tail * bends) / tail) ** 2 / 2
    slope = spline._SLOPE_MEAN + spline._SLOPE_SD * scores[:1]
    values = jnp.concatenate([slope, spline._BEND_MEAN + spline._BEND_SCALE * bends])
    return values @ model.shape._basis, ln_prior.sum() - scores[0] ** 2 / 2


def _coefficients(model: Model, g: Array, values: Array) -> Array:
    bumps = jnp.outer(np.eye(3)[0], values[layout._BUMPS])
    means = jnp.column_stack([values[layout._MEAN], values[layout._TREND], bumps])
    inverse = jnp.exp(-values[layout._LN_SCALE])[:, None]
    whitening = jnp.eye(3).at[layout.LOWER].set(-values[layout._BETA]) * inverse
    shifts = means * inverse
    at_knots = shifts @ model.frame.trends
    outer, inner = (log_ndtr(x * HALF_BAND * inverse[0] - jnp.abs(at_knots[0])) for x in (1, -1))
    ln_in_band = outer + jnp.log(-jnp.expm1(inner - outer))
    blocks = [
        g - (at_knots**2).sum(axis=0) / 2 - ln_in_band,
        (whitening.T @ shifts)[CROSS[0], CROSS[1]],
        -(whitening.T @ whitening)[UPPER[0], UPPER[1]] * layout._HALF_ON_DIAGONAL,
        values[layout._TILTS] @ model.frame.levelling,
        jnp.ones(1),
    ]
    return jnp.concatenate(blocks)


def _logits(model: Model, values: Array) -> Array:
    level, soft, index = values[layout._ROLL_OFF]
    ln_half_snr = model.frame.ln_half_snr + 2 * jnp.tanh(0.35 * level)
    softness = layout._TYPICAL_SOFTNESS * jnp.exp(1.3 * jnp.tanh(0.6 * soft))
    return jnp.array([-ln_half_snr, 1, -nn.sigmoid(1.2 * index - 0.4)]) / softness
