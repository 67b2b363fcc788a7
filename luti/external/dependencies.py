"""What a user's simulator can be seen to depend on, short of running it.

A function depends on its code and on the values that it can reach: bound arguments, closures, globals and
attributes. Any simulator may depend on the files around it, and on the environment variables that it names.
A database, or a file that is far away and never named, cannot be seen.
"""

import hashlib
import inspect
import io
import logging
import os
import pickle
import re
import sysconfig
import threading
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ebusdata.output import HIDDEN
from luti.external.checks import UsersSimulator
from luti.external.command import CommandSimulator

MOST_FILES, MOST_VALUES, MOST_ITEMS, DEEPEST, LARGEST_SCRIPT = 5_000, 20_000, 200, 20, 1_000_000
_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, np.generic, os.PathLike)
_STATELESS = (io.IOBase, logging.Logger, type(threading.Lock()), type(threading.RLock()))


@dataclass(frozen=True)
class Dependencies:
    values: dict[str, str]
    """Hashes by name. A simulator with other values is another simulator."""
    surroundings: dict[str, str]
    """Stamps of files and variables, by name. The simulator may or may not read them."""
    complete: bool
    """False if something was too large or too opaque to look into."""

    def other_values(self, now: "Dependencies") -> list[str]:
        return [name for name, value in self.values.items() if now.values.get(name) != value]

    def other_surroundings(self, now: "Dependencies") -> list[str]:
        return [name for name, old in self.surroundings.items() if now.surroundings.get(name, old) != old]

    def unchanged_in(self, after: "Dependencies") -> "Dependencies":
        """Without what a run of the simulator has changed itself, such as its log or a count of calls."""
        return Dependencies(
            dict(self.values.items() & after.values.items()),
            dict(self.surroundings.items() & after.surroundings.items()),
            self.complete,
        )


def dependencies(simulator: UsersSimulator, apart: Path | None = None) -> Dependencies:
    """`apart` is a folder that is not looked into."""
    reach = _Reach()
    if isinstance(simulator, CommandSimulator):
        reach.add_command(simulator)
    else:
        reach.add("simulator", simulator)
    named = [folder / text for folder in reach.homes for text in reach.texts]
    found = list(islice(_files_under([*reach.homes, *reach.folders], apart), MOST_FILES + 1))
    stamps = {str(path): stamp for path in [*named, *found] if (stamp := _stamp(path))}
    variables = {f"${name}": _hash(os.environ[name]) for name in reach.texts & os.environ.keys()}
    return Dependencies(reach.values, stamps | variables, reach.complete and len(found) <= MOST_FILES)


def reachable_values(function: object) -> str:
    """One hash of a function's code, and of the values that it can reach."""
    reach = _Reach()
    reach.add("function", function)
    return _hash(repr(sorted(reach.values.items())))


