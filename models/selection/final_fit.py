"""From a study's winner to the model that forecasts in production."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from shelfcast.data.panel import Panel
from shelfcast.data.panel.windows import Span, Windows
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.prediction.factory import new_model
from shelfcast.models.prediction.predictor import Predictor
from shelfcast.models.training.model import Budget, FitJob
from shelfcast.totals import correlations_of

from .ensemble import Ensemble
from .leaderboard import Leaderboard
from .more_copies import add_copies
from .study import Study
from .trial import Trial

_PRICES_SAMPLED = 50_000
_POOLED_SHARE = 0.7


def backtest_fit(study: Study, trials: list[Trial], ensemble: Ensemble, board: Leaderboard) -> Predictor:
    """The winner as it stood at the backtest's last cut-off."""
    winner = board.winner
    weights = ensemble.weights_of(winner)
    models = {trial.family: trial.models[-1] for trial in trials if trial.family in weights}
    fold, dataset = study.folds[-1], study.horizons_by_fold[-1].dataset
    return Predictor(
        config=study.panel.config,
        preprocessor=dataset.preprocessor,
        members={family: models[family] for family in weights},
        weights=weights,
        calibration=ensemble.calibrations.get(winner),
        trained_until=study.panel.clock.start(fold.cutoff),
        discounts_seen=_discounts_seen(dataset, fold.train),
        correlations=correlations_of(board.totals),
    )


def warm_start(predictor: Predictor, panel: Panel, deadline: float, checkpoints: Path | None = None) -> Predictor:
    """Go on training a model, over everything before the panel's origin, with new stores and products given codes."""
    panel, span = predictor.as_trained(panel), Span.before(panel, panel.origin)
    preprocessor = predictor.preprocessor.extended(panel, span, _POOLED_SHARE * (deadline - time.time()))
    dataset, budget = WindowDataset(panel, preprocessor), Budget.of(panel.config, deadline - time.time())
    members, waiting = (
        {},
        {family: model.update_cost * predictor.weights[family] ** 0.5 for family, model in predictor.members.items()},
    )
    for family in sorted(waiting, key=waiting.__getitem__):
        earlier, share = predictor.members[family], waiting[family] / max(sum(waiting.values()), 1e-9)
        del waiting[family]
        members[family] = new_model(family, dataset.shape, earlier.options)
        job = FitJob(
            family,
            dataset,
            span,
            budget.share(share),
            panel.config.train.seed + 1,
            checkpoints and checkpoints / family,
        )
        members[family].fit(job, earlier)
    add_copies(members, predictor.weights, FitJob("", dataset, span, budget, panel.config.train.seed + 2))
    return replace(
        predictor,
        preprocessor=preprocessor,
        members={family: members[family] for family in predictor.members},
        trained_until=panel.clock.start(panel.origin),
        discounts_seen=_discounts_seen(dataset, span),
    )


def _discounts_seen(dataset: WindowDataset, span: Span) -> dict[str, tuple[float, float]]:
    """The range that holds all but the rarest thousandth of training prices, as shares of the reference price."""
    panel, data = dataset.panel, dataset.config.data
    if not data.prices:
        return {}
    start, stop = span.row_range(panel)
    if not data.reference_price:  # a series' first price has only its cluster's to be compared with
        start = start + ((start == panel.offsets[:-1]) & (stop - start > 1))
    ends = np.cumsum(stop - start)
    drawn = np.random.default_rng(0).choice(ends[-1], min(ends[-1], _PRICES_SAMPLED), replace=False)
    rows = drawn + (stop - ends)[ends.searchsorted(drawn, side="right")]
    rows = rows[~np.isnan(dataset.history.recorded(rows)).all(axis=1)]
    series = panel.series_of(rows)
    prices, reference = dataset.price_paths(dataset.history.locate(Windows(series, panel.tick_of(series, rows))), 0, 1)
    shares = np.nan_to_num(prices[:, 0] / reference, nan=1.0)
    lowest, highest = np.quantile(shares, [0.0005, 0.9995], axis=0).tolist()
    return {
        target: (lowest[place], highest[place]) for place, target in enumerate(data.targets) if target in data.prices
    }
