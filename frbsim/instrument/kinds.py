"""The kinds of catalogue, and what each offers (docs/catalogues.md)."""

from enum import StrEnum


class Kind(StrEnum):
    """What a table says of each burst's spectrum. Ask what a kind offers, not which one it is."""

    THRESHOLD = "threshold"
    FRACTION = "fraction"
    FITTED = "fitted"
    RUNNING = "running"
    NONE = "none"
    # No survey states this. It is how the flexible method takes edges of unstated meaning.
    EYE = "eye"

    @property
    def has_spectra(self) -> bool:
        return self is not Kind.NONE

    @property
    def has_measured_edges(self) -> bool:
        """Whether its edges were read off the data, not derived from a fit."""
        return self in (Kind.THRESHOLD, Kind.FRACTION, Kind.EYE)

    @property
    def crosses_threshold(self) -> bool:
        """Whether the spectrum equals the threshold at its edges, as the paper assumes."""
        return self is Kind.THRESHOLD

    @property
    def marked_by_eye(self) -> bool:
        return self is Kind.EYE

    @property
    def must_top_threshold(self) -> bool:
        """Whether a row whose mean fluence is below the threshold is discarded."""
        return self in (Kind.THRESHOLD, Kind.EYE)

    @property
    def ends_at_fraction(self) -> bool:
        """Whether its edges lie at `edge_fraction` of the highest value in band."""
        return self in (Kind.FRACTION, Kind.RUNNING)

    @property
    def lists_gaussians(self) -> bool:
        """Whether it has a fitted centre and σ."""
        return self is Kind.FITTED

    @property
    def lists_running(self) -> bool:
        """Whether it has CHIME/FRB's spectral index and running."""
        return self is Kind.RUNNING
