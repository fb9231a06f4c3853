"""The record of a Stock Synthesis data file, on an invented file that has every section."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scal.data.readers import convert_file
from scal.data.readers.stock_synthesis.conversion import is_stock_synthesis
from scal.data.readers.stock_synthesis.data_file import parse_data_file, read_data_file
from scal.data.readers.vpa2box import is_vpa2box
from scal.errors import InputError

WHOLE = """2001 2003
2 3 9 # seasons of three and nine months
2 4 2 2 1
3
1 -1 1 1 0 hook
2 -1 1 1 0 shrimp
3 1 1 0 0 survey
2 1 2 0.1 0 0
-999 1 1 5 0.1
2001 0 1 10 0.01
2002 7 1 20 0.01
2002 1 2 40 0.01
2004 1 1 80 0.01
-9999 0 0 0 0
1 1 0 0  2 2 0 0  3 0 4 1
2001 2 1 1.5 0.2
2002 1002 1 2.5 0.2
2001 10 3 3.5 0.2
2004 10 3 4.5 0.2
-2002 99 77 5.5 0.2
-9999 0 0 0 0
1  1 2 -2
2001 7 1 0.3 0.1
-9999 0 0 0 0
1 30
2001 7 1 0 2 12.5 0.1
-9999 0 0 0 0 0 0
3 4 10 20 30 40
2
-1 0 -1 0.001 0 0 0 0 1
3 2 0.01 0.002 1 0 1 1 0
-9999 0 0 0 0 0 0 0 0
2 20 30
2001 7 1 1 0 10 1 3 9 9
2001 7 1 2 0 30 9 9 2 1
2002 7 1 2 0 50 0 0 2 1
-9999 0 0 0 0 0 0 0 0 0
2 1 2
1 -1 -1 -1 0.1 0.2 0.3
0 0.001 0 0 0 0 1  0 0.001 0 0 0 0 1  0 0.001 0 0 0 0 1
1
2001 7 1 3 0 1 3 3 6 1 2 2 1
2002 7 1 3 0 1 2 -1 7 1 2 2 1
-9999 0 0 0 0 0 0 0 0 0 0 0 0
1
2001 7 1 3 0 -1 2 21 31 22 32 5 6 7 8
-9999 0 0 0 0 0 0 0 0 0 0 0 0 0 0
1 2001 1 0.7 -9999 0 0
-1 1 2 2 1 0.0001 1 1 2 -5 10
1 2001 7 1 3 0 9 1 2 3 4
2 1 1 0 10 3
1 1 2001 1 999 0 2 100
1 2002 1 1 4
1 1 2 0.0001
2001 7 1 0 20 3 4
0
999
"""


def parse(text):
    return parse_data_file(text, "data.ss")


def test_every_section_is_kept():
    data = parse(WHOLE)
    assert data.fleets["index_error"].tolist() == [0, 0, 4]
    assert data.bycatch["rate_or_first_year"].item() == 0.1
    assert data.catch["season"].tolist() == [1, 0, 2, 1, 1]
    assert data.catch["counted"].tolist() == [True, True, True, True, False]
    assert (data.discards["value"].item(), data.mean_sizes["value"].item()) == (0.3, 12.5)
    assert data.lengths.counts[:2].tolist() == [[[1, 3], [0, 0]], [[0, 0], [2, 1]]]
    assert data.lengths.options.query("error == 1")[["fleet", "partition"]].to_numpy().tolist() == [[3, 2]]
    assert data.ageing_errors.tolist() == [[[-1, -1, -1], [0.1, 0.2, 0.3]]]
    assert data.ages.samples[["shortest", "longest"]].to_numpy().tolist() == [[30, 30], [20, 40]]
    assert data.sizes_at_age.means.tolist() == [[[21, 31], [22, 32]]]
    assert data.environment[["line", "value"]].to_numpy().tolist() == [[48, 0.7]]
    (sizes,) = data.size_frequencies
    assert (sizes.pools_smaller, sizes.compositions.edges.tolist()) == (True, [5, 10])
    assert (data.tags.fewest_recaptures, data.tags.recaptures["count"].item()) == (3, 4)
    assert data.morphs.counts.tolist() == [[3, 4]]


def test_months_become_seasons_and_times_within_them():
    indices = parse(WHOLE).indices[:4]
    # February is a third of the way through the first season, and October two thirds through the second.
    assert indices["fraction"].tolist() == pytest.approx([0.5, 1 / 3, 2 / 3, 2 / 3])
    assert indices[["season", "subseason"]].to_numpy().tolist() == [[1, 2], [1, 1], [2, 2], [2, 2]]
    assert indices["whole_season"].tolist() == [True, False, False, False]
    assert indices["fitted"].tolist() == [True, True, True, False]


def test_the_tables_hold_what_stock_synthesis_fits_and_the_rest_is_named(convert, lost):
    tables = convert("data.ss", WHOLE)
    assert tables.catch["catch"].tolist() == [10, 20]
    assert sorted(lost(tables, "catch").values()) == [5, 40, 80]
    assert tables.indices["value"].tolist() == [1.5, 2.5, 3.5]
    assert tables.lengths["count"].tolist() == [2.5 + 20, 7.5 + 10]
    assert lost(tables, "lengths") == pytest.approx({"one sex only": 50})
    assert lost(tables, "ages") == {"conditional age at length": 6}
    for named in ("bycatch fleet", "Student's t", "discard", "mean sizes at age", "tags", "morph"):
        assert named in " ".join(tables.warnings)


@given(st.randoms(use_true_random=True))
def test_line_ends_and_comments_change_nothing(random):
    words = [word for line in WHOLE.split("\n") for word in line.partition("#")[0].split()]
    gaps = [" ", " ", "\t", "\n", "\n\n", " # -9999 note\n", "#1\n"]
    text = "".join(word + random.choice(gaps) for word in words)
    assert is_stock_synthesis(text)
    assert not is_vpa2box(text)
    data, expected = parse(text), parse(WHOLE)
    for table in ("fleets", "catch", "indices", "environment"):
        assert getattr(data, table).drop(columns="line").equals(getattr(expected, table).drop(columns="line"))
    np.testing.assert_equal(data.ages.counts, expected.ages.counts)


@given(st.integers(0, len(WHOLE) - 2))
def test_a_file_that_is_cut_short_is_refused(length):
    with pytest.raises(InputError, match=r"data.ss, line \d+"):
        parse(WHOLE[:length])


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("3 1 1 0 0 survey", "5 1 1 0 0 survey", "line 7: the fleet type is 5"),
        ("1 -1 1 1 0 hook", "1 -1 1 3 0 hook", "line 5: the catch units is 3"),
        ("3 0 4 1", "3 37 4 1", "line 15: the index units is 37"),
        ("3 0 4 1", "3 0 -2 1", "line 15: the index error"),
        ("2001 10 3 3.5", "2001 13 3 3.5", "line 18: the month"),
        ("2002 7 1 2 0 50", "2002 7 1 4 0 50", "line 36: the sex is 4"),
        ("2002 7 1 2 0 50", "2002 7 1 2 3 50", "line 36: the partition is 3"),
        ("3 0 1 3 3 6", "3 0 2 3 3 6", "line 42: the ageing error"),
        ("3 0 1 3 3 6", "3 0 1 30 30 6", "line 42: the lower length bin"),
        ("0\n999", "0\n0\n999", "should end here with 999"),
    ],
)
def test_an_unknown_code_is_named(right, wrong, message):
    with pytest.raises(InputError, match=message):
        parse(WHOLE.replace(right, wrong))


def test_the_shorter_rows_of_early_versions_are_read():
    early = WHOLE.replace("1 1 0 0  2 2 0 0  3 0 4 1", "1 1 0\n2 2 0\n3 0 4")
    data = parse(early.replace("0 2 12.5 0.1\n-9999 0", "0 12.5 0.1\n-9999"))
    assert data.fleets["index_error"].tolist() == [0, 0, 4]
    assert data.mean_sizes[["type", "value"]].to_numpy().tolist() == [[2, 12.5]]


def test_a_run_gives_only_the_data_file_that_its_starter_names(save):
    save("run/data.ss", WHOLE)
    save("run/Used.ss_new", WHOLE.replace("2001 0 1 10", "2001 0 1 11"))
    folder = save("run/starter.ss", "#C a note\nused.ss_new\ncontrol.ss\n").parent
    assert convert_file(folder).catch["catch"].tolist() == [11, 20]


@pytest.mark.parametrize(
    ("file", "sexes", "seasons"),
    [("salb-2026/S05/data.ss_new", 1, 1), ("mako-2017/data.ss", 2, 1), ("iotc-albacore/abt.dat", 2, 4)],
)
def test_real_files_are_read_to_their_end(shared, file, sexes, seasons):
    data = read_data_file(shared / "data" / "ss3" / file)
    assert (data.sexes, len(data.calendar.durations)) == (sexes, seasons)
