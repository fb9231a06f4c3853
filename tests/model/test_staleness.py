"""Each setting and each file of a study in turn: a stored result is reported as stale, or never read it."""

import json
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path
from typing import get_args, get_origin

import pytest
from pydantic import BaseModel

import conditioning
import projections
import scal
from conditioning.inputs import Inputs, described_settings
from projections.setup.stored_oms import read_stored_oms
from scal.diagnostics import diagnose
from scal.execution import SerialExecutor
from scal.settings.base import Affects, Section
from scal.settings.keys import join_key
from scal.staleness import Record
from scal.storage import provenance

STUDY = Path(__file__).parents[1] / "cases" / "stale"
KINDS = list(Affects)
# Words that describe a result, and change no number.
LABELS = {"title", "description", "remarks", "agreement"}
# Altered values need not be of the setting's type.
pytestmark = pytest.mark.filterwarnings("ignore:Pydantic serializer")


def sections_in(annotation, named=False):
    """The sections that a value may be, each with whether it is in a table of names."""
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation, named
    for member in get_args(annotation):
        yield from sections_in(member, named or get_origin(annotation) is dict)


def schema(section=scal.Study, key=()):
    """The key, section and name of every setting. "x" stands for a user's name."""
    for name, field in section.model_fields.items():
        inner = list(sections_in(field.annotation))
        for one, named in inner:
            yield from schema(one, (*key, name, *["x"] * named))
        if not inner and not field.exclude:
            yield (*key, name), section, name


def with_value(settings, key, value):
    if not key:
        return value
    table = settings if isinstance(settings, dict) else {}
    return table | {key[0]: with_value(table.get(key[0]), key[1:], value)}


class Altered:
    """A study with one value replaced, which need not be valid."""

    def __init__(self, study, key, value):
        self.study, self.text = study, json.dumps(with_value(json.loads(study.model_dump_json()), key, value))

    def __getattr__(self, name):
        return getattr(self.study, name)

    def model_dump_json(self):
        return self.text


def only_checks(code):
    """Validation reads every setting, and so does the check that all OMs have the same shared ones."""
    return "pydantic" in code.co_filename or code is read_stored_oms.__code__


@contextmanager
def reading():
    """The settings that code outside the schema itself reads, as (section, name)."""
    read = set()

    def recording(self, name):
        if name in type(self).__pydantic_fields__:
            frame = sys._getframe(1)
            while frame and not only_checks(frame.f_code):
                frame = frame.f_back
            if frame is None:
                read.add((type(self), name))
        return object.__getattribute__(self, name)

    Section.__getattribute__ = recording
    try:
        yield read
    finally:
        del Section.__getattribute__


@pytest.fixture(scope="module")
def study():
    grid = {"overage": {"key": "projection.overage", "values": [0]}}
    return scal.load_study(STUDY, changes={"grid.factors": grid, "scenarios.plain": {}})


