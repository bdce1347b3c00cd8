"""How much of true demand the forecast keeps when shelves run empty, for each `train.sold_out` setting.

Demand is known in both cases: it is simulated, or it is an hourly task's in-stock days, on which sell-outs are
then imposed by a random daily stock.

python benchmarks/sold_out.py DATA/fresh_hourly
"""

import argparse
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl
from harness import Task, fit, load_task, print_table, scores


def simulated() -> tuple[Task, Task]:
    """Daily demand, and the sales that a stock of 0.6 to 1.6 times its mean allows."""
    rng, series, days = np.random.default_rng(0), 200, 140
    mean = rng.lognormal(2.5, 0.5, (series, 1)) * np.resize([0.8, 0.8, 0.8, 0.9, 1.1, 1.4, 1.0], days)
    demand = rng.poisson(mean * rng.gamma(12, 1 / 12, mean.shape)).ravel()
    sold = np.minimum(demand, (mean * rng.uniform(0.6, 1.6, mean.shape)).round().ravel())
    dates = [date(2024, 1, 1) + timedelta(days=day) for day in range(days)]
    table = pl.DataFrame({"item": np.repeat(np.arange(series), days), "date": dates * series, "units": demand * 1.0})
    data = {"keys": ["item"], "time": "date", "targets": ["units"], "stockout": "empty"}
    truth = Task("simulated", {"data": data, "frequency": "1d", "horizon": 14}, table, [dates[-14]], pl.lit(True))
    return truth, replace(
        truth, sales=table.with_columns(units=sold, empty=1 - sold / np.maximum(demand, 1e-9) - (demand == 0))
    )


def imposed(task: Task) -> tuple[Task, Task]:
    """The task's in-stock days, and the same days under a stock of 0.6 to 1.6 times the series' mean day."""
    keys, (target,), empty = task.data["keys"], task.data["targets"], task.data["stockout"]
    day = [*keys, pl.col(task.data["time"]).dt.date()]
    truth = task.sales.with_columns(
        pl.when(pl.max(empty).over(day) == 0).then(target).alias(target), pl.lit(0.0).alias(empty)
    )
    luck = pl.Series(np.random.default_rng(0).uniform(0.6, 1.6, truth.height))
    table = truth.with_columns(_stock=pl.mean(target).over(keys) * pl.len().over(day) * luck)
    left = (pl.first("_stock").over(day) - pl.cum_sum(target).over(day) + pl.col(target)).clip(lower_bound=0)
    sold, share = (
        pl.col(target).clip(upper_bound=left),
        pl.when(left == 0).then(1.0).otherwise(0.5 * (pl.col(target) > left)),
    )
    observed = table.with_columns(sold.alias(target), share.fill_null(0).alias(empty)).drop("_stock")
    return replace(task, sales=truth), replace(task, sales=observed)


def compare(truth: Task, observed: Task, steps: int) -> list[dict[str, object]]:
    unaware = {**observed.settings, "data": {**observed.data, "stockout": None}}
    cases = {
        "no sell-outs": (replace(truth, settings=unaware), "bound"),
        "no `stockout` column": (replace(observed, settings=unaware), "bound"),
    }
    cases |= {mode: (observed, mode) for mode in ("skip", "bound", "impute")}
    rows = []
    for name, (task, mode) in cases.items():
        forecaster = fit(task, {"models": "mlp", "train": {"steps": steps, "sold_out": mode}})
        forecasts = {origin: forecaster.predict(task.before(origin), task.plan(origin)) for origin in task.origins}
        scored = pl.concat(truth.beside_actuals(forecast, origin) for origin, forecast in forecasts.items())
        below = {"demand below q0.9": (scored["actual"] <= scored["q0.9"]).mean()}
        rows.append({"data": truth.name, "training": name} | scores(scored) | below)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task")
    parser.add_argument("--steps", type=int, default=300)
    args = parser.parse_args()
    print_table([*compare(*simulated(), args.steps), *compare(*imposed(load_task(args.task)), args.steps)])


if __name__ == "__main__":
    main()
