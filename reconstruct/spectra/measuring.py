"""Measure many dynamic spectra, and gather their tables and warnings."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
from scipy.special import chdtrc

from frbsim.instrument.kinds import THRESHOLD
from frbsim.instrument.survey import Survey, SurveyLike, load_survey
from frbsim.observing.rendering import DynamicSpectrum
from frbsim.support.errors import InputError
from frbsim.support.message_text import listed
from frbsim.support.notices import Notice, collecting, warn
from reconstruct.spectra.bursts import MAIN, NARROW, Burst, Extraction, measure_bursts
from reconstruct.spectra.entries import Entry
from reconstruct.spectra.reading import checked, in_unit, read_npz, without_units
from reconstruct.spectra.shapes import GAUSSIAN, MODELS, ShapeFit

# A smaller difference in BIC is odds of less than 20 to 1.
DECISIVE_BIC = 6.0
_POOR_FIT_P_VALUE = 1e-3
_SURE_SNR = 6.0
_NOTABLE_TAIL_SHARE = 0.05
_NOTABLE_WIDENING = 0.05

MARGINAL = Notice("marginal-burst", f"S/N is below {_SURE_SNR:g}, which noise alone can reach")
TAIL = Notice(
    "pulse-has-tail",
    f"over {_NOTABLE_TAIL_SHARE:.0%} more flux lies outside the window, so the fluence is low",
)
DRIFTS = Notice(
    "pulse-drifts",
    "the arrival time drifts with frequency (a residual DM, or the burst's own drift), which adds "
    f"over {_NOTABLE_WIDENING:.0%} to the width and raises the threshold",
)
UNDECIDED = Notice("shape-undecided", f"the best two models are within {DECISIVE_BIC:g} in BIC")
NOT_GAUSSIAN = Notice("shape-not-gaussian", "another shape fits clearly better than the Gaussian")
POOR_FIT = Notice("poor-gaussian-fit", "the Gaussian leaves significant residuals")
NO_PEAK = Notice("no-peak", "the Gaussian's σ is at a limit, so it has no peak or σ")
PEAK_OUTSIDE = Notice(
    "peak-outside-band",
    "the Gaussian peaks outside the live band, so its peak and σ are extrapolated",
)
LOOSE = Notice("loose-sigma", "the Gaussian's σ is uncertain by more than a third")
EDGE_OUTSIDE = Notice(
    "edge-outside-band", "an edge lies beyond the live channels, so it is extrapolated"
)

_GAUSSIAN_COLUMNS = ["nu_peak_mhz", "sigma_mhz", "nu_peak_error_mhz", "sigma_error_mhz"]
_BIC_COLUMNS = {model: "bic_" + model.replace("-", "_") for model in MODELS}
_TABLE_COLUMNS = [
    *("id", "source", "time_ms", "snr", "fwhm_ms", "width_ms", "best_model"),
    *_GAUSSIAN_COLUMNS,
    *_BIC_COLUMNS.values(),
    *("delta_bic", "power_law_index", "cutoff_index", "cutoff_mhz", "channels", "reason", "notes"),
]
_FIT_COLUMNS = [
    *("id", "band", "window_fwhm", "band_low_mhz", "band_high_mhz", "channels", "model", "rank"),
    *("bic", "chi2", *_GAUSSIAN_COLUMNS, "index", "cutoff_mhz", "at_limit"),
]


def burst_table(bursts: list[Burst]) -> pd.DataFrame:
    """A row per burst, from two FWHM and the full band."""
    rows = []
    for burst in bursts:
        row = {name: getattr(burst, name) for name in (*_TABLE_COLUMNS[:6], "reason")}
        row |= {"best_model": "", "notes": "; ".join(cautions(burst))}
        if not burst.reason:
            row |= _shape_columns(burst.extractions[MAIN])
        rows.append(row)
    return pd.DataFrame(rows, columns=_TABLE_COLUMNS).astype({"channels": "Int64"})


def fit_table(bursts: list[Burst]) -> pd.DataFrame:
    """A row per burst, extraction and model."""
    rows = [
        {
            "id": burst.id,
            "band": band,
            "window_fwhm": fwhms,
            "band_low_mhz": extraction.spectrum.band_mhz[0],
            "band_high_mhz": extraction.spectrum.band_mhz[1],
            "channels": len(extraction.spectrum),
            "model": fit.model,
            "rank": rank,
            "bic": fit.bic,
            "chi2": fit.chi2,
            "at_limit": fit.at_limit,
            **fit.parameters,
        }
        for burst in bursts
        for (band, fwhms), extraction in burst.extractions.items()
        for rank, fit in enumerate(extraction.ranking, start=1)
    ]
    return pd.DataFrame(rows, columns=_FIT_COLUMNS)


def catalogue_table(bursts: list[Burst]) -> pd.DataFrame:
    """The standard catalogue columns, for the bursts that cross the threshold."""
    rows = [(b.id, b.mjd, *b.entry) for b in bursts if isinstance(b.entry, Entry)]
    table = pd.DataFrame(rows, columns=["id", "mjd", *Entry._fields])
    return table if table["mjd"].notna().any() else table.drop(columns="mjd")


def cautions(burst: Burst) -> list[Notice]:
    """What a reader of this burst's numbers should know."""
    if burst.reason:
        return []
    main = burst.extractions[MAIN]
    best, second = main.ranking[:2]
    gaussian = _fit_of(main, GAUSSIAN)
    low_mhz, high_mhz = main.spectrum.band_mhz
    shape = gaussian.parameters
    checks = {
        MARGINAL: burst.snr < _SURE_SNR,
        TAIL: burst.tail_share > _NOTABLE_TAIL_SHARE,
        DRIFTS: burst.drift_widening > 1 + _NOTABLE_WIDENING,
        UNDECIDED: second.bic - best.bic < DECISIVE_BIC,
        NOT_GAUSSIAN: gaussian.bic - best.bic >= DECISIVE_BIC,
        POOR_FIT: chdtrc(gaussian.freedom, gaussian.chi2) < _POOR_FIT_P_VALUE,
        NO_PEAK: gaussian.at_limit,
    }
    if shape:
        checks[PEAK_OUTSIDE] = not low_mhz <= shape["nu_peak_mhz"] <= high_mhz
        checks[LOOSE] = not shape["sigma_error_mhz"] < shape["sigma_mhz"] / 3
    if isinstance(burst.entry, Entry):
        beyond_mhz = max(low_mhz - burst.entry.nu_low_mhz, burst.entry.nu_high_mhz - high_mhz)
        checks[EDGE_OUTSIDE] = beyond_mhz > main.spectrum.channel_mhz.max()
    elif burst.entry:
        checks[Notice("not-catalogued", f"not in the catalogue: {burst.entry}")] = True
    return [caution for caution, applies in checks.items() if applies]


