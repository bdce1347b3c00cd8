"""Models in format 2 must open, and give the forecasts that they gave when they were stored.

The archive is never rewritten. Each folder in it holds a tiny model, the simulated data and its forecast.
"""

import tarfile
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from shelfcast import Forecaster


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["daily-mlp", "daily-lightgbm", "markdown-mlp"])
def test_a_stored_model_gives_its_stored_forecast(name, tmp_path):
    with tarfile.open(Path(__file__).with_name("format-2-models.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    tables = {path.stem: pl.read_parquet(path) for path in (tmp_path / name).glob("*.parquet")}
    forecast = Forecaster.load(tmp_path / name / "model").predict(tables["sales"], tables.get("plan"))
    assert_frame_equal(forecast, tables["forecast"], rel_tol=1e-3, abs_tol=1e-4)
