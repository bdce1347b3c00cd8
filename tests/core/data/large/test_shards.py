"""Large data goes through the pipeline in pieces. Here the pieces are tiny, and must give what the whole does."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.shops import daily_sales, daily_settings, day, fit_family, panel_of
from support.untidy import CASES, config_of, sales_of

from shelfcast.data.grid.as_of import plan_as_of
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.ingest import Table, plan_from_frame, read_sales, sales_from_frame
from shelfcast.data.panel.build import build_panel
from shelfcast.data.panel.windows import Span
from shelfcast.data_checks import Profile, check_grid, check_sales, quarantine
from shelfcast.errors import DataError
from shelfcast.evaluation.accuracy import score_forecasts
from shelfcast.evaluation.folds import make_folds
from shelfcast.models.inputs.preprocessor import Preprocessor


def everything(sales, config, as_of):
    table = sales_from_frame(sales, config)
    grid = quantise(table.shards, config, as_of)
    new = {"store": "3", "product": "p0", "time": grid.clock.start(grid.origin), "price": 1.0, "offer": "launch"}
    plan = pl.concat([pl.DataFrame([new]), pl.DataFrame([new | {"store": "1", "product": "p2"}])])
    panel = build_panel(grid, plan_from_frame(plan, config).frame, config)
    profile = Profile.of(grid, config)
    return grid, panel, profile, check_grid(grid, config, (profile, profile), datetime(2025, 1, 1))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("order", "as_of"), [(["store", "product"], None), (["time"], datetime(2024, 3, 9))])
def test_shards_give_the_grid_and_the_panel_that_the_whole_does(case, order, as_of, in_pieces):
    sales, config = sales_of(case).sort(order, maintain_order=True), config_of(case)
    grid, panel, profile, checks = everything(sales, config, as_of)
    in_pieces(250)
    their_grid, their_panel, their_profile, their_checks = everything(sales, config, as_of)

    assert their_grid.shards.batches and not grid.shards.batches
    assert_frame_equal(their_grid.to_frame(), grid.to_frame())
    assert (their_grid.origin, their_grid.clock) == (grid.origin, grid.clock)
    assert {note.code: note.count for note in their_grid.notes} == {note.code: note.count for note in grid.notes}
    assert their_panel.fingerprint == panel.fingerprint
    assert their_panel.live.tolist() == panel.live.tolist()
    assert their_profile.levels == pytest.approx(profile.levels)
    assert replace(their_profile, levels={}) == replace(profile, levels={})
    assert [check.passed for check in their_checks] == [check.passed for check in checks]


@pytest.mark.parametrize(
    ("check", "change"),
    [("sales_keys", {"store": None}), ("sales_negative_prices", {"price": -1.0}), ("sales_duplicates", {})],
)
def test_one_bad_row_is_found_in_any_batch_and_named_by_its_place(check, change, in_pieces, tmp_path):
    sales = sales_of("daily")
    bad = sales.head(1).with_columns(pl.lit(value, sales.schema[name]).alias(name) for name, value in change.items())
    sales.write_parquet(tmp_path / "a.parquet")
    pl.concat([sales.tail(7).with_columns(store=pl.lit(9, sales.schema["store"])), bad]).write_csv(tmp_path / "b.csv")
    config = config_of("daily", tmp_path, checks={"quarantine_share": 0.01})
    in_pieces(100)
    table = read_sales(config, keep_bad=True)

    failed = {result.name: result.message for result in check_sales(table, config) if not result.passed}
    assert len(table.shards) > 5
    assert "b.csv, row 9" in failed[check]
    usable, set_aside = quarantine(table, config)
    assert (usable.shards.height, set_aside.height) == (sales.height + 8 - bool(change), bool(change))


def write_months(folder, *months):
    for number, rows in enumerate(months):
        (folder / f"{number}.csv").write_text("\n".join(rows))
    roles = {"keys": "store", "targets": "units", "known": "offer", "price": None, "stockout": None, "static": []}
    return config_of("daily", folder, data=roles)


def test_a_batch_is_read_as_the_others_show_it_must_be(in_pieces, tmp_path):
    config = write_months(
        tmp_path,
        ["store;time;units", "a;01/02/2024;1,500", "a;02/02/2024;2,250"],
        ["store;time;units;offer", "a;13/02/2024;0,5;card", "a;14/02/2024;1;"],
        ["store;time;units;offer", "a;01/03/2024;3,125;2", "a;02/03/2024;1;2"],
    )
    in_pieces(2)
    table = read_sales(config)
    assert len(table.shards.batches) == 3
    assert table.frame["time"].dt.month().to_list() == [2, 2, 2, 2, 3, 3]
    assert table.frame["units"].to_list() == [1.5, 2.25, 0.5, 1, 3.125, 1]
    assert table.frame["offer"].to_list() == [None, None, "card", None, "2", "2"]
    assert {note.code: note.count for note in table.notes}["absent_column"] == 2


def test_batches_that_order_their_dates_differently_are_refused(in_pieces, tmp_path):
    header = "store,time,units,offer"
    config = write_months(tmp_path, [header, "a,13/02/2024,1,0"], [header, "a,02/14/2024,1,0"])
    in_pieces(1)
    with pytest.raises(DataError, match=r"1\.csv, row 2: '02/14/2024' .* not a date with the day first"):
        read_sales(config)


def test_a_large_table_is_stored_whole(in_pieces, tmp_path):
    in_pieces(100)
    table = sales_from_frame(sales_of("daily"), config_of("daily"))
    table.save(tmp_path)
    assert_frame_equal(Table.load(tmp_path).frame, table.frame)


def test_scalers_and_folds_are_those_of_the_whole_panel(in_pieces):
    def fitted():
        panel = panel_of(sales_of("daily"), config_of("daily", clusters=["category"]).model_dump(mode="json"))
        preprocessor, (fold,) = Preprocessor.fit(panel, Span.before(panel, panel.origin - 20)), make_folds(panel)
        return panel, replace(preprocessor, scalers=None), preprocessor.scalers.table, fold.test

    _, preprocessor, scalers, test = fitted()
    in_pieces(100)
    panel, their_encoder, their_scalers, their_test = fitted()
    assert panel.is_large
    assert their_encoder == preprocessor
    assert_frame_equal(their_scalers, scalers)
    assert (their_test.series.tolist(), their_test.tick.tolist()) == (test.series.tolist(), test.tick.tolist())


@pytest.mark.parametrize("family", ["mlp", "inter_series"])
def test_a_forecast_in_parts_is_the_forecast_of_the_whole(family, in_pieces):
    sales, settings = daily_sales(), daily_settings()
    earlier = sales.filter(pl.col("date") < day(110))
    model = fit_family(family, panel_of(earlier.filter(pl.col("product") != "p3"), settings), steps=5)

    def forecast_and_scores():
        panel = panel_of(earlier, settings)
        forecast = model.forecast(panel).with_columns(model_version=1)
        grid = quantise(sales_from_frame(sales, panel.config).shards, panel.config)
        return panel, forecast, score_forecasts(forecast, grid, panel.config)

    _, forecast, scores = forecast_and_scores()
    in_pieces(80)
    panel, their_forecast, their_scores = forecast_and_scores()
    assert len(panel.in_parts(np.flatnonzero(panel.live))) > 3
    assert_frame_equal(their_forecast, forecast, rel_tol=1e-4)
    assert_frame_equal(their_scores, scores, rel_tol=1e-4)


def test_the_plan_of_a_past_date_holds_its_horizon_and_every_series_that_sold_later():
    sales, config = sales_of("closed_on_sundays"), config_of("closed_on_sundays")
    friday, shards = datetime(2024, 3, 15), sales_from_frame(sales, config).shards
    grid = quantise(shards, config, friday)
    later = shards.whole().filter(pl.col("time") >= friday).join(grid.series, on=config.data.keys, how="semi")
    plan = plan_as_of(None, shards, grid, config)
    assert plan.height < later.height / 5
    ours, theirs = (build_panel(grid, each, config) for each in (plan, later.select(plan.columns)))
    assert (ours.fingerprint, ours.live.tolist()) == (theirs.fingerprint, theirs.live.tolist())
