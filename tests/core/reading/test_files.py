import gzip
import io
import zipfile
from datetime import date, datetime, time

import polars as pl
import pytest

from shelfcast.config import load_config
from shelfcast.data.ingest import read_sales, source_files
from shelfcast.errors import ConfigError, DataError

CLEAN = "store,date,units\n0042,2024-01-30,3\n0042,2024-01-31,4\n"
ROWS = [("0042", date(2024, 1, 30), 3), ("0042", date(2024, 1, 31), 4)]


def rows(table):
    return table.frame.drop("_file", "_row").rows()


def zipped(members):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.replace("\n", "\r\r\n") + "\x1a",
        CLEAN.replace("0042", "0042\0"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace(",3", ",3,,"),
        CLEAN.replace(",2024-01-30", ', "2024-01-30"'),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "store,0042\n\n" + CLEAN,
        f"```csv\n{CLEAN}```\n",
        CLEAN + ",,7\n",
        CLEAN + "\n(2 rows affected)\n",
        zipped({"__MACOSX/._a.csv": b"\0\5", "in/a.csv.gz": gzip.compress(CLEAN.encode())}),
    ],
)
def test_the_same_rows_as_from_a_clean_file(read, content):
    assert rows(read(content)) == ROWS


def test_dropped_rows_are_counted_and_the_rest_keep_their_lines(read):
    table = read(
        '\nSales report\n\nstore,date,units,note\na,2024-01-01,1,"two\nlines"\n\n,,,\nSTORE,DATE,UNITS,NOTE\n'
        "a Total,,1,\nTotal,2024-01-02,2,\nGrand total,,3,\nPrinted by the back office\n"
    )
    assert table.frame.select("store", "_row").rows() == [("a", 5), ("Total", 11)]
    counts = {note.code: note.count for note in table.notes}
    assert counts == {"title_rows": 2, "empty_rows": 2, "repeated_headers": 1, "total_rows": 2, "footer_rows": 1}


def test_a_short_row_is_a_warning(read):
    (note,) = read(CLEAN + "0042,2024-02-01").notes
    assert (note.code, note.warning) == ("short_rows", True)
    assert "row 4" in note.message


