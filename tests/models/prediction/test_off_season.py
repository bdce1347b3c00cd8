"""A line that is out of season comes back when it did last year, whatever the family."""

from datetime import date

import pytest
from support.patterns import Shop, alike, error

ORIGIN = date(2024, 10, 21)


def winter(day):
    return float(day.month >= 11)


@pytest.mark.parametrize(("frequency", "horizon"), [("1d", 28), ("1w", 8)])
def test_a_season_begins_again(frequency, horizon):
    rows = Shop(ORIGIN, 742, alike("sledge", 4, 100, winter) | alike("plain", 2, 50), horizon, frequency).forecast(
        "ets"
    )
    assert error(rows, "sledge") < 0.1
    in_season = rows.filter(rows["demand"] > 0)
    assert ((in_season["q0.1"] < in_season["demand"]) & (in_season["demand"] < in_season["q0.9"])).mean() > 0.7


def test_a_line_that_stopped_at_another_time_than_last_year_is_not_brought_back():
    def delisted(day):
        return float(day < date(2023, 1, 1) or date(2023, 11, 1) <= day < date(2024, 5, 1))

    rows = Shop(ORIGIN, 742, {"gone": (100, delisted)} | alike("plain", 2, 50), horizon=28).forecast("ets")
    assert rows.filter(product="gone")["mean"].max() < 5
