"""An S3 server that refuses, breaks off, or has an object replaced in the middle of a read."""

from uuid import uuid4

import polars as pl
import pytest
from support.servers import s3_server
from support.shops import daily_sales, daily_settings
from werkzeug import Request, Response

from shelfcast.config import parse_config
from shelfcast.data.ingest import read_sales
from shelfcast.export import write_table
from shelfcast.storage import StorageError, open_storage

OLD, NEW = b"a" * 4000, b"b" * 3000


@pytest.fixture(scope="module")
def s3():
    with s3_server() as server:
        yield server


@pytest.fixture
def intercept(s3, monkeypatch):
    """Passes the answers to one method through a function. Gives the list of those requests."""
    server = s3._server._server
    moto = server.app

    def start(method, change):
        seen = []

        @Request.application
        def app(request):
            response = Response.from_app(moto, request.environ, buffered=True)
            if request.method != method:
                return response
            seen.append(request)
            return change(response)

        monkeypatch.setattr(server, "app", app)
        return seen

    return start


def config_at(s3, retries=1, **data):
    settings = {"endpoint_url": s3.endpoint, "retries": retries}
    return parse_config(daily_settings(data, storage=f"s3://{s3.bucket}/{uuid4().hex}", s3=settings))


def overwrite(storage, name, content):
    from moto.s3.models import s3_backends

    bucket, _, key = storage.address(name).removeprefix("s3://").partition("/")
    s3_backends["123456789012"]["aws"].put_object(bucket, key, content)


def cut_short(response):
    return Response(iter([response.data[:1000]]), response.status, response.headers)


def read(storage, _):
    return storage.read("folder/file")


def fetch(storage, folder):
    return (storage.fetch("folder", folder) / "file").read_bytes()


def is_listing(response):
    return b"ListBucketResult" in response.data


def test_a_refused_delete_is_an_error(s3, intercept):
    storage = open_storage(config_at(s3))
    storage.write("runs/old/a", b"")
    refusal = "<Error><Key>runs/old/a</Key><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"
    intercept("POST", lambda _: Response(f"<DeleteResult>{refusal}</DeleteResult>"))
    with pytest.raises(StorageError, match=r"Cannot remove .*runs/old: .*runs/old/a: Access Denied"):
        storage.remove("runs/old")


def test_a_folder_is_removed_in_batches_whatever_its_names(s3, monkeypatch):
    monkeypatch.setattr("shelfcast.storage.s3._DELETED_AT_ONCE", 2)
    storage = open_storage(config_at(s3))
    for name in ("a1/0", *(f"a[1]/{number}" for number in range(5))):
        overwrite(storage, f"runs/{name}", b"")
    storage.remove("runs/a[1]")
    assert storage.names("runs") == ["a1"]


@pytest.mark.parametrize("get", [read, fetch])
@pytest.mark.parametrize(("breaks", "expected"), [(False, OLD), (True, NEW)], ids=["whole", "broken off"])
def test_a_read_gives_one_version(s3, intercept, tmp_path, monkeypatch, get, breaks, expected):
    storage = open_storage(config_at(s3))
    monkeypatch.setattr(storage._s3, "default_block_size", 200)  # so that it counts as large
    storage.write("folder/file", OLD)

    def replace_meanwhile(response):
        if not response.data.startswith(b"a"):
            return response
        overwrite(storage, "folder/file", NEW)
        return cut_short(response) if breaks else response

    intercept("GET", replace_meanwhile)
    assert get(storage, tmp_path) == expected


@pytest.mark.parametrize("retries", [0, 1])
def test_a_refused_request_is_tried_as_often_as_the_config_says(s3, intercept, retries):
    requests = intercept("PUT", lambda _: Response("<Error><Code>SlowDown</Code></Error>", 503))
    with pytest.raises(StorageError, match="Cannot write"):
        open_storage(config_at(s3, retries)).write("file", b"1")
    assert len(requests) == 1 + retries


@pytest.mark.parametrize("get", [read, fetch])
def test_so_is_a_download_that_breaks_off(s3, intercept, tmp_path, get):
    storage = open_storage(config_at(s3, retries=2))
    storage.write("folder/file", OLD)
    requests = intercept("GET", lambda response: response if is_listing(response) else cut_short(response))
    with pytest.raises(StorageError, match="broke off"):
        get(storage, tmp_path)
    assert sum(request.path.endswith("/file") for request in requests) == 3
    assert not (tmp_path / "folder/file").exists()


def test_a_parquet_export_is_downloaded_once(s3, intercept):
    config, sales = config_at(s3, sales=f"s3://{s3.bucket}/in/sales.parquet"), daily_sales(days=20)
    write_table(sales, config.data.sales, config)
    requests = intercept("GET", lambda response: response)
    assert read_sales(config).frame.select(pl.len()).item() == sales.height
    assert [request.headers.get("Range") for request in requests] == ["bytes=0-3", None]
