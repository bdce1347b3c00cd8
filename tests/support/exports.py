"""Seeded sales exports with mixes of the traits that real ones have, each with the sales that it truly holds."""

import csv
import io
from collections import Counter
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np

START = datetime(2024, 1, 1)
PRICES = {"Rye loaf": 3.2, "Plum jam": 4.5, "Goat cheese": 6.8, "Pear cider": 2.9, "Oat bar": 1.1, "Green tea": 12.0}
TRAITS = (
    *("ship_date", "line_total", "cost", "volume", "payment", "always_one", "negative_price", "blank_product"),
    *("first_line", "void_flag", "status", "sparse", "order_table"),
)
_SPELLINGS = (str, str.upper, lambda name: name.lower().replace(" ", "_"), lambda name: name.upper().replace(" ", ""))


@dataclass(frozen=True)
class Line:
    order: int
    first: bool
    time: datetime
    product: str
    units: int
    void: bool

    @property
    def price(self):
        return PRICES[self.product]

    @property
    def total(self):
        return round(self.units * self.price, 2)

    @property
    def shipped(self):
        return self.time + timedelta(days=self.order % 5)


def order_lines(seed, orders_a_day=3.0, days=45, most_units=4):
    rng, lines = np.random.default_rng(seed), []
    times = np.sort(rng.integers(days, size=int(orders_a_day * days)))
    for order, day in enumerate(times, 1001):
        time = START + timedelta(days=int(day), minutes=int(rng.integers(8 * 60, 20 * 60)))
        for place, product in enumerate(rng.choice(list(PRICES), rng.integers(1, 4), replace=False)):
            units = min(int(rng.geometric(0.5)), most_units)
            lines.append(Line(order, place == 0, time, str(product), units, order % 9 == 0))
    return lines


def as_csv(columns, lines):
    """`columns` gives each header's cell for a line."""
    out = io.StringIO()
    csv.writer(out).writerows([list(columns), *([cell(line) for cell in columns.values()] for line in lines)])
    return out.getvalue()


def units_by_day(lines):
    sold = Counter()
    for line in lines:
        sold[line.product, line.time.date()] += line.units
    return dict(sold)


@dataclass(frozen=True)
class Export:
    files: dict[str, str]
    sold: dict[tuple[str, date], int]


def export(seed, traits):
    rng, spell = np.random.default_rng(seed), _SPELLINGS[seed % len(_SPELLINGS)]
    sparse = "sparse" in traits
    lines = order_lines(seed, *((0.3, 300) if sparse else (3, 45)), most_units=1 if "always_one" in traits else 4)
    stamp = "%Y-%m-%d" if sparse else "%Y-%m-%d %H:%M"
    unpriced, unnamed = (
        lines[at] if trait in traits else None for at, trait in ((7, "negative_price"), (11, "blank_product"))
    )

    def once(cell):
        return (lambda line: cell(line) if line.first else "") if "first_line" in traits else cell

    of_order = {"Order ID": lambda line: line.order, "Order Date": once(lambda line: f"{line.time:{stamp}}")}
    own = {
        "Order ID": lambda line: line.order,
        "Product Name": lambda line: "" if line is unnamed else line.product,
        "Qty Sold": lambda line: line.units,
        "Net Sales": lambda line: line.total,
    }
    if "line_total" in traits:
        own["Gross Price"], unpriced = lambda line: line.total, None
    else:
        own["Unit Price"] = lambda line: -40 if line is unpriced else line.price
    for trait, columns, name, cell in (
        ("ship_date", of_order, "Ship Date", once(lambda line: f"{line.shipped:{stamp}}")),
        ("payment", of_order, "Payment Type", once(lambda line: ("Cash", "Card", "Voucher")[line.order % 3])),
        ("status", of_order, "Order Status", once(lambda line: "Cancelled" if line.void else "Complete")),
        ("cost", own, "Cost Price", lambda line: round(0.6 * line.price, 2)),
        ("volume", own, "Volume Sold", lambda line: line.units * len(line.product) / 8),
        ("void_flag", own, "Voided", lambda line: "Yes" if line.void else "No"),
    ):
        if trait in traits:
            columns[name] = cell

    def table(columns, rows):
        return as_csv({spell(name): columns[name] for name in rng.permutation(list(columns)).tolist()}, rows)

    files = {"sales.csv": table(of_order | own, lines)}
    if "order_table" in traits:
        files = {"sales.csv": table(own, lines), "orders.csv": table(of_order, [line for line in lines if line.first])}
    voided = {"status", "void_flag"} & set(traits)
    kept = [line for line in lines if line is not unpriced and line is not unnamed and not (voided and line.void)]
    return Export(files, units_by_day(kept))
