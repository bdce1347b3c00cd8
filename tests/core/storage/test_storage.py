"""Storage and the archive of published tables, on disk and on S3 alike."""

import json
import threading
import time
from datetime import datetime
from uuid import uuid4

import polars as pl
import pytest
from support.servers import s3_server
from support.shops import daily_settings

from shelfcast.config import parse_config
from shelfcast.errors import ShelfcastError
from shelfcast.redact import redact
from shelfcast.storage import Archive, Edition, StorageError, open_storage
from shelfcast.storage.disk import DiskStorage


@pytest.fixture(scope="module")
def s3():
    with s3_server() as server:
        yield server


def storage_at(address, s3):
    return open_storage(parse_config(daily_settings(storage=address, s3={"endpoint_url": s3.endpoint})))


@pytest.fixture(params=["disk", "s3"])
def storage(request, s3, tmp_path):
    return storage_at(str(tmp_path / "o[u]t") if request.param == "disk" else f"s3://{s3.bucket}/{uuid4().hex}/", s3)


def publish(storage, day, started=0, value=0, **facts):
    edition = Edition(datetime(2024, 1, day), started, **facts)
    return Archive(storage, "forecasts").publish(pl.DataFrame({"day": [day], "value": [value]}), edition)


def latest(storage):
    return Archive(storage, "forecasts").read()[0].row(0)


def test_files_and_folders_come_back_as_they_were_written(storage, tmp_path):
    assert (storage.read("a/one"), storage.names("a")) == (None, [])
    storage.write("a/one", b"1")
    storage.write("a/b2", b"3")
    with storage.writing("a/b") as folder:
        (folder / "c").mkdir()
        (folder / "c/two").write_bytes(b"2")
    assert (storage.read("a/one"), storage.names("a")) == (b"1", ["b", "b2", "one"])
    assert (storage.fetch("a/b", tmp_path) / "c/two").read_bytes() == b"2"
    for name in ("a/b", "a/one", "a/missing"):
        storage.remove(name)
    assert storage.names("a") == ["b2"]


def values_in(storage, folder):
    names = (name for name in storage.names(folder) if name.endswith(".parquet"))
    return [pl.read_parquet(storage.read(f"{folder}/{name}"))["value"][0] for name in names]


def test_a_rerun_replaces_its_own_output_and_what_differed_stays_on_record(storage):
    for started, value in enumerate([1, 2, 2, 3]):
        publish(storage, 5, started, value)
    assert latest(storage) == (5, 3)
    assert storage.names("forecasts") == ["2024-01-05.parquet", "latest.parquet"]
    assert values_in(storage, "superseded/forecasts") == [1, 2]


def test_a_backfill_goes_beside_what_was_published_and_gives_way_to_it(storage):
    publish(storage, 5, started=1, value=1)
    (written,) = publish(storage, 5, started=2, value=2, as_of=True, backfill=True)
    assert written.endswith("backfills/forecasts/2024-01-05.parquet")
    assert (values_in(storage, "forecasts"), values_in(storage, "backfills/forecasts")) == ([1, 1], [2])
    assert Archive(storage, "forecasts").read_own(Edition(datetime(2024, 1, 5), 2))[0]["value"][0] == 2

    publish(storage, 6, started=4, value=3, as_of=True, backfill=True)
    publish(storage, 6, started=3, value=4)
    assert (values_in(storage, "forecasts"), values_in(storage, "superseded/forecasts")) == ([1, 4, 4], [3])


@pytest.mark.parametrize(
    ("day", "facts", "takes_latest"),
    [
        (5, {"inputs": "wrong", "model_version": 2}, False),
        (9, {"inputs": "wrong", "model_version": 2}, False),
        (5, {"inputs": "corrected", "model_version": 2}, True),
    ],
    ids=["wrong sales", "a wrong date", "the same files and a newer model"],
)
def test_a_run_that_read_earlier_and_ends_later(tmp_path, day, facts, takes_latest):
    storage = DiskStorage(str(tmp_path))
    publish(storage, 5, started=10, value=1, inputs="corrected", model_version=1)
    publish(storage, day, started=1, value=2, **facts)
    archive = Archive(storage, "forecasts")
    assert latest(storage)[1] == archive.read(datetime(2024, 1, 5))[0]["value"][0] == (2 if takes_latest else 1)
    assert archive.read_own(Edition(datetime(2024, 1, day), 1))[1].backfill != takes_latest


