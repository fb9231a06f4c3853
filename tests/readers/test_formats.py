"""Each outside format, on small invented files whose right reading is known."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scal.data.tables import amounts
from scal.errors import InputError

TASK_2 = """SpeciesCode,YearC,GearGrpCode,FreqTypeCode,SzInterval,FreqsGroup,SizeInfoCode,ClassFrq,Nr
BFT,2001,LL,SFL,2,cm (ll),siz,100,1
BFT,2001,LL,SFL,2,cm (cp),siz,101,2
BFT,2001,LL,SFL,2,cm (ul),siz,102,4
BFT,2001,LL,SFL,5,cm (ll),siz,100,8
BFT,2001,LL,SFL,2,cm (un),siz,100,16
BFT,2001,LL,CFL,2,cm (ll),siz,100,32
BFT,2001,LL,WGT,1,kg (cp),siz,100,64
BFT,2001,LL,SFL,2,cm (ll),cas,100,128
"""

# Two seasons, two sexes, a fleet in numbers, a survey and an effort series.
SYNTHESIS = """#V3.30
2001
2003
2
6 6
2
4
2 # sexes
3
1
4 # fleets
1 -1 1 1 0 longline
1 -1 1 2 0 trap
3 1 1 1 0 survey
3 1 1 1 0 effort
-999 1 1 1 0.01
2001 1 1 2 0.01
2001 2 1 4 0.01
-2002 1 1 8 0.01
2002 1 3 16 0.01
2003 1 2 3 0.01
-9999 0 0 0 0
1 1 0 0
2 0 0 0
3 30 -1 0
4 2 0 0
2001 7 3 50 10
2002 7 -3 60 10
2001 7 4 5 0.2
2001 3 1 7 0.2
2001 9 1 8 0.2
-9999 1 1 1 1
0
0
2
10 10 100
1
0 0 0 0 0 0 1
0 0 0 0 0 0 1
0 0 0 0 0 0 1
0 0 0 0 0 0 1
2 # length bins
20 40
2001 7 1 3 0 100 0.1 0.2
  0.3 0.4
