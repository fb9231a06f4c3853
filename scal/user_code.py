"""Running a user's code: a function in Python, or one in a file, which is run as a fresh process would."""

import hashlib
import importlib.util
import inspect
import pickle
import sys
import threading
import tokenize
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, ClassVar, Self

from scal.errors import InputError, suggest

# Python has one table of modules for all threads.
_IMPORTING = threading.RLock()
_NEVER_RELOADED = {"__main__", "conditioning", "projections", "scal", "scal_cli", "scal_report"}


@dataclass(frozen=True)
class UserFile:
    """Each instance runs the text anew, and imports the file's neighbours anew."""

    path: str
    text: str
    last_run: ClassVar["UserFile | None"] = None

    def __reduce__(self) -> tuple[Any, ...]:
        return UserFile, (self.path, self.text)

    @cached_property
    def module(self) -> ModuleType:
        module = ModuleType(f"scal_user_{hashlib.sha256(self.path.encode()).hexdigest()[:16]}")
        module.__file__ = self.path
        with self._as_script():
            sys.modules[module.__name__] = module
            exec(compile(self.text, self.path, "exec", dont_inherit=True), vars(module))
        return module

    def call(self, name: str, /, *arguments: Any, **keywords: Any) -> Any:
        function = getattr(self.module, name)
        with self._as_script():
            return function(*arguments, **keywords)

    @contextmanager
    def _as_script(self) -> Iterator[None]:
        """Let the file import its own neighbours, at its top or inside a function."""
        folder = Path(self.path).absolute().parent
        with _IMPORTING, blamed_on(self.path):
            if (last := UserFile.last_run) is not self:
                for stale in {folder, Path((last or self).path).absolute().parent}:
                    _forget_modules(stale)
                UserFile.last_run = self
            sys.path.insert(0, str(folder))
            try:
                yield
            finally:
                sys.path.remove(str(folder))


@dataclass(frozen=True)
class UserFunction:
    """A file's text goes with it, so that a worker on another machine needs no file."""

    path: str
    name: str
    source: UserFile | Callable[..., Any]

    @classmethod
    def of(
        cls,
        reference: str | Callable[..., Any],
        folder: Path = Path(),
        where: str = "",
        copies: Mapping[str, UserFile] = {},
    ) -> Self:
        """A function, or the one that "file.py:name" refers to. `copies` stand in for files that are gone."""
        if not isinstance(reference, str):
            name = getattr(reference, "__name__", "function")
            return cls(
                reference.__code__.co_filename if inspect.isfunction(reference) else name, name, reference
            )
        file, name = copies.get(reference), reference.rpartition(":")[2]
        if file is None or Path(file.path).is_file():
            file = read_user_file(reference, folder, where)
        functions = [
            key for key, own in vars(file.module).items() if callable(own) and not inspect.isclass(own)
        ]
        if name not in functions:
            raise InputError(f'{where}{file.path} has no function "{name}". {suggest(name, functions)}')
        return cls(file.path, name, file)

    def __str__(self) -> str:
        return f"{self.path}: {self.name}"

    def __call__(self, /, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(self.source, UserFile):
            return self.source.call(self.name, *arguments, **keywords)
        with blamed_on(self.path):
            return self.source(*arguments, **keywords)

    def check_call(self, arguments: tuple[str, ...], keywords: Iterable[str] = ()) -> None:
        """Refuse a function that cannot be called with these."""
        function = (
            getattr(self.source.module, self.name) if isinstance(self.source, UserFile) else self.source
        )
        try:
            inspect.signature(function).bind(*arguments, **dict.fromkeys(keywords))
        except TypeError as error:
            raise InputError(
                f"{self.path}: write the function as {self.name}({', '.join([*arguments, *keywords])}), "
                f"which is how the study calls it ({error})."
            ) from error


def read_user_file(reference: str, folder: Path, where: str = "") -> UserFile:
    """The file of "file.py:name", relative to `folder`. It is not yet run."""
    file, _, name = reference.rpartition(":")
    if not file or name.endswith(".py"):
        raise InputError(f'{where}"{reference}" names no function. Write it as "file.py:name".')
    path = folder / Path(file).expanduser()
    if not path.is_file():
        raise InputError(
            f"{where}There is no file {path}. A function's file is found from the study's folder."
        )
    with blamed_on(str(path)), tokenize.open(path) as stream:
        return UserFile(str(path), stream.read())


def fingerprint(function: Callable[..., Any]) -> str:
    """A function's name, with a hash of its code and of the helpers and values that it refers to."""
    digest = hashlib.sha256(repr(list(_contents(function, []))).encode()).hexdigest()
    return f"<function {getattr(function, '__name__', '')} {digest[:16]}>"


def _contents(value: Any, seen: list[Any]) -> Iterator[Any]:
    members: list[Any] = []
    if isinstance(value, CodeType):
        yield value.co_code, value.co_names
        members = list(value.co_consts)
    elif isinstance(value, ModuleType):
        file = Path(getattr(value, "__file__", None) or "")
        yield file.read_bytes() if file.suffix == ".py" and not _in_library(str(file)) else value.__name__
    elif inspect.isfunction(value) and not _in_library(value.__code__.co_filename):
        if value not in seen and (value.__module__ or "").partition(".")[0] != "scal":
            seen.append(value)
            members = [value.__code__, value.__defaults__, value.__kwdefaults__]
            members += [cell.cell_contents for cell in value.__closure__ or ()]
            members += [
                value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__
            ]
    elif isinstance(value, partial):
        members = [value.func, value.args, value.keywords]
    elif hasattr(value, "__wrapped__"):
        members = [value.__wrapped__]
    elif isinstance(value, tuple | list | dict):
        members = list(value.items() if isinstance(value, dict) else value)
    elif isinstance(value, set | frozenset):
        yield sorted(map(repr, value))
    elif hasattr(value, "to_csv"):
        yield value.to_csv()
    else:
        try:
            yield pickle.dumps(value)
        except (pickle.PicklingError, TypeError, AttributeError):
            yield repr(value)
    for member in members:
        yield from _contents(member, seen)


def _names(code: CodeType) -> list[str]:
    inner = [name for own in code.co_consts if isinstance(own, CodeType) for name in _names(own)]
    return [*code.co_names, *inner]


def _in_library(file: str) -> bool:
    return bool({"site-packages", "dist-packages"} & set(Path(file).parts))


def _forget_modules(folder: Path) -> None:
    """Drop the modules that are named as the folder's files and packages are, unless they are libraries."""
    names = {file.stem for file in folder.glob("*.py")} | {file.parent.name for file in folder.glob("*/*.py")}
    names -= _NEVER_RELOADED | sys.stdlib_module_names
    for name in [name for name in list(sys.modules) if name.partition(".")[0] in names]:
        file = getattr(sys.modules[name], "__file__", None) or ""
        if not _in_library(file):
            del sys.modules[name]
            # Python would trust its bytecode after an edit that keeps the size, within the same second.
            with suppress(OSError):
                Path(importlib.util.cache_from_source(file)).unlink()
    importlib.invalidate_caches()


@contextmanager
def blamed_on(path: str) -> Iterator[None]:
    """Report a fault in the user's file by its line, without a traceback."""
    try:
        yield
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == path
        ]
        if isinstance(error, SyntaxError):
            lines.append(error.lineno)
        where = f"{path}, line {lines[-1]}" if lines and lines[-1] else path
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{where}: {kind}{str(error).partition(chr(10))[0]}") from error
