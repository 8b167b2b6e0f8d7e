"""A user's function or object, packed so that it can travel, with a version that follows its code.

The version is a digest of the instructions, and of every helper, constant and table of the user's
that they reach. Comments and layout do not count. Installed libraries count by name only.
"""

import dis
import functools
import hashlib
import importlib
import inspect
import io
import pickle
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, Self

import cloudpickle
import numpy as np
from pydantic import BaseModel, PrivateAttr

from frbsim.support.errors import InputError
from frbsim.support.settings import Settings
from frbsim.support.text import read_text

_OUR_PACKAGES = ("frbsim", "reconstruct", "validation")
_CACHED = type(functools.cache(len))
_OF_PYDANTIC = ("model_config", "model_fields", "model_computed_fields")
_WRAPPERS = (_CACHED, staticmethod, classmethod, functools.partial, functools.partialmethod)


class UserCode(Settings):
    """Only `name` and `version` are ever stored, so a stored folder holds nothing that can run."""

    name: str
    version: str
    _packed: bytes | None = PrivateAttr(default=None)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserCode) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self.version)

    @classmethod
    def of(cls, thing: Any) -> Self:
        named = getattr(thing, "func", thing)  # a functools.partial has its function's name
        name, walker = getattr(named, "__name__", type(thing).__name__), _Walker(named)
        try:
            digest = hashlib.sha256("\0".join(walker.words(thing)).encode(errors="replace"))
            packed = _pickled((thing, walker.imported), walker.modules)
        except Exception as error:
            raise InputError(
                f"{name} cannot be sent to a worker ({type(error).__name__}: {error}). "
                "Open any file or connection inside the function that uses it."
            ) from None
        code = cls(name=name, version=digest.hexdigest()[:12])
        code._packed = packed
        return code

    @property
    def is_at_hand(self) -> bool:
        return self._packed is not None

    def unpacked(self) -> Any:
        """A fresh copy, so that nothing is carried from one trial to the next."""
        if self._packed is None:
            raise InputError(f"The code of {self.name} is not stored with results. Give it again.")
        thing, imported = pickle.loads(self._packed)
        for name, module in imported.items():
            # A module that this process imported for itself stays. An earlier copy does not.
            if getattr(sys.modules.get(name), "__spec__", None) is None:
                module.__spec__ = None
                sys.modules[name] = module
        return thing


@contextmanager
def named_function(spec: str, folder: Path) -> Iterator[Any]:
    """What `mine.py:hill` or `package.module:hill` names. Pack it inside this context.

    The user's modules are forgotten afterwards, so that the next call sees any edit.
    """
    place, _, name = spec.rpartition(":")
    path = folder / Path(place).expanduser()
    is_file, known = place.endswith(".py"), set(sys.modules)
    source = read_text(path) if is_file else ""
    beside = (path.parent if is_file else folder).resolve()
    sys.path.insert(0, str(beside))
    wrote, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        try:
            importlib.invalidate_caches()
            module = _executed(source, path) if is_file else importlib.import_module(place)
        except (Exception, SystemExit) as error:
            raise InputError(f"{place} cannot be loaded: {type(error).__name__}: {error}") from None
        if not callable(function := getattr(module, name, None)):
            own = [k for k, x in vars(module).items() if _home(x) == module.__name__]
            raise InputError(
                f"{place} has no function '{name}'. It has: {', '.join(own) or 'none'}."
            )
        yield function
    finally:
        sys.dont_write_bytecode = wrote
        sys.path.remove(str(beside))
        for new in set(sys.modules) - known:
            file = _file_of(new)
            if file and file.is_relative_to(beside) and not _is_library(new):
                del sys.modules[new]


def _executed(source: str, path: Path) -> ModuleType:
    """Under a name that can shadow nothing, whatever the file is called."""
    module = sys.modules["_own_file"] = ModuleType("_own_file")
    module.__file__ = str(path.resolve())
    exec(compile(source, module.__file__, "exec"), vars(module))
    return module


def _home(thing: Any) -> str:
    if isinstance(thing, ModuleType):
        return thing.__name__
    return str(getattr(thing, "__module__", ""))


def _file_of(module: str) -> Path | None:
    file = getattr(sys.modules.get(module), "__file__", None)
    return Path(file).resolve() if isinstance(file, str) else None


def _is_library(module: str) -> bool:
    if module == "__main__" or module not in sys.modules:
        return False
    file = _file_of(module)
    if file is None or file.suffix != ".py" or module.partition(".")[0] in _OUR_PACKAGES:
        return True
    roots = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
    return "site-packages" in file.parts or any(
        file.is_relative_to(Path(x).resolve()) for x in roots
    )


