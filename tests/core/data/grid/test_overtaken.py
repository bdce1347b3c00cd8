"""A markdown plan's rows from before the origin."""

import polars as pl
import pytest
from support.gridding import SHOP_HOURS, at, config_of, sales_of

from shelfcast.data.grid import Grid
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.panel.build import build_panel

CONFIG = config_of("1h", SHOP_HOURS, kind="intervals", end="end", price="price")


@pytest.mark.parametrize("end", [None, "03-02 14:00"], ids=["on display", "just ended"])
@pytest.mark.parametrize(
    ("rows", "prices", "warns"),
    [
        ({"08:00": 9}, [5, 5], True),
        ({"12:00": 7, "15:00": 2}, [5, 2], True),
        ({"08:00": 9, "12:00": 5}, [5, 5], False),
        ({"13:00": 3}, [3, 3], False),
        ({"14:00": 3}, [3, 3], False),
    ],
)
def test_a_plan_row_holds_only_if_the_store_has_made_no_change_since(end, rows, prices, warns, tmp_path):
    ends = pl.Series([at("03-02 12:00"), at(end)])
    sales = sales_of(["03-02 08:00", "03-02 12:00"], [4, end and 2], end=ends, price=[9.0, 5.0])
    quantise(sales, CONFIG, at("03-02 14:00")).save(tmp_path)
    plan = pl.DataFrame({"item": "a", "time": [at(f"03-02 {time}") for time in rows], "price": list(rows.values())})
    panel = build_panel(Grid.load(tmp_path), plan, CONFIG)
    assert panel.column("price")[panel.row_from(panel.everyone, panel.origin)[0] :][:2].tolist() == prices
    assert [note.code for note in panel.notes] == ["plan_overtaken"] * warns
