"""Write a page: sections of text, tables and figures, with everything embedded and escaped."""

import base64
import io
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from frbsim.support.settings import dotted_items
from validation.reports.figures.style import DOTS_PER_INCH, PAGE_WIDTH_INCHES, Plate, journal_style
from validation.storage.folders import REPORT_FILE

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("validation.reports"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_MOST_UNFOLDED_ROWS = 16


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2


@dataclass(frozen=True)
class Bullets:
    items: list[str]
    alarming: bool = False


@dataclass(frozen=True)
class Table:
    cells: pd.DataFrame
    note: str = ""
    prominent: bool = False
    unfolded: bool = False  # however long

    @property
    def folded(self) -> bool:
        return len(self.cells) > _MOST_UNFOLDED_ROWS and not (self.prominent or self.unfolded)


@dataclass(frozen=True)
class Verbatim:
    """Text to copy."""

    text: str
    prose: bool = False


@dataclass(frozen=True)
class Picture:
    """A figure that is drawn already."""

    title: str
    caption: str
    png: bytes
    inches: float

    @property
    def encoded(self) -> str:
        return base64.b64encode(self.png).decode()


@dataclass(frozen=True)
class Beside:
    """Blocks with a figure to their right."""

    blocks: list["Block"]
    plate: Plate


@dataclass(frozen=True)
class Fold:
    """A section that opens at a click on its title, and is always open in print."""

    title: str
    blocks: list["Block"]


Block = Heading | Bullets | Table | Verbatim | Picture | Beside | Fold | Plate | str


def write_page(title: str, blocks: Iterable[Block], record: dict[str, Any], folder: Path) -> None:
    """Write report.html and figures/. Give `blocks` as a generator, so that it draws in style."""
    page = page_html(title, blocks, record, folder / "figures")
    (folder / REPORT_FILE).write_text(page, encoding="utf-8")


def page_html(
    title: str, blocks: Iterable[Block], record: dict[str, Any], figures: Path | None = None
) -> str:
    """With `figures`, each is also saved in that folder."""
    with journal_style():
        rendered = [_prepared(block, figures) for block in (*blocks, *_provenance(record))]
    return _TEMPLATES.get_template("page.html").render(title=title, blocks=rendered)


def fragment_html(blocks: Iterable[Block]) -> str:
    """For inside another page, whose own style it leaves alone."""
    with journal_style():
        rendered = [_prepared(block, None) for block in blocks]
    return _TEMPLATES.get_template("blocks.html").render(blocks=rendered)


def warning_blocks(warnings: list[str]) -> list[Block]:
    return [Heading("Warnings"), Bullets(warnings, alarming=True)] if warnings else []


def kept_figure(folder: Path, name: str, title: str, remedy: str) -> Block:
    """A figure that cannot be drawn from the folder: as it was, or else how to get it."""
    path = folder / "figures" / f"{name}.png"
    if not path.is_file():
        return f"{title}: this folder does not hold what that figure is drawn from. {remedy}"
    caption = f"Kept as it was first drawn. {remedy}"
    return Picture(title, caption, path.read_bytes(), PAGE_WIDTH_INCHES)


def _prepared(block: Block, figures: Path | None) -> tuple[str, Any]:
    if isinstance(block, Beside):
        sides = block.blocks, [block.plate]
        return "Beside", [[_prepared(x, figures) for x in side] for side in sides]
    if isinstance(block, Fold):
        return "Fold", (block.title, [_prepared(x, figures) for x in block.blocks])
    if not isinstance(block, Plate):
        return type(block).__name__, block
    png = _saved(block.figure, figures and figures / block.name)
    return "Picture", Picture(block.title, block.caption, png, block.figure.get_figwidth())


def _saved(figure: Figure, stem: Path | None) -> bytes:
    """Its PNG. With a `stem`, that and a PDF are written."""
    # Left to `savefig`, each format would find the layout again, with a drawing of its own.
    if engine := figure.get_layout_engine():
        FigureCanvasAgg(figure).figure.set_dpi(DOTS_PER_INCH)
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(png := io.BytesIO(), format="png")
    if stem:
        stem.parent.mkdir(exist_ok=True)
        Path(f"{stem}.png").write_bytes(png.getvalue())
        figure.savefig(f"{stem}.pdf")
    return png.getvalue()


def _provenance(record: dict[str, Any]) -> list[Block]:
    shown: dict[str, Any] = {
        key: record[key]
        for key in ("input", "input_sha256", "seed", "settings", "format_version")
        if key in record
    }
    rows = [(name, str(value)) for name, value in dotted_items(shown) if value not in (None, [])]
    rows.append(("versions", ", ".join(f"{name} {x}" for name, x in record["versions"].items())))
    return [
        Fold("Provenance", [Table(pd.DataFrame(rows, columns=["Item", "Value"]), unfolded=True)])
    ]
