import io
from datetime import date

import polars as pl
import pytest
from moto.server import ThreadedMotoServer

from shelfcast.data.ingest import read_sales, source_files
from shelfcast.errors import DataError
from shelfcast.export import write_table
from shelfcast.filesystem import locate


@pytest.fixture
def endpoint(monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "testing")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "testing")
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield "http://{}:{}".format(*server.get_host_and_port())
    server.stop()


def test_sales_are_read_from_a_bucket_and_tables_written_to_it(configure, endpoint):
    config = configure({"s3": {"endpoint_url": endpoint}}, sales="s3://reading/in")
    with pytest.raises(DataError, match="s3://reading/in"):
        read_sales(config)
    filesystem, _ = locate("s3://reading", config)
    filesystem.mkdir("reading")
    frame = pl.DataFrame({"date": [date(2024, 1, 1)], "units": [3]})
    write_table(frame, "s3://reading/in/store=01/a.csv", config)
    write_table(frame, "s3://reading/in/store=02/b.parquet", config)

    assert pl.read_csv(io.BytesIO(filesystem.cat("reading/in/store=01/a.csv")))["units"][0] == 3
    assert read_sales(config).frame.select("store", "units").rows() == [("01", 3), ("02", 3)]
    assert [file.name for file in source_files("s3://reading/in/*/*.csv", config)] == ["s3://reading/in/store=01/a.csv"]
