"""What a fit depends on: the model's settings, and the tables, which are read once for all who share them."""

import json
from typing import Any

from scal.data.readers import load_tables
from scal.data.tables import Tables
from scal.execution import content_key
from scal.settings.base import Affects
from scal.settings.dependence import selection
from scal.settings.named_files import named_files
from scal.settings.study import Study


def fitted_settings(study: Study) -> str:
    """A hash of the settings that define the objective, given the tables, and of the files that they name."""
    text = study.model_dump_json(include=selection(Affects.POSTERIOR, Affects.OMS), exclude={"data"})
    return content_key(text, [file.hashes for file in named_files(json.loads(text), study.folder)])


def described_settings(study: Study) -> str:
    """The settings that take a fit to an operating model, apart from those that choose among the fits."""
    choosing: Any = {"scenarios": True, "grid": True, "conditioning": {"sets", "posterior"}}
    return study.model_dump_json(include=selection(Affects.OMS), exclude=choosing)


class Inputs:
    """The tables of a study's variants. `tables`, if given, stand in for those of the study itself."""

    def __init__(self, study: Study, tables: Tables | None = None) -> None:
        self._tables = {} if tables is None else {_reading(study): tables}
        self._keys: dict[Tables, str] = {}

    @property
    def loaded(self) -> list[Tables]:
        return list(self._tables.values())

    def tables(self, study: Study) -> Tables:
        reading = _reading(study)
        if reading not in self._tables:
            self._tables[reading] = load_tables(study)
        return self._tables[reading]

    def tables_key(self, tables: Tables) -> str:
        if tables not in self._keys:
            self._keys[tables] = content_key(tables.present | tables.user)
        return self._keys[tables]

    def key(self, study: Study) -> str:
        """A hash that is the same for variants with the same objective."""
        return content_key(fitted_settings(study), self.tables_key(self.tables(study)))


def _reading(study: Study) -> str:
    """The settings that the readers use."""
    return repr(
        (
            study.data,
            (study.model.first_year, study.model.last_year, study.areas, list(study.stocks)),
            (study.model.sexes, study.model.seasonal and study.model.seasons, list(study.surveys)),
            (bool(study.likelihood.length_classes), bool(study.likelihood.age_classes)),
            [(name, fleet.source, fleet.area) for name, fleet in study.fleets.items()],
            [(name, index.source) for name, index in study.indices.items()],
            [(name, term.data) for name, term in study.terms.items()],
        )
    )