def _shape_columns(extraction: Extraction) -> dict[str, object]:
    best, second = extraction.ranking[:2]
    gaussian, power_law, cutoff = (_fit_of(extraction, model) for model in MODELS)
    return {
        "best_model": best.model,
        "delta_bic": second.bic - best.bic,
        "power_law_index": power_law.parameters["index"],
        "cutoff_index": cutoff.parameters["index"],
        "cutoff_mhz": cutoff.parameters["cutoff_mhz"],
        "channels": len(extraction.spectrum),
        **gaussian.parameters,
        **{_BIC_COLUMNS[fit.model]: fit.bic for fit in extraction.ranking},
    }


def _fit_of(extraction: Extraction, model: str) -> ShapeFit:
    return next(fit for fit in extraction.ranking if fit.model == model)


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
    cutting = survey if survey and survey.telescope.threshold_jy_ms else None
    bursts: list[Burst] = []
    failures: list[str] = []
    sha256: dict[str, str] = {}
    scaled = False
    with collecting() as said:
        for source in sources:
            label = source.name if isinstance(source, DynamicSpectrum) else str(source)
            try:
                with collecting() as doubts:
                    data = _load(source, flux_scale_jy, sha256)
                    bursts += measure_bursts(data, label, cutting, narrow_band_mhz)
                    _warn_of_band(data, survey)
            except InputError as error:
                failures.append(f"{label} was skipped: {error}.")
                warn("source-skipped", failures[-1])
                continue
            scaled |= data.flux_scale_jy is not None
            for doubt in doubts.warnings:
                warn(doubt.code, f"{label}: {doubt}.")
        if len(failures) == len(sources):
            raise InputError("No dynamic spectrum could be used. " + " ".join(failures))

        bursts = _with_unique_ids(bursts)
        catalogue = catalogue_table(bursts) if cutting and scaled else None
        if catalogue is None and (survey or flux_scale_jy):
            lacking = "a flux scale" if cutting else "a survey with telescope.threshold_jy_ms"
            warn("no-catalogue", f"There is no catalogue: it needs {lacking}.")
        elif survey and survey.catalogue.edges not in (None, THRESHOLD):
            warn(
                "other-edges",
                "The catalogue's edges are where the spectra cross the threshold. Reconstruct it "
                f'with edges = "{THRESHOLD}", not the survey\'s "{survey.catalogue.edges}".',
            )
        _warn_of_bursts(bursts, catalogued=catalogue is not None)
    tables = burst_table(bursts), fit_table(bursts), catalogue
    return SpectraResult(*tables, [*said.warnings], sha256, bursts)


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
) -> DynamicSpectrum:
    """The checked data. A file is entered in `sha256`."""
    if isinstance(source, DynamicSpectrum):
        data = without_units(source)
    else:
        data, digest = read_npz(Path(source))
        twin = next((path for path, seen in sha256.items() if seen == digest), None)
        sha256[str(source)] = digest
        if twin is not None:
            raise InputError(f"it is identical to {twin}, and its bursts would count twice")
    if flux_scale_jy is not None:
        if data.flux_scale_jy is not None and not math.isclose(data.flux_scale_jy, flux_scale_jy):
            warn(
                "flux-scale-replaced",
                f"its stated unit is {data.flux_scale_jy:g} Jy, "
                f"but the given flux scale of {flux_scale_jy:g} Jy was used",
            )
        data = replace(data, flux_scale_jy=flux_scale_jy)
    return checked(data)


