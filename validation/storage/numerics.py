"""A name for the code that makes the numbers, which no developer has to remember to change.

That code is whatever a fit or a trial imports, so no module can leave the digest by moving. Only
its syntax counts: comments, docstrings, layout and the modules' own places do not.
"""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from importlib import metadata
from pathlib import Path

# Format 1 recorded none, and only this release wrote it.
FORMAT_1_NUMERICS = "0.1.0"
_IMPORTS = (ast.Import, ast.ImportFrom)
_PACKAGES = ("frbsim", "reconstruct", "validation")
_ENTRY_MODULES = ("frbsim", "reconstruct", "validation.campaigns.trials.trial")


@cache
def numerics(root: Path = Path(__file__).parents[2]) -> str:
    """The version and a digest of the source, such as 0.4.0+1a2b3c4d."""
    modules = sorted(filter(None, imported_code(root).values()))
    digest = hashlib.sha256("\n".join(modules).encode()).hexdigest()
    return f"{metadata.version('frbsim')}+{digest[:8]}"


def imported_code(root: Path) -> dict[str, str]:
    """The syntax of the entry modules, and of all of ours that they import, however indirectly."""
    found: dict[str, str] = {}
    waiting = list(_ENTRY_MODULES)
    while waiting:
        name = waiting.pop()
        # Once installed, `root` holds the libraries too.
        if name in found or name.partition(".")[0] not in _PACKAGES:
            continue
        place = root.joinpath(*name.split("."))
        path = place / "__init__.py" if place.is_dir() else place.with_suffix(".py")
        if name in _ENTRY_MODULES or path.is_file():  # the rest are names within modules
            # No tree is kept: the garbage collector would spend longer on them than the parser.
            statements = ast.parse(path.read_bytes()).body
            found[name] = " ".join(_words(statements, []))
            waiting += _imports(statements)
    return found


def _imports(statements: list[ast.stmt]) -> Iterator[str]:
    for node in statements:
        if isinstance(node, ast.Import):
            yield from (x.name for x in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}", *(f"{node.module}.{x.name}" for x in node.names))
        for block in ("body", "orelse", "handlers", "finalbody"):
            yield from _imports(getattr(node, block, []))


def _words(node: object, words: list[str]) -> list[str]:
    """Unlike `ast.dump`, this skips empty fields, which differ between versions of Python."""
    if isinstance(node, list):
        for x in node:
            _words(x, words)
    elif isinstance(node, ast.Constant):
        words.append(ascii(node.value))
    elif not isinstance(node, ast.AST):
        words.append(str(node))
    elif not _is_inert(node):
        words.append(type(node).__name__)
        for name in node._fields:
            if name != "ctx" and (value := getattr(node, name, None)) not in (None, []):
                words.append(name)
                _words(value, words)
        words.append(")")
    return words


def _is_inert(node: ast.AST) -> bool:
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return is_docstring or isinstance(node, _IMPORTS)