2002 7 1 0 2 10 1 4 99 99
2003 7 1 1 0 20 1 1 0 0
2003 7 1 3 1 40 1 1 1 1
2003 -7 2 3 0 80 1 1 1 1
-9999 0 0 0 0 0 0 0 0 0
3 # age bins
1 2 4
1
0.5 1.5 2.5 3.5
0.1 0.1 0.1 0.1
0 0 0 0 0 0 1
0 0 0 0 0 0 1
0 0 0 0 0 0 1
0 0 0 0 0 0 1
3
2001 7 1 3 0 1 -1 -1 12 1 2 3 1 2 3
2001 7 1 3 0 1 20 30 5 1 0 0 0 0 0
-9999 0 0 0 0 0 0 0 0 0 0 0 0 0 0
999
"""

VPA = """2001 2002
1 2 2 2
2
6
0 1
'a test' 0 0.1
2001 1000 2000
2002 3000 4000
-1
1 1 2 4 -1 2 2 'big fish'
2 0 1 4 -1 1 1 'off'
-1
1 2001 5.5 0.3 a label
1 2002 -999 0.3
2 2001 1 0.3
-1
-1 -1
-1
2001 1 10
2002 2 20
-1
"""


def test_task_2_classes_are_aligned_and_nothing_unlike_is_pooled(convert, lost):
    tables = convert("t2.csv", TASK_2)
    assert tables.lengths[["length", "width", "count"]].to_numpy().tolist() == [[100, 2, 7], [100, 5, 8]]
    assert lost(tables, "lengths") == {
        "class limit unknown; see data.unknown_limit": 16,
        "measured as CFL; see data.length_types": 32,
        "weights, not lengths": 64,
        "catch at size (cas), raised from the samples beside it": 128,
    }
    assert "overlap" in tables.warnings[0]


def test_task_2_settings_admit_what_is_left_out_by_default(convert):
    tables = convert("t2.csv", TASK_2, unknown_limit="upper", length_types=["SFL", "cfl"], length_width=10)
    assert tables.lengths[["length", "count"]].to_numpy().tolist() == [[90, 16], [100, 47]]


def test_catdis_with_classic_headings(convert):
    header = "SpeciesCode,YearC,FlagName,Stock,GearGrp,Trimester,Lat5,Lon5,Catch_t\n"
    tables = convert("c.csv", header + "BFT,2001,Malta,MED,LL,1,35,10,1.5\nBFT,2001,Malta,MED,LL,2,35,15,2\n")
    assert tables.catch.to_numpy().tolist() == [[2001, "LL", 3.5]]
    assert not tables.warnings


def test_ccsbt_proportions_become_counts_in_classes_named_by_their_upper_limit(convert):
    tables = convert("f.csv", "Fishery,Year,N,32,34,36\n2,2001,20,0.25,0,0.75\n")
    assert tables.lengths.to_numpy().tolist() == [[2001, "LL2", 30, 2, 5], [2001, "LL2", 34, 2, 15]]
    assert convert("f.csv", "Year,CPUE,Adjust\n2001,3,1.5\n").indices["value"].tolist() == [3, 2]


def test_stock_synthesis_seasons_and_sexes_are_added_and_the_rest_is_named(convert, lost):
    tables = convert("data.ss", SYNTHESIS)
    assert tables.catch.to_numpy().tolist() == [[2001, "longline", 6]]
    assert sorted(lost(tables, "catch").values()) == [0, 1, 8, 16]
    assert tables.indices[["index", "value", "cv"]].to_numpy().tolist() == [
        ["longline_month3", 7, 0.2],
        ["longline_month9", 8, 0.2],
        ["survey", 50, 0.2],
    ]
    assert set(lost(tables, "indices")) == {
        "negative fleet (not fitted in the file)",
        "effort, deviations or depletion, not abundance",
    }
    np.testing.assert_allclose(
        tables.lengths[["year", "length", "count"]],
        [[2001, 20, 40], [2001, 40, 60], [2002, 20, 2], [2002, 40, 8]],
    )
    assert lost(tables, "lengths") == {
        "one sex only": 20,
        "discards (partition 1)": 40,
        "super-period (pooled over several years or seasons)": 80,
    }
    assert tables.ages[["age", "count"]].to_numpy().tolist() == [[1, 2], [2, 10]]
    assert lost(tables, "ages") == {"conditional age at length": 5}
    for named in ("2 seasons", "two sexes", '"trap" has its catch in numbers', "ages from 2 up"):
        assert named in " ".join(tables.warnings)


def test_catch_in_numbers_needs_a_mean_weight(load, save):
    data = {"files": save("data.ss", SYNTHESIS).name}
    with pytest.raises(InputError, match="catch in numbers. Set fleets.trap.source.mean_weight"):
        load(data=data)
    tables = load(data=data, fleets={"longline": {}, "trap": {"source": {"mean_weight": 50}}})
    assert tables.catch["catch"].tolist() == [6, 150]  # 3,000 fish of 50 kg


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("#V3.24U\n2001\n2003\n1\n12\n1\n1\n1\n1\nFISHERY%SURVEY\n", "version 3.24"),
        (SYNTHESIS[:330], "the file ends before"),
        (
            SYNTHESIS.replace("2001 1 1 2 0.01", "2001 1 1 2"),
            "line 17: a row of the catch must have 5 values",
        ),
        (SYNTHESIS.replace("2001 1 1 2 0.01", "2001 1 9 2 0.01"), "line 17: the fleet must be"),
        (SYNTHESIS.replace("2001 1 1 2 0.01", "2001 1 1 -2 0.01"), "line 17: the catch is negative"),
        (VPA + "1\n6\n", "a second stock"),
        (VPA.replace("2002 3000", "2001 3000"), "line 8: duplicate year"),
    ],
)
def test_model_files_that_cannot_be_read_say_why(convert, content, message):
    with pytest.raises(InputError, match=message):
        convert("data.dat", content)


def test_vpa_catch_is_weighed_only_when_the_unit_is_given(convert, lost, load):
    tables = convert("a.d1", VPA)
    assert tables.ages["count"].tolist() == [1000, 2000, 3000, 4000]
    assert tables.indices.to_numpy().tolist() == [[2001, "big fish", 5.5, 0.3]]
    assert lost(tables, "indices") == {"marked as missing": 1, "switched off in the file": 1}
    assert tables.catch.empty
    assert convert("a.d1", VPA, vpa_weights="kg").catch["catch"].tolist() == [21, 86]
    with pytest.raises(InputError, match="no catch.*data.vpa_weights"):
        load(data={"files": "a.d1"})


@pytest.mark.parametrize("text", [SYNTHESIS, VPA, TASK_2], ids=["synthesis", "vpa", "task 2"])
@settings(max_examples=60)
@given(data=st.data())
def test_a_damaged_file_is_read_with_its_account_balanced_or_is_refused(convert, text, data):
    words = re.split(r"([\s,]+)", text)
    for _ in range(data.draw(st.integers(1, 3))):
        damage = st.sampled_from(["", "0", "-1", "-9999", "2.5", "1e9", "1e400", "nan", "x", "\n", "#", '"'])
        words[data.draw(st.integers(0, len(words) - 1))] = data.draw(damage)
    try:
        tables = convert("file.txt", "".join(words))
    except InputError:
        return
    for name, read in tables.totals_read.items():
        left_out = tables.ledger.query("table == @name")["amount"].sum()
        assert amounts(name, getattr(tables, name)).sum() + left_out == pytest.approx(read)


@pytest.mark.parametrize(
    "text",
    [
        VPA.replace("2001 1000 2000", "2001,1.0D3,\n  2000 fish"),
        VPA.replace("0 1\n", "! a note\n_ another\n0.0, 1*1\n"),
        VPA.replace("\n-1\n1 2001", "\n-9\n1 2001").replace("-1 -1", "0"),
        VPA.replace("1 2 2 2", "1 2 2 4").replace("0 1\n", "0 3*1\n"),
        VPA.replace("5.5 0.3", "5.5 -1.65"),
    ],
    ids=["wrapped", "comments and repeats", "list ends", "expanded plus group", "standard deviation"],
)
def test_vpa_is_read_as_fortran_reads_it(convert, text):
    tables = convert("a.d1", text)
    assert tables.ages["count"].tolist() == [1000, 2000, 3000, 4000]
    assert tables.indices.to_numpy().tolist() == [[2001, "big fish", 5.5, pytest.approx(0.3)]]
    assert tables.biology["maturity"].tolist()[:2] == [0, 1]


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("1 1 2 4", "1 8 2 4", "line 10: the index's PDF is 8"),
        ("1 1 2 4", "1 1 9 4", "line 10: the index's unit is 9"),
        ("1 1 2 4", "1 1 2 5", "line 10: the index's vulnerability is 5"),
        ("2001 1000 2000", "2001 1000", "line 7: a row of the catch at age needs 3 values"),
        ("2001 1000 2000", "2001,,2000", "line 7: an empty value"),
    ],
)
def test_vpa_codes_and_rows_that_mean_nothing_are_named(convert, right, wrong, message):
    with pytest.raises(InputError, match=message):
        convert("a.d1", VPA.replace(right, wrong))


def test_task_1_types_and_units_hold_in_any_of_its_layouts(convert):
    header = "YEAR,FLEET_CODE,CATCH_TYPE_CODE,CATCH_UNIT_CODE,CATCH\n"
    rows = "2001,JPN,L,T,1\n2001,JPN,DD,KG,2000\n2001,JPN,DL,T,4\n2001,JPN,Discards (Live),T,8\n"
    assert convert("catch.csv", header + rows).catch.to_numpy().tolist() == [[2001, "JPN", 3]]
    with pytest.raises(InputError, match='line 6: CATCH_TYPE_CODE "D" is none of ICCAT\'s catch types'):
        convert("catch.csv", header + rows + "2001,JPN,D,T,1\n")


def test_task_2_types_are_known_by_their_old_and_new_codes(convert, lost):
    types = ["LJFL", "SLJFL", "WGT-SFL", "AGE", "HGTW"]
    rows = [f"SWO,2001,LL,{kind},1,cm (ll),siz,100,{2**n}" for n, kind in enumerate(types)]
    content = "\n".join([TASK_2.split("\n")[0], *rows, "SWO,2001,LL,LJFL,1,cm (ll),est,100,32"])
    tables = convert("t2.csv", content, length_types=["SLJFL", "WGT-SFL"])
    assert tables.lengths["count"].item() == 7
    assert sorted(lost(tables, "lengths").values()) == [8, 16, 32]
