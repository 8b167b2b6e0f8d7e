"""What every method is given besides the catalogue, and what every method returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import pandas as pd

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.survey import Survey
from frbsim.populations import Population
from reconstruct.results.estimates import BurstEstimates, Estimate
from reconstruct.sampling.diagnostics import Convergence

# No method fits, or accepts, a population of which the telescope would see less than this.
MIN_DETECTED_FRACTION = 2e-3
HARDLY_SEEN = (
    "This telescope would hardly see the given population, so it cannot describe the "
    "catalogue. Check --population against the survey's band and threshold."
)

# The detected bursts' total, with a redshift and without.
TOTALS = ("total_energy_erg", "total_fluence_jy_ms_mhz")
# What is compared between rival fits of one catalogue.
HEADLINES = ("energy_loss", "total_energy_erg", "out_of_band_count", "below_threshold_count")

Components = Literal[1, 2, 3, "auto"]


class Observation(NamedTuple):
    """A survey's usable bursts, with that survey."""

    catalogue: Catalogue
    survey: Survey


# One source's observations, by name. A single one has the empty name.
Observations = Mapping[str, Observation]


def only(catalogue: Catalogue, survey: Survey) -> Observations:
    return {"": Observation(catalogue, survey)}


@dataclass(frozen=True)
class FitOptions:
    """`brief` leaves out what only a reader needs: rival models, and all but F for each burst.

    `energy_forms` fits the named forms above `min_energy_erg`. With `fixed_prior`, no prior
    depends on the data. Unless `patient`, a short run will do, converged or not.
    `test_sharing` also fits each of several surveys alone, and with offsets from the rest.
    """

    components: Components = "auto"
    effective_samples: int = 1000
    population: Population | None = None
    brief: bool = False
    energy_forms: bool = False
    min_energy_erg: float | None = None
    fixed_prior: bool = False
    patient: bool = True
    test_sharing: bool = False
    claims_features: bool = True  # or else a break, a cut-off or two peaks could be the sessions'
    slope_range_erg: tuple[float, float] | None = None
    announce: Callable[[str], None] = lambda _: None


@dataclass(frozen=True)
class Posterior:
    """A fitted population: one representative, and `size` draws built on demand."""

    best: Population
    size: int
    draw: Callable[[int], Population]


@dataclass(frozen=True)
class Offset:
    """How far one survey is from the rest. `member` is its position among the observations."""

    member: int
    respect: str
    sigmas: float


@dataclass(frozen=True)
class Result:
    """A method's answer. `bursts` follows the catalogue's order.

    `models` has a row of headline numbers for each rival model that was tried. `warnings`
    say why a number may be wrong; `notes` say why one is absent.

    Of several observations it holds what they share, and `parts` has each one's own results, on
    its own flux scale. `alone` and `offsets` are what `FitOptions.test_sharing` adds.
    """

    quantities: dict[str, Estimate]
    bursts: dict[str, BurstEstimates] = field(default_factory=dict)
    posterior: Posterior | None = None
    convergence: Convergence | None = None
    models: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    parts: dict[str, "Result"] = field(default_factory=dict)
    alone: dict[str, "Result"] = field(default_factory=dict)
    offsets: list[Offset] = field(default_factory=list)
    chains: int = 0  # if sampled, each quantity's draws are whole steps of these, chain fastest

    def part(self, name: str) -> "Result":
        """One observation's results. A single one's are the whole."""
        return self.parts.get(name, self)

    def with_each_part(self, change: Callable[["Result"], "Result"]) -> "Result":
        parts = {name: change(x) for name, x in self.parts.items()}
        return replace(self, parts=parts) if parts else change(self)


def headline_row(
    quantities: dict[str, Estimate], names: tuple[str, ...] = HEADLINES
) -> dict[str, float]:
    row: dict[str, float] = {}
    for name in names:
        if estimate := quantities.get(name):
            ends = estimate.quantiles()
            row |= {name: estimate.value, f"{name}_q05": ends["q05"], f"{name}_q95": ends["q95"]}
    return row
