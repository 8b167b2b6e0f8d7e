"""Write a table into the README or a page, between `<!-- table: NAME -->` and `<!-- end -->`."""

import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from validation.reports.text.formatting import with_error

ROOT = Path(__file__).parents[1]
_PLACE = r"(<!-- table: {} -->\n)(.*?)(<!-- end -->)"


def pages(root: Path = ROOT) -> list[Path]:
    return [root / "README.md", *sorted((root / "docs").glob("*.md"))]


def score_cell(scores: Mapping[str, float] | pd.Series, score: str) -> str:
    """With its Monte Carlo error, and in percent if it is a share of trials."""
    scale = 100 if score.startswith(("coverage", "bound_held")) else 1
    return with_error(scale * scores[score], scale * scores[f"{score}_mcse"])


def write_table(name: str, table: pd.DataFrame, root: Path = ROOT, *, update: bool = False) -> None:
    """With `update`, rows that are there stay, unless a new one has the same first cell."""
    place = re.compile(_PLACE.format(re.escape(name)), re.DOTALL)
    (page,) = (x for x in pages(root) if place.search(x.read_text("utf-8")))
    text = page.read_text("utf-8")
    cells = table.astype(str).where(table.notna(), "–").to_numpy().tolist()
    head, rule, *rows = (
        f"| {' | '.join(x)} |" for x in (table.columns, ["---"] * table.shape[1], *cells)
    )
    if update:
        earlier = place.search(text)[2].strip().splitlines()[2:]
        rows = list({x.split(" | ")[0]: x for x in earlier + rows}.values())
    lines = "\n".join([head, rule, *rows])
    page.write_text(place.sub(lambda x: f"{x[1]}\n{lines}\n\n{x[3]}", text), "utf-8")
    print(f"{page.name}: {name}\n{lines}\n", flush=True)
