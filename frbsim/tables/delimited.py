"""Text tables: CSV, TSV (VizieR's too), semicolons, bars, spaces, and LaTeX.

astropy's LaTeX readers need a complete environment with a one-row head, and leave the markup
in the cells; journal tables have a row of units, footnote marks and maths.
"""

import csv
import io
import re
from collections import deque
from collections.abc import Iterator
from itertools import islice
from statistics import median_high

import numpy as np

from frbsim.support.errors import InputError
from frbsim.tables.cells import is_date, is_number, is_value
from frbsim.tables.grid import BLOCK_ROWS, Row, Stretch, table_from_rows
from frbsim.tables.raw import RawTable
from frbsim.tables.roles import Schema

_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
# A spreadsheet's #N/A or #DIV/0! in the first column starts a row, not a comment.
_COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|%|//)+ ?")
_LATER_COMMENT = re.compile(r"\n[^\S\n]*[#%/]")
_STRETCH_CHARACTERS = 2**19
_WORD = re.compile(r'"[^"]*"|(?:\([^()]*\)|\[[^\[\]]*\]|\S)+')
# Spaces inside one cell: 0.38 ± 0.04, < 1150, 8.7 (0.8), width (ms).
_INNER_SPACE = re.compile(
    r"\s*(±|\+/-)\s*|(?<=[<>≤≥])\s+(?=\d)|(?<=\d) (?=\([\d.]+\))|(?<=\w) (?=[(\[][^\W\d])"
)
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


def read_delimited(name: str, text: str, schema: Schema, encoding: str) -> RawTable:
    # Excel's hint is blanked, not cut, to keep the line numbers.
    text = re.sub(r'\A"?sep=."?(?=\n)', "", text).rstrip("\x1a")
    delimiter = _delimiter(text)
    if delimiter is None:
        note = f"text parted by spaces, {encoding}"
        return table_from_rows(name, _spaced_rows(text), schema, note, positional=True)
    note = f"text parted by {_DELIMITERS[delimiter]}, {encoding}"
    return table_from_rows(name, _delimited_rows(name, text, delimiter), schema, note)


def _stretches(text: str) -> Iterator[tuple[int, str]]:
    """Whole lines, and the first one's number. A StringIO takes four bytes a character."""
    start, line = 0, 1
    while start < len(text):
        stop = text.find("\n", start + _STRETCH_CHARACTERS) + 1 or len(text)
        yield line, text[start:stop]
        start, line = stop, line + text.count("\n", start, stop)


def _lines(text: str) -> Iterator[str]:
    for _, stretch in _stretches(text):
        yield from io.StringIO(stretch)


def _delimiter(text: str) -> str | None:
    """The delimiter that leaves most cells as numbers; None for spaces."""
    lines = (line[:100_000] for line in _lines(text) if re.search(r"\w", line))
    sample = list(islice((line for line in lines if not _COMMENT.match(line)), 60))
    if not sample:
        return ","
    scores = {}
    for delimiter in _DELIMITERS:
        rows = [next(csv.reader([line], delimiter=delimiter)) for line in sample]
        numbers = sum(
            is_value(cell) for row in rows for cell in row if len(row) > 1 or is_date(cell)
        )
        scores[delimiter] = (numbers, median_high(map(len, rows)))
    best = max(scores, key=scores.__getitem__)
    # Spaces also split cells such as "B 12", so they must do much better to win.
    spaced = sum(is_value(cell) for line in sample for cell in _words(line))
    return None if spaced > 2 * scores[best][0] or scores[best] == (0, 1) else best


def _delimited_rows(name: str, text: str, delimiter: str) -> Iterator[Row | Stretch]:
    stretches = _stretches(text)
    lines: deque[tuple[int, str]] = deque()

    def record(first: str) -> Iterator[str]:
        yield first
        # The csv module asks for more only while a quoted cell is open.
        while True:
            if not lines:
                number, stretch = next(stretches, (0, ""))
                lines.extend(enumerate(io.StringIO(stretch), number))
            if not lines:
                raise csv.Error("a quotation mark is never closed")
            line = lines.popleft()[1]
            head, *rest = line.split(delimiter)[:4]
            closes = head.endswith('"') and head.count('"') == 1
            if len(rest) > 2 and not closes and sum(map(is_number, [head, *rest])) > 2:
                raise csv.Error("a quoted cell runs on into the next row")
            yield line

    for number, stretch in stretches:
        if number > BLOCK_ROWS and (block := _as_block(number, stretch, delimiter)):
            yield block
            continue
        lines.extend(enumerate(io.StringIO(stretch), number))
        while lines:
            number, line = lines.popleft()
            mark = _COMMENT.match(line)
            try:
                if mark:
                    cells = next(csv.reader([line[mark.end() :]], delimiter=delimiter), [])
                elif '"' in line:
                    reader = csv.reader(record(line), delimiter=delimiter, skipinitialspace=True)
                    cells = next(reader)
                else:
                    cells = line.rstrip("\n").split(delimiter)
            except csv.Error as error:
                raise InputError(f'{name}, line {number}: {error}. Check its " marks.') from None
            yield Row(number, cells, comment=bool(mark))


def _as_block(first_line: int, stretch: str, delimiter: str) -> Stretch | None:
    """The quick way, for lines that all have as many cells and are no comments."""
    count = stretch.count("\n")
    if not stretch.endswith("\n") or _COMMENT.match(stretch) or _LATER_COMMENT.search(stretch):
        return None
    # Each line's end becomes a cell of its own, so that the ends can be seen to line up.
    if '"' not in stretch:
        flat = stretch.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)[:-1]
    else:
        flat, lines = [], io.StringIO(stretch)
        try:
            for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True):
                flat += [*row, "\n"]
        except csv.Error:
            return None
    if len(flat) % count or len(flat) < 2 * count:
        return None
    cells = np.fromiter(flat, dtype=object, count=len(flat)).reshape(count, -1)
    return Stretch(first_line, cells[:, :-1]) if (cells[:, -1] == "\n").all() else None


def _spaced_rows(text: str) -> Iterator[Row]:
    for number, line in enumerate(_lines(text), 1):
        mark = _COMMENT.match(line)
        line = line[mark.end() :] if mark else line
        # A header above spaced columns may part its labels, which have spaces, by semicolons.
        cells = line.strip().split(";") if mark and line.count(";") > 1 else _words(line)
        yield Row(number, cells, comment=bool(mark))


def _words(line: str) -> list[str]:
    if not re.search(r'["(\[<>≤≥±/]', line):
        return line.split()
    line = _INNER_SPACE.sub(lambda match: match[1] or "", line)
    return [word.strip('"') for word in _WORD.findall(line)]


def is_latex(text: str) -> bool:
    if "\\begin" in text and _BEGIN.search(text):
        return True
    lines = [line for line in text[:20_000].split("\n") if line.strip()[:1] not in "#%"]
    if any("&" in line and re.search(r"\\\\\s*(%.*)?$", line) for line in lines):
        return True
    # Rows without their ends. The ampersands of a link or of "A & B" are fewer than its delimiters.
    parted = sum(line.count("&") >= max(2, *map(line.count, ",;\t|")) for line in lines)
    return 2 * parted > len(lines)


def read_latex(name: str, text: str, schema: Schema, encoding: str) -> RawTable:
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
    return table_from_rows(name, rows, schema, f"LaTeX table, {encoding}", positional=True)


def _plain(cell: str) -> str:
    if re.search(r"[\\${}~^]", cell):
        for pattern, plain in _MARKUP:
            cell = pattern.sub(plain, cell)
    return cell.strip()
