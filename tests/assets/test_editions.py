"""Which earlier forecasts may be set against today's series."""

from datetime import datetime, timedelta

import polars as pl
import pytest
from support.gridding import config_of

from shelfcast.assets.steps.editions import is_comparable
from shelfcast.data.time.clock import Clock
from shelfcast.storage import Edition

MONDAY = datetime(2024, 1, 1)


def comparable(then, now, keys=("item",), origin=MONDAY, recorded=True, periods=3):
    times = [origin + timedelta({"1d": 1, "1w": 7}[then] * lead) for lead in range(periods)]
    forecast = pl.DataFrame({**dict.fromkeys(keys, "a"), "target": "units", "time": times})
    config, made = config_of(now), Edition(origin, 0, frequency=then if recorded else None)
    return is_comparable(forecast, made, Clock.of(pl.Series([MONDAY]), config), config)


@pytest.mark.parametrize("recorded", [True, False], ids=["this release", "an earlier one"])
def test_only_those_of_the_same_keys_and_periods(recorded):
    assert comparable("1d", "1d", recorded=recorded)
    assert comparable("1w", "1w", recorded=recorded)
    assert not comparable("1d", "1d", ["store", "item"], recorded=recorded)
    assert not comparable("1d", "1w", recorded=recorded)
    assert not comparable("1w", "1d", recorded=recorded)
    assert not comparable("1w", "1w", origin=MONDAY + timedelta(2), recorded=recorded)


def test_one_period_shows_its_frequency_only_in_the_record():
    assert not comparable("1w", "1d", periods=1)
