"""Every burst in the layout of the paper's Tables 1 to 3, as LaTeX and as a machine-readable table.

Table 2 serves a survey with no threshold, Table 3 one whose fluences are averaged over the band,
and Table 1 any other; without threshold edges, the spectra are listed as the table gave them.
The measurements are listed as they were read, so that a table can be reconstructed again with
the same survey.
"""

import io
import math
import re
import textwrap
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from frbsim.instrument.band import Band
from frbsim.instrument.catalogue import DISCARDED, IS_FITTED
from frbsim.support.arrays import Floats
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import PAPER, estimator_of
from validation.reports.tables.latex import escaped, fitting_layout, one_line, results_table
from validation.reports.text.answer import answer_of
from validation.reports.text.findings import is_band_corrected
from validation.reports.text.methods_paragraph import scale_sentences
from validation.reports.text.trust import absurd_sentence

_TABLE_1 = ("nu1", "nu2", "dnu", "Width", "Fluence", "Eobs", "nupobs")
_TABLE_3 = ("Width", "Fluence", "nu1", "nu2", "dnu", "nupobs", "Eobs")
_ADJUSTED = ("nupeak", "nu1adj", "nu2adj")
_LABELS = {"nu_low_mhz": "nu1", "nu_high_mhz": "nu2", "nu_centre_mhz": "nucentre"}
_LABELS |= {"sigma_mhz": "sigmanu", "spectral_index": "spindex", "spectral_running": "sprun"}
_MOST_DECIMALS = 6
_LONGEST_LINE = 80
_TYPICAL_POWER_ERG = 38
_LARGEST = 1e300  # beyond this, astropy overflows in stating a column's range
_EXPECTED_VALUES = (
    "For a chipped burst the total fluence is its expected value under the population of edges "
    "(equation 17 of Hu et al., arXiv:2503.18084), and there is no spectral width."
)
_POSTERIOR_MEDIANS = (
    "Each intrinsic quantity is a posterior median, with its 90 per cent interval. It has none "
    "where measurements that are taken as exact fix it."
)


@dataclass(frozen=True)
class _Column:
    """`ends` are the 5% and 95% quantiles. `measured` values keep all the digits that they have."""

    symbol: str
    unit: str
    description: str
    values: Floats
    ends: tuple[Floats, Floats] | None = None
    measured: bool = False
    digits: int = 6


def journal_files(result: Reconstruction) -> dict[str, str]:
    """By their names in a folder: the answer's table, and with the paper's analyses its tables."""
    files = {"tables/results.tex": results_table(answer_of(result))}
    parts = result.parts.values() if result.settings.paper_analyses else ()
    for place, part in enumerate(parts, 1):
        start = f"survey-{place}-" if result.surveys else ""
        files |= {f"tables/{start}{name}": text for name, text in paper_tables(part).items()}
    return files


def paper_tables(reconstruction: Reconstruction) -> dict[str, str]:
    """File names and texts: a LaTeX and a machine-readable table for each reconstructing method."""
    files = {}
    for method in reconstruction.settings.methods:
        if estimator_of(method).fits_population and is_band_corrected(reconstruction):
            columns = _columns(reconstruction, method)
            band = _in_ascii(reconstruction.survey.telescope.band)
            title = f"Bursts detected at {band}, reconstructed by the {method} method"
            comments = _comments(reconstruction, method)
            types = reconstruction.bursts.query("method == @method")["type"].to_numpy()
            catalogue = reconstruction.catalogue.assign(type=types)
            files[f"table-{method}.tex"] = _latex(catalogue, columns, title, comments, method)
            files[f"table-{method}.mrt"] = _machine_readable(catalogue, columns, title, comments)
    return files


def _in_ascii(band: Band) -> str:
    return str(band).replace("–", " to ")


