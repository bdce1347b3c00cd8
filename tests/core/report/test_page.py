"""What the page says, from facts whose answers can be worked out on paper."""

import tracemalloc
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from support.markdowns import PaperModel, config_of, laid_out, shown
from support.report_pages import Page, board_of, facts_of, flat_forecast
from support.shops import daily_sales, daily_settings, day, panel_of

from shelfcast.attention import Review, needs_a_look
from shelfcast.overrides import Overrides, adjust
from shelfcast.pricing import implied_elasticity, optimise
from shelfcast.report import Check, Evidence, Markdowns, Verdict, View, render
from shelfcast.report.explorer.rows import Mark

SALES = daily_sales(days=30)
SERIES = pl.col("series")
HOSTILE = "</script><img src=x onerror=alert(1)><!--{{7*7}}\"'&"


@pytest.fixture(scope="module")
def panel():
    return panel_of(SALES, daily_settings())


@pytest.fixture(scope="module")
def evidence(panel):
    """Series 5 is missed by 12 and the other eleven are exact: an error of 10%, against naive's 40%."""
    return Evidence.of(board_of(panel, (SERIES == 5) * 12.0), panel)


def test_it_opens_with_the_planners_four_answers(panel, evidence):
    checks = [Check("sales_rows", True, "There are rows."), Check("stale_data", False, "The export is late.")]
    opening = Page(facts_of(panel, evidence=evidence, checks=checks)).text.partition("Each model forecast")[0]
    for answer in ("Yes, with 1 warning", "The export is late.", "mlp, version 1", "75% less error", "First forecast"):
        assert answer in opening
    assert "model forecast 10.0% too much" in opening


def test_a_warning_that_names_series_gets_their_keys_labelled(panel):
    said = "2 series lack rows: s0 / p1 / whole milk 1; s1 / p3. The share is s0 / p1, such as that of s2 / p30."
    assert (
        "2 series lack rows: store s0 · product p1 · whole milk 1; store s1 · product p3. "
        "The share is s0 / p1, such as that of s2 / p30."
    ) in Page(facts_of(panel, checks=[Check("plan_gaps", False, said)])).text


def test_series_that_are_left_out_are_counted_and_named(panel):
    plan = SALES.filter(pl.col("store") != "s1", date=day(29)).with_columns(date=day(30))
    text = Page(facts_of(panel_of(SALES, daily_settings(), plan))).text
    assert "whole milk 3 · store s1 · product p3 not in the plan Tue 30 Jan 2024" in text
    assert "4 of the 4 that are named" in text
    assert "Left out" not in Page(facts_of(panel)).text


def test_a_model_that_loses_to_naive_is_said_to(panel):
    evidence = Evidence.of(board_of(panel, pl.lit(6.0)), panel)
    assert "50% more error" in Page(facts_of(panel, evidence=evidence)).text


@pytest.mark.parametrize(
    ("winner", "best", "words"),
    [
        ("mlp", "mlp", "the lowest error of 4 models"),
        ("mlp", "ensemble", "It took all the weight in the ensemble"),
        ("ensemble", "tft", "Plain tft did a little better"),
        ("ensemble", "seasonal_naive", "though seasonal naive had less error"),
    ],
)
def test_it_says_why_the_live_model_won(panel, evidence, winner, best, words):
    ranked = dict.fromkeys([best, "ensemble", "mlp", "tft", "seasonal_naive"])
    models = [evidence.scores("mlp") | {"model": name, "weight": 1.0 if name == "mlp" else None} for name in ranked]
    assert words in Page(facts_of(panel, evidence=replace(evidence, winner=winner, models=models))).text


def test_a_refused_challenger_and_a_promotion_by_hand_are_named(panel):
    live, challenger = Verdict(2, "mlp", "by_hand", []), Verdict(3, "tft", "refuse", ["Its bias is +40%."])
    text = Page(facts_of(panel, live=live, challenger=challenger)).text
    for words in ("A person made it live", "Version 3 (tft) was trained in this run, and was refused", "bias is +40%"):
        assert words in text
    assert "No backtest is stored" in text


