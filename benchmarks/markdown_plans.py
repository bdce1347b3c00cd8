"""Judge markdown plans and forecasts against the true demand of simulated grocers.

python benchmarks/markdown_plans.py --grocers development
"""

import argparse
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from markdown_truth import STORES, Case

from shelfcast import Forecaster
from shelfcast.data.simulate import DEVELOPMENT, GROCERS, HELD_OUT
from shelfcast.data.simulate.market import KEYS
from shelfcast.data.simulate.slots import slot_at
from shelfcast.demand import Predicts
from shelfcast.models.prediction.predictor import Predictor
from shelfcast.pricing import MarkdownPlan, optimise

SETS = {"development": DEVELOPMENT, "held_out": HELD_OUT}


@dataclass(frozen=True)
class Verdict:
    """`value`, `held`, `ladder` and `oracle` are the true values of the model's plan and of its rivals."""

    plan: MarkdownPlan
    value: float
    held: float
    ladder: float
    oracle: float
    claimed: float
    earned: float
    """The plan's `gain`, and what it really gains over the same current policy."""
    reduced_bias: float
    full_price_bias: float
    """Of the published forecast with prices held: its total over the true expectation, less 1."""
    changes: int
    oracle_changes: int

    @property
    def share(self) -> float:
        """Of the oracle's gain over the better of holding the price and the usual ladder."""
        rival = max(self.held, self.ladder)
        return _ratio(self.value - rival, self.oracle - rival)

    @property
    def claimed_over_earned(self) -> float:
        return _ratio(self.claimed, self.earned)

    def row(self) -> dict[str, str]:
        return {
            "live": f"{self.plan.summary.height:,}",
            "share": f"{self.share:.0%}",
            "claimed / earned": f"{self.claimed_over_earned:.2f}",
            "reduced bias": f"{self.reduced_bias:+.1%}",
            "full-price bias": f"{self.full_price_bias:+.1%}",
            "changes": f"{self.changes:,}",
            "oracle's changes": f"{self.oracle_changes:,}",
            **{name: f"{getattr(self, name):,.0f}" for name in ("held", "ladder", "value", "oracle")},
        }


def judge(model: Predicts, case: Case) -> Verdict:
    """Plan and forecast the case's live series with a model that was trained on `case.records`."""
    ours, forecast = optimise(model, case.grid, case.panel), model.forecast(case.panel)
    value = case.value(ours.plan)
    return Verdict(
        plan=ours,
        value=value,
        held=float(case.held.value.sum()),
        ladder=case.value(case.ladder_plan),
        oracle=case.value(case.oracle_plan),
        claimed=float(ours.plan["gain"].sum()),
        earned=value - case.value(ours.plan.select(*KEYS, "time", price="policy_price")),
        reduced_bias=bias(forecast, "reduced_units", case),
        full_price_bias=bias(forecast, "full_price_units", case),
        changes=int(ours.plan["change"].sum()),
        oracle_changes=int(case.oracle_plan["change"].sum()),
    )


def bias(forecast: pl.DataFrame, target: str, case: Case) -> float:
    """Over the rows that the forecast has."""
    own = forecast.filter(pl.col("target") == target)
    rows = case.live.rows_of(own)
    slots = slot_at(case.live.market.series["expiry_date"].gather(rows), own["time"])
    return _ratio(float(own["mean"].sum()), float(getattr(case.held, target)[rows, slots].sum())) - 1


class _Scored(Forecaster):
    """Keeps the winner's backtest score, which would otherwise take a second training."""

    def _study(self, *args: Any, **options: Any) -> Any:
        *_, board = found = super()._study(*args, **options)
        self.wql = board.table.filter(pl.col("model") == board.winner)["wql"].item()
        return found


def train(
    case: Case, models: list[str] | None = None, time_limit: float = 180, steps: int | None = None
) -> tuple[Predictor, float]:
    """A model at the defaults, and its backtest's WQL. With `steps`, neither the clock nor patience stops training."""
    budget = {"steps": steps, "patience": None, "time_limit": 86_400} if steps else {"time_limit": time_limit}
    chosen = "auto" if models in (None, ["auto"]) else models
    forecaster = _Scored(case.settings | {"models": chosen, "train": budget}).fit(case.records)
    with tempfile.TemporaryDirectory() as folder:
        forecaster.save(folder)
        return Predictor.load(Path(folder)), forecaster.wql


def _ratio(part: float, whole: float) -> float:
    return part / whole if abs(whole) > 1e-6 else np.nan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grocers", nargs="+", default=["development"], choices=[*SETS, *GROCERS])
    parser.add_argument("--models", nargs="+", default=["auto"])
    budget = parser.add_mutually_exclusive_group()
    budget.add_argument("--time-limit", type=float, default=180, help="seconds of training for each grocer")
    budget.add_argument("--steps", type=int, help="training steps, for figures that do not depend on the machine")
    parser.add_argument("--stores", type=int, default=STORES)
    parser.add_argument("--seed", type=int, default=0, help="of the simulated data")
    parser.add_argument("--cache", help="a folder that keeps the oracle's plans between runs")
    options = parser.parse_args()

    shares = []
    for name in (name for chosen in options.grocers for name in SETS.get(chosen, [chosen])):
        case = Case.of(name, options.stores, options.seed, options.cache)
        model, wql = train(case, options.models, options.time_limit, options.steps)
        verdict = judge(model, case)
        row = {"simulated grocer": name, **verdict.row(), "backtest WQL": f"{wql:.4f}"}
        widths = [max(len(heading), 6) for heading in row]
        for cells in [row.values()] if shares else [row, ["-" * width for width in widths], row.values()]:
            print("|", " | ".join(map(str.rjust, cells, widths)), "|", flush=True)
        shares.append(verdict.share)
    print(f"\nShare of the oracle's gain: mean {np.mean(shares):.0%}, lowest {np.min(shares):.0%}.")


if __name__ == "__main__":
    main()
