"""Read a dynamic spectrum from an .npz file, and check one that came as arrays."""

import hashlib
import math
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.npyio import NpzFile

from frbsim.observing.rendering import DynamicSpectrum
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from frbsim.support.notices import warn
from frbsim.tables.units import factor_to
from reconstruct.spectra.search import MIN_CHANNELS, MIN_QUIET_SAMPLES

_RADIO_MHZ = (10.0, 3e5)
_MIN_SAMPLES = 2 * MIN_QUIET_SAMPLES
_SLOW_SAMPLE_MS = 10.0


def read_npz(path: Path) -> tuple[DynamicSpectrum, str]:
    """The file's dynamic spectrum, and its SHA-256. Nothing is unpickled."""
    try:
        with path.open("rb") as stream:
            digest = hashlib.file_digest(stream, "sha256").hexdigest()
            stream.seek(0)
            with NpzFile(stream, allow_pickle=False) as archive:
                return _from_archive(archive, path.stem), digest
    except OSError as error:
        raise InputError(f"{error.strerror or error}; check the path") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise InputError("not an .npz file, or a damaged one; write it with numpy.savez") from None


def in_unit(value: Any, unit: str, name: str) -> Any:
    """An astropy Quantity's numbers in this unit. Plain numbers are taken to be in it."""
    if isinstance(value, list | tuple):
        return type(value)(in_unit(each, unit, name) for each in value)
    if getattr(value, "unit", None) is None:
        return value
    stated = str(value.unit).removesuffix(" / beam")
    if (factor := factor_to(stated, unit)) is None:
        raise InputError(f"the {name} is in '{stated}', which does not convert to {unit}")
    return value.value * factor


def without_units(data: DynamicSpectrum) -> DynamicSpectrum:
    """Quantities as plain numbers. A flux in mJy, or the like, gives the flux scale."""
    flux, scale_jy = data.flux, in_unit(data.flux_scale_jy, "Jy", "flux scale")
    if (unit := getattr(flux, "unit", None)) is not None:
        flux = getattr(flux, "value")  # noqa: B009 - an array has none
        own_jy = factor_to(str(unit).removesuffix(" / beam"), "Jy")
        if own_jy and scale_jy and not math.isclose(own_jy, scale_jy):
            raise InputError(f"its flux is in {unit}, but its flux scale is {scale_jy:g} Jy")
        scale_jy = own_jy or scale_jy
    return replace(
        data,
        flux=flux,
        freq_mhz=in_unit(data.freq_mhz, "MHz", "frequency"),
        sample_ms=in_unit(data.sample_ms, "ms", "sample time"),
        flux_scale_jy=scale_jy,
        start_mjd=in_unit(getattr(data.start_mjd, "mjd", data.start_mjd), "d", "start"),
    )


def checked(data: DynamicSpectrum) -> DynamicSpectrum:
    """The same data as floats, channels first and ascending, with NaN for masked values."""
    flux, freq_mhz = _real(data.flux, "the flux"), _real(data.freq_mhz, "the frequencies")
    if flux.ndim != 2 or freq_mhz.ndim != 1 or len(freq_mhz) not in flux.shape:
        raise InputError(
            f"the flux has shape {flux.shape} and the frequencies {freq_mhz.shape}; "
            "they must be (channels, samples) and (channels,)"
        )
    if len(flux) != len(freq_mhz):
        flux = flux.T
    if len(flux) < MIN_CHANNELS or flux.shape[1] < _MIN_SAMPLES:
        raise InputError(
            f"{len(flux)} channels × {flux.shape[1]} samples is too small; "
            f"at least {MIN_CHANNELS} × {_MIN_SAMPLES} are needed"
        )
    if not np.isfinite(freq_mhz).all() or len(np.unique(freq_mhz)) < len(freq_mhz):
        raise InputError("every channel needs a finite frequency of its own")
    if freq_mhz.min() < _RADIO_MHZ[0] or freq_mhz.max() > _RADIO_MHZ[1]:
        raise InputError(
            f"frequencies of {freq_mhz.min():g} to {freq_mhz.max():g} MHz are not a radio band; "
            "give them in MHz, or state freq_unit in the file"
        )
    for name, value in (("sample time", data.sample_ms), ("flux scale", data.flux_scale_jy)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"the {name} must be positive, not {value:g}")
    order = np.argsort(freq_mhz)
    return replace(data, flux=flux[order], freq_mhz=freq_mhz[order])


def _from_archive(archive: NpzFile, name: str) -> DynamicSpectrum:
    missing = [key for key in ("wfall", "dfs") if key not in archive]
    missing += [] if "dt" in archive or "duration" in archive else ["dt"]
    if missing:
        raise InputError(
            f"no {' or '.join(missing)} among its keys ({', '.join(archive.files)}); it needs "
            "wfall (channels × samples), dfs (MHz) and dt (s)"
        )
    flux = _real(_array(archive, "wfall"), "wfall")
    freq_mhz = _real(_array(archive, "dfs"), "dfs") * _unit(archive, "freq_unit", "MHz", "MHz")
    unit_ms = _unit(archive, "time_unit", "s", "ms")
    try:
        flux_scale_jy = _unit(archive, "int_unit", "arbitrary", "Jy")
    except InputError:
        flux_scale_jy = None
    mjd_key = next((key for key in ("tstart", "mjd") if key in archive), None)
    start_mjd = _number(archive, mjd_key) if mjd_key else None
    data = checked(DynamicSpectrum(flux, freq_mhz, 1.0, name, flux_scale_jy, start_mjd))

    samples = data.flux.shape[1]
    duration_ms = _number(archive, "duration") * unit_ms if "duration" in archive else math.nan
    sample_ms = _number(archive, "dt") * unit_ms if "dt" in archive else duration_ms / samples
    if abs(duration_ms - sample_ms * samples) > 0.05 * sample_ms * samples:
        warn(
            "duration-disagrees",
            f"its duration is {duration_ms:g} ms, but {samples} samples of dt last "
            f"{sample_ms * samples:g} ms; widths and fluences follow dt",
        )
    if sample_ms > _SLOW_SAMPLE_MS:
        warn("slow-samples", f"a sample lasts {sample_ms:g} ms; if that is wrong, state time_unit")
    return replace(data, sample_ms=sample_ms)


def _array(archive: NpzFile, key: str) -> np.ndarray:
    try:
        return np.asarray(archive[key])
    except ValueError:
        raise InputError(
            f"{key} is pickled or damaged, and pickles are never loaded; save it as a plain array"
        ) from None


def _real(values: np.ndarray, name: str) -> Floats:
    array = np.ma.asarray(values)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    return np.ma.filled(array.astype(float, copy=False), np.nan)


def _number(archive: NpzFile, key: str) -> float:
    values = _real(_array(archive, key), key)
    if values.size != 1:
        raise InputError(f"{key} must be one number, not {values.size}")
    return values.item()


def _unit(archive: NpzFile, key: str, default: str, target: str) -> float:
    """The size of the stated unit, in `target` units."""
    stated = default
    if key in archive:
        try:
            stated = " ".join(_array(archive, key).astype(str).ravel()).strip() or default
        except UnicodeDecodeError:
            raise InputError(f"{key} is not readable text") from None
    if (factor := factor_to(stated.removesuffix("/beam"), target)) is None:
        raise InputError(f"{key} is '{stated}', which does not convert to {target}")
    return factor