class _Reach:
    """A walk through all that a simulator refers to. Libraries' code counts by its name alone."""

    def __init__(self) -> None:
        self.values: dict[str, str] = {}
        self.texts: set[str] = set()
        """Any of them may name a file or a variable."""
        self.homes, self.folders, self.complete = {Path.cwd()}, set[Path](), True
        self._seen: dict[int, tuple[str, object]] = {}

    def add_command(self, command: CommandSimulator) -> None:
        self.homes.add(command.directory)
        for position, word in enumerate(command.command):
            self.texts.add(text := word.rpartition("=")[2])
            with suppress(OSError, ValueError):  # most words are not files
                if (path := command.directory / text).is_dir():
                    self.folders.add(path)
                elif path.stat().st_size <= LARGEST_SCRIPT and b"\0" not in (script := path.read_bytes()):
                    self.texts.update(re.findall(r"[\w./\\:-]+", script.decode(errors="replace")))
                    self.folders.update([path.parent] if position else [])

    def add(self, name: str, value: Any, depth: int = 0) -> None:
        if isinstance(value, _PLAIN):
            self.values[name] = _hash(repr(value))
            if isinstance(value, str | Path):
                self._add_text(str(value), is_path=isinstance(value, Path))
        elif id(value) in self._seen:
            self.values[name] = _hash(self._seen[id(value)][0])
        elif depth > DEEPEST or len(self.values) > MOST_VALUES:
            self.complete = False
        else:
            self._seen[id(value)] = name, value  # held, so that no other object takes its id
            own, parts = self._parts(value)
            self.values[name] = _hash(f"{type(value).__qualname__} {own}")
            self.values[f"{name}.*"] = _hash(repr(list(parts)))
            for key, part in parts.items():
                self.add(f"{name}.{key}", part, depth + 1)

    def _add_text(self, text: str, is_path: bool) -> None:
        self.texts.add(text)
        with suppress(OSError, ValueError):
            if (is_path or len(text) > 1) and Path(text).is_dir():
                self.folders.add(Path(text).absolute())

    def _parts(self, value: Any) -> tuple[str, Mapping[str, Any]]:
        """What describes the value itself, and the values that it holds."""
        if isinstance(value, CommandSimulator):
            self.add_command(value)
        if isinstance(value, partial):
            return "", {"func": value.func, "args": value.args, "keywords": value.keywords}
        if isinstance(value, MethodType):
            return "", {"func": value.__func__, "self": value.__self__}
        if isinstance(value, FunctionType):
            return self._function_parts(value)
        if isinstance(value, staticmethod | classmethod | property):
            return "", {"func": value.fget if isinstance(value, property) else value.__func__}
        if isinstance(value, type):
            members = [vars(base) for base in reversed(value.__mro__) if not _in_library(base)]
            return value.__qualname__, {k: v for each in members for k, v in each.items() if _is_member(k, v)}
        if isinstance(value, (ModuleType, *_STATELESS)):
            return getattr(value, "__name__", ""), {}
        if isinstance(value, pd.DataFrame | pd.Series):
            labels = value.columns.tolist() if isinstance(value, pd.DataFrame) else value.name
            with suppress(TypeError):  # cells that cannot be hashed
                return f"{labels} {_hash(pd.util.hash_pandas_object(value).to_numpy().tobytes())}", {}
            return self._opaque(value), {}
        if isinstance(value, np.ndarray) and value.dtype != object:
            return f"{value.dtype} {value.shape} {_hash(value.tobytes())}", {}
        if isinstance(value, dict | list | tuple | set | frozenset) and len(value) <= MOST_ITEMS:
            ordered = sorted(value, key=repr) if isinstance(value, set | frozenset) else value
            items = value.items() if isinstance(value, dict) else enumerate(ordered)
            return "", {repr(key): item for key, item in items} | _attributes(value)
        if not isinstance(value, dict | list) and (attributes := _attributes(value)):
            return "", {"class": type(value), **attributes}
        return self._opaque(value if _in_library(type(value)) else _contents(value)), {"class": type(value)}

    def _function_parts(self, function: FunctionType) -> tuple[str, Mapping[str, Any]]:
        parts = {"defaults": function.__defaults__, "keywords": function.__kwdefaults__, **vars(function)}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet assigned
                parts[name] = cell.cell_contents
        if _in_library(function):
            return f"{function.__module__}.{function.__qualname__}", parts
        codes = list(_nested(function.__code__))
        constants = [each for code in codes for each in code.co_consts if not isinstance(each, CodeType)]
        names = [name for code in codes for name in code.co_names]
        self.texts.update(each for each in constants if isinstance(each, str))
        parts |= {name: function.__globals__[name] for name in names if name in function.__globals__}
        for key, module in list(parts.items()):
            if isinstance(module, ModuleType) and not _in_library(module):
                parts |= {f"{key}.{name}": vars(module)[name] for name in names if name in vars(module)}
        shown = [sorted(map(repr, each)) if isinstance(each, frozenset) else each for each in constants]
        return repr([[code.co_code for code in codes], shown, names]), parts

    def _opaque(self, value: Any) -> str:
        try:
            return _hash(pickle.dumps(value))
        except Exception:  # pickling runs the object's own code, which may raise anything
            self.complete = False
            return ""


def _attributes(value: Any) -> dict[str, Any]:
    slots = [name for name, kind in inspect.getmembers_static(type(value), inspect.ismemberdescriptor)]
    named = [] if _in_library(type(value)) else [name for name in slots if hasattr(value, name)]
    return {**getattr(value, "__dict__", {}), **{name: getattr(value, name) for name in named}}


def _contents(value: Any) -> Any:
    """Of a user's object without attributes, whose class may be a local one that cannot be pickled."""
    return (
        list(value.items()) if isinstance(value, dict) else list(value) if isinstance(value, list) else None
    )


def _is_member(name: str, member: object) -> bool:
    bookkeeping = name.startswith(("__", "_abc_")) and not isinstance(member, FunctionType)
    return not bookkeeping and not inspect.ismemberdescriptor(member)


def _in_library(code: Any) -> bool:
    """A class that was typed at a prompt has no file either, but is the user's."""
    try:
        return inspect.getfile(code).startswith((*_LIBRARIES, "<frozen"))
    except (TypeError, OSError):
        return getattr(code, "__module__", None) != "__main__"


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _files_under(folders: Iterable[Path], apart: Path | None) -> Iterator[Path]:
    """The nearest first."""
    waiting, passed = deque(sorted(folders)), {apart and apart.resolve()}
    while waiting:
        with suppress(OSError):
            if (folder := waiting.popleft().resolve()) in passed:
                continue
            passed.add(folder)
            for path in folder.iterdir():
                if not path.is_dir():
                    yield path
                elif not path.name.startswith((".", "__pycache__")) and not _holds_no_data(path):
                    waiting.append(path)


def _holds_no_data(folder: Path) -> bool:
    """Our own results, or a Python environment."""
    return any(os.path.lexists(folder / name) for name in (HIDDEN, "pyvenv.cfg", "conda-meta"))


def _stamp(path: Path) -> str | None:
    with suppress(OSError, ValueError):
        if path.is_file():
            return f"{(status := path.stat()).st_size} {status.st_mtime_ns}"
    return None


def _hash(content: str | bytes) -> str:
    encoded = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    return hashlib.sha256(encoded).hexdigest()[:24]