def _columns(reconstruction: Reconstruction, method: str) -> dict[str, _Column]:
    survey, catalogue = reconstruction.survey, reconstruction.catalogue
    bursts = reconstruction.bursts[reconstruction.bursts["method"] == method]
    means = estimator_of(method).gives_burst_means

    def numbers(name: str, table: pd.DataFrame = catalogue) -> Floats:
        return table[name].to_numpy(dtype=float) if name in table else np.full(len(table), np.nan)

    def measured(symbol: str, unit: str, description: str, source: str | Floats) -> _Column:
        values = numbers(source) if isinstance(source, str) else source
        return _Column(symbol, unit, description, values, measured=True)

    def derived(symbol: str, unit: str, description: str, name: str) -> _Column:
        ends = numbers(f"{name}_q05", bursts), numbers(f"{name}_q95", bursts)
        # The paper's estimate is a mean, which its quantiles need not bracket.
        return _Column(symbol, unit, description, numbers(name, bursts), None if means else ends)

    low, high = survey.telescope.band.clip([numbers("nu_low_mhz"), numbers("nu_high_mhz")])
    over = survey.catalogue.fluence_over
    known = {
        "nu1": measured(r"\nu_1", "MHz", "Observed lower edge", low),
        "nu2": measured(r"\nu_2", "MHz", "Observed upper edge", high),
        "dnu": measured(r"\delta\nu_{\rm obs}", "MHz", "Observed bandwidth", high - low),
        "nupobs": measured(r"\nu_{\rm p,obs}", "MHz", "Midpoint of the edges", (low + high) / 2),
        "nupeak": measured(r"\nu_{\rm p}", "MHz", "Measured peak frequency", "nu_peak_mhz"),
        "nu1adj": measured(r"\nu_1^{\prime}", "MHz", "Adjusted lower edge", "nu_1_mhz"),
        "nu2adj": measured(r"\nu_2^{\prime}", "MHz", "Adjusted upper edge", "nu_2_mhz"),
        "nucentre": measured(r"\nu_{\rm c}", "MHz", "Fitted centre", "nu_centre_mhz"),
        "sigmanu": measured(r"\sigma_\nu", "MHz", "Fitted standard deviation", "sigma_mhz"),
        "spindex": measured(r"\rm Spectral~index", "", "Spectral index", "spectral_index"),
        "sprun": measured(r"\rm Spectral~running", "", "Spectral running", "spectral_running"),
        "Width": measured(r"W_{\rm obs}", "ms", "Pulse width", "width_ms"),
        "Fluence": measured(
            r"F_{\nu,\rm obs}", "Jy ms", f"Fluence, averaged over the {over}", "fluence_jy_ms"
        ),
        "Eobs": _Column(
            r"E_{\rm obs}", "erg", "Observed energy", numbers("observed_energy_erg", bursts)
        ),
        "Thresh": _Column(
            r"F_{\nu,\rm thre}", "Jy ms", "Fluence threshold", numbers("threshold_jy_ms")
        ),
        "nuint": derived(r"\nu_{\rm p,int}", "MHz", "Intrinsic peak frequency", "nu_peak_mhz"),
        "sigma": derived(
            r"\sigma_\nu", "MHz", "Intrinsic spectral standard deviation", "sigma_mhz"
        ),
        "Ftot": derived("F", "Jy ms MHz", "Intrinsic total fluence", FLUENCE),
        "Etot": derived("E", "erg", "Intrinsic energy", "energy_erg"),
    }
    adjusted = _ADJUSTED if survey.catalogue.symmetrise_edges else ()
    if not PAPER.takes_edges_of(survey):
        # Under its usual label the estimate would be read back as a measurement.
        known["sigint"] = replace(known["sigma"], symbol=r"\sigma_{\rm int}")
        names = [_LABELS[column] for column in survey.catalogue.kind.columns]
        names += ["Width", "Fluence", "Eobs", "nuint", "sigint", "Ftot", "Etot"]
    elif survey.telescope.threshold_jy_ms is None:
        names = ["nu1", "nu2", *(adjusted or ("dnu", "nupobs"))]
    else:
        names = [*(_TABLE_3 if over == "band" else _TABLE_1), *adjusted, "Thresh"]
        names += ["nuint"] * (not means) + ["sigma", "Ftot", "Etot"]
    if IS_FITTED in catalogue:
        known["sigint"] = replace(known["sigma"], symbol=r"\sigma_{\rm int}")
        names = ["sigint" if x == "sigma" else x for x in names] + ["nucentre", "sigmanu"]
    if survey.source.redshift is None:
        names = [name for name in names if known[name].unit != "erg"]
    return {name: known[name] for name in names}


