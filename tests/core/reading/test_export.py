import zipfile
from datetime import datetime
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from shelfcast.data.ingest import read_sales
from shelfcast.errors import ConfigError, ShelfcastError
from shelfcast.export import markdown_text, write_table

NAMES = ["=1+1", "+x", "-x", "@x", "{=1+1}", "0042"]
FRAME = pl.DataFrame({"store": NAMES, "date": datetime(2024, 7, 1, 9, tzinfo=ZoneInfo("Europe/Paris")), "units": -1.5})


@pytest.mark.parametrize("name", ["t.csv", "t.parquet", "t.XLSX"])
def test_an_exported_table_reads_back_the_same(configure, tmp_path, name):
    write_table(FRAME, tmp_path / "new" / name)
    frame = read_sales(configure(sales=f"new/{name}")).frame
    assert frame.select("store", pl.col("time").dt.hour(), "units").rows() == [(text, 9, -1.5) for text in NAMES]
    assert [path.name for path in (tmp_path / "new").iterdir()] == [name]


def test_no_cell_is_a_formula(tmp_path):
    frame = FRAME.select(pl.col("store").cast(pl.Categorical).alias("=name"), "units")
    write_table(frame, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().splitlines()[:5] == [
        "'=name,units",
        *(f"'{name},-1.5" for name in NAMES[:4]),
    ]
    write_table(frame, tmp_path / "t.xlsx")
    assert b"<f" not in zipfile.ZipFile(tmp_path / "t.xlsx").read("xl/worksheets/sheet1.xml")


def test_a_failed_write_leaves_nothing_behind(tmp_path):
    with pytest.raises(ConfigError, match=r"\.parquet, \.csv, \.xlsx"):
        write_table(FRAME, tmp_path / "t.json")
    (tmp_path / "t.csv").mkdir()
    with pytest.raises(ShelfcastError, match="Cannot write"):
        write_table(FRAME, tmp_path / "t.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["t.csv"]


@pytest.mark.parametrize(
    ("text", "escaped"),
    [
        ("Rye 1.5 kg (sliced)", "Rye 1.5 kg (sliced)"),
        ("a|b\n# c", r"a\|b \# c"),
        ("<b>*x*</b>", r"\<b\>\*x\*\</b\>"),
        ("![x](http://example.invalid)", r"!\[x\](http\://example.invalid)"),
        ("1. first", r"1\. first"),
        ("- item", r"\- item"),
        (-1.5, "-1.5"),
    ],
)
def test_markdown_shows_text_as_it_is(text, escaped):
    assert markdown_text(text) == escaped


@pytest.mark.parametrize("name", ["t.csv", "t.parquet", "t.xlsx"])
def test_a_table_in_parts_is_written_as_one(tmp_path, name):
    frame = pl.DataFrame({"store": ["a", "b", "c"], "units": [1.5, 2.5, 3.5]})
    write_table(frame.iter_slices(2), tmp_path / name)
    read = {"t.csv": pl.read_csv, "t.parquet": pl.read_parquet, "t.xlsx": pl.read_excel}[name]
    assert read(tmp_path / name).equals(frame)
