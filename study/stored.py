"""A table that one of the study's scripts measured, kept in its folder for `study.write`."""

import json
from pathlib import Path

import pandas as pd

from validation.storage.numerics import numerics

Captioned = tuple[pd.DataFrame, str]


def store(study: Path, name: str, table: pd.DataFrame, size: str = "", code: str = "") -> None:
    """`size` says how many trials it rests on. `code` made them, if that is not today's."""
    stored = {"caption": caption(size, code or numerics()), "rows": table.to_dict("records")}
    (study / "tables").mkdir(parents=True, exist_ok=True)
    (study / f"tables/{name}.json").write_text(json.dumps(stored, indent=1), "utf-8")


def load(study: Path, name: str) -> Captioned | None:
    if not (path := study / f"tables/{name}.json").exists():
        return None
    stored = json.loads(path.read_text("utf-8"))
    return pd.DataFrame(stored["rows"]), stored["caption"]


def caption(size: str, code: str) -> str:
    return f"*{size}. Code: {code}.*" if size else f"*Code: {code}.*"