def _warn_of_band(data: DynamicSpectrum, survey: Survey | None) -> None:
    if survey is None:
        return
    low_mhz, high_mhz = survey.telescope.band_mhz
    first_mhz, last_mhz = data.freq_mhz[[0, -1]]
    channel_mhz = (last_mhz - first_mhz) / (len(data.freq_mhz) - 1)
    if max(first_mhz - low_mhz, high_mhz - last_mhz) > 1.5 * channel_mhz:
        span = f"its channels span {first_mhz:.0f}–{last_mhz:.0f} MHz"
        warn(
            "band-not-covered", f"{span}, which does not cover the survey's {survey.telescope.band}"
        )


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


def _warn_of_bursts(bursts: list[Burst], *, catalogued: bool) -> None:
    """One line for each kind of trouble, however many bursts have it."""
    names = defaultdict(list)
    for burst in bursts:
        troubles = [(x.code, x.text) for x in cautions(burst)]
        if burst.reason:
            troubles.append(("burst-set-aside", f"set aside: {burst.reason}"))
        elif not burst.extractions[NARROW, 2].ranking:
            text = "the narrow band has too few channels or too little signal to rank"
            troubles.append(("narrow-band-unranked", text))
        if catalogued and burst.flux_scale_jy is None:
            troubles.append(("not-catalogued", "not in the catalogue: no flux scale"))
        for trouble in troubles:
            names[trouble].append(burst.id)
    for (code, text), ids in names.items():
        warn(code, f"{len(ids)} of {len(bursts)} bursts ({listed(ids)}): {text}.")
