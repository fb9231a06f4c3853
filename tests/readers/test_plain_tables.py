import gzip
import io

import numpy as np
import openpyxl
import pytest

from scal.errors import InputError

CLEAN = "year,fleet,catch\n2001,Cádiz,1234.5\n2002,Cádiz,0.25\n2002,trap,7\n"
ROWS = [[2001, "Cádiz", 1234.5], [2002, "Cádiz", 0.25], [2002, "trap", 7]]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


AS_SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "decimal commas": SEMICOLONS,
    "grouped thousands": SEMICOLONS.replace("1234", "1.234"),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "Excel's sep line": "sep=;\n" + SEMICOLONS,
    "letter case": CLEAN.replace("year,fleet,catch", "YEAR,Fleet,Catch (t)").replace(
        "2002,Cádiz", "2002,CÁDIZ"
    ),
    "stray spaces": CLEAN.replace(",", " ,\u00a0 "),
    "spaces alone": CLEAN.replace(",", "   "),
    "title rows": "Table 1, catches by gear\nin tonnes\n\n" + CLEAN,
    "title rows with commas": "Table 1, catches\nBy gear, in tonnes\nSource: logbooks, 2003\n" + SEMICOLONS,
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "gaps": CLEAN + "2003,trap,-\n2004,trap,NA\n2005,trap,\n",
    "R's row names": 'year,fleet,catch\n"1",2001,"Cádiz",1234.5\n"2",2002,"Cádiz",0.25\n"3",2002,"trap",7\n',
    "wide": "Year,Cádiz,trap,Total,Remarks\n2001,1234.5,-,1234.5,revised\n2002,0.25,7,7.25,\n",
    "full-width digits": CLEAN.replace("1234.5", "１２３４．５"),
    "xlsx with separate accents": workbook(
        catch=[["year", "Ca\u0301diz", "trap"], [2001, 1234.5], [2002, 0.25, 7]]
    ),
    "a row of totals": CLEAN + "Total,,1241.75\n",
    "totals with no year": CLEAN + ",Grand total,1241.75\n",
    "a total for each year": CLEAN + "2001,Total,1234.5\n2002,TOTAL,7.25\n",
    "a row of units": CLEAN.replace("catch\n", "catch\n,,(t)\n"),
    "a row of other units": "year,fleet,catch\n-,-,kg\n2001,Cádiz,1234500\n2002,Cádiz,250\n2002,trap,7000\n",
    "units in a heading": "year,fleet,Catch [kg]\n2001,Cádiz,1234500\n2002,Cádiz,250\n2002,trap,7000\n",
    "a column of units": "year,fleet,catch,unit\n2001,Cádiz,1234.5,t\n2002,Cádiz,250,kg\n2002,trap,7,t\n",
    "wide, with units and totals": (
        "Year,Cádiz,trap,Total catch (t)\n,t,kg,\n"
        "2001,1234.5,,1234.5\n2002,0.25,7000,7.25\nSum,1234.75,7000,\n"
    ),
    "wide, by season": "Year,Season,Cádiz,trap\n2001,1,1234.5,\n2002,1,0.25,3\n2002,2,,4\n",
    "xlsx": workbook(Sheet1=[["Catches"], [], ["Year", "Fleet", "Catch"], *ROWS]),
}


@pytest.mark.parametrize("content", AS_SAVED.values(), ids=AS_SAVED)
def test_a_table_reads_the_same_however_it_was_saved(convert, content):
    assert convert("catch.csv", content).catch.to_numpy().tolist() == ROWS


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2001,trap,-5", r'line 2: catch "-5" is negative'),
        ("2001,trap,1\n\n2001,Trap,2", r'line 4: duplicate year 2001 for "Trap", first given on line 2'),
        ("2001,trap,12,5", "line 2: 4 cells under 3 headings. Look for a decimal comma"),
        ('2001,trap,"1,234"', "could be 1.234 or 1234"),
        ("2001,trap,about 5", "is not a number"),
        ("2001,trap,1e999", "too large"),
        ("2001.5,trap,1", "not a whole number"),
        ("#REF!,trap,1", "is not a number"),
        ("2001,,1", "fleet is empty"),
        ('2001,"trap,1\n2002,trap,2\n', "line 2: a quotation mark is not closed"),
    ],
)
def test_a_bad_row_is_named(convert, rows, message):
    with pytest.raises(InputError, match=message):
        convert("catch.csv", "year,fleet,catch\n" + rows)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("year,flet,catch\n2001,trap,1", "Missing: fleet"),
        ("year,fleet,catch,Catch\n2001,trap,1,2", "two columns are headed"),
        ("", "it is empty"),
        (b"\x89PNG\x00\x00\x01", "not a text file"),
        (b"PK\x03\x04 and no more", "not an xlsx workbook"),
        (b"\xd0\xcf\x11\xe0", "old or encrypted Excel"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "damaged or cut short"),
    ],
)
def test_a_bad_file_is_named(convert, content, message):
    with pytest.raises(InputError, match=f"catch.csv.*{message}"):
        convert("catch.csv", content)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("catch", "year,fleet,catch\n,,numbers\n2001,a,1", 'line 2: catch is in "numbers"'),
        ("catch", "year,a (lb)\n2001,1", 'line 1: a .lb. is in "lb"'),
        ("catch", "year,fleet,catch,unit\n2001,a,1,fish", 'line 2: unit "fish"'),
        ("catch", "year,Vessel,Landed\n2001,a,1\n2002,b,2", '"Vessel" says what each row is'),
        ("cpue", "year,fleet,obs\n2001,1,5\n2002,2,4", '"fleet" says what each row is'),
        ("cpue", "year,area,obs\n2001,1,5\n2002,2,4", '"area" says what each row is'),
        ("lengths", "year,fleet,<50,50,60\n2001,a,1,2,3", '"<50" is not a class'),
        ("ages", "year,fleet,1,2,plus\n2001,a,1,2,3", '"plus" is not a class'),
        ("cpue", "year,obs,log_sd\n2001,5,0.2", '"log_sd" looks like an error'),
        ("cpue", "year,north,north SE\n2001,5,0.2", '"north SE" looks like an error'),
    ],
)
def test_a_column_is_never_taken_for_something_else(convert, name, content, message):
    with pytest.raises(InputError, match=message):
        convert(f"{name}.csv", content)


