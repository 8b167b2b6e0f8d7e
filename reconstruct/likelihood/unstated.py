"""What a table and its survey do not say, carried into every interval.

What lies outside a burst's listed edges is not in the table, so no fit can tell how far the edges
reach, or what wings the spectra have. The fit takes Gaussian spectra, and marks at a reach of 1.85.
Afterwards each posterior draw reads the table in a way of its own, drawn from a prior. If the
edges reach ρ times less far than the fit took them to, every σ is ρ times larger. Then

    ln F = ln S + ln(1 + (U + V e^b) e^w) + the masks' part + the noise's part,

where S is the listed fluence, and U and V are the Gaussian's other fluence in band and beyond it,
over S. w describes the wings, and b what lies beyond the band. A draw's bursts share some terms,
and each has some of its own. docs/flexible.md has the priors and their sources.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from frbsim.instrument.band import Band
from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.eye import (
    EYE_SCATTER,
    TYPICAL_REACH,
    Marker,
    box_luck,
    box_reach,
    listed_snr,
)
from frbsim.instrument.kinds import EDGES
from frbsim.instrument.survey import Survey
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats, Integers, Mask
from frbsim.support.notices import note
from reconstruct.likelihood import thresholds
from reconstruct.results import Estimate

_CANDIDATES = 32  # readings for each draw, of which one is picked
# A source's typical σ over its frequency, as Student's t in the log: 4–10%, with room for others.
_SIGMA_SHARE, _SIGMA_SD, _SIGMA_FREEDOM = 0.06, 0.2, 5
_REACHES, _SCATTERS = (1.5, 2.2), (0.0, 0.5)
_WINGS_SD, _OWN_WINGS_SD = 0.1, 0.35
# A box can close on one scintle or sub-burst, and leave out far more than a Gaussian's wings.
_PATCHY_CHANCE, _BOX_WINGS, _OWN_BOX_WINGS = 0.35, 0.22, 0.3
# A box often stops short of a limit, and so hides that its burst peaks beyond. Marks go too far.
_BOX_BEYOND, _MARKS_BEYOND = 0.2, -0.17
_MOST_MASKED = 0.4
_MASK_SD, _OWN_MASK_SD = 0.1, 0.6  # of ln F, for each unit of the share masked
_BOX_MASKING = 0.3  # its mean, for a box: one that meets a mask often ends there
# A band hardly wider than its bursts cannot resolve humps in their peaks, and so miscounts those
# that peak in it. These are the sd of ln N and of its slope, if no burst lies wholly in band.
_MISCOUNT_SD, _RESOLVING_SHARE = (0.25, 0.12), 0.2  # they fall to 0 at this share
_NOISE = 1.3  # the sd of ln S, times the S/N
_LEAST_SNR = 6.0
_WORTH_SAYING = 0.02

# Each part, and what a user can state to remove it.
_STATEMENTS = {
    "edges": "a statement of what the edges are (--edges)",
    "wings": "a fit to each spectrum (--edges fitted)",
    "masks": "a list of the masks (--mask, or --mask none)",
}


def _partly(fitted: Bursts, read: Bursts, kept: Mask | float) -> Bursts:
    """The bursts as `read`, but for the share that is `kept` as `fitted`."""
    ln_fluence = read.ln_fluence + kept * (fitted.ln_fluence - read.ln_fluence)
    sigma_mhz = read.sigma_mhz * (fitted.sigma_mhz / read.sigma_mhz) ** kept
    return replace(read, ln_fluence=ln_fluence, sigma_mhz=sigma_mhz)


@dataclass(frozen=True)
class Readings:
    """m ways to read one table. Every array is (m, 1), and holds what that draw's bursts share.

    `follows` is each draw's a, and NaN if the survey says what its edges are.
    """

    survey: Survey
    follows: Floats
    is_box: Floats
    reach: Floats
    scatter: Floats
    wings: Floats
    beyond: Floats
    masked_share: Floats
    ln_masking: Floats
    miscount: Floats  # (m, 2)

    @classmethod
    def drawn(
        cls,
        survey: Survey,
        follows: Floats | None,
        count: int,
        seed: int,
        typical: Bursts | None = None,
    ) -> Self | None:
        """None for fluences alone. Of a fitted spectrum only the wings beyond the band are open.

        A reading is the likelier if it gives the `typical` bursts a σ like other repeaters'.
        """
        from scipy.stats import t as student  # slow to import

        kind = survey.catalogue.kind
        if not kind.columns:
            return None
        rng, size = np.random.default_rng(seed), (count * _CANDIDATES, 1)
        is_box = 1.0 * (rng.random(size) < kind.chance_of_box)
        wings = rng.normal(0, _WINGS_SD, size)
        wings += is_box * (rng.random(size) < _PATCHY_CHANCE) * rng.exponential(_BOX_WINGS, size)
        may_be_masked = survey.telescope.masked_mhz is None and kind.columns == EDGES
        masked = rng.uniform(0, _MOST_MASKED, size) * may_be_masked
        marks_beyond = 0 if follows is None else _MARKS_BEYOND
        candidates = cls(
            survey,
            np.full(size, np.nan) if follows is None else follows.repeat(_CANDIDATES)[:, None],
            is_box,
            rng.uniform(*_REACHES, size),
            rng.uniform(*_SCATTERS, size),
            wings,
            rng.exponential(size=size) * np.where(is_box, _BOX_BEYOND, marks_beyond),
            masked,
            masked
            * rng.normal(
                _BOX_MASKING * is_box * (survey.catalogue.fluence_over == "burst"), _MASK_SD
            ),
            rng.normal(0, _MISCOUNT_SD, (len(wings), 2)),
        )
        scores = rng.gumbel(size=len(candidates))
        if typical is not None:
            sigma_mhz = typical.sigma_mhz * candidates._widening(typical)
            ln_share = np.log(sigma_mhz / survey.telescope.band.clip(typical.nu_peak_mhz)).mean(
                axis=1
            )
            scores += student.logpdf(ln_share, _SIGMA_FREEDOM, math.log(_SIGMA_SHARE), _SIGMA_SD)
        return candidates[np.arange(count) * _CANDIDATES + scores.reshape(count, -1).argmax(axis=1)]

    def __len__(self) -> int:
        return len(self.wings)

    def __getitem__(self, draws: slice | Integers) -> Self:
        return replace(self, **{x.name: getattr(self, x.name)[draws] for x in fields(self)[1:]})

    def ln_miscount(self, catalogue: Catalogue, ln_over_typical: Floats) -> Floats:
        """What each reading adds to ln dN/dlnF of the bursts that peak in band, (m, fluences)."""
        unresolved = max(1 - catalogue.share_in_band / _RESOLVING_SHARE, 0)
        level, tilt = unresolved * self.miscount.T[..., None]
        return level + tilt * ln_over_typical

    def share_of_width(self, ln_totals: Floats) -> dict[str, Estimate]:
        """How much narrower the total's interval would be if nothing were unstated.

        That follows from the share of its variance that the readings explain. A note says which
        statement would do the most.
        """
        if self.survey.catalogue.kind.columns != EDGES:
            return {}  # there is nothing left to state
        marks = 1 - self.is_box
        parts = {"wings": np.hstack([self.wings, self.beyond])}
        if not np.isnan(self.follows).any():
            parts["edges"] = np.hstack([self.is_box, marks * self.reach, marks * self.scatter])
        if self.masked_share.any():
            parts["masks"] = self.ln_masking

        def narrowing(terms: Floats) -> float:
            terms = np.column_stack([np.ones(len(self)), terms])
            rest = ln_totals - terms @ np.linalg.lstsq(terms, ln_totals)[0]
            spare = max(len(self) - terms.shape[1], 1) / (len(self) - 1)
            return max(1 - float(rest.std() / (ln_totals.std() + 1e-12)) / math.sqrt(spare), 0)

        whole, each = (
            narrowing(np.hstack([*parts.values()])),
            {k: narrowing(x) for k, x in parts.items()},
        )
        best = max(each, key=each.__getitem__)
        if whole > _WORTH_SAYING:
            note(
                "unstated",
                f"About {whole:.0%} of the width of the total's interval comes from what was not "
                f"stated. It would narrow most, by about {each[best]:.0%}, with "
                f"{_STATEMENTS[best]}.",
            )
        return {"unstated_share_of_width": Estimate(whole)}

    def of_rows(self, bursts: Bursts, rows: Catalogue, rng: np.random.Generator) -> Bursts:
        """Bursts (m, b) as the fit has them, read again. Each has its own luck too.

        A fitted spectrum has no edges to read, and a row without a spectrum has typical ones.
        """
        low, high, raised = rows.nu_low_mhz, rows.nu_high_mhz, thresholds.ln_factors(rows)
        if not rows.has_spectrum.all():
            low, high = np.where(rows.has_spectrum, [[low], [high]], self._edges(bursts, raised))
        stated = rows.extras.get("ln_fluence_error", 0)
        read = self._reread(bursts, low, high, raised, stated, rng)
        return _partly(bursts, read, rows.is_fitted) if rows.is_fitted.any() else read

    def of_population(
        self, bursts: Bursts, ln_factors: Floats, ln_error: float, fitted_share: float = 0
    ) -> Bursts:
        """Bursts (b,) as each reading has them on average, (m, b). They have typical edges."""
        low, high = self._edges(bursts, ln_factors)
        read = self._reread(bursts, low, high, ln_factors, ln_error, None)
        return _partly(bursts, read, fitted_share) if fitted_share else read

    def _edges(self, bursts: Bursts, ln_factors: Floats) -> Floats:
        """The typical ones in band, (2, m, b)."""
        nominal = replace(bursts, ln_fluence=bursts.ln_fluence - ln_factors)
        telescope = self.survey.telescope
        edges_mhz = self.survey.catalogue.kind.edges_mhz(nominal, self.survey)
        if not np.isnan(self.follows).any():
            marker = Marker.of(nominal, telescope)
            reach = TYPICAL_REACH + self.follows * (marker.crossing - TYPICAL_REACH)
            edges_mhz = marker.edges_mhz(reach, reach)
        return telescope.band.clip(edges_mhz)

    def _reread(
        self,
        bursts: Bursts,
        low_mhz: Floats,
        high_mhz: Floats,
        ln_factors: Floats,
        stated_error: Floats | float,
        rng: np.random.Generator | None,
    ) -> Bursts:
        survey, peak_mhz = self.survey, bursts.nu_peak_mhz
        nominal = replace(bursts, ln_fluence=bursts.ln_fluence - ln_factors)
        band, told = Band(survey.telescope.band.limits_mhz), survey.catalogue
        over_burst = told.fluence_over == "burst" and told.kind.columns == EDGES
        window = (low_mhz, high_mhz) if over_burst else ()
        sigma_mhz = bursts.sigma_mhz * self._widening(nominal)
        ln_share, ln_read = (
            band.ln_share(peak_mhz, x, window) for x in (bursts.sigma_mhz, sigma_mhz)
        )
        seen = np.exp(nominal.ln_fluence + ln_share)
        span_mhz = np.maximum(high_mhz - low_mhz, 1e-9)  # a fit's edges may both lie outside
        snr = np.maximum(listed_snr(seen, span_mhz, bursts.width_ms, survey.telescope), _LEAST_SNR)
        noisy = survey.catalogue.kind.has_noise
        noise = np.sqrt(np.maximum(noisy * (_NOISE / snr) ** 2 - stated_error**2, 0))
        # Faint bursts outnumber bright ones, so noise has raised more of them than it has lowered.
        ln_rest = self.ln_masking - noise**2
        if over_burst and not np.isnan(self.follows).any():
            ln_rest = ln_rest - self.is_box * np.log(box_luck(snr, listed=True))
        wings = self.wings
        if rng:
            size = seen.shape
            # A burst's own wings leave the mean of e^w as it is.
            wings = wings + rng.normal(-(_OWN_WINGS_SD**2) / 2, _OWN_WINGS_SD, size)
            wings += self.is_box * (
                rng.exponential(_OWN_BOX_WINGS, size) + math.log1p(-_OWN_BOX_WINGS)
            )
            ln_rest = ln_rest + noise * rng.standard_normal(size)
            ln_rest += self.masked_share * rng.laplace(0, _OWN_MASK_SD / math.sqrt(2), size)
        with np.errstate(invalid="ignore", over="ignore"):
            outside = -np.expm1(np.minimum(ln_read, 0))
            beyond = -np.expm1(np.minimum(band.ln_share(peak_mhz, sigma_mhz), 0))
            unseen = (outside + np.expm1(self.beyond) * beyond) * np.exp(wings - ln_read)
            ln_change = ln_share + np.log1p(unseen) + ln_rest
        # A node of no weight can lie so far out that its shares are not finite.
        ln_fluence = bursts.ln_fluence + np.nan_to_num(ln_change, posinf=0, neginf=0)
        return replace(bursts, ln_fluence=ln_fluence, sigma_mhz=sigma_mhz)

    def _widening(self, bursts: Bursts) -> Floats:
        """ρ. Edges that scatter by s hold on average as much as if they reached √(1 + s²) less."""
        if np.isnan(self.follows).any():
            return np.ones_like(self.wings)
        marker = Marker.of(bursts, self.survey.telescope)
        followed = self.follows * marker.crossing
        marked = ((1 - self.follows) * self.reach + followed) / np.hypot(1, self.scatter)
        boxed = box_reach(marker.room_mhz / bursts.sigma_mhz) / math.hypot(1, EYE_SCATTER)
        fitted = ((1 - self.follows) * TYPICAL_REACH + followed) / math.hypot(1, EYE_SCATTER)
        return np.maximum(fitted, 0.5) / np.where(self.is_box, boxed, np.maximum(marked, 0.5))
