"""Weights and calibration, learnt from the families' backtests and scored on origins that they never saw."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import torch

from shelfcast.data.panel.windows import Windows
from shelfcast.data.time.timeline import Ints
from shelfcast.errors import ShelfcastError
from shelfcast.evaluation import BASELINE, ENSEMBLE
from shelfcast.models.inputs.batch import Prices, Truth
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.pooled.axes import Cells
from shelfcast.models.layers.prediction import Prediction, blend
from shelfcast.models.prediction.calibration import Calibration
from shelfcast.models.training import losses
from shelfcast.stored import read_manifest, write_manifest

from .backtest import Backtest
from .calibration import fit_calibration
from .price_paths import path_weights
from .study import Study
from .volatility import consecutive_horizons, volatility_of

_ROUNDS = 10
_CLOSE_TO_BEST = 1.03
"""Families this close to the best start with equal weights: a backtest cannot tell them apart."""
_CLOSE_IN_LIKELIHOOD = 1.003
_MOST_CELLS = 80_000
_CELLS_IN_A_TOTAL = 4
_STAGES = (0, 1 / 3, 2 / 3)


@dataclass(frozen=True)
class Ensemble:
    weights: dict[str, float]
    calibrations: dict[str, Calibration]
    """For the ensemble, and for each family in it, in case that one wins alone."""
    backtest: Backtest
    """Each origin is combined with what the origins before it taught, and the first with equal weights."""

    @classmethod
    def fit(cls, study: Study, backtests: list[Backtest]) -> "Ensemble":
        config = study.panel.config
        listed = study.families if config.models == "auto" else config.models
        predictions = {test.name: test.prediction for test in backtests if test.name in listed and test.prediction}
        if not predictions or (set(predictions) == {BASELINE} and len(listed) > 1):
            problems = "; ".join(
                f"{test.name} {test.problem}" for test in backtests if test.name in listed and test.problem
            )
            raise ShelfcastError(f"No model could be trained: {problems}")
        if len(predictions) > 1 and (config.models == "auto" or study.horizons_by_fold[0].dataset.pooled):
            predictions.pop(BASELINE, None)  # it ignores price and events, and repeats every freak order
        if len(listed) == 1:
            return cls({listed[0]: 1.0}, {}, Backtest(ENSEMBLE, None, problem="skipped: one family was asked for"))

        evidence = _Evidence.of(study, predictions)
        origins = Windows.concat([horizons.windows for horizons in study.horizons_by_fold]).tick
        starts = _stages(origins)
        parts = []
        for start, stop in zip(starts, [*starts[1:], len(origins)], strict=True):
            weights, calibration = evidence.before(int(origins[start:stop].min())).learn()
            prediction = evidence.blend([predictions[name][start:stop] for name in weights], weights)
            parts.append(calibration(prediction) if calibration else prediction)
        weights, calibration = evidence.learn()
        seconds = sum(test.seconds for test in backtests if test.name in weights)
        fitted = {ENSEMBLE: calibration} | {name: evidence.calibration({name: 1.0}) for name in weights}
        calibrations = {name: each for name, each in fitted.items() if each}
        volatility = volatility_of(consecutive_horizons(study), evidence.in_a_row(backtests, weights, calibration))
        return cls(weights, calibrations, Backtest(ENSEMBLE, Prediction.concat(parts), seconds, volatility=volatility))

    def weights_of(self, winner: str) -> dict[str, float]:
        """The families in the model that is published, be it the ensemble or one of them."""
        return self.weights if winner == ENSEMBLE else {winner: 1.0}

    def save(self, folder: Path) -> None:
        calibrations = {name: asdict(each) for name, each in self.calibrations.items()}
        write_manifest(folder / "ensemble.json", {"weights": self.weights, "calibrations": calibrations})
        self.backtest.save(folder)

    @classmethod
    def load(cls, folder: Path) -> "Ensemble":
        manifest = read_manifest(folder / "ensemble.json")
        calibrations = {name: Calibration(**each) for name, each in manifest["calibrations"].items()}
        return cls(manifest["weights"], calibrations, Backtest.load(folder))


def _stages(origins: Ints) -> Ints:
    """The windows at which weights are learnt anew. The first stage has none to go by, and so is short."""
    latest = np.maximum.accumulate(origins)
    firsts = (np.array(_STAGES) * len(origins)).astype(int)
    return np.unique(
        [*latest.searchsorted(latest[firsts]), latest.searchsorted(latest[0], side="right") % len(origins)]
    )


@dataclass(frozen=True)
class _Evidence:
    """Backtest forecasts beside what happened."""

    dataset: WindowDataset
    windows: Windows
    predictions: dict[str, Prediction]
    prices: Prices
    truth: Truth

    @classmethod
    def of(cls, study: Study, predictions: dict[str, Prediction]) -> "_Evidence":
        dataset = study.horizons_by_fold[0].dataset
        windows = Windows.concat([horizons.windows for horizons in study.horizons_by_fold])
        prices = Prices.concat([horizons.prices for horizons in study.horizons_by_fold])
        return cls(dataset, windows, predictions, prices, dataset.truth(windows))

    def before(self, tick: int) -> "_Evidence":
        """Only what had happened by a tick."""
        panel = self.dataset.panel
        return replace(
            self, truth=self.dataset.truth(self.windows, (panel.offsets[:-1], panel.row_from(panel.everyone, tick)))
        )

    def blend(self, predictions: list[Prediction], weights: dict[str, float]) -> Prediction:
        return blend(predictions, list(weights.values()), undiluted=self.dataset.preprocessor.bounds_elasticities)

    def in_a_row(
        self, backtests: list[Backtest], weights: dict[str, float], calibration: Calibration | None
    ) -> Prediction | None:
        """The published combination of the families' consecutive forecasts, if they all made them."""
        made = {test.name: test.consecutive for test in backtests if test.consecutive}
        if not made.keys() >= weights.keys():
            return None
        blended = self.blend([made[name] for name in weights], weights)
        return calibration(blended) if calibration else blended

    def learn(self) -> tuple[dict[str, float], Calibration | None]:
        if not len(self._scored):
            trained = [name for name in self.predictions if name != BASELINE]
            return dict.fromkeys(trained, 1 / len(trained)), None
        most = _MOST_CELLS * (_CELLS_IN_A_TOTAL if self.dataset.pooled else 1)
        stride = -(-len(self._scored) * self.truth.usable[0].numel() // most)
        weights = self._weights(self._scored[::stride])
        return weights, self.calibration(weights)

    def calibration(self, weights: dict[str, float]) -> Calibration | None:
        """Count models have none: their quantiles follow from a distribution."""
        if self.dataset.config.data.counts:
            return None
        rows, levels, sold_out = self._scored, self.dataset.preprocessor.levels, self.dataset.config.train.sold_out
        prediction = self.blend([self.predictions[name][rows] for name in weights], weights)
        demand, truth = prediction.at(self.prices[rows], self.dataset.price_features), self.truth[rows]
        at_least = (
            losses.completed_target(demand, truth) if sold_out == "impute" else demand.quantiles[..., levels.index(0.5)]
        )
        actual = torch.where(truth.sold_out, truth.target.maximum(at_least), truth.target)
        used, at = losses.informative(truth, sold_out).numpy(), self.dataset.history.locate(self.windows[rows.numpy()])
        ticks, launch = self.dataset.ticks(at), self.dataset.history.is_launch(at)
        used = used & (~launch | launch.all())[:, None, None]  # or one surprising launch would widen every range
        return fit_calibration(
            demand.quantiles.numpy(), actual.numpy(), used, levels, len(np.unique(ticks[used.any(axis=2)]))
        )

    @property
    def _scored(self) -> torch.Tensor:
        return self.truth.usable.flatten(1).any(dim=1).nonzero()[:, 0]

    def _life_spent(self, rows: torch.Tensor) -> torch.Tensor:
        """[B, H]: the share of its life that a series has had; 0 for one that never expires."""
        at, horizon = self.dataset.history.locate(self.windows[rows.numpy()]), self.dataset.shape.horizon
        cells = Cells(self.dataset.panel, at.series[:, None], at.slot[:, None] + np.arange(horizon))
        return torch.from_numpy(np.nan_to_num(cells.age() / (cells.age() + cells.periods_left().clip(min=1)))).float()

    def _weights(self, rows: torch.Tensor) -> dict[str, float]:
        """Greedy selection with replacement: add whichever family most improves the mean so far."""
        predictions = {name: prediction[rows] for name, prediction in self.predictions.items()}
        prices, truth = self.prices[rows], self.truth[rows]
        by_path = path_weights(prices, truth, self._life_spent(rows)) if self.dataset.pooled else 1.0

        def shares(picks: list[str]) -> dict[str, float]:
            return {name: picks.count(name) / len(picks) for name in predictions if name in picks}

        def loss(picks: list[str]) -> float:
            weights = shares(picks)
            demand = self.blend([predictions[name] for name in weights], weights).at(
                prices, self.dataset.price_features
            )
            if self.dataset.config.data.counts:
                return float((losses.interval_losses(demand, truth) * by_path).sum())
            return float(
                losses.pinball(demand.quantiles, self.dataset.levels, truth, self.dataset.config.train.sold_out).sum()
            )

        alone = {name: loss([name]) for name in predictions}
        close = _CLOSE_IN_LIKELIHOOD if self.dataset.pooled else _CLOSE_TO_BEST
        picks = [name for name in predictions if alone[name] <= close * min(alone.values())]
        while len(picks) < _ROUNDS:
            picks.append(min(predictions, key=lambda name: loss([*picks, name])))
        return shares(picks)
