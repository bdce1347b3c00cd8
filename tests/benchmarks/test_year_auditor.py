"""The simulated year's auditor, on files and alerts that are staged by hand."""

import importlib
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest

WARNED = "shop: nightly_forecast finished with warnings\nWarning, grid_notes: A stray row."


@pytest.fixture
def night(monkeypatch, tmp_path):
    """The kinds of breach on the night after a good one, given how its forecast and its alerts differ."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    shops, auditors = importlib.import_module("year.shop"), importlib.import_module("year.auditor")
    shop, sent = shops.Shop(tmp_path, 0, False, "", 1), []
    audit, folder = auditors.Auditor(shop, sent), tmp_path / "out/forecasts"
    monkeypatch.setattr(audit, "champion", lambda: (1, "run"))
    folder.mkdir(parents=True)

    def night(change=lambda rows: rows, days=1, alerts=(), code=0, **expected):
        shop.today += days
        rows = shop.expected().rename({"demand": "mean"}).with_columns(origin=shops.day(shop.today), model_version=1)
        for name in (shops.day(shop.today), "latest"):
            change(rows).write_parquet(folder / f"{name}.parquet")
        sent.extend(alerts)
        audit.audit(SimpleNamespace(exit_code=lambda: code), **expected)
        return {breach.partition(":")[0] for breach in audit.breaches}

    assert not night()
    return night


@pytest.mark.parametrize(
    ("staged", "breaches"),
    [
        ({"alerts": [WARNED], "alert": "stray"}, set()),
        ({"change": lambda rows: rows.with_columns(pl.col("mean") * 0.8)}, {"latest"}),
        ({"change": lambda rows: rows.with_columns(pl.col("origin").dt.offset_by("1y"))}, {"latest"}),
        ({"change": lambda rows: rows.with_columns(model_version=2)}, {"latest"}),
        ({"change": lambda rows: rows.head(-1)}, {"latest"}),
        ({"code": 2, "fails": True}, {"latest"}),
        ({"code": 2}, {"stuck"}),
        ({"change": lambda rows: rows.with_columns(pl.col("mean") + 1), "days": 0}, {"record"}),
        ({"alerts": [WARNED]}, {"false alarm"}),
        ({"alert": "stray"}, {"alerts"}),
        ({"alerts": [WARNED] * 2, "alert": "stray"}, {"alerts"}),
        ({"alerts": [WARNED], "alert": "another cause"}, {"alerts"}),
    ],
)
def test_each_breach_is_found(night, staged, breaches):
    assert night(**staged) == breaches
