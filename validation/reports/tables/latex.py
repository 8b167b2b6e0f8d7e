"""LaTeX for aastex: text that needs no further package, a layout that fits, and the answer."""

import re
import unicodedata
from dataclasses import dataclass

from validation.reports.text.answer import Answer

_ESCAPES = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row these would be read as arguments of the \\ before them.
    "[": "{[}",
    "*": "{*}",
    "−": "$-$",
    "±": r"$\pm$",
    "×": r"$\times$",
    "′": r"$^\prime$",
    "°": r"$^\circ$",
    "λ": r"$\lambda$",
    "Λ": r"$\Lambda$",
}
_ESCAPES |= {char: char for char in "ßæÆøØœŒłŁ–—‘’“”"} | dict.fromkeys("‐‑‒", "-")
_ESCAPES |= {
    char: f"$\\{unicodedata.name(char).split()[-1].lower()}$" for char in "αβγδεζηθικμνξπρστυφχψω"
}
_ESCAPES |= {char: f"$\\{unicodedata.name(char).split()[-1].title()}$" for char in "ΓΔΘΞΠΣΥΦΨΩ"}
# The accents that the default font encoding has, on the letters that LaTeX knows them on.
_ACCENTED = re.compile("[A-Za-z][\u0300-\u0304\u0306-\u0308\u030a-\u030c\u0327]")
_END_OF_LATIN_EXTENDED_A = "\u0180"

_PAGE_WIDTH_PT, _PAGE_HEIGHT_PT = 510.0, 640.0
_EM_PT = {"scriptsize": 8.5, "tiny": 7.0}
_GAPS_PT = (1.5, 3.5)  # the least and the most on each side of a column
_SCRIPT_SCALE = 0.87
_SCRIPTS = re.compile(r"(?:[_^](?:\{[^{}]*\}|\w))+")
_NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:\.\d+)?)(?:e(-?)0*(\d+))?(?!\w)")
_SHARED_POWER = re.compile(r"(?<=\d)\)e(-?\d+)")  # of a value and its error
_SYMBOLS = {"q₅₀": "$q_{50}$", "R̂": r"$\hat{R}$", "ν_p": r"$\nu_{\rm p}$"}
_TYPESET = re.compile(f"({'|'.join(_SYMBOLS)})")


@dataclass(frozen=True)
class Typesetting:
    size: str
    gap_pt: float
    rotated: bool


def one_line(text: str) -> str:
    return "".join(" " if unicodedata.category(c)[0] in "CZ" else c for c in str(text)).strip()


def escaped(text: str) -> str:
    """A character that LaTeX lacks is shown by its code point, so that names stay distinct."""
    return "".join(map(_character, unicodedata.normalize("NFC", one_line(text))))


def _character(char: str) -> str:
    if char in _ESCAPES or char.isascii():
        return _ESCAPES.get(char, char)
    if char < _END_OF_LATIN_EXTENDED_A and _ACCENTED.fullmatch(unicodedata.normalize("NFD", char)):
        return char
    return _ESCAPES["μ"] if char == "µ" else f"(U+{ord(char):04X})"


def fitting_layout(columns: list[list[str]]) -> Typesetting:
    """Upright if the cells fit, else on its side, and only then in smaller type."""
    width_em = sum(max(map(_width_em, set(cells))) for cells in columns)
    for size, rotated in (("scriptsize", False), ("scriptsize", True), ("tiny", True)):
        room_pt = (_PAGE_HEIGHT_PT if rotated else _PAGE_WIDTH_PT) - width_em * _EM_PT[size]
        gap_pt = room_pt / (2 * len(columns))
        if gap_pt >= _GAPS_PT[0]:
            break
    return Typesetting(size, min(max(gap_pt, _GAPS_PT[0]), _GAPS_PT[1]), rotated)


def _width_em(cell: str) -> float:
    """Of Computer Modern, erring on the wide side. Scripts are stacked, so the longer counts."""
    cell = re.sub(r"\\[A-Za-z]+", "x", cell.replace(r"\rm ", "").replace(r"\times", "+"))
    cell = re.sub(r"\\[_^]", "x", cell)
    scripts = sum(max(map(_plain_em, re.split("[_^]", x))) for x in _SCRIPTS.findall(cell))
    return _plain_em(_SCRIPTS.sub("", cell)) + _SCRIPT_SCALE * scripts


def _plain_em(text: str) -> float:
    widths = dict.fromkeys("${}\\", 0.0) | dict.fromkeys(".,il", 0.28)
    widths |= dict.fromkeys(" -()rst", 0.39) | dict.fromkeys("+mw", 0.82) | dict.fromkeys("MW", 1.0)
    return sum(widths.get(c, 0.76 if c.isupper() else 0.56 if c.isalpha() else 0.5) for c in text)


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
            rf"{typeset(what)} & {typeset(estimate)} & {escaped(method)} \\"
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


def typeset(text: str) -> str:
    """Plain text as LaTeX, with its minus signs and powers of ten."""

    def in_maths(number: re.Match[str]) -> str:
        value, sign, power = number.groups()
        if power:
            return rf"${value}\times10^{{{sign}{power}}}$"
        return f"${value}$" if value.startswith("-") else value

    return _SHARED_POWER.sub(r")$\\times10^{\1}$", _NUMBER.sub(in_maths, _symbols(text)))
