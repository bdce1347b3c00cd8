"""How often a store trial's intervals hold the true gain, over many simulated trials.

python benchmarks/store_trial.py --trials 400

Every series of a large simulated grocer is played to expiry in both arms, so the true gain is known. The records of
each arm are gridded and tallied as the nightly job does it. A trial then draws some products in stores, and their arms.
"""

import argparse
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import combinations_with_replacement

import numpy as np
import polars as pl
import yaml

from shelfcast.config import Config, parse_config
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.ingest import sales_from_frame
from shelfcast.data.panel.build import build_panel
from shelfcast.data.simulate import DEMO_CONFIG, Market
from shelfcast.data.simulate.market import KEYS
from shelfcast.data.simulate.slots import LAST_DAY, OPENS_HOUR, SLOTS, SLOTS_A_DAY, Floats
from shelfcast.data.time.timeline import Ints
from shelfcast.pricing.trial import tally
from shelfcast.pricing.trial.arms import CONTROL, OPTIMISED
from shelfcast.pricing.trial.comparison import compare
from shelfcast.pricing.trial.outcomes import outcomes

LADDER = (0.25, 0.5, 0.75)
CHOICES = list(combinations_with_replacement((0.25, 0.4, 0.6, 0.75), 3))
DEEPER = (0.5, 0.75, 0.75)
ENROLLED_AFTER, FIRST_CUT = 2, 4
"""Slots from a series' first price to its first plan, and to the first price that differs between the arms."""
AFTERWARDS = datetime.combine(LAST_DAY + timedelta(7), datetime.min.time())


@dataclass(frozen=True)
class Scenario:
    plans: str
    """The `same` as the control arm's, the `best` of some ladders, or `deeper` at a waste cost that evens it out."""
    sell_out_ends_records: bool = True
    untidy: bool = False
    """Stores ignore a fifth of the plans, 5% of the last rows with stock left stay open, and the shares change."""


SCENARIOS = {
    "the same prices": Scenario("same"),
    "deeper cuts that gain nothing": Scenario("deeper"),
    "better prices, recorded to expiry": Scenario("best", sell_out_ends_records=False),
    "better prices": Scenario("best"),
    "better prices, untidy": Scenario("best", untidy=True),
}


def grocer(seed: int, stores: int) -> Market:
    """Trade grows over the four weeks, and each product in each store has good and bad weeks."""
    market, random = Market.draw(seed, stores), np.random.default_rng([seed, 3])
    expiry = pl.col("expiry_date")
    week, day = market.series.select(
        week=pl.struct("store", "product", expiry.dt.week()).rank("dense"), day=(expiry - expiry.min()).dt.total_days()
    ).to_numpy().T  # fmt: skip
    shock = random.gamma(8, 1 / 8, week.max() + 1)[week] * (0.8 + day / 70)
    return replace(market, footfall=market.footfall * shock[:, None])


