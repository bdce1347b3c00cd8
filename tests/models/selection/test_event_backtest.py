"""Events in the horizon, scored on their last occurrences."""

import json
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from support.report_pages import Page, board_of, facts_of
from support.seeds import SEED, generator
from support.shops import fit_family, panel_of

from shelfcast import Forecaster
from shelfcast.models.prediction.events_ahead import events_ahead
from shelfcast.models.selection import event_backtest
from shelfcast.models.selection.event_backtest import Fit, backtest_events, seconds_needed
from shelfcast.models.selection.study import Study
from shelfcast.report import Evidence

FAIRS = [date(2021, 8, 20), date(2022, 8, 12), date(2023, 8, 25), date(2024, 8, 16)]
ORIGIN = date(2024, 8, 10)


def settings(events=None, **more):
    data = {"sales": "", "keys": ["product"], "time": "date", "targets": ["units"]}
    base = {"name": "shop", "data": data, "frequency": "1d", "horizon": 14, "train": {"steps": 9, "seed": SEED}}
    return base | {"calendar": {"events": {"fair": FAIRS} if events is None else events}} | more


def sales(first=date(2021, 6, 1), stop=ORIGIN):
    """Four products sell 100 a day, and four times that at the fair."""
    dates = pl.date_range(first, stop, closed="left", eager=True)
    mean, rng = np.where(dates.is_in(FAIRS), 400, 100), generator(0)
    return pl.concat(pl.DataFrame({"product": name, "date": dates, "units": rng.poisson(mean)}) for name in "abcd")


@pytest.fixture(scope="module")
def panel():
    return panel_of(sales(), settings())


@pytest.fixture(scope="module")
def model(panel):
    return fit_family("ar", panel, steps=9)


@pytest.fixture(scope="module")
def table(model, panel):
    return backtest_events(model, panel, 0)


@pytest.fixture
def no_fits(monkeypatch):
    def refuse(*_):
        raise RuntimeError("no fit is allowed")

    monkeypatch.setattr(event_backtest.Preprocessor, "fit", refuse)


def test_an_event_is_scored_on_its_last_occurrence_from_as_far_ahead(table):
    (line,) = table.to_dicts()
    assert [line[name] for name in ("event", "status", "model", "seen_before", "series")] == ["fair", "ok", "ar", 2, 4]
    assert line["from"] <= FAIRS[3] <= line["to"]
    assert FAIRS[2] - line["last_origin"] == FAIRS[3] - ORIGIN
    assert (
        line["actual"] == sales().filter(pl.col("date").is_between(line["last_from"], line["last_to"]))["units"].sum()
    )
    days = (line["to"] - line["from"]).days + 1
    assert line["lift"] == pytest.approx(1 + 3 / days, rel=0.1)
    assert line["forecast"] == pytest.approx(line["actual"], rel=0.15)
    assert line["naive_forecast"] == pytest.approx(400 * days, rel=0.2)
    assert line["wql"] < line["naive_wql"] / 3


def test_nothing_from_that_origin_on_reaches_its_forecast(model, table):
    later = pl.col("date") >= table["last_origin"][0]
    altered = sales().with_columns(units=pl.when(later).then(pl.col("units") * 7).otherwise("units"))
    after = backtest_events(model, panel_of(altered, settings()), 0)
    assert after["actual"][0] == 7 * table["actual"][0]
    assert after["forecast"][0] == pytest.approx(table["forecast"][0], rel=1e-6)


def test_a_fit_of_the_backtest_serves_only_if_it_ends_in_time(model, panel, no_fits):
    (event,) = events_ahead(panel, model.preprocessor)

    def status(cutoff):
        fit = Fit(cutoff, model.dataset(panel), model.members["ar"])
        return backtest_events(model, panel, 0, lambda: [fit])["status"][0]

    assert status(event.origin) == "ok"
    assert status(event.origin + 1) == "failed: RuntimeError: no fit is allowed"