class _Walker:
    """Walks all that an object leads to. `modules` are the user's among them, and `imported` are
    those that a function imports only when it is called."""

    def __init__(self, entry: Any) -> None:
        # A user's package is theirs even when it is installed.
        self._package = _home(entry).partition(".")[0]
        self._seen: dict[int, tuple[int, Any]] = {}
        self.modules: set[ModuleType] = set()
        self.imported: dict[str, ModuleType] = {}

    def words(self, x: Any) -> Iterator[str]:
        if x is None or x is ... or type(x) in (bool, int, float, complex, str, bytes):
            yield repr(x)
        elif type(x) in (set, frozenset):
            yield from sorted(" ".join(self.words(item)) for item in x)
        elif type(x) is tuple:
            yield f"{len(x)} items"
            for item in x:
                yield from self.words(item)
        elif isinstance(x, type | ModuleType | FunctionType) and not self._is_own(_home(x)):
            yield f"{_home(x)} {getattr(x, '__qualname__', '')}"
            if isinstance(x, FunctionType) and "<locals>" in x.__qualname__:
                yield from self.words(self._closure(x))  # a library's wrapper of the user's code
        elif id(x) in self._seen:
            yield f"again {self._seen[id(x)][0]}"
        else:
            self._seen[id(x)] = len(self._seen), x  # kept alive, so that its id is not reused
            yield from self.words(self._contents(x))

    def _contents(self, x: Any) -> Any:
        if type(x) in (list, dict):
            return tuple(x.items() if isinstance(x, dict) else x)
        if isinstance(x, FunctionType):
            used = self._instructions(x.__code__, x.__globals__)
            return used, self._closure(x), x.__defaults__, x.__kwdefaults__, vars(x)
        if isinstance(x, type | ModuleType):
            return _members(x), getattr(x, "__bases__", ())
        if isinstance(x, _CACHED | staticmethod | classmethod):
            return x.__wrapped__
        if isinstance(x, property | functools.cached_property):
            return x.fget if isinstance(x, property) else x.func
        if isinstance(x, np.ndarray) and not x.dtype.hasobject:
            return str(x.dtype), x.shape, hashlib.sha256(x.tobytes()).hexdigest()
        if isinstance(x, np.random.RandomState):  # SciPy's distributions hold the global one
            return None
        if isinstance(x, BaseModel):
            return type(x), dict(x), x.__pydantic_private__
        if function := getattr(x, "py_func", None):  # compiled by Numba
            return function
        try:
            state = x.__reduce_ex__(4)
        except TypeError:  # if it matters, packing refuses it
            return type(x)
        return tuple(tuple(part) if isinstance(part, Iterator) else part for part in state)

    @staticmethod
    def _closure(function: FunctionType) -> tuple[Any, ...]:
        values = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # an empty one
                values.append(cell.cell_contents)
        return tuple(values)

    def _instructions(self, code: CodeType, names: dict[str, Any]) -> tuple[Any, ...]:
        steps: list[Any] = [code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]]
        for step in dis.get_instructions(code):
            value = step.argval
            if isinstance(value, CodeType):
                value = self._instructions(value, names)
            elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and value != "__file__":
                value = value, names.get(value)
            elif step.opname == "IMPORT_NAME":
                value = value, self._imported(value)
            steps.append((step.opname, value))
        return tuple(steps)

    def _imported(self, name: str) -> tuple[ModuleType, ...]:
        with suppress(Exception):  # the function will say so when it is called
            importlib.import_module(name)
        family = [x for x in sorted(sys.modules) if f"{name}.".startswith(f"{x}.")]
        own = {x: sys.modules[x] for x in family if self._is_own(x) and x != "__main__"}
        self.imported |= own
        return tuple(own.values())

    def _is_own(self, module: str) -> bool:
        package = module.partition(".")[0]
        own = (package == self._package and package not in _OUR_PACKAGES) or not _is_library(module)
        if own and module in sys.modules:
            self.modules.add(sys.modules[module])
        return own


def _members(home: type | ModuleType) -> tuple[tuple[str, Any], ...]:
    """What its author put in it, without what Python and pydantic keep there for themselves."""
    is_model = isinstance(home, type) and issubclass(home, BaseModel)
    theirs = {"_abc_impl", *(_OF_PYDANTIC if is_model else ())}

    def is_authors(name: str, value: Any) -> bool:
        if name.startswith("__") and name.endswith("__"):
            return isinstance(value, (FunctionType, float, *_WRAPPERS))
        return isinstance(value, FunctionType) or name not in theirs

    members = [(name, x) for name, x in vars(home).items() if is_authors(name, x)]
    # pydantic takes the defaults of fields off the class.
    fields = getattr(home, "model_fields", {}) if is_model else {}
    declared = (name for name in inspect.get_annotations(home) if name in fields)
    return (*members, *((x, fields[x].default_factory or fields[x].default) for x in declared))


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, x: Any) -> Any:
        # A cached function would travel by its name, which a worker may not know.
        if isinstance(x, _CACHED) and not _is_library(_home(x)):
            return functools.cache, (x.__wrapped__,)
        reduced = super().reducer_override(x)
        if isinstance(x, type) and reduced is not NotImplemented and len(reduced) > 2:
            # With its tracking id, unpacking would overwrite the user's own class with the copy,
            # whose methods no longer see any change to their globals.
            make, (*arguments, _, extra), *rest = reduced
            return make, (*arguments, None, extra), *rest
        return reduced


def _pickled(thing: Any, modules: set[ModuleType]) -> bytes:
    """With the user's modules inside it, so that a worker needs none of their files."""
    already = cloudpickle.list_registry_pickle_by_value()
    added = [x for x in modules if x.__name__ not in already]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        _Pickler(buffer := io.BytesIO()).dump(thing)
        return buffer.getvalue()
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
