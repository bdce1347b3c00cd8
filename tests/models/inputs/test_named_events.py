from datetime import date, datetime

import numpy as np
import polars as pl
import pytest
from support.shops import daily_sales, daily_settings, dataset_of, day, panel_of

from shelfcast.models.inputs.named_events import NONE, NamedEvents

SALE = [date(2022, 6, 17), date(2022, 6, 18), date(2024, 6, 20), date(2024, 6, 21), date(2024, 6, 22)]


def last_time(frequency, moment):
    times = pl.datetime_range(datetime(2022, 1, 3), datetime(2024, 12, 31), frequency, eager=True)
    data = {"sales": "", "keys": ["product"], "time": "time", "targets": ["units"]}
    settings = {"name": "shop", "data": data, "frequency": frequency, "horizon": 2}
    calendar = {"country": "US", "events": {"sale": SALE}}
    panel = panel_of(pl.DataFrame({"product": "a", "time": times, "units": 1}), settings | {"calendar": calendar})
    tick = NamedEvents.of(panel).before(np.array([panel.clock.tick_at(moment)]))[0]
    return None if tick == NONE else panel.clock.start(int(tick))


@pytest.mark.parametrize(
    ("frequency", "moment", "expected"),
    [
        ("1d", datetime(2024, 12, 25), datetime(2023, 12, 25)),  # not Thanksgiving, and 366 days back
        ("1d", datetime(2024, 11, 28), datetime(2023, 11, 23)),
        ("1d", datetime(2024, 3, 31), datetime(2023, 4, 9)),
        ("1d", datetime(2024, 6, 21), datetime(2022, 6, 18)),  # the sale skipped a year
        ("1d", datetime(2024, 6, 22), datetime(2022, 6, 18)),  # and has grown
        ("1d", datetime(2022, 6, 17), None),
        ("1d", datetime(2024, 8, 6), None),
        ("6h", datetime(2024, 12, 25, 12), datetime(2023, 12, 25, 12)),
        ("1w", datetime(2024, 3, 25), datetime(2023, 4, 3)),
    ],
)
def test_an_event_points_to_the_last_of_its_own_name(frequency, moment, expected):
    assert last_time(frequency, moment) == expected


def test_a_forecast_without_events_recalls_none_ahead():
    settings = daily_settings(calendar={"events": {"sale": [day(10), day(20), day(32)]}})
    dataset = dataset_of(panel_of(daily_sales(1, 1, 30), settings))
    ticks = dataset.panel.origin + np.array([-10, 2])
    for each, expected in ((dataset, [True, True]), (dataset.without_events(), [True, False])):
        assert (each.named_events.code_at(ticks) > 0).tolist() == expected
        assert (each.named_events.before(ticks) != NONE).tolist() == expected
