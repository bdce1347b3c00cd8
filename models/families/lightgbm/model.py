"""The `lightgbm` family.

One pair of boosters gives each cell's mean and elasticity. Small boosters then give the quantiles of sales over
that mean, and a last correction of it, so nine quantiles cost little more than one.
"""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import lightgbm
import numpy as np
import torch
from pydantic import PositiveFloat, PositiveInt

from shelfcast.config import Section
from shelfcast.data.panel.windows import Windows
from shelfcast.models.inputs.batch import Shape
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.history import Floats
from shelfcast.models.layers.anchor import Anchor
from shelfcast.models.layers.prediction import Prediction, blend
from shelfcast.models.training.model import TIME_TO_SPARE, FitJob, Model
from shelfcast.models.training.progress import ProgressBar
from shelfcast.models.training.sampler import Sampler, split_for_validation
from shelfcast.stored import read_manifest, write_manifest

from .elasticity_range import ElasticityRange
from .features import FORMAT_1_FEATURES, NEW_MODELS_FEATURES, Outcomes, RowBuilder, Rows, category_columns, draw_rows
from .forest import MOST_LEAVES, Forest
from .mean_boosters import MeanBoosters, elasticities

_ROWS_PER_CORE_SECOND, _ROWS_PER_STEP, _FEWEST_ROWS, _ROWS_PER_ORIGIN = 3500, 200, 4000, 6
_ROUNDS_PER_CHECK, _MOST_ROUNDS = 20, 1000
_EXPLORE_SHARE = 0.6
"""The share of the time by which validation must be done."""
_FEWEST_OF_AN_UPDATE = 0.1
"""Of the trees that it set out to grow."""
_SPREAD_ROWS, _SPREAD_ROUNDS = 30_000, 30
_ANCHOR_FLOOR = 0.02
_MOST_COPIES = 5
_AT_ONCE = 1024
_CELLS_WORTH_A_FOREST = 15_000
"""For fewer, making its tables takes longer than LightGBM takes to predict."""


class LightGBMOptions(Section):
    learning_rate: PositiveFloat = 0.07
    """How far each tree moves the forecast."""
    leaves: PositiveInt = 47
    """The most leaves in a tree."""
    rows: PositiveInt = 1_000_000
    """The most training rows. Fewer are drawn where time or data is short."""


