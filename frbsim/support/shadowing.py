"""A user's own validation.py or reconstruct.py hides the package of that name."""

from importlib.util import find_spec
from pathlib import Path


def shadowing() -> str | None:
    """What to tell the user, if Python would import another file in place of one of ours."""
    for name in ("reconstruct", "validation"):
        try:
            spec = find_spec(name)
        except ValueError:  # a stand-in with no spec, such as a documentation builder's
            continue
        if not (spec and spec.origin):
            continue
        found, ours = Path(spec.origin), Path(__file__).parents[2] / name / "__init__.py"
        if found.resolve() != ours.resolve():
            hider = found.parent if spec.submodule_search_locations else found
            return f"{hider} hides frbsim's package `{name}`. Rename it, or move it away."
    return None
