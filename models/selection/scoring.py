"""Backtest forecasts as scored rows: the same rows for every model."""

from functools import cached_property

import numpy as np
import polars as pl

from shelfcast.evaluation.censoring import STOCKOUT
from shelfcast.evaluation.metrics import cluster_labels
from shelfcast.models.families.seasonal_naive import naive_errors
from shelfcast.models.layers.prediction import Prediction
from shelfcast.models.prediction.horizons import Cells, ForecastHorizons

_ON_PROMOTION = 0.05
"""The discount depth from which a period counts as a promotion."""
_AT_ONCE = 2048


class Scorer:
    """Leaves out unknown and sold-out periods, whose demand was not seen. A stock cap is part of the forecast."""

    def __init__(self, horizons: ForecastHorizons) -> None:
        self.horizons, self.dataset = horizons, horizons.dataset
        self._truth = self.dataset.truth(horizons.windows)
        self._scored = self._truth.usable.numpy() & horizons.in_horizon[..., None]
        if self.dataset.config.data.stockout:
            self._scored &= ~self._truth.sold_out.numpy()

    def periods(self, prediction: Prediction) -> pl.DataFrame:
        cells, facts = self._periods
        return facts.hstack(self.horizons.sales(prediction, cells, self.dataset.preprocessor.levels))

    def intervals(self, prediction: Prediction) -> pl.DataFrame:
        """One row for each recorded total, placed at its first period."""
        cells, last, facts = self._intervals
        return facts.hstack(self.horizons.sales(prediction, cells, self.dataset.preprocessor.levels, last))

    def sold_out(self, prediction: Prediction) -> pl.DataFrame:
        """The sold-out periods that `periods` leaves out, with their `stockout`."""
        cells, facts = self._sold_out
        sales = self.horizons.sales(prediction, cells, self.dataset.preprocessor.levels)
        return facts.drop(STOCKOUT).hstack([*sales, facts[STOCKOUT]])

    @cached_property
    def _sold_out(self) -> tuple[Cells, pl.DataFrame]:
        window, period, channel = np.nonzero(self._truth.sold_out.numpy() & self.horizons.in_horizon[..., None])
        cells, dataset = (window, period, channel), self.dataset
        assert dataset.config.data.stockout
        rows = self.horizons.at.rows(0, dataset.shape.horizon)[window, period]
        empty = pl.Series(STOCKOUT, dataset.panel.column(dataset.config.data.stockout)[rows], pl.Float64)
        return cells, self._facts(cells, self._truth.target.numpy()[cells]).with_columns(empty)

    @cached_property
    def _periods(self) -> tuple[Cells, pl.DataFrame]:
        window, period, channel = np.nonzero(self._scored)
        cells = (window, period, channel)
        return cells, self._facts(cells, self._truth.target.numpy()[cells])

    @cached_property
    def _intervals(self) -> tuple[Cells, np.ndarray, pl.DataFrame]:
        window, period, channel = cells = np.nonzero(self._truth.usable.numpy())
        columns = {"window": window, "period": period, "channel": channel, "scored": self._scored[cells]}
        columns |= {
            "interval": self._truth.interval.numpy()[window, period],
            "actual": self._truth.target.numpy()[cells],
        }
        totals = (
            pl.DataFrame(columns)
            .group_by("window", "interval", "channel", maintain_order=True)
            .agg(pl.col("actual").sum().round(4), pl.col("scored").any(), first=pl.min("period"), last=pl.max("period"))
            .filter("scored")
        )
        firsts = (totals["window"].to_numpy(), totals["first"].to_numpy(), totals["channel"].to_numpy())
        facts = self._facts(firsts, totals["actual"].to_numpy())
        no_scale = pl.lit(None, pl.Float64)
        return firsts, totals["last"].to_numpy(), facts.with_columns(naive_mae=no_scale, naive_mse=no_scale)

    def _facts(self, cells: Cells, actual: np.ndarray) -> pl.DataFrame:
        horizons, (window, period, channel) = self.horizons, cells
        panel, series = self.dataset.panel, horizons.origins.series[window]
        absolute, squared = self._naive_errors
        promotion, holiday = self._occasions
        columns = {
            "series": series,
            "lead": horizons.lead[window, period].clip(min=1),
            "actual": actual.astype(np.float64),
            "naive_mae": pl.Series(absolute[window, channel], dtype=pl.Float64, nan_to_null=True).fill_nan(None),
            "naive_mse": pl.Series(squared[window, channel], dtype=pl.Float64, nan_to_null=True).fill_nan(None),
            "cluster": cluster_labels(panel.series, panel.config.clusters).gather(series),
            "promotion": promotion[cells],
            "holiday": holiday[window, period],
            "launch": self.dataset.history.is_launch(horizons.at)[window],
        }
        return horizons.labels(cells).hstack(pl.DataFrame(columns))

    @cached_property
    def _naive_errors(self) -> np.ndarray:
        parts = self.horizons.windows.batches(_AT_ONCE)
        return np.concatenate([naive_errors(self.dataset, self.dataset.history.locate(part)) for part in parts], axis=1)

    @cached_property
    def _occasions(self) -> tuple[np.ndarray, np.ndarray]:
        """Promotions [B, H, C]: a discount or a known flag. Holidays [B, H]: public ones and the user's events."""
        dataset, at = self.dataset, self.horizons.at
        rows = at.rows(0, dataset.shape.horizon)
        promotion = self.horizons.prices.depth.numpy() > _ON_PROMOTION
        holiday = dataset.on_holiday(at)
        for name in dataset.config.data.known:
            if name in dataset.preprocessor.flags and name not in dataset.panel.labels:
                raised = dataset.panel.column(name)[rows] > 0
                if "holiday" in name.lower():
                    holiday |= raised
                else:
                    promotion |= raised[..., None]
        return promotion, holiday