def test_a_file_from_a_clock_that_ran_ahead_does_not_hold_latest(tmp_path):
    storage = DiskStorage(str(tmp_path))
    publish(storage, 5, started=time.time() + 86400)
    publish(storage, 6, started=time.time())
    assert latest(storage)[0] == 6


def test_pruning_takes_an_origin_whole_but_spares_a_backfill_in_its_own_run(storage):
    for started, (day, value) in enumerate([(2, 1), (2, 2), (5, 3)]):
        publish(storage, day, started, value)
    publish(storage, 2, started=7, value=4, as_of=True, backfill=True)
    archive, folders = Archive(storage, "forecasts"), ("forecasts", "backfills/forecasts", "superseded/forecasts")
    archive.prune(1, spare_since=6)
    assert [values_in(storage, folder) for folder in folders] == [[2, 3, 3], [4], [1]]
    archive.prune(1, spare_since=8)
    assert [values_in(storage, folder) for folder in folders] == [[3, 3], [], []]


@pytest.mark.parametrize(
    ("started", "as_of", "day"),
    [(20, True, 5), (1, False, 5), (20, False, 3)],
    ids=["a backfill", "a slow run on older data", "a new run on corrected data"],
)
def test_only_a_new_run_moves_latest_backwards(storage, started, as_of, day):
    publish(storage, 5, started=10)
    publish(storage, 3, started=started, as_of=as_of)
    assert latest(storage)[0] == day
    assert [origin.day for origin in Archive(storage, "forecasts").origins()] == [3, 5]


def test_no_writer_comes_between_a_look_and_a_write(storage):
    storage.write("number", b"0")
    rival = threading.Thread(target=storage.write_if, args=("number", b"9", lambda current: True))

    def is_lower(current):
        if rival.ident is None:
            rival.start()
            rival.join(1)  # on disk it waits for the lock; on S3 it gets in first
        return current < b"5"

    storage.write_if("number", b"5", is_lower)
    rival.join()
    assert storage.read("number") == b"9"


def test_pruning_keeps_the_newest_and_what_latest_holds(storage):
    for started, day in enumerate([2, 3, 4, 5, 1]):
        publish(storage, day, started)
    storage.write("forecasts/mine.parquet", b"")
    Archive(storage, "forecasts").prune(2)
    kept = [name.removesuffix(".parquet") for name in storage.names("forecasts")]
    assert kept == ["2024-01-01", "2024-01-04", "2024-01-05", "latest", "mine"]


def test_a_newer_format_is_refused_and_left_as_it_is(storage, tmp_path):
    pl.DataFrame({"a": [1]}).write_parquet(tmp_path / "newer", metadata={"shelfcast": json.dumps({"format": 99})})
    storage.write("forecasts/latest.parquet", newer := (tmp_path / "newer").read_bytes())
    storage.write("profile.json", b'{"format": 99}')
    for action in (lambda: publish(storage, 1), lambda: storage.read_json("profile.json")):
        with pytest.raises(ShelfcastError, match=r"format 99.*Upgrade"):
            action()
    assert storage.read("forecasts/latest.parquet") == newer


def test_a_damaged_latest_is_replaced(storage):
    storage.write("forecasts/latest.parquet", b"PAR1 cut short")
    publish(storage, 1)
    assert latest(storage) == (1, 0)


def test_listings_go_past_one_page(s3):
    from moto.s3.models import s3_backends

    backend = s3_backends["123456789012"]["aws"]
    for number in range(1005):
        backend.put_object(s3.bucket, f"paged/many/{number:04}", b"")
    assert storage_at(f"s3://{s3.bucket}/paged", s3).names("many") == [f"{number:04}" for number in range(1005)]


def test_a_missing_bucket_is_explained(s3):
    with pytest.raises(StorageError, match=r"s3://no-such-bucket/out/a.*Check the bucket"):
        storage_at("s3://no-such-bucket/out", s3).write("a", b"")


def test_credentials_are_hidden(monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up-secret")
    text = "postgresql://me:p@ss@db/x, made-up-secret, https://s3/key?X-Amz-Signature=abc&part=1, me@shop.example"
    hidden = "postgresql://[hidden]@db/x, [hidden], https://s3/key?X-Amz-Signature=[hidden]&part=1, me@shop.example"
    assert redact(text) == hidden