def test_it_takes_no_time_when_no_event_is_ahead(model, panel, no_fits):
    def seconds(panel):
        fold = type("Fold", (), {"cutoff": panel.origin - 100})
        return seconds_needed(model, Study(panel, [fold], [], {}, 0))

    quiet = panel_of(sales(stop=date(2024, 7, 15)), settings())
    assert backtest_events(model, quiet, 0).is_empty()
    assert (seconds(quiet), seconds(panel)) == (0, pytest.approx(24))


def test_it_says_why_an_event_is_not_scored(model, no_fits):
    def status(frame, **more):
        panel = panel_of(frame, settings(**more))
        return backtest_events(replace(model, config=panel.config), panel, 0)["status"][0]

    assert "no earlier occurrence" in status(sales(date(2023, 9, 1)))
    assert "too little history" in status(sales(date(2023, 8, 10)))
    assert "no time was left" in status(sales(), train={})


def test_events_that_fall_together_are_one_and_near_ones_share_a_fit(model, monkeypatch):
    cutoffs, fit = [], event_backtest.Preprocessor.fit
    monkeypatch.setattr(event_backtest.Preprocessor, "fit", lambda *it: cutoffs.append(it[1].until.max()) or fit(*it))
    calendar = {"country": "US-NY", "events": {"sale": [date(2023, 11, 14), date(2024, 11, 20)]}}
    panel = panel_of(sales(date(2023, 6, 1), date(2024, 11, 18)), settings(calendar=calendar))
    table = backtest_events(replace(model, preprocessor=replace(model.preprocessor, effects=None)), panel, 0)
    assert table.select("event", "status", "last_from", "last_to", "seen_before").rows() == [
        ("sale", "ok", date(2023, 11, 14), date(2023, 11, 14), 0),
        ("Thanksgiving Day, Black Friday", "ok", date(2023, 11, 23), date(2023, 11, 24), 0),
    ]
    assert cutoffs == [(date(2023, 11, 12) - date(1970, 1, 1)).days]


def test_weeks_are_scored_whole():
    panel = panel_of(sales(date(2022, 1, 3), date(2024, 8, 5)), settings(frequency="1w", horizon=3))
    table = backtest_events(fit_family("seasonal_naive", panel, steps=1), panel, 0)
    assert table.select("from", "last_from", "last_to").rows() == [
        (date(2024, 8, 12), date(2023, 8, 21), date(2023, 8, 27))
    ]


def test_unseen_events_and_lost_ones_are_warned_of(model, panel):
    def said(events):
        return "\n".join(note.message for note in model.caveats(panel_of(sales(), settings(events))))

    assert said({"fair": FAIRS}) == ""
    assert "cannot know their effect: gala (2024-08-12)." in said({"fair": FAIRS, "gala": [ORIGIN + timedelta(2)]})
    assert "so they are not applied: fair." in said({})


def test_a_saved_model_backtests_events_and_keeps_its_ignored_periods(model, tmp_path):
    calendar = {"events": {"fair": FAIRS}, "ignore": {"from": "2023-08-01", "to": "2023-09-30"}}
    replace(model, config=panel_of(sales(), settings(calendar=calendar)).config).save(tmp_path)
    assert "no sales are known" in Forecaster.load(tmp_path).backtest_events(sales())["status"][0]


def test_the_report_shows_it_until_it_has_passed_and_older_evidence_opens(table, panel, tmp_path):
    Evidence.of(board_of(panel, pl.lit(1.0)), panel, events=table).save(path := tmp_path / "evidence.json")
    evidence = Evidence.load(path)
    text = Page(facts_of(panel, evidence=evidence)).text
    for words in (f"{table['lift'][0] - 1:+.0%}", f"4 series sold {table['actual'][0]:,.0f}", "Sat 19 Aug 2023"):
        assert words in text
    later = panel_of(sales(stop=date(2024, 9, 1)), settings())
    assert "Last time: fair" not in Page(facts_of(later, evidence=evidence)).text
    path.write_text(
        json.dumps({name: value for name, value in json.loads(path.read_text()).items() if name != "events"})
    )
    assert Evidence.load(path) == replace(evidence, events=[])
