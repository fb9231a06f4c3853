"""Running a user's file of rules, as a fresh Python process would."""

import hashlib
import importlib.util
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar

from scal.errors import InputError

# Python has one table of modules for all threads.
_IMPORTING = threading.RLock()
_NEVER_RELOADED = {"__main__", "conditioning", "projections", "scal", "scal_cli", "scal_report"}


@dataclass(frozen=True)
class RuleFile:
    """Each instance runs the text anew, and imports the file's neighbours anew."""

    path: str
    text: str
    last_run: ClassVar["RuleFile | None"] = None

    def __reduce__(self) -> tuple[Any, ...]:
        return RuleFile, (self.path, self.text)

    @cached_property
    def module(self) -> ModuleType:
        module = ModuleType(f"scal_procedure_{hashlib.sha256(self.path.encode()).hexdigest()[:16]}")
        module.__file__ = self.path
        with self._as_script():
            sys.modules[module.__name__] = module
            exec(compile(self.text, self.path, "exec", dont_inherit=True), vars(module))
        return module

    def call(self, name: str, *arguments: Any) -> Any:
        function = getattr(self.module, name)
        with self._as_script():
            return function(*arguments)

    @contextmanager
    def _as_script(self) -> Iterator[None]:
        """Let the file import its own neighbours, at its top or inside a function."""
        folder = Path(self.path).absolute().parent
        with _IMPORTING, blamed_on(self.path):
            if (last := RuleFile.last_run) is not self:
                for stale in {folder, Path((last or self).path).absolute().parent}:
                    _forget_modules(stale)
                RuleFile.last_run = self
            sys.path.insert(0, str(folder))
            try:
                yield
            finally:
                sys.path.remove(str(folder))


def _forget_modules(folder: Path) -> None:
    """Drop the modules that are named as the folder's files and packages are, unless they are libraries."""
    names = {file.stem for file in folder.glob("*.py")} | {file.parent.name for file in folder.glob("*/*.py")}
    names -= _NEVER_RELOADED | sys.stdlib_module_names
    for name in [name for name in list(sys.modules) if name.partition(".")[0] in names]:
        file = getattr(sys.modules[name], "__file__", None) or ""
        if not {"site-packages", "dist-packages"} & set(Path(file).parts):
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
