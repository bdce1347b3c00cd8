from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from support.gridding import at, grid_of, note_counts, origin_of, sales_of, units_by_time

KINDS = ["periods", "transactions"]


def every(step, first, last):
    return pl.date_range(date.fromisoformat(first), date.fromisoformat(last), step, eager=True).to_list()


def totals(times, calendar=None, **data):
    return units_by_time(grid_of(sales_of(times, [1] * len(times)), "1q", calendar, **data), "%y-%m-%d")


@pytest.mark.parametrize(
    ("labels", "following", "start"),
    [
        (["2023-07-01", "2023-10-01"], "2024-01-01", "2024-01-01"),
        (["2023-09-30", "2023-12-31"], "2024-03-31", "2024-01-01"),
        (["2023-08-01", "2023-11-01"], "2024-02-01", "2024-02-01"),
        (["2023-08-31", "2023-11-30"], "2024-02-29", "2023-12-01"),
        (["1969-09-01", "1969-12-01"], "1970-03-01", "1970-03-01"),
    ],
)
def test_quarters_keep_the_inputs_labels(labels, following, start):
    grid = grid_of(sales_of([date.fromisoformat(label) for label in labels], [1, 2]), "1q")
    assert grid.clock.labels(grid.origin + np.arange(-2, 1)).cast(str).to_list() == [*labels, following]
    assert (origin_of(grid), grid.clock.tick_at(at(following))) == (at(start), grid.origin)
    assert (grid.to_frame()["units"].to_list(), grid.notes) == ([1, 2], ())


def test_quarters_of_thirteen_weeks_are_one_period_each():
    assert list(totals([date(2022, 12, 31) + timedelta(weeks=13 * n) for n in range(8)]).values()) == [1] * 8


@pytest.mark.parametrize("kind", KINDS)
def test_days_are_summed_into_whole_fiscal_quarters(kind):
    found = totals(every("1d", "2024-01-10", "2024-08-20"), {"year_starts": 2}, kind=kind)
    assert found == {"23-11-01": None, "24-02-01": 90, "24-05-01": 92, "24-08-01": None}


@pytest.mark.parametrize("kind", KINDS)
def test_months_are_summed_into_whole_quarters(kind):
    found = totals(every("1mo", "2023-03-01", "2023-11-01"), kind=kind)
    assert found == {"23-01-01": None, "23-04-01": 3, "23-07-01": 3, "23-10-01": None}
    assert list(totals(every("1mo", "2023-01-01", "2023-06-01"), kind=kind).values()) == [3, 3]


def test_a_missing_month_makes_its_quarter_unknown_unless_it_is_zero_or_closed():
    months = [month for month in every("1mo", "2023-01-01", "2023-09-01") if month.month != 5]
    assert list(totals(months).values()) == [3, None, 3]
    assert note_counts(grid_of(sales_of(months, [1] * 8), "1q"))["partial_periods"] == 1
    assert list(totals(months, missing_rows="zero").values()) == [3, 2, 3]
    assert list(totals(months, {"closed_dates": every("1d", "2023-05-01", "2023-05-31")}).values()) == [3, 2, 3]


def test_a_day_within_a_quarter_is_forecast_from_its_start():
    grid = grid_of(sales_of(every("3mo", "2023-02-01", "2024-02-01"), [1] * 5), "1q", as_of="2024-01-15")
    assert origin_of(grid) == at("2023-11-01")
