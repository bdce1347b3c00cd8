"""The table of model families. To add one, write its module and add a row."""

from importlib import import_module
from typing import Any

from shelfcast.config import Config, Section
from shelfcast.config.load import validated
from shelfcast.errors import ConfigError, suggestion
from shelfcast.evaluation import BASELINE

FAMILIES = {
    BASELINE: "seasonal_naive:SeasonalNaive",
    "pooled": "pooled:Pooled",
    "multiplicative": "multiplicative:Multiplicative",
    "mlp": "mlp:MLP",
    "lightgbm": "lightgbm:LightGBM",
    "dlinear": "dlinear:DLinear",
    "patchtst": "patchtst:PatchTST",
    "mrt": "mrt:MRT",
    "mqcnn": "mq:MQCNN",
    "mqtransformer": "mq:MQTransformer",
    "inter_series": "inter_series:InterSeries",
    "tft": "tft:TFT",
    "slst_pknet": "slst_pknet:SLSTPKNet",
    "lstm": "lstm:LSTM",
    "ar": "ar:AR",
    "ets": "ets:ETS",
    "auto_ets": "auto_ets:AutoETS",
}
"""Each name, and the module and class that implement it: a `Network`, or any other `Model`."""


def implementation(family: str) -> Any:
    module, name = FAMILIES[family].split(":")
    return getattr(import_module(f".{module}", __package__), name)


def options_for(family: str, config: Config) -> Section:
    given = config.model_options.get(family, {})
    options: Section = validated(implementation(family).Options, given, f"model_options.{family}")
    return options


def check_families(config: Config) -> None:
    """Refuse unknown families and settings before any work starts."""
    for key, names in (
        ("models", () if config.models == "auto" else config.models),
        ("model_options", config.model_options),
    ):
        for name in names:
            if name not in FAMILIES:
                raise ConfigError(f"`{key}`: there is no family '{name}'. {suggestion(name, FAMILIES)}")
    for name in config.model_options:
        options_for(name, config)