def test_changes_count_only_what_both_forecasts_cover(panel):
    doubled = (pl.col("store") == "s1") & (pl.col("product") == "p2")
    previous = flat_forecast(panel, earlier=2).with_columns(pl.col("store").replace("s0", "gone"))
    forecast = flat_forecast(panel, pl.when(doubled).then(20.0).otherwise(10.0), version=2)
    page = Page(facts_of(panel, forecast=forecast, previous=previous, live=Verdict(2, "mlp", "promote", [])))
    for words in ("units +12.5%", "4 new, 4 no longer forecast", "Version 2 replaced 1"):
        assert words in page.text
    assert page.series("s1", "p2")["previous"] == [10] * 5 + [None] * 2
    assert page.whole["forecast"] == [130] * 7
    assert (page.whole["previous"], page.whole["previous_now"]) == ([80] * 5 + [None] * 2, [90] * 5 + [None] * 2)


def test_a_forecast_with_other_keys_is_not_compared(panel):
    previous = flat_forecast(panel, earlier=1).drop("store")
    assert "First forecast" in Page(facts_of(panel, previous=previous)).text


def test_a_series_shows_its_own_sales_prices_and_forecast():
    sales = SALES.with_columns(pl.when(pl.col("date") != day(3)).then("units"))
    page = Page(facts_of(panel_of(sales, daily_settings())))
    drawn, own, times = page.series("s2", "p1"), sales.filter(store="s2", product="p1"), page.outline["times"]
    assert drawn["sold"] == own["units"].to_list()
    assert [place for place, marks in enumerate(drawn["marks"]) if int(marks) & Mark.UNKNOWN] == [3]
    assert drawn["price"][:30] == pytest.approx(own["price"].to_list())
    assert (drawn["forecast"], drawn["low0"], drawn["high0"]) == ([10] * 7, [6] * 7, [14] * 7)
    assert (times[0], times[page.outline["history"]], len(times)) == ("Mon 1 Jan 2024", "Wed 31 Jan 2024", 37)


def test_months_labelled_by_their_last_day_and_a_single_quantile():
    months = pl.date_range(date(2023, 1, 1), date(2023, 12, 1), "1mo", eager=True).dt.month_end()
    data = {"sales": "", "keys": ["series"], "time": "date", "targets": ["name"]}
    settings = {"name": "shop", "data": data, "frequency": "1mo", "horizon": 1, "quantiles": [0.5]}
    page = Page(facts_of(panel_of(pl.DataFrame({"series": "a", "date": months, "name": 1.0}), settings)))
    assert page.outline["times"][-2:] == ["Dec 2023", "Jan 2024"]
    assert "1 series, for 1 month from Jan 2024" in page.text


@pytest.mark.parametrize("first", [date(2022, 2, 1), date(2022, 4, 30)])
def test_fiscal_quarters_are_named_by_their_months(first):
    quarters = pl.date_range(first, date(2024, 1, 31), "3mo", eager=True)
    quarters = quarters if first.day == 1 else quarters.dt.month_end()
    data = {"sales": "", "keys": ["series"], "time": "date", "targets": ["units"]}
    settings = {"name": "shop", "data": data, "frequency": "1q", "horizon": 1}
    page = Page(facts_of(panel_of(pl.DataFrame({"series": "a", "date": quarters, "units": 1.0}), settings)))
    assert page.outline["times"][-2:] == ["Nov 2023-Jan 2024", "Feb-Apr 2024"]
    assert "for 1 quarter from Feb-Apr 2024" in page.text


def test_the_worst_series_and_calibration_survive_storage(panel, evidence, tmp_path):
    evidence.save(tmp_path / "evidence.json")
    page = Page(facts_of(panel, evidence=Evidence.load(tmp_path / "evidence.json")))
    (worst,) = page.chart("Where it did worst")["series"]
    assert (worst["name"], worst["actual"], worst["mean"]) == (
        "whole milk 1 · store s1 · product p1",
        [10] * 7,
        [22] * 7,
    )
    assert worst["address"] == "#/store=s1/product=p1"
    assert page.chart("Can the ranges") == {"level": [0.1, 0.5, 0.9], "below": [0.083] * 3, "up_to": [1] * 3}
    assert {line["name"]: line["y"][0] for line in page.chart("Error by lead")["lines"]} == {
        "seasonal naive": 0.4,
        "mlp": 0.1,
    }


