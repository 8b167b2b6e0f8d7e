"""The `[observer]` table: what the observer with channels draws, and from which ranges."""

import math
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from frbsim.instrument.survey import Survey
from frbsim.observing.channels.spectra import SPECTRA
from frbsim.support.arrays import Floats
from frbsim.support.drawing import Between, Drawable, drawable, number
from frbsim.support.errors import InputError

_MOST_MASKS = 4
_PARTLY_MASKED = (0.5, 0.9)  # the share of the channels, in a mask that is not whole
# A setting, and the choice without which it does nothing.
_ONLY_WITH = {
    "side_ratio": ("spectra", "skewed"),
    "scintillation_index": ("spectra", "scintillated"),
    "scintle_sigmas": ("spectra", "scintillated"),
    "edges_follow_threshold": ("edges", "eye"),
    "edge_scatter": ("edges", "eye"),
    "reach": ("edges", "eye"),
}


class Channels(Drawable):
    """An observer that searches and measures bursts on noisy channels, as a pipeline does.

    It is the ``[observer]`` table of a campaign. A setting is a value, which fixes it; a range such
    as ``{"min": 0, "max": 0.4}``; or a list of values and ranges to pick from. Each simulation
    draws its own. What the survey states takes the place of a draw. Below, σ is the standard
    deviation of a burst's spectrum.

    Attributes
    ----------
    kind : "channels"
        Its name in an ``[observer]`` table.
    band_fraction : optional
        The band's width over its centre frequency. By default the survey's band is kept.
    spectra : default all four
        ``"gaussian"``, ``"sub-bursts"`` (one to four, drifting down), ``"skewed"`` or
        ``"scintillated"``. Bursts that have components of their own keep them.
    side_ratio : default 1/3 to 2/3, or 1.5 to 3
        The width of a skewed spectrum's upper side over that of its lower.
    scintillation_index, scintle_sigmas : default 0.3 to 1, and 0.05 to 0.5
        The modulation index, and the width of a scintle in σ.
    masked_share : default 0 to 0.4
        The share of the channels that is masked, in one to four ranges.
    sensitivity_ratio : default 2/3 to 1, or 1 to 1.5
        The sensitivity at the band's upper limit over that at its lower.
    masked_mhz, sensitivity : optional
        The masks and the sensitivity themselves, as a telescope states them, but kept from the fit.
    threshold_factor : default 0.8 to 1.2
        The survey's threshold is this multiple of the true one.
    snr_cut : default 7
        The search finds a burst whose best box reaches this S/N. A burst at the true threshold
        that fills the band has S/N 6.
    edges : default "box" or "eye"
        The channels that maximise the S/N, marks by eye, or exact crossings (``"threshold"``).
    box_in_time : bool, default False
        With boxes, the fluence and the width are those of the best box in time too.
    edges_follow_threshold, edge_scatter, reach : default 0 to 1, 0 to 0.5, and 1.5 to 2.2
        Marks by eye lie between ``reach`` σ from the peak (0) and the threshold's crossing (1),
        and scatter by ``edge_scatter`` σ.
    channels : int, default 128
        Their number.
    stated : bool, default False
        The fit is told the masks, the sensitivity, and the kind of edges unless they are by eye.
    faintest_snr : float, optional
        The S/N of a real table's faintest bursts. Calibration sets it, and the search is then the
        one that was fitted to that table.
    """

    kind: Literal["channels"] = "channels"
    band_fraction: Any = drawable(None, number(0.01, 1.5))
    spectra: Any = drawable(SPECTRA, Literal[SPECTRA])
    side_ratio: Any = drawable(
        (Between(min=1 / 3, max=2 / 3), Between(min=1.5, max=3)), number(0.1, 10)
    )
    scintillation_index: Any = drawable(Between(min=0.3, max=1), number(0.01, 1))
    scintle_sigmas: Any = drawable(Between(min=0.05, max=0.5), number(0.025, 4))
    masked_share: Any = drawable(Between(min=0, max=0.4), number(0, 0.9))
    sensitivity_ratio: Any = drawable(
        (Between(min=2 / 3, max=1), Between(min=1, max=1.5)), number(0.1, 10)
    )
    masked_mhz: tuple[tuple[float, ...], ...] | None = None
    sensitivity: tuple[tuple[float, float], ...] | None = None
    threshold_factor: Any = drawable(Between(min=0.8, max=1.2), number(0.1, 10))
    # Below 5, noise alone would pass for bursts.
    snr_cut: Any = drawable(7.0, number(5, 1000))
    edges: Any = drawable(("box", "eye"), Literal["box", "eye", "threshold"])
    box_in_time: bool = False
    edges_follow_threshold: Any = drawable(Between(min=0, max=1), number(0, 1))
    edge_scatter: Any = drawable(Between(min=0, max=0.5), number(0, 2))
    reach: Any = drawable(Between(min=1.5, max=2.2), number(0.1, 5))
    channels: int = Field(default=128, ge=16, le=512)
    stated: bool = False
    faintest_snr: float | None = Field(default=None, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"kind": data} if isinstance(data, str) else data

    def chosen_for(self, survey: Survey, rng: np.random.Generator) -> tuple[Self, Survey]:
        """One observer, with its masks and sensitivity; and the survey with that one's band."""
        chosen = self.picked(rng)
        if chosen.band_fraction:
            centre_mhz = survey.telescope.band_centre_mhz
            half_mhz = centre_mhz * chosen.band_fraction / 2
            band_mhz = [round(centre_mhz + x, 3) for x in (-half_mhz, half_mhz)]
            survey = survey.changed({"telescope.band_mhz": band_mhz}, "observer.band_fraction")
        stated = _stated_by(survey)
        if self.faintest_snr:  # the survey's whole roll-off is then applied, and not as a cut
            stated.pop("snr_cut", None)
        chosen = chosen.changed(stated, "The survey, for the observer with channels")
        receiver = {"masked_mhz": chosen.masked_mhz, "sensitivity": chosen.sensitivity}
        survey.telescope.changed(receiver, "observer")  # it refuses what no telescope could state
        low, high = survey.telescope.band_mhz
        ratio, found = chosen.sensitivity_ratio, dict[str, Any]()
        if chosen.masked_mhz is None:
            borders_mhz = np.linspace(low, high, self.channels + 1)
            found["masked_mhz"] = _masks(chosen.masked_share, borders_mhz, rng)
        else:
            found["masked_share"] = None
        if chosen.sensitivity is None:
            found["sensitivity"] = ((low, min(1 / ratio, 1)), (high, min(ratio, 1)))
        else:
            found["sensitivity_ratio"] = None
        found["box_in_time"] = chosen.box_in_time and chosen.edges == "box"
        return chosen.model_copy(update=found), survey

    def drawn_settings(self) -> dict[str, Any]:
        """Of a chosen observer: those that are in force."""
        idle = {k for k, (choice, value) in _ONLY_WITH.items() if getattr(self, choice) != value}
        receiver = {"masked_mhz": self.masked_mhz, "sensitivity": self.sensitivity}
        return {k: x for k, x in self.drawables().items() if k not in idle} | receiver


