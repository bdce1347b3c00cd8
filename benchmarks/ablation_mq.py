"""MQTransformer's ablation, as its paper's Table 3 and Figure 3: ablation_mq.py TASK_FOLDER [--steps N] [--seed N].

Scores are the backtest's, on the periods before the task's first origin. `excess` is the martingale diagnostic once
the actual is known, with its 95% interval.
"""

import time
from typing import Any

import polars as pl
from harness import LEVELS, Task, ablation_arguments, panel_of, print_table

from shelfcast.evaluation.metrics import pinball
from shelfcast.models.selection.scoring import Scorer
from shelfcast.models.selection.study import Study
from shelfcast.models.selection.trial import Trial
from shelfcast.models.selection.volatility import forecast_volatility

VARIANTS: dict[str, tuple[str, dict[str, Any]]] = {
    "MQ-CNN": ("mqcnn", {}),
    "MQT": ("mqtransformer", {}),
    "MQT-NoDS": ("mqtransformer", {"self_attention": "none"}),
    "MQT-All": ("mqtransformer", {"self_attention": "all"}),
    "MQT, no horizon attention": ("mqtransformer", {"horizon_attention": False}),
    "MQT, no position encoding": ("mqtransformer", {"position_encoding": False}),
    "MQT with the shortcut": ("mqtransformer", {"shortcut": True}),
}
SERIES_FOR_VOLATILITY = 200


def measure(task: Task, family: str, options: dict[str, Any], train: dict[str, Any]) -> dict[str, Any]:
    settings = {"models": [family], "model_options": {family: {"shortcut": False, **options}}, "train": train}
    study = Study.design(panel_of(task, settings), time.time())
    trial, horizons = Trial.run(study, family), study.horizons_by_fold[0]
    if trial.problem:
        raise SystemExit(f"{family} {trial.problem}")
    rows = Scorer(horizons).periods(horizons.predict(trial.models[0]))
    scores = {"wql": loss(rows, LEVELS), "p50": loss(rows, [0.5]), "p90": loss(rows, [0.9])}
    scores["wql on promotion"] = loss(rows.filter("promotion"), LEVELS)
    volatility = forecast_volatility(study, trial, SERIES_FOR_VOLATILITY).filter(lead=0)
    return scores | {
        f"excess at {level}": f"{excess:.3f} ({low:.3f} to {high:.3f})"
        for level, excess, low, high in volatility.select("level", "excess", "low", "high").rows()
    }


def loss(rows: pl.DataFrame, levels: list[float]) -> float:
    return rows.select(pinball(levels).sum() / pl.col("actual").abs().sum()).item()


def main() -> None:
    task, train = ablation_arguments(__doc__, steps=350)
    train |= {"patience": None}
    print_table([{"variant": name, **measure(task, *variant, train)} for name, variant in VARIANTS.items()])


if __name__ == "__main__":
    main()
