"""A small simulated shop with its config, and ways to look at what the pipeline made of it."""

import shutil
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import polars as pl
import yaml
from support.commands import shelfcast
from support.shops import daily_sales, daily_settings, day

from shelfcast.assets.project import Project

DAYS, HORIZON, SERIES = 120, 7, 12
SALES = daily_sales(days=DAYS + 40)
_SETTINGS = daily_settings(
    {"sales": "sales.parquet", "plan": "plan.parquet"},
    models=["mlp"],
    train={"steps": 20},
    checks={"ignore": ["stale_data"]},
)


@dataclass(frozen=True)
class Shop:
    folder: Path

    @classmethod
    def at(cls, folder, **settings):
        folder.mkdir(parents=True, exist_ok=True)
        return cls(folder).configure(**settings).export(DAYS)

    def configure(self, **settings):
        (self.folder / "shelfcast.yaml").write_text(yaml.safe_dump(_SETTINGS | settings))
        return self

    def export(self, days, sales=SALES):
        """Write the sales of the first `days` days, and the plan for the horizon after them."""
        sales.filter(pl.col("date") < day(days)).write_parquet(self.folder / "sales.parquet")
        plan(days).write_parquet(self.folder / "plan.parquet")
        return self

    def copy(self, folder):
        return Shop(shutil.copytree(self.folder, folder, dirs_exist_ok=True))

    def __call__(self, *arguments, **settings):
        return shelfcast(self.folder, *arguments, **settings)

    def __truediv__(self, name):
        return self.folder / name

    @property
    def project(self):
        return Project.load(self / "shelfcast.yaml")

    @property
    def latest(self):
        return pl.read_parquet(self.project.storage.read("forecasts/latest.parquet"))

    @property
    def registry(self):
        from shelfcast.assets.registry import Registry

        return Registry(self.project)

    def instance(self):
        from shelfcast.pipelines.instance import open_instance

        return open_instance(self.project)


def plan(days):
    ahead = SALES.filter(pl.col("date").is_between(day(days), day(days + HORIZON - 1)))
    return ahead.select("store", "product", "date", "price", "promotion")


@cache
def _trained():
    scratch = tempfile.TemporaryDirectory()
    shop = Shop.at(Path(scratch.name))
    return shop, shop("run"), scratch


def trained_shop(folder):
    """A copy of a shop that has had one `shelfcast run`."""
    return _trained()[0].copy(folder)


def first_run():
    return _trained()[1]
