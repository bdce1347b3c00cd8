import pytest

from shelfcast.errors import DataError

SALES = "store,date,units\n0042,2024-01-30,3\n0107,2024-01-31,4\n"


def test_ids_that_a_spreadsheet_made_numbers_still_join(read, put, workbook):
    put("stores.xlsx", workbook(stores=[["Store", "Type"], [107, "B"], [42, "A"]]))
    table = read(SALES, lookups="stores.xlsx", static="type")
    assert table.frame.select("store", "type").rows() == [("0042", "A"), ("0107", "B")]
    assert [(note.code, note.count) for note in table.notes] == [("ids_respelled", 2)]


def test_a_number_that_fits_two_ids_joins_to_neither(read, put):
    put("stores.csv", "store,type\r42,A\r107,B")
    table = read(SALES + "042,2024-01-31,5", lookups="stores.csv", static="type")
    assert table.frame["type"].to_list() == [None, "B", None]
    (note,) = (note for note in table.notes if note.code == "lookup_unmatched")
    assert (note.count, note.warning) == (2, True)
    assert "store '0042'" in note.message


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("store,type\nS42,A", "matches no row of the sales: they have store '0042', and its first row has store 'S42'"),
        ("shop,type\n0042,A", "shares no column"),
        ("store,type\n0042,A\n0042,A\n0042,B", "row 4 gives store '0042' other values than row 2"),
        ("store,typ\n0042,A", "no column 'type'. Did you mean 'typ'"),
    ],
)
def test_a_lookup_that_cannot_be_joined_is_explained(read, put, content, message):
    put("stores.csv", content)
    with pytest.raises(DataError, match=message):
        read(SALES, lookups="stores.csv", static="type")


def test_lookups_join_on_time_and_through_each_other(read, put):
    put("weeks.csv", "date,week\n2024-01-30,5\n2024-01-31,6")
    put("prices.csv", "store,week,price\n0042,5,1.5\n0042,6,9\n0107,5,9\n0107,6,2.5")
    sales = SALES.replace("-30", "-30 09:15")
    assert read(sales, lookups=["weeks.csv", "prices.csv"], price="price").frame["price"].to_list() == [1.5, 2.5]


def test_a_lookup_may_supply_a_key(read, put):
    put("stores.csv", "store,region\n0042,north\n0107,south")
    assert read(SALES, lookups="stores.csv", keys=["region"]).frame["region"].to_list() == ["north", "south"]


def test_other_shared_columns_do_not_narrow_a_join_on_keys(read, put):
    put("stores.csv", "store,note,type\n0042,new,A")
    sales = "store,date,units,note\n0042,2024-01-30,3,rain"
    assert read(sales, lookups="stores.csv", static="type").frame["type"].to_list() == ["A"]
