"""Models in format 2 must open, and give the forecasts that they gave when they were stored.

The archives are never rewritten. Each folder in them holds a tiny model, the simulated data and its forecast. Those
in `families` are ensembles of the paper families; the daily one also has events' effects and the statistical families.
"""

import tarfile
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from shelfcast import Forecaster

ARCHIVES = {
    "daily-mlp": "models",
    "daily-lightgbm": "models",
    "markdown-mlp": "models",
    "daily-families": "families",
    "markdown-families": "families",
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ARCHIVES)
def test_a_stored_model_gives_its_stored_forecast(name, tmp_path):
    with tarfile.open(Path(__file__).with_name(f"format-2-{ARCHIVES[name]}.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    tables = {path.stem: pl.read_parquet(path) for path in (tmp_path / name).glob("*.parquet")}
    forecast = Forecaster.load(tmp_path / name / "model").predict(tables["sales"], tables.get("plan"))
    assert_frame_equal(forecast, tables["forecast"], rel_tol=1e-3, abs_tol=1e-4)
