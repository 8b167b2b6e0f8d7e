"""The answer's numbers as a LaTeX table, with whatever must be said beside them."""

import re

from validation.reports.tables.latex import escaped
from validation.reports.text.answer import Answer

FILE = "results.tex"
_NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:\.\d+)?)(?:e(-?)0*(\d+))?(?!\w)")
_SYMBOLS = {"q₅₀": "$q_{50}$", "R̂": r"$\hat{R}$", "ν_p": r"$\nu_{\rm p}$"}
_TYPESET = re.compile(f"({'|'.join(_SYMBOLS)})")


def results_table(answer: Answer) -> str:
    """For the aastex class. Several surveys have a block of rows each."""
    lines = [
        "% For the aastex class.",
        r"\begin{deluxetable*}{lll}",
        r"\tabletypesize{\footnotesize}",
        r"\tablecaption{Results of the reconstruction\label{tab:results}}",
        r"\tablehead{\colhead{Quantity} & \colhead{Estimate} & \colhead{Method}}",
        r"\startdata",
    ]
    for name, part in answer.parts.items():
        if len(answer.parts) > 1 and len(part.findings):
            lines.append(rf"\cutinhead{{{escaped(name or 'Shared')}}}")
        lines += [
            rf"{_text(what)} & {_text(estimate)} & {escaped(method)} \\"
            for what, estimate, method in part.findings.to_numpy()
        ]
    doubts = [*answer.cautions, *answer.checks, *answer.unconverged]
    comments = f"{escaped(answer.key)} {' '.join(map(_symbols, doubts))}".strip()
    lines += [r"\enddata", rf"\tablecomments{{{comments}}}", r"\end{deluxetable*}"]
    return "\n".join(lines) + "\n"


def _symbols(text: str) -> str:
    """Spaces are kept around a symbol, though `escaped` trims each piece."""
    pieces = _TYPESET.split(text)
    return "".join(_SYMBOLS.get(x) or escaped(f".{x}.")[1:-1] for x in pieces)


def _text(text: str) -> str:
    def typeset(number: re.Match[str]) -> str:
        value, sign, power = number.groups()
        if power:
            return rf"${value}\times10^{{{sign}{power}}}$"
        return f"${value}$" if value.startswith("-") else value

    return _NUMBER.sub(typeset, _symbols(text))
