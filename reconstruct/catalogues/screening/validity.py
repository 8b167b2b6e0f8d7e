"""The range of catalogues in which the methods were validated (docs/validation.md)."""

from frbsim.instrument.catalogue import Catalogue
from frbsim.instrument.kinds import Kind

MIN_VALIDATED_BURSTS = 50
MIN_VALIDATED_IN_BAND = 10
MIN_VALIDATED_IN_BAND_SHARE = 0.15


def validity_warnings(catalogue: Catalogue, kind: Kind = Kind.THRESHOLD) -> list[str]:
    size, in_band = len(catalogue), int(catalogue.in_band.sum())
    warnings = []
    if size < MIN_VALIDATED_BURSTS:
        warnings.append(
            f"With {size} usable bursts this catalogue is outside the validated range, which "
            f"starts at {MIN_VALIDATED_BURSTS}. A fit then leans on its priors."
        )
    fewest = max(MIN_VALIDATED_IN_BAND, MIN_VALIDATED_IN_BAND_SHARE * size)
    if kind.has_spectra and in_band < fewest:
        warnings.append(
            f"Only {in_band} of {size} bursts are in band. That is outside the validated range "
            f"(at least {MIN_VALIDATED_IN_BAND}, and {MIN_VALIDATED_IN_BAND_SHARE:.0%}): the "
            "hidden part of the spectra is mostly extrapolation."
        )
    return warnings
