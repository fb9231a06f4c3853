import pytest

from scal.data.readers import write_tables
from scal.data.tables import OUTSIDE_MODEL_YEARS, Tables, make_table
from scal.errors import InputError

TASK_1 = """Species,YearC,Stock,Flag,Fleet,GearGrp,GearCode,CatchTypeCode,Qty_t
BFT,2001,ATE,Japan,JPN,LL,LLHB,L,1
BFT,2001,MED,Malta,MLT,LL,LL,DD,2
BFT,2001,MED,Malta,MLT,LL,LL,DL,4
BFT,2001,MED,Malta,MLT,PS,PS,FA,8
BFT,2002,ATE,Maroc,MAR,TP,TRAP,C,16
BFT,2002,ATW,Canada,CAN,TP,TRAP,C,32
SWO,2002,MED,Malta,MLT,LL,LL,C,64
BFT,2009,ATE,Japan,JPN,LL,LLHB,C,128
"""
EAST = {"files": ["t1.csv"], "species": "bft", "stocks": ["ATE", "MED"]}
INDEX = {"units": "biomass"}


@pytest.fixture(autouse=True)
def task_1(save):
    save("t1.csv", TASK_1)


def test_every_tonne_is_used_or_accounted_for(load, lost):
    fleets = {"longline": {"source": {"gears": "LL"}}, "trap": {"source": {"gears": ["trap"]}}}
    tables = load(data=EAST, fleets=fleets)
    assert tables.catch.to_numpy().tolist() == [
        [2001, "longline", 3],
        [2009, "longline", 128],
        [2002, "trap", 16],
    ]
    assert lost(tables, "catch") == {
        "live discards (DL)": 4,
        "no fleet of the study takes it": 8,
        "stocks other than ATE, MED": 32,
        "species other than bft": 64,
        OUTSIDE_MODEL_YEARS: 128,
    }
    assert tables.totals_read == {"catch": 255}
    assert "8.0 t of catch belongs to no fleet" in tables.warnings[0]


def test_a_source_narrows_a_fleet_that_has_the_name_of_a_gear(load):
    fleets = {"other": {"source": {"rest": True}}, "LL": {"source": {"fleets": "JPN", "years": [2001, 2005]}}}
    totals = load(data=EAST, fleets=fleets).catch.groupby("fleet")["catch"].sum()
    assert totals.to_dict() == {"LL": 1, "other": 2 + 8 + 16 + 128}


def test_one_study_serves_mapped_files_and_tables_in_its_own_names(load):
    fleets = {"longline": {"source": {"fleets": [1, 2], "areas": 3}}, "trap": {"source": {"gears": "TP"}}}
    assert load(fleets=fleets).catch["catch"].tolist() == [10, 20, 30]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"data": {"catch": "cach.csv"}}, 'no such file. Did you mean "catch.csv"'),
        ({"data": {}}, "has no catch"),
        ({"data": {"catch": "catch.csv", "lengths": "catch.csv"}}, "holds catch, not lengths"),
        (
            {"fleets": {"longlin": {}, "trap": {}}},
            'line 2: fleet "longline" is not in the study. Did you mean',
        ),
        ({"data": {"files": "t1.csv"}}, r"2 species \(BFT, SWO\)"),
        ({"data": EAST | {"stocks": "MEDI"}}, 'Did you mean "MED"'),
        ({"data": EAST}, "No catch belongs to any fleet"),
        (
            {"data": EAST, "fleets": {"a": {"source": {"gears": "LL"}}, "b": {"source": {"flags": "Malta"}}}},
            'line 3: .* belongs to both "a" and "b"',
        ),
        (
            {
                "data": EAST | {"files": ["t1.csv", "catch.csv"]},
                "fleets": {"longline": {"source": {"gears": "LL"}}, "trap": {}},
            },
            'both give the catch of "longline" in 2001',
        ),
    ],
)
def test_mistakes_are_named(load, sections, message):
    with pytest.raises(InputError, match=message):
        load(**sections)


def test_a_listed_file_may_be_absent_only_if_data_stands_in_for_it(load, tmp_path):
    sections = {"data": EAST | {"files": "t1_2020.csv"}, "fleets": {"LL": {}}}
    assert load([tmp_path / "t1.csv"], **sections).catch["catch"].sum() == 131
    with pytest.raises(InputError, match="t1_2020.csv: there is no such file"):
        load([tmp_path / "catch.csv"], **sections)


