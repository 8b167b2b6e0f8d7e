"""A campaign for a paper: a draft paragraph that describes it, and its scores as a table."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from frbsim.support.settings import dotted_items
from reconstruct.methods.registry import estimator_of
from reconstruct.results import quantity_of
from validation.campaigns.running.runner import Campaign
from validation.reports.tables.latex import escaped, typeset
from validation.reports.tables.text_tables import share_cells
from validation.reports.text.conclusion import bias_score, concluded, quantity_words
from validation.reports.text.formatting import number, with_error

_FORMS = {"schechter": "a Schechter function", "broken-power-law": "a broken power law"}
_SOURCES = {
    "boundary": "Gaussian spectra whose edges follow a bivariate Gaussian",
    "flexible": "a population that was fitted to a real catalogue",
    "repeater": "a source of its own, drawn from the variety of the known repeaters",
    "table": "a table of bursts",
    "object": "our own population",
}


def setting_words(name: Any) -> str:
    """`telescope.threshold_jy_ms` is "Threshold (Jy ms)", and `estimators.hill.k` "k of hill"."""
    *path, last = str(name).split(".")
    if path[:1] == ["estimators"]:
        return f"{last} of {path[-1]}"
    if last in ("mean", "sd"):
        return f"{'Mean' if last == 'mean' else 'S.d.'} of {path[-1]}"
    known = {"bursts": "Number of bursts", "hours": "Time observed (h)"}
    known |= {"population.energies.index": "Differential index"}
    unit, stem = quantity_of(last).unit, quantity_of(last).stem or last
    words = stem.replace("_", " ").replace("snr", "S/N")
    return known.get(name, words[:1].upper() + words[1:] + f" ({unit})" * bool(unit))


def value_text(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:g}".replace("e+", "e")


def _listed(items: Iterable[str]) -> str:
    *rest, last = dict.fromkeys(items)
    return f"{', '.join(rest)} and {last}" if rest else last


def _lower(words: str) -> str:
    return words if words[1:2].isupper() else words[:1].lower() + words[1:]


def campaign_paragraph(done: Campaign) -> str:
    """As LaTeX. It states only the settings that all scenarios share."""
    scenarios = list(done.record["settings"]["scenarios"].values())
    first, *others = map(_flat, scenarios)
    shared = {k: x for k, x in first.items() if all(other.get(k) == x for other in others)}
    size = f" of {shared['bursts']} detected bursts" if "bursts" in shared else ""
    each = f" for each of {len(scenarios)} scenarios" * bool(others)
    sentences = [
        f"With frbsim {done.record['versions']['frbsim']} we simulated "
        f"{done.record['settings']['trials']} catalogues{size}{each}."
    ]
    for name, values in pd.DataFrame(list(done.swept.values())).items():
        sentences.append(
            f"The {_lower(setting_words(name))} took the values {_listed(map(value_text, values))}."
        )
    sentences += _source(shared) + _survey(shared)
    methods = list(done.summary["method"].unique())
    sentences.append(f"We applied {_listed(methods)} to the same catalogues.")
    sentences += [
        f"In the {x} method, {_lower(estimator_of(x).model)}"
        for x in methods
        if not estimator_of(x).is_users
    ]
    if ends := shared.get("slope_range_erg"):
        sentences.append(
            f"Slopes were scored from {number(ends[0], 2)} to {number(ends[1], 2)} erg."
        )
    for name, rows in concluded(done.summary).groupby("shown", sort=False):
        found = [_finding(str(name), str(x), own) for x, own in rows.groupby("rival", sort=False)]
        label = "median ratio to the truth" if bias_score(str(name))[1] else "mean error"
        words = _lower(quantity_words(str(name), unit=False))
        sentences.append(f"For the {words}, the {label} was {'; '.join(found)}.")
    return typeset(" ".join(sentences))


def _flat(scenario: dict[str, Any]) -> dict[str, Any]:
    """By dotted name. A single component's settings are its population's."""
    population = scenario.get("population", {})
    if len(parts := population.get("components", ())) == 1:
        scenario = scenario | {"population": population | parts[0]}
    return dict(dotted_items(scenario))


def _source(shared: Mapping[str, Any]) -> list[str]:
    if shared.get("mode") == "sbc":
        return ["Each catalogue's population was drawn from the prior."]
    if (kind := shared.get("population.kind")) != "spectral":
        return [f"Each catalogue's bursts came from {_SOURCES[kind]}."] if kind else []
    text = "The bursts had Gaussian spectra"
    mean, sd = (shared.get(f"population.nu_peak_mhz.{x}") for x in ("mean", "sd"))
    text += f" that peak at {mean:g} ± {sd:g} MHz" if mean and sd else ""
    if form := shared.get("population.energies.form"):
        text += f", and their energies followed {_FORMS.get(form, 'a power law')}"
        index = shared.get("population.energies.index")
        text += "" if index is None else f" of differential index {index:g}"
    return [f"{text}."]


def _survey(shared: Mapping[str, Any]) -> list[str]:
    prefix = "survey.telescope."
    band, threshold = (shared.get(prefix + x) for x in ("band_mhz", "threshold_jy_ms"))
    parts = ["a band of {:g}–{:g} MHz".format(*band)] if band else []
    parts = [] if any(x.startswith("observer.band_fraction") for x in shared) else parts
    if threshold and (width := shared.get(prefix + "threshold_width_ms")):
        parts.append(f"a threshold of {threshold:g} Jy ms at a width of {width:g} ms")
    if snr := shared.get(prefix + "detection_snr"):
        parts.append(f"a search that finds half of the bursts at S/N {snr:g}")
    sentences = [f"They were observed with {_listed(parts)}."] if parts else []
    if "observer.kind" in shared:
        sentences.append("They were found and measured on noisy channels, with masks.")
    return sentences + ["Further surveys watched the same source."] * ("others" in shared)


def _in_prose(rival: str) -> str:
    return rival.replace(", ", " by ")


def _finding(name: str, rival: str, rows: pd.DataFrame) -> str:
    """One method's bias and coverage, from their least to their greatest."""
    score = bias_score(name)[0]
    if (known := rows.dropna(subset=score).sort_values(score)).empty:
        return f"never given by {_in_prose(rival)}"
    ends = (with_error(x[score], x[f"{score}_mcse"]) for _, x in known.iloc[[0, -1]].iterrows())
    text = f"{' to '.join(dict.fromkeys(ends))} for {_in_prose(rival)}"
    remarks = []
    if len(held := known["coverage90"].dropna()):
        shares = dict.fromkeys(f"{100 * x:.0f}" for x in (held.min(), held.max()))
        remarks.append(f"90% intervals held the truth in {'–'.join(shares)}% of trials")
    if lost := rows["lost"].sum():
        remarks.append(f"{lost:.0f} of {lost + rows['trials'].sum():.0f} trials gave no value")
    return text + f" ({', and '.join(remarks)})" * bool(remarks)


