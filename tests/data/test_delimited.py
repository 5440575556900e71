import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abyssfem.data.delimited import MAX_ROWS, parse_table
from abyssfem.errors import InputError


def columns(text):
    table = parse_table(text, "table")
    return [table.column(i).tolist() for i in range(table.width)]


@pytest.mark.parametrize(
    "text",
    [
        "0.5,1234.5\n10,2000",
        "0.5, 1234.5,\n\n,,\n10, 2000,\n",
        ",0.5,1234.5\n,10,2000\n",
        "0,5;1.234,5\n10;2.000\n",
        "0,5\t1 234,5\n10\t2\xa0000\n",
        "0,5 1234,5\n10 2000\n",
        '0.5,"1,234.5"\n10,"2,000"\n',
        '"0,5","1234,5"\n"10","2000"\n',
        "sep=;\nx;depth\n0.5;1'234.5\n10;2000\n",
        "Cruise 12 leg 3\n  5.0D-1   1.2345D+3  # first\n 10 2000\nSource: survey\n",
        "x,depth\n0.5,1234.5\nx,depth\n10,2000\n",
    ],
)
def test_spellings_of_one_table(text):
    assert columns(text) == [[0.5, 10], [1234.5, 2000]]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Distance (km),Depth (ft)", ","),
        ("A title, with a comma\nDistance,Depth\nkm,ft", ","),
        ("Distance (km),Depth (ft)\n# a remark, with a comma", ","),
        ("# Distance (km) Depth (ft)", " "),
        ("Distance Depth\n[km] [ft]", " "),
        ('"Distance (km)" "Depth (ft)"', " "),
        ("Title;\n;\nDistance (km);Depth (ft)", ";"),
    ],
)
def test_headers(header, row):
    assert parse_table(f"{header}\n0{row}1\n2{row}3\n", "table").labels == ["Distance (km)", "Depth (ft)"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,d\n0,4O00\n1,2\n3,4\n", 'line 2: "4O00"'),
        ("0,1\n1,2\nbroken\n3,4\n", "line 3"),
        ("0,1\n1,2\n3,4\n5", "line 4 has 1 column"),
        ("0,1\n1,2,3\n3,4\n", "line 2 has 3 column"),
        ("0,1\n1,inf\n3,4\n", "line 2"),
        ("0\t4,000\n10\t3,500\n", "decimals or thousands"),
        ("0;4.000\n10;3.500\n", "decimals or thousands"),
        ("750;1.5e-6\n1.000;1.2e-6\n", "decimals or thousands"),
        ("0;4000,5\n10;3500.5\n", "line 2"),
        ("".join(f"{i},4000\n" for i in range(20)) + "20,40", "cut short"),
        ("<html><body>404</body></html>", "not a table"),
        ("distance,depth\n", "not a table"),
        ("distance,depth\n0,5,4000\n1,5,4100\n", "2 names in its header"),
        pytest.param("1 " * 10_000, "line of over", id="long line"),
        pytest.param("1 2\n" * (MAX_ROWS + 1), "the limit", id="many rows"),
    ],
)
def test_doubtful_tables_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        columns(text)


def test_text_is_allowed_in_unused_columns():
    table = parse_table("station,x,depth\nA 1,0,5\nB,1,\nC,2,7\n", "table")
    np.testing.assert_equal(table.column(2), [5, np.nan, 7])


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(st.lists(st.sampled_from([*'012.,;\t \n"#-e|', "\n", "1 2", "3,4", "nan", "x"]), max_size=40))
def test_any_text_is_read_or_refused(pieces):
    try:
        table = parse_table("".join(pieces), "table")
    except InputError:
        return
    assert table.width >= 2
