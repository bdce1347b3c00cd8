"""An export that nobody has configured gives the sales that it holds."""

import numpy as np
import pytest
from support.exports import PRICES, TRAITS, as_csv, export, order_lines, units_by_day


def prices(started):
    rows = started.grid().drop_nulls(started.data.price)
    return set(rows.select(started.data.text, rows[started.data.price].round(2)).rows())


@pytest.mark.parametrize("seed", range(16))
def test_any_mix_of_traits(start, seed):
    traits = [
        trait for trait, drawn in zip(TRAITS, np.random.default_rng(seed).random(99), strict=False) if drawn < 0.4
    ]
    made = export(seed, traits)
    started = start(made.files)
    assert started.sold() == made.sold, traits
    assert prices(started) == set(PRICES.items()), traits
    assert started.grid()[started.data.targets[0]].null_count() < 0.05 * started.grid().height, traits


def first(cell):
    return lambda line: cell(line) if line.first else ""


def sku(line):
    return f"S{list(PRICES).index(line.product)}"


SYSTEMS = {
    "Shopify": {
        "Name": lambda line: f"#{line.order}",
        "Financial Status": first(lambda line: "refunded" if line.order % 7 == 0 else "paid"),
        "Fulfilled at": first(lambda line: f"{line.shipped} +0100"),
        "Total": first(lambda line: 20 + line.order % 13),
        "Created at": lambda line: f"{line.time} +0100",
        "Lineitem quantity": lambda line: line.units,
        "Lineitem name": lambda line: line.product,
        "Lineitem price": lambda line: line.price,
        "Lineitem sku": lambda line: sku(line) if line.price > 3 else "",
        "Cancelled at": first(lambda line: f"{line.shipped} +0100" if line.void else ""),
        "Location": first(lambda line: "Depot" if line.order % 4 else ""),
    },
    "Square": {
        "Date": lambda line: line.time.date(),
        "Time": lambda line: line.time.time(),
        "Item": lambda line: line.product,
        "Qty": lambda line: 0 if line.void else line.units,
        "Price Point Name": lambda line: "Regular",
        "SKU": lambda line: "",
        "Gross Sales": lambda line: f"${0 if line.void else line.total}",
        "Transaction ID": lambda line: f"x{line.order}",
        "Device Name": lambda line: "Tablet",
    },
    "Toast": {
        "Order Id": lambda line: line.order,
        "Sent Date": lambda line: f"{line.shipped:%m/%d/%y %I:%M %p}",
        "Order Date": lambda line: f"{line.time:%m/%d/%y %I:%M %p}",
        "Item Selection Id": lambda line: f"{line.order}{sku(line)}",
        "Menu Item": lambda line: line.product,
        "Gross Price": lambda line: line.total,
        "Qty": lambda line: line.units,
        "Void?": lambda line: line.void,
    },
    "WooCommerce": {
        "Order Number": lambda line: line.order,
        "Order Status": lambda line: "Failed" if line.void else "Completed",
        "Order Date": lambda line: line.time,
        "Order Total Amount": lambda line: 20 + line.order % 13,
        "SKU": sku,
        "Item Name": lambda line: line.product,
        "Quantity (- Refund)": lambda line: line.units,
        "Item Cost": lambda line: line.price,
    },
    "Amazon": {
        "date/time": lambda line: f"{line.time:%b %d, %Y %I:%M:%S %p} PST",
        "settlement id": lambda line: 1,
        "type": lambda line: "Adjustment" if line.void else "Order",
        "sku": sku,
        "description": lambda line: line.product,
        "quantity": lambda line: line.units,
        "product sales": lambda line: line.total,
    },
    "Lightspeed": {
        "Date": lambda line: line.time,
        "Receipt Number": lambda line: line.order,
        "Line Type": lambda line: "Sale" if line.void else "Sale Line",
        "Quantity": lambda line: line.units,
        "Subtotal": lambda line: line.total,
        "Details": lambda line: line.product,
        "Sku": sku,
    },
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_known_system(start, system):
    lines = order_lines(1)
    started = start(as_csv(SYSTEMS[system], lines))
    assert f"those of {system}" in started.said
    assert started.sold() == units_by_day(line for line in lines if not line.void)
    assert prices(started) == set(PRICES.items())


def test_values_tell_the_roles_where_names_do_not(start):
    columns = {
        "Toimitus": lambda line: line.shipped.date(),
        "Tilaus": lambda line: line.time.date(),
        "Asiakas": lambda line: f"A{line.order % 40}",
        "Tuote": lambda line: line.product,
        "Summa": lambda line: line.total,
        "Hinta": lambda line: line.price,
        "Kpl": lambda line: line.units,
    }
    started = start(as_csv(columns, lines := order_lines(2)))
    assert (started.sold(), started.data.price) == (units_by_day(lines), "Hinta")


def test_words_beside_a_role_do_not_hide_it(start):
    columns = {
        "Date": lambda line: line.time,
        "Order Line": lambda line: 1 if line.first else 2,
        "Item": lambda line: line.product,
        "Line quantity": lambda line: line.units,
        "Price (incl. tax)": lambda line: line.price,
    }
    started = start(as_csv(columns, lines := order_lines(4)))
    assert (started.sold(), started.data.price) == (units_by_day(lines), "Price (incl. tax)")


def test_intervals_get_the_key_that_keeps_them_apart(start):
    spans = ("2024-01-01 09:00,2024-01-01 15:00", "2024-01-01 15:00,2024-01-02 11:00")
    rows = [f"north,{listing},{span},2" for listing in "xy" for span in spans]
    data = start("\n".join(["store,listing,start,end,units", *rows])).data
    assert (data.kind, data.keys) == ("intervals", ("store", "listing"))


def test_lines_with_no_quantity_are_counted(start):
    columns = {"when": lambda line: line.time, "cake": lambda line: line.product, "money": lambda line: line.price}
    started = start(as_csv(columns, lines := order_lines(3, most_units=1)))
    assert (started.sold(), started.data.price) == (units_by_day(lines), "money")


def test_voids_that_take_their_units_back_stay(start):
    rows = [
        f"2024-01-{day:02} 10:{day},Bun,{n},{kind}" for day in range(10, 30) for n, kind in ((3, "Sale"), (-1, "Void"))
    ]
    assert set(start("\n".join(["Date,Item,Qty,Type", *rows])).sold().values()) == {2}
