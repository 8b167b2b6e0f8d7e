"""Measure many dynamic spectra, and gather their tables and warnings."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from frbsim.instrument.survey import Survey, SurveyLike, load_survey
from frbsim.observing.rendering import DynamicSpectrum
from frbsim.support.errors import InputError
from frbsim.support.message_text import listed
from reconstruct.spectra.bursts import NARROW, Burst, measure_bursts
from reconstruct.spectra.reading import checked, in_unit, read_npz, without_units
from reconstruct.spectra.tables import burst_table, catalogue_table, cautions, fit_table


@dataclass(frozen=True)
class SpectraResult:
    """What `measure_spectra` found.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each burst: its S/N, width, ``best_model`` and fitted spectrum. ``reason`` says
        why a burst was set aside.
    fits : pandas.DataFrame
        A row for each burst, time window, band and model.
    catalogue : pandas.DataFrame or None
        Edges, widths and fluences for `reconstruct`. None unless there is a flux scale and a
        survey with a threshold.
    warnings : list of str
        The sources that were skipped, and doubts about the others.
    sha256 : dict of str
        Each file's digest, by its path as it was given.
    bursts : list
        The spectra and fitted curves behind ``table``, in the same order.
    """

    table: pd.DataFrame
    fits: pd.DataFrame
    catalogue: pd.DataFrame | None
    warnings: list[str]
    sha256: dict[str, str]
    bursts: list[Burst]


def measure_spectra(
    sources: Sequence[str | Path | DynamicSpectrum],
    *,
    survey: SurveyLike | None = None,
    flux_scale_jy: float | None = None,
    narrow_band_mhz: tuple[float, float] | None = None,
) -> SpectraResult:
    """Find the bursts in dynamic spectra, and test whether their spectra are Gaussian.

    A Gaussian, a power law and a cut-off power law are fitted to each spectrum, and ranked by the
    Bayesian information criterion (BIC). The Gaussian fits can also give a catalogue.

    Parameters
    ----------
    sources : sequence of path or DynamicSpectrum
        Dedispersed data. A path is an ``.npz`` file with ``wfall`` (channels × samples), ``dfs``
        (the channels' centres in MHz) and ``dt`` (the sample time in s).
    survey : str, path, mapping or Survey, optional
        Its band and threshold set the catalogue's edges. Without it there is no catalogue.
    flux_scale_jy : float, optional
        The flux density in Jy of one unit of the data. It overrides a source's own scale, and a
        catalogue needs one or the other.
    narrow_band_mhz : (float, float), optional
        The limits in MHz of a narrower band in which the fits are repeated, to show whether the
        ranking depends on the band. By default the central 80% of the unmasked band.

    Returns
    -------
    SpectraResult
        The DataFrames ``table``, ``fits`` and ``catalogue``, and ``warnings``, which name any
        source that could not be used.

    Raises
    ------
    InputError
        If no source can be used.

    Examples
    --------
    A bright burst that peaks at 1400 MHz, in white noise:

    >>> import numpy as np
    >>> from reconstruct import DynamicSpectrum, measure_spectra
    >>> freq_mhz, time_ms = np.linspace(1150, 1730, 64), 0.25 * np.arange(192)
    >>> spectrum = np.exp(-0.5 * ((freq_mhz - 1400) / 80) ** 2)
    >>> pulse = np.exp(-0.5 * (time_ms - 24) ** 2)
    >>> flux = np.outer(spectrum, pulse) + np.random.default_rng(1).normal(0, 0.05, (64, 192))
    >>> data = DynamicSpectrum(flux, freq_mhz, sample_ms=0.25, flux_scale_jy=1)
    >>> measured = measure_spectra([data], survey="arecibo-2016")
    >>> shapes = measured.table[["best_model", "delta_bic", "nu_peak_mhz", "sigma_mhz"]]
    >>> {"nu_low_mhz", "nu_high_mhz", "fluence_jy_ms"} <= set(measured.catalogue.columns)
    True
    """
    if isinstance(sources, str | Path | DynamicSpectrum):
        sources = [sources]
    flux_scale_jy = in_unit(flux_scale_jy, "Jy", "flux scale")
    if narrow_band_mhz is not None:
        narrow_band_mhz = tuple(in_unit(narrow_band_mhz, "MHz", "narrow band"))
    _check_options(sources, flux_scale_jy, narrow_band_mhz)
    survey = None if survey is None else load_survey(survey)
    has_threshold = survey is not None and survey.telescope.threshold_jy_ms is not None
    bursts: list[Burst] = []
    failures: list[str] = []
    warnings: list[str] = []
    sha256: dict[str, str] = {}
    scaled = False
    for source in sources:
        label = source.name if isinstance(source, DynamicSpectrum) else str(source)
        try:
            data, doubts = _load(source, flux_scale_jy, sha256)
            found, noise_doubts = measure_bursts(
                data,
                source=label,
                survey=survey if has_threshold else None,
                narrow_band_mhz=narrow_band_mhz,
            )
        except InputError as error:
            failures.append(f"{label} was skipped: {error}.")
            continue
        scaled |= data.flux_scale_jy is not None
        doubts += noise_doubts + _band_doubts(data, survey)
        warnings += [f"{label}: {doubt}." for doubt in doubts]
        bursts += found
    if len(failures) == len(sources):
        raise InputError("No dynamic spectrum could be used. " + " ".join(failures))

    bursts = _with_unique_ids(bursts)
    catalogue = catalogue_table(bursts) if has_threshold and scaled else None
    if survey is None and flux_scale_jy is not None:
        warnings.append("There is no catalogue: it needs a survey as well as a flux scale.")
    elif survey is not None and catalogue is None:
        lacking = "a flux scale" if has_threshold else "the survey's telescope.threshold_jy_ms"
        warnings.append(f"There is no catalogue: it needs {lacking}.")
    elif survey is not None and not survey.catalogue.kind.crosses_threshold:
        warnings.append(
            "The catalogue's edges are where the spectra cross the threshold. Reconstruct it with "
            f'edges = "threshold", not the survey\'s "{survey.catalogue.kind}".'
        )
    warnings = failures + warnings + _burst_warnings(bursts, catalogued=catalogue is not None)
    tables = burst_table(bursts), fit_table(bursts), catalogue
    return SpectraResult(*tables, warnings, sha256, bursts)


def _check_options(
    sources: Sequence[object],
    flux_scale_jy: float | None,
    narrow_band_mhz: tuple[float, float] | None,
) -> None:
    if not all(isinstance(source, str | Path | DynamicSpectrum) for source in sources):
        raise InputError("A source is a path, or a DynamicSpectrum(flux, freq_mhz, sample_ms).")
    if not len(sources):
        raise InputError("Give at least one dynamic spectrum.")
    if flux_scale_jy is not None and not 0 < flux_scale_jy < math.inf:
        raise InputError(f"The flux scale must be a positive number of Jy, not {flux_scale_jy:g}.")
    if narrow_band_mhz is not None and not 0 < narrow_band_mhz[0] < narrow_band_mhz[1]:
        raise InputError("The narrow band must be LOW HIGH in MHz, in that order.")


def _load(
    source: str | Path | DynamicSpectrum, flux_scale_jy: float | None, sha256: dict[str, str]
) -> tuple[DynamicSpectrum, list[str]]:
    """The checked data and any doubts about them. A file is entered in `sha256`."""
    doubts: list[str] = []
    if isinstance(source, DynamicSpectrum):
        data = without_units(source)
    else:
        data, digest, doubts = read_npz(Path(source))
        twin = next((path for path, seen in sha256.items() if seen == digest), None)
        sha256[str(source)] = digest
        if twin is not None:
            raise InputError(f"it is identical to {twin}, and its bursts would count twice")
    if flux_scale_jy is not None:
        if data.flux_scale_jy is not None and not math.isclose(data.flux_scale_jy, flux_scale_jy):
            doubts.append(
                f"its stated unit is {data.flux_scale_jy:g} Jy, "
                f"but the given flux scale of {flux_scale_jy:g} Jy was used"
            )
        data = replace(data, flux_scale_jy=flux_scale_jy)
    return checked(data), doubts


def _band_doubts(data: DynamicSpectrum, survey: Survey | None) -> list[str]:
    if survey is None:
        return []
    low_mhz, high_mhz = survey.telescope.band_mhz
    first_mhz, last_mhz = data.freq_mhz[[0, -1]]
    channel_mhz = (last_mhz - first_mhz) / (len(data.freq_mhz) - 1)
    if max(first_mhz - low_mhz, high_mhz - last_mhz) <= 1.5 * channel_mhz:
        return []
    return [
        f"its channels span {first_mhz:.0f}–{last_mhz:.0f} MHz, which does not cover "
        f"the survey's band of {low_mhz:g}–{high_mhz:g} MHz"
    ]


def _with_unique_ids(bursts: list[Burst]) -> list[Burst]:
    taken: set[str] = set()
    copies: dict[str, int] = defaultdict(lambda: 1)
    unique = []
    for burst in bursts:
        name = burst.id
        while name in taken:
            copies[burst.id] += 1
            name = f"{burst.id}_{copies[burst.id]}"
        taken.add(name)
        unique.append(replace(burst, id=name))
    return unique


def _burst_warnings(bursts: list[Burst], *, catalogued: bool) -> list[str]:
    """One line for each kind of trouble, however many bursts have it."""
    names = defaultdict(list)
    for burst in bursts:
        troubles = [f"set aside: {burst.reason}"] if burst.reason else cautions(burst)
        if not burst.reason and not burst.extractions[NARROW, 2].ranking:
            troubles.append("the narrow band has too few channels or too little signal to rank")
        if catalogued and burst.flux_scale_jy is None:
            troubles.append("not in the catalogue: no flux scale")
        for trouble in troubles:
            names[trouble].append(burst.id)
    return [
        f"{len(ids)} of {len(bursts)} bursts ({listed(ids)}): {trouble}."
        for trouble, ids in names.items()
    ]
