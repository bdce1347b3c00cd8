"""Going on from the last reading must give what reading everything gives."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.shops import fit_family
from support.untidy import CASES, between, config_of, sales_of

from shelfcast.data.grid.quantise import quantise
from shelfcast.data.incremental.changes import Changes
from shelfcast.data.incremental.compaction import compact
from shelfcast.data.ingest import read_sales
from shelfcast.data.large.compacted import Reach
from shelfcast.data.panel.build import build_panel
from shelfcast.data_checks import Profile, check_sales
from shelfcast.errors import ShelfcastError
from shelfcast.models.inputs.prefix_sums import TrailingLogSum, TrailingSum

REACH = Reach(ticks=30, known=8)


def grid_of(table, config):
    return quantise(table.shards, config, compacted=table.compacted)


def panel_of_all(table, config):
    """Discontinued series too, as a plan may name them."""
    grid = grid_of(table, config)
    plan = grid.series.select(config.data.keys).with_columns(time=pl.lit(grid.clock.start(grid.origin)))
    return build_panel(grid, plan, config)


def forecast_of_all(model, table, config):
    return model.forecast(panel_of_all(table, config))


@pytest.mark.parametrize("case", CASES)
def test_compacted_sales_give_the_forecast_of_all_the_sales(case, in_pieces, tmp_path):
    stretch = 3 if case == "summed_into_weeks" else 1
    sales, config = sales_of(case, days=800 * stretch), config_of(case, tmp_path, train={"lookback": 10})
    in_pieces(max(1500, sales.height // 8))
    between(sales, 0, 560 * stretch).write_parquet(tmp_path / "0.parquet")
    kept = read_sales(config)
    first_year = quantise(kept.shards, config, as_of=between(kept.frame, 0, 350)["time"].max())
    model = fit_family("mlp", build_panel(first_year, None, config), steps=5)
    reach = model.reach(config)

    for night, days in enumerate(stretch * np.array([(560, 680), (680, 800)]), 1):
        before, kept = kept.compacted, compact(kept, grid_of(kept, config), config, reach)
        assert kept.compacted is not before
        between(sales, *days.tolist()).write_parquet(tmp_path / f"{night}.parquet")
        changes = Changes.since(kept, config, reach)
        kept, everything = changes.joined(config), read_sales(config)

        assert (changes.files_read, kept.shards.height + kept.compacted.rows) == (1, everything.shards.height)
        assert_frame_equal(forecast_of_all(model, kept, config), forecast_of_all(model, everything, config))
        grids = [grid_of(table, config) for table in (kept, everything)]
        assert len({Profile.of(grid, config).rows for grid in grids}) == 1
        assert len({tuple(build_panel(grid, None, config).live) for grid in grids}) == 1
    assert kept.shards.height < 0.85 * everything.shards.height
    if case in ("daily", "closed_on_sundays"):
        parts = (model.forecast_parts(panel_of_all(table, config)) for table in (kept, everything))
        assert_frame_equal(*parts, abs_tol=1e-4)


@pytest.mark.parametrize("family", ["seasonal_naive", "ar", "ets", "lightgbm", "mqtransformer", "slst_pknet", "tft"])
def test_a_family_reads_no_further_back_than_it_says(family, in_pieces, tmp_path):
    options = {"mqtransformer": {"dilations": [1, 64, 128]}, "slst_pknet": {"season": 200}}
    config = config_of("daily", tmp_path, model_options=options, data={"targets": ["units"]})
    sales_of("daily", days=900).write_parquet(tmp_path / "sales.parquet")
    in_pieces(2000)
    everything = read_sales(config)
    first_year = quantise(everything.shards, config, as_of=between(everything.frame, 0, 380)["time"].max())
    model = fit_family(family, build_panel(first_year, None, config), steps=5)
    kept = compact(everything, grid_of(everything, config), config, model.reach(config))

    assert kept.compacted.rows
    assert_frame_equal(forecast_of_all(model, kept, config), forecast_of_all(model, everything, config))


@pytest.fixture
def export(in_pieces, tmp_path):
    """Sales in three files, of which the first has compacted rows, and the table that was kept of them."""
    sales, config = sales_of("daily", days=400), config_of("daily", tmp_path)
    for name, days in {"a": (0, 370), "b": (370, 380), "c": (380, 390)}.items():
        between(sales, *days).write_parquet(tmp_path / f"{name}.parquet")
    in_pieces(500)
    table = read_sales(config)
    return sales, config, compact(table, grid_of(table, config), config, Reach(40, 8))


def test_a_recent_file_may_change_or_go(export, tmp_path):
    sales, config, kept = export
    between(sales, 370, 380).with_columns(waste=99).write_parquet(tmp_path / "b.parquet")
    (tmp_path / "c.parquet").unlink()
    (tmp_path / "d.csv").write_text("")
    now = Changes.since(kept, config, REACH).joined(config)
    recent = [grid_of(table, config).to_frame().pipe(between, 350, 400) for table in (now, read_sales(config))]
    assert_frame_equal(*recent)
    assert recent[0]["waste"].max() == 99


@pytest.mark.parametrize("change", ["old file changed", "old rows added", "longer reach", "unreadable", "lookup"])
def test_everything_is_read_when_the_copy_cannot_stand_for_it(change, export, tmp_path):
    sales, config, kept = export
    assert Changes.since(kept, config, REACH).files_read == 0
    if change == "old file changed":
        between(sales, 360, 370).write_parquet(tmp_path / "a.parquet")
    elif change == "old rows added":
        between(sales, 5, 6).with_columns(store=7).write_parquet(tmp_path / "d.parquet")
    elif change == "unreadable":
        (tmp_path / "d.csv").write_text("store,units\n1,2\n")
    elif change == "lookup":
        (tmp_path / "stores.csv").write_text("store,region\n1,north\n")
        config = config_of("daily", tmp_path, data={"lookups": [str(tmp_path / "stores.csv")]})
    assert Changes.since(kept, config, Reach(30, 9) if change == "longer reach" else REACH) is None


def test_a_model_refuses_history_that_was_cut_for_a_shorter_reach(export):
    _, config, kept = export
    model = fit_family("seasonal_naive", build_panel(grid_of(read_sales(config), config), None, config), steps=1)
    with pytest.raises(ShelfcastError, match="reads more history"):
        forecast_of_all(model, kept, config)


def test_series_with_a_stock_are_kept_whole(export):
    _, config, _ = export
    table = read_sales(config)
    stocked = config.model_copy(update={"data": config.data.model_copy(update={"stock": {"units": "category"}})})
    assert compact(table, grid_of(table, config), stocked, REACH).compacted is None


@pytest.mark.parametrize("most", [1, 5, 1000])
def test_running_sums_agree_with_adding_up(most, in_pieces):
    rng = np.random.default_rng(0)
    prices = np.repeat(rng.choice([np.nan, 1.5, 2, 3], 60), rng.integers(1, 6, 60)).astype(np.float32)
    start, stop = rng.integers(len(prices) + 1, size=(2, 300))
    in_pieces(17)
    known = [logs[~np.isnan(logs)][-most:] for logs in (np.log(prices[a:b]) for a, b in zip(start, stop, strict=True))]
    for trailing in (TrailingLogSum(prices), TrailingSum(np.log(prices))):
        total, count = trailing(start, stop, most)
        assert count.tolist() == list(map(len, known))
        assert total == pytest.approx([logs.sum() for logs in known], abs=1e-4)


@pytest.mark.parametrize(("first", "failing"), [(390, "sales_negative_prices"), (389, "sales_duplicates")])
def test_new_rows_are_checked_alone_unless_they_may_repeat_old_ones(first, failing, export, tmp_path):
    sales, config, kept = export
    between(sales, first, 392).with_columns(price=-1.0).write_parquet(tmp_path / "d.parquet")
    changes = Changes.since(kept, config, REACH)
    results = check_sales(changes.joined(config), config, changes.unchecked)
    assert (changes.unchecked is None) == (failing == "sales_duplicates")
    assert failing in {result.name for result in results if not result.passed}


@pytest.mark.parametrize(("name", "code"), [("d.csv", "empty_files"), ("d.pdf", "other_files")])
def test_a_new_file_that_gives_no_rows_still_warns(name, code, export, tmp_path):
    _, config, kept = export
    (tmp_path / name).write_text("")
    notes = Changes.since(kept, config, REACH).joined(config).notes
    assert [note.code for note in notes] == [code]
    assert set(notes) <= set(read_sales(config).notes)


def test_a_stray_date_in_a_new_file_moves_neither_the_origin_nor_the_reach(export, tmp_path):
    sales, config, kept = export
    night = between(sales, 390, 391)
    pl.concat([night, night.head(1).with_columns(pl.col("time").dt.offset_by("200d"))]).write_parquet(
        tmp_path / "d.parquet"
    )
    grid = grid_of(Changes.since(kept, config, REACH).joined(config), config)
    assert grid.origin == grid_of(kept, config).origin + 1
    assert Changes.since(kept, config, Reach(100, 8)) is None
