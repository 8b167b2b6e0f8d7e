"""The survey that a table implies: its kind of edges, its fluences' meaning and its hours."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from frbsim.instrument.survey import Survey
from frbsim.support.errors import InputError
from reconstruct.catalogues.columns.layout import MEANINGS, Layout
from reconstruct.catalogues.preset_samples import why_hours_do_not_apply
from reconstruct.catalogues.rows.spectral_models import CHIME_BAND_MHZ

# CHIME's band is quoted with or without its fraction of a MHz.
_CHIME_SLACK_MHZ = 5


@dataclass(frozen=True)
class ImpliedSurvey:
    """`remarks` say what the table changed, and how to change it."""

    survey: Survey
    remarks: list[str]
    warnings: list[str]

    def then(self, later: "ImpliedSurvey") -> "ImpliedSurvey":
        remarks, warnings = self.remarks + later.remarks, self.warnings + later.warnings
        return ImpliedSurvey(later.survey, remarks, warnings)


def implied_survey(name: str, survey: Survey, layout: Layout, table: pd.DataFrame) -> ImpliedSurvey:
    """`catalogue.edges` stays None if neither the user nor the table says what the edges mean."""
    given, kind, dialect = survey.catalogue, layout.kind, layout.dialect
    stated = given.model_fields_set
    lists_fractions = kind.ends_at_fraction and kind.has_measured_edges
    changes: dict[str, Any] = {}
    remarks, warnings = [], []
    if given.edges is None and layout.stated_kind:
        changes["catalogue.edges"] = kind.value
        remarks.append(
            f"The table was read as --edges {kind} ({MEANINGS[kind]}), going by its columns."
        )
    if layout.edge_fraction and "edge_fraction" not in stated:
        changes["catalogue.edge_fraction"] = layout.edge_fraction
    if given.symmetrise_edges and not kind.has_measured_edges:
        changes["catalogue.symmetrise_edges"] = False
        remarks.append("It has no measured edges to symmetrise.")
    if given.fluence_over == "burst" and (layout.over_band or not kind.has_spectra):
        if "fluence_over" not in stated or dialect.whole_gaussian:
            changes["catalogue.fluence_over"] = "band"
            remarks.append("Its fluences were taken as averaged over the band.")
        elif not kind.has_spectra:
            warnings.append(
                f"{name}: the fluences are averaged over each burst, but no bandwidths are read. "
                "The band's width stands in for them, so the energies are upper limits."
            )
        else:
            warnings.append(
                f"{name}: {dialect.name or 'the table'}'s fluences are averaged over the band, but "
                "the survey says over the burst. Unless converted, they need --fluence-over band."
            )
    elif "fluence_over" not in stated and (kind.lists_gaussians or lists_fractions):
        remarks.append(
            "Its fluences were taken as averaged between each burst's edges. If they are "
            "averaged over the band, give --fluence-over band."
        )
    if not kind.crosses_threshold and "width" not in layout.matches:
        remarks.append(
            "No widths were found, so every burst has the same threshold. If the table has them, "
            "give --column width=NAME."
        )
    if kind.lists_running:
        _require_chime(name, survey, layout)
    if reason := why_hours_do_not_apply(survey, table["fluence_jy_ms"].to_numpy()):
        changes["telescope.hours_observed"] = None
        remarks.append(reason)
    return ImpliedSurvey(survey.changed(changes) if changes else survey, remarks, warnings)


def _require_chime(name: str, survey: Survey, layout: Layout) -> None:
    low, high = survey.telescope.band_mhz
    inside = max(CHIME_BAND_MHZ[0] - low, high - CHIME_BAND_MHZ[1]) < _CHIME_SLACK_MHZ
    if not inside and survey.catalogue.edges is None:
        index, running = (layout.matches[role].column.name for role in layout.pair)
        raise InputError(
            f"{name}: '{index}' and '{running}' are read as CHIME/FRB's, about 400.2 MHz, but the "
            f"band is {low:g}–{high:g} MHz. Use --survey chime; or, if they are about 400.2 MHz "
            "all the same, --edges running; or another kind of --edges."
        )
