from datetime import date

import pytest

from shelfcast.errors import DataError

QUARTERS, FISCAL = {"frequency": "1q"}, {"frequency": "1q", "calendar": {"year_starts": 4}}
EXPECTED = [date(2023, 10, 1), date(2024, 1, 1)]


def rows(*times, header="date"):
    return f"store,{header},units\n" + "".join(f"a,{time},1\n" for time in times)


@pytest.mark.parametrize(
    "form", ["20{y}-Q{q}", "20{y}q{q}", "Q{q} 20{y}", "Q{q}'{y}", "{q}Q{y}", "Qtr {q}/20{y}", "T{q} 20{y}", "20{y}0{q}"]
)
def test_named_quarters(read, form):
    assert read(rows(form.format(y=23, q=4), form.format(y=24, q=1)), QUARTERS).frame["time"].to_list() == EXPECTED


@pytest.mark.parametrize(
    ("header", "values", "expected"),
    [("quarter", "4 1", EXPECTED), ("p", "Q4 Q1", EXPECTED), ("month", "4 1", [date(2023, 4, 1), date(2024, 1, 1)])],
)
def test_a_year_beside_a_quarter_or_a_month(read, header, values, expected):
    content = rows(*map("{},{}".format, (2023, 2024), values.split()), header=f"year,{header}")
    assert read(content, QUARTERS, time=["year", header]).frame["time"].to_list() == expected


def test_numbered_quarters(read):
    assert read(rows("Q2", "Q3"), QUARTERS, read={"period_one": "2023-07-01"}).frame["time"].to_list() == EXPECTED


@pytest.mark.parametrize(("named_by", "year"), [("start", 2024), ("end", 2023)])
def test_fiscal_quarters(read, named_by, year):
    times = read(rows("FY24 Q1", "2024-Q4"), FISCAL, read={"year_named_by": named_by}).frame["time"]
    assert times.to_list() == [date(year, 4, 1), date(year + 1, 1, 1)]


def test_columns_of_quarters_are_periods_unless_they_are_subtotals(read):
    assert read("store,Q4 2023,Q1 2024\na,1,2\n", QUARTERS).frame["time"].to_list() == EXPECTED
    assert read("store,Jan 2024,Feb 2024,Mar 2024,Q1 2024\na,1,2,3,6\n", QUARTERS).frame["units"].sum() == 6


@pytest.mark.parametrize(
    ("time", "top", "message"),
    [
        ("2024-Q1", {"frequency": "1mo"}, "Set `frequency: 1q`"),
        ("FY24 Q1", QUARTERS, "calendar.year_starts"),
        ("2024-Q1", FISCAL, "data.read.year_named_by"),
        ("2024-Q5", QUARTERS, "2024-Q5.* is not a date"),
    ],
)
def test_what_is_in_doubt_is_refused(read, time, top, message):
    with pytest.raises(DataError, match=message):
        read(rows(time), top)
