"""Which silent series are still forecast."""

from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.gridding import config_of

from shelfcast.config import parse_config
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.incremental.compaction import compact
from shelfcast.data.ingest import sales_from_frame
from shelfcast.data.large.compacted import Reach
from shelfcast.data.large.shards import Shards
from shelfcast.data.panel.build import build_panel
from shelfcast.data.panel.closures import closed_periods
from shelfcast.data.panel.left_out import LeftOut
from shelfcast.data.panel.windows import Windows
from shelfcast.errors import ConfigError

OCTOBER = date(2025, 10, 20)
DAYS = pl.date_range(date(2022, 1, 3), date(2026, 3, 1), eager=True).to_list()
STRAYS = (date(2024, 3, 12), date(2024, 5, 20), date(2024, 8, 6))
SELLS = {
    "steady": lambda day: True,
    "christmas": lambda day: day.month >= 11,
    "christmas with strays": lambda day: day.month >= 11 or day in STRAYS,
    "one christmas": lambda day: day.month >= 11 and day.year == 2024,
    "slow": lambda day: day.toordinal() % 170 == 0 and day < date(2025, 5, 1),
    "slowed down": lambda day: day.year < 2024 or (day.toordinal() % 80 == 0 and day < date(2025, 6, 1)),
    "stopped": lambda day: day < date(2025, 2, 1),
    "stopped within a year": lambda day: date(2024, 3, 1) <= day < date(2025, 2, 1),
    "missed its season": lambda day: day.month >= 11 and day.year < 2024,
    "one spring": lambda day: date(2025, 2, 1) <= day < date(2025, 5, 1),
}
GONE = {"stopped", "stopped within a year", "missed its season", "one spring"}
MODES = {"zero": {"missing_rows": "zero"}, "unknown": {}, "till": {"kind": "transactions"}}


def sales_until(origin, frequency="1d"):
    rows = [(item, day) for item, sells in SELLS.items() for day in DAYS if day < origin and sells(day)]
    sales = pl.DataFrame(rows, schema=["item", "time"], orient="row").with_columns(units=3.0)
    return sales.group_by("item", pl.col("time").dt.truncate(frequency)).sum().sort("item", "time")


def panel_of(sales, config):
    return build_panel(quantise(sales, config), None, config)


def gone(panel):
    return set(panel.series.filter(~panel.live)["item"])


@pytest.mark.parametrize("frequency", ["1d", "1w", "1mo"])
@pytest.mark.parametrize("mode", MODES)
def test_a_silence_is_judged_by_the_series_own_rate_and_season(mode, frequency):
    config = config_of(frequency, **MODES[mode])
    panel = panel_of(sales_until(date(2025, 11, 1) if frequency == "1mo" else OCTOBER, frequency), config)
    # By the month, four rows in all may be a slow seller's, and February is near enough to wait for.
    assert gone(panel) == GONE - ({"missed its season", "one spring"} if frequency == "1mo" else set())
    if mode != "unknown":
        christmas = np.array([panel.series["item"].index_of("christmas")])
        silence = np.arange(
            panel.row_from(christmas, panel.last_seen[christmas] + 1)[0], panel.row_from(christmas, panel.origin)[0]
        )
        assert len(silence) >= 10
        assert (panel.column("units")[silence] == 0).all()


def test_a_single_season_is_waited_for_only_when_it_comes_round():
    config = config_of("1w", missing_rows="zero")
    assert gone(panel_of(sales_until(date(2025, 6, 2), "1w"), config)) & {"christmas", "one christmas"} == {
        "one christmas"
    }
    never_came = sales_until(date(2026, 1, 5), "1w").filter((pl.col("item") == "steady") | (pl.col("time") < OCTOBER))
    assert "one christmas" in gone(panel_of(never_came, config))


@pytest.mark.parametrize(("mode", "expected"), [("zero", set()), ("unknown", {"trial"})])
def test_a_short_unbroken_run_may_be_slow_only_where_zeros_follow_it(mode, expected):
    steady = sales_until(OCTOBER, "1w").filter(item="steady")
    sales = pl.concat([steady, steady[-20:-18].with_columns(item=pl.lit("trial"))])
    assert gone(panel_of(sales, config_of("1w", **MODES[mode]))) == expected


def test_a_line_that_sold_from_the_first_day_for_months_had_no_season():
    sales = sales_until(OCTOBER).filter(pl.col("time") >= OCTOBER - timedelta(365))
    assert gone(panel_of(sales, config_of())) >= {"stopped"}
    assert "christmas" not in gone(panel_of(sales, config_of()))


@pytest.mark.parametrize("mode", MODES)
def test_compacted_sales_leave_out_the_same_series(mode, tmp_path):
    config = config_of(**MODES[mode])
    kept = sales_from_frame(sales_until(date(2024, 9, 2)), config)
    for since, until in ((date(2024, 9, 2), date(2025, 6, 2)), (date(2025, 6, 2), OCTOBER)):
        compact(kept, quantise(kept.shards, config, compacted=kept.compacted), config, Reach(30, 8)).save(tmp_path)
        kept = type(kept).load(tmp_path)
        fresh = sales_from_frame(sales_until(until).filter(pl.col("time") >= since), config).frame
        kept = replace(kept, shards=Shards(pl.concat([kept.frame, fresh], how="vertical_relaxed")))
    recent = build_panel(quantise(kept.shards, config, compacted=kept.compacted), None, config)
    whole = panel_of(sales_until(OCTOBER), config)
    assert kept.compacted.until > whole.clock.tick_at(datetime(2025, 1, 1))
    assert_frame_equal(LeftOut(recent).table(), LeftOut(whole).table())
    assert recent.season_start.tolist() == whole.season_start.tolist()


def test_where_no_row_is_unknown_the_off_season_is_closed_until_the_date_of_last_years_return():
    panel = panel_of(sales_until(OCTOBER, "1w"), config_of("1w"))
    series = np.array([panel.series["item"].index_of(item) for item in ("christmas", "one christmas", "slowed down")])
    ticks = np.tile(panel.origin + np.arange(3), (3, 1))
    closed = closed_periods(panel, Windows(series, ticks[:, 0]), ticks, year_back=False)
    assert closed.tolist() == [[True, False, False], [True, False, False], [False] * 3]


@pytest.mark.parametrize(("setting", "expected"), [("never", set()), (94, {"missed its season"}), (95, set())])
def test_the_setting_overrules_the_judgement(setting, expected):
    """The line that missed its season has had no row for 94 weeks."""
    assert gone(panel_of(sales_until(OCTOBER, "1w"), config_of("1w", discontinued_after=setting))) == expected


@pytest.mark.parametrize("setting", [0, -1, "13w", True, 1.5])
def test_a_setting_that_is_no_silence_is_refused(setting):
    data = {"sales": "", "keys": "item", "time": "time", "targets": "units", "discontinued_after": setting}
    with pytest.raises(ConfigError, match="periods from 1 up, auto or never"):
        parse_config({"name": "shop", "frequency": "1d", "horizon": 1, "data": data})


def test_a_long_closure_up_to_the_origin_is_no_silence():
    shut = [OCTOBER + timedelta(days) for days in range(60)]
    panel = panel_of(sales_until(OCTOBER).filter(item="steady"), config_of(calendar={"closed_dates": shut}))
    assert (panel.clock.start(panel.origin).date(), gone(panel)) == (OCTOBER + timedelta(60), set())
