"""The numbers behind the charts of every series and group, and the page's scripts that read them."""

import json
import re
import shutil
import subprocess
from dataclasses import replace
from importlib.resources import files
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from support.report_pages import Page, board_of, facts_of, flat_forecast, unpack
from support.shops import daily_sales, daily_settings, day, panel_of

from shelfcast.data.large.compacted import FIRST, SINCE
from shelfcast.report import Check, Evidence
from shelfcast.report.explorer import pieces
from shelfcast.report.explorer.packing import pack
from shelfcast.report.explorer.rows import Mark
from shelfcast.report.paths import without_folders

DAYS = 450
date, store, product = pl.col("date"), pl.col("store"), pl.col("product")


def only(own_store, own_product):
    return (store == own_store) & (product == own_product)


@pytest.fixture(scope="module")
def facts():
    """Each series sold 4 a day until lately, then 5, and is forecast at 10.

    Store s2 opened 100 days ago. In s0, p0 ended 200 days ago, and p1 had rows of zeros until its launch.
    """
    sales = daily_sales(days=DAYS).with_columns(
        units=pl.when(date >= day(300)).then(5.0).when(only("s0", "p1")).then(0.0).otherwise(4.0),
        promotion=pl.when(only("s1", "p1"), date == day(440)).then(pl.lit("leaflet")).otherwise(pl.lit("none")),
        price=pl.when(only("s1", "p1"), date == day(441)).then(1.0).otherwise(2.0),
        empty=(only("s1", "p1") & (date == day(442))) * 0.5,
        name=pl.col("name").replace({"white loaf 2": "Crème brûlée", "whole milk 3": "牛奶"}),
    )
    sales = sales.filter((store != "s2") | (date >= day(350)), ~only("s0", "p0") | (date < day(250)))
    settings = daily_settings({"stockout": "empty"}, calendar={"events": {"Fair": [str(day(452))]}})
    panel = panel_of(sales, settings)
    forecast = flat_forecast(panel, 10.0).with_columns(model_mean=9.0)
    parts = forecast.select("store", "product", "target", "time", "origin", mean=9.0, from_level=9.5, from_price=-0.5)
    spike = {"store": "s1", "product": "p1", "target": "units", "kind": "spike", "from": day(443), "to": day(444)}
    return facts_of(
        panel,
        forecast=forecast,
        previous=flat_forecast(panel, 8.0, earlier=1).filter(store != "s2"),
        parts=parts.reverse(),
        one_offs=pl.DataFrame(spike | {"sold": 9.0, "usual": 5.0}),
        promotion_columns={"promotion": "none"},
    )


@pytest.fixture(scope="module")
def page(facts):
    """With three series to a piece, all in the folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pieces, "_MOST_IN_A_PIECE", 3)
        patch.setattr(pieces, "_INSIDE_THE_PAGE", 0)
        return Page(facts)


def test_numbers_keep_three_decimals_at_any_size():
    values = np.array([[0, -0.0014, 12.3456, np.nan, np.inf, -7e11 - 0.25]])
    blocks = unpack(pack([{"mixed": values, "huge": np.array([[3e30]]), "whole": np.array([[70000, 1]])}]))["tables"][0]
    np.testing.assert_array_equal(blocks["mixed"], [[0, -0.001, 12.346, np.nan, np.nan, -7e11 - 0.25]])
    assert (blocks["huge"][0, 0], blocks["whole"].tolist()) == (pytest.approx(3e30), [[70000, 1]])


def test_last_year_counts_only_the_series_that_were_on_sale_in_both(page):
    whole = page.whole
    assert (whole["sold"][-1], whole["forecast"][0]) == (11 * 5, 11 * 10)
    assert (whole["last_year"], whole["last_year_now"]) == ([6 * 4] * 67, [6 * 5] * 60 + [6 * 10] * 7)


def test_last_year_is_the_same_weekday():
    sales = daily_sales(1, 1, days=368)
    own = Page(facts_of(panel_of(sales, daily_settings()))).series("s0", "p0")
    assert own["last_year"] == [None] * 56 + sales["units"][:11].to_list()


def test_it_says_why_there_is_no_last_year(facts):
    young = Page(facts_of(panel_of(daily_sales(1, 1, days=30), daily_settings())))
    assert young.outline["no_last_year"] == "The sales go back only to Mon 1 Jan 2024."
    until = facts.panel.origin - 91
    old = facts.panel.series.with_columns(**{SINCE: until, FIRST: facts.panel.origin - DAYS})
    compacted = SimpleNamespace(series=old, until=until, of_series=lambda _: old)
    nightly = Page(facts_of(replace(facts.panel, compacted=compacted, status=facts.panel.status * 0)))
    assert "last_year" not in nightly.whole, "the rows that compacting leaves behind are not the history"
    assert "only as far back as its model reads, to Wed 25 Dec 2024" in nightly.outline["no_last_year"]


def test_each_mark_is_on_its_own_period(page):
    marks = {place: mark for place, mark in enumerate(page.series("s1", "p1")["marks"], DAYS - 60) if mark}
    assert marks == {440: Mark.PROMOTION, 441: Mark.PRICE_CUT, 442: Mark.SOLD_OUT, 443: Mark.ONE_OFF, 444: Mark.ONE_OFF}
    assert not any(page.series("s1", "p2")["marks"])
    events = {time: event for time, event in zip(page.outline["times"], page.outline["events"], strict=True) if event}
    assert events == {"Fri 14 Feb 2025": "Valentine's Day", "Fri 28 Mar 2025": "Fair"}


def test_a_series_that_ended_long_ago_shows_its_last_sales(page):
    assert page.series("s0", "p0")["sold"] == [4] * 60
    assert page.piece("index")["times"][59] == "Fri 6 Sep 2024"


def test_clusters_of_a_stored_backtest_are_labelled(facts):
    evidence = Evidence.of(board_of(facts.panel, pl.lit(1.0)), facts.panel)
    groups = [line | {"group": "big / milk"} if line["by"] == "cluster" else line for line in evidence.groups]
    assert "store type big · category milk" in Page(replace(facts, evidence=replace(evidence, groups=groups))).text


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("/data/in/a.csv, row 3: '/x/b.csv' (s3://bucket/c.csv)", "a.csv, row 3: 'b.csv' (c.csv)"),
        (r"C:\Users\ann\a.csv and \\server\share\b.csv", "a.csv and b.csv"),
        ("/home/Ann Lee/my shop/out/quarantine/a.csv has 3", "a.csv has 3"),
        ("1 / 2, 01/02/2024, and/or in out/a.csv", "1 / 2, 01/02/2024, and/or in out/a.csv"),
    ],
)
def test_paths_lose_their_folders(facts, message, shown):
    assert without_folders(message, facts.config.model_copy(update={"storage": "/home/Ann Lee/my shop/out"})) == shown


def test_no_message_on_the_page_has_an_absolute_path(facts):
    said = "/srv/exports/sales.csv has " + "very " * 22 + "many rows, as /srv/exports/more/sales.csv has."
    html = Page(replace(facts, checks=[Check("a", False, said)], live=replace(facts.live, reasons=[said]))).html
    assert "/srv" not in html and html.count("sales.csv has very") == 3


_BROWSER = """
const document = { getElementById: (id) => INSIDE[id] && { textContent: INSIDE[id] },
  createElement: () => ({ remove() {} }),
  head: { append: (script) => setTimeout(() => (eval(FILES[script.src] ?? ""), script.onload())) } };
