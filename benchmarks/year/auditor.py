"""An independent record of the year. It reads the project's files with Polars and SQLite, and none of Shelfcast."""

import re
import sqlite3
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import polars as pl

from .jobs import Job, Mishap
from .shop import KEYS, ORIGINS_KEPT, SERIES, Shop, day

MOST_ERROR = 0.15
"""Of the forecast means against the true demand, as a share of it."""


class Auditor:
    def __init__(self, shop: Shop, alerts: list[str]) -> None:
        self.shop, self._alerts = shop, alerts
        self.published, self._lost = list[pl.DataFrame](), set[int]()
        self.breaches, self.errors, self.counts = list[str](), list[float](), Counter[str]()
        self.settles_on, self.errors_settling = 0, list[float]()
        """A model that trains across a sudden rise expects more. Until that day it need only be near the level."""
        self.standing = dict[str, int]()
        """The warnings that a real change justifies, and the day until which it does."""

    def job(
        self,
        what: str | Callable[[], None],
        mishap: Mishap | None = None,
        *,
        alert: str | None = None,
        fails: bool = False,
        publishes: bool = True,
    ) -> None:
        self.audit(Job(self.shop.folder, what, mishap), alert=alert, fails=fails, publishes=publishes)

    def audit(self, job: Job, *, alert: str | None = None, fails: bool = False, publishes: bool = True) -> None:
        """Wait for a job, and check all that it left. `alert` is a pattern that its one alert must hold."""
        code = job.exit_code()
        self.counts["jobs"] += 1
        self.require(bool(code) == fails, f"{'not stopped' if fails else 'stuck'}: the job ended with {code}")
        self._check_alerts(alert)
        latest = self.read("forecasts/latest")
        changed = latest is not None and not (self.published and latest.equals(self.published[-1]))
        if publishes and not fails:
            self._check_forecast(latest)
        else:
            self.require(latest is not None and not changed, "latest: it is not the last good forecast")
        if changed:
            self.published.append(latest)
        self._check_record()

    def require(self, holds: bool, breach: str) -> None:
        if not holds:
            self.breaches.append(breach)

    def read(self, name: str) -> pl.DataFrame | None:
        file = self.shop.folder / f"out/{name}.parquet"
        return _table(file) if file.exists() else None

    def champion(self) -> tuple[int, str]:
        """Its version, and the MLflow run that holds its files."""
        query = "SELECT version, run_id FROM registered_model_aliases JOIN model_versions USING (name, version)"
        with closing(sqlite3.connect(self.shop.folder / "mlflow.db")) as registry:
            found: Any = registry.execute(query).fetchone()
        return found

    def _check_alerts(self, cause: str | None) -> None:
        alerts, self._alerts[:] = self._alerts[:], []
        self.counts.update(faults=bool(cause), alerts=len(alerts))
        alerts = [each for each in alerts if (cause and re.search(cause, each)) or not self._is_standing(each)]
        said = " / ".join(" ".join(alert.split())[:300] for alert in alerts)
        if cause:
            named = len(alerts) == 1 and bool(re.search(cause, alerts[0]))
            self.require(named, f"alerts: {len(alerts)} for a fault that needs one with '{cause}'. {said}")
        else:
            self.require(not alerts, f"false alarm: {said}")

    def _is_standing(self, alert: str) -> bool:
        checks = re.findall(r"^Warning, (\w+):", alert, re.MULTILINE)
        return (
            bool(checks)
            and "with warnings" in alert
            and all(self.shop.today <= self.standing.get(check, 0) for check in checks)
        )

    def _check_forecast(self, latest: pl.DataFrame | None) -> None:
        today, expected = day(self.shop.today), self.shop.expected()
        if latest is None or latest["origin"].unique().to_list() != [today]:
            self.require(False, f"latest: its origin is {latest is not None and latest['origin'][0]}, not {today}")
            return
        rows = expected.join(latest, on=[*KEYS, "time"])
        error = (rows["mean"] - rows["demand"]).abs().sum() / expected["demand"].sum()
        settling = self.shop.today < self.settles_on
        (self.errors_settling if settling else self.errors).append(error)
        is_near = 0.5 < rows["mean"].sum() / expected["demand"].sum() < 2 if settling else error <= MOST_ERROR
        named = pl.concat(each.select(KEYS) for each in (latest, self.read("left_out/latest")) if each is not None)
        self.require(rows.height == expected.height, f"latest: it has {rows.height} of {expected.height} rows")
        self.require(named.n_unique() == SERIES.height, "latest: a series is neither forecast nor named as left out")
        self.require(is_near, f"latest: it is {error:.0%} from the true demand")
        self.require(latest["model_version"][0] == self.champion()[0], "latest: it is not the champion's")

    def _check_record(self) -> None:
        out = self.shop.folder / "out"
        files = [*out.glob("forecasts/2*.parquet"), *out.glob("superseded/forecasts/*.parquet")]
        held = list(map(_table, files))
        kept = sorted({each["origin"][0] for each in self.published})[-ORIGINS_KEPT:]
        for place, forecast in enumerate(self.published):
            if (
                (origin := forecast["origin"][0]) in kept
                and place not in self._lost
                and not any(map(forecast.equals, held))
            ):
                self._lost.add(place)
                self.breaches.append(f"record: a forecast that was published for {origin} is lost")
        origins = len({each["origin"][0] for each in held})
        self.require(origins <= ORIGINS_KEPT + 1, f"record: retention has left {origins} origins")  # one is a backfill


def _table(file: Path) -> pl.DataFrame:
    return pl.read_parquet(file).with_columns(pl.selectors.datetime().dt.date())
