"""What there is to show of one series: its past, its forecast and the parts of that, and what was going on."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shelfcast.data.panel import Panel
from shelfcast.data.panel.find import labelled
from shelfcast.data.time.calendar import calendar_features
from shelfcast.data.time.timeline import Ints
from shelfcast.errors import DataError, suggestion
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.overrides import Overrides, adjust_numbered
from shelfcast.report.notebook import SeriesView

from .attribution.causes import Cause
from .attribution.usual_plan import UsualPlan, columns_at, recent_weeks, week_of
from .one_offs import OneOffs
from .predictor import Predictor, live_origins

_HORIZONS_SHOWN, _NOTICEABLE = 3, 0.05


def view_series(
    predictor: Predictor, panel: Panel, series: int, target: str | None = None, overrides: Overrides | None = None
) -> SeriesView:
    """Of a live series. The target is by default the one with a stock, or else the first."""
    config, data, period, one = panel.config, panel.config.data, panel.config.period, np.array([series])
    target = target or data.stocked_target or data.targets[0]
    if target not in data.targets:
        raise DataError(f"'{target}' is not among the targets. {suggestion(target, data.targets)}")
    dataset = predictor.dataset(panel, one)
    answer = next(predictor.answers(dataset, one))
    forecast = answer.rows.hstack(predictor.attribution(dataset)(answer))
    if overrides:
        forecast = forecast.with_columns(*_adjusted(predictor, panel, series, overrides))
    forecast, panel = forecast.filter(pl.col("target") == target), dataset.panel

    origin = int(panel.row_from(one, panel.origin)[0])
    recent = panel.row_from(one, panel.origin - week_of(period) * (1 if period.sub_daily else recent_weeks(period)))[0]
    first = max(panel.offsets[series], min(recent, origin - _HORIZONS_SHOWN * config.horizon))
    rows = np.arange(first, origin + forecast.height)
    ticks, at = panel.tick_of(one, rows), dataset.history.locate(answer.horizons.origins)
    year_back = dataset.seasonal.rows(at, ticks[:, None] - period.per_year)[:, 0]
    spans = OneOffs.find(predictor, dataset, one).rows.filter(pl.col("target") == target)
    since, until = (spans[end].to_numpy()[:, None] for end in ("from", "to"))
    return SeriesView(
        name=labelled(panel, series),
        target=target,
        times=panel.clock.starts(ticks).astype("datetime64[us]").tolist(),
        sales=panel.as_recorded(target, rows * (rows < origin)),
        last_year=panel.as_recorded(target, year_back),
        marks=_marks(dataset, one, rows, target),
        one_offs=np.asarray(((since <= ticks) & (ticks <= until)).any(axis=0)),
        forecast=forecast,
    )


def _adjusted(predictor: Predictor, panel: Panel, series: int, overrides: Overrides) -> pl.DataFrame:
    """Its mean, quantiles and `adjustment`. All series are forecast, since a value may be shared among them."""
    own = predictor.rows(panel, live_origins(panel).series)
    rows = adjust_numbered(own, panel, overrides)[0].with_columns(adjustment=pl.col("mean") - own["mean"])
    return rows.filter(series=series)


def _marks(dataset: WindowDataset, one: Ints, rows: Ints, target: str) -> dict[str, NDArray[np.bool_]]:
    panel, data, plan = dataset.panel, dataset.config.data, UsualPlan(dataset)
    ticks, channel = panel.tick_of(one, rows), data.targets.index(target)
    columns = columns_at(panel, rows[None])
    promotion, event = (plan.marked(cause, one, columns)[0] for cause in (Cause.PROMOTIONS, Cause.EVENTS))
    for name, values in calendar_features(panel.clock, panel.config.calendar, ticks).items():
        if name.startswith(("holiday", "event:")):
            event |= values[:, 0] > 0
    if factors := dataset.history.ordinary.factors:
        lifted, plain = (each(one.repeat(len(rows)), ticks, rows) for each in (factors, factors.under(panel, False)))
        event |= (np.abs(lifted - plain) > _NOTICEABLE * plain)[:, channel]
    cut, sold_out = np.zeros((2, len(rows)), bool)
    if price := data.prices.get(target):
        usual = panel.column(data.reference_price)[rows] if data.reference_price else plan.price(price, one)
        cut = panel.column(price)[rows] <= (1 - _NOTICEABLE) * usual
    if data.stockout:
        sold_out = panel.column(data.stockout)[rows] > 0
    if target == data.stocked_target:
        sold_out |= dataset.history.stock_left(one, rows + 1)[:, channel] < 1e-3
    return {"Event": event, "Promotion": promotion, "Price cut": cut, "Sold out": sold_out}
