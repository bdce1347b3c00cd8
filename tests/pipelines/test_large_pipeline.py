"""The commands on sales that count as large."""

import polars as pl
from polars.testing import assert_frame_equal
from support.patches import in_small_pieces
from support.projects import Shop
from support.shops import daily_sales, daily_settings, day

SALES = daily_sales(days=390)


def test_the_nightly_job_reads_only_new_files_and_forecasts_as_it_does_when_its_copy_is_damaged(tmp_path):
    data = daily_settings({"sales": "sales"})["data"]
    checks = {"ignore": ["stale_data"], "quarantine_share": 0.001}
    train = {"steps": 20, "lookback": 7}
    shop = Shop.at(tmp_path, data=data, totals=[["store"]], forecast_shards=3, checks=checks, train=train)
    (shop / "sales").mkdir()

    def export(first, stop, sales=SALES):
        rows = sales.filter(pl.col("date").is_between(day(first), day(stop - 1)))
        rows.write_parquet(shop / f"sales/{first}.parquet")

    def published():
        return [pl.read_parquet(shop / f"out/{name}/latest.parquet") for name in ("forecasts", "totals", "parts")]

    export(0, 380)
    assert "4,560 rows" in shop("run", patch=in_small_pieces).out
    one_bad_row = pl.when(pl.int_range(pl.len()) == 381).then(-1.0).otherwise("price")
    export(380, 383, SALES.with_columns(price=one_bad_row))
    said = shop("forecast", patch=in_small_pieces).out
    assert "recent rows; new or changed files: 1" in said
    assert "1 bad row in 4,596" in said
    assert "Forecast shard 3" in said
    assert "35 rows of earlier forecasts scored" in said
    assert "row_drop" not in said
    from_recent_rows = published()

    (batch,) = (shop / "out/recent_sales").glob("*/2.arrow")
    batch.write_bytes(batch.read_bytes()[:-100])
    shop.configure(data=data, totals=[["store"]], checks=checks)
    assert "4,595 rows" in shop("forecast").out
    for ours, theirs in zip(from_recent_rows, published(), strict=True):
        assert_frame_equal(ours, theirs, rel_tol=1e-4, abs_tol=2e-3)
