"""The joint method end to end: choose the mixture, sample it, and derive every quantity."""

from dataclasses import replace
from typing import cast

import numpy as np

from frbsim.instrument.catalogue import FATES, MISSED_GROUPS, Catalogue
from frbsim.instrument.survey import Survey
from frbsim.instrument.telescope import Telescope
from frbsim.observing.observation import fate_index, is_detected
from frbsim.populations.spectral import GaussianMixture, SpectralPopulation
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from frbsim.support.notices import collecting, warn
from reconstruct.likelihood.burst_posteriors import missed_quantities, summarise_bursts
from reconstruct.likelihood.inversion import warn_if_receiver_ignored
from reconstruct.methods.interface import (
    HARDLY_SEEN,
    MIN_DETECTED_FRACTION,
    FitOptions,
    Posterior,
    Result,
    headline_row,
)
from reconstruct.methods.joint.detection import DETECTION_ORDERS, detected_fraction
from reconstruct.methods.joint.fitting import QUADRATURE_TOLERANCE, Fitter, MixtureFit
from reconstruct.methods.joint.likelihood import JointLikelihood, threshold_rule
from reconstruct.methods.joint.parameters import Coordinates, draw_unfaded_prior, ln_fading
from reconstruct.results import Estimate
from reconstruct.sampling.sampler import warn_if_unconverged

_BURSTS_PER_COMPONENT = 30
_RIVAL_EFFECTIVE_SAMPLES = 200
_GIVEN_FINENESS = 30  # no fit has moved these nodes
# Less than this is no evidence (Kass & Raftery 1995), so the simpler model takes a tie.
_TIED_BIC = 2
# A rival whose BIC is within this of the best is not ruled out.
_CLOSE_BIC = 10

_BURSTS_AT_ONCE = 20_000
_MOST_PER_DRAW = 10_000


def fit(
    catalogue: Catalogue, survey: Survey, options: FitOptions, rng: np.random.Generator
) -> Result:
    warn_if_receiver_ignored("joint", survey)
    if options.population and options.population.has_mixture:
        given = cast(SpectralPopulation, options.population)
        return _with_given_population(catalogue, survey, given, options, rng)
    fitter = Fitter(catalogue, survey.telescope, rng)
    if options.components == "auto":
        candidates = [k for k in (1, 2, 3) if k == 1 or len(catalogue) >= k * _BURSTS_PER_COMPONENT]
    else:
        candidates = [options.components]
    bics = {k: fitter.bic(k) for k in candidates}
    chosen = min(k for k in candidates if bics[k] < min(bics.values()) + _TIED_BIC)

    rival_options = replace(options, effective_samples=_RIVAL_EFFECTIVE_SAMPLES, brief=True)
    results, models = {}, []
    for count in [chosen] if options.brief else sorted(candidates, key=lambda k: k != chosen):
        own = options if count in (chosen, 1) else rival_options  # one component is cheap
        found = fitter.fit(count, own.effective_samples, brief=own.brief, patient=own.patient)
        with collecting() as said:
            results[count] = _from_fit(catalogue, survey, found, own, rng)
        if count == chosen:
            said.pass_on()
        scores = {"ln_likelihood": fitter.ln_likelihood(count), "bic": bics[count]}
        row = {"components": count, "chosen": count == chosen, **scores, "optima": found.optima}
        models.append(
            row | vars(results[count].convergence) | headline_row(results[count].quantities)
        )
    models.sort(key=lambda row: row["components"])
    _warn_of_rivals(models)
    return replace(results[chosen], models=models)


