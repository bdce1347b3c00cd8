from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from support.shops import daily_sales, daily_settings, dataset_of, day, panel_of

from shelfcast.data.panel import Panel
from shelfcast.data.panel.scalers import ClusterScalers
from shelfcast.data.panel.windows import Span, Windows
from shelfcast.errors import ConfigError, DataError
from shelfcast.evaluation.folds import make_folds

SALES = daily_sales(days=100)
BARE = {"known": [], "observed": [], "static": [], "text": None, "price": None}


def one_series(times, frequency, **settings):
    sales = pl.DataFrame({"store": "s", "product": "p", "date": times, "units": np.arange(len(times), dtype=float)})
    return panel_of(sales, daily_settings(BARE, clusters=[], frequency=frequency, **settings))


def test_a_short_series_is_padded_on_the_left_and_a_gap_is_masked():
    sales = SALES.filter((pl.col("store") != "s0") | pl.col("date").is_in([day(96), day(97), day(99)]))
    panel = panel_of(sales, daily_settings(train={"lookback": 6}))
    batch = dataset_of(panel).inputs(Windows(np.array([0]), np.array([panel.origin])))
    assert batch.past_present[0].tolist() == [False, False, True, True, True, True]
    assert batch.past_observed[0, :, 0].tolist() == [False, False, True, True, False, True]
    assert not batch.past_target[0, :2].any()
    assert not batch.calendar[0, :2].any()
    assert not batch.known[0, :2].any()
    sold = batch.past_target[0, -1, 0].sinh() * batch.scale[0, 0]
    assert sold == pytest.approx(sales.filter(store="s0", product="p0", date=day(99))["units"][0], rel=1e-5)


def test_seasonal_values_follow_the_wall_clock_across_closed_days():
    hours = [datetime(2024, 1, 1) + timedelta(hours=n) for n in range(24 * 21)]
    times = [time for time in hours if 9 <= time.hour < 12 and time.weekday() < 6]
    calendar = {"opens": "09:00", "closes": "12:00", "hours": [{"days": ["sun"], "closed": True}]}
    panel = one_series(times, "1h", horizon=3, calendar=calendar)
    dataset = dataset_of(panel)
    batch = dataset.inputs(Windows(np.array([0]), np.array([panel.origin])))
    values = dict(zip(dataset.shape.seasonal, (batch.seasonal.sinh() * batch.scale)[0, :, 0].T, strict=True))
    assert panel.clock.start(panel.origin) == datetime(2024, 1, 22, 9)
    assert values["week_1_back"].tolist() == pytest.approx([36, 37, 38])
    assert values["day_2_back"].tolist() == pytest.approx([51, 52, 53])
    assert not batch.seasonal_observed[0, :, 0, dataset.shape.seasonal.index("day_1_back")].any()


def test_easter_week_looks_back_to_easter_week():
    weeks = pl.date_range(date(2022, 11, 4), date(2024, 3, 22), "1w", eager=True).to_list()
    panel = one_series(weeks, "1w", horizon=1, calendar={"country": "GB"})
    dataset = dataset_of(panel)
    batch = dataset.inputs(Windows(np.array([0]), np.array([panel.origin])))
    year_back = batch.seasonal[0, 0, 0, dataset.shape.seasonal.index("year_back")].sinh() * batch.scale[0, 0]
    assert weeks[round(float(year_back))] == date(2023, 4, 7)


def test_the_plan_chooses_the_series_and_a_missing_price_holds():
    plan = pl.DataFrame({"store": "s1", "product": ["p0", "new"], "date": day(100), "price": 9.0, "promotion": 1.0})
    panel = panel_of(SALES, daily_settings(), plan)
    assert panel.series.filter(panel.live).select("store", "product").rows() == [("s1", "p0"), ("s1", "new")]
    assert panel.column("price")[-7:].tolist() == [9.0] * 7
    assert np.isnan(panel.column("promotion")[-6:]).all()


def test_without_a_plan_a_series_that_went_quiet_is_discontinued():
    panel = panel_of(SALES.filter((pl.col("store") != "s0") | (pl.col("date") < day(60))), daily_settings())
    assert set(panel.series.filter(panel.live)["store"]) == {"s1", "s2"}
    assert "promotion" in panel.notes[0].message


