"""LaTeX tables: deluxetable, tabular, or bare rows, reduced to plain cells.

astropy's LaTeX readers need a complete environment with a one-row head, and leave the markup
in the cells; journal tables have a row of units, footnote marks and maths.
"""

import re

from frbsim.support.errors import InputError
from reconstruct.catalogues.formats.grid import table_from_rows
from reconstruct.catalogues.formats.raw import RawTable
from reconstruct.catalogues.formats.rows import Named, Row

_GROUP = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\}"
_ENVIRONMENT = r"(?:deluxetable|tabular|longtable)\*?"
_BEGIN = re.compile(rf"\\begin\{{{_ENVIRONMENT}\}}\s*(?:\[\w*\])?(?:{_GROUP})*(?:\[[\w!]*\])?")
_END = re.compile(rf"\\enddata|\\end\{{{_ENVIRONMENT}\}}")
_ROW_END = re.compile(r"(\\\\(?:\[[^\]]*\])?|\\tabularnewline|\\tablehead|\\startdata)")
_SPAN = re.compile(rf"\\multicolumn\{{(\d{{1,2}})\}}{_GROUP}({_GROUP})")
_MARKUP = [
    (re.compile(pattern), plain)
    for pattern, plain in (
        (rf"\\(?:tablenotemark|footnote|label|cline|cmidrule(?:\(\w*\))?|phantom){_GROUP}", ""),
        (rf"\\(?:(?:table)?caption|cutinhead|sidehead|noalign){_GROUP}", ""),
        (r"\\(?:hline|tableline|(?:top|mid|bottom)rule|end(?:first)?head|colnumbers)\b", ""),
        (r"\\(?:d?colhead|text(?:rm|bf|it)?|math(?:rm|bf|it)|mbox|rm|bf|it|ph[nds])(?![a-z])", ""),
        (r"\^\{\s*(?:[a-z](?:,[a-z])*|\*+|\\dagger|\\ddagger|\\ast)\s*\}|\^[a-z*](?![a-z])", ""),
        (r"\^\{?\\prime\}?", "'"),
        (r"\\(?:nodata|[lc]?dots)\b", "--"),
        (r"\\(?:text)?pm(?![a-z])", "±"),
        (r"\\times(?![a-z])", "×"),
        (r"\\(?:leq?|lesssim|lt|textless)(?![a-z])", "<"),
        (r"\\(?:geq?|gtrsim|gt|textgreater)(?![a-z])", ">"),
        (r"\\(?:sim|approx)(?![a-z])", ""),
        (r"\\(?:text|up)?mu(?![a-z])[\s$]*", "µ"),
        (r"\\(?:math)?ell(?![a-z])", "l"),
        (r"\\[,;! ]|\\cdot(?![a-z])|~", " "),
        (r"[\\${}]", ""),
        (r"\s+", " "),
    )
]


def is_latex(text: str) -> bool:
    if "\\begin" in text and _BEGIN.search(text):
        return True
    lines = [line for line in text[:20_000].split("\n") if line.strip()[:1] not in "#%"]
    if any("&" in line and re.search(r"\\\\\s*(%.*)?$", line) for line in lines):
        return True
    # Rows without their ends. The ampersands of a link or of "A & B" are fewer than its delimiters.
    parted = sum(line.count("&") >= max(2, *map(line.count, ",;\t|")) for line in lines)
    return 2 * parted > len(lines)


def read_latex(name: str, text: str, named: Named, encoding: str) -> RawTable:
    text = re.sub(r"(?<!\\)%.*", "", text)
    starts = list(_BEGIN.finditer(text))
    if len(starts) > 1:
        raise InputError(f"{name} holds {len(starts)} LaTeX tables. Save the one you need alone.")
    start = starts[0].end() if starts else 0
    end = _END.search(text, start)
    line = text.count("\n", 0, start) + 1
    rows = []
    body = text[start : end.start() if end else None]
    for piece in _ROW_END.split(body) if _ROW_END.search(body) else re.split("(\n)", body):
        if "&" in piece:
            spread = _SPAN.sub(lambda span: span[2] + "&" * (int(span[1]) - 1), piece)
            cells = [_plain(cell) for cell in re.split(r"(?<!\\)&", spread)]
            rows.append(Row(line + piece.count("\n", 0, piece.index("&")), cells))
        line += piece.count("\n")
    return table_from_rows(name, rows, named, f"LaTeX table, {encoding}", positional=True)


def _plain(cell: str) -> str:
    if re.search(r"[\\${}~^]", cell):
        for pattern, plain in _MARKUP:
            cell = pattern.sub(plain, cell)
    return cell.strip()
