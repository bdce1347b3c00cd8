"""What the config asks of the sales and of a plan."""

from dataclasses import replace

from shelfcast.config import Config
from shelfcast.config.data import distinct

from .column_spec import TIME, ColumnSpec, Kind

PLAN = "plan"
"""String, in plans only: the name of the what-if plan that a row belongs to."""


def sales_spec(config: Config) -> ColumnSpec:
    data = config.data
    values = (*data.known_columns, *data.observed_columns)
    roles = {
        Kind.KEY: data.keys,
        Kind.VALUE: values,
        Kind.LABEL: (*config.attributes, *(name for name in values if name in data.read.categories)),
        Kind.DAY: distinct(data.expires),
        Kind.COUNT: tuple(data.stock.values()),
        Kind.MOMENT: distinct(*data.time, data.end),
        Kind.NUMBER: (*data.targets, *data.price_columns),
        Kind.SHARE: distinct(data.stockout),
    }
    return ColumnSpec(
        settings=data.read,
        columns={name: kind for kind, names in roles.items() for name in names},
        required=distinct(*data.keys, *data.time, data.end, *data.targets),
        keys=data.keys,
        time=data.time,
        timezone=config.calendar.timezone,
        monthly=config.period.monthly,
        wide_value=data.targets[0] if len(data.targets) == 1 else None,
    )


def plan_spec(config: Config) -> ColumnSpec:
    data, sales = config.data, sales_spec(config)
    names = (*data.keys, *config.attributes, *data.time, *data.known_columns)
    changing = data.known_columns if len(data.known_columns) == 1 else distinct(*data.prices.values())
    return replace(
        sales,
        columns={PLAN: Kind.KEY, TIME: Kind.MOMENT} | {name: sales.columns[name] for name in names},
        required=data.keys,
        wide_value=changing[0] if len(changing) == 1 else None,
    )
