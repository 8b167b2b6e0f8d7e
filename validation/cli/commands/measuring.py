"""`frbsim spectra`."""

from pathlib import Path
from typing import Any

from frbsim.instrument.kinds import Kind
from frbsim.instrument.survey import Survey, load_survey
from frbsim.support.inputs import noting_inputs
from reconstruct.catalogues import write_csv
from reconstruct.spectra import measure_spectra
from validation.cli.console import RESULTS_FOLDER, print_location, print_table, warn
from validation.reports.tables.text_tables import spectra_table
from validation.storage.folders import claimed, staged
from validation.storage.records import run_record
from validation.storage.result_folder import SURVEY_FILE, write_toml

KIND = "spectra"


def run(
    files: list[Path],
    out: Path | None,
    survey: str | None,
    flux_scale_jy: float | None,
    narrow_band_mhz: tuple[float, float] | None,
    *,
    force: bool,
    report: bool,
) -> None:
    with noting_inputs() as inputs:
        resolved = None if survey is None else load_survey(survey).for_simulated_data()
    if resolved:  # whatever its published table gives
        resolved = resolved.changed({"catalogue.edges": Kind.THRESHOLD.value})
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
    out = out or RESULTS_FOLDER / "spectra"
    identity = {key: record[key] for key in ("kind", "settings", "input_sha256")}
    names = ["spectra.csv", "fits.csv"]
    names += ["catalogue.csv", SURVEY_FILE] * (result.catalogue is not None)
    with (
        claimed(out, identity, names, force=force, inputs=inputs, restated=_restated),
        staged(out, record, inputs=inputs) as scratch,
    ):
        write_csv(result.table, scratch / "spectra.csv")
        write_csv(result.fits, scratch / "fits.csv")
        if resolved is not None and result.catalogue is not None:
            write_csv(result.catalogue, scratch / "catalogue.csv")
            write_toml(resolved.to_dict(), scratch / SURVEY_FILE)
        if report:
            from validation.reports.pages.short_pages import write_spectra_report

            write_spectra_report(result, record, scratch)
    print_table(spectra_table(result.table))
    warn(result.warnings)
    print_location(out, report)


def _restated(stored: dict[str, Any]) -> dict[str, Any]:
    return stored | {"survey": stored["survey"] and Survey.parse(stored["survey"], KIND).to_dict()}
