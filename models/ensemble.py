"""Weights and calibration, learnt from the families' backtests and scored on origins that they never saw."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import torch

from shelfcast.data.windows import Windows
from shelfcast.errors import ShelfcastError
from shelfcast.stored import read_manifest, write_manifest

from . import losses
from .backtest import Backtest
from .batch import Prices, Truth
from .calibration import Calibration
from .families import BASELINE
from .outlook import Outlook, blend
from .source import Source
from .study import Study

ENSEMBLE = "ensemble"
_ROUNDS = 10
_CLOSE_TO_BEST = 1.03
"""Families this close to the best start with equal weights: a backtest cannot tell them apart."""
_MOST_CELLS = 80_000
_MOST_STAGES = 3


@dataclass(frozen=True)
class Ensemble:
    weights: dict[str, float]
    calibration: Calibration | None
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
            return cls({listed[0]: 1.0}, None, Backtest(ENSEMBLE, None, problem="skipped: one family was asked for"))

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
        return cls(weights, calibration, Backtest(ENSEMBLE, Outlook.concat(parts), seconds))

    def save(self, folder: Path) -> None:
        calibration = self.calibration and asdict(self.calibration)
        write_manifest(folder / "ensemble.json", {"weights": self.weights, "calibration": calibration})
        self.backtest.save(folder)

    @classmethod
    def load(cls, folder: Path) -> "Ensemble":
        manifest = read_manifest(folder / "ensemble.json")
        calibration = manifest["calibration"] and Calibration(**manifest["calibration"])
        return cls(manifest["weights"], calibration, Backtest.load(folder))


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
        scored = self.truth.usable.flatten(1).any(dim=1).nonzero()[:, 0]
        if not len(scored):
            trained = [name for name in self.outlooks if name != BASELINE]
            return dict.fromkeys(trained, 1 / len(trained)), None
        stride = -(-len(scored) * self.truth.usable[0].numel() // _MOST_CELLS)
        weights = self._weights(scored[::stride])
        if self.source.config.data.counts:
            return weights, None
        outlook = blend([self.outlooks[name][scored] for name in weights], list(weights.values()))
        demand = outlook.at(self.prices[scored], self.source.head)
        truth, sold_out = self.truth[scored], self.source.config.train.sold_out
        actual, used = losses.completed_target(demand, truth, sold_out), losses.informative(truth, sold_out)
        return weights, Calibration.fit(
            demand.quantiles.numpy(), actual.numpy(), used.numpy(), self.source.encoder.levels
        )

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