def _comments(reconstruction: Reconstruction, method: str) -> str:
    """Plain words, with nothing that LaTeX or the machine-readable format would misread."""
    survey = reconstruction.survey
    telescope = survey.telescope
    sentences = [absurd_sentence(method)] * reconstruction.is_absurd(method)
    sentences += [f"The band is {_in_ascii(telescope.band)}."]
    lower_mhz, upper_mhz = telescope.tolerances_mhz
    if lower_mhz != upper_mhz:
        sentences.append(
            f"An edge within {lower_mhz:g} MHz of the lower limit, or {upper_mhz:g} MHz of the "
            "upper, counts as clipped."
        )
    elif lower_mhz:
        sentences.append(f"An edge within {lower_mhz:g} MHz of a limit counts as clipped.")
    if not PAPER.takes_edges_of(survey):
        sentences.append(f"The catalogue gave {survey.catalogue.kind.meaning(survey)}.")
    if survey.catalogue.symmetrise_edges:
        sentences.append("The analysis uses the adjusted edges, made symmetric about the peak.")
    if telescope.threshold_jy_ms is not None:
        means = estimator_of(method).gives_burst_means
        sentences.append(_EXPECTED_VALUES if means else _POSTERIOR_MEDIANS)
    sentences += scale_sentences(reconstruction)
    if (reconstruction.bursts.query("method == @method")["type"] == DISCARDED).any():
        sentences.append("Discarded bursts were left out of the analysis.")
    return " ".join(sentences)


def _latex(
    catalogue: pd.DataFrame, columns: dict[str, _Column], title: str, comments: str, method: str
) -> str:
    listed = [_in_power_of_ten(column, columns) for column in columns.values()]
    if "mjd" in catalogue and catalogue["mjd"].notna().any():
        times = catalogue["mjd"].to_numpy(dtype=float)
        listed.insert(0, _Column(r"\rm MJD", "", "Arrival time", times, measured=True, digits=15))
    cells = [
        [escaped(name) for name in catalogue["id"]],
        *(_latex_cells(column) for column in listed),
        list(catalogue["type"]),
    ]
    heads = (
        ["ID", *(f"${column.symbol}$" for column in listed), "Type"],
        ["", *(column.unit and f"({column.unit})" for column in listed), ""],
    )
    meanings = "; ".join(x.description[0].lower() + x.description[1:] for x in listed)
    layout = fitting_layout([[*head, *body] for *head, body in zip(*heads, cells, strict=True)])
    lines = [
        "% For the aastex class. The heads line up with their columns from the second run.",
        r"\begin{longrotatetable}" if layout.rotated else r"\startlongtable",
        rf"\begin{{deluxetable*}}{{{'c' * len(cells)}}}",
        rf"\tabletypesize{{\{layout.size}}} \tabcolsep={layout.gap_pt:.2f}pt",
        rf"\tablecaption{{{escaped(title)}\label{{tab:bursts-{method}}}}}",
        r"\tablehead{",
        " \\\\\n".join(" & ".join(rf"\colhead{{{text}}}" for text in head) for head in heads),
        "}",
        r"\startdata",
        *(" & ".join(row) + r" \\" for row in zip(*cells, strict=True)),
        r"\enddata",
        rf"\tablecomments{{Columns: burst ID; {meanings}; type. {comments}}}",
        r"\end{deluxetable*}",
        *[r"\end{longrotatetable}"] * layout.rotated,
    ]
    return "\n".join(lines) + "\n"


