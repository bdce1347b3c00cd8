"""Hides a tenth of a task's products, and forecasts them from their attributes, names and planned prices.

The yardstick is the category: its mean and its quantiles over the eight periods before the origin.

python benchmarks/cold_start.py DATA/frat_weekly --product upc --category category
"""

import argparse
from dataclasses import replace

import polars as pl
from harness import LEVELS, fit, load_task, print_table, scores

RECENT_PERIODS = 8


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task")
    parser.add_argument("--product", required=True, help="the key whose values are hidden")
    parser.add_argument("--category", required=True)
    parser.add_argument("--models", nargs="+", default=["auto"])
    parser.add_argument("--steps", type=int, default=500)
    parser.add_argument("--draws", type=int, default=3, help="how many different tenths to hide")
    args = parser.parse_args()

    task, rows = load_task(args.task), []
    origin, when, (target,) = task.origins[0], task.data["time"], task.data["targets"]
    products = task.sales[args.product].unique().sort().shuffle(seed=0)
    for draw in range(args.draws):
        is_hidden = pl.col(args.product).is_in(products.gather_every(10, offset=draw).implode())
        seen, new = (replace(task, sales=task.sales.filter(which)) for which in (~is_hidden, is_hidden))
        plan = new.after(origin).drop(target)

        recent = seen.before(origin).filter(pl.col(when).rank("dense", descending=True) <= RECENT_PERIODS)
        quantiles = {f"q{level}": pl.quantile(target, level) for level in LEVELS}
        usual = plan.join(recent.group_by(args.category).agg(mean=pl.mean(target), **quantiles), on=args.category)
        usual = usual.with_columns(pl.col(task.data["keys"]).cast(pl.String), target=pl.lit(target), time=when)
        forecasts = {
            "category mean": usual.with_columns(**dict.fromkeys(quantiles, "mean")),
            "category quantiles": usual,
        }
        for model in args.models:
            forecasts[model] = fit(seen, {"models": model, "train": {"steps": args.steps}}).predict(plan=plan)
        rows += [
            {"forecast": name} | scores(new.beside_actuals(forecast, origin)) for name, forecast in forecasts.items()
        ]
    print_table(pl.DataFrame(rows).group_by("forecast", maintain_order=True).mean().to_dicts())


if __name__ == "__main__":
    main()
