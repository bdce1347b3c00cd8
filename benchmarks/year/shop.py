"""A simulated shop whose true demand is known, and the project that forecasts it."""

from datetime import date, timedelta
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl
import yaml

FIRST_DAY, HISTORY, FORTNIGHT = date(2024, 7, 1), 182, 14
KEYS, ORIGINS_KEPT, VERSIONS_KEPT = ["store", "product"], 8, 4
SERIES = pl.DataFrame(list(product(["north", "south", "west"], ["bread", "eggs", "milk", "tea"])), KEYS, orient="row")
_WEEK = np.array([0.7, 0.7, 0.8, 0.9, 1.2, 1.7, 1.0])
_OPENS, _CLOSES, _LINES_AN_HOUR = 8, 20, 1


def day(number: int) -> date:
    return FIRST_DAY + timedelta(days=number)


class Shop:
    """Its till lines arrive in a file a day. Those from before the newest fortnight are in one file."""

    def __init__(self, folder: Path, seed: int, weekly: bool, webhook: str, steps: int) -> None:
        self.folder, self.today, self._random = folder, 0, np.random.default_rng(seed)
        self.period, self.horizon = (7, 2) if weekly else (1, 7)
        days = np.arange(HISTORY + FORTNIGHT * (steps + 1))
        season = 1 + 0.1 * np.sin(2 * np.pi * days / 364)
        self.demand = self._random.uniform(40, 160, (SERIES.height, 1)) * _WEEK[days % 7] * season
        """[series, day]: the expected sales."""
        self._lines = list[pl.DataFrame]()
        settings = {
            "name": "shop",
            "frequency": "1w" if weekly else "1d",
            "horizon": self.horizon,
            "data": {"sales": "sales", "kind": "transactions", "keys": KEYS, "time": "time", "targets": ["units"]},
            "calendar": {"opens": f"{_OPENS:02}:00", "closes": f"{_CLOSES}:00"},
            "models": ["lightgbm"],
            "model_options": {"lightgbm": {"rows": 3000, "leaves": 8, "learning_rate": 0.15}},
            "train": {"steps": 40, "seed": seed},
            "checks": {
                "block": ["stale_data", "row_drop", "missing_groups", "level_jump"],
                "max_level_jump": 2,
                "max_age_days": 36_500,  # the simulated days are long past
            },
            "retention": {"forecasts": ORIGINS_KEPT, "models": VERSIONS_KEPT, "runs": 3},
            "mlflow": {"tracking_uri": "sqlite:///mlflow.db"},
            "alerts": {"webhook": webhook, "events": ["failure", "warning"], "timeout": 60},
        }
        (folder / "sales").mkdir(parents=True)
        (folder / "shelfcast.yaml").write_text(yaml.safe_dump(settings), encoding="utf-8")

    def trade(self, days: int) -> None:
        self._lines += [self._day_of_lines(number) for number in range(self.today, self.today + days)]
        self.today += days
        self.export()

    def restate(self, days_ago: int) -> None:
        self._lines[-days_ago] = self._day_of_lines(self.today - days_ago)
        self.export()

    def export(self) -> None:
        """Write the files as they should be."""
        for file in (self.folder / "sales").iterdir():
            file.unlink()
        pl.concat(self._lines[:-FORTNIGHT]).write_parquet(self.folder / "sales/0-history.parquet")
        for ago in range(1, FORTNIGHT + 1):
            self.lines(ago).write_csv(self.file(ago))

    def lines(self, days_ago: int = 1) -> pl.DataFrame:
        return self._lines[-days_ago]

    def file(self, days_ago: int = 1) -> Path:
        return self.folder / f"sales/{day(self.today - days_ago)}.csv"

    def expected(self) -> pl.DataFrame:
        """The true `demand` of each series that still trades, in each period of the horizon."""
        ahead = self.demand[:, self.today : self.today + self.period * self.horizon]
        times = [day(self.today + lead * self.period) for lead in range(self.horizon)]
        rows = SERIES.join(pl.DataFrame({"time": times}), how="cross", maintain_order="left_right")
        return rows.with_columns(demand=ahead.reshape(-1, self.period).sum(axis=1)).filter(pl.col("demand") > 0)

    def _day_of_lines(self, number: int) -> pl.DataFrame:
        count, length = (_CLOSES - _OPENS) * _LINES_AN_HOUR, 60 // _LINES_AN_HOUR
        series, slot = np.divmod(np.arange(SERIES.height * count), count)
        minutes = 60 * _OPENS + slot * length + self._random.integers(length, size=len(slot))
        times = np.datetime64(day(number), "us") + minutes.astype("m8[m]")
        units = self._random.poisson(self.demand[series, number] / count)
        return SERIES[series].with_columns(time=times, units=units).filter(pl.col("units") > 0).sort("time")