const addEventListener = () => {}, ResizeObserver = class {};
"""
_QUESTIONS = """
(async () => {
  const list = await index(), at = (...path) => membersOf(list, path), plain = { ...list, levels: [] };
  const found = (query) => search(list, query, 0).results.map(({ name }) => name);
  const answers = {
    stored: await groupNumbers(list, at(["category", "milk"]), 0),
    added: await groupNumbers(plain, at(["category", "milk"]), 0),
    crossed: await groupNumbers(list, at(["category", "bread"], ["store", "s1"]), 0),
    series: await seriesNumbers(list, at(["store", "s1"], ["product", "p1"])[0], 0),
    found: ["CREME s1", "牛奶 store s2", "category milk", "store p1", "categ"].map(found),
    rounded: [roundedTo(10, [3.4, 0, 3.3, 3.3]), roundedTo(0, [0.6, 0.6, -1.2])],
  };
  loaded.clear();
  FILES = {};
  const isMissing = await piece("series-0").catch((error) => error instanceof MissingPiece);
  answers.alone = [(await wholeBusiness(0)).forecast[0], isMissing];
  console.log(JSON.stringify(answers));
})();
"""


@pytest.mark.skipif(not shutil.which("node"), reason="The page's scripts are run with Node.js.")
def test_the_scripts_find_read_and_add_up_series(page):
    inside = dict(re.findall(r'<script id="([^"]+)"[^>]*>([^<]*)', page.html))
    given = f"let INSIDE = {json.dumps(inside)}, FILES = {json.dumps(page.files, default=bytes.decode)};"
    own = (files("shelfcast.report") / f"page/{name}.js" for name in ("plot", "pieces", "search", "why"))
    script = "".join([given, _BROWSER, *(file.read_text(encoding="utf-8") for file in own), _QUESTIONS])
    answers = json.loads(subprocess.run(["node"], input=script.encode(), capture_output=True, check=True).stdout)
    assert answers["series"] == page.series("s1", "p1")
    assert page.piece("index")["summed"] > 1
    assert answers["stored"] == {name: sums for name, sums in answers["added"].items() if any(sums)}
    first = {name: answers["crossed"][name][0] for name in ("forecast", "from_level", "from_price", "adjustment")}
    assert first == {"forecast": 20, "from_level": 19, "from_price": -1, "adjustment": 2}
    by_name, by_script, by_attribute, by_another_key, by_column = answers["found"]
    assert (by_name, by_script) == (["Crème brûlée · store s1 · product p2"], ["牛奶 · store s2 · product p3"])
    assert (by_attribute[0], len(by_attribute), by_another_key) == ("category milk", 1 + 6, [])
    assert sorted(by_column[:2]) == ["category bread", "category milk"]
    assert answers["rounded"] == [[4, 0, 3, 3], [0, 1, -1]]
    assert answers["alone"] == [110, True]
