"""Write a table into the README or a page, between `<!-- table: NAME -->` and `<!-- end -->`."""

import re
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[1]
NOT_RERUN = "**Not yet measured on this code.**"
_PLACE = r"(?<=<!-- table: {} -->\n).*?(?=<!-- end -->)"


def pages(root: Path = ROOT) -> list[Path]:
    return [root / "README.md", *sorted(root.glob("docs/*.md")), *root.glob("study/*.md")]


def write_table(
    name: str, table: pd.DataFrame, root: Path = ROOT, *, caption: str = "", update: bool = False
) -> None:
    """With `update`, rows that are there stay, unless a new one has the same first cell."""
    cells = table.astype(str).where(table.notna(), "–").to_numpy().tolist()
    head, rule, *rows = (
        f"| {' | '.join(x)} |" for x in (table.columns, ["---"] * table.shape[1], *cells)
    )
    if update:
        earlier = _find(name, root)[1][0].strip().splitlines()[2:]
        rows = list({x.split(" | ")[0]: x for x in earlier + rows}.values())
    _replace(name, root, "\n".join([head, rule, *rows]), caption)


def mark_unless_of(code: str, name: str, root: Path = ROOT) -> None:
    """Say above a table that it is old, unless its caption names this code."""
    text = _find(name, root)[1][0].strip()
    if code not in text and not text.startswith(NOT_RERUN):
        _replace(name, root, NOT_RERUN, text)


def _find(name: str, root: Path) -> tuple[Path, re.Match[str]]:
    place = re.compile(_PLACE.format(re.escape(name)), re.DOTALL)
    (found,) = ((x, match) for x in pages(root) if (match := place.search(x.read_text("utf-8"))))
    return found


def _replace(name: str, root: Path, *paragraphs: str) -> None:
    page, match = _find(name, root)
    text = "".join(f"\n{x}\n" for x in paragraphs if x) + "\n"
    page.write_text(match.string[: match.start()] + text + match.string[match.end() :], "utf-8")
    print(f"{page.relative_to(root)}: {name}{text}", flush=True)
