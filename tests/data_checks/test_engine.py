"""Great Expectations in a second process."""

import os

from shelfcast.data_checks import engine


def test_calls_go_to_the_second_process_until_it_dies(monkeypatch):
    monkeypatch.setattr(engine, "context", lambda: None)
    monkeypatch.setattr(engine, "_aside", [])
    engine.load_aside()
    other = engine.call(os.getpid)
    assert engine.call(os.getpid) == other != os.getpid()
    os.kill(other, 9)
    assert engine.call(os.getpid) == os.getpid()
