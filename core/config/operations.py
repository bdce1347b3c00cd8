"""The sections for unattended runs."""

from datetime import date
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, NonNegativeInt, PositiveInt, field_validator

from .calendar import Timezone
from .monitoring import AlertsConfig, ChecksConfig, PromotionConfig
from .section import Section


def _has_cron_fields(text: str) -> str:
    if len(text.split()) != 5:
        raise ValueError(f"'{text}' is not a cron expression. Write minute, hour, day, month and weekday: 30 2 * * *.")
    return text


Cron = Annotated[str, AfterValidator(_has_cron_fields)]


class S3Config(Section):
    endpoint_url: str | None = Field(default=None, repr=False)
    """The address of an S3-compatible server. Credentials come from the usual AWS variables and files."""
    retries: NonNegativeInt = 4
    """How often a failed request is tried again, each time after a longer pause."""

    @field_validator("endpoint_url")
    @classmethod
    def _is_plain_address(cls, address: str | None) -> str | None:
        if address and (not address.startswith(("http://", "https://")) or "@" in address):
            raise ValueError("write it like https://s3.example.com, with no user or password.")
        return address


class MlflowConfig(Section):
    tracking_uri: str | None = Field(default=None, repr=False, exclude=True)
    """An MLflow server or database. Default: `MLFLOW_TRACKING_URI`, or else SQLite under `storage`."""


class ScheduleConfig(Section):
    nightly: Cron | None = "0 4 * * *"
    """When to forecast, as a cron expression. `null` for never."""
    weekly: Cron | None = "0 2 * * 0"
    """When to train, as a cron expression. `null` for never."""
    timezone: Timezone | None = None
    """The zone of those times. Default: `calendar.timezone`, or else UTC."""
    on_new_files: bool = False
    """Also forecast whenever the sales, plan, lookup or overrides files change."""
    backfill_from: date = date(2015, 1, 1)
    """The first date that Dagster offers for backfills."""


class RetentionConfig(Section):
    forecasts: PositiveInt | None = None
    """How many of the newest origins keep their forecast and all that goes with it, such as parts. Default: all."""
    models: PositiveInt | None = None
    """How many of the newest model versions to keep, beside the champion and the one before it. Default: all."""
    runs: PositiveInt = 10
    """How many of the newest runs keep their working files, report, Data Docs, quarantined rows and log."""
    history: PositiveInt = 500
    """How many of the newest runs stay in Dagster's history."""


class OperationsConfig(Section):
    """Top-level settings that say how runs are operated, and that no stored model keeps."""

    storage: str = Field(default="out", min_length=1)
    """A folder or `s3://bucket/prefix` for everything that Shelfcast writes."""
    s3: S3Config = S3Config()
    """How to reach S3."""
    mlflow: MlflowConfig = MlflowConfig()
    """Where runs and models are recorded."""
    schedule: ScheduleConfig = ScheduleConfig()
    """When Dagster's daemon starts runs."""
    executor: Literal["in_process", "celery"] = "in_process"
    """`celery` hands each step of training and forecasting to a worker. It needs the `celery` extra."""
    forecast_shards: int = Field(default=1, ge=1, le=256)
    """How many steps share the series of a forecast. With `celery` and many series, set it to the number of workers."""
    correct_ranges: bool = True
    """Widen or narrow each forecast's quantiles by the errors of those published before it."""
    overrides: str | None = None
    """A file, folder or `s3://` address of planners' [adjustments](overrides.md) to the forecast."""
    checks: ChecksConfig = ChecksConfig()
    """Limits for the data checks, and which of them stop a run."""
    promotion: PromotionConfig = PromotionConfig()
    """What a new model must show to become the champion."""
    alerts: AlertsConfig = AlertsConfig()
    """Who is told of failures, warnings and promotions."""
    retention: RetentionConfig = RetentionConfig()
    """How much old output to keep."""

    @field_validator("storage")
    @classmethod
    def _is_folder_or_bucket(cls, address: str) -> str:
        scheme, is_url, rest = address.partition("://")
        bucket = rest.partition("/")[0]
        if is_url and (scheme != "s3" or not bucket or "@" in rest):
            raise ValueError("write a folder or s3://bucket/prefix, with no user or password.")
        return address
