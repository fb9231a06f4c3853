"""The layout of a results folder, and the lock that keeps two runs out of one.

    results/study/   fit/   oms/   projections/   forecast/   and on top: report, tuning, diagnostics, ...

A part's files may also lie straight in a folder, as `save` writes them and as they lie in `fit/` itself.
"""

import os
import shutil
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from scal.errors import InputError, StaleWarning
from scal.storage import replacing

LOCK_FILE = ".scal.lock"
PREVIOUS = "previous"


class ResultFiles(NamedTuple):
    """The files of one kind of result, which are one part of a results folder."""

    title: str
    subfolder: str
    file: str
    """The file that holds the whole result."""
    command: str
    tables: tuple[str, ...] = ()
    others: tuple[str, ...] = ()

    @property
    def files(self) -> tuple[str, ...]:
        return (self.file, *self.others, *self.tables)

    @property
    def remedy(self) -> str:
        return f'Run "scal {self.command}" again.'

    def home(self, folder: str | Path) -> Path:
        """Where the commands put this part, given a results folder or the part's own."""
        folder = Path(folder)
        own = folder.resolve().name == self.subfolder and not (folder / self.subfolder).is_dir()
        return folder if own else folder / self.subfolder

    def find(self, path: str | Path) -> Path | None:
        """The part's file, given that file, its folder or a results folder."""
        path = Path(path)
        if path.is_file():
            return path
        # A path to where the file or its folder would be in the other layout leads to it too.
        folder = path.parent if path.name in (self.file, self.subfolder) and not path.exists() else path
        found = [file for file in (folder / self.subfolder / self.file, folder / self.file) if file.is_file()]
        if len(found) > 1 and not _same(*found):
            warnings.warn(
                f"{folder} holds the {self.title} twice. {found[0]} is used, and {found[1]} is passed over. "
                "Delete the one that you do not want.",
                StaleWarning,
                stacklevel=3,
            )
        return found[0] if found else None

    def require(self, path: str | Path) -> Path:
        if (file := self.find(path)) is None:
            missing = Path(path) if Path(path).suffix == Path(self.file).suffix else Path(path, self.file)
            raise InputError(f'{missing}: there is no such file. Give the --out of "scal {self.command}".')
        return file

    @contextmanager
    def saving(self, folder: str | Path) -> Iterator[Path]:
        """The folder to write this part in: the one given, unless its subfolder holds the part already.

        Whichever it is, no other version stays in the results folder, be it whole or a copy of one file.
        """
        folder = Path(folder)
        if (folder / self.subfolder / self.file).is_file():
            folder /= self.subfolder
        top = folder.parent if folder.name == self.subfolder and self.tables else None
        with locked(folder):
            copies = [name for name in self.files if top and _same(top / name, folder / name)]
            yield folder
            if top and (top / self.file).is_file() and self.file not in copies:
                copies = [name for name in self.files if (top / name).is_file()]
                self._retire(top)
            for name in copies:
                _copy(folder / name, folder.parent / name)

    def copy_to_top(self, folder: Path) -> None:
        """Copy the part's files to the top of a results folder, where scripts look for them."""
        for name in self.files if self.home(folder) != folder else ():
            _copy(self.home(folder) / name, folder / name)

    def _retire(self, folder: Path) -> None:
        (folder / PREVIOUS).mkdir(exist_ok=True)
        for name in self.files:
            if (folder / name).is_file():
                (folder / name).replace(folder / PREVIOUS / name)
        warnings.warn(
            f"{folder / self.subfolder} takes the place of {folder / self.file}, which has moved with its "
            f"tables to {folder / PREVIOUS}.",
            stacklevel=2,
        )


FIT = ResultFiles(
    "fit",
    "fit",
    "fit.nc",
    "fit",
    ("timeseries.csv", "parameters.csv", "reference_points.csv", "summary.json"),
    ("draws.nc", "derived.csv"),
)
OMS = ResultFiles("operating models", "oms", "oms.nc", "condition", ("oms.csv", "starts.csv"))
PROJECTIONS = ResultFiles(
    "projections",
    "projections",
    "projections.nc",
    "project",
    ("performance.csv", "risk.csv", "objectives.csv", "refits.csv"),
)
FORECAST = ResultFiles(
    "forecast",
    "forecast",
    "forecast.nc",
    "forecast",
    ("kobe_matrix.csv", "forecast.csv", "largest_catch.csv"),
)
# The commands write these at the top. A subfolder is there only if a user gave it as --out.
DIAGNOSTICS = ResultFiles("diagnostics", "diagnostics", "diagnostics.json", "diagnose")
POSTERIOR = ResultFiles("posterior", "posterior", "posterior.nc", "sample")
OPTIMISATION = ResultFiles("optimisation", "optimisation", "optimisation.nc", "optimise")
SUBFOLDERS = [part.subfolder for part in (FIT, OMS, PROJECTIONS, FORECAST, DIAGNOSTICS, POSTERIOR)]

_held: set[tuple[int, Path]] = set()


@contextmanager
def locked(folder: str | Path) -> Iterator[None]:
    """Keep other runs out of a folder. The system holds the lock, so one that is killed leaves none.

    Folders made for the lock's sake are removed if they stay empty.
    """
    place, thread = Path(folder).resolve(), threading.get_ident()
    if any((thread, one) in _held for one in (place, *place.parents)):
        yield
        return
    with ExitStack() as stack:
        for made in reversed([one for one in (place, *place.parents) if not one.exists()]):
            stack.callback(_remove_if_empty, made)
        place.mkdir(parents=True, exist_ok=True)
        stack.enter_context(_holding(place / LOCK_FILE, folder))
        # One run may have been given the whole results folder, and another the folder of a part.
        related = [place / name for name in SUBFOLDERS] + [place.parent] * (place.name in SUBFOLDERS)
        for other in related:
            if (other / LOCK_FILE).is_file():
                with _holding(other / LOCK_FILE, folder):
                    pass
        _held.add((thread, place))
        stack.callback(_held.remove, (thread, place))
        yield


@contextmanager
def _holding(file: Path, folder: str | Path) -> Iterator[None]:
    from filelock import FileLock, Timeout

    lock = FileLock(file, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{folder} is in use by another run of scal. Wait until that has ended, or choose another --out."
        ) from None
    except NotImplementedError:
        pass  # Some network file systems have no locks.
    try:
        yield
    finally:
        # Once released it may be another run's. Windows then refuses, as it does while the file is ours.
        steps = [file.unlink, lock.release]
        for step in reversed(steps) if os.name == "nt" else steps:
            with suppress(OSError):
                step()


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _same(one: Path, other: Path) -> bool:
    return (
        one.is_file() and other.is_file() and (one.samefile(other) or one.read_bytes() == other.read_bytes())
    )


def _copy(source: Path, copy: Path) -> None:
    """Arrays can be large, so they are linked where the file system allows. A missing file has no copy."""
    if not source.is_file():
        copy.unlink(missing_ok=True)
    elif not _same(source, copy):
        with replacing(copy) as temporary:
            if source.suffix == ".nc":
                with suppress(OSError):
                    temporary.hardlink_to(source)
            if not temporary.exists():
                shutil.copyfile(source, temporary)
