"""SLST-PKNet's Table 7: eight daily exchange rates, split 60/20/20 in time, beside repeating the last value.

python benchmarks/exchange_rate.py FOLDER, where the folder holds exchange_rate.txt.gz (Lai et al., LSTNet).
"""

import argparse
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
from harness import print_table

from shelfcast.config import parse_config
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.ingest import sales_from_frame
from shelfcast.data.panel import Panel
from shelfcast.data.panel.build import build_panel
from shelfcast.data.panel.windows import Span, Windows
from shelfcast.models.families import options_for
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.preprocessor import Preprocessor
from shelfcast.models.prediction.factory import new_model
from shelfcast.models.prediction.horizons import ForecastHorizons
from shelfcast.models.prediction.predictor import Predictor
from shelfcast.models.training.model import Budget, FitJob

FAMILY = "slst_pknet"
LEADS = (3, 6, 12, 24)
PAPER = {"RRSE": (0.018, 0.025, 0.034, 0.043), "CORR": (0.979, 0.971, 0.956, 0.939)}
OPTIONS = {"related": 7, "marketing": False, "shortcut": False, "season": 7}
OPTIONS |= {"long_range": False, "group_size": None, "batch_size": 128}
"""As in the paper: one sub-model, over all the rates, short ranges, and a cycle as its only prior knowledge."""


def as_panel(rates: np.ndarray) -> Panel:
    """The file has no dates, so its rows get made-up consecutive ones."""
    days = pl.Series("date", [date(1990, 1, 1) + timedelta(days=row) for row in range(len(rates))])
    table = pl.DataFrame(rates).with_columns(days).unpivot(index="date", variable_name="currency", value_name="rate")
    config = parse_config(
        {
            "name": "exchange",
            "data": {"sales": "", "keys": ["currency"], "time": "date", "targets": ["rate"]},
            "frequency": "1d",
            "horizon": max(LEADS),
            "train": {"lookback": 24},
            "model_options": {FAMILY: OPTIONS},
        }
    )
    return build_panel(quantise(sales_from_frame(table, config).frame, config), None, config)


def train(panel: Panel, cutoff: int, steps: int) -> Predictor:
    span = Span.before(panel, cutoff)
    dataset = WindowDataset(panel, Preprocessor.fit(panel, span))
    model = new_model(FAMILY, dataset.shape, options_for(FAMILY, panel.config))
    model.fit(FitJob(FAMILY, dataset, span, Budget(steps=steps), seed=0))
    return Predictor(
        panel.config, dataset.preprocessor, {FAMILY: model}, {FAMILY: 1.0}, None, panel.clock.start(cutoff), {}
    )


def medians(predictor: Predictor, panel: Panel, ticks: np.ndarray) -> np.ndarray:
    """[origin, rate, lead]."""
    origins = Windows(np.tile(panel.everyone, len(ticks)), np.repeat(ticks, len(panel.everyone)))
    quantiles = predictor.predict(ForecastHorizons(predictor.dataset(panel), origins)).quantiles
    return quantiles[:, :, 0, predictor.preprocessor.levels.index(0.5)].numpy().reshape(len(ticks), -1, max(LEADS))


def rrse(actual: np.ndarray, forecast: np.ndarray) -> float:
    return float(np.sqrt(((actual - forecast) ** 2).sum() / ((actual - actual.mean()) ** 2).sum()))


def corr(actual: np.ndarray, forecast: np.ndarray) -> float:
    return float(np.mean([np.corrcoef(*pair)[0, 1] for pair in zip(actual.T, forecast.T, strict=True)]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--steps", type=int, default=300)
    arguments = parser.parse_args()

    rates = np.loadtxt(arguments.folder / "exchange_rate.txt.gz", delimiter=",")
    panel, tested = as_panel(rates), np.arange(int(0.8 * len(rates)), len(rates))
    first_tick, origins = panel.origin - len(rates), np.arange(tested[0] - max(LEADS) + 1, len(rates))
    predictor = train(panel, first_tick + int(0.6 * len(rates)), arguments.steps)
    paths = medians(predictor, panel, first_tick + origins)
    forecasts = {
        FAMILY: [paths[tested - lead + 1 - origins[0], :, lead - 1] for lead in LEADS],
        "last value": [rates[tested - lead] for lead in LEADS],
    }
    rows = []
    for metric, score in (("RRSE", rrse), ("CORR", corr)):
        scores = {name: [score(rates[tested], forecast) for forecast in each] for name, each in forecasts.items()}
        for name, values in (scores | {"as published": PAPER[metric]}).items():
            rows.append({"metric": metric, "model": name} | dict(zip(map(str, LEADS), values, strict=True)))
    print_table(rows)


if __name__ == "__main__":
    main()
