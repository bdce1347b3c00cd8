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
    filled_down = [name for order, names in data.fill_down.items() for name in (order, *names)]
    roles = {
        Kind.RAW: (*data.exclude, *filled_down),
        Kind.KEY: data.keys,
        Kind.VALUE: values,
        Kind.LABEL: (*config.attributes, *(name for name in values if name in data.read.categories)),
        Kind.DAY: distinct(data.expires),
        Kind.COUNT: tuple(data.stock.values()),
        Kind.MOMENT: distinct(*data.time, data.end),
        Kind.NUMBER: distinct(*data.targets, *data.price_columns, data.revenue),
        Kind.SHARE: distinct(data.stockout),
    }
    required = distinct(*data.keys, *data.time, data.end, *data.targets, *filled_down)
    return ColumnSpec(
        settings=data.read,
        columns={name: kind for kind, names in roles.items() for name in names},
        required=tuple(name for name in required if name not in data.constants),
        keys=data.keys,
        time=data.time,
        period=config.period,
        timezone=config.calendar.timezone,
        monthly=bool(config.period.months),
        year_starts=config.calendar.year_starts,
        wide_value=data.targets[0] if len(data.targets) == 1 else None,
        unpivot=data.unpivot,
        fill_down=data.fill_down,
    )


def plan_spec(config: Config) -> ColumnSpec:
    data, sales = config.data, sales_spec(config)
    names = (*data.keys, *config.attributes, *data.time, *data.known_columns)
    changing = data.known_columns if len(data.known_columns) == 1 else distinct(*data.prices.values())
    return replace(
        sales,
        columns={PLAN: Kind.KEY, TIME: Kind.MOMENT} | {name: sales.columns[name] for name in names},
        required=tuple(key for key in data.keys if key not in data.constants),
        wide_value=changing[0] if len(changing) == 1 else None,
        unpivot=(),
        fill_down={},
    )