def test_a_slip_in_a_source_is_reported(load):
    tables = load(data=EAST, fleets={"longline": {"source": {"gears": ["LL", "TRAPS"]}}})
    assert 'gears: "TRAPS" is not in the data. Did you mean "TRAP"?' in tables.warnings[0]


def test_indices_are_renamed_split_and_cleared_of_zeros(load, save, lost):
    save(
        "i.csv",
        "year,index,value,cv\n2001,JP LL,1,30\n2002,JP LL,0,30\n2003,JP LL,3,30\n2001,trap,4,.2\n2001,x,5,",
    )
    indices = {
        "early": INDEX | {"source": {"name": "jp_ll", "years": [2001, 2002]}},
        "late": INDEX | {"source": {"name": "JP LL", "years": [2003, 2003]}},
        "trap": INDEX,
    }
    tables = load(data={"catch": "catch.csv", "indices": "i.csv", "ignore": ["x", "trap"]}, indices=indices)
    assert tables.indices.fillna(-1).to_numpy().tolist() == [
        [2001, "early", 1, -1],
        [2003, "late", 3, -1],
        [2001, "trap", 4, 0.2],
    ]
    assert lost(tables, "indices") == {"not an index of the study": 1, "zero has no logarithm": 1}
    assert lost(tables, "catch") == {"listed in data.ignore": 30}
    assert '"early" is zero in 2002' in " ".join(tables.warnings)


def test_data_replaces_only_its_own_tables_and_a_mix_with_simulated_data_is_flagged(load, save, tmp_path):
    lengths = make_table(
        "lengths", {"year": [2001], "fleet": ["trap"], "length": [50], "width": [5], "count": [9]}
    )
    write_tables(Tables(lengths=lengths, simulated=frozenset({"lengths"})), tmp_path)
    data = {"catch": "catch.csv", "lengths": "lengths.csv"}
    folder = save("real/landings.csv", "year,longline,trap\n2003,5,6").parent
    save("real/notes.json", "{}")
    save("real/readme.txt", "From the logbooks")

    assert load(data=data).simulated == {"lengths"}
    mixed = load([folder], data=data)
    assert mixed.catch["catch"].tolist() == [5, 6]
    assert mixed.lengths.equals(lengths)
    assert set(mixed.hashes) == {"landings.csv", "lengths.csv"}
    assert "readme.txt" in mixed.warnings[0]
    assert "Real and SIMULATED data are mixed: the lengths" in mixed.warnings[1]

    save("real/lengths.csv", "year,fleet,length,width,count\n2002,trap,60,5,1")
    assert load([folder], data=data).simulated == frozenset()
    save("real/lengths.csv", "year,fleet,size,count\n2002,trap,60,1")
    with pytest.raises(InputError, match="Missing: length"):
        load([folder], data=data)


def test_overlapping_classes_are_refused_until_they_are_pooled(load, save, lost):
    rows = ["2001,trap,50,1,1", "2001,trap,50,5,2", "2001,trap,54,2,4", "2001,trap,56,2,8"]
    save("l.csv", "\n".join(["year,fleet,length,width,count", *rows]))
    data = {"catch": "catch.csv", "lengths": "l.csv"}
    with pytest.raises(InputError, match="overlap.*data.length_width"):
        load(data=data)
    tables = load(data=data | {"length_width": 5})
    assert tables.lengths[["length", "width", "count"]].to_numpy().tolist() == [[50, 5, 3], [55, 5, 8]]
    assert lost(tables, "lengths") == {"class straddles the 5 cm classes": 4}


def test_origin_is_pooled_by_sample_size_and_filtered_by_area(load, save, lost):
    rows = ["2001,WATL,Q1,'9+,0.5,0.1,30", "2001,GOM,Q2,'9+,0.9,0.1,10", "2001,MED,Q2,'0-4,0.2,0.1,7"]
    save("genetic.csv", "\n".join(["fYear,Region,Quarter,fAGE,Prob_West,SE,N", *rows]))
    stock = {"weight": {"a": 1e-5, "b": 3}, "steepness": 0.9}
    tables = load(
        data={"catch": "catch.csv", "origin": "genetic.csv", "origin_areas": "west"},
        stocks={"east": stock, "west": stock},
        fleets={"longline": {"area": "east"}, "trap": {"area": "west"}},
    )
    assert tables.origin.to_numpy().tolist() == [
        [2001, "west", 9, 200, "west", pytest.approx(0.6), 40, "genetics"]
    ]
    assert lost(tables, "origin") == {"its area is not in data.origin_areas": 7}
