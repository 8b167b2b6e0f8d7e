"""Our samplers against others on our likelihoods, for the table `samplers` of docs/speed.md.

    python -m benchmarks.other_samplers [ROW ...]

It needs the `bench` extra. Each row is timed in CPU seconds, on one thread.
"""

import os
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import baseline
from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.selection import stated_roll_off
from frbsim.populations.boundary import EDGE_PARAMETERS
from frbsim.support.arrays import Floats
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.methods.flexible.fitting.checked_sampling import sample_checked, settle
from reconstruct.methods.flexible.fitting.shared_quadrature import SharedQuadrature
from reconstruct.methods.flexible.model.density import Model
from reconstruct.methods.flexible.model.shared_model import SharedModel
from reconstruct.methods.flexible.model.spline import Spline
from reconstruct.methods.interface import FitOptions, only
from reconstruct.methods.paper import binned_fit
from reconstruct.methods.registry import run_method
from reconstruct.sampling.diagnostics import diagnose
from reconstruct.sampling.laplace import Approximation
from study.markdown import ROOT, write_table
from validation.campaigns.config import load_plan
from validation.campaigns.scenario import Scenario
from validation.campaigns.trials.injection import simulate_scenario
from validation.reports.text.formatting import number

EFFECTIVE_SAMPLES = 1000
NUTS_WARM_UP, NUTS_DRAWS = 200, 600
LIVE_POINTS = {False: 500, True: 100}  # by whether each costs a random walk


def scenario_of(config: str, **changes: Any) -> Scenario:
    return load_plan(ROOT / "configs" / f"{config}.toml", **changes).scenarios["default"]


def catalogue_of(scenario: Scenario, seed: int) -> Catalogue:
    simulation = simulate_scenario(scenario, seed)
    return usable(classify(simulation.catalogue, scenario.survey), scenario.survey)


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    start = time.process_time()
    value = function(*arguments, **options)
    return time.process_time() - start, value


def against_numpyro(*, hessian: bool, seed: int = 0) -> dict:
    """Both start from our optimum, and pay for their warm-up but not for their compilation."""
    scenario, rng = scenario_of("spectral"), np.random.default_rng(seed)
    nodes = SharedQuadrature.start([catalogue_of(scenario, seed)], [scenario.survey], rng)
    frame, stated = nodes.members[0].frame, stated_roll_off(scenario.survey.telescope)
    model = SharedModel.of([Model(frame, Spline(frame), (True,) * 3, stated)])
    start = model.start(nodes.coordinates, nodes.weights)
    nodes, optimum = settle(model, nodes, start, rng)
    options = FitOptions(effective_samples=EFFECTIVE_SAMPLES)
    sample_checked(model, nodes, optimum, start, FitOptions(effective_samples=50), rng)
    our_s, fit = timed(sample_checked, model, nodes, optimum, start, options, rng)
    nodes, sample = fit.quadrature, fit.sample
    our_rate = sample.convergence.effective_samples / our_s
    their_s, draws = _nuts(model, nodes, optimum, seed, hessian=hessian)
    ours, theirs = model.monitored(sample.draws), model.monitored(draws)
    their_rate = diagnose(theirs[:, None]).bulk.min() / their_s
    title = f"`flexible`: NumPyro's NUTS {'given our Hessian' if hessian else 'at its defaults'}"
    return _row(title, our_rate, their_rate, ours, theirs)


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

    class Edges(bilby.Likelihood):
        def log_likelihood(self, parameters: dict[str, float]) -> float:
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
    return _row(title, ours / our_s, effective / their_s, fit.parameters(sample.draws), theirs)


def against_the_recipe() -> dict:
    """The whole paper method, with each burst's energy."""
    scenario = scenario_of("boundary")
    catalogue, band = catalogue_of(scenario, 0), scenario.survey.telescope.band_mhz
    fit_s, (theirs, reached) = timed(
        baseline.fit_edges, catalogue, band, scenario.effective_samples, 0
    )
    energies_s, _ = timed(baseline.fluences, catalogue, np.median(theirs, axis=0), band)
    observations = only(catalogue, scenario.survey)
    our_s, result = timed(run_method, "paper", observations, scenario.fit_options, 0)
    ours = np.column_stack([result.quantities[name].draws for name in EDGE_PARAMETERS])
    rates = result.convergence.effective_samples / our_s, reached / (fit_s + energies_s)
    return _row("`paper`: its recipe written plainly", *rates, ours, theirs)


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


ROWS: dict[str, Callable[[], dict]] = {
    "numpyro": partial(against_numpyro, hessian=True),
    "numpyro-defaults": partial(against_numpyro, hessian=False),
    "bilby": partial(against_bilby, at_defaults=False),
    "bilby-defaults": partial(against_bilby, at_defaults=True),
    "recipe": against_the_recipe,
}


def measured(name: str) -> dict:
    """One row, which is also written into the page."""
    with threadpool_limits(1):
        row = ROWS[name]()
    write_table("samplers", pd.DataFrame([row]), update=True)
    return row


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(ROWS):
        sys.exit(f"There is no row {', '.join(sorted(unknown))}. Choose from {', '.join(ROWS)}.")
    for name in sys.argv[1:] or ROWS:
        measured(name)
