import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scal.execution import SerialExecutor, Store, content_key, run_pieces
from scal.settings.scenarios import ConditioningSettings
from scal.storage import code_version


@dataclass
class Point:
    x: float


def test_values_that_look_alike_have_different_keys():
    values = [
        *(1, 1.0, "1", True, None, "None", b"1", ("a", "bc"), ("ab", "c"), (("a",), "bc"), ((), 1), ((1,),)),
        *(np.zeros(4), np.zeros((2, 2)), np.zeros(4, dtype=np.int64), np.array([0, 0, 0, 1e-300])),
        *({"a": 1, "b": 2}, {"b": 2, "a": 1}, Point(1.0), Point(np.nextafter(1.0, 2))),
        *(ConditioningSettings(), ConditioningSettings(seed=2)),
        *(pd.DataFrame({"fleet": ["a"]}), pd.DataFrame({"fleet": ["b"]}), pd.DataFrame({"index": ["a"]})),
    ]
    assert len({content_key(value) for value in values}) == len(values)


def test_a_key_is_the_same_in_another_process():
    code = "from scal.execution import content_key; print(content_key({'x': frozenset('abcdefg')}, 0.1))"
    other = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert other.stdout.strip() == content_key({"x": frozenset("gfedcba")}, np.float64(0.1))


def test_an_object_with_no_known_content_is_refused():
    with pytest.raises(TypeError, match="function"):
        content_key(lambda: 1)


@given(st.lists(st.floats()), st.text(st.characters(exclude_characters="\0", codec="utf-8")))
def test_a_piece_comes_back_as_it_was_stored(tmp_path_factory, numbers, text):
    folder = tmp_path_factory.mktemp("store")
    Store(folder).put("0" * 32, {"file": np.array(numbers), "reason": text})
    piece = Store(folder).get("0" * 32)
    np.testing.assert_array_equal(piece["file"], numbers)
    assert piece["reason"].item() == text


def test_objects_are_never_pickled_to_disk(tmp_path):
    with pytest.raises(ValueError, match="pickle"):
        Store(tmp_path).put("0" * 32, {"x": np.array([{}])})
    assert not list(tmp_path.iterdir())


def run(numbers, store):
    calls = []

    def square(number):
        calls.append(number)
        return {"square": np.array(number**2)}

    keys = [content_key(number) for number in numbers]
    pieces = dict(run_pieces(square, numbers, keys, SerialExecutor(), store))
    assert [pieces[place]["square"] for place in range(len(numbers))] == [number**2 for number in numbers]
    return calls


def test_a_rerun_does_only_what_is_new(tmp_path):
    assert run([1, 2, 3], Store(tmp_path)) == [1, 2, 3]
    assert run([3, 4, 1], Store(tmp_path)) == [4]


@pytest.mark.parametrize(
    "damage", [lambda old: b"", lambda old: old[:60], lambda old: old.replace(b"\x31\0\0", b"\x32\0\0")]
)
def test_a_damaged_piece_is_done_again(tmp_path, damage):
    run([7], Store(tmp_path))
    (path,) = tmp_path.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert run([7], Store(tmp_path)) == [7]


def test_changed_source_makes_pieces_stale_and_only_they_are_discarded(tmp_path, monkeypatch):
    source = tmp_path / "assessment_code" / "__init__.py"
    source.parent.mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    folder = tmp_path / "pieces"
    for text in ("M = 0.1", "M = 0.2"):
        source.write_text(text)
        code_version.cache_clear()
        assert run([1, 2], Store(folder, ["assessment_code"])) == [1, 2]
    (folder / "notes.npz").write_text("the user's own")
    store = Store(folder, ["assessment_code"])
    assert run([1], store) == []
    store.discard_stale()
    assert len(list(folder.iterdir())) == 3
    store.discard_stale(keep_unused=False)
    assert len(list(folder.iterdir())) == 2
    assert (folder / "notes.npz").exists()
    assert run([1], store) == []
