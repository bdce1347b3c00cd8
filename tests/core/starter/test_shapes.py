"""Tables that are not one dated row for each product, and what `init` says and leaves to the user."""

from datetime import date, timedelta

import polars as pl
import pytest
from support.exports import as_csv, order_lines, units_by_day

from shelfcast.errors import ConfigError, DataError

DAYS = [date(2024, 1, 1) + timedelta(day) for day in range(56)]
TILL = {"Date": lambda line: line.time, "Item": lambda line: line.product, "Qty": lambda line: line.units}


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def test_one_series(start):
    started = start(table("Date,Sales", ((day, 10 + day.day) for day in DAYS)))
    assert started.grid().select("series", "time", "Sales").rows() == [("all", day, 10 + day.day) for day in DAYS]


def test_a_column_for_each_product(start):
    rows = [(day, day.day, day.day % 5, day.day + day.day % 5, day.day % 9, day.isoweekday()) for day in DAYS]
    sold = start(table("date,Bread,Chicken stock,Total,Temperature,Weekday", rows)).sold()
    assert sold == {
        (name, row[0]): row[at] for row in rows for at, name in ((1, "Bread"), (2, "Chicken stock")) if row[at]
    }


@pytest.mark.parametrize("content", ["week,item,units\n1,a,5\n2,a,6\n3,a,7", "item,W1,W2,W3\na,5,6,7"])
def test_numbered_weeks_need_only_the_line_marked_decide(start, content):
    started = start(content)
    with pytest.raises(DataError, match="period_one"):
        started.grid()
    started.switch_on("DECIDE")
    assert started.sold() == {("a", DAYS[7 * week]): 5 + week for week in range(3)}


def test_a_year_beside_a_month(start):
    started = start(
        table("Year,Month,Item,Units", [(2023, "Nov", "a", 4), (2023, "Dec", "a", 5), (2024, "Jan", "a", 6)])
    )
    assert started.sold() == {("a", date(2023, 11, 1)): 4, ("a", date(2023, 12, 1)): 5, ("a", date(2024, 1, 1)): 6}


def test_monthly_dates_show_their_order(start):
    rows = [(f"{month}/1/{year}", "a", month) for year in (2022, 2023) for month in range(1, 13)]
    assert start(table("date,item,units", rows)).sold()["a", date(2023, 4, 1)] == 4


def test_a_day_that_never_has_sales_is_closed(start):
    lines = [line for line in order_lines(0, 6) if line.time.weekday() != 0]
    assert set(start(as_csv(TILL, lines)).grid()["time"].dt.weekday()) == {2, 3, 4, 5, 6, 7}
    assert not start(as_csv(TILL, [line for line in order_lines(0, 0.2) if line.time.weekday()])).config.calendar.hours


@pytest.mark.parametrize(("base", "gap"), [(1, 0), (500, None)])
def test_a_gap_is_zero_where_a_table_of_small_sales_has_no_zeros(start, base, gap):
    rows = [(day, item, base + day.day % 3) for day in DAYS for item in "ab" if (item, day.day) != ("a", 9)]
    assert start(table("date,item,units", rows)).grid().filter(item="a", time=DAYS[8])["units"].item() == gap


def test_each_commented_setting_can_be_switched_on_alone(start):
    started = start(table("Date,Item,Units", ((day, "a", f'"6,{440 + day.day}"') for day in DAYS)))
    written, before = started.path.read_text(), started.config
    for setting in ("plan", "lookups", "missing_rows", "calendar", "train", "read"):
        started.path.write_text(written)
        started.switch_on(f"# {setting}:")
        assert started.config != before or setting == "train"
    assert started.grid()["Units"][0] == 6441


def test_doubt_about_a_column_that_is_not_used_is_not_raised(start):
    started = start(table("Date,Item,Units,Latitude", ((day, "a", day.day, 51.507) for day in DAYS)))
    assert "DECIDE" not in started.path.read_text() + started.said


def test_it_says_what_it_understood_and_flags_overrule_it(start):
    rows = [
        (day, item, "Web", n + day.day % 2, 7 + day.day % 2) for day in DAYS for item, n in (("Tea", 10), ("Jam", 20))
    ]
    content = table("Date,Item,Channel,Units Sold,Units Ordered", rows)
    said = start(content).said
    assert "2 series from 2024-01-01 to 2024-02-25. In all: Units Sold 1,738. Best sellers: Jam (1,149); Tea" in said
    assert "The runner-up is Units Ordered" in said
    started = start(content, keys=("channel",), target="units ordered")
    assert started.grid().group_by("Channel").agg(pl.sum("Units Ordered")).rows() == [("Web", 842)]
    with pytest.raises(ConfigError, match=r"--target.*Did you mean 'Units Sold'"):
        start(content, target="Unit Sold")


def test_the_time_can_be_chosen(start):
    started = start(as_csv(TILL | {"Ship Date": lambda line: line.shipped}, order_lines(0)), time=("Ship Date",))
    assert started.data.time == ("Ship Date",)


def test_a_guess_that_fails_gives_way_to_the_next(start):
    lines = order_lines(0)
    started = start(
        as_csv({"SKU": lambda line: f"1.0{len(line.product)}E+12" if line.order % 2 else line.price, **TILL}, lines)
    )
    assert started.sold() == units_by_day(lines)
    started = start(as_csv(TILL | {"Price": lambda line: line.price if line.order % 2 else "ask"}, lines))
    assert (started.sold(), started.data.price) == (units_by_day(lines), None)
    assert "A first guess, with Price, did not work" in started.said


def test_a_fault_of_the_file_is_told_at_once(start):
    content = as_csv(TILL, order_lines(0)) + "2042-01-01 10:00:00,Oat bar,1"
    assert "The time in 1 row lies beyond the rest of the sales" in start(content).said


@pytest.mark.parametrize(("header", "months"), [("Month", (1, 2, 3)), ("Mth", ("Jan", "Feb", "Mar"))])
def test_months_are_not_read_as_weeks_when_the_frequency_changes(start, header, months):
    rows = [(2024, month, "a", 4) for month in months]
    started = start(table("Year,Month,Item,Units", rows))
    started.path.with_name("sales.csv").write_text(table(f"Year,{header},Item,Units", rows))
    started.path.write_text(
        started.path.read_text().replace("frequency: 1mo", "frequency: 1w").replace("Month", header)
    )
    with pytest.raises(DataError, match="holds months"):
        started.grid()


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("date", "{y}-{m:02}-01"),
        ("date", "01/{m:02}/{y}"),
        ("period", "Q{q} {y}"),
        ("year,quarter", "{y},{q}"),
        ("", ""),
    ],
)
def test_quarters_are_recognised(start, header, form):
    quarters = [(year, quarter) for year in range(2019, 2024) for quarter in range(1, 5)]
    if header:
        lines = [f"tea,{form.format(y=y, q=q, m=3 * q - 2)},{y + q}" for y, q in quarters]
        started = start("\n".join([f"product,{header},units", *lines]))
    else:
        names, units = (",".join(each) for each in zip(*((f"{y}-Q{q}", str(y + q)) for y, q in quarters), strict=True))
        started = start(f"product,{names}\ntea,{units}\n")
    assert (started.config.frequency, started.config.horizon) == ("1q", 4)
    assert started.sold() == {("tea", date(y, 3 * q - 2, 1)): y + q for y, q in quarters}
