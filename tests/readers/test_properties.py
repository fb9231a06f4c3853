import csv
import gzip
import io
import tracemalloc
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from scal import limits
from scal.data.readers import convert_file, write_tables
from scal.data.readers.numbers import parse_number
from scal.data.tables import Tables, make_table
from scal.errors import InputError

NAMES = st.sampled_from(
    ["trap", "=1+1", "<b>x</b>", "a, b", 'the "old"', "a;b", "@sum", "-x", "NA", "Tønsberg"]
)
TONNES = st.integers(0, 10**9).map(lambda hundredths: hundredths / 100)
CATCHES = st.dictionaries(st.tuples(st.integers(1900, 2100), NAMES), TONNES, min_size=1, max_size=8)


def as_dictionary(tables):
    return {(year, fleet): catch for year, fleet, catch in tables.catch.itertuples(index=False)}


@given(
    CATCHES,
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (",", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    st.sampled_from(["\n", "\r\n"]),
    st.permutations([0, 1, 2]),
)
def test_any_dialect_gives_back_the_values(convert, catches, marks, encoding, line_end, order):
    rows = [
        [year, fleet, f"{tonnes:.2f}".replace(".", marks[1])] for (year, fleet), tonnes in catches.items()
    ]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=marks[0], lineterminator=line_end)
    writer.writerows([row[column] for column in order] for row in [["year", "fleet", "catch"], *rows])
    assert as_dictionary(convert("any.csv", text.getvalue().encode(encoding))) == catches


@given(CATCHES)
def test_written_tables_read_back_and_hold_no_formula(tmp_path, catches):
    years, fleets = zip(*catches, strict=True)
    catch = make_table("catch", {"year": years, "fleet": fleets, "catch": list(catches.values())})
    (path,) = write_tables(Tables(catch=catch), tmp_path, note="A note,\nof two lines")
    assert as_dictionary(convert_file(path)) == catches
    cells = [cell for row in csv.reader(path.read_text(encoding="utf-8").splitlines()) for cell in row]
    assert not any(cell.startswith(("=", "+", "-", "@")) for cell in cells)


@given(TONNES, st.sampled_from([",.", ".,", " ,", "\u00a0,", "'."]))
def test_grouped_numbers_keep_their_value(value, marks):
    cell = f"{value:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_number(cell, lambda _: None) == value


@given(
    st.sampled_from(
        [b"", b"year,fleet,catch\n", b"year,fleet,1,2\n", b"\xff\xfe", b"\x1f\x8b", b"PK\x03\x04"]
    ),
    st.binary(max_size=60) | st.text('0123456789,;.-"#\n a', max_size=60).map(str.encode),
    st.sampled_from(["catch.csv", "lengths.csv", "other.txt"]),
)
def test_no_content_ends_in_a_traceback(convert, start, rest, name):
    with suppress(InputError):
        assert convert(name, start + rest).present


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: b"\n" * (limits.MAX_ROWS + 1), "5,000,000 rows"),
        (lambda: b"year" + b",a" * limits.MAX_COLUMNS, "2,000 columns"),
        (lambda: b"year,fleet,catch\n2001," + b"a" * 201 + b",1", "longer than 200 characters"),
        (lambda: b"year,fleet,age,count\n2001,a,201,1", "above 200"),
    ],
)
def test_input_past_a_limit_is_refused(convert, content, message):
    with pytest.raises(InputError, match=message):
        convert("big.csv", content())


def test_memory_grows_no_faster_than_the_file(save):
    def peak(fleets):
        rows = (f"{1950 + n // 20 % 50},fleet{n // 1000},{n % 20 * 5},{n}" for n in range(1000 * fleets))
        path = save("lengths.csv", "\n".join(["year,fleet,length,count", *rows]))
        tracemalloc.start()
        try:
            assert len(convert_file(path).lengths) == 1000 * fleets
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)  # Imports are not part of the measure.
    assert peak(20) < 12 * peak(2)


def test_a_file_past_the_limit_is_refused_packed_or_not(convert, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    for content in (b"0" * 10_001, gzip.compress(b"0" * 1_000_000)):
        with pytest.raises(InputError, match="more than 10,000 bytes"):
            convert("big.csv", content)
