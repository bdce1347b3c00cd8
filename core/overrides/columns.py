"""The columns that overrides add to a forecast."""

import re

import polars as pl

MODEL_MEAN, REASON = "model_mean", "override_reason"
_VALUE = re.compile(r"mean|q[0-9][0-9.e-]*")


def value_columns(forecast: pl.DataFrame) -> list[str]:
    """The mean and the quantiles. Keys, which come before `target`, may have any name."""
    return [name for name in forecast.columns[forecast.get_column_index("target") :] if _VALUE.fullmatch(name)]


def beside(own: pl.DataFrame, adjusted: pl.DataFrame) -> pl.DataFrame:
    """A table of the model's with the `adjusted` numbers of the same rows in place of its own, which go last."""
    names = value_columns(own)
    return own.with_columns(*adjusted.select(names), *(own[name].alias(f"model_{name}") for name in names))


def model_forecast(forecast: pl.DataFrame) -> pl.DataFrame:
    """A published forecast as it would have been with no overrides."""
    if REASON not in forecast or MODEL_MEAN not in forecast:
        return forecast
    own = {name: f"model_{name}" for name in value_columns(forecast)}
    restored = forecast.with_columns(pl.coalesce(column, name).alias(name) for name, column in own.items())
    return restored.drop(REASON, *own.values())