def _from_fit(
    catalogue: Catalogue,
    survey: Survey,
    found: MixtureFit,
    options: FitOptions,
    rng: np.random.Generator,
) -> Result:
    points = found.sample.thinned(options.effective_samples)
    result = _derive(catalogue, survey, found.fine, points, options, rng)
    mixtures = found.fine.frame.mixture(points)
    moments = {
        k: Estimate.median_of(x, extrapolated=True) for k, x in mixtures.quantities().items()
    }

    convergence, subject = found.sample.convergence, "The joint method's fit"
    if found.optima > 1:
        subject += f", which has {found.optima} optima of similar height,"
    warn_if_unconverged(convergence, subject)
    if found.quadrature_error > QUADRATURE_TOLERANCE:
        convergence = replace(convergence, converged=False)
        warn(
            "coarse-nodes",
            f"The joint method's finest quadrature still errs by {found.quadrature_error:.2f} in "
            "ln L, because the population is extremely narrow or broad. Do not trust its "
            "intervals.",
        )
    if survey.telescope.detection_snr is not None:
        warn(
            "roll-off-ignored",
            "The joint method takes the threshold as sharp, and ignores this telescope's roll-off "
            "in S/N. Quote the flexible method.",
        )
    if result.quantities["detected_fraction"].quantiles()["q025"] < 5 * MIN_DETECTED_FRACTION:
        warn(
            "hardly-detected",
            "The joint fit allows that under 1% of the bursts were detected. The numbers of "
            "missed bursts then rest on the prior, not on the data.",
        )
    best = SpectralPopulation.from_mixture(found.fine.frame.mixture(found.best[None])[0])
    return replace(
        result,
        quantities=result.quantities | moments,
        posterior=Posterior(
            best, len(mixtures.weights), lambda i: SpectralPopulation.from_mixture(mixtures[i])
        ),
        convergence=convergence,
        chains=found.sample.chains,
    )


def _with_given_population(
    catalogue: Catalogue,
    survey: Survey,
    population: SpectralPopulation,
    options: FitOptions,
    rng: np.random.Generator,
) -> Result:
    rule = threshold_rule(catalogue, survey.telescope)
    likelihood = JointLikelihood(rule, survey.telescope, _GIVEN_FINENESS, np.float64)
    likelihood.detection_orders = DETECTION_ORDERS[2]
    point = likelihood.frame.point(population.mixture)[None]
    fraction = detected_fraction(point, likelihood.frame, likelihood.detection_orders)
    if fraction < MIN_DETECTED_FRACTION:
        raise InputError(HARDLY_SEEN)
    points = np.repeat(point, options.effective_samples, axis=0)
    result = _derive(catalogue, survey, likelihood, points, options, rng)
    given = population.quantities() | {
        "detected_fraction": result.quantities["detected_fraction"].value
    }
    moments = {name: Estimate(value, extrapolated=True) for name, value in given.items()}
    posterior = Posterior(population, 1, lambda _: population)
    return replace(result, quantities=result.quantities | moments, posterior=posterior)


def _derive(
    catalogue: Catalogue,
    survey: Survey,
    likelihood: JointLikelihood,
    points: Floats,
    options: FitOptions,
    rng: np.random.Generator,
) -> Result:
    """Each burst, the sample's energy and the missed bursts, over population draws."""
    size, frame, weigher = len(catalogue), likelihood.frame, likelihood.weigher(points)
    quantities, bursts = summarise_bursts(
        likelihood.blocks, weigher, catalogue, survey, len(points), rng, brief=options.brief
    )
    fraction = detected_fraction(points, frame, likelihood.detection_orders)
    missed = draw_missed(frame.mixture(points), fraction, size, survey.telescope, rng)
    quantities |= missed_quantities(missed, survey)
    quantities["detected_fraction"] = Estimate.median_of(fraction, extrapolated=True)
    return Result(quantities, bursts)


def _warn_of_rivals(models: list[dict[str, float]]) -> None:
    best = next(row for row in models if row["chosen"])
    low, high = best["energy_loss_q05"] - 1e-9, best["energy_loss_q95"] + 1e-9
    for row in models:
        if (behind := row["bic"] - best["bic"]) < _CLOSE_BIC and not low <= row[
            "energy_loss"
        ] <= high:
            warn(
                "rival-mixture",
                f"A mixture of {row['components']} fits about as well (ΔBIC {behind:.1f}) but "
                f"gives an energy loss of {row['energy_loss']:.2f}, outside the joint method's 90% "
                "interval. The spread between models is part of the answer.",
            )


def draw_missed(
    mixtures: GaussianMixture,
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


def draw_population(
    telescope: Telescope, components: int, rng: np.random.Generator
) -> SpectralPopulation:
    """One draw, from the prior that the fit has."""
    frame = Coordinates(telescope)
    while True:
        point = draw_unfaded_prior(components, rng)[None]
        with np.errstate(divide="ignore"):
            fading = ln_fading(detected_fraction(point, frame, DETECTION_ORDERS[3]))[0][0]
        if fading == 0 or rng.random() < np.exp(fading):
            return SpectralPopulation.from_mixture(frame.mixture(point)[0])