@pytest.fixture(scope="module")
def reads(study):
    """What making each kind of result reads. A posterior reads what its objective does."""
    found, serial = {}, SerialExecutor()
    with reading() as found[Affects.POSTERIOR]:
        model = scal.build_model(study, scal.load_tables(study))
    with reading() as found[Affects.FIT]:
        fit = scal.fit_model(model)
        assert fit.converged and fit.summary
    with reading() as found[Affects.DIAGNOSTICS]:
        diagnose(fit, "runs,francis,osa,jitter", jitters=1)
    with reading() as found[Affects.OMS]:
        oms = conditioning.condition(study, executor=serial, fit=fit)
    with reading() as found[Affects.PROJECTIONS]:
        projections.project(study, oms, ["C8000"], executor=serial)
    with reading() as found[Affects.TUNING]:
        projections.tune(study, oms, {"tuned": {"procedure": "C8000", "target": 1.5}}, executor=serial)
    with reading() as found[Affects.FORECAST]:
        scal.forecast(study, oms, uncertainty=False)
    for kind in found:
        found[kind] |= found[Affects.POSTERIOR]
    # The seed is copied into every result's attributes.
    found[Affects.OMS].discard((type(study.projection), "seed"))
    return found


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.name)
def test_a_changed_setting_is_named_unless_the_result_never_read_it(study, reads, kind, monkeypatch):
    tables = scal.load_tables(study)
    monkeypatch.setattr("scal.staleness.load_tables", lambda _: tables)
    origin, named, settings = provenance(study, tables), set(), list(schema())
    for key, section, name in settings:
        record = Record(origin | {"settings": Altered(study, key, "before").text}, kind)
        assert record.changes_in(Altered(study, key, "before")) == []
        if changes := record.changes_in(Altered(study, key, "after")):
            assert changes == [join_key(key)]
            named.add((section, name))
    everything = {(section, name) for _, section, name in settings}
    assert len(reads[kind] & everything) > 50
    assert {one for one in (reads[kind] & everything) - named if one[1] not in LABELS} == set()
    assert not any(section is type(study.report) for section, _ in named)


def test_no_setting_of_a_fit_is_left_out_of_the_keys_of_finished_work(study, reads):
    def keys(one):
        return Inputs(one, tables).key(one), described_settings(one)

    def altered(section, key):
        value = altered(getattr(section, key[0]), key[1:]) if key[1:] else "other"
        return section.model_copy(update={key[0]: value})

    tables, tried = scal.load_tables(study), 0
    for key, section, name in schema():
        single = (
            len(key) == 2 and key[0] not in ("data", "grid", "conditioning") and name not in {"seed", *LABELS}
        )
        if single and (section, name) in reads[Affects.OMS]:
            objective, description = keys(altered(study, key))
            assert description != keys(study)[1], key
            refitted = objective != keys(study)[0]
            assert refitted or (section, name) not in reads[Affects.POSTERIOR], key
            assert not (refitted and key[0] == "reference_points"), key
            tried += 1
    assert tried > 20


def test_variants_share_tables_only_if_they_agree_on_all_that_the_readers_read(study):
    with reading() as by_readers:
        tables = scal.load_tables(study)
    with reading() as compared:
        assert Inputs(study, tables).tables(study) is tables
    # [data] and each source are compared whole.
    single = {(section, name) for key, section, name in schema() if not {"data", "source"} & set(key)}
    assert by_readers & single <= compared
    assert (type(study.model), "last_year") in by_readers


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.name)
def test_each_changed_file_is_named(tmp_path, kind):
    folder = Path(shutil.copytree(STUDY, tmp_path / "study"))
    (folder / "rule.py").write_text("from helper import level\n", encoding="utf-8")
    (folder / "helper.py").write_text("level = 1\n", encoding="utf-8")
    study = scal.load_study(folder, changes={"procedures.mine": {"family": "rule.py:level"}})
    record = Record(provenance(study, scal.load_tables(study)), kind)
    for file in sorted(folder.iterdir()):
        content = file.read_bytes()
        file.write_bytes(content + b"\n")
        matters = file.suffix == ".csv" or (file.suffix == ".py" and kind in Affects.FUTURES)
        assert record.changes_in(study) == record.edits_since(tmp_path) == [file.name] * matters
        file.write_bytes(content)


def test_a_setting_that_a_stored_result_lacks_counts_only_away_from_its_default(study):
    origin = provenance(study, scal.load_tables(study))
    earlier = json.loads(origin["settings"])
    del earlier["priors"], earlier["stocks"]["main"]["autocorrelation"], origin["sources"]
    record = Record(origin | {"settings": json.dumps(earlier)}, Affects.FIT)
    assert record.changes_in(study) == []
    changes = {"stocks.main.autocorrelation": 0.3, "priors.mortality_sd": 1}
    assert set(record.changes_in(study.with_changes(changes))) == set(changes)
