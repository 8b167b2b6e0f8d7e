"""A result's answer, figures and report from Python."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from frbsim.support.errors import InputError
from reconstruct.methods.reconstruction import Reconstruction
from validation.reports.figures.registry import FIGURES, plates
from validation.reports.figures.style import journal_style
from validation.reports.pages.page import fragment_html, page_html
from validation.reports.pages.result import answer_blocks, report_blocks, report_title
from validation.reports.tables.results_table import results_table
from validation.reports.text.answer import answer_of, sorted_warnings
from validation.reports.text.methods_paragraph import bibtex, methods_paragraph
from validation.reports.text.terminal import answer_text
from validation.storage.result_folder import result_record


@dataclass(frozen=True, repr=False)
class Report:
    """A notebook shows its answer, energy function and warnings; `print` gives them as text."""

    result: Reconstruction

    @property
    def answer(self) -> pd.DataFrame:
        return answer_of(self.result).findings

    @property
    def methods(self) -> str:
        return methods_paragraph(answer_of(self.result), self._version)

    @property
    def bibtex(self) -> str:
        return bibtex(self._version)

    @property
    def latex(self) -> str:
        """The answer's numbers as an AASTeX table."""
        return results_table(answer_of(self.result))

    def figures(self, *names: str) -> dict[str, Figure]:
        """The figures with these file names, or else all. Each call draws them afresh."""
        with journal_style():
            drawn = {plate.name: plate.figure for plate in plates(self.result, names)}
        if absent := [name for name in names if name not in drawn]:
            raise InputError(
                f"This result has no figure {absent[0]!r}. Where the data allow them, the figures "
                f"are {', '.join(FIGURES)}. One survey's of several begin as in 'survey-1-'."
            )
        return drawn

    def html(self) -> str:
        """The whole page, with its figures embedded."""
        record = self._record
        return page_html(report_title(self.result), report_blocks(self.result, record), record)

    def save(self, path: str | Path) -> None:
        """Write `html` to a new file."""
        path = Path(path)
        if path.exists():
            raise InputError(f"{path} exists already. Move it away, or choose another name.")
        path.write_text(self.html(), encoding="utf-8")

    def __repr__(self) -> str:
        warnings = [f"Warning: {text}" for text in sorted_warnings(self.result)[0]]
        return "\n".join([answer_text(self.result), *warnings])

    def _repr_html_(self) -> str:
        return fragment_html(answer_blocks(answer_of(self.result)))

    @property
    def _record(self) -> dict[str, Any]:
        record = result_record(self.result)
        if self.result.numerics:  # it was loaded, so today's libraries did not fit it
            record["versions"] = {"frbsim": self.result.numerics.partition("+")[0]}
        return record

    @property
    def _version(self) -> str:
        return self._record["versions"]["frbsim"]


def report(result: Reconstruction) -> Report:
    """What `frbsim reconstruct` prints and draws, for a fresh result or a loaded one."""
    return Report(result)
