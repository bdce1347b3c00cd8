"""`calendar.ignore`: the sales become unknown, and nothing else changes."""

import numpy as np
import polars as pl
import pytest
from support.markdowns import config_of, laid_out, shown
from support.report_pages import flat_forecast
from support.shops import daily_sales, daily_settings, dataset_of, day, panel_of

from shelfcast.config import parse_config
from shelfcast.config.calendar import CalendarConfig
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.incremental.compaction import compact
from shelfcast.data.ingest import sales_from_frame
from shelfcast.data.large.compacted import Reach
from shelfcast.data.panel import Panel
from shelfcast.data.panel.build import build_panel
from shelfcast.data.panel.ignored import ignored_notes
from shelfcast.errors import ConfigError
from shelfcast.evaluation.accuracy import score_forecasts
from shelfcast.evaluation.forecast_total import compare_totals
from shelfcast.models.inputs.pooled.records import Records

SALES = daily_sales(stores=2, products=2, days=120)


def rule(first, last, **where):
    return {"from": day(first), "to": day(last), "where": where}


def ignoring(*rules, data=None, **settings):
    return daily_settings(data, calendar={"ignore": list(rules)}, **settings)


def unknown(panel, series):
    """Periods from the series' first."""
    rows = slice(panel.offsets[series], panel.row_from(np.array([series]), panel.origin)[0])
    return np.flatnonzero(np.isnan(panel.column("units")[rows])).tolist()


@pytest.mark.parametrize("large", [False, True])
def test_only_the_marked_sales_become_unknown(large, in_pieces):
    plain = panel_of(SALES, daily_settings())
    if large:
        in_pieces(150)
    panel = panel_of(SALES, ignoring(rule(10, 12, store="s1", category="milk"), rule(50, 50)))
    assert [unknown(panel, series) for series in range(4)] == [[50], [50], [50], [10, 11, 12, 50]]
    assert np.array_equal(panel.values[:, 1:], plain.values[:, 1:], equal_nan=True)
    assert ignored_notes(panel) == ()


def test_a_week_that_is_touched_goes_whole():
    assert unknown(panel_of(SALES.filter(pl.col("date") < day(112)), ignoring(rule(13, 14), frequency="1w")), 0) == [
        1,
        2,
    ]


def test_the_newest_sales_can_be_ignored_with_no_series_lost_and_no_false_alarm():
    panel = panel_of(SALES.with_columns(units=10.0), ignoring(rule(40, 100), rule(90, 400), rule(0, 119, store="s0")))
    assert (panel.live.all(), panel.clock.start(panel.origin).date()) == (True, day(120))
    right, wrong = (next(compare_totals(flat_forecast(panel, mean), panel)).factor for mean in (10.0, 50.0))
    assert (right, wrong) == (1, pytest.approx(5))


def test_past_forecasts_are_not_scored_on_them():
    config = parse_config(ignoring(rule(115, 130, store="s0")))
    grid = quantise(sales_from_frame(SALES, config).shards, config)
    rows = score_forecasts(flat_forecast(build_panel(grid, None, config), earlier=7), grid, config)
    assert dict(rows["store"].value_counts().rows()) == {"s0": 4, "s1": 14}


@pytest.mark.parametrize(
    ("given", "words", "warning"),
    [
        (rule(-30, -1), "matches no sales", True),
        (rule(5, 6, store=["s0", "S1"]), "no series has: store 'S1'", True),
        (rule(5, 6, store="s0", store_type="big"), "matches no sales", True),
        (rule(120, 125), "has no effect yet", False),
    ],
)
def test_a_rule_with_no_effect_is_reported(given, words, warning):
    (note,) = ignored_notes(panel_of(SALES, ignoring(given)))
    assert words in note.message
    assert note.warning == warning


def test_dates_must_run_forward():
    with pytest.raises(ConfigError, match="is before `from`"):
        parse_config(ignoring(rule(5, 4)))


def test_compacted_sums_leave_them_out_and_the_rule_still_matches():
    config = parse_config(ignoring(rule(10, 19)))
    units = pl.when(pl.col("date").is_between(day(10), day(19))).then(900.0).otherwise(2.0)
    sales = sales_from_frame(daily_sales(stores=1, products=2, days=300).with_columns(units=units), config)
    kept = compact(sales, quantise(sales.shards, config), config, Reach(30, 8))
    panel = build_panel(quantise(kept.shards, config, compacted=kept.compacted), None, config)
    total, count = kept.compacted.sums(panel.series, 1)[0]
    assert (total / count).tolist() == [2, 2]
    assert ignored_notes(panel) == ()


@pytest.mark.parametrize("large", [False, True])
def test_ignored_units_still_leave_the_stock(large, in_pieces, tmp_path):
    if large:
        in_pieces(150)
    sales = SALES.with_columns(units=2.0, stock=1000)
    settings = ignoring(rule(10, 19), data={"stock": {"units": "stock"}, "price": None, "known": []})
    panel_of(sales, settings).save(tmp_path)
    panel = Panel.load(tmp_path, parse_config(settings)).only(series := np.array([1, 3]))
    assert unknown(panel, 3) == list(range(10, 20))
    now = panel.row_from(series, panel.origin)
    assert dataset_of(panel).history.stock_left(series, now).ravel().tolist() == [760, 760]
    assert Records(panel, series, now).stock[-1] == 762


def test_an_interval_goes_whole_and_the_next_is_still_on_display():
    yesterday = shown("a", {9: 8, 15: 6}, day=1, until=20).with_columns(expiry=pl.lit("2026-03-02"), reduced=1.0)
    today = shown("a", {10: 5})
    overnight = yesterday.with_columns(end=pl.Series([yesterday["end"][0], today["time"][0]]))
    config = config_of()
    calendar = CalendarConfig(opens="08:00", closes="20:00", ignore={"from": "2026-03-02", "to": "2026-03-02"})
    _, plain = laid_out(config, overnight, today)
    _, panel = laid_out(config.model_copy(update={"calendar": calendar}), overnight, today)
    assert [np.nansum(each.column("reduced")) for each in (plain, panel)] == pytest.approx([2, 1])
    assert np.nansum(panel.as_recorded("reduced")) == pytest.approx(2)
    assert np.array_equal(panel.starts_interval, plain.starts_interval)
