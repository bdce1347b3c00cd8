from datetime import date, datetime, timedelta

import polars as pl
import pytest

from shelfcast.config import load_config
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.ingest import read_plan, read_sales
from shelfcast.errors import ConfigError, DataError
from shelfcast.starter import write_starter

WEEKLY = "Store No;Dept;Week;Qty;Base Price;Price;Promo;Store Type;Description: EN\n" + "".join(
    f"{store};{dept};{date(2024, 1, 3) + timedelta(weeks=week):%d/%m/%Y};{week * dept};3,5;{2 + week % 2},5;"
    f"{'yes' if week == 39 else 'no'};{kind};Tea no. {dept}\n"
    for store, kind in (("01", "big"), ("02", "small"))
    for dept in (1, 2, 3)
    for week in range(40)
)


@pytest.fixture
def init(put, tmp_path):
    def run(content, template=None):
        said = write_starter(str(put("my sales.csv", content)), tmp_path / "shelfcast.yaml", template)
        return load_config(tmp_path / "shelfcast.yaml"), " ".join(said)

    return run


def grid(config):
    return quantise(read_sales(config).frame, config)


def test_periods(init):
    config, said = init(WEEKLY + "Total;;;99;;;;;\n")
    data = config.data
    assert (data.kind, data.keys, data.time, data.targets) == ("periods", ("Store No", "Dept"), ("Week",), ("Qty",))
    assert (data.price, data.observed, data.static) == ("Price", ("Promo",), ("Store Type",))
    assert (data.text, config.frequency, config.horizon) == ("Description: EN", "1w", 8)
    assert "Keys: Store No, Dept, which make 6 series" in said
    assert grid(config).cells.height == 240


def test_till_lines(init):
    start = datetime(2024, 1, 1, 8)
    lines = [
        f'{line},{start + timedelta(minutes=97 * line):%Y-%m-%d,%H:%M},{line // 2},{article},{1 + line % 3},"0,90 €"'
        for line, article in enumerate(["RYE LOAF", "BUN", "TART"] * 50)
    ]
    config, _ = init("\n".join([",date,time,ticket_number,article,Quantity,unit_price", *lines]))
    data = config.data
    assert (data.kind, data.keys, data.time) == ("transactions", ("article",), ("date", "time"))
    assert (data.targets, data.price, data.text, config.frequency) == (("Quantity",), "unit_price", "article", "1d")


def test_intervals(init):
    config, _ = init(
        "sku,expiry,start,end,price,sold\n"
        "1,2024-01-03,2024-01-01 09:10,2024-01-01 15:00,2,1\n"
        "1,2024-01-03,2024-01-01 15:00,2024-01-02 11:20,1,3\n"
        "1,2024-01-03,2024-01-02 11:20,,0.5,\n"
    )
    data = config.data
    assert (data.kind, data.keys, data.end, data.expires) == ("intervals", ("sku", "expiry"), "end", "expiry")
    assert grid(config).cells["sold"].sum() == pytest.approx(4)


def test_opening_hours(init):
    rows = [f"a,2024-01-0{day} {hour}:00,{hour}" for day in (1, 2, 3) for hour in range(9, 17)]
    config, _ = init("\n".join(["shop,hour,sales", *rows]))
    assert (config.frequency, config.calendar.opens, config.calendar.closes) == ("1h", "09:00", "17:00")


def test_a_wide_file_in_a_code_page(init):
    config, said = init("product,Jan 2024,Feb 2024,Mar 2024\nCrème,1,2,3\nPâté,4,5,6".encode("cp1252"))
    assert (config.frequency, config.data.read.encoding) == ("1mo", "cp1252")
    assert "data.read.encoding" in said
    assert grid(config).to_frame().row(0) == ("Crème", date(2024, 1, 1), 1)


def test_ambiguous_dates_are_left_to_the_user(init, tmp_path):
    config, said = init("store,date,units\na,01/02/2024,1\na,02/02/2024,2")
    assert "To decide" in said
    with pytest.raises(DataError, match="day_first"):
        read_sales(config)
    path = tmp_path / "shelfcast.yaml"
    path.write_text(path.read_text().replace("# read:", "read:"))
    assert read_sales(load_config(path)).frame["time"][0] == date(2024, 2, 1)


def test_the_plan_template_covers_the_horizon(init, tmp_path):
    config, _ = init(WEEKLY, tmp_path / "plan.xlsx")
    plan = read_plan(config).frame
    weeks = [date(2024, 1, 3) + timedelta(weeks=week) for week in range(40, 48)]
    assert plan.filter(pl.col("Store No") == "01", Dept="2")["time"].to_list() == weeks
    assert plan.height == 48
    assert plan.select("Price", "Promo").unique().rows() == [(3.5, 0)]


def test_nothing_is_overwritten(init, put, tmp_path):
    with pytest.raises(ConfigError, match="already exists"):
        init(WEEKLY, put("plan.csv", "mine"))
    put("shelfcast.yaml", "mine")
    with pytest.raises(ConfigError, match="already exists"):
        init(WEEKLY)
    assert (tmp_path / "shelfcast.yaml").read_text() == (tmp_path / "plan.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("store,units\na,1", "holds dates"),
        ("store,date\na,2024-01-01", "holds numbers"),
        ("0.1,0.2\n0.3,0.4", "no header row"),
        ("store,date,units\n", "no rows"),
    ],
)
def test_a_file_that_cannot_be_sales_is_explained(init, tmp_path, content, message):
    with pytest.raises(DataError, match=message):
        init(content)
    assert not (tmp_path / "shelfcast.yaml").exists()
