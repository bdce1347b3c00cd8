"""Each event in the horizon, forecast on its last occurrence from the same distance, by a fit that had not seen it."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
import polars as pl

from shelfcast.config.frequency import WEEK
from shelfcast.data.panel import Panel
from shelfcast.data.panel.windows import Span, Windows
from shelfcast.data.time.timeline import Ints
from shelfcast.evaluation import BASELINE
from shelfcast.evaluation.metrics import score
from shelfcast.models.families import options_for
from shelfcast.models.inputs.dataset import WindowDataset
from shelfcast.models.inputs.decomposition import Factors
from shelfcast.models.inputs.preprocessor import Preprocessor
from shelfcast.models.prediction.events_ahead import EventAhead, events_ahead
from shelfcast.models.prediction.factory import new_model
from shelfcast.models.prediction.horizons import ForecastHorizons
from shelfcast.models.prediction.predictor import Predictor
from shelfcast.models.training.model import Budget, FitJob, Model

from .scoring import Scorer
from .study import Study
from .trial import Trial, failure

TIME_SHARE = 0.08
"""Of `train.time_limit`."""
_STEPS_SHARE, _TRAINING_SHARE = 1 / 3, 0.8
_MOST_FITS, _MOST_EVENTS, _FEWEST_SECONDS = 3, 24, 1.0
_MOST_SERIES, _MOST_ROWS, _ROWS_PER_SECOND, _FEWEST_SERIES = 1000, 400_000, 25_000, 20
_FEWEST_WEEKS, _FEWEST_PERIODS = 4, 8
_WEEKS_SERVED = 13
"""A fit serves the origins up to so long after its last period."""
_NO_SALES = "skipped: no sales are known in its last occurrence"
_NO_TIME = "skipped: no time was left to train for it. Raise `train.time_limit`"
_SCORES = ("bias", "wql", "coverage")
_SCHEMA = pl.Schema(
    {"event": pl.String, "target": pl.String, "status": pl.String}
    | dict.fromkeys(("from", "to", "last_from", "last_to", "last_origin"), pl.Date)
    | {"model": pl.String, "seen_before": pl.Int64, "series": pl.Int64}
    | dict.fromkeys(("actual", "forecast", *_SCORES, "naive_forecast"), pl.Float64)
    | dict.fromkeys((*(f"naive_{name}" for name in _SCORES), "lift"), pl.Float64)
)

Line = dict[str, Any]


@dataclass(frozen=True)
class Fit:
    cutoff: int
    """It has seen no target from this tick on."""
    dataset: WindowDataset
    model: Model


def heaviest_family(predictor: Predictor) -> str:
    return max(predictor.weights, key=predictor.weights.__getitem__)


def fits_of(study: Study, trial: Trial) -> list[Fit]:
    """Those of the ordinary backtest."""
    folds = zip(study.folds, study.horizons_by_fold, trial.models, strict=True)
    return [Fit(fold.cutoff, horizons.dataset, model) for fold, horizons, model in folds]


def seconds_needed(predictor: Predictor, study: Study) -> float:
    """What to keep back from the final fit. Nothing, unless some event calls for a fit of its own."""
    panel = study.panel
    origins = (event.origin for event in events_ahead(panel, predictor.preprocessor) if not _obstacle(event, panel))
    return TIME_SHARE * panel.config.train.time_limit * any(origin < study.folds[0].cutoff for origin in origins)


def backtest_events(
    predictor: Predictor, panel: Panel, seconds: float, fits: Callable[[], Sequence[Fit]] = tuple
) -> pl.DataFrame:
    """One row for each event and target. What goes wrong is its `status`.

    `fits` gives any that the heaviest family has already, and is called only if there is an event to score.
    """
    config, deadline = panel.config, time.time() + seconds
    if not (events := events_ahead(panel, predictor.preprocessor)):
        return pl.DataFrame(schema=_SCHEMA)
    lifts = dict(zip(events, _lifts(predictor, panel, events), strict=True))
    results: dict[EventAhead, str | dict[str, Line]] = {it: why for it in events if (why := _obstacle(it, panel))}
    by_size = sorted((it for it in events if it not in results), key=lambda it: -_size(lifts[it]))
    results |= dict.fromkeys(by_size[_MOST_EVENTS:], f"skipped: only {_MOST_EVENTS} events are scored")
    lots = _lots(by_size[:_MOST_EVENTS], fits() if by_size else (), panel)
    wanted = min(sum(fit is None for fit, _ in lots), _MOST_FITS)
    for fit, own in lots:
        if not (fit or wanted):
            results |= dict.fromkeys(own, f"skipped: the {_MOST_FITS} fits that are allowed went to larger events")
            continue
        budget = _budget(panel, (deadline - time.time()) / max(wanted, 1))
        wanted -= fit is None
        try:
            results |= _backtest(predictor, panel, own, fit, budget)
        except Exception as error:
            results |= dict.fromkeys(own, failure("The event backtest", error))
    lines = []
    for event in events:
        for target, lift in zip(config.data.targets, lifts[event], strict=True):
            result = results[event]
            scores = {"status": result} if isinstance(result, str) else result.get(target, {"status": _NO_SALES})
            lines.append({"event": event.name, "target": target, "lift": lift} | _dates(event, panel) | scores)
    return pl.DataFrame(lines, schema=_SCHEMA)


def _obstacle(event: EventAhead, panel: Panel) -> str | None:
    if not event.then:
        return "skipped: the history holds no earlier occurrence"
    fewest = max(_FEWEST_WEEKS * WEEK // panel.config.period.minutes, _FEWEST_PERIODS)
    if event.origin - panel.timeline.first_tick < fewest:
        return "skipped: there is too little history before its last occurrence"
    return None


def _lots(events: list[EventAhead], fits: Sequence[Fit], panel: Panel) -> list[tuple[Fit | None, list[EventAhead]]]:
    """The events that each given fit serves, and then those that can share a new one, in the order of `events`."""
    served = max(_WEEKS_SERVED * WEEK // panel.config.period.minutes, 1)
    by_cutoff: dict[int, list[EventAhead]] = {}
    given = {fit.cutoff: fit for fit in fits}
    for event in sorted(events, key=lambda it: it.origin):
        near = [cutoff for cutoff in by_cutoff if event.origin - cutoff <= served]
        cutoff = max([*near, *(cutoff for cutoff in given if cutoff <= event.origin)], default=event.origin)
        by_cutoff.setdefault(cutoff, []).append(event)
    lots = [(given.get(cutoff), own) for cutoff, own in by_cutoff.items()]
    return sorted(lots, key=lambda lot: (lot[0] is None, min(map(events.index, lot[1]))))


def _budget(panel: Panel, seconds: float) -> Budget:
    steps = panel.config.train.steps
    return Budget(steps=max(round(_STEPS_SHARE * steps), 1)) if steps else Budget(deadline=time.time() + seconds)


def _backtest(
    predictor: Predictor, panel: Panel, events: list[EventAhead], fit: Fit | None, budget: Budget
) -> dict[EventAhead, str | dict[str, Line]]:
    family, cutoff = heaviest_family(predictor), events[0].origin
    if not fit and budget.seconds < _FEWEST_SECONDS:
        return dict.fromkeys(events, _NO_TIME)
    if not len(series := _sample(panel, events, np.inf if fit else budget.seconds)):
        return dict.fromkeys(events, "skipped: none of today's series was on sale before its last occurrence")
    if not fit:
        part = predictor.as_trained(panel.only(series))
        span = Span.before(part, cutoff)
        dataset = WindowDataset(part, Preprocessor.fit(replace(part, origin=cutoff), span))
        fit = Fit(cutoff, dataset, new_model(family, dataset.shape, predictor.members[family].options))
        fit.model.fit(FitJob(f"{family}, events", dataset, span, budget.share(_TRAINING_SHARE), part.config.train.seed))
        if budget.deadline and fit.model.is_barely_trained:
            return dict.fromkeys(events, _NO_TIME)
    return {event: _scores(event, fit, family, series) for event in events}


def _sample(panel: Panel, events: list[EventAhead], seconds: float) -> Ints:
    """A seeded choice of the live series that had begun by the last of the origins, as many as there is time for."""
    begun = panel.row_from(panel.everyone, events[-1].origin) > panel.offsets[:-1]
    series = np.random.default_rng(panel.config.train.seed).permutation(np.flatnonzero(panel.live & begun))
    affordable = np.cumsum(np.diff(panel.offsets)[series]) <= min(_MOST_ROWS, _ROWS_PER_SECOND * seconds)
    return np.sort(series[: np.clip(affordable.sum(), _FEWEST_SERIES, _MOST_SERIES)])


def _scores(event: EventAhead, fit: Fit, family: str, series: Ints) -> dict[str, Line]:
    """By target, beside those of seasonal naive on the same rows."""
    dataset, panel, levels = fit.dataset, fit.dataset.panel, fit.dataset.preprocessor.levels
    series = series[panel.row_from(series, event.origin) > panel.offsets[series]]
    if not (event.then and len(series)):
        return {}
    horizons = ForecastHorizons(dataset, Windows(series, np.full(len(series), event.origin)))
    scorer, lines = Scorer(horizons), dict[str, Line]()
    times = panel.clock.labels(np.array(event.then)).implode()
    naive = new_model(BASELINE, dataset.shape, options_for(BASELINE, dataset.config))
    for prefix, model in (("", fit.model), ("naive_", naive)):
        rows = scorer.periods(horizons.predict(model)).filter(pl.col("time").is_in(times))
        for (target,), own in rows.group_by("target"):
            facts = {"status": "ok", "model": family, "seen_before": event.earlier, "series": own["series"].n_unique()}
            scores = {"forecast": own["mean"].sum()} | score(own, levels).select(_SCORES).row(0, named=True)
            lines.setdefault(str(target), facts | {"actual": own["actual"].sum()})
            lines[str(target)] |= {prefix + name: value for name, value in scores.items()}
    return lines


def _lifts(predictor: Predictor, panel: Panel, events: list[EventAhead]) -> list[list[float | None]]:
    """By event and target: the model's factor over the periods ahead, with each series weighted by its sales."""
    none: list[float | None] = [None] * len(panel.config.data.targets)
    if not (predictor.preprocessor.effects and predictor.sees_ordinary_sales):
        return [none] * len(events)
    factors, lifts = Factors(predictor.preprocessor.effects, predictor.as_trained(panel)), []
    for event in events:
        usual, lifted = np.zeros(len(none)), np.zeros(len(none))
        for tick in event.ahead:
            series = np.flatnonzero(panel.live & (panel.timeline.slot_at(panel.schedule, tick) >= 0))
            factor = factors(series, np.full(len(series), tick), np.zeros_like(series))
            usual += factors.means[series].sum(axis=0)
            lifted += (factors.means[series] * factor).sum(axis=0)
        lifts.append([float(more / base) if base else None for more, base in zip(lifted, usual, strict=True)])
    return lifts


def _size(lifts: list[float | None]) -> float:
    return max((abs(lift - 1) for lift in lifts if lift is not None), default=0.0)


def _dates(event: EventAhead, panel: Panel) -> Line:
    start = panel.clock.start
    dates = {"last_origin": start(event.origin).date()} if event.then else {}
    for prefix, ticks in (("", event.ahead), ("last_", event.then)):
        if ticks:
            last = start(ticks.stop) - timedelta(minutes=1)
            dates |= {f"{prefix}from": start(ticks.start).date(), f"{prefix}to": last.date()}
    return dates
