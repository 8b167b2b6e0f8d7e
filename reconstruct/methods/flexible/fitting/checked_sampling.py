"""Climb to a model's optimum and sample around it, until the nodes pass their check."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from frbsim.populations.flexible import FlexiblePopulation
from frbsim.support.arrays import Floats, Integers
from frbsim.support.notices import warn
from reconstruct.likelihood.burst_posteriors import summarise_bursts
from reconstruct.likelihood.unstated import Readings
from reconstruct.methods.flexible.fitting.quadrature import NodeErrors, Quadrature
from reconstruct.methods.flexible.fitting.ridge import RidgeCoordinates
from reconstruct.methods.flexible.fitting.shared_quadrature import SharedQuadrature
from reconstruct.methods.flexible.model.density import Linear, Model
from reconstruct.methods.flexible.model.populations import tabulated
from reconstruct.methods.flexible.model.shared_model import SharedModel
from reconstruct.methods.interface import FitOptions
from reconstruct.results import BurstEstimates, Estimate
from reconstruct.sampling.chains import Chains
from reconstruct.sampling.diagnostics import Convergence, Sample
from reconstruct.sampling.laplace import Approximation, WithGradient, newton_climb
from reconstruct.sampling.sampler import warn_if_unconverged

_TYPICAL_BURSTS = 32
_CHECK_DRAWS = 24
_LONG_CHECK_DRAWS = 64  # a long run is too dear to lose to the noise of its check
_GUIDING_DRAWS = 12
_MOST_MOVES = 4
_LONG_RUN = 200  # effective samples
_MARGIN = 1.3
_FAR_OFF = 5.0  # after an error this large in ln L, the chains start again
_LEFT_BEHIND = 1.5  # posterior sds between an optimum and the draws
_SETTLED = 3.0  # a climb that gains less than this in ln L started near the optimum


@dataclass(frozen=True)
class Member:
    """Its methods take points of the whole fit, in which its own scores lie at `places`."""

    model: Model
    quadrature: Quadrature
    places: Integers
    readings_seed: int

    def linear(self, points: Floats) -> Linear:
        return self.model.linear(points[:, self.places])

    def population(self, point: Floats) -> FlexiblePopulation:
        nodes = self.quadrature
        return tabulated(self.model, point[self.places], nodes.typical, nodes.given)

    def readings(self, points: Floats) -> Readings | None:
        """The same for the same points, so that all that follows from one draw agrees."""
        nodes, model = self.quadrature, self.model
        follows = model.parts(points[:, self.places]).roll_off[:, 4] if model.fits_edges else None
        if nodes.frame.is_fixed:  # rank calibration tests the model as it stands
            return None
        return Readings.drawn(
            nodes.survey,
            follows,
            len(points),
            self.readings_seed,
            nodes.sample[nodes.picks(_TYPICAL_BURSTS)],
        )

    def bursts(
        self, points: Floats, rng: np.random.Generator, *, brief: bool
    ) -> tuple[dict[str, Estimate], dict[str, BurstEstimates]]:
        """The sample's totals, and each burst's posterior."""
        quadrature, linear = self.quadrature, self.linear(points)
        return summarise_bursts(
            quadrature.fine_nodes(for_quantiles=not brief),
            lambda nodes: quadrature.block(nodes).weigher(linear),
            quadrature.catalogue,
            quadrature.survey,
            len(points),
            rng,
            brief=brief,
            readings=self.readings(points),
            may_withhold=quadrature.is_alone and not quadrature.frame.is_fixed,
        )


@dataclass(frozen=True)
class FlexibleFit:
    model: SharedModel
    quadrature: SharedQuadrature
    best: Floats
    sample: Sample
    errors: NodeErrors

    @property
    def convergence(self) -> Convergence:
        sampled = self.sample.convergence
        return replace(sampled, converged=sampled.converged and self.errors.passes)

    def warn_of_doubts(self, subject: str) -> None:
        warn_if_unconverged(self.sample.convergence, subject)
        if not self.errors.passes:
            warn(
                "coarse-nodes",
                f"{subject} has nodes that still err by {self.errors.total:.1f} in ln L, with "
                f"{self.errors.effective_per_burst:.1f} effective selection nodes for each burst. "
                "Do not trust its intervals.",
            )

    @property
    def members(self) -> list[Member]:
        """Epochs share their observer, and so are read alike."""
        model, nodes = self.model, self.quadrature.members
        seeds = [(nodes[0] if model.of_epochs else x).seed for x in nodes]
        return list(map(Member, model.members, nodes, model.places, seeds))


def with_gradient(model: SharedModel, quadrature: SharedQuadrature) -> WithGradient:
    return partial(quadrature.ln_posterior, model, gradient=True)


def settle(
    model: SharedModel, quadrature: SharedQuadrature, start: Floats, rng: np.random.Generator
) -> tuple[SharedQuadrature, Approximation]:
    """Climb, move the nodes to the optimum, and climb again until it stays where it is."""
    optimum = newton_climb(with_gradient(model, quadrature), start, enough=2.0)[0]
    for _ in range(_MOST_MOVES):
        quadrature = quadrature.following(model.linear(_nearby(optimum, _GUIDING_DRAWS, rng)))
        before = quadrature.ln_posterior(model, optimum.centre[None])[0][0]
        optimum, height = newton_climb(with_gradient(model, quadrature), optimum.centre, enough=0.1)
        if height - before < _SETTLED:
            break
    return quadrature, optimum


def sample_checked(
    model: SharedModel,
    quadrature: SharedQuadrature,
    optimum: Approximation,
    start: Floats,
    options: FitOptions,
    rng: np.random.Generator,
) -> FlexibleFit:
    """The nodes are checked on the way, which saves sampling twice, and at the end.

    `start` is a point that owes nothing to these nodes' errors, from which `optimum` was found.
    """
    effective_samples, announce = options.effective_samples, options.announce
    # A long run reaches farther than its warm-up, and is dear to repeat.
    patient, margin = options.patient, _MARGIN if effective_samples > _LONG_RUN else 1
    # A longer run can afford to learn its metric better.
    windows = 2 + min(effective_samples // _LONG_RUN, 6)
    may_thin = is_long = effective_samples >= _LONG_RUN
    visited, chains = _nearby(optimum, _CHECK_DRAWS, rng), None
    visited[: _CHECK_DRAWS // 4] = start
    while True:
        if chains is None:
            straight = RidgeCoordinates.around(model.common, optimum.centre, quadrature.typical[0])
            slope = straight.of(with_gradient(model, quadrature))
            chains = Chains(slope, straight.approximation(optimum), rng)
            warm = chains.warm_up(windows)
        else:
            chains.target(straight.of(with_gradient(model, quadrature)))
            warm = chains.warm_up(0)
        later = chains.sample(
            partial(_monitored, model, straight, options),
            effective_samples,
            announce,
            patient=patient,
        )
        for found in chain([Sample(warm, Convergence(0, np.inf, False))], later):
            points = straight.scores(found.thinned(_LONG_CHECK_DRAWS if is_long else _CHECK_DRAWS))
            errors = quadrature.errors(model.linear(points))
            goes_on = found.draws is warm or (patient and not found.convergence.converged)
            judged = errors.times(margin if goes_on else 1)
            finer = None if judged.passes else quadrature.refined(judged)
            if finer or (patient and errors.total > _FAR_OFF):
                break
            if may_thin:  # only once, so that nodes which turn out to be needed come back for good
                may_thin, quadrature = False, quadrature.thinned(model.linear(points))
                chains.target(straight.of(with_gradient(model, quadrature)))
        else:
            sample = replace(found, draws=straight.scores(found.draws))
            best = _best(model, quadrature, optimum.centre, sample.draws)
            return FlexibleFit(model, quadrature, best, sample, errors)
        if finer is None:
            patient = False  # no nodes can mend this fit, so longer sampling would be wasted
            continue
        announce("Refining the quadrature")
        # Nodes must also stay where the chains went astray, or they would go there again.
        visited = np.vstack([visited, points])
        quadrature = finer.following(model.linear(visited))
        if errors.total > _FAR_OFF:
            # The optimum may be of the nodes' own making, so it is sought again.
            optimum = newton_climb(with_gradient(model, quadrature), start, enough=0.1)[0]
            chains = None


def _best(model: SharedModel, quadrature: SharedQuadrature, first: Floats, draws: Floats) -> Floats:
    """The first optimum, unless the chains have left it for a higher one."""
    watched = model.monitored(np.vstack([first, draws]))
    if (np.abs(watched[0] - watched.mean(axis=0)) < _LEFT_BEHIND * watched.std(axis=0)).all():
        return first
    later, height = newton_climb(with_gradient(model, quadrature), draws.mean(axis=0))
    return later.centre if height > quadrature.ln_posterior(model, first[None])[0][0] else first


def _monitored(
    model: SharedModel, straight: RidgeCoordinates, options: FitOptions, z: Floats
) -> Floats:
    """The search's own parameters mix the slowest, and a trial needs them only for their ranks."""
    return model.monitored(straight.scores(z), of_search=options.fixed_prior or not options.brief)


def _nearby(optimum: Approximation, count: int, rng: np.random.Generator) -> Floats:
    """Drawn in a little, because the normal approximation strays where the posterior does not."""
    return (optimum.centre + 2 * optimum.draw_normal(count, rng)) / 3