def test_a_negative_price_in_the_plan_is_refused():
    plan = SALES.tail(1).with_columns(date=day(100), price=-1.0)
    with pytest.raises(DataError, match="negative price"):
        panel_of(SALES, daily_settings(), plan)


def test_the_fingerprint_survives_storage_and_follows_the_data(tmp_path):
    panel = panel_of(SALES, daily_settings())
    panel.save(tmp_path)
    assert Panel.load(tmp_path, panel.config).fingerprint == panel.fingerprint
    assert panel_of(SALES.with_columns(pl.col("units") + 1), daily_settings()).fingerprint != panel.fingerprint


def test_scalers_fall_back_from_a_tiny_or_unseen_cluster_to_its_parent_then_to_all():
    tiny = SALES.filter(store="s1", product="p0").head(5).with_columns(product=pl.lit("p9"), category=pl.lit("eggs"))
    sales = pl.concat([SALES, tiny])
    panel = panel_of(sales, daily_settings())
    scalers = ClusterScalers.fit(panel, Span.before(panel, panel.origin - 10))
    asked = pl.DataFrame({"store_type": ["big", "big", "big", "kiosk"], "category": ["milk", "eggs", "fish", "milk"]})
    mean, spread = scalers.of(asked, panel.config.clusters, "units")
    training = sales.filter(pl.col("date") < day(90))
    big, milk = training.filter(store_type="big")["units"], training.filter(store_type="big", category="milk")["units"]
    assert mean == pytest.approx([milk.mean(), big.mean(), big.mean(), training["units"].mean()])
    assert spread[0] == pytest.approx(milk.std(ddof=0))


def origins(panel, fold):
    return [panel.clock.start(tick).date() for tick in np.unique(fold.test.tick).tolist()]


def test_one_fit_serves_all_origins_on_an_expanding_window():
    panel = panel_of(SALES, daily_settings(backtest={"origins": 3, "step": 7}))
    (fold,) = make_folds(panel)
    assert origins(panel, fold) == [day(79), day(86), day(93)]
    assert panel.count_sales(*fold.train.row_range(panel)).sum() == 12 * 79


def test_a_launch_is_scored_from_the_first_origin_whose_horizon_reaches_it():
    launch = pl.col("product").replace_strict({"p0": day(86), "p1": day(92)}, default=day(0))
    sales = SALES.filter(pl.col("store") == "s0", pl.col("date") >= launch)
    panel = panel_of(sales, daily_settings(backtest={"origins": 3, "step": 7}))
    (fold,) = make_folds(panel)
    scored = [fold.test.series[fold.test.tick == tick].tolist() for tick in np.unique(fold.test.tick)]
    assert scored == [[2, 3], [0, 1, 2, 3], [0, 1, 2, 3]]


def test_refitting_on_a_sliding_window():
    panel = panel_of(SALES, daily_settings(backtest={"origins": 2, "refit": True, "window": 30}))
    folds = make_folds(panel)
    assert [origins(panel, fold) for fold in folds] == [[day(86)], [day(93)]]
    assert [fold.cutoff for fold in folds] == [fold.test.tick[0] for fold in folds]
    assert [panel.count_sales(*fold.train.row_range(panel)).sum() for fold in folds] == [12 * 30] * 2


def test_short_history_gets_partial_horizons():
    panel = panel_of(SALES, daily_settings(horizon=60))
    assert origins(panel, make_folds(panel)[0]) == [day(80), day(90)]


def test_very_short_history_is_split_by_series():
    panel = panel_of(SALES.filter(pl.col("date") < day(6)), daily_settings())
    (fold,) = make_folds(panel)
    trained = np.flatnonzero(panel.count_sales(*fold.train.row_range(panel)))
    assert sorted([*trained, *fold.test.series]) == list(range(12))
    assert len(fold.test) == 3


def test_a_backtest_longer_than_history_is_refused():
    with pytest.raises(ConfigError, match=r"Lower `backtest\.origins`"):
        make_folds(panel_of(SALES, daily_settings(backtest={"origins": 20, "step": 7})))