def test_a_fleet_that_is_the_only_total_is_kept(convert):
    assert convert("catch.csv", "year,fleet,catch\n2001,Total,5").catch["catch"].item() == 5


def test_lengths_and_cvs_follow_their_units(convert):
    lengths = convert("a.csv", "year,fleet,length,count\n,,mm,\n2001,a,500,1\n2001,a,520,2").lengths
    assert lengths[["length", "width"]].to_numpy().tolist() == [[50, 2], [52, 2]]
    assert convert("cpue.csv", "year,a,CV (%)\n2001,5,25").indices["cv"].item() == 0.25


def test_an_ambiguous_number_follows_the_other_cells_or_the_setting(convert):
    def first(rows, **settings):
        return convert("catch.csv", "year;fleet;catch\n" + rows, **settings).catch["catch"][0]

    assert first("2001;a;1,234\n2002;a;0,5") == 1.234
    assert first("2001;a;1.234\n2002;a;0,5") == 1234
    assert first("2001;a;1.234", decimal=",") == 1234
    assert first("2001;a;1.234", decimal=".") == 1.234
    with pytest.raises(InputError, match="data.decimal"):
        first("2001;a;1.234")


def test_a_number_stored_in_a_workbook_is_never_ambiguous(convert):
    content = workbook(catch=[["year", "a"], [2001, 1.234], [2002, "0,5"]])
    assert convert("book.xlsx", content).catch["catch"].tolist() == [1.234, 0.5]


def test_an_assumed_code_page_is_reported_and_can_be_set(convert):
    content = "year,fleet,catch\n2001,延縄,1\n".encode("cp932")
    assert "Windows-1252" in convert("catch.csv", content).warnings[0]
    assert convert("catch.csv", content, encoding="cp932").catch["fleet"][0] == "延縄"


def test_commented_rows_and_missing_catches_are_reported(convert):
    warnings = " ".join(convert("catch.csv", CLEAN + "#2003,trap,5\n2004,trap,NA\n").warnings)
    assert "start with # are passed over (1)" in warnings
    assert "line 6: the catch is missing" in warnings


def test_wide_sheets_are_known_by_their_titles(convert):
    tables = convert(
        "book.xlsx",
        workbook(
            CPUE=[["Year", "A", "CV", "B", "B_cv"], [2001, 1.5, 0.2, None, None], [2002, 2.5, None, 4, 0.3]],
            Lengths=[["year", "fleet", 50, 60, 80], [2001, "trap", 1, 0, 3]],
            catch_at_age=[["year", "fleet", "1", "2+"], [2001, "trap", 5, 6]],
            Notes=[["from the logbooks"]],
        ),
    )
    assert tables.indices["index"].tolist() == ["A", "A", "B"]
    np.testing.assert_equal(tables.indices[["value", "cv"]].to_numpy(), [[1.5, 0.2], [2.5, np.nan], [4, 0.3]])
    assert tables.lengths[["length", "width", "count"]].to_numpy().tolist() == [[50, 10, 1], [80, 20, 3]]
    assert tables.ages[["age", "count"]].to_numpy().tolist() == [[1, 5], [2, 6]]
    assert "sheet Notes" in tables.warnings[0]


def lengths(**samples):
    rows = [f"{name[1:]},{name[0]},{edge},1" for name, edges in samples.items() for edge in edges]
    return "\n".join(["year,fleet,length,count", *rows])


def test_widths_are_inferred_for_each_fleet_and_absent_classes_are_empty(convert):
    content = lengths(a2001=[50, 55, 65, 70, 80, 85], b2001=range(50, 250, 25), c2001=[100, 150])
    widths = convert("lengths.csv", content).lengths.groupby("fleet")["width"].unique()
    assert widths.map(list).to_dict() == {"a": [5], "b": [25], "c": [5]}


@pytest.mark.parametrize(
    ("samples", "doubt"),
    [
        ({"a2001": [100]}, "only one class"),
        ({"a2001": [*range(50, 60, 2), *range(60, 90, 5)]}, "unevenly spaced"),
        ({"a2001": [*range(50, 70, 5), *range(70, 150, 10)]}, "widen along the range"),
        ({"a2001": range(50, 100), "a2002": range(50, 100, 5)}, "5 cm apart in 2002"),
    ],
)
def test_doubtful_widths_are_not_guessed(convert, samples, doubt):
    with pytest.raises(InputError, match=f"{doubt}.*Add a width column"):
        convert("lengths.csv", lengths(**samples))
