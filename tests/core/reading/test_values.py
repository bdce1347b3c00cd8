from datetime import UTC, date, datetime, time
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from shelfcast.data.ingest import read_sales, sales_from_frame
from shelfcast.errors import DataError


def table(**columns):
    rows = len(next(iter(columns.values())))
    columns = {"store": ["a"] * rows, "date": ["2024-01-31"] * rows, "units": ["1"] * rows, **columns}
    return "\n".join(";".join(cells) for cells in [columns, *zip(*columns.values(), strict=True)])


@pytest.mark.parametrize(
    "written",
    [
        {"1,234.5": 1234.5, "1,234": 1234, "$5": 5, "-$5.25": -5.25, "(12)": -12, "12-": -12, "1e3": 1000, ".5": 0.5},
        {"1.234,5": 1234.5, "1.234": 1234, "1,234": 1.234, "0,90 €": 0.9, "1\u202f234,5": 1234.5, "12,-": 12},
        {"1'234.50": 1234.5, "CHF 7": 7, "\u22123": -3, "12,34,567": 1234567, "\uff11\uff12": 12, "+4": 4},
        {"15%": 0.15, "7,5 %": 0.075, "0.234": 0.234, "1234.567": 1234.567},
        {"NA": None, "null": None, "-": None, "": None, "#N/A": None, "NaN": None, " 3 ": 3},
    ],
)
def test_numbers(read, written):
    assert read(table(units=list(written))).frame["units"].to_list() == list(written.values())


@pytest.mark.parametrize("value", ["12x", "1,2,3", "3-5", "inf", "1e999", "#DIV/0!", "yes", "--5", "(5", "1 2"])
def test_what_is_not_a_number_is_named(read, value):
    with pytest.raises(DataError) as error:
        read(table(units=["1", value]))
    assert f"sales.csv, row 3: '{value}' in column 'units' is not a number" in str(error.value)


@pytest.mark.parametrize(("value", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)])
def test_an_ambiguous_number_needs_the_setting(read, value, point, comma):
    content = table(units=["7", value])
    with pytest.raises(DataError, match=r"row 3, column 'units'.*data\.read\.decimal"):
        read(content)
    assert read(content, read={"decimal": "."}).frame["units"][1] == point
    assert read(content, read={"decimal": ","}).frame["units"][1] == comma


def test_another_column_settles_the_decimal_mark(read):
    assert read(table(units=["1.234"], price=["0,99"]), price="price").frame["units"][0] == 1234


def test_a_column_with_both_marks_settles_nothing(read):
    with pytest.raises(DataError, match=r"data\.read\.decimal"):
        read(table(units=["1,5", "2.5", "1,234"]))


def test_known_columns_are_numbers_flags_or_text(read):
    content = table(flag=["yes", "No", "TRUE", ""], event=["none", "Easter", "-", "0"], code=["1", "2", "3", "x"])
    frame = read(content, known=["flag", "event", "code"], read={"categories": "code"}).frame
    assert frame["flag"].to_list() == [1, 0, 1, None]
    assert frame["event"].to_list() == ["none", "Easter", None, "0"]
    assert frame["code"].to_list() == ["1", "2", "3", "x"]
    with pytest.raises(DataError, match=r"row 5: 'x'.*data\.read\.categories"):
        read(content, known=["code"])


def test_ids_stay_text(read):
    written = {"0042": "0042", " 7 ": "7", "15.0": "15", "1.10": "1.10", "NA": "NA", '="007"': "007", "NULL": None}
    assert read(table(store=list(written))).frame["store"].to_list() == list(written.values())


@pytest.mark.parametrize(("other", "expected"), [("EU", "NA"), ("North", None)])
def test_na_is_a_label_only_beside_other_codes(read, other, expected):
    assert read(table(region=["NA", other]), static=["region"]).frame["region"][0] == expected


def test_a_rounded_id_is_refused(read):
    with pytest.raises(DataError, match="spreadsheet has rounded"):
        read(table(store=["1.029E+14"]))


def test_similar_ids_are_reported(read):
    (note,) = read(table(store=["0042", "42", "Tea", "TEA", "43"])).notes
    assert (note.code, note.count, note.warning) == ("similar_ids", 4, True)


def test_dates(read):
    forms = (
        "2024-01-31|2024/1/31|20240131|31/01/2024|31.1.24|31-Jan-24|31JAN2024|January 31st, 2024|Wed, 31 Jan 2024|"
        "31 janvier 2024|31. Januar 2024|2024年1月31日|45322|2024-01-31 00:00:00|2024-W05-3|2024-Jan-31"
    )
    assert read(table(date=forms.split("|"))).frame["time"].unique().to_list() == [date(2024, 1, 31)]


def test_timestamps(read):
    forms = "2024-01-31T14:30|1/31/2024 2:30 PM|20240131T143000|45322.604166667|45322.60417|2024-01-31 14:30:00.000"
    assert read(table(date=forms.split("|"))).frame["time"].unique().to_list() == [datetime(2024, 1, 31, 14, 30)]


def test_months(read):
    content = table(date=["2024-03", "03/2024", "March 2024", "Mar-24", "202403"])
    assert read(content, {"frequency": "1mo"}).frame["time"].unique().to_list() == [date(2024, 3, 1)]
    with pytest.raises(DataError, match="'Mar-24' in column 'date' is not a date"):
        read(content)


