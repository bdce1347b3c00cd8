from dataclasses import dataclass
from pathlib import Path

import polars as pl
import pytest

from shelfcast.config import load_config
from shelfcast.data.grid.quantise import quantise
from shelfcast.data.ingest import read_sales
from shelfcast.data_checks import quarantine
from shelfcast.starter import Choices, write_starter


@dataclass
class Started:
    path: Path
    said: str

    @property
    def config(self):
        return load_config(self.path)

    @property
    def data(self):
        return self.config.data

    def grid(self):
        """As `check` would make it."""
        config = self.config
        sales = read_sales(config, keep_bad=bool(config.checks.quarantine_share))
        return quantise(quarantine(sales, config)[0].shards, config).to_frame()

    def sold(self):
        rows = self.grid().select(self.data.text or self.data.keys[-1], pl.col("time").dt.date(), self.data.targets[0])
        return {(product, day): units for product, day, units in rows.rows() if units}

    def switch_on(self, marked):
        lines = self.path.read_text().splitlines()
        self.path.write_text("\n".join(line.replace("# ", "", 1) if marked in line else line for line in lines))


@pytest.fixture
def start(tmp_path):
    def run(files, **choices):
        for name, content in ({"sales.csv": files} if isinstance(files, str) else files).items():
            (tmp_path / name).write_text(content, encoding="utf-8")
        (path := tmp_path / "shelfcast.yaml").unlink(missing_ok=True)
        return Started(path, " ".join(write_starter(str(tmp_path / "sales.csv"), path, None, Choices(**choices))))

    return run
