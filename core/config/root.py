"""The whole config, and the rules that span its sections."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveInt, field_validator, model_validator

from .calendar import CalendarConfig
from .data import DataConfig, distinct
from .frequency import Frequency
from .operations import OperationsConfig
from .pricing import PricingConfig
from .section import Names, listed
from .training import BacktestConfig, TrainConfig

OUTPUT_COLUMNS = ("time", "target", "mean", "origin", "model_version")


class Config(OperationsConfig):
    name: str = Field(pattern=r"^\w[\w .-]*$")
    """Names the registered model and the experiment. If it holds `simulated`, the report says that the data is."""
    data: DataConfig
    """Where the sales are and what each column means."""
    frequency: str
    """The length of a period, from `30m` to `4w`, a month (`1mo`) or a quarter (`1q` or `3mo`)."""
    horizon: PositiveInt
    """How many open periods to forecast."""
    calendar: CalendarConfig = CalendarConfig()
    """Time zone, opening hours, holidays and events."""
    clusters: Names = ()
    """Columns whose combinations each get a scaler. A small or new one falls back to the columns before the last."""
    quantiles: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = Field(default=(0.1, 0.5, 0.9), min_length=1)
    """The quantiles to publish."""
    totals: tuple[Names, ...] = ()
    """Levels at which to publish totals, each a list of columns. `[]` is the total of everything."""
    models: Literal["auto"] | tuple[str, ...] = "auto"
    """`auto`, or a list of families. A list of one publishes that family's own forecast."""
    model_options: dict[str, dict[str, Any]] = Field(default={})
    """Settings by family."""
    train: TrainConfig = TrainConfig()
    """How long and how to train."""
    backtest: BacktestConfig = BacktestConfig()
    """How models are scored."""
    pricing: PricingConfig = PricingConfig()
    """The rules that a markdown plan must keep."""

    @property
    def period(self) -> Frequency:
        return Frequency.parse(self.frequency)

    @property
    def pools_demand(self) -> bool:
        """Whether training fits the pooled demand model of markdowns."""
        return bool(self.data.counts and self.data.prices and self.train.monotone_price)

    @property
    def corrects_ranges(self) -> bool:
        """The quantiles of count models follow from a distribution that plans and stock caps rest on too."""
        return self.correct_ranges and not self.data.counts

    @property
    def attributes(self) -> tuple[str, ...]:
        """Every column, beside the keys, that has one value for each series."""
        data = self.data
        by_hours = [column for rule in self.calendar.hours for column in rule.where]
        by_ignore = [column for rule in self.calendar.ignore for column in rule.where]
        by_totals = [column for level in self.totals for column in level]
        named = distinct(*data.static, *self.clusters, data.text, data.expires, *data.stock.values())
        return tuple(name for name in distinct(*named, *by_hours, *by_totals, *by_ignore) if name not in data.keys)

    @field_validator("frequency")
    @classmethod
    def _is_frequency(cls, text: str) -> str:
        Frequency.parse(text)
        return text

    @field_validator("quantiles")
    @classmethod
    def _ascending(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(levels)))

    @field_validator("models", mode="before")
    @classmethod
    def _families(cls, given: Any) -> Any:
        names = listed(given)
        if not names or not all(isinstance(name, str) for name in names):
            raise ValueError("write `auto` or a list of family names.")
        return "auto" if tuple(names) == ("auto",) else distinct(*names)

    @model_validator(mode="after")
    def _trial_can_be_measured(self) -> Self:
        data = self.data
        if self.pricing.trial and not (data.expires and data.stocked_target in data.prices):
            raise ValueError(
                "`pricing.trial` needs `data.stock`, that target's price, and `data.expires`, since a series is "
                "counted once it has expired."
            )
        return self

    @model_validator(mode="after")
    def _one_role_per_column(self) -> Self:
        data = self.data
        roles = {
            "data.time": (*data.time, *distinct(data.end)),
            "data.keys": data.keys,
            "data.targets": data.targets,
            "data.known (or a price)": data.known_columns,
            "data.observed (or the stockout)": data.observed_columns,
            "data.static (or a cluster)": self.attributes,
        }
        seen: dict[str, str] = {}
        for role, columns in roles.items():
            for column in columns:
                if column in seen:
                    raise ValueError(f"'{column}' is in {seen[column]} and again in {role}. Give it one role.")
                reserved = OUTPUT_COLUMNS if role == "data.keys" else () if role == "data.time" else ("time",)
                if column in reserved:
                    raise ValueError(f"'{column}' in {role} is the name of an output column. Rename it.")
                seen[column] = role
        if unused := [name for name in data.constants if name not in seen]:
            raise ValueError(f"'{unused[0]}' in data.constants has no role. List it in `data.keys` or another role.")
        for setting, columns in (("unpivot", data.unpivot), ("revenue", distinct(data.revenue))):
            if clash := [name for name in columns if name in (*data.keys, *data.time, *data.price_columns)]:
                raise ValueError(f"'{clash[0]}' is in {seen[clash[0]]} and again in data.{setting}. Give it one role.")
        return self