def test_an_inch_mark_is_text(read):
    assert read(CLEAN.replace("0042", '12" pizza')).frame["store"].to_list() == ['12" pizza'] * 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(",3", ",3,5"), "row 2: it has 4 cells and the header has 3"),
        (CLEAN.replace(",3", ',"3'), "row 2: a quote opens and is not closed"),
        (CLEAN.replace("units", "unit"), "no column 'units'. Did you mean 'unit'"),
        ("store,date,units,units\na,2024-01-01,1,2", "columns 3 and 4 are both called 'units'"),
        ("", "is empty"),
        ('[{"store": 1}]', "not a CSV, Parquet or xlsx file"),
        (bytes(range(256)) * 4, "not a CSV, Parquet or xlsx file"),
        (b"PAR1 and no more", "damaged"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged"),
        (zipped({"a.csv": CLEAN})[:-9], "damaged"),
        (zipped({"xl/workbook.xml": "no"}), "damaged"),
        (zipped({"a.pdf": "x"}), "holds no CSV"),
        (CLEAN.replace("0042", "éèê").encode() + b"\xe9,2024-02-01,1", "row 4 is not utf-8"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_a_broken_file_is_explained(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_a_header_alone_is_an_empty_table(read):
    frame = read("store,date,units\n").frame
    assert frame.is_empty()
    assert frame.dtypes[:3] == [pl.String, pl.Date, pl.Float64]


@pytest.mark.parametrize(("name", "encoding"), [("Crème", "cp1252"), ("Молоко", "cp1251"), ("白菜", "gbk")])
def test_a_doubtful_code_page_needs_the_setting(read, name, encoding):
    content = CLEAN.replace("0042", name).encode(encoding)
    with pytest.raises(DataError, match=r"row 2 reads.*data\.read\.encoding"):
        read(content)
    assert read(content, read={"encoding": encoding}).frame["store"][0] == name
    assert read(CLEAN.replace("0042", name), read={"encoding": encoding}).frame["store"][0] == name


def test_a_code_page_beyond_doubt_needs_no_setting(read):
    assert rows(read("store;date;units\nCafé Müller;2024-01-30;3 €".encode("cp1252"))) == [
        ("Café Müller", *ROWS[0][1:])
    ]
    assert read("门店,date,units\n白菜,2024-01-30,3".encode("gbk"), keys=["门店"]).frame["门店"][0] == "白菜"


def test_an_unknown_encoding_is_a_config_error(configure):
    with pytest.raises(ConfigError, match=r"data\.read\.encoding"):
        configure(read={"encoding": "ansi-ish"})


def test_limits(read, workbook):
    small = {"max_unpacked_gb": 1e-4}
    big = (CLEAN * 5000).encode()
    far_cell = workbook(sales=[["store", "date", "units"], *[[]] * 400, [None] * 400 + [1]])
    for content in (big, gzip.compress(big), zipped({"a.csv": big}), far_cell):
        with pytest.raises(DataError, match="max_unpacked_gb"):
            read(content, read=small)
    with pytest.raises(DataError, match=r"3 columns.*max_columns"):
        read(CLEAN, read={"max_columns": 2})


def test_daily_files_may_differ(put, configure, tmp_path):
    put("in/1.csv", "store,date,units,promo\n0042,02/01/2024,1.5,yes\n")
    put("in/2.tsv", " UNITS\tDate\tStore \n2,5\t13/01/2024\t0042\n")
    typed = {"units": [1.234], "store": ["0042"], "date": [date(2024, 1, 14)], "promo": [False]}
    pl.DataFrame(typed).write_parquet(tmp_path / "in/3.parquet")
    for name in ("_SUCCESS", ".DS_Store", "~$1.xlsx", "notes.pdf", "empty.csv", "plan.csv", "out/latest.parquet"):
        put(f"in/{name}", "" if name == "empty.csv" else "x")
    table = read_sales(configure({"storage": "in/out"}, sales="in", plan="in/plan.csv", known=["promo"]))
    assert rows(table) == [
        ("0042", date(2024, 1, 2), 1.5, 1),
        ("0042", date(2024, 1, 13), 2.5, None),
        ("0042", date(2024, 1, 14), 1.234, 0),
    ]
    assert table.frame["_file"][1] == str(tmp_path / "in/2.tsv")
    assert {note.code for note in table.notes if note.warning} == {"other_files", "empty_files", "absent_column"}


@pytest.mark.parametrize("address", ["in", "in/*", "in/**/*.parquet"])
def test_hive_partitions(put, configure, address):
    for store, day, units in ROWS:
        pl.DataFrame({"units": [units]}).write_parquet(put(f"in/store={store}/date={day}/part-0.parquet", ""))
    assert rows(read_sales(configure(sales=address))) == ROWS


def test_brackets_in_a_name_are_not_a_glob(put, configure):
    put("sales [1].csv", CLEAN)
    assert rows(read_sales(configure(sales="sales [1].csv"))) == ROWS


def test_source_files_change_with_the_files(put, configure):
    config = configure(sales="in/*.csv")
    assert source_files(config.data.sales, config) == []
    with pytest.raises(DataError, match="There is no CSV, Parquet or xlsx file at"):
        read_sales(config)
    path = put("in/a.csv", CLEAN)
    (before,) = source_files(config.data.sales, config)
    assert (before.name, before.size) == (str(path), len(CLEAN))
    put("in/a.csv", CLEAN * 2)
    assert source_files(config.data.sales, config) != [before]


def test_workbook_cells_keep_their_types(read, workbook):
    sales = [
        ["Report"],
        [],
        [None, "Store", "Date", "At", "Units"],
        [None, 102900005115823, date(2024, 1, 2), time(7, 30), 1.234],
        [None, "0042", "2024-01-03", time(0), 2],
    ]
    table = read(workbook(notes=[["Read me"]], sales=sales), time=["date", "at"])
    assert rows(table) == [("102900005115823", datetime(2024, 1, 2, 7, 30), 1.234), ("0042", datetime(2024, 1, 3), 2)]
    assert table.frame["_row"].to_list() == [4, 5]


def test_error_cells_are_empty_and_counted_in_the_columns_that_are_read(read, workbook):
    units = [3, "#DIV/0!", None, "#N/A"]
    sales = [[None, "a", date(2024, 1, day), sold, "#REF!"] for day, sold in enumerate(units, 1)]
    table = read(workbook(sales=[[], [None, "#REF!"], [None, "store", "date", "units", "margin"], *sales]))
    assert table.frame["units"].to_list() == [3, None, None, None]
    (note,) = (note for note in table.notes if note.code == "error_cells")
    assert note.count == 2 and "row 5, column 'units'" in note.message

    wide = read(workbook(sales=[["store", date(2024, 1, 1), date(2024, 1, 2)], ["a", 3, "#REF!"]]))
    assert [note.count for note in wide.notes if note.code == "error_cells"] == [1]


def test_a_number_typed_as_text_in_a_workbook_is_ambiguous(read, workbook):
    with pytest.raises(DataError, match=r"data\.read\.decimal"):
        read(workbook(sales=[["store", "date", "units"], ["a", date(2024, 1, 2), "1.234"]]))


def test_two_fitting_sheets_need_the_setting(read, workbook):
    header = ["store", "date", "units"]
    content = workbook(Jan=[header, ROWS[0]], Feb=[header, ROWS[1]])
    with pytest.raises(DataError, match=r"'Jan', 'Feb'.*data\.read\.sheet"):
        read(content)
    assert rows(read(content, read={"sheet": "feb"})) == ROWS[1:]


def test_wide_files(read):
    assert rows(read("store,30/01/2024,31/01/2024,Total\n0042,3,4,7\nTotal,3,4,7")) == ROWS
    with pytest.raises(DataError, match="the header '32/01/2024' is not a date"):
        read("store,31/01/2024,32/01/2024\n0042,3,4")


def test_wide_files_with_a_calendar(read, put):
    wide = "store,d_1,d_2,d_3\n0042,3,4,"
    with pytest.raises(DataError, match=r"'d_1' to 'd_3'.*data\.lookups"):
        read(wide)
    put("calendar.csv", "date,d,event\n2024-01-30,d_1,\n2024-01-31,d_2,Fair\n2024-02-01,d_3,\n")
    assert rows(read(wide, lookups="calendar.csv", known="event")) == [
        (*ROWS[0], None),
        (*ROWS[1], "Fair"),
        ("0042", date(2024, 2, 1), None, None),
    ]
    with pytest.raises(DataError, match=r"'d_4' is not a date.*calendar"):
        read(wide.replace("d_3", "d_4"), lookups="calendar.csv")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_is_read_with_the_same_care(put, encoding):
    text = (
        "name: t\r\ndata: {sales: s.csv, keys: [no], time: on, targets: [007], read: {day_first: yes}}\r\n"
        "frequency: 1h\r\nhorizon: 2\r\ncalendar:\r\n  opens: 07:00\r\n  closes: 22:00\r\n  country: NO\r\n"
    )
    config = load_config(put("shelfcast.yaml", text.encode(encoding)))
    assert (config.calendar.opens, config.calendar.closes, config.calendar.country) == ("07:00", "22:00", "NO")
    assert (config.data.keys, config.data.time, config.data.targets) == (("no",), ("on",), ("007",))
    assert config.data.read.day_first is True
