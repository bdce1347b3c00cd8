"""One table, written in any mix of forms, gives the same grid."""

import csv
import gzip
import io
import tempfile
import zipfile
from datetime import date, timedelta
from pathlib import Path

import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from shelfcast.config import parse_config
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.ingest import read_sales

HEADER = ["store", "name", "date", "units", "price", "promo"]
SERIES = [("0042", 'Café "Zoé", 1;2|3'), ("107", "Total Müsli")]
DATES = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%y",
    "%d.%m.%Y",
    "%Y%m%d",
    "%d-%b-%y",
    "%B %d, %Y",
    "%Y-%m-%dT00:00:00",
    "excel",
]


@st.composite
def tables(draw):
    """Sales by day, by weeks that start on any day, or by month ends, over dates that settle their own order."""
    frequency, first = draw(st.sampled_from(["1d", "1w", "1mo"])), date(2024, 1, draw(st.integers(10, 16)))
    days = [first + timedelta(step * (7 if frequency == "1w" else 1)) for step in range(4)]
    if frequency == "1mo":
        days = [date(2024, month, 1) - timedelta(1) for month in range(2, 6)]
    values = st.tuples(st.none() | st.integers(-2000, 2_000_000), st.integers(1, 500_000), st.booleans())
    cells = [(*series, day, *draw(values)) for series in SERIES for day in days]
    return frequency, [(*cell[:4], cell[4] / 100, cell[5]) for cell in cells]


forms = st.fixed_dictionaries(
    {
        "container": st.sampled_from(["plain", "gzip", "zip", "xlsx", "text xlsx"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "delimiter": st.sampled_from(",;\t|"),
        "ending": st.sampled_from(["\n", "\r\n", "\r"]),
        "header": st.sampled_from([str, str.upper, " {} ".format]),
        "order": st.permutations(range(len(HEADER))),
        "money": st.sampled_from(["{}", "{} €", "${}"]),
        "missing": st.sampled_from(["", "NA", "null", "-"]),
        "flags": st.sampled_from([("0", "1"), ("no", "yes"), ("FALSE", "TRUE")]),
        "extras": st.sets(st.sampled_from(["title", "blank", "total"])),
    }
)


def as_written(row, form, dates, marks):
    store, name, day, units, price, promo = row
    local = str.maketrans({",": marks[0], ".": marks[1]})
    return [
        store,
        name,
        str((day - date(1899, 12, 30)).days) if dates == "excel" else day.strftime(dates),
        form["missing"] if units is None else f"{units:,}".translate(local),
        form["money"].format(f"{price:,.2f}".translate(local)),
        form["flags"][promo],
    ]


def as_file(rows, form, workbook):
    extras = form["extras"]
    lines = [list(map(form["header"], HEADER)), *rows]
    lines += [["Total", "", "", "99", "", ""]] if "total" in extras else []
    lines = [[line[position] for position in form["order"]] for line in lines]
    lines[2:2] = [[]] if "blank" in extras else []
    lines[:0] = [["Sales, by store"], []] if "title" in extras else []
    if form["container"].endswith("xlsx"):
        return workbook(sales=lines)
    text = io.StringIO()
    csv.writer(text, delimiter=form["delimiter"], lineterminator=form["ending"]).writerows(lines)
    content = text.getvalue().encode(form["encoding"])
    if form["container"] == "zip":
        with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
            archive.writestr("sales.csv", content)
        return out.getvalue()
    return gzip.compress(content) if form["container"] == "gzip" else content


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(
    tables(),
    st.lists(forms, min_size=1, max_size=2),
    st.sampled_from(DATES),
    st.sampled_from([("", "."), (",", "."), (".", ","), (" ", ","), ("'", ".")]),
)
def test_every_mix_of_forms_gives_the_same_grid(workbook, table, file_forms, dates, marks):
    frequency, rows = table
    with tempfile.TemporaryDirectory() as folder:
        for number, form in enumerate(file_forms):
            share = rows[number :: len(file_forms)]
            if form["container"] != "xlsx":
                share = [as_written(row, form, dates, marks) for row in share]
            Path(folder, f"{number}.dat").write_bytes(as_file(share, form, workbook))
        data = {"sales": folder, "keys": "store", "time": "date", "targets": "units", "text": "name"}
        data |= {"price": "price", "known": "promo", "read": {"day_first": not dates.startswith("%m")}}
        if any(form["container"] == "xlsx" for form in file_forms):
            data["read"]["decimal"] = marks[1]  # its number cells show a point, so beside them 1.000 is ambiguous
        if len(file_forms) == 1:
            del data["read"]
        config = parse_config({"name": "t", "data": data, "frequency": frequency, "horizon": 1})
        grid = quantise(read_sales(config).frame, config).to_frame()
    expected = pl.DataFrame(rows, HEADER, orient="row").rename({"date": "time"})
    expected = expected.cast(dict.fromkeys(["units", "promo"], pl.Float64))
    assert_frame_equal(grid, expected, check_column_order=False, check_dtypes=False, rel_tol=1e-7)
