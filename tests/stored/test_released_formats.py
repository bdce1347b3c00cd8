"""Models that a release stored must open, and give the forecasts that they gave then.

The folders beside this file are never rewritten. Each holds a tiny model, the simulated data and its forecast.
"""

from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from shelfcast import Forecaster


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["format-1-daily", "format-1-markdown"])
def test_a_stored_model_gives_its_stored_forecast(name):
    folder = Path(__file__).with_name(name)
    sales, expected = (pl.read_parquet(folder / f"{table}.parquet") for table in ("sales", "forecast"))
    plan = pl.read_parquet(folder / "plan.parquet") if (folder / "plan.parquet").exists() else None
    assert_frame_equal(Forecaster.load(folder / "model").predict(sales, plan), expected, rel_tol=1e-3, abs_tol=1e-4)