class LightGBM(Model):
    models_counts = False
    Options = LightGBMOptions
    options: LightGBMOptions

    def __init__(self, shape: Shape, options: LightGBMOptions) -> None:
        super().__init__(shape, options)
        self._anchor = Anchor(shape)
        self._rows = RowBuilder(shape, self._anchor, NEW_MODELS_FEATURES)
        self._boosters: dict[str, lightgbm.Booster] = {}
        self._forests: dict[tuple[str, ...], Forest] = {}
        self._rounds, self._seconds = 0, float("inf")
        self._copies: list[LightGBM] = []
        self._earlier: LightGBM | None = None
        self._cut_short = False

    def fit(self, job: FitJob, earlier: Self | None = None) -> None:
        """An update grows the mean anew, to the size that validation found, and keeps the spread."""
        started, seconds = time.time(), job.budget.seconds
        self._rows = replace(self._rows, names=(earlier or self)._rows.names)
        with ProgressBar(job.name) as bar:
            rows, outcomes, held_out = self._draw(job, validate=earlier is None)
            self._fit_anchor(rows, outcomes)
            features, log_anchor = self._features(rows)
            boosters = MeanBoosters.start(
                features, len(category_columns(self.shape)), log_anchor, outcomes, self._settings(job, len(features))
            )
            most = min(job.budget.steps or _MOST_ROUNDS, round(1.2 * earlier._rounds) if earlier else _MOST_ROUNDS)
            if held_out.any():
                boosters.active = ~held_out
                _explore(boosters, job, round(0.75 * most), started + _EXPLORE_SHARE * seconds, bar)
                most = min(most, boosters.rounds + max(_ROUNDS_PER_CHECK, boosters.rounds // 3))
            spread = earlier._boosters if earlier else self._fit_spread(job, rows, boosters, held_out)
            boosters.active[:] = True
            boosters.boost(max(1, most - boosters.rounds), started + 0.97 * seconds)
        self._rounds = boosters.rounds
        self._cut_short = earlier is not None and self._rounds < _FEWEST_OF_AN_UPDATE * most
        trained = {"level": boosters.level, "elasticity": boosters.elasticity}
        self._boosters = {name: booster for name, booster in spread.items() if name not in trained}
        self._boosters |= {name: booster.free_dataset() for name, booster in trained.items() if booster}
        self._seconds, self._earlier = time.time() - started, earlier

    @property
    def is_barely_trained(self) -> bool:
        return self._cut_short

    def can_add_copy(self, seconds: float) -> bool:
        return len(self._copies) + 1 < _MOST_COPIES and seconds > TIME_TO_SPARE * self._seconds

    def add_copy(self, job: FitJob) -> None:
        """Grown to the same size, from other rows and features."""
        copy = LightGBM(self.shape, self.options)
        budget = job.budget.share(TIME_TO_SPARE * self._seconds / max(job.budget.seconds, 1e-9))
        copy.fit(replace(job, seed=job.seed + len(self._copies), budget=budget), self._earlier)
        self._copies.append(copy)

    def _draw(self, job: FitJob, validate: bool) -> tuple[Rows, Outcomes, np.ndarray]:
        """Training rows, and which of them are from the newest periods."""
        whole, rng = Sampler(job.dataset, job.span), np.random.default_rng(job.seed)
        budget = job.budget
        affordable = (
            _ROWS_PER_STEP * budget.steps
            if budget.steps
            else _ROWS_PER_CORE_SECOND * budget.seconds * torch.get_num_threads()
        )
        count = int(min(self.options.rows, max(_FEWEST_ROWS, min(affordable, _ROWS_PER_ORIGIN * len(whole)))))
        older, newest = (Sampler(job.dataset, span) for span in split_for_validation(job.dataset, job.span))
        if not (validate and len(older) > len(newest) > 0):
            rows, outcomes = draw_rows(whole, self._rows, count, rng)
            return rows, outcomes, np.zeros(len(rows.scale), dtype=bool)
        first, second = (
            draw_rows(*each, rng) for each in ((older, self._rows, count * 3 // 4), (newest, self._rows, count // 4))
        )
        rows = Rows.concat([first[0], second[0]])
        return rows, Outcomes.concat([first[1], second[1]]), np.arange(len(rows.scale)) >= len(first[0].scale)

    def _fit_anchor(self, rows: Rows, outcomes: Outcomes) -> None:
        sample = slice(None, None, max(1, len(rows.scale) // 15_000))
        rows, outcomes = rows[sample], outcomes[sample]
        optimiser = torch.optim.Rprop(self._anchor.parameters(), lr=0.02, step_sizes=(1e-3, 0.04))
        for _ in range(20):
            expected = self._anchor.weigh(rows.candidates, rows.offered) + _ANCHOR_FLOOR
            optimiser.zero_grad()
            (outcomes.weight * (expected - outcomes.sales * expected.log())).sum().backward()
            optimiser.step()

    @torch.no_grad()
    def _features(self, rows: Rows) -> tuple[Floats, Floats]:
        """The trees' inputs, with each simple forecast set against the anchor, and the anchor's logarithm."""
        anchor = self._anchor.weigh(rows.candidates, rows.offered)[:, None] + _ANCHOR_FLOOR
        relative = torch.where(rows.offered, rows.candidates / anchor, torch.nan)
        return torch.cat([rows.features, relative, anchor], dim=1).numpy(), anchor[:, 0].log().numpy()

    def _settings(self, job: FitJob, rows: int) -> dict[str, Any]:
        return {
            **_shared_settings(job),
            "objective": "none",
            "learning_rate": self.options.learning_rate,
            "num_leaves": max(2, self.options.leaves),
            "min_data_in_leaf": int(np.clip(rows // 500, 20, 200)),
            "feature_fraction": 0.5,
            "lambda_l2": 10.0,
            "max_delta_step": 1.5,
            "cat_smooth": 50,
            "cat_l2": 50,
            "max_cat_threshold": 16,
        }

    def _fit_spread(
        self, job: FitJob, rows: Rows, boosters: MeanBoosters, held_out: np.ndarray
    ) -> dict[str, lightgbm.Booster]:
        """Fitted before the mean sees the held-out rows, which make up half of these, so errors are honest."""
        rng, most = np.random.default_rng(job.seed), min(_SPREAD_ROWS, len(held_out) // 3) // 2 + 1
        picked = np.concatenate([rng.permutation(np.flatnonzero(part))[:most] for part in (held_out, ~held_out)])
        expected = boosters.expected
        ratio, weight = boosters.target(expected) / expected, boosters.outcomes.weight.numpy() * expected
        settings = _shared_settings(job) | {"num_leaves": 10, "min_data_in_leaf": 150, "learning_rate": 0.2}
        features = _spread_features(rows, boosters.at_reference)[picked]
        table = lightgbm.Dataset(features, ratio[picked], weight=weight[picked], params=settings)
        objectives: dict[str, dict[str, Any]] = {"mean": {"objective": "l2", "num_leaves": 4, "learning_rate": 0.1}}
        objectives |= {
            f"quantile-{n}": {"objective": "quantile", "alpha": level}
            for n, level in enumerate(job.dataset.preprocessor.levels)
        }
        return {name: lightgbm.train(settings | each, table, _SPREAD_ROUNDS) for name, each in objectives.items()}

    def predict(self, dataset: WindowDataset, windows: Windows) -> Prediction:
        return self._predict_all(dataset, windows, mean_only=False)

    def predict_mean(self, dataset: WindowDataset, windows: Windows) -> torch.Tensor:
        """Without the trees of the quantiles and of the elasticity."""
        return self._predict_all(dataset, windows, mean_only=True).mean

    def _predict_all(self, dataset: WindowDataset, windows: Windows, mean_only: bool) -> Prediction:
        many = len(windows) * self.shape.horizon * self.shape.channels >= _CELLS_WORTH_A_FOREST
        by_masks = many and self.options.leaves <= MOST_LEAVES
        copies = [
            Prediction.concat([copy._predict(dataset, part, by_masks, mean_only) for part in windows.batches(_AT_ONCE)])
            for copy in (self, *self._copies)
        ]
        return blend(copies, [1 / len(copies)] * len(copies))

    def _scores(self, names: tuple[str, ...], features: Floats, windows: int, by_masks: bool) -> Floats:
        """[cell, booster]."""
        boosters = [self._boosters[name] for name in names]
        if not by_masks:
            scores = [booster.predict(features, num_threads=torch.get_num_threads()) for booster in boosters]
            return np.stack(scores, axis=1, dtype=np.float32)
        if names not in self._forests:
            self._forests[names] = Forest(boosters)
        by_window = self._forests[names].predict(features.reshape(windows, -1, features.shape[1]))
        return by_window.reshape(len(features), -1).astype(np.float32)

    def _predict(self, dataset: WindowDataset, windows: Windows, by_masks: bool, mean_only: bool) -> Prediction:
        size = (len(windows), self.shape.horizon, self.shape.channels)
        window, period, channel = torch.ones(size).nonzero().unbind(1)
        rows = self._rows(dataset.inputs(windows), (window, period, channel))
        features, log_anchor = self._features(rows)

        def predict(inputs: Floats, *names: str) -> Floats:
            return self._scores(names, inputs, len(windows), by_masks)

        mean = np.exp((log_anchor + predict(features, "level")[:, 0]).clip(-12, 12))
        quantiles = [] if mean_only else [f"quantile-{n}" for n in range(len(dataset.levels))]
        ratios = predict(_spread_features(rows, mean), *quantiles, "mean")
        levels = torch.from_numpy(ratios * mean[:, None]) * rows.scale[:, None]
        weights = torch.zeros(len(mean), len(dataset.price_features))
        elasticity = torch.zeros(len(mean))
        if "elasticity" in self._boosters and not mean_only:
            elasticity = torch.from_numpy(elasticities(predict(features, "elasticity")[:, 0]))
        allowed = ElasticityRange.of(dataset, windows, window, channel)
        weights[:, : dataset.price_features.bands] = allowed.weights(elasticity)
        levels = levels.unflatten(0, size)
        return Prediction(
            levels[..., :-1], levels[..., -1], weights.unflatten(0, size), torch.ones(size[0], size[2])
        ).ordered()

    def save(self, folder: Path) -> None:
        manifest = {"rounds": self._rounds, "anchor": self._anchor.prior.tolist(), "boosters": list(self._boosters)}
        write_manifest(folder / "trees.json", manifest | {"features": self._rows.names, "copies": len(self._copies)})
        for number, copy in enumerate(self._copies):
            copy.save(folder / f"copy-{number}")
        for name, booster in self._boosters.items():
            (folder / f"{name}.txt").write_text(booster.model_to_string(), encoding="utf-8")

    def restore(self, folder: Path) -> None:
        manifest = read_manifest(folder / "trees.json")
        self._rounds = manifest["rounds"]
        self._copies = [LightGBM(self.shape, self.options) for _ in range(manifest.get("copies", 0))]
        for number, copy in enumerate(self._copies):
            copy.restore(folder / f"copy-{number}")
        self._rows = replace(self._rows, names=tuple(manifest.get("features", FORMAT_1_FEATURES)))
        self._anchor.load_state_dict({"prior": torch.tensor(manifest["anchor"])})
        texts = {name: (folder / f"{name}.txt").read_text(encoding="utf-8") for name in manifest["boosters"]}
        self._boosters = {name: lightgbm.Booster(model_str=text) for name, text in texts.items()}


def _explore(boosters: MeanBoosters, job: FitJob, most: int, until: float, bar: ProgressBar) -> None:
    """Boost on the older rows until the error on the newest stops falling."""
    started, patience = time.time(), job.dataset.config.train.patience
    errors: list[float] = []
    while boosters.rounds < most and (not errors or time.time() < until):
        boosters.boost(min(_ROUNDS_PER_CHECK, most - boosters.rounds), until)
        errors.append(boosters.error(~boosters.active))
        job.curve.append(
            {"step": boosters.rounds, "train_loss": boosters.error(boosters.active), "validation_loss": errors[-1]}
        )
        bar.update(
            _EXPLORE_SHARE * max(boosters.rounds / most, (time.time() - started) / max(until - started, 1e-3)),
            f"{boosters.rounds} trees",
        )
        if patience and len(errors) - 1 - int(np.argmin(errors)) >= (patience + 1) // 2:
            return


def _shared_settings(job: FitJob) -> dict[str, Any]:
    repeatable = {"seed": job.seed, "deterministic": True, "force_col_wise": True}
    return repeatable | {
        "num_threads": torch.get_num_threads(),
        "max_bin": 63,
        "feature_pre_filter": False,
        "verbosity": -1,
    }


def _spread_features(rows: Rows, mean: Floats) -> Floats:
    return np.column_stack([rows.noise_features.numpy(), mean, mean * rows.scale.numpy()])
