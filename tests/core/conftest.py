import pytest

from shelfcast import bounded


@pytest.fixture
def in_pieces(monkeypatch):
    """Call it to make data of more than so many rows count as large."""
    return lambda rows: monkeypatch.setattr(bounded, "_ROWS_AT_ONCE", rows)
