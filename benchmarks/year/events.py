"""What may happen in a fortnight. Each event stages its fault on the new files, and audits the jobs that follow."""

import shutil
from collections.abc import Callable
from datetime import datetime, timedelta

import polars as pl
from numpy.random import Generator

from . import jobs
from .auditor import Auditor
from .shop import FORTNIGHT, ORIGINS_KEPT, SERIES, day

Event = Callable[[Auditor, Generator], None]
_MOST_SHIFT = 0.05
"""How far an incomplete export may move the forecast's total from what the whole one gives."""


def _corrected(audit: Auditor, most_shift: float) -> None:
    """The good files arrive, and show how far the faulty ones had moved the forecast."""
    audit.shop.export()
    faulty = audit.published[-1]["mean"].sum()
    audit.job("forecast")
    shift = faulty / audit.published[-1]["mean"].sum() - 1
    audit.require(abs(shift) <= most_shift, f"latest: the fault had moved its total by {shift:+.1%}")


def stray_date(audit: Auditor, random: Generator) -> None:
    """One line is dated next month or next year."""
    _misdate(audit, audit.shop.lines()["time"][0] + timedelta(days=int(random.choice([31, 365]))))


def stray_century(audit: Auditor, random: Generator) -> None:
    _misdate(audit, datetime(2099, 1, 1, 12))


def _misdate(audit: Auditor, time: datetime) -> None:
    lines = audit.shop.lines()
    pl.concat([lines, lines.head(1).with_columns(time=time)]).write_csv(audit.shop.file())
    audit.job("forecast", alert=f"grid_notes.*{time:%Y-%m-%d}")
    _corrected(audit, 0)


def stops_at_noon(audit: Auditor, random: Generator) -> None:
    audit.shop.lines().filter(pl.col("time").dt.hour() < 12).write_csv(audit.shop.file())
    audit.job("forecast", alert="till lines stop at")
    _corrected(audit, _MOST_SHIFT)


def missing_files(audit: Auditor, random: Generator) -> None:
    """Three days of the newest week."""
    for ago in random.choice(range(2, 8), 3, replace=False):
        audit.shop.file(int(ago)).unlink()
    audit.job("forecast", alert="sold nothing at all|There is no row")
    _corrected(audit, _MOST_SHIFT)


def empty_file(audit: Auditor, random: Generator) -> None:
    audit.shop.file(0).touch()
    audit.job("forecast", alert="sales_notes.*Empty")
    _corrected(audit, 0)


def unreadable_file(audit: Auditor, random: Generator) -> None:
    audit.shop.lines().with_columns(units=pl.lit("error")).write_csv(audit.shop.file())
    audit.job("forecast", alert="sales_types", fails=True)
    audit.shop.export()
    audit.job("forecast")


def old_export(audit: Auditor, random: Generator) -> None:
    """After a good night, the newest week's files go."""
    audit.job("forecast")
    for ago in range(1, 8):
        audit.shop.file(ago).unlink()
    audit.job("forecast", alert="stale_data", fails=True)
    _corrected(audit, 0)


