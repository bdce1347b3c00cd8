"""The Python API: the pipeline's training and forecasting, with no Dagster and no MLflow."""

import time
import warnings
from collections.abc import Iterable, Mapping
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import polars as pl

from shelfcast.config import Config, load_config, parse_config
from shelfcast.data.grid import Grid
from shelfcast.data.grid.as_of import parse_as_of, plan_as_of
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.ingest import Table, plan_from_frame, read_plan, read_sales, respell_keys, sales_from_frame
from shelfcast.data.panel import Panel
from shelfcast.data.panel.build import build_panel
from shelfcast.data.panel.closures import closure_notes
from shelfcast.data.panel.find import find_series
from shelfcast.data.panel.ignored import ignored_notes
from shelfcast.data.panel.left_out import LeftOut
from shelfcast.data.panel.plan_coverage import Coverage, ignored_rows
from shelfcast.errors import ConfigError, ShelfcastError
from shelfcast.evaluation.forecast_total import compare_totals
from shelfcast.evaluation.model_age import ModelAge
from shelfcast.notes import Note
from shelfcast.overrides import Overrides, adjust, adjust_numbered, beside

from .families import check_families
from .prediction.one_offs import OneOffs
from .prediction.predictor import Predictor, live_origins
from .selection.auto import pace_setter
from .selection.backtest import Backtest
from .selection.checked_fit import final_fit
from .selection.ensemble import Ensemble
from .selection.event_backtest import TIME_SHARE, backtest_events
from .selection.final_fit import backtest_fit
from .selection.leaderboard import Leaderboard
from .selection.study import Study
from .selection.trial import Trial

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AsOf = str | date | datetime | None
Frame = Any
"""A Polars or pandas DataFrame."""


