"""A result's or a campaign's answer, figures and report from Python."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, overload

import pandas as pd
from matplotlib.figure import Figure

from frbsim.support.errors import InputError
from reconstruct.methods.reconstruction import Reconstruction
from validation.campaigns.running.runner import Campaign
from validation.reports.figures.registry import FIGURES, plates
from validation.reports.figures.style import journal_style
from validation.reports.pages.campaign import campaign_blocks, campaign_figures, finding_blocks
from validation.reports.pages.page import fragment_html, page_html
from validation.reports.pages.result import answer_blocks, report_blocks, report_title
from validation.reports.tables.latex import results_table
from validation.reports.text.answer import answer_of, answer_text, sorted_warnings
from validation.reports.text.campaign_paragraph import campaign_paragraph, scores_table
from validation.reports.text.conclusion import campaign_text
from validation.reports.text.methods_paragraph import bibtex, methods_paragraph
from validation.storage.result_folder import result_record


class _Page(ABC):
    @abstractmethod
    def html(self) -> str: ...

    def save(self, path: str | Path) -> None:
        """Write the page that `html` makes to a new file.

        Parameters
        ----------
        path : str or path
            The file, such as ``"report.html"``, in a folder that exists.

        Raises
        ------
        InputError
            If the file exists already. It is never replaced.
        """
        path = Path(path)
        if path.exists():
            raise InputError(f"{path} exists already. Move it away, or choose another name.")
        path.write_text(self.html(), encoding="utf-8")


@dataclass(frozen=True, repr=False)
class Report(_Page):
    """A result's answer, figures and text for a paper, as `report` returns them.

    A notebook shows the answer, the energy function and the warnings. ``print`` gives the answer
    and the warnings as text.

    Attributes
    ----------
    result : Reconstruction
        The result that it describes.
    """

    result: Reconstruction

    @property
    def answer(self) -> pd.DataFrame:
        """The headline numbers, as a table of text. ``result.summary`` has them as numbers."""
        return answer_of(self.result).findings

    @property
    def methods(self) -> str:
        """A draft methods paragraph in LaTeX, with this fit's numbers, assumptions and warnings."""
        return methods_paragraph(answer_of(self.result), self._version)

    @property
    def bibtex(self) -> str:
        """What to cite, as BibTeX. Cite your catalogue's authors as well."""
        return bibtex(self._version)

    @property
    def latex(self) -> str:
        """The answer's numbers as an AASTeX table."""
        return results_table(answer_of(self.result))

    def figures(self, *names: str) -> dict[str, Figure]:
        """Draw the report's figures, afresh at each call.

        Parameters
        ----------
        *names : str
            File names without a suffix, such as ``"energy_function"``. With none, those of the
            report are drawn. Those of one survey among several begin as in ``"survey-1-"``.

        Returns
        -------
        dict of matplotlib.figure.Figure
            The figures by name.

        Raises
        ------
        InputError
            If this result has no figure of such a name. The message lists the names.
        """
        with journal_style():
            drawn = {plate.name: plate.figure for plate in plates(self.result, names)}
        if absent := [name for name in names if name not in drawn]:
            raise InputError(
                f"This result has no figure {absent[0]!r}. Where the data allow them, the figures "
                f"are {', '.join(FIGURES)}. One survey's of several begin as in 'survey-1-'."
            )
        return drawn

    def html(self) -> str:
        """Make the whole report as one web page.

        Returns
        -------
        str
            HTML with the figures embedded, so that it needs no other file.
        """
        record = self._record
        return page_html(report_title(self.result), report_blocks(self.result, record), record)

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


@dataclass(frozen=True, repr=False)
class CampaignReport(_Page):
    """A campaign's conclusion, figures and text for a paper, as `report` returns them.

    A notebook shows the figures and the conclusion, and ``print`` gives the conclusion as text.

    Attributes
    ----------
    campaign : Campaign
        The campaign that it describes.
    """

    campaign: Campaign

    @property
    def methods(self) -> str:
        """A draft paragraph, in LaTeX, that describes the campaign and what it found."""
        return campaign_paragraph(self.campaign)

    @property
    def latex(self) -> str:
        """The scores of the slope, the total and your own quantities, as an AASTeX table."""
        return scores_table(self.campaign)

    def figures(self, *names: str) -> dict[str, Figure]:
        """Draw a figure for each quantity, afresh at each call.

        Parameters
        ----------
        *names : str
            Such as ``"sweep-cumulative_slope"``, or for a single scenario
            ``"recovered-cumulative_slope"``. Any scored quantity has one. The second scenario has
            ``"scenario-2-recovered"``, ``"scenario-2-scores"`` and ``"scenario-2-ranks"``. With
            none, those of the headline quantities are drawn.

        Returns
        -------
        dict of matplotlib.figure.Figure
            The figures by name.

        Raises
        ------
        InputError
            If this campaign has no figure of such a name. The message lists the names.
        """
        known = campaign_figures(self.campaign, every=bool(names))
        if absent := [name for name in names if name not in known]:
            raise InputError(f"This campaign has no figure {absent[0]!r}, but {', '.join(known)}.")
        with journal_style():
            return {name: known[name]().figure for name in names or known}

    def html(self) -> str:
        """Make the whole report as one web page.

        Returns
        -------
        str
            HTML with the figures embedded, so that it needs no other file.
        """
        return page_html("Campaign", campaign_blocks(self.campaign), self.campaign.record)

    def __repr__(self) -> str:
        warnings = [f"Warning: {text}" for text in self.campaign.warnings]
        return "\n".join([campaign_text(self.campaign.summary), *warnings])

    def _repr_html_(self) -> str:
        return fragment_html(finding_blocks(self.campaign))


@overload
def report(result: Reconstruction) -> Report: ...
@overload
def report(result: Campaign) -> CampaignReport: ...
def report(result: Reconstruction | Campaign) -> Report | CampaignReport:
    """Give in Python what ``frbsim reconstruct`` or ``frbsim campaign`` prints and draws.

    Parameters
    ----------
    result : Reconstruction or Campaign
        From `reconstruct.reconstruct`, `calibrate` or `load_result`; or from `campaign` or
        `load_campaign`.

    Returns
    -------
    Report or CampaignReport
        Print it, or leave it at the end of a notebook's cell. Its members give the figures, a
        LaTeX table, a methods paragraph and the whole web page.

    Examples
    --------
    >>> from frbsim import simulate
    >>> from reconstruct import reconstruct
    >>> from validation import report
    >>> population = {
    ...     "kind": "spectral",
    ...     "nu_peak_mhz": {"mean": 1500, "sd": 150},
    ...     "ln_sigma": {"mean": 4.7, "sd": 0.5},
    ... }
    >>> simulation = simulate(population, "arecibo-2016", 100)
    >>> result = reconstruct(
    ...     simulation.catalogue, simulation.survey, methods=["paper"],
    ...     effective_samples=50, checks=False, jobs=1,
    ... )
    >>> page = report(result)
    >>> text = str(page)  # the answer and the warnings
    >>> figures = page.figures("edge_plane")
    >>> list(figures)
    ['edge_plane']
    >>> figures["edge_plane"].savefig("edge_plane.pdf")
    """
    return CampaignReport(result) if isinstance(result, Campaign) else Report(result)
