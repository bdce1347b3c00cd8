"""neuralforecast's side of `against_neuralforecast.py`, which runs it with the Python of the peer's environment.

It reads one JSON request a line, trains a new model for each, and answers with its windows a second.
"""

import json
import logging
import sys
import warnings
from contextlib import redirect_stdout
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import torch
from neuralforecast import NeuralForecast, models
from neuralforecast.losses.pytorch import MQLoss
from pytorch_lightning import Callback, Trainer
from step_clock import StepClock


class StopAfter(Callback):
    def __init__(self, clock: StepClock, seconds: float) -> None:
        self._is_up = lambda: clock.seconds >= seconds

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        trainer.should_stop = self._is_up()


@cache
def table(path: str) -> pd.DataFrame:
    return pd.DataFrame(dict(np.load(path)))


def windows_per_second(request: dict[str, Any]) -> float:
    torch.set_num_threads(request["threads"])
    settings, clock = request["settings"], StepClock()
    model = getattr(models, request["model"])(
        **settings,
        loss=MQLoss(quantiles=request["quantiles"]),
        max_steps=10**9,
        val_check_steps=10**9,
        callbacks=[StopAfter(clock, request["seconds"])],
        accelerator="cpu",
        logger=False,
        enable_progress_bar=False,
        enable_model_summary=False,
        enable_checkpointing=False,
    )
    columns = ["unique_id", "ds", "y", "available_mask", *model.futr_exog_list, *model.hist_exog_list]
    static = table(request["static"]) if model.stat_exog_list else None
    with clock:
        NeuralForecast([model], freq=1).fit(table(request["rows"])[columns], static_df=static)
    return clock.steps * settings["windows_batch_size"] / clock.seconds


def main() -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    for line in sys.stdin:
        with redirect_stdout(sys.stderr):
            rate = windows_per_second(json.loads(line))
        print(rate, flush=True)


if __name__ == "__main__":
    main()
