"""The report as a step of weekly and nightly runs."""

from pathlib import Path

import pytest
from support.patches import Crash
from support.projects import DAYS, first_run, trained_shop
from support.report_pages import facts_of
from support.shops import daily_sales, daily_settings, day, panel_of

from shelfcast.assets.steps.report import prune_reports
from shelfcast.report import render
from shelfcast.storage.disk import DiskStorage


@pytest.fixture
def shop(tmp_path):
    return trained_shop(tmp_path)


def test_a_nightly_report_has_the_champions_backtest_and_what_changed(shop):
    assert "out/reports/latest.html" in first_run().out
    weekly = (shop / "out/reports/latest.html").read_text()
    shop.configure(retention={"runs": 1}).export(DAYS + 3)("forecast")
    own, latest = sorted((shop / "out/reports").iterdir())
    nightly = latest.read_text()
    assert (latest.name, own.read_text()) == ("latest.html", nightly)
    assert _accuracy(nightly) == _accuracy(weekly)
    assert "First forecast" in weekly
    for words in ("checks passed", "The model is the same.", "How earlier forecasts turned out", "Demand against"):
        assert words in nightly

    tracked, client = shop.registry.version(1).run_id, shop.registry.client
    assert Path(client.get_run(tracked).data.tags["report"]).name == own.name
    assert "report/report.html" in [file.path for file in client.list_artifacts(tracked, "report")]


def test_a_failure_in_the_report_is_a_warning_and_the_forecast_stands(shop):
    before = (shop / "out/reports/latest.html").read_bytes()
    result = shop.export(DAYS + 3)("forecast", patch=Crash("shelfcast.report.explorer.pieces.pack"))
    assert "report_written: The forecast is not affected. RuntimeError: broken on purpose" in result.out
    assert shop.latest["origin"][0] == day(DAYS + 3)
    assert (shop / "out/reports/latest.html").read_bytes() == before


def test_a_champion_that_keeps_its_place_keeps_its_backtest(shop):
    before = (shop / "out/reports/latest.html").read_text()
    shop.configure(promotion={"max_bias": 1e-9}, models=["seasonal_naive"]).export(DAYS + 3)("run")
    after = (shop / "out/reports/latest.html").read_text()
    assert "mlp, version 3" in after
    assert "Version 2 (seasonal naive) was trained in this run, and was refused." in after
    assert _accuracy(after) == _accuracy(before)


def test_pieces_are_pruned_with_their_page_but_not_from_under_the_latest(tmp_path):
    storage = DiskStorage(str(tmp_path))
    failed, latest, old, running, kept, begun = (f"20240101T00000{number}-0000000{number}" for number in range(6))
    for run in (failed, latest, old, running, kept, begun):
        storage.write(f"reports/{run}/series-1.js", b"")
    for run in (latest, old, kept):
        storage.write(f"reports/{run}.html", b"")
    page = render(facts_of(panel_of(daily_sales(1, 1, days=20), daily_settings()), run=latest))
    storage.write("reports/latest.html", page.encode())
    prune_reports(storage, 1, [running[-8:]])
    assert storage.names("reports") == [latest, running, kept, f"{kept}.html", begun, "latest.html"]


def _accuracy(page):
    section = page.partition('<section id="accuracy">')[2].partition("</section>")[0]
    assert "All models" in section
    return section
