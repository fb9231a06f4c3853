"""What has changed since a result was made, judged from the attributes that `storage.provenance` gave it."""

import json
import os
import tomllib
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, reduce
from pathlib import Path
from typing import Any

from scal.data.readers import load_tables
from scal.errors import InputError, StaleWarning
from scal.settings.base import Affects
from scal.settings.dependence import Key, Settings, affected_by, differing, overlap
from scal.settings.files import load_study
from scal.settings.keys import join_key
from scal.settings.named_files import NamedFile, file_hashes, named_files
from scal.settings.study import Study
from scal.wording import in_words


@dataclass(frozen=True, eq=False)
class Record:
    """What one result was made from. Changes come as the names of files and the dotted keys of settings."""

    attributes: Mapping[Any, Any]
    kind: Affects
    concerns: Callable[[Key], bool] = lambda key: True
    """Narrows the settings that count, where a result uses only some tables of a section."""

    @cached_property
    def settings(self) -> Settings:
        return json.loads(self.attributes.get("settings", "{}"))

    def changes_in(self, study: Study) -> list[str]:
        """How a study and its files differ from those that gave the result."""
        if not self.settings:
            return []
        now = _as_json(study)
        keys = self._concerning(differing(self.settings, now, self.kind))
        overrides = [str(path) for path in study.data_overrides]
        if self._sources.get("data_overrides") == overrides and not any(key[0] == "data" for key in keys):
            data = self._changed_data(study.folder)
        else:
            # Which files are used is known only by reading them. Scenarios may name others.
            read = load_tables(study).hashes
            others = [file for file in named_files(now, study.folder) if file.key[0] != "data"]
            data = _absent(read, self._hashes.values()) + _absent(self._hashes, read.values(), others)
        return _once([*data, *self._changed_files(study.folder), *map(join_key, keys)])

    def edits_since(self, folder: Path) -> list[str]:
        """What has been edited in the study of the result in this folder. Nothing, if that is not found.

        A setting that `--set` overrode then is not stale now.
        """
        if not self._sources or (file := self._study_file(folder)) is None:
            return []
        keys = []
        try:
            with warnings.catch_warnings(action="ignore"):
                study = load_study(file)
            if study.source_text != self._sources["study_text"]:
                now = _as_json(study.scenario(self.attributes["scenario"]))
                edited = differing(self._written, now, self.kind)
                stale = differing(self.settings, now, self.kind)
                overridden = differing(self.settings, self._written, self.kind)
                keys = [
                    key
                    for key in self._concerning(edited)
                    if any(overlap(key, one) for one in stale)
                    and not any(key[: len(one)] == one for one in overridden)
                ]
            files = [*self._changed_data(file.parent), *self._changed_files(file.parent)]
        except (InputError, OSError):
            return [f"{file.name} (which cannot be read as it was)"]
        return _once([*files, *map(join_key, keys)])

    @property
    def stale_oms(self) -> list[str]:
        """For a projection or tuning, how its operating models differed from its study even then."""
        return json.loads(self.attributes.get("stale_oms", "[]"))

    def staleness(self, file: Path, remedy: str) -> list[str]:
        """A sentence for each way in which the result in this file is stale."""
        sentences = []
        if self.stale_oms:
            sentences.append(
                f"{file} rests on operating models that were made with different inputs "
                f"({in_words(self.stale_oms)})."
            )
        if edits := [name for name in self.edits_since(file.parent) if name not in self.stale_oms]:
            sentences.append(f"{file} is stale: {in_words(edits)} changed after it was made. {remedy}")
        return sentences

    def warn_if_stale(self, file: Path, remedy: str) -> None:
        for sentence in self.staleness(file, remedy):
            warnings.warn(sentence, StaleWarning, stacklevel=3)

    def differences_from(self, other: "Record") -> list[str]:
        """The files, and the settings that both depend on, in which two results differ."""
        pairs = ((self, other), (other, self))
        data = [name for one, two in pairs for name in _absent(one._hashes, two._hashes.values(), two._files)]
        theirs = {file.key: file.hashes for file in other._used_files}
        files = [
            name
            for file in self._used_files
            for name in _absent(file.hashes, theirs.get(file.key, file.hashes).values())
        ]
        keys = self._concerning(differing(self.settings, other.settings, self.kind, other.kind))
        return _once([*sorted(data), *files, *map(join_key, keys)])

    def overrides(self, study: Study, sections: Iterable[str]) -> dict[str, Any]:
        """The values that replaced the study file's in these sections, where `study` still has the file's."""
        if not self._sources.get("study_file"):
            return {}
        with suppress(InputError, KeyError):
            edited = differing(self._written, _as_json(study))
            return {
                join_key(key): reduce(lambda table, part: table[part], key, self.settings)
                for key in differing(self._written, self.settings, self.kind)
                if key[0] in sections and not any(overlap(key, one) for one in edited)
            }
        return {}

    @cached_property
    def _sources(self) -> dict[str, Any]:
        """Empty for a result from before they were kept."""
        return json.loads(self.attributes.get("sources", "{}"))

    @cached_property
    def _hashes(self) -> dict[str, str]:
        """Of the data files that were read."""
        return json.loads(self.attributes.get("hashes", "{}"))

    @cached_property
    def _files(self) -> list[NamedFile]:
        return [NamedFile(**file | {"key": tuple(file["key"])}) for file in self._sources.get("files", ())]

    @property
    def _used_files(self) -> list[NamedFile]:
        """The files other than the study's tables on which this kind of result depends."""
        files = [file for file in self._files if file.key[0] != "data" and self.concerns(file.key)]
        return [file for file in files if self.kind & affected_by(file.key)]

    @cached_property
    def _written(self) -> Settings:
        """The settings as the study file then had them."""
        study = Study.from_settings(tomllib.loads(self._sources["study_text"]))
        return _as_json(study.scenario(self.attributes["scenario"]))

    def _concerning(self, keys: Iterable[Key]) -> list[Key]:
        return [key for key in keys if self.concerns(key)]

    def _study_file(self, folder: Path) -> Path | None:
        """The study that was copied or moved with the result comes before the one at the old place."""
        places = [self.attributes.get("study_path"), self._sources.get("study_file")]
        files = [(folder.resolve() / place).resolve() for place in places if place]
        return next((file for file in files if file.is_file()), None)

    def _place(self, file: NamedFile, folder: Path) -> Path:
        """Where a file is now, given the study's folder."""
        if Path(file.path).is_absolute() and self._sources["study_file"]:
            with suppress(ValueError):
                moved = folder / os.path.relpath(file.path, Path(self._sources["study_file"]).parent)
                if moved.exists():
                    return moved
        return folder / file.path

    def _changed_data(self, folder: Path) -> list[str]:
        """The data files that were read and are no longer as they were, and new ones in folders of data."""
        places = [self._place(file, folder) for file in self._files]
        now = [file._replace(hashes=file_hashes(at)) for file, at in zip(self._files, places, strict=True)]
        pairs = [(old, new) for old, new in zip(self._files, now, strict=True) if old.key[0] == "data"]
        if not self._hashes or any(Path(new.path).is_absolute() and not new.hashes for _, new in pairs):
            return []  # The data never were in files, or are out of reach.
        added = [name for old, new in pairs for name in new.hashes if name not in old.hashes]
        # A Stock Synthesis starter file may name a data file of any suffix.
        unlisted = [at / name for at in places for name in _absent(self._hashes, (), now)]
        known = [digest for path in unlisted for digest in file_hashes(path).values()]
        return _absent(self._hashes, known, now) + added

    def _changed_files(self, folder: Path) -> list[str]:
        now = [(file, file_hashes(self._place(file, folder))) for file in self._used_files]
        return [
            name
            for file, hashes in now
            for name in file.hashes | hashes
            # One that lay elsewhere than the study may just have been moved.
            if hashes.get(name) != file.hashes.get(name) and (hashes or not Path(file.path).is_absolute())
        ]


@contextmanager
def noting_stale() -> Iterator[list[str]]:
    """A list that, after the block, holds what the loaders said is stale. They are still heard."""
    sentences: list[str] = []
    with warnings.catch_warnings(record=True, action="always", category=StaleWarning) as raised:
        yield sentences
    for one in raised or ():
        sentences += [str(one.message)] * issubclass(one.category, StaleWarning)
        warnings.warn(one.message, stacklevel=3)


def _absent(hashes: Mapping[str, str], known: Iterable[str], files: Iterable[NamedFile] = ()) -> list[str]:
    """The names whose content is neither among the known hashes nor in the files."""
    content = {*known, *(digest for file in files for digest in file.hashes.values())}
    return [name for name, digest in hashes.items() if digest not in content]


def _as_json(study: Study) -> Settings:
    return json.loads(study.model_dump_json())


def _once(names: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(names))
