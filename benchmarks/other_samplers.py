"""Our samplers against NumPyro's and bilby's, on our likelihoods. It needs the `bench` extra."""

import os
import tempfile
from collections.abc import Iterator
from itertools import count

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.run import catalogue_of, scenario_of, timed
from frbsim.instrument.selection import stated_roll_off
from frbsim.populations.boundary import EDGE_PARAMETERS
from frbsim.support.arrays import Floats
from reconstruct.methods.flexible.fitting.checked_sampling import sample_checked, settle
from reconstruct.methods.flexible.fitting.quadrature import SharedQuadrature
from reconstruct.methods.flexible.model.density import Model
from reconstruct.methods.flexible.model.shared_model import SharedModel
from reconstruct.methods.flexible.model.spline import Spline
from reconstruct.methods.interface import FitOptions
from reconstruct.methods.paper import binned_fit
from reconstruct.sampling.diagnostics import diagnose
from reconstruct.sampling.laplace import Approximation
from study.markdown import write_table
from validation.reports.text.formatting import number

EFFECTIVE_SAMPLES = 1000
NUTS_WARM_UP, NUTS_DRAWS = 200, 600
LIVE_POINTS = {False: 500, True: 100}  # by whether each costs a random walk


def against_numpyro(seed: int) -> Iterator[dict]:
    """All start from our optimum, and pay for their warm-up. NUTS runs with its own metric too."""
    scenario, rng = scenario_of("spectral"), np.random.default_rng(seed)
    nodes = SharedQuadrature.start([catalogue_of(scenario, seed)], [scenario.survey], rng)
    frame, stated = nodes.members[0].frame, stated_roll_off(scenario.survey.telescope)
    model = SharedModel.of([Model(frame, Spline(frame), (True,) * 3, stated)])
    start = model.start(nodes.coordinates, nodes.weights)
    nodes, optimum = settle(model, nodes, start, rng)
    options = FitOptions(effective_samples=EFFECTIVE_SAMPLES)
    our_s, fit = timed(sample_checked, model, nodes, optimum, start, options, rng)
    nodes, sample = fit.quadrature, fit.sample
    our_rate = sample.convergence.effective_samples / our_s
    for label, hessian in (("at its defaults", False), ("given our Hessian", True)):
        their_s, draws = _nuts(model, nodes, optimum, seed, hessian=hessian)
        ours, theirs = model.monitored(sample.draws), model.monitored(draws)
        rate = diagnose(theirs[:, None]).bulk.min() / their_s
        yield _row(f"`flexible`: NumPyro's NUTS {label}", our_rate, rate, ours, theirs)


def _nuts(
    model: SharedModel, nodes: SharedQuadrature, optimum: Approximation, seed: int, *, hessian: bool
) -> tuple[float, Floats]:
    # Idle threads would spin, and be charged to NumPyro.
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
    os.environ["NPROC"] = "1"
    import jax
    from numpyro.infer import NUTS

    from benchmarks.jax_posterior import ln_posterior_of

    ln_posterior = ln_posterior_of(model.members[0], nodes.members[0].working)
    points = optimum.draw_normal(6, np.random.default_rng(seed))
    gap = np.array(jax.jit(jax.vmap(ln_posterior))(points)) - nodes.ln_posterior(model, points)[0]
    if np.ptp(gap) > 0.1:
        raise RuntimeError(f"The two posteriors differ: {gap}")
    factor = optimum.factor if hessian else np.eye(model.size)
    kernel = NUTS(
        potential_fn=lambda z: -ln_posterior(optimum.centre + factor @ z),
        adapt_mass_matrix=not hessian,
    )
    first = kernel.init(
        jax.random.key(seed), NUTS_WARM_UP, np.zeros(model.size, np.float32), (), {}
    )

    def chain(state):
        def step(state, _):
            state = kernel.sample(state, (), {})
            return state, state.z

        return jax.lax.scan(step, state, length=NUTS_WARM_UP + NUTS_DRAWS)[1]

    compiled = jax.jit(chain).lower(first).compile()
    seconds, whitened = timed(lambda: np.asarray(compiled(first)))
    return seconds, optimum.centre + whitened[NUTS_WARM_UP:] @ factor.T


def against_bilby(*, at_defaults: bool, **settings: object) -> dict:
    """The paper method's likelihood and flat priors, with dynesty.

    bilby's default is meant for the rugged likelihoods of gravitational waves: each new point
    costs a random walk of many autocorrelation times. Five smooth parameters need only a uniform
    draw within ellipsoids, so that is the fair comparison.
    """
    import bilby

    scenario = scenario_of("boundary")
    fit = binned_fit.EdgeFit(catalogue_of(scenario, 0), scenario.survey.telescope)
    our_s, sample = timed(fit.sample, 1000, np.random.default_rng(0))
    calls = count()

    class Edges(bilby.Likelihood):
        def log_likelihood(self, parameters: dict[str, float]) -> float:
            next(calls)
            point = np.array([[parameters[name] for name in EDGE_PARAMETERS]])
            return fit.binned.ln_likelihood(point)[0]

    bounds = fit.parameters(np.array([binned_fit._LOWER_BOUNDS, binned_fit._UPPER_BOUNDS])).T
    priors = {k: bilby.prior.Uniform(*x) for k, x in zip(EDGE_PARAMETERS, bounds, strict=True)}
    bilby.utils.logger.setLevel("ERROR")
    bilby.utils.random.seed(0)
    settings |= {} if at_defaults else {"sample": "unif", "bound": "multi", "bootstrap": 0}
    with tempfile.TemporaryDirectory() as out:
        settings |= {"save": False, "check_point": False, "print_progress": False, "outdir": out}
        their_s, found = timed(
            bilby.run_sampler, Edges(), priors, nlive=LIVE_POINTS[at_defaults], **settings
        )
    theirs = found.posterior[list(EDGE_PARAMETERS)].to_numpy()
    weights = found.nested_samples["weights"].to_numpy()
    ours, effective = sample.convergence.effective_samples, weights.sum() ** 2 / (weights @ weights)
    title = f"`paper`: bilby {'at its defaults' if at_defaults else 'with ellipsoids'}"
    row = _row(title, ours / our_s, effective / their_s, fit.parameters(sample.draws), theirs)
    return row | {"Its likelihoods for each sample": f"{next(calls) / effective:.0f}"}


def _row(title: str, our_rate: float, their_rate: float, ours: Floats, theirs: Floats) -> dict:
    shift = np.abs(np.median(ours, axis=0) - np.median(theirs, axis=0)) / ours.std(axis=0)
    ratio = theirs.std(axis=0) / ours.std(axis=0)
    return {
        "Likelihood and rival": title,
        "Ours": number(our_rate),
        "Theirs": number(their_rate),
        "Ratio": number(our_rate / their_rate),
        "Medians differ, sd": f"{shift.max():.2f}",
        "Their sds / ours": f"{ratio.min():.2f} to {ratio.max():.2f}",
    }


if __name__ == "__main__":
    with threadpool_limits(1):
        rows = list(against_numpyro(0))
        rows += [against_bilby(at_defaults=x) for x in (False, True)]
    write_table("samplers", pd.DataFrame(rows))
