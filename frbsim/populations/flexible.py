"""The flexible method's population, as tables that are read by linear interpolation.

    ln λ = g(ln F) + Σ_j [ ln N(y_j | m_j(ln F) + Σ_{i<j} β_ji y_i, τ_j) + tilt_j(y_j) ],

for y = (ν_p, ln σ, ln W). It is zero outside the table of ln F and the range of ν_p.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from frbsim.instrument.kinds import by_eye
from frbsim.instrument.selection import RollOff
from frbsim.instrument.survey import Survey
from frbsim.instrument.telescope import Telescope
from frbsim.populations.base import BasePopulation
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from frbsim.support.settings import Settings

NO_SPREAD = 1e-3  # the sd of a log that has a single value, as in a fit to fluences alone
_MOST_ROUNDS = 200
_MOST_AT_ONCE = 500_000


class Conditional(Settings):
    """One of y. `mean` is m at each ln F, and `slopes` are on the earlier ones.

    `tilt` is tabulated evenly over `tilt_range`, and keeps its end values beyond.
    """

    mean: tuple[float, ...]
    slopes: tuple[float, ...] = ()
    sd: PositiveFloat
    tilt_range: tuple[float, float] = (0.0, 1.0)
    tilt: tuple[float, ...] = Field(default=(0.0, 0.0), min_length=2)

    def centre(self, position: "_Position", earlier: list[Floats]) -> Floats:
        linear = sum(slope * y for slope, y in zip(self.slopes, earlier, strict=True))
        return position.read(self.mean) + linear

    def ln_tilt(self, y: Floats) -> Floats:
        """At most 0."""
        first, last = self.tilt_range
        steps = len(self.tilt) - 1
        place = np.clip((y - first) * (steps / (last - first)), 0, steps - 1e-9)
        cell = place.astype(np.intp)
        return _Position(cell, place - cell).read(self.tilt) - max(self.tilt)


@dataclass(frozen=True)
class _Position:
    """Places in a table: the cell, and the share of the way across it."""

    cell: np.ndarray
    share: Floats

    def read(self, table: tuple[float, ...]) -> Floats:
        values = np.array(table)
        return values[self.cell] + self.share * np.diff(values)[self.cell]


class View(Settings):
    """How one of several surveys saw it. A survey that lists no widths has `width_ms` for all."""

    detection: RollOff
    flux_scale: PositiveFloat = 1.0
    width_ms: PositiveFloat | None = None
    edges_follow_threshold: float | None = Field(default=None, ge=0, le=1)


class FlexiblePopulation(BasePopulation):
    """The flexible method's population: a tabulated energy function, and spectra that follow it.

    A fit makes one, as ``result.populations["flexible"]``; it is not meant to be written by hand.
    F is a burst's total fluence in Jy ms MHz, ν_p and σ are the peak and the standard deviation of
    its spectrum in MHz, and W is its duration in ms. Tables are interpolated linearly.

    Attributes
    ----------
    kind : "flexible"
        Its name in a ``[population]`` table.
    ln_fluence : tuple of float
        A rising grid of ln F. There are no bursts outside it.
    ln_density : tuple of float
        ln(dN / d ln F) on that grid, up to a constant, before the tilts and the range of ν_p
        reweight it.
    peak_range_mhz : tuple of float
        The lowest and the highest ν_p.
    nu_peak_mhz, ln_sigma, ln_width : Conditional
        The distributions of ν_p, ln σ and ln W, each given ln F and those before it. Each is a
        Gaussian with a ``mean`` on the grid, ``slopes`` on the earlier ones and an ``sd``. Its
        ``tilt`` is added to the log of its density, and lets it depart from a Gaussian.
    detection : RollOff or None
        The search's chance of detection against S/N, as it was fitted. The faint end means
        something only together with it, so a simulated telescope that states none uses this one.
    edges_follow_threshold : float or None
        If fitted, where edges were marked by eye: from 0, at a fixed share of the maximum, to 1,
        at the threshold. A simulated survey that does not say what its edges mean marks them so.
    surveys : dict or None
        Of a fit to several surveys: each one's roll-off, flux scale and marking, by its name.
    """

    has_tabulated_density: ClassVar[bool] = True
    counts_faint_bursts: ClassVar[bool] = False

    kind: Literal["flexible"] = "flexible"
    ln_fluence: tuple[float, ...] = Field(min_length=2)
    ln_density: tuple[float, ...]
    peak_range_mhz: tuple[float, float]
    nu_peak_mhz: Conditional
    ln_sigma: Conditional
    ln_width: Conditional
    detection: RollOff | None = None
    edges_follow_threshold: float | None = Field(default=None, ge=0, le=1)
    surveys: dict[str, View] | None = None

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        if (np.diff(self.ln_fluence) <= 0).any():
            raise ValueError("ln_fluence must rise")
        tables = [self.ln_density, *(part.mean for part in self.conditionals)]
        if any(len(table) != len(self.ln_fluence) for table in tables):
            raise ValueError("ln_density and each mean need one value for each ln_fluence")
        if [len(part.slopes) for part in self.conditionals] != [0, 1, 2]:
            raise ValueError("nu_peak_mhz, ln_sigma and ln_width need 0, 1 and 2 slopes")
        ranges = [self.peak_range_mhz, *(part.tilt_range for part in self.conditionals)]
        if any(first >= last for first, last in ranges):
            raise ValueError("a range must be [lower, upper], in that order")
        return self

    @property
    def conditionals(self) -> tuple[Conditional, Conditional, Conditional]:
        return self.nu_peak_mhz, self.ln_sigma, self.ln_width

    @property
    def varies(self) -> tuple[bool, bool, bool]:
        """Whether it describes ν_p, σ and W."""
        return self.has_spectra, self.has_spectra, self.ln_width.sd > NO_SPREAD

    @property
    def has_spectra(self) -> bool:
        return self.ln_sigma.sd > NO_SPREAD

    def suits_band_of(self, telescope: Telescope) -> bool:
        return self.has_spectra or abs(self.nu_peak_mhz.mean[0] - telescope.band_centre_mhz) < 1

    @property
    def fitted_roll_off(self) -> RollOff | None:
        return self.detection

    def flux_scale_of(self, name: str | None) -> float:
        view = (self.surveys or {}).get(name or "")
        return view.flux_scale if view else 1.0

    def seen_by(self, name: str | None) -> Self:
        view = (self.surveys or {}).get(name or "")
        return self.through(view) if view else self

    def brightened(self, ln_factor: float) -> Self:
        grid = tuple(np.add(self.ln_fluence, ln_factor).tolist())
        return self.model_copy(update={"ln_fluence": grid})

    def evened(self) -> Self:
        """With the same spectra at each F, and a flat table of ln(dN / d ln F)."""
        return self.model_copy(update={"ln_density": (0.0,) * len(self.ln_density)})

    def without_faintest(self, ln_fluence: float) -> Self:
        """Its tables begin at their last point under this ln F."""
        first = max(int(np.searchsorted(self.ln_fluence, ln_fluence)) - 1, 0)
        changes: dict[str, object] = {
            "ln_fluence": self.ln_fluence[first:],
            "ln_density": self.ln_density[first:],
        }
        for name, part in self:
            if isinstance(part, Conditional):
                changes[name] = part.model_copy(update={"mean": part.mean[first:]})
        return self.model_copy(update=changes)

    def as_listed_by(self, survey: Survey) -> Survey:
        return survey if self.edges_follow_threshold is None else by_eye(survey)

    @property
    def fitted_edges(self) -> float | None:
        return self.edges_follow_threshold

    def through(self, view: View) -> Self:
        changes: dict[str, object] = {
            "detection": view.detection,
            "edges_follow_threshold": view.edges_follow_threshold,
            "surveys": None,
        }
        if view.width_ms:
            mean = (float(np.log(view.width_ms)),) * len(self.ln_fluence)
            changes["ln_width"] = Conditional(mean=mean, slopes=(0, 0), sd=NO_SPREAD)
        return self.brightened(np.log(view.flux_scale)).model_copy(update=changes)

    def ln_shape(
        self, ln_fluence: Floats, y: list[Floats], of: tuple[bool, ...] = (True,) * 3
    ) -> Floats:
        """The terms of ln λ for those of (ν_p, ln σ, ln W) that `y` holds and `of` marks."""
        place = np.interp(ln_fluence, self.ln_fluence, np.arange(len(self.ln_fluence)))
        cell = np.minimum(place.astype(np.intp), len(self.ln_fluence) - 2)
        position, value = _Position(cell, place - cell), np.zeros_like(place)
        for j, (part, own) in enumerate(zip(self.conditionals, y, strict=False)):
            residual = (own - part.centre(position, y[:j])) / part.sd
            value = value + of[j] * (part.ln_tilt(own) - residual**2 / 2)
        return value

    def draw(self, count: int, telescope: Telescope, rng: np.random.Generator) -> Bursts:
        kept: list[Floats] = []
        found, tried = 0, 0
        for _ in range(_MOST_ROUNDS):
            size = int(min((count - found) * 1.1 * (tried + 4) / (found + 1) + 16, _MOST_AT_ONCE))
            kept.append(self._attempt(size, rng))
            found, tried = found + kept[-1].shape[1], tried + size
            if found >= count:
                z = np.hstack(kept)[:, :count]
                return Bursts(z[0], z[1], np.exp(z[2]), np.exp(z[3]))
        raise InputError("Hardly any of this population lies in its peak_range_mhz. Widen that.")

    def _attempt(self, size: int, rng: np.random.Generator) -> Floats:
        """Draw without the tilts, and keep each burst with the chance that they give it."""
        g, steps = np.array(self.ln_density), np.diff(self.ln_fluence)
        rise = np.diff(g)
        rise = np.where(np.abs(rise) < 1e-9, 1e-9, rise)
        drop = np.abs(rise)
        masses = np.exp(np.maximum(g[1:], g[:-1]) - g.max()) * steps * -np.expm1(-drop) / drop
        cell = rng.choice(len(masses), size, p=masses / masses.sum())
        from_top = -np.log1p(rng.random(size) * np.expm1(-drop)[cell]) / drop[cell]
        position = _Position(cell, np.where(rise[cell] > 0, 1 - from_top, from_top))
        y: list[Floats] = []
        for part in self.conditionals:
            own = part.centre(position, y) + part.sd * rng.standard_normal(len(position.cell))
            keep = part.ln_tilt(own) > -rng.standard_exponential(len(own))
            if not y:
                keep &= (own >= self.peak_range_mhz[0]) & (own <= self.peak_range_mhz[1])
            y = [x[keep] for x in (*y, own)]
            position = _Position(position.cell[keep], position.share[keep])
        return np.array([position.read(self.ln_fluence), *y])
