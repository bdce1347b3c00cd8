"""The exports of common tills and web shops, known by their headers.

A system's columns are preferred where the file has them and they hold what they should. The rest is still guessed.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from .words import words_of


@dataclass(frozen=True)
class System:
    """Each role lists its columns, the best first."""

    name: str = ""
    marks: tuple[str, ...] = ()
    """The headers that together give it away."""
    time: tuple[str, ...] = ()
    product: tuple[str, ...] = ()
    variation: tuple[str, ...] = ()
    """What tells apart the sizes of a product that is known only by its name."""
    units: tuple[str, ...] = ()
    price: tuple[str, ...] = ()
    revenue: tuple[str, ...] = ()
    order: tuple[str, ...] = ()
    sale_lines: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """A column that gives a line's type, with the types that are sales."""


SYSTEMS = (
    System(
        "Shopify's orders",
        marks=("Lineitem quantity", "Lineitem name"),
        time=("Created at",),
        product=("Lineitem sku", "Lineitem name"),
        units=("Lineitem quantity",),
        price=("Lineitem price",),
        order=("Name",),
    ),
    System(
        "Shopify's sales report",
        marks=("Product title", "Net sales"),
        time=("Day", "Date", "Week", "Month"),
        product=("Product variant SKU", "Variant SKU", "Product title"),
        variation=("Product variant title", "Variant title"),
        units=("Net items sold", "Net quantity", "Ordered item quantity", "Quantity ordered"),
        price=("Product variant price", "Product price"),
        revenue=("Gross sales",),
    ),
    System(
        "Square's item details",
        marks=("Item", "Qty", "Price Point Name"),
        time=("Date",),
        product=("SKU", "Item"),
        variation=("Price Point Name",),
        units=("Qty",),
        revenue=("Gross Sales", "Product Sales"),
        order=("Transaction ID",),
    ),
    System(
        "Toast's item selections",
        marks=("Menu Item", "Qty", "Void?"),
        time=("Order Date", "Sent Date"),
        product=("Menu Item",),
        units=("Qty",),
        revenue=("Gross Price", "Net Price"),
        order=("Order Id",),
    ),
    System(
        "WooCommerce's orders",
        marks=("Order Number", "Order Status", "Item Cost"),
        time=("Order Date",),
        product=("SKU", "Item Name", "Product Name", "Name"),
        units=("Quantity (- Refund)", "Quantity"),
        price=("Item Cost",),
        order=("Order Number",),
    ),
    System(
        "Amazon's orders",
        marks=("purchase-date", "sku", "item-price"),
        time=("purchase-date",),
        product=("sku",),
        units=("quantity", "quantity-purchased", "quantity-shipped"),
        revenue=("item-price",),
        order=("amazon-order-id", "order-id"),
    ),
    System(
        "Amazon's payment transactions",
        marks=("date/time", "settlement id", "sku"),
        time=("date/time",),
        product=("sku",),
        units=("quantity",),
        revenue=("product sales",),
        sale_lines={"type": ("Order",)},
    ),
    System(
        "Lightspeed's sales history",
        marks=("Receipt Number", "Line Type", "Details"),
        time=("Date",),
        product=("Sku", "Details"),
        units=("Quantity",),
        revenue=("Subtotal", "Total"),
        order=("Receipt Number",),
        sale_lines={"Line Type": ("Sale Line",)},
    ),
    System(
        "Lightspeed's sale lines",
        marks=("Description", "Qty", "Retail", "Subtotal"),
        time=("Date",),
        product=("System ID", "Description"),
        units=("Qty",),
        price=("Retail",),
        order=("Sale ID", "ID"),
    ),
)


def recognise(columns: list[str]) -> System:
    """One with no name and no preference, if the headers are no known system's."""
    return next((system for system in SYSTEMS if len(present(system.marks, columns)) == len(system.marks)), System())


def present(names: Iterable[str], columns: Iterable[str]) -> list[str]:
    """Those of the names that are among the columns, as the columns spell them."""
    spellings = {_plain(column): column for column in reversed(list(columns))}
    return [spellings[_plain(name)] for name in names if _plain(name) in spellings]


def _plain(name: str) -> str:
    return "".join(words_of(name)) + "#" * name.endswith("#")