class Forecaster:
    """Trains on sales and forecasts them. Tables go in as Polars or pandas, and come out as Polars.

    `config` is the path of a config file, or the same settings as a dict, in which `name` and `data.sales` may be
    left out. Wherever `sales` or `plan` is not passed, the file that the config names is read. `as_of` sets the
    origin: no sales from then on are used.
    """

    def __init__(self, config: str | Path | Mapping[str, Any]) -> None:
        self._config = _settings(config)
        self._predictor: Predictor | None = None
        self._sales: Table | None = None
        self._as_of: AsOf = None
        check_families(self._config)

    def fit(self, sales: Frame = None, *, as_of: AsOf = None) -> Self:
        """Backtest the families, then train the best, or their ensemble, up to the newest sales.

        If that last training makes it worse, the fit that was backtested is kept, with a warning.
        """
        table = self._read(sales)
        study, trials, ensemble, board = self._study(table, as_of)
        final = final_fit(backtest_fit(study, trials, ensemble, board), study, study.deadline)
        self._predictor, self._sales, self._as_of = final.predictor, table, as_of
        _warn(filter(None, [final.problem]))
        return self

    def predict(
        self, sales: Frame = None, plan: Frame = None, *, as_of: AsOf = None, overrides: Frame = None
    ) -> pl.DataFrame:
        """One row for each series, target and future period. By default, after the sales that `fit` was given.

        With `overrides`, or the config's file of them, it is adjusted, and the model's own numbers follow.
        """
        predictor, checks, given = self._fitted(), self._config.checks, self._overrides(overrides)
        panel = self._to_forecast(sales, plan, as_of)
        forecast = predictor.forecast(panel)
        if "forecast_total" not in checks.ignore:
            _warn(total.message for total in compare_totals(forecast, panel) if total.factor > checks.max_total_factor)
        age = ModelAge.of(predictor.trained_until, panel.clock.start(panel.origin), self._config)
        if age.is_too_old and "model_age" not in checks.ignore:
            _warn([age.message("Call `fit` again")])
        if given is None:
            return forecast
        adjusted = adjust(forecast, panel, given)
        _warn(unused.message for unused in adjusted.unused)
        return adjusted.beside(forecast)

    def forecast_parts(self, sales: Frame = None, plan: Frame = None, *, as_of: AsOf = None) -> pl.DataFrame:
        """The model's own `mean`, split into the usual level, season, events, promotions, price and the rest."""
        return self._fitted().forecast_parts(self._to_forecast(sales, plan, as_of))

    def plot(
        self,
        series: Any = None,
        sales: Frame = None,
        plan: Frame = None,
        *,
        target: str | None = None,
        as_of: AsOf = None,
        overrides: Frame = None,
    ) -> "Figure":
        """One series' sales, its forecast and the parts of that, as a Matplotlib figure.

        `series` is such as `{"store": 630, "product": 267}`, or the keys' values in order. Attributes may stand in
        for keys, as long as one series is left. `overrides` are as in `predict`.
        """
        from shelfcast.report.notebook import series_figure

        from .prediction.series_view import view_series

        predictor, given, panel = self._fitted(), self._overrides(overrides), self._panel(sales, plan, as_of)[0]
        return series_figure(view_series(predictor, panel, find_series(panel, series), target, given), self._config)

    def totals(
        self, sales: Frame = None, plan: Frame = None, *, as_of: AsOf = None, overrides: Frame = None
    ) -> pl.DataFrame:
        """The forecast summed to each level in `totals`, by period and over the horizon, with ranges."""
        predictor, given, panel = self._fitted(), self._overrides(overrides), self._to_forecast(sales, plan, as_of)
        if given is None:
            return predictor.totals(panel)
        rows = predictor.rows(panel, live_origins(panel).series, with_deciles=True)
        adjusted, unused = adjust_numbered(rows, panel, given)
        _warn(each.message for each in unused)
        return beside(predictor.totals(panel, rows), predictor.totals(panel, adjusted))

    def left_out(self, sales: Frame = None, plan: Frame = None, *, as_of: AsOf = None) -> pl.DataFrame:
        """The series that `predict` gives no rows: their keys, the `reason`, and when each was `last_seen`."""
        return LeftOut(self._panel(sales, plan, as_of)[0]).table()

    def one_offs(self, sales: Frame = None, plan: Frame = None, *, as_of: AsOf = None) -> pl.DataFrame:
        """The spikes, closures and gaps before a launch that `predict` takes as no guide to the future."""
        predictor, panel = self._fitted(), self._panel(sales, plan, as_of)[0]
        parts = predictor.parts(panel, live_origins(panel).series)
        return OneOffs.concat(OneOffs.find(predictor, *part) for part in parts).table(panel)

    def backtest_events(self, sales: Frame = None, plan: Frame = None, *, as_of: AsOf = None) -> pl.DataFrame:
        """Each event in the horizon, scored on its last occurrence by a brief fit on the sales before that."""
        panel = self._panel(sales, plan, as_of)[0]
        return backtest_events(self._fitted(), panel, TIME_SHARE * self._config.train.time_limit)

    def backtest(self, sales: Frame = None, *, as_of: AsOf = None) -> pl.DataFrame:
        """The leaderboard: each model's out-of-sample scores, best first. It leaves a fitted model as it was."""
        return self._study(self._read(sales), as_of)[-1].table

    def save(self, folder: str | Path) -> None:
        """Write the model, with its scalers and settings, as weights, JSON and Parquet."""
        self._fitted().save(Path(folder))

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """Open a saved model. It keeps no sales and no paths, so `predict` needs the sales passed in."""
        predictor = Predictor.load(Path(folder))
        forecaster = cls(predictor.config.model_dump(mode="json", by_alias=True))
        forecaster._predictor = predictor
        return forecaster

    def _fitted(self) -> Predictor:
        if self._predictor is None:
            raise ShelfcastError("This Forecaster has no model yet. Call `fit`, or open one with `Forecaster.load`.")
        return self._predictor

    def _read(self, sales: Frame) -> Table:
        if sales is None and not self._config.data.sales:
            raise ConfigError("There are no sales to read. Pass them as a DataFrame, or set `data.sales`.")
        return read_sales(self._config) if sales is None else sales_from_frame(sales, self._config)

    def _overrides(self, frame: Frame) -> Overrides | None:
        return Overrides.read(self._config) if frame is None else Overrides.from_frame(frame, self._config)

    def _to_forecast(self, sales: Frame, plan: Frame, as_of: AsOf) -> Panel:
        panel, notes = self._panel(sales, plan, as_of)
        notes += [*panel.notes, *self._fitted().caveats(panel), *closure_notes(panel)]
        _warn(note.message for note in (*notes, *ignored_notes(panel)))
        _warn(f"{note.message} `left_out()` lists them." for note in LeftOut(panel).notes if note.warning)
        return panel

    def _panel(self, sales: Frame, plan: Frame, as_of: AsOf) -> tuple[Panel, list[Note]]:
        """With what there is to say of the plan that was given."""
        config, notes = self._config, list[Note]()
        if sales is None and self._sales is not None:
            table, as_of = self._sales, as_of or self._as_of
        else:
            table = self._read(sales)
        given = read_plan(config) if plan is None else plan_from_frame(plan, config)
        grid = self._grid(table, as_of)
        rows = plan_as_of(given.frame if given else None, table.shards, grid, config)
        panel = build_panel(grid, rows, config, self._predictor.preprocessor.labels if self._predictor else None)
        if given and rows is not None:
            rows = respell_keys(rows, grid.series, config)[0]
            notes += [note for note in given.notes if note.warning or note.code == "unused_columns"]
            notes += ignored_rows(rows, grid, config)
            if not config.data.plan_lists_changes:
                gaps = Coverage.of(rows, grid, config).notes(grid, config)
                notes += [note for note in gaps if note.code not in config.checks.ignore]
        return panel, notes

    def _grid(self, sales: Table, as_of: AsOf) -> Grid:
        grid = quantise(sales.shards, self._config, parse_as_of(as_of, self._config))
        _warn(note.message for note in (*sales.notes, *grid.notes) if note.warning)
        return grid

    def _study(self, sales: Table, as_of: AsOf) -> tuple[Study, list[Trial], Ensemble, Leaderboard]:
        deadline = time.time() + self._config.train.time_limit
        grid = self._grid(sales, as_of)
        panel = build_panel(grid, plan_as_of(None, sales.shards, grid, self._config), self._config)
        _warn(note.message for note in ignored_notes(panel))
        study = Study.design(panel, deadline)
        done: dict[str | None, Trial] = {}
        for family in study.families:
            done[family] = Trial.run(study, family, pace_setter=done.get(pace_setter(family, self._config)))
        trials = list(done.values())
        backtests = [Backtest.run(study, trial) for trial in trials]
        ensemble = Ensemble.fit(study, backtests)
        _warn(f"{test.name} {test.problem}" for test in backtests if test.problem)
        return study, trials, ensemble, Leaderboard.of(study, backtests, ensemble)


def _settings(given: str | Path | Mapping[str, Any]) -> Config:
    if isinstance(given, str | Path):
        return load_config(given)
    settings = {"name": "forecaster", **given}
    if isinstance(settings.get("data"), Mapping):
        settings["data"] = {"sales": "", **settings["data"]}
    return parse_config(settings)


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=3)
