import io
from datetime import date, datetime, time

import pytest
import xlsxwriter

from shelfcast.config import parse_config
from shelfcast.data.ingest import read_sales


@pytest.fixture
def configure(tmp_path):
    def build(top=None, **data):
        data = {"sales": "sales.csv", "keys": ["store"], "time": "date", "targets": ["units"], **data}
        return parse_config({"name": "t", "frequency": "1d", "horizon": 2, "data": data, **(top or {})}, tmp_path)

    return build


@pytest.fixture
def put(tmp_path):
    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(configure, put):
    """Read one file's content as the sales."""

    def run(content, top=None, **data):
        put("sales.csv", content)
        return read_sales(configure(top, **data))

    return run


@pytest.fixture(scope="session")
def workbook():
    def build(**sheets):
        out = io.BytesIO()
        with xlsxwriter.Workbook(out, {"in_memory": True}) as book:
            formats = {date: "dd/mm/yyyy", datetime: "dd/mm/yyyy hh:mm", time: "hh:mm"}
            styles = {kind: book.add_format({"num_format": pattern}) for kind, pattern in formats.items()}
            for title, rows in sheets.items():
                sheet = book.add_worksheet(title)
                for row, cells in enumerate(rows):
                    for column, cell in enumerate(cells):
                        if cell in ("#DIV/0!", "#REF!", "#N/A"):
                            sheet.write_formula(row, column, "=A1", value=cell)
                        else:
                            sheet.write(row, column, cell, styles.get(type(cell)))
        return out.getvalue()

    return build