@pytest.mark.parametrize("value", ["2024-02-30", "31/31/2024", "2024-01-31 25:00", "soon 1", "12", "0024-01-31"])
def test_what_is_not_a_date_is_named(read, value):
    with pytest.raises(DataError, match=f"row 2: '{value}' in column 'date' is not a date"):
        read(table(date=[value, "2024-01-31"]))


def test_ambiguous_dates_need_the_setting(read):
    content = table(date=["01/01/2024", "01/02/2024"])
    with pytest.raises(DataError, match=r"row 3, column 'date': '01/02/2024'.*data\.read\.day_first"):
        read(content)
    assert read(content, read={"day_first": True}).frame["time"][1] == date(2024, 2, 1)
    assert read(content, read={"day_first": False}).frame["time"][1] == date(2024, 1, 2)


def test_dates_in_both_orders_are_refused(read):
    content = table(date=["13/01/2024", "01/14/2024"])
    with pytest.raises(DataError, match=r"row 2.*has the day first, but.*row 3"):
        read(content)
    with pytest.raises(DataError, match=r"row 3: '01/14/2024'.*with the day first"):
        read(content, read={"day_first": True})


def test_short_years_in_front_are_not_taken_for_days(read):
    with pytest.raises(DataError, match="may start with the year"):
        read(table(date=[f"24/01/{day:02}" for day in range(1, 15)]))


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (["8:30", "2:15 pm", "12:05 AM", "14h15"], [time(8, 30), time(14, 15), time(0, 5), time(14, 15)]),
        (["8", "14"], [time(8), time(14)]),
        (["830", "1415"], [time(8, 30), time(14, 15)]),
        (["83000", "141505"], [time(8, 30), time(14, 15, 5)]),
        (["0.3125", "0.5"], [time(7, 30), time(12)]),
    ],
)
def test_times_of_day(read, written, expected):
    times = read(table(at=written), time=["date", "at"]).frame["time"]
    assert times.to_list() == [datetime.combine(date(2024, 1, 31), moment) for moment in expected]


def test_offsets(read):
    content = table(date=["2024-10-27T01:30:00+01:00", "2024-10-27T01:30:00Z", "2024-10-27 01:30-0500"])
    zoned = read(content, {"calendar": {"timezone": "Europe/London"}}).frame["time"]
    assert zoned.dtype == pl.Datetime("us", "Europe/London")
    assert zoned.dt.convert_time_zone("UTC").dt.hour().to_list() == [0, 1, 6]
    assert read(content).frame["time"].to_list() == [datetime(2024, 10, 27, 1, 30)] * 3
    assert read(table(date=["2024-10-27T01:30Z"])).frame["time"][0] == datetime(2024, 10, 27, 1, 30, tzinfo=UTC)


def test_times_with_and_without_offsets_meet_on_the_wall_clock(read):
    content = table(date=["2024-07-01T08:00Z", "2024-07-01 10:00"])
    times = read(content, {"calendar": {"timezone": "Europe/Paris"}}).frame["time"]
    assert times.to_list() == [datetime(2024, 7, 1, 10)] * 2


def test_a_typed_zone_is_kept_or_converted(configure):
    frame = pl.DataFrame({"store": [1], "date": [datetime(2024, 7, 1, 8, tzinfo=ZoneInfo("Asia/Tokyo"))], "units": 1})
    assert sales_from_frame(frame, configure()).frame["time"].dt.hour()[0] == 8
    assert sales_from_frame(frame, configure({"calendar": {"timezone": "UTC"}})).frame["time"].dt.hour()[0] == 23


def test_interval_columns_share_their_order_and_type(read):
    content = table(date=["01/02/2024"] * 2, end=["02/02/2024 10:00", ""], expiry=["13/02/2024"] * 2, stock=["3,0"] * 2)
    frame = read(content, kind="intervals", end="end", expires="expiry", stock={"units": "stock"}).frame
    assert frame.select("time", "end", "expiry", "stock").rows() == [
        (datetime(2024, 2, 1), datetime(2024, 2, 2, 10), "2024-02-13", "3"),
        (datetime(2024, 2, 1), None, "2024-02-13", "3"),
    ]


def test_bad_rows_can_be_kept_with_their_reasons(put, configure):
    put("sales.csv", "store,date,units\na,2024-01-01,x\na,day 2,2\na,2024-01-03,3\na,2024-01-04,1,5\n")
    frame = read_sales(configure(), keep_bad=True).frame
    assert frame["units"].to_list()[:3] == [None, 2, 3]
    assert frame["time"].is_null().to_list() == [False, True, False, False]
    assert [problem and problem[:14] for problem in frame["_problem"]] == [
        "'x' in column ",
        "'day 2' in col",
        None,
        "it has 4 cells",
    ]


def test_changes_are_counted(read):
    notes = read(table(store=["a ", "a ", "a", "a"], units=["NA", "5%", "$1", "$2"])).notes
    counts = {note.code: note.count for note in notes}
    assert counts == {"trimmed": 2, "missing_markers": 1, "percentages": 1, "number_format": 2}