def test_price_curves_and_the_markdown_plan_are_the_models():
    grid, panel = laid_out(config_of(), shown("pie", {9: 8}), shown("tart", {10: 9}, stock=30))
    model = PaperModel(discounts_seen={"reduced": (0.2, 1.0)})
    best = optimise(model, grid, panel)
    page = Page(facts_of(panel, model=model, markdowns=Markdowns(best.plan, [best.headline()])))
    assert model.passes == 2, "one for the plan, and one for the report"
    discounts = np.linspace(0.8, 0, 9)
    pie = page.series("pie", target=1)
    assert pie["curve_price"] == pytest.approx(10 * (1 - discounts))
    assert pie["curve_demand"] == pytest.approx(4 * 0.2 * np.exp(4 * discounts), abs=1e-3)
    assert page.chart("Demand against price")["lines"][0]["y"] == pytest.approx(np.exp(4 * discounts), abs=1e-3)
    assert pie["markdown"] == best.plan.filter(item="pie")["price"].to_list()[:4]
    sold, wasted = (line["y"][-1] for line in page.chart("How the stock clears")["lines"])
    assert sold + wasted == pytest.approx(40, abs=0.01)
    assert best.headline() in page.text


def test_no_array_is_made_for_every_row_of_the_panel():
    panel, rows = laid_out(config_of(), shown("pie", {9: 8}))[1], 100_000_000
    large = replace(panel, values=np.broadcast_to(panel.values[1], (rows, len(panel.columns))))
    model = PaperModel(discounts_seen={"reduced": (0.2, 1.0)})
    tracemalloc.start()
    try:
        html, table = render(facts_of(large, model=model)), implied_elasticity(model, large)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "Demand against price" in html and table.height
    assert peak < rows


def test_users_text_stays_text_and_nothing_is_fetched():
    def page_with(text):
        sales = SALES.with_columns(pl.col("store", "name", "category") + text).rename({"units": f"u{text}"})
        panel = panel_of(sales, daily_settings({"targets": [f"u{text}"]}))
        views = [View("tft", "weights", "shares", [text], [1.0]), View("tft", "map", "map", [text], [[0, 0]], [text])]
        evidence = Evidence.of(board_of(panel, SERIES * 1.0), panel, views)
        previous, forecast = flat_forecast(panel, 90.0, earlier=1), flat_forecast(panel)
        rows = pl.DataFrame({"product": ["p1", text], "factor": 2, "reason": text})
        made = adjust(forecast, panel, Overrides.from_frame(rows, panel.config))
        listed = needs_a_look(Review(panel, forecast := made.beside(forecast), previous, unused=made.unused))
        tables = {"forecast": forecast, "previous": previous, "attention": listed}
        return Page(facts_of(panel, evidence=evidence, checks=[Check("a", False, text)], **tables))

    hostile, harmless = page_with(HOSTILE), page_with("x")
    for own, other in zip(hostile.tags, harmless.tags, strict=True):
        assert own == other or (own[0], list(own[1]), own[1]["href"][:8]) == ("a", ["href"], "#/store=")
    assert f"s2{HOSTILE}" in hostile.text
    assert hostile.series(f"s2{HOSTILE}", "p0")["forecast"] == [10] * 7
    addresses = [given[name] for _, given in hostile.tags for name in ("src", "href") if name in given]
    assert all(address.startswith(("#", "data:")) for address in addresses)


def test_simulated_data_is_labelled(panel):
    simulated = replace(panel, config=panel.config.model_copy(update={"name": "simulated-shop"}))
    assert "Simulated data" in Page(facts_of(simulated)).text
    assert "Simulated data" not in Page(facts_of(panel)).text


def test_45_000_series_make_a_small_page_that_holds_the_largest_and_the_worst():
    items = pl.DataFrame({"item": np.arange(45_000)}).with_columns(pl.col("item").cast(pl.String).str.zfill(5))
    sales = items.join(pl.DataFrame({"date": [day(number) for number in range(60)]}), how="cross")
    sales = sales.with_columns(units=np.random.default_rng(0).random(sales.height) * 1e6)
    data = {"sales": "", "keys": ["item"], "time": "date", "targets": ["units"]}
    panel = panel_of(sales, {"name": "chain", "data": data, "frequency": "1d", "horizon": 7})
    evidence = Evidence.of(board_of(panel, (SERIES == 123) * 9.0), panel)
    page = Page(facts_of(panel, evidence=evidence, forecast=flat_forecast(panel, pl.col("item").cast(pl.Float64))))
    assert len(page.html.encode()) < 3_500_000
    assert "kept in the folder a-run" in page.text
    assert page.series("43210")["forecast"] == [43210] * 7
    assert page.series("43210")["sold"] == pytest.approx(sales.filter(item="43210")["units"].to_list(), rel=1e-6)
    assert page.whole["forecast"] == [45_000 * 44_999 / 2] * 7
    page.files.clear()
    assert (page.series("44999")["forecast"][0], page.series("00123")["forecast"][0]) == (44999, 123)
    assert "the 15 largest of 45,000" in page.text
