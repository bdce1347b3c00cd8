"""Weights and calibration, learnt from the families' backtests and scored on origins that they never saw."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import torch

from shelfcast.data.windows import Windows
from shelfcast.errors import ShelfcastError
from shelfcast.evaluation import BASELINE, ENSEMBLE
from shelfcast.stored import read_manifest, write_manifest

from . import losses
from .backtest import Backtest
from .batch import Prices, Truth
from .calibration import Calibration
from .outlook import Outlook, blend
from .source import Source
from .study import Study

_ROUNDS = 10
_CLOSE_TO_BEST = 1.03
"""Families this close to the best start with equal weights: a backtest cannot tell them apart."""
_MOST_CELLS = 80_000
_MOST_STAGES = 3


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
        outlooks = {test.name: test.outlook for test in backtests if test.name in listed and test.outlook}
        if not outlooks or (set(outlooks) == {BASELINE} and len(listed) > 1):
            problems = "; ".join(
                f"{test.name} {test.problem}" for test in backtests if test.name in listed and test.problem
            )
            raise ShelfcastError(f"No model could be trained: {problems}")
        if len(listed) == 1:
            return cls({listed[0]: 1.0}, {}, Backtest(ENSEMBLE, None, problem="skipped: one family was asked for"))

        evidence = _Evidence.of(study, outlooks)
        origins = Windows.concat([request.windows for request in study.requests]).tick
        latest_start = np.maximum.accumulate(origins)
        starts = np.unique(
            np.searchsorted(
                latest_start, [part[0] for part in np.array_split(latest_start, min(_MOST_STAGES, len(origins)))]
            )
        )
        parts = []
        for start, stop in zip(starts, [*starts[1:], len(origins)], strict=True):
            weights, calibration = evidence.before(int(origins[start:stop].min())).learn()
            outlook = blend([outlooks[name][start:stop] for name in weights], list(weights.values()))
            parts.append(calibration(outlook) if calibration else outlook)
        weights, calibration = evidence.learn()
        seconds = sum(test.seconds for test in backtests if test.name in weights)
        fitted = {ENSEMBLE: calibration} | {name: evidence.calibration({name: 1.0}) for name in weights}
        calibrations = {name: each for name, each in fitted.items() if each}
        return cls(weights, calibrations, Backtest(ENSEMBLE, Outlook.concat(parts), seconds))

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


@dataclass(frozen=True)
class _Evidence:
    """Backtest forecasts beside what happened."""

    source: Source
    windows: Windows
    outlooks: dict[str, Outlook]
    prices: Prices
    truth: Truth

    @classmethod
    def of(cls, study: Study, outlooks: dict[str, Outlook]) -> "_Evidence":
        source = study.requests[0].source
        windows = Windows.concat([request.windows for request in study.requests])
        prices = Prices.concat([request.prices for request in study.requests])
        return cls(source, windows, outlooks, prices, source.truth(windows))

    def before(self, tick: int) -> "_Evidence":
        """Only what had happened by a tick."""
        panel = self.source.panel
        return replace(
            self, truth=self.source.truth(self.windows, (panel.offsets[:-1], panel.row_from(panel.everyone, tick)))
        )

    def learn(self) -> tuple[dict[str, float], Calibration | None]:
        if not len(self._scored):
            trained = [name for name in self.outlooks if name != BASELINE]
            return dict.fromkeys(trained, 1 / len(trained)), None
        stride = -(-len(self._scored) * self.truth.usable[0].numel() // _MOST_CELLS)
        weights = self._weights(self._scored[::stride])
        return weights, self.calibration(weights)

    def calibration(self, weights: dict[str, float]) -> Calibration | None:
        """Count models have none: their quantiles follow from a distribution."""
        if self.source.config.data.counts:
            return None
        rows, levels, sold_out = self._scored, self.source.encoder.levels, self.source.config.train.sold_out
        outlook = blend([self.outlooks[name][rows] for name in weights], list(weights.values()))
        demand, truth = outlook.at(self.prices[rows], self.source.head), self.truth[rows]
        at_least = (
            losses.completed_target(demand, truth) if sold_out == "impute" else demand.quantiles[..., levels.index(0.5)]
        )
        actual = torch.where(truth.sold_out, truth.target.maximum(at_least), truth.target)
        return Calibration.fit(
            demand.quantiles.numpy(), actual.numpy(), losses.informative(truth, sold_out).numpy(), levels
        )

    @property
    def _scored(self) -> torch.Tensor:
        return self.truth.usable.flatten(1).any(dim=1).nonzero()[:, 0]

    def _weights(self, rows: torch.Tensor) -> dict[str, float]:
        """Greedy selection with replacement: add whichever family most improves the mean so far."""
        outlooks = {name: outlook[rows] for name, outlook in self.outlooks.items()}
        prices, truth = self.prices[rows], self.truth[rows]

        def shares(picks: list[str]) -> dict[str, float]:
            return {name: picks.count(name) / len(picks) for name in outlooks if name in picks}

        def loss(picks: list[str]) -> float:
            weights = shares(picks)
            demand = blend([outlooks[name] for name in weights], list(weights.values())).at(prices, self.source.head)
            if self.source.config.data.counts:
                return float(losses.count_loss(demand, truth).sum())
            return float(
                losses.pinball(demand.quantiles, self.source.levels, truth, self.source.config.train.sold_out).sum()
            )

        alone = {name: loss([name]) for name in outlooks}
        picks = [name for name in outlooks if alone[name] <= _CLOSE_TO_BEST * min(alone.values())]
        while len(picks) < _ROUNDS:
            picks.append(min(outlooks, key=lambda name: loss([*picks, name])))
        return shares(picks)
