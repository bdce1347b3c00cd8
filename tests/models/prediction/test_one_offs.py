"""The list of the spikes and gaps that a model discounted."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support.report_pages import Page, facts_of
from support.shops import day, fit_family, panel_of

from shelfcast import Forecaster, bounded
from shelfcast.config import parse_config
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.incremental.compaction import compact
from shelfcast.data.ingest import sales_from_frame
from shelfcast.data.panel.build import build_panel
from shelfcast.models.prediction.one_offs import OneOffs

DAYS = 500
SETTINGS = {
    "name": "shop",
    "data": {"sales": "", "keys": ["kind"], "time": "date", "targets": ["units"]},
    "frequency": "1d",
    "horizon": 7,
    "train": {"event_effects": False, "lookback": 7},
}
EXPECTED = [
    ("bulk", "units", "spike", day(495), day(495), 900, 20),
    ("shut", "units", "closure", day(400), day(409), 0, 200),
    ("late", "units", "before launch", day(0), day(29), 0, 600),
]


def sales():
    units = {name: np.full(DAYS, 20.0) for name in ("bulk", "late", "shut", "steady")}
    units["bulk"][495], units["late"][:30], units["shut"][400:410] = 900, 0, 0
    units["slow"] = (np.arange(DAYS) % 9 == 8) * 1.0
    dates = [day(number) for number in range(DAYS)]
    return pl.concat(pl.DataFrame({"kind": name, "date": dates, "units": own}) for name, own in units.items())


@pytest.fixture(scope="module")
def model():
    return fit_family("ar", panel_of(sales().filter(pl.col("date") < day(100)), SETTINGS), steps=1)


def found(model, panel):
    return OneOffs.concat(OneOffs.find(model, *part) for part in model.parts(panel, panel.everyone))


def test_spikes_closures_and_launches_are_listed_and_a_slow_sellers_pauses_are_not(model, tmp_path):
    model.save(tmp_path)
    table = Forecaster.load(tmp_path).one_offs(sales())
    assert table.columns == ["kind", "target", "one_off_kind", "from", "to", "sold", "usual"]
    assert table.rows() == EXPECTED


def test_the_list_does_not_depend_on_the_parts(model, monkeypatch):
    whole = found(model, panel_of(sales(), SETTINGS))
    monkeypatch.setattr(bounded, "_ROWS_AT_ONCE", 300)
    panel = panel_of(sales(), SETTINGS)
    assert len(panel.in_parts(panel.everyone)) > 1
    assert_frame_equal(found(model, panel).rows, whole.rows)


def test_the_start_of_a_compacted_history_is_no_launch(model):
    config = parse_config(SETTINGS)

    def compacted(frame):
        table = sales_from_frame(frame, config)
        kept = compact(table, quantise(table.shards, config), config, model.reach(config))
        return build_panel(quantise(kept.shards, config, compacted=kept.compacted), None, config)

    edge = (panel := compacted(sales())).clock.start(panel.timeline.first_tick).date()
    assert edge > day(60)
    shut = (pl.col("kind") == "steady") & ((pl.col("date") - edge).dt.total_days().abs() < 6)
    panel = compacted(sales().with_columns(units=pl.when(shut).then(0).otherwise("units")))
    assert found(model, panel).table(panel).rows() == EXPECTED[:2]


def test_seasonal_naive_discounts_nothing():
    panel = panel_of(sales(), SETTINGS)
    assert found(fit_family("seasonal_naive", panel, steps=1), panel).table(panel).is_empty()


def test_the_terminal_tells_of_the_recent_and_the_report_ranks_all(model):
    one_offs = found(model, panel := panel_of(sales(), SETTINGS))
    assert f": spike (1). The largest: bulk sold 900 against a usual 20, {day(495)}." in one_offs.news(
        panel, panel.origin
    )
    assert "closure (1), spike (1)." in one_offs.news(panel, panel.origin - 95)
    assert one_offs.news(replace(panel, origin=panel.origin + 30), panel.origin + 30) is None
    text = Page(facts_of(panel, one_offs=one_offs.table(panel))).text
    assert "bulk Sat 10 May 2025 900 20.0" in text
    assert "late Mon 1 Jan to Tue 30 Jan 2024 before launch 600 kind shut" in text
