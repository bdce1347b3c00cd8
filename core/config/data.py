"""The `data` section: where the sales are and what each column means."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from .reading import ReadConfig
from .section import Added, Names, Section

_ONLY_SERIES = {"series": "all"}


class DataConfig(Section):
    sales: str
    """A file, folder, glob or `s3://` address."""
    plan: str | None = None
    """Keys, time and the future values of `known`. Every series in it is forecast."""
    lookups: Names = ()
    """Tables joined on the columns that they share with the sales."""
    kind: Literal["periods", "transactions", "intervals"] = "periods"
    """What one row is: a period's total, a till line, or the total while one price was displayed."""
    keys: Names = Field(min_length=1)
    """The columns that identify a series. `[]` makes one series, whose key `series` is `all`."""
    time: Names = Field(min_length=1, max_length=3)
    """One column; or date and time; year and week or quarter; year, month and perhaps day. An interval's start."""
    end: str | None = None
    """For intervals: the end. It is empty in the row still on display."""
    expires: str | None = None
    """The date on which a series ends, at closing time."""
    targets: Names = Field(min_length=1)
    """The columns to forecast."""
    known: Names = ()
    """Columns known ahead, such as prices and promotions."""
    observed: Names = ()
    """Columns known only afterwards, such as the weather."""
    static: Names = ()
    """Attributes of a series, such as store type and category."""
    text: str | None = None
    """The product's name. It may also be a key."""
    price: str | dict[str, str] | None = None
    """The price column, or `{target: column}`. A target's demand never rises with its price."""
    revenue: Annotated[str | None, Added(before=None)] = None
    """A row's total in money. Where the sales have no `price`, it is this divided by the target."""
    regular_price: str | None = None
    """What discounts are measured from. Default for markdowns: the price of the target that has no `stock`."""
    follows_price: Names = ()
    """Known columns that are computed from the price, such as a discount. Models see only their past."""
    stock: dict[str, str] = Field(default={}, max_length=1)
    """`{target: column}`: the units on hand when a series starts. That target's total cannot pass it."""
    stockout: str | None = None
    """The share of the period, 0 to 1, with an empty shelf."""
    store: str | None = None
    """For transactions: the key that tells stores apart, since a store's silent day is unknown. Default: guessed."""
    missing_rows: Literal["unknown", "zero"] | None = None
    """What an open period with no row means. Default: `unknown`; for transactions, zero but for unlikely silences."""
    discontinued_after: Annotated[Literal["auto", "never"] | int, Added(before="auto")] = "auto"
    """After how many periods with no row a series is no longer forecast. `auto` goes by its own rate and season."""
    duplicates: Literal["error", "sum", "first", "last"] = "error"
    """What to do with rows of periods that share their keys and time."""
    exclude: Annotated[dict[str, Names], Added(before={})] = Field(default={})
    """`{column: values}`: rows to leave out, such as voids. `"*"` is any value, `""` none, `"<0"` a negative one."""
    fill_down: Annotated[dict[str, Names], Added(before={})] = Field(default={})
    """`{order's column: columns}`: those that only an order's first line fills. Its other lines get the same values."""
    unpivot: Annotated[Names, Added(before=())] = ()
    """Columns that each hold one product's sales. Their headers become the last key, and their cells the target."""
    constants: Annotated[dict[str, str], Added(before={})] = Field(default={})
    """`{column: value}` for columns that the files lack. With `{units: 1}` as the target, lines are counted."""
    read: ReadConfig = ReadConfig()
    """Settings for files that can be read in more than one way."""

    @property
    def prices(self) -> dict[str, str]:
        """The price column of each target that has one."""
        if isinstance(self.price, str):
            return dict.fromkeys(self.targets, self.price)
        return self.price or {}

    @property
    def stocked_target(self) -> str | None:
        return next(iter(self.stock), None)

    @property
    def reference_price(self) -> str | None:
        """`regular_price`, or its default."""
        if self.regular_price or self.stocked_target not in self.prices:
            return self.regular_price
        marked_down = self.prices[self.stocked_target]
        return next((column for column in self.prices.values() if column != marked_down), None)

    @property
    def price_columns(self) -> tuple[str, ...]:
        return distinct(*self.prices.values(), self.regular_price)

    @property
    def known_columns(self) -> tuple[str, ...]:
        """`known`, with the prices even where it does not list them."""
        return distinct(*self.known, *self.price_columns)

    @property
    def observed_columns(self) -> tuple[str, ...]:
        return distinct(*self.observed, self.stockout)

    @property
    def absent_means_zero(self) -> bool:
        return self.missing_rows == "zero" or (self.missing_rows is None and self.kind == "transactions")

    @property
    def plan_lists_changes(self) -> bool:
        """A markdown plan names only the prices that change; other plans name every series to forecast."""
        return self.kind == "intervals" or self.expires is not None

    @property
    def counts(self) -> bool:
        """Whether demand is modelled as counts, which interval totals and a stock cap both need."""
        return self.kind == "intervals" or bool(self.stock)

    @field_validator("discontinued_after", mode="before")
    @classmethod
    def _is_a_silence(cls, given: Any) -> Any:
        if given not in ("auto", "never") and not (str(given).isdecimal() and int(given) > 0):
            raise ValueError(f"'{given}' is no length of silence. Give a number of periods from 1 up, auto or never.")
        return given

    @model_validator(mode="before")
    @classmethod
    def _one_series_gets_a_key(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or given.get("keys") not in ([], ()):
            return given
        constants = given.get("constants", {})
        constants = {**_ONLY_SERIES, **constants} if isinstance(constants, Mapping) else constants
        return {**given, "keys": list(_ONLY_SERIES), "constants": constants}

    @model_validator(mode="after")
    def _roles_fit_together(self) -> Self:
        if (self.kind == "intervals") != bool(self.end):
            raise ValueError("`kind: intervals` and `end` go together: set both or neither.")
        for setting, names, among, allowed in (
            ("price", self.prices, "targets", self.targets),
            ("stock", self.stock, "targets", self.targets),
            ("store", distinct(self.store), "keys", self.keys),
            ("follows_price", self.follows_price, "known", self.known),
        ):
            if strays := [name for name in names if name not in allowed]:
                raise ValueError(f"`{setting}` names '{strays[0]}', which is not in `{among}`.")
        if self.revenue and len(self.prices) != 1:
            raise ValueError("`revenue` gives the price of one target. Name that price in `price`, such as unit_price.")
        if self.unpivot and (len(self.targets) > 1 or self.keys[-1] in self.constants):
            raise ValueError("`unpivot` needs a last key to name its headers, and one target to name its cells.")
        if bare := [name for name, values in self.exclude.items() if not values]:
            raise ValueError(f'`exclude` lists no value of \'{bare[0]}\'. Write "" for an empty cell, or "*" for any.')
        return self


def distinct(*names: str | None) -> tuple[str, ...]:
    """The names that are set, each once, in order."""
    return tuple(dict.fromkeys(name for name in names if name))