def steps_of(market: Market, ladder: tuple[float, ...] | Floats) -> tuple[Floats, Floats]:
    """The step [N, SLOTS] of a ladder, and its discount. Step 0 is the first price, and the ladder shares the rest."""
    age, life = np.arange(SLOTS) - market.start[:, None], SLOTS - market.start[:, None]
    step = np.where(age < FIRST_CUT, -1 * (age < 0), 1 + 3 * (age - FIRST_CUT) // (life - FIRST_CUT))
    rungs = np.column_stack([np.full(len(step), LADDER[0]), np.broadcast_to(ladder, (len(step), 3))])
    discounts = np.take_along_axis(rungs, step.clip(0), axis=1)
    return step, discounts * (step >= 0)


def expected(market: Market, discounts: Floats) -> tuple[Floats, Floats, Floats]:
    """Revenue, displaced revenue and waste, roughly, and with no knowledge of any luck."""
    demand = market.demand(discounts[:, None])
    sold = np.minimum(demand[:, 0].cumsum(axis=1), market.stock[:, None])
    revenue = (np.diff(sold, prepend=0) * (1 - discounts)).sum(axis=1) * market.full_price
    lost = (market.diverted(discounts[:, None], demand)[:, 0] * (sold < market.stock[:, None])).sum(axis=1)
    return revenue, lost * market.full_price, market.stock - sold[:, -1]


def planned(market: Market, scenario: Scenario, waste_cost: float) -> Floats:
    """[N, 3]: the ladder that the stores show for each series in the optimised arm."""
    ladders = np.tile({"same": LADDER, "deeper": DEEPER, "best": LADDER}[scenario.plans], (len(market.start), 1))
    if scenario.plans == "best":
        worth = [np.dot([1, -1, -waste_cost], expected(market, steps_of(market, each)[1])) for each in CHOICES]
        ladders = np.array(CHOICES)[np.argmax(worth, axis=0)]
    ignored = np.random.default_rng(4).random(len(ladders)) < 0.2 * scenario.untidy
    return np.where(ignored[:, None], LADDER, ladders)


def moments(market: Market, series: Ints, slots: Ints, closing: bool = False) -> pl.Series:
    """When slots start. With `closing`, the end of a day's last slot is that evening."""
    day = (slots - closing) // SLOTS_A_DAY
    midnight = market.series["expiry_date"].to_numpy()[series].astype("datetime64[m]")
    minutes = (day - 1) * 24 * 60 + 60 * OPENS_HOUR + 30 * (slots - day * SLOTS_A_DAY)
    return pl.Series((midnight + minutes).astype("datetime64[us]"))


def play(market: Market, ladders: Floats, scenario: Scenario) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The records that the stores leave, and what each series truly earned and wasted."""
    random, (step, discounts) = np.random.default_rng(5), steps_of(market, ladders)
    wanted, usual, diverted = market.realised(discounts)
    sold = np.minimum(random.poisson(wanted).cumsum(axis=1), market.stock[:, None])
    reduced = np.diff(sold, prepend=0)
    on_shelf = sold - reduced < market.stock[:, None]
    full = random.poisson(np.maximum(usual - diverted * on_shelf, 0))
    prices, waste = (market.full_price[:, None] * (1 - discounts)).round(2), market.stock - sold[:, -1]
    truth = {"revenue": (reduced * prices).sum(axis=1), "other_revenue": full.sum(axis=1) * market.full_price}

    series, slots = np.nonzero((step >= 0) & (on_shelf | (not scenario.sell_out_ends_records)))
    scan = np.maximum.accumulate(step * on_shelf, axis=1)  # an empty shelf gets no new price
    cells = {"scan": scan, "price": prices, "full_price_units": full, "reduced_units": reduced}
    rows = pl.DataFrame({"row": series, "slot": slots} | {name: each[series, slots] for name, each in cells.items()})
    rows = rows.group_by("row", "scan", maintain_order=True).agg(
        pl.first("slot", "price"), pl.sum("full_price_units", "reduced_units"), stop=pl.max("slot") + 1
    )
    row, stop = rows["row"].to_numpy(), rows["stop"].to_numpy()
    stays_open = (stop == SLOTS) & (waste[row] > 0) & (random.random(len(row)) < 0.05 * scenario.untidy)
    records = market.series[row].with_columns(
        rows["price"],
        *(pl.when(pl.Series(~stays_open)).then(rows[name]) for name in ("full_price_units", "reduced_units")),
        start=moments(market, row, rows["slot"].to_numpy()),
        end=pl.when(pl.Series(~stays_open)).then(moments(market, row, stop, closing=True)),
    )
    return records, pl.DataFrame(truth | {"waste": waste})


def enrol(market: Market) -> pl.DataFrame:
    """Assignments but for the arm, from a poor model: 20% low, wrong by product, and with too flat a day."""
    everyone, random = np.arange(len(market.start)), np.random.default_rng(6)
    product = market.series["product"].rank("dense").to_numpy()
    error = 0.8 * random.lognormal(0, 0.2, product.max() + 1)[product]
    revenue, lost, waste = expected(market, steps_of(market, LADDER)[1])
    usual = market.full_price_demand * (market.full_price * error)[:, None]
    flatter = 0.7 * usual + 0.3 * usual.sum(axis=1, keepdims=True) / (SLOTS - market.start[:, None])
    enrolled = market.start + ENROLLED_AFTER
    return market.series.select(
        series=pl.struct(pl.col(KEYS).cast(pl.String)),
        expiry="expiry_date",
        ends=moments(market, everyone, np.full(len(everyone), SLOTS), closing=True),
        since=moments(market, everyone, market.start),
        enrolled=moments(market, everyone, enrolled),
        sold_before=0.0,
        regular="full_price",
        stock_left="stock",
        stock_worth=pl.col("stock") * pl.col("full_price"),
        expected_revenue=revenue * error,
        expected_other_revenue=usual.sum(axis=1) - lost * error,
        expected_waste=waste,
        baseline=pl.Series([own[first:] for own, first in zip(flatter, enrolled, strict=True)]),
    )


class Trials:
    """Both arms' tallies and true outcomes for all of a grocer's series."""

    def __init__(self, market: Market, scenario: Scenario) -> None:
        settings = yaml.safe_load(DEMO_CONFIG)
        settings["pricing"]["trial"] = {"control_share": 0.2}
        self.config, self.scenario, self.size = parse_config(settings), scenario, len(market.start)
        cost, assignments = self.config.pricing.waste_cost, enrol(market)
        arms = [play(market, each, scenario) for each in (np.array(LADDER), planned(market, scenario, cost))]
        self.rows = pl.concat(self._tallied(records, assignments, self.config) for records, _ in arms)

        gains = arms[1][1] - arms[0][1]
        if scenario.plans == "deeper":
            cost = (gains["revenue"].sum() + gains["other_revenue"].sum()) / gains["waste"].sum()
            self.config = parse_config(settings | {"pricing": settings["pricing"] | {"waste_cost": cost}})
        value = pl.col("revenue") + pl.col("other_revenue") - cost * pl.col("waste")
        self.gains = gains.with_columns(assignments["expiry"], value=value)
        self.clusters = market.series.with_row_index().group_by("store", "product", maintain_order=True).agg("index")

    @staticmethod
    def _tallied(records: pl.DataFrame, assignments: pl.DataFrame, config: Config) -> pl.DataFrame:
        grid = quantise(sales_from_frame(records, config).frame, config, AFTERWARDS)
        tallies = tally(build_panel(grid, None, config), assignments)
        assert tallies is not None
        return assignments.drop("baseline").join(tallies, on="series", how="left", maintain_order="left")

    def draw(self, series: int, random: np.random.Generator) -> pl.DataFrame:
        """One trial of about that many series. A product in a store that is drawn twice counts as two."""
        picked = random.integers(self.clusters.height, size=round(series * self.clusters.height / self.size))
        chosen = self.clusters[picked].with_row_index("cluster").explode("index")
        index = chosen["index"].to_numpy().astype(np.int64)
        late = (self.rows["expiry"].gather(index) > LAST_DAY - timedelta(14)).to_numpy()
        share = np.where(late, 0.4, 0.1) if self.scenario.untidy else np.full(len(index), 0.2)
        optimised = random.random(len(index)) >= share
        return self.rows[index + self.size * optimised].with_columns(
            series=pl.struct(store=chosen["cluster"], product=0, expiry_date="expiry"),
            arm=np.where(optimised, OPTIMISED, CONTROL),
            control_share=share,
            varied_share=0.0,
        )

    def coverage(self, trials: int, series: int, seed: int = 0) -> dict[str, float]:
        """`plain` is the difference in the means of the recorded value, with nothing filled in or adjusted."""
        random, cost, lines = np.random.default_rng(seed), self.config.pricing.waste_cost, []
        truth = self.gains.drop("expiry").mean().row(0, named=True)
        for _ in range(trials):
            rows = outcomes(self.draw(series, random), AFTERWARDS, cost)
            if not (found := compare(rows, OPTIMISED, self.config)):
                continue
            held = {name: each.interval()[0] <= truth[name] <= each.interval()[1] for name, each in found.items()}
            recorded = pl.col("recorded_revenue") + pl.col("recorded_other") - cost * pl.col("left")
            means = [recorded.filter(pl.col("arm") == arm).mean() for arm in (OPTIMISED, CONTROL)]
            lines.append(
                {"measured": found["value"].difference, "plain": rows.select(means[0] - means[1]).item()}
                | {"half width": np.ptp(found["value"].interval()) / 2}
                | {f"holds {name}": held[name] for name in ("value", "revenue", "waste")}
            )
        table = pl.DataFrame(lines)
        spreads = {"sd": table["measured"].std(), "plain sd": table["plain"].std()}
        return {"trials": table.height, "true gain": truth["value"], **table.mean().row(0, named=True), **spreads}

    def nightly(self, trials: int, series: int, seed: int = 1) -> dict[str, float]:
        """The share of trials in which each interval holds the true gain on every one of the nights."""
        random, lines, trial = np.random.default_rng(seed), [], self.config.pricing.trial
        assert trial
        nights = [datetime.combine(day + timedelta(1), datetime.min.time()) for day in self.gains["expiry"].unique()]
        truths = [self.gains.filter(pl.col("expiry") < night.date())["value"].mean() for night in nights]
        for _ in range(trials):
            tallied, held = self.draw(series, random), np.ones(2, dtype=bool)
            for night, truth in zip(nights, truths, strict=True):
                if found := compare(outcomes(tallied, night, self.config.pricing.waste_cost), OPTIMISED, self.config):
                    value, scale = found["value"], trial.detectable_gain * found["revenue"].control
                    held &= [low <= truth <= high for low, high in (value.interval(), value.sequential_interval(scale))]
            lines.append(held)
        return {
            "nights": len(nights),
            **dict(zip(("90% interval", "sequential"), np.mean(lines, axis=0).tolist(), strict=True)),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=400)
    parser.add_argument("--series", type=int, nargs="+", default=[3000, 300, 20_000], help="in one trial")
    parser.add_argument("--nightly", type=int, default=100, help="trials with no gain that are read every night")
    parser.add_argument("--stores", type=int, default=90)
    parser.add_argument("--seed", type=int, default=101)
    options = parser.parse_args()

    market, lines = grocer(options.seed, options.stores), []
    for number, (name, scenario) in enumerate(SCENARIOS.items()):
        trials = Trials(market, scenario)
        for series in options.series:
            lines.append({"scenario": name, "series": series} | trials.coverage(options.trials, series, number))
        if scenario.plans == "deeper" and options.nightly:
            print(f"Held on every night, {name}:", trials.nightly(options.nightly, options.series[0]))
    with pl.Config(tbl_cols=-1, tbl_rows=-1, tbl_width_chars=200, float_precision=3, fmt_str_lengths=40):
        print(f"{len(market.start):,} simulated series", pl.DataFrame(lines))


if __name__ == "__main__":
    main()
