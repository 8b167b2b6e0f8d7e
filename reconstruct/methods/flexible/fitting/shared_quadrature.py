"""The nodes of one or more surveys, in one frame. Their ln L add."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.survey import Survey, all_bands
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats
from reconstruct.methods.flexible.fitting.quadrature import NodeErrors, Quadrature
from reconstruct.methods.flexible.model.density import Linear
from reconstruct.methods.flexible.model.frame import Frame
from reconstruct.methods.flexible.model.populations import GivenSpectra
from reconstruct.methods.flexible.model.shared_model import SharedModel
from reconstruct.methods.interface import widths_vary

# No point beyond this has any prior mass. Where the energies begin abruptly, a bend reaches 200.
_FARTHEST = 5000


@dataclass(frozen=True)
class SharedNodeErrors(NodeErrors):
    parts: tuple[NodeErrors, ...]

    def times(self, factor: float) -> Self:
        return replace(super().times(factor), parts=tuple(x.times(factor) for x in self.parts))


@dataclass(frozen=True)
class SharedQuadrature:
    members: tuple[Quadrature, ...]

    @classmethod
    def start(
        cls,
        catalogues: Sequence[Catalogue],
        surveys: Sequence[Survey],
        rng: np.random.Generator,
        *,
        given: GivenSpectra | None = None,
        frame: Frame | None = None,
    ) -> "SharedQuadrature":
        """Without a `frame`, that and with it every prior is scaled by all the bands together."""
        spectra = given is not None or any(x.catalogue.kind.columns for x in surveys)
        alone = cls(
            tuple(
                Quadrature.start(
                    x, survey, (spectra, spectra, widths_vary(x)), seed, given=given, frame=frame
                )
                for x, survey in zip(catalogues, surveys, strict=True)
                for seed in [int(rng.integers(2**31))]
            )
        )
        seen = np.concatenate([x.window_fluence for x in catalogues])
        frame = frame or Frame.around(alone.sample, alone.weights, seen, 0, all_bands(surveys))
        own = (replace(frame, ln_half_snr=x.frame.ln_half_snr) for x in alone.members)
        return cls(tuple(replace(x, frame=f) for x, f in zip(alone.members, own, strict=True)))

    @property
    def sample(self) -> Bursts:
        """A survey that lists no widths borrows the others', so that its stand-ins set no scale."""
        listed = [x.sample.width_ms for x in self.members if x.varies[2]] or [np.ones(1)]
        samples = (
            x.sample
            if x.varies[2] or not any(other.varies[2] for other in self.members)
            else replace(x.sample, width_ms=np.resize(np.concatenate(listed), len(x.weights)))
            for x in self.members
        )
        return Bursts(*np.hstack([list(vars(x).values()) for x in samples]))

    @property
    def weights(self) -> Floats:
        return np.concatenate([x.weights for x in self.members])

    @property
    def coordinates(self) -> Floats:
        return self.members[0].frame.coordinates(self.sample)

    @property
    def typical(self) -> Floats:
        return np.average(self.coordinates, axis=1, weights=self.weights)

    def ln_posterior(
        self, model: SharedModel, points: Floats, *, gradient: bool = False
    ) -> tuple[Floats, Floats]:
        """Up to a constant. The gradient is meaningful only if asked for."""
        sane = np.abs(points).max(axis=1) < _FARTHEST
        points = np.where(sane[:, None], points, 0)
        # A diverging trajectory can overflow. It gets no density, and is rejected.
        with np.errstate(all="ignore"):
            heights, slopes = model.ln_prior(points)
            for own, nodes, at in zip(model.members, self.members, model.places, strict=True):
                height, slope = nodes.working.at(own, points.take(at, 1), gradient=gradient)
                heights += height
                slopes[:, at] += slope
            sane &= np.isfinite(heights + slopes.sum(axis=1))
        return np.where(sane, heights, -np.inf), np.where(sane[:, None], slopes, 0)

    def ln_likelihood(self, model: SharedModel, point: Floats) -> float:
        return float((self.ln_posterior(model, point[None])[0] - model.ln_prior(point[None])[0])[0])

    def following(self, linears: list[Linear]) -> "SharedQuadrature":
        return SharedQuadrature(tuple(map(Quadrature.following, self.members, linears)))

    def thinned(self, linears: list[Linear]) -> "SharedQuadrature":
        return SharedQuadrature(tuple(map(Quadrature.thinned, self.members, linears)))

    def errors(self, linears: list[Linear]) -> SharedNodeErrors:
        parts = tuple(map(Quadrature.errors, self.members, linears))
        return SharedNodeErrors(
            math.hypot(*(x.bursts for x in parts)),
            math.hypot(*(x.selection for x in parts)),
            min(x.effective_per_burst for x in parts),
            parts,
        )

    def refined(self, errors: SharedNodeErrors) -> "SharedQuadrature | None":
        """Each member is held to its share of the tolerance."""
        strictness = math.sqrt(len(self.members))
        finer = list(map(Quadrature.refined, self.members, errors.times(strictness).parts))
        if not any(finer):
            return None
        return SharedQuadrature(tuple(x or old for x, old in zip(finer, self.members, strict=True)))
