"""Rows and columns that look like sales and are none, and sales that look like something else."""

from collections import Counter
from dataclasses import replace

import pytest
from support.exports import PRICES, as_csv, order_lines

LINES = order_lines(0)
KEPT = [line for line in LINES if not line.void]
TILL = {
    "Order": lambda line: line.order,
    "Date": lambda line: line.time,
    "Item": lambda line: line.product,
    "Qty": lambda line: line.units,
}


def by_day(lines):
    sold = Counter()
    for line in lines:
        sold[line.product, line.time.date()] += line.units
    return dict(sold)


SOLD = by_day(LINES)
DAYS = sorted({day for _, day in SOLD})


def table(header, rows):
    return "\n".join(",".join(map(str, row)) for row in (header, *rows))


def units(day, products=PRICES):
    return sum(SOLD.get((product, day), 0) for product in products)


def marked(header, usual, other):
    return as_csv(TILL | {header: lambda line: other if line.void else usual}, LINES)


@pytest.mark.parametrize(
    "marks",
    [
        ("Stato", "Completato", "Annullato"),
        ("Estado", "Pagada", "Cancelada"),
        ("Anulada", "No", "Sí"),
        ("Status", "Afgerond", "Geannuleerd"),
        ("Bestellstatus", "Abgeschlossen", "Abgebrochen"),
        ("ステータス", "完了", "キャンセル"),
        ("订单状态", "已完成", "已取消"),
        ("Статус", "Выполнен", "Отменён"),
        ("Voided", 0, -1),
        ("Void Reason", "", "Wrong item"),
        ("Voided By", "", "Anna"),
        ("Line Item Type", "Sale", "Void"),
        ("Outcome", "Delivered", "Cancelled by customer"),
        ("Status", "Delivered", "Cancelled - no stock"),
        ("Status", "Delivered", "Cancelled at customer request"),
        ("Type", "Invoice", "Quote"),
        ("Belegart", "Verkauf", "Retoure"),
        ("Is Return", 0, 1),
    ],
)
def test_lines_that_are_marked_as_no_sale_are_left_out(start, marks):
    assert start(marked(*marks)).sold() == by_day(KEPT)


@pytest.mark.parametrize(
    "marks",
    [
        ("Free cancellation", "N", "Y"),
        ("Cancellation Allowed", "N", "Y"),
        ("Email Status", "Sent", "Failed"),
        ("Subscription Status", "Active", "Cancelled"),
        ("Loyalty Card Status", "Active", "Expired"),
        ("Status", "Delivered", "Cancellation requested"),
        ("Status", "Not cancelled", "Partially cancelled"),
        ("Status", "Paid", "Refunded"),
        ("Returned", "N", "Y"),
        ("Product Type", "Print", "Quote"),
        ("订单状态", "已完成", "未取消"),
    ],
)
def test_a_mark_that_is_about_something_else_leaves_the_sale(start, marks):
    assert start(marked(*marks)).sold() == SOLD


@pytest.mark.parametrize("spelling", ["-{}", "({})", "{}-"])
@pytest.mark.parametrize(("header", "money"), [("Total", "total"), ("Price", "price")])
def test_a_refund_that_shows_only_in_the_money_is_no_second_sale(start, header, money, spelling):
    refunds = [replace(line, order=line.order + 5000) for line in LINES if line.void]
    column = {header: lambda line: (spelling if line.order > 5000 else "{}").format(getattr(line, money))}
    started = start(as_csv(TILL | column, LINES + refunds))
    assert started.sold() == SOLD
    assert f"'{header}' is negative" in started.said


def test_a_refund_with_negative_units_is_still_netted(start):
    refunds = [replace(line, units=-line.units) for line in LINES if line.void]
    assert start(as_csv(TILL | {"Total": lambda line: line.total}, LINES + refunds)).sold() == by_day(KEPT)


@pytest.mark.parametrize(
    "totals",
    [
        {"Total": PRICES},
        {"All items": PRICES},
        {"Food total": [*PRICES][:3], "Other total": [*PRICES][3:], "Grand total": PRICES},
    ],
)
def test_dated_totals_are_no_product(start, totals):
    groups = {product: [product] for product in PRICES} | totals
    long = [(day, name, units(day, products)) for day in DAYS for name, products in groups.items()]
    assert start(table(("Date", "Item", "Units"), long)).sold() == SOLD
    wide = [(name, *(units(day, products) for day in DAYS)) for name, products in reversed(groups.items())]
    assert start(table(("Item", *DAYS), wide)).sold() == SOLD


def test_a_product_is_a_total_only_by_both_its_name_and_its_sales(start):
    groups = {product: [product] for product in PRICES} | {"Bag": PRICES, "Total yoghurt": ["Oat bar"]}
    rows = [(day, name, units(day, products)) for day in DAYS for name, products in groups.items()]
    assert start(table(("Date", "Item", "Units"), rows)).data.exclude == {}


def test_a_column_that_sums_those_before_it_ends_the_products(start):
    rows = [(day, *(units(day, [name]) for name in PRICES), units(day), 3.5 * day.day) for day in DAYS]
    assert start(table(("Date", *PRICES, "All", "Takings"), rows)).sold() == SOLD


def test_rows_of_money_are_not_added_to_rows_of_units(start):
    rows = [
        (name, measure, *(factor * units(day, [name]) for day in DAYS))
        for name in PRICES
        for measure, factor in (("Units", 1), ("Revenue", 7))
    ]
    assert start(table(("Item", "Measure", *DAYS), rows)).sold() == SOLD


@pytest.mark.parametrize("header", ["Units Sold YTD", "Units Sold LY", "Cumulative Units Sold"])
def test_the_sales_of_another_stretch_are_not_the_target(start, header):
    rows = [(day, name, units(day, [name]), day.toordinal() % 97) for day in DAYS for name in PRICES]
    assert start(table(("Date", "Item", "Units", header), rows)).sold() == SOLD


@pytest.mark.parametrize("nothing", ["", "-"])
def test_a_pivot_table_with_no_zeros_leaves_them_empty(start, nothing):
    by_product = table(("Item", *DAYS), [(name, *(units(day, [name]) or nothing for day in DAYS)) for name in PRICES])
    by_date = table(("Date", *PRICES), [(day, *(units(day, [name]) or nothing for name in PRICES)) for day in DAYS])
    for content in (by_product, by_date):
        started = start(content)
        assert (started.sold(), started.grid()["units"].null_count()) == (SOLD, 0)


def test_keys_that_are_written_once_above_their_rows(start):
    rows = [
        (store * ((name, day) == (min(PRICES), DAYS[0])), name * (day == DAYS[0]), day, units(day, [name]))
        for store in ("North", "South")
        for name in sorted(PRICES)
        for day in DAYS
    ]
    started = start(table(("Store", "Item", "Date", "Units"), rows))
    assert (started.data.keys, started.sold()) == (("Store", "Item"), SOLD)