def _stated_by(survey: Survey) -> dict[str, Any]:
    """The survey's statements, as settings of the observer."""
    telescope, conventions = survey.telescope, survey.catalogue
    edges: dict[str | None, dict[str, Any]] = {
        None: {},
        "box": {
            "edges": "box",
        },
        "threshold": {"edges": "threshold"},
        "fraction": {
            "edges": "eye",
            "edges_follow_threshold": 0,
            "edge_scatter": 0,
            "reach": math.sqrt(-2 * math.log(conventions.edge_fraction)),
        },
    }
    if conventions.edges not in edges:
        raise InputError(
            f'The observer with channels reads edges off them, and cannot list edges = "'
            f'{conventions.edges}". Remove catalogue.edges, or the observer.'
        )
    stated = {
        "masked_mhz": telescope.masked_mhz,
        "sensitivity": telescope.sensitivity,
        "box_in_time": conventions.box_in_time,
        "snr_cut": telescope.detection_snr,
    }
    return edges[conventions.edges] | {name: x for name, x in stated.items() if x is not None}


def _masks(share: float, borders_mhz: Floats, rng: np.random.Generator) -> tuple[tuple, ...]:
    """Half are whole. None holds an outermost channel, since that would only be a smaller band."""
    count, channels = rng.integers(_MOST_MASKS) + 1, len(borders_mhz) - 1
    depths = np.where(rng.random(count) < 0.5, 1, rng.uniform(*_PARTLY_MASKED, count))
    depths = np.maximum(depths, min(share / 0.8, 1)).round(2)  # so that they fit in the band
    widths = share * channels * rng.dirichlet(np.full(count, 2)) / depths
    gaps = max(channels - 2 - widths.sum(), 0) * rng.dirichlet(np.ones(count + 1))[:-1]
    ends = 1 + np.cumsum(gaps + widths)
    spans = np.round([ends - widths, ends]).astype(int).clip(1, channels - 1).T
    return tuple(
        (*borders_mhz[span].tolist(), float(depth))
        for span, depth in zip(spans, depths, strict=True)
        if span[1] > span[0]
    )