def overlapping_runs(audit: Auditor, random: Generator) -> None:
    """A training reads a file with wrong units. It is corrected and forecast before that training ends."""
    shop = audit.shop
    shop.lines().with_columns(pl.col("units") * 3 // 2).write_csv(shop.file())
    slower = jobs.Job(shop.folder, "run", jobs.stall)
    slower.wait_until((flag := shop.folder / "stalled").exists)
    shop.export()
    audit.job("forecast")
    flag.unlink(missing_ok=True)
    audit.audit(slower, publishes=False)
    audit.job("forecast")


def backfill(audit: Auditor, random: Generator) -> None:
    """Of the last origin, on sales that were restated since. Its score must stay that of what was published."""
    past = day(audit.shop.today - FORTNIGHT)

    def scores() -> list[tuple[object, ...]]:
        table = audit.read("accuracy/latest")
        return [] if table is None else table.filter(origin=past).select("model_version", "wql").rows()

    audit.job("forecast")
    before = scores()
    audit.shop.restate(FORTNIGHT + 1)
    audit.job(f"forecast --as-of {past}", publishes=False)
    audit.job("forecast")
    audit.require(bool(before) and before == scores(), f"record: the score of {past} went from {before} to {scores()}")


def training_as_of(audit: Auditor, random: Generator) -> None:
    """A date older than retention keeps."""
    champion, past = audit.champion(), day(audit.shop.today - FORTNIGHT * (ORIGINS_KEPT + 2))
    audit.job(f"run --as-of {past} --out past.parquet", publishes=False)
    audit.require(audit.champion() == champion, "latest: a training as of the past has taken the alias")
    file = audit.shop.folder / "past.parquet"
    audit.require(
        file.exists() and pl.read_parquet(file)["origin"].dt.date()[0] == past, "record: its result was not exported"
    )
    audit.job("forecast")


def starved_final_fit(audit: Auditor, random: Generator) -> None:
    audit.job("run", jobs.no_time_for_the_final_fit, alert="final_fit")


def broken_champion(audit: Auditor, random: Generator) -> None:
    """Its files are deleted, or cut short."""
    folder = audit.shop.folder / "out/mlflow/artifacts" / audit.champion()[1]
    if random.random() < 0.5:
        shutil.rmtree(folder)
    for file in filter(lambda path: path.is_file(), folder.rglob("*")):
        file.write_bytes(file.read_bytes()[:20])
    audit.job("forecast", alert="cannot be opened", fails=True)
    audit.job("run", alert="champion_opens")


def moved_project(audit: Auditor, random: Generator) -> None:
    shop = audit.shop
    shop.folder = shop.folder.rename(shop.folder.with_name(f"shop-{shop.today}"))
    audit.job("forecast")


def dead_scheduled_run(audit: Auditor, random: Generator) -> None:
    audit.job(jobs.scheduled_forecast, jobs.power_cut, fails=True)
    audit.job(jobs.sensor_ticks, alert="nightly_forecast failed", publishes=False)
    audit.job("forecast")


def killed_command(audit: Auditor, random: Generator) -> None:
    """The next command sends its alert."""
    audit.job("forecast", jobs.power_cut, fails=True)
    audit.job("forecast", alert="nightly_forecast failed")


def lasting_rise(audit: Auditor, random: Generator) -> None:
    """Sales have been two and a half times as high since the fortnight began, and stay so."""
    audit.job("forecast", alert="--accept level_jump", fails=True)
    audit.settles_on = audit.standing["accuracy_decay"] = audit.shop.today + 10 * FORTNIGHT
    audit.job("run --accept level_jump", alert="This is accepted")
    audit.job("forecast")


def store_closes(audit: Auditor, random: Generator) -> None:
    """For good. Its silence may be reported for four weeks."""
    audit.job("forecast", alert="sold nothing at all")
    audit.standing["grid_gaps"] = audit.shop.today + FORTNIGHT


def quiet(audit: Auditor, random: Generator) -> None:
    audit.job("forecast")


def fortnight(event: Event, audit: Auditor, random: Generator) -> None:
    shop = audit.shop
    if event is lasting_rise:
        shop.demand[:, shop.today :] *= 2.5
    if event is store_closes:
        shop.demand[(SERIES["store"] == "west").to_numpy(), shop.today :] = 0
    shop.trade(FORTNIGHT)
    event(audit, random)


ONCE: list[Event] = [lasting_rise, store_closes]
RECURRING: list[Event] = [
    *(stray_date, stray_century, stops_at_noon, missing_files, empty_file, unreadable_file, old_export),
    *(overlapping_runs, backfill, training_as_of, starved_final_fit, broken_champion, moved_project),
    *(dead_scheduled_run, killed_command, quiet),
]
