"""`frbsim spectra`."""

from pathlib import Path
from typing import Any

from frbsim.instrument.kinds import THRESHOLD
from frbsim.instrument.survey import Survey, load_survey
from frbsim.support.inputs import noting_inputs
from reconstruct.spectra import measure_spectra
from validation.cli.output import Output
from validation.reports.tables.text_tables import spectra_table
from validation.reports.text.formatting import aligned
from validation.storage.folders import Files
from validation.storage.records import run_record
from validation.storage.result_folder import SURVEY_FILE

KIND = "spectra"


def run(
    files: list[Path],
    survey: str | None,
    flux_scale_jy: float | None,
    narrow_band_mhz: tuple[float, float] | None,
    output: Output,
) -> None:
    with noting_inputs() as inputs:
        resolved = None if survey is None else load_survey(survey).for_simulated_data()
    if resolved:  # whatever its published table gives
        resolved = resolved.changed({"catalogue.edges": str(THRESHOLD)})
    inputs.update(files)
    result = measure_spectra(
        files, survey=resolved, flux_scale_jy=flux_scale_jy, narrow_band_mhz=narrow_band_mhz
    )
    settings = {
        "survey": resolved and resolved.to_dict(),
        "flux_scale_jy": flux_scale_jy,
        "narrow_band_mhz": narrow_band_mhz and list(narrow_band_mhz),
    }
    record = run_record(KIND, settings, None, result.sha256, result.warnings)
    tables: Files = {"spectra.csv": result.table, "fits.csv": result.fits}
    if resolved is not None and result.catalogue is not None:
        tables |= {"catalogue.csv": result.catalogue, SURVEY_FILE: resolved.to_dict()}
    out, text = output.folder("spectra"), aligned(spectra_table(result.table))
    same = ["settings", "input_sha256"]
    output.publish(
        out, record, tables, text, same=same, inputs=inputs, restated=_restated, result=result
    )


def _restated(stored: dict[str, Any]) -> dict[str, Any]:
    return stored | {"survey": stored["survey"] and Survey.parse(stored["survey"], KIND).to_dict()}
