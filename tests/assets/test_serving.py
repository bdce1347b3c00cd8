"""Requests whose labels a CSV reader has taken for numbers."""

from io import StringIO

import pandas as pd
import polars as pl
import pytest
from mlflow.pyfunc.scoring_server import parse_csv_input
from support.forecasters import HISTORY, forecaster

from shelfcast.assets.serving import Service
from shelfcast.errors import DataError
from shelfcast.reading.restored_labels import restore_labels


def through_csv(labels):
    frame = parse_csv_input(StringIO(pl.DataFrame({"id": labels, "units": 1}).write_csv()))
    return pl.from_pandas(frame)["id"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_csv_request_gets_the_same_keys_and_numbers_as_one_with_types(tmp_path):
    sales = HISTORY.with_columns(
        pl.col("store").str.replace("s", "004"),
        pl.col("product").str.replace("p", "1.") + "0",
        pl.col("category").replace({"bread": "01", "milk": "02"}),
    )
    forecaster(models=["mlp"]).fit(sales).save(tmp_path)
    service = Service(str(tmp_path))
    answer = service.answer(parse_csv_input(StringIO(sales.write_csv())), None)
    assert set(answer["store"]) == {"0040", "0041", "0042"}
    pd.testing.assert_frame_equal(answer, service.answer(sales, None))


@pytest.mark.parametrize(
    "labels",
    [
        ["0040", "7", "012"],
        ["1.10", "2.0", "12E4"],
        ["TRUE", "FALSE"],
        ["NA", "EU"],
        ["NA", "01"],
        ["09007199254740993", "09007199254740992"],
    ],
)
def test_known_ids_come_back_as_they_were_written(labels):
    assert restore_labels(through_csv(labels), labels, key=True).to_list() == labels


def test_a_new_id_is_padded_only_where_all_known_ones_are():
    sent = through_csv(["0040", "0077"])
    assert restore_labels(sent, ["0040", "1200"], key=True).to_list() == ["0040", "0077"]
    assert restore_labels(sent, ["40", "1200"], key=True).to_list() == ["40", "77"]


def test_an_empty_attribute_stays_empty():
    assert restore_labels(through_csv(["01", None]), ["01", "NA"], key=False).to_list() == ["01", None]


def test_a_number_that_could_be_two_ids_is_refused():
    with pytest.raises(DataError, match="`id` came as 40, which may be '040' or '40'"):
        restore_labels(through_csv(["040"]), ["040", "40"], key=True)
