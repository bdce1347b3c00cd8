"""Every model's scores side by side, and the winner."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import polars as pl

from shelfcast.config import Config
from shelfcast.data.panel.windows import Windows
from shelfcast.evaluation import BASELINE, ENSEMBLE
from shelfcast.evaluation.censoring import STOCKOUT, with_demand
from shelfcast.evaluation.metrics import METRICS, bias_of, breakdown, score
from shelfcast.models.layers.prediction import Prediction
from shelfcast.models.prediction.horizons import ForecastHorizons
from shelfcast.models.prediction.predictor import Predictor
from shelfcast.stored import read_manifest, write_manifest
from shelfcast.totals import backtest_totals

from .backtest import Backtest
from .ensemble import Ensemble
from .scoring import Scorer
from .study import Study

_ENSEMBLE_MARGIN = 1.02
"""A family must beat the ensemble by this much: the best of several scores is flattered by luck."""
_BASELINE_MARGIN = 1.3
"""Seasonal naive must beat the others by this much, as it ignores events and plans, and repeats a freak order."""
_TABLES = ("table", "breakdown", "winner_rows", "baseline_rows", "volatility", "totals")
_SOLD_OUT_FILE = "sold_out_rows.parquet"
"""Earlier releases stored none."""


@dataclass(frozen=True)
class Leaderboard:
    winner: str
    table: pl.DataFrame
    """One row a model, best first: `model`, `status`, `weight`, the metrics, `skill`, `seconds` and `demand_bias`.

    `skill` is the share of seasonal naive's quantile loss that the model saves. Intervals are scored whole.
    `demand_bias` is the bias over sold-out periods too, against an estimate of their demand.
    """
    breakdown: pl.DataFrame
    """`model`, `scored_on` (periods or intervals), `by`, `group` and the metrics."""
    winner_rows: pl.DataFrame
    baseline_rows: pl.DataFrame
    """The scored rows behind two lines of the table."""
    volatility: pl.DataFrame
    """`model`, then the martingale diagnostic's columns; empty where it does not apply."""
    totals: pl.DataFrame
    """The winner's totals: `level`, `over`, their out-of-sample `coverage`, `rows`, and the parts' `correlation`."""
    sold_out_rows: pl.DataFrame = field(default_factory=pl.DataFrame)
    """What `winner_rows` and `baseline_rows` leave out as sold out, by `model`."""

    @classmethod
    def of(cls, study: Study, backtests: list[Backtest], ensemble: Ensemble) -> "Leaderboard":
        config, levels = study.panel.config, study.preprocessors[0].levels
        scorers = [Scorer(horizons) for horizons in study.horizons_by_fold]
        entries = [test for test in backtests if test.name in study.families]
        entries += [ensemble.backtest] if ensemble.backtest.prediction else []
        lines, details, rows, sold_out = [], [], {}, {}
        for test in entries:
            line = pl.DataFrame(
                {"model": [test.name], "status": [test.problem or "ok"], "seconds": [round(test.seconds, 1)]}
            )
            if test.prediction:
                for unit, scored in _scored_rows(scorers, test.prediction).items():
                    rows[test.name] = scored
                    details.append(
                        breakdown(scored, levels).select(
                            pl.lit(test.name).alias("model"), pl.lit(unit).alias("scored_on"), pl.all()
                        )
                    )
                sold_out[test.name] = _sold_out_rows(scorers, test.prediction)
                bias = bias_of(with_demand(_together(rows[test.name], sold_out[test.name])))
                line = line.hstack(score(rows[test.name], levels)).with_columns(demand_bias=pl.lit(bias, pl.Float64))
            lines.append(line)
        table = pl.concat(lines, how="diagonal").sort("wql", "mae", nulls_last=True, maintain_order=True)
        winner = _winner(table, ensemble, config)
        weights = ensemble.weights_of(winner)
        skill = 1 - pl.col("wql") / pl.col("wql").filter(pl.col("model") == BASELINE).first()
        table = table.select(
            "model",
            "status",
            pl.col("model").replace_strict(weights, default=None, return_dtype=pl.Float64).alias("weight"),
            *METRICS,
            pl.when(skill.is_finite()).then(skill).alias("skill"),
            "rows",
            "seconds",
            "demand_bias",
        )
        jitter = [
            test.volatility.select(pl.lit(test.name).alias("model"), pl.all())
            for test in entries
            if test.volatility.height
        ]
        volatility = pl.concat(jitter) if jitter else pl.DataFrame()
        totals = backtest_totals(rows[winner], study.panel.series, config)
        bounds = [sold_out[name].with_columns(model=pl.lit(name)) for name in dict.fromkeys((winner, BASELINE))]
        censored = pl.concat(bounds) if sold_out[winner].height else pl.DataFrame()
        return cls(winner, table, pl.concat(details), rows[winner], rows[BASELINE], volatility, totals, censored)

    def gate_rows(self, model: str) -> pl.DataFrame:
        """The scored rows of the winner or the baseline, with those that sold out."""
        rows, sold_out = self.winner_rows if model == self.winner else self.baseline_rows, self.sold_out_rows
        return _together(rows, sold_out.filter(model=model).drop("model")) if sold_out.height else rows

    def save(self, folder: Path) -> None:
        write_manifest(folder / "leaderboard.json", {"winner": self.winner})
        for name in _TABLES:
            getattr(self, name).write_parquet(folder / f"{name}.parquet")
        self.sold_out_rows.write_parquet(folder / _SOLD_OUT_FILE)

    @classmethod
    def load(cls, folder: Path) -> "Leaderboard":
        winner = read_manifest(folder / "leaderboard.json")["winner"]
        board = cls(winner, *(pl.read_parquet(folder / f"{name}.parquet") for name in _TABLES))
        later = folder / _SOLD_OUT_FILE
        return replace(board, sold_out_rows=pl.read_parquet(later)) if later.exists() else board


