"""What every population can do. Code asks a population this, and never which kind it is."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

import numpy as np

from frbsim.instrument.selection import RollOff
from frbsim.instrument.telescope import Ranges, Telescope
from frbsim.populations.distributions import Normal
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats
from frbsim.support.settings import Settings


class BasePopulation(Settings):
    """The defaults are those of a population that can only be drawn from."""

    # It describes edges at one telescope's threshold: it has `edge_parameters`, needs no value of
    # that threshold for them, says nothing of fainter bursts, and suits no other telescope.
    describes_edges: ClassVar[bool] = False
    # It has a Gaussian `mixture` in (ln F, ν_p, ln σ, ln W).
    has_mixture: ClassVar[bool] = False
    # It has a table of its density, so its detected bursts can be drawn without the missed ones.
    has_tabulated_density: ClassVar[bool] = False
    # Its bursts below the threshold are meant as real ones, so their number is a truth.
    counts_faint_bursts: ClassVar[bool] = True
    # Each simulation draws a source of its own from it.
    is_drawn: ClassVar[bool] = False

    @abstractmethod
    def draw(self, count: int, telescope: Telescope, rng: np.random.Generator) -> Bursts:
        """Independent emitted bursts."""

    def in_closed_form(self, ranges_mhz: Ranges) -> tuple[Floats, Floats] | None:
        """A fine grid of ln F, and the share of all bursts at each that peak in these ranges."""
        return None

    def chosen_for(self, telescope: Telescope, rng: np.random.Generator) -> Self:
        """The one source that a simulation watches."""
        return self

    def drawn_settings(self) -> dict[str, Any]:
        """What `chosen_for` drew."""
        return {}

    def quantities(self) -> dict[str, float]:
        """What this population defines, under the names that the methods report."""
        return {}

    def seen_by(self, name: str | None) -> Self:
        """As the survey with this name saw it, if it was fitted to several."""
        return self

    def brightened(self, ln_factor: float) -> Self:
        """With every fluence scaled, if its energy function is a table."""
        return self

    def flux_scale_of(self, name: str | None) -> float:
        """What `seen_by` multiplies the fluences by."""
        return 1.0

    @property
    def fitted_roll_off(self) -> RollOff | None:
        """The search's roll-off that was fitted together with it."""
        return None

    @property
    def fitted_edges(self) -> float | None:
        """The a of edges marked by eye that was fitted together with it."""
        return None

    @property
    def has_spectra(self) -> bool:
        return True

    def suits_band_of(self, telescope: Telescope) -> bool:
        """Without spectra, a population holds only in the band where it was fitted."""
        return True

    @property
    def log_normal_fluence(self) -> Normal | None:
        """The mean and sd of ln F, unless it has an energy function of another form."""
        return None
