"""Which steps each job runs. A new output is a step in a module of its own, and a line in `outputs`."""

from typing import Any

from shelfcast.config import Config
from shelfcast.pricing import why_not_optimisable

from .runtime.step import Step
from .steps.accuracy import forecast_accuracy
from .steps.attention import attention
from .steps.events import event_backtest
from .steps.forecast_shards import shards
from .steps.forecasting import forecast, past_forecast
from .steps.ingestion import panel, plan, quantised_sales, raw_sales
from .steps.override_results import override_results
from .steps.overrides import overrides
from .steps.parts import forecast_parts
from .steps.pricing import markdown_plan, price_elasticity
from .steps.promotion import champion, registered_model
from .steps.report import model_evidence, report
from .steps.totals import forecast_totals
from .steps.training import backtest, cluster_scalers, ensemble, families, leaderboard, model
from .steps.trial import store_trial

Steps = list[Step[Any]]

NIGHTLY = "nightly_forecast"


def outputs(config: Config) -> Steps:
    """What every nightly and weekly run makes with the champion."""
    totals = [forecast_totals] if config.totals else []
    trial = [store_trial] if config.pricing.trial and markdowns(config) else []
    reviews: Steps = [forecast_accuracy, *[override_results] * bool(config.overrides), attention]
    return [*shards(config), forecast, forecast_parts, *totals, *reviews, *markdowns(config), *trial, report]


def markdowns(config: Config) -> Steps:
    return [] if why_not_optimisable(config) else [markdown_plan]


def training(config: Config) -> Steps:
    by_family = [make(family) for family in families(config) for make in (model, backtest)]
    return [cluster_scalers, *by_family, ensemble, leaderboard, registered_model, event_backtest, model_evidence]


def jobs(config: Config) -> dict[str, Steps]:
    """Each job's steps."""
    data: Steps = [raw_sales, quantised_sales, plan, panel]
    inputs: Steps = [*data, *[overrides] * bool(config.overrides)]
    elasticity = [price_elasticity] if config.data.prices and config.train.monotone_price else []
    planning = {"markdown_planning": [*data, champion, markdown_plan]} if markdowns(config) else {}
    return {
        "weekly_training": [*inputs, *training(config), champion, *outputs(config), *elasticity],
        NIGHTLY: [*inputs, champion, *outputs(config)],
        "data_checks": inputs,
        "backfill": [past_forecast],
        **planning,
    }


def is_distributed(config: Config, job: str) -> bool:
    """Checking the data is quick, and its export belongs on the machine that asked for it."""
    return config.executor == "celery" and job != "data_checks"