def rival_rows(study: Study, rival: Predictor) -> pl.DataFrame | None:
    """An earlier model's `gate_rows`, on those of the study's origins that it was not trained on; None if none."""
    cutoff = np.datetime64(rival.trained_until)
    tests = [fold.test[study.panel.clock.starts(fold.test.tick) >= cutoff] for fold in study.folds]
    if not any(map(len, tests)):
        return None
    dataset = rival.dataset(study.panel, np.unique(Windows.concat(tests).series))
    horizons_by_fold = [ForecastHorizons(dataset, test) for test in tests if len(test)]
    prediction = Prediction.concat([rival.predict(horizons) for horizons in horizons_by_fold])
    scorers = [Scorer(horizons) for horizons in horizons_by_fold]
    return _together(list(_scored_rows(scorers, prediction).values())[-1], _sold_out_rows(scorers, prediction))


def _by_fold(scorers: list[Scorer], prediction: Prediction) -> list[tuple[Scorer, Prediction]]:
    edges = np.cumsum([0, *(len(scorer.horizons.windows) for scorer in scorers)]).tolist()
    return [(scorer, prediction[start:stop]) for scorer, start, stop in zip(scorers, edges, edges[1:], strict=False)]


def _sold_out_rows(scorers: list[Scorer], prediction: Prediction) -> pl.DataFrame:
    """Empty for count models, which forecast the sales that the stock allows."""
    data = scorers[0].dataset.config.data
    if data.counts or not data.stockout:
        return pl.DataFrame()
    return pl.concat(scorer.sold_out(part) for scorer, part in _by_fold(scorers, prediction))


def _together(in_stock: pl.DataFrame, sold_out: pl.DataFrame) -> pl.DataFrame:
    return pl.concat([in_stock.with_columns(pl.lit(0.0).alias(STOCKOUT)), sold_out]) if sold_out.height else in_stock


def _scored_rows(scorers: list[Scorer], prediction: Prediction) -> dict[str, pl.DataFrame]:
    """Rows by the unit that they score. The last unit is the one that was recorded."""
    parts = _by_fold(scorers, prediction)
    rows = {"periods": pl.concat(scorer.periods(part) for scorer, part in parts)}
    if scorers[0].dataset.config.data.kind == "intervals":
        rows["intervals"] = pl.concat(scorer.intervals(part) for scorer, part in parts)
    return rows


def _winner(table: pl.DataFrame, ensemble: Ensemble, config: Config) -> str:
    if len(ensemble.weights) == 1:
        return next(iter(ensemble.weights))
    if config.pools_demand:  # WQL is that of the prices that were charged, and the weights are chosen across paths
        return ENSEMBLE
    listed = None if config.models == "auto" else config.models
    eligible = table.filter(pl.col("status") == "ok", pl.col("model").is_in([*listed, ENSEMBLE]) if listed else True)
    margins = {ENSEMBLE: _ENSEMBLE_MARGIN} | ({} if listed else {BASELINE: 1 / _BASELINE_MARGIN})
    loss = pl.col("wql") / pl.col("model").replace_strict(margins, default=1.0)
    return str(eligible.sort(loss, nulls_last=True, maintain_order=True)["model"][0])