def _in_power_of_ten(column: _Column, columns: dict[str, _Column]) -> _Column:
    """Energies share the power of ten of a typical observed one."""
    if column.unit != "erg":
        return column
    observed = columns["Eobs"].values
    known = observed[observed > 0]
    power = math.floor(np.log10(np.median(known))) if len(known) else _TYPICAL_POWER_ERG
    ends = column.ends and (column.ends[0] / 10.0**power, column.ends[1] / 10.0**power)
    unit = f"$10^{{{power}}}$ erg"
    return replace(column, unit=unit, values=column.values / 10.0**power, ends=ends)


def _latex_cells(column: _Column) -> list[str]:
    if column.measured:
        return [
            "--" if np.isnan(value) else f"{value:.{column.digits}g}" for value in column.values
        ]
    lows, highs = column.ends or (column.values, column.values)
    return [_latex_estimate(*row) for row in zip(column.values, lows, highs, strict=True)]


def _latex_estimate(value: float, low: float, high: float) -> str:
    """Three significant figures, with the interval to the same decimal place."""
    if not math.isfinite(value):
        return "--" if math.isnan(value) else r"$\infty$"
    power = math.floor(math.log10(abs(value))) if value else 0
    shift = power if abs(power) > 5 else 0
    decimals = max(0, 2 - power + shift)
    middle, above, below = (
        f"{x / 10.0**shift:.{decimals}f}".replace("inf", r"\infty")
        for x in (value, high - value, value - low)
    )
    interval = f"^{{+{above}}}_{{-{below}}}" if high - low > 1e-6 * abs(value) else ""
    scale = rf"\times10^{{{shift}}}" if shift else ""
    return f"${middle}{interval}{scale}$" if interval or scale or value < 0 else middle


def _ascii(text: str) -> str:
    """The machine-readable format counts bytes."""
    return one_line(text).encode("ascii", "backslashreplace").decode()


def _machine_readable(
    catalogue: pd.DataFrame, columns: dict[str, _Column], title: str, comments: str
) -> str:
    from astropy.table import Column, MaskedColumn, Table  # slow to import

    table = Table()
    table["ID"] = Column([_ascii(x) for x in catalogue["id"]], description="Burst identifier")

    def add(name: str, values: Floats, unit: str, description: str, style: str) -> None:
        absent = ~(np.abs(values) < _LARGEST)
        if (absent & ~np.isnan(values)).any():
            description += "; blank if infinite"
        if absent.all():  # astropy cannot describe a column with no values
            return
        filled = np.where(absent, values[~absent][0], values)
        # A masked column is many times slower to write.
        column = MaskedColumn(filled, mask=absent) if absent.any() else Column(filled)
        column.unit, column.description, column.format = unit or None, description, style
        table[name] = column

    if "mjd" in catalogue:
        add("MJD", catalogue["mjd"].to_numpy(dtype=float), "d", "Arrival time", ".10f")
    for name, column in columns.items():
        style = _exact_style(column.values) if column.measured else ".4e"
        add(name, column.values, column.unit, column.description, style)
        for prefix, level, end in zip("bB", ("5th", "95th"), column.ends or (), strict=False):
            add(f"{prefix}_{name}", end, column.unit, f"{level} percentile of {name}", style)
    table["Type"] = Column(list(catalogue["type"]), description="Classification")

    text = io.StringIO()
    with warnings.catch_warnings(action="ignore"):
        table.write(text, format="ascii.mrt")
    # astropy leaves the title and the notes for an author to fill in.
    note = textwrap.fill(f"Note (G1): {comments}", _LONGEST_LINE, subsequent_indent="    ")
    filled = text.getvalue().replace("Table:", f"Table: {_ascii(title)}", 1)
    return re.sub(r"^Notes:$", lambda _: note, filled, count=1, flags=re.M)


def _exact_style(values: Floats) -> str:
    finite = values[np.isfinite(values)]
    for decimals in range(1, _MOST_DECIMALS + 1):
        if np.allclose(finite.round(decimals), finite, rtol=1e-9, atol=0):
            return f".{decimals}f"
    return ".8e"