def scores_table(done: Campaign) -> str:
    """For the aastex class: a block for each quantity, and a row for each method and scenario."""
    rows, swept = concluded(done.summary), pd.DataFrame.from_dict(dict(done.swept), orient="index")
    labels = rows["scenario"].unique()
    if len(swept.drop_duplicates()) < len(labels):
        swept = pd.DataFrame({"scenario": labels} if len(labels) > 1 else {}, index=labels)
    heads = ["Method", *map(setting_words, swept), "Trials", "Bias", "RMSE", "Coverage (%)"]
    lines = [
        "% For the aastex class.",
        *[r"\startlongtable"] * (len(rows) > 40),
        rf"\begin{{deluxetable*}}{{l{'c' * (len(heads) - 1)}}}",
        r"\tabletypesize{\footnotesize}",
        r"\tablecaption{Bias and coverage on simulated catalogues\label{tab:scores}}",
        r"\tablehead{" + " & ".join(rf"\colhead{{{typeset(x)}}}" for x in heads) + "}",
        r"\startdata",
    ]
    for name, block in rows.groupby("shown", sort=False):
        score, _, label = bias_score(str(name))
        lines.append(rf"\cutinhead{{{typeset(f'{quantity_words(str(name))}; bias: {label}')}}}")
        block = block.assign(held=share_cells(block, "coverage90", block["trials"]))
        for rival, own in block.groupby("rival", sort=False):
            for place, (_, row) in enumerate(own.iterrows()):
                cells = [
                    *map(value_text, swept.loc[row["scenario"]]),
                    f"{row['trials']}"
                    + f" of {row['trials'] + row['lost']:.0f}" * bool(row["lost"]),
                    *(with_error(row[x], row[f"{x}_mcse"]) for x in (score, "rmse")),
                    row["held"],
                ]
                first = "" if place else escaped(str(rival))
                lines.append(" & ".join([first, *map(typeset, cells)]) + r" \\")
    comments = (
        "Errors are Monte Carlo standard errors. The RMSE is in the quantity's unit. Coverage is "
        "the share of trials whose 90% interval held the truth, with its own 95% interval."
    ) + " Where fewer trials are scored than were run, the rest failed or gave no value." * bool(
        rows["lost"].any()
    )
    lines += [r"\enddata", rf"\tablecomments{{{typeset(comments)}}}", r"\end{deluxetable*}"]
    return "\n".join(lines) + "\n"
